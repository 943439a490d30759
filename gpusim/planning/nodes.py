"""The records of nodes: their sources, and what a visit draws or works out."""

import numpy as np

from gpusim.formulas.parse import Formula
from gpusim.model.parts.quantile_functions import Law
from gpusim.model.parts.schedules import as_schedule
from gpusim.model.parts.stations import Trace
from gpusim.planning import records
from gpusim.planning.builder import PlanBuilder
from gpusim.planning.codes import Role
from gpusim.planning.laws import EXPONENTIAL
from gpusim.planning.numbering import Placed
from gpusim.planning.records import Row
from gpusim.planning.rules import exits_of
from gpusim.planning.starvation import assurances, sure_to_leave
from gpusim.planning.stations import Lines


def _trace(builder: PlanBuilder, trace: Trace) -> Row:
    if id(trace) not in builder.made:
        days = np.array(trace.days or np.zeros(len(trace.arrivals), int))
        arrivals = builder.clock.many(np.array(trace.arrivals))
        services = builder.clock.many(np.array(trace.services)) if trace.services else np.full(len(days), -1)
        columns = [
            arrivals,
            services,
            *(np.array(values, float).view(np.int64) for values in trace.attributes.values()),
        ]
        order = np.lexsort((arrivals, days))
        first = builder.store(np.column_stack(columns)[order])
        starts = np.searchsorted(days[order], np.arange(trace.day_count + 1))
        builder.made[id(trace)] = builder.store(first + len(columns) * starts)
    return {"trace": builder.made[id(trace)], "trace_width": 2 + len(trace.attributes)}


def _poisson(builder: PlanBuilder, placed: Placed) -> Row:
    node, streams = placed.node, builder.streams
    rate, factor = node.flow.arrival_rate, node.flow.arrival_factor
    row: Row
    if isinstance(rate, Formula):
        row = {"rate_formula": builder.expressions.add(Role.RATE, rate, f"{node.path}.arrival_rate", node.station)}
    elif len((rates := as_schedule(rate or 0)).values) == 1 and not factor:
        mean = 1 / rates.values[0]
        return {"gap": builder.times(placed.stream("gap"), Law.continuous("exponential", scale=mean, mean=mean))}
    else:
        row = {"rates": builder.schedule(rates, "rate")}
    row["gap"] = streams.units(placed.stream("gap"), EXPONENTIAL)
    if isinstance(factor, Formula):
        return row | {
            "factor_formula": builder.expressions.add(Role.FACTOR, factor, node.path_of("arrival_factor"), node.station)
        }
    name = placed.stream("factor")._replace(kind=node.kind if "arrival_factor" in node.overrides else "")
    return row | {"factor": streams.units(name, factor.law if factor else Law.atoms([1], [1]))}


def _arrivals(builder: PlanBuilder, placed: Placed) -> Row:
    flow = placed.node.flow
    never = (
        flow.arrival_rate is not None
        and not isinstance(flow.arrival_rate, Formula)
        and not max(as_schedule(flow.arrival_rate).values)
    )
    if never or not flow.has_source:
        return {}
    row: Row = {"batch": builder.streams.integers(placed.stream("batch"), flow.batch.law)} if flow.batch else {}
    if flow.trace:
        return row | _trace(builder, flow.trace)
    if flow.interarrival:
        return row | {"gap": builder.times(placed.stream("gap"), flow.interarrival)}
    return row | _poisson(builder, placed)


def _visit(builder: PlanBuilder, placed: Placed) -> Row:
    node, streams, expressions = placed.node, builder.streams, builder.expressions
    flow, station = node.flow, builder.model.stations[node.station]
    row: Row = {
        "on_start": expressions.assignment(
            Role.ON_START, flow.on_start, node.path_of("on_start"), placed.stream("on_start"), node.station
        )
    }
    for key, role in (("service", Role.WORK), ("patience", Role.LIMIT), ("timeout", Role.LIMIT)):
        row[key] = builder.times(placed.stream(key), getattr(flow, key))
        row[f"{key}_formula"] = expressions.add(role, getattr(flow, key), node.path_of(key), node.station)
    row |= exits_of(builder, placed)
    if station.balking:
        row["balk"] = streams.uniform(placed.stream("balk"))
    if station.order_by is not None and station.discipline == "random":
        row["tie"] = streams.uniform(placed.stream("order_by"))
    if retrial := flow.retrial:
        chances = [1 - retrial.probability, retrial.probability]
        row["retry"] = streams.integers(placed.stream("retry"), Law.atoms([0, 1], chances))
        row["retry_delay"] = builder.times(placed.stream("retry_delay"), retrial.delay)
    released = [builder.numbering.pools.index(name) for name in flow.release or ()]
    return row | ({"releases": builder.store(released), "release_count": len(released)} if released else {})


def add_nodes(builder: PlanBuilder, lines: Lines) -> None:
    model, numbering, expressions = builder.model, builder.numbering, builder.expressions
    assured, leaving = assurances(model), sure_to_leave(model)
    can_leave = {node.key: node.can_leave for node in model.nodes}
    for n, placed in enumerate(numbering.nodes):
        node, s = placed.node, numbering.station_of(placed)
        row: Row = {"station": s, "row": placed.row, "line": lines[s, node.kind], "initial": node.flow.initial}
        row |= {"kind": numbering.classes.index(node.kind), "rank": numbering.priorities.index(node.priority)}
        row["can_leave"] = any(can_leave[key] for key in node.entries if key in can_leave)
        row |= {"assurance": assured[node.key], "sure_exit": node.key in leaving}
        arrivals = _arrivals(builder, placed)
        row |= arrivals
        if arrivals or node.flow.initial:
            builder.add(records.Source, [{"node": n}])
            columns = tuple(node.flow.trace.attributes) if node.flow.trace else ()
            row["on_entry"] = expressions.assignment(
                Role.ON_ENTRY, model.attributes, "attributes", placed.stream("attributes"), None, columns
            )
        if node.is_entered:
            assignment, path = model.stations[node.station].on_arrival, f"stations.{node.station}.on_arrival"
            row["on_arrival"] = expressions.assignment(
                Role.ON_ARRIVAL, assignment, path, placed.stream("on_arrival"), node.station
            )
        builder.add(records.Node, [row | (_visit(builder, placed) if node.is_visited else {})])
