"""From a Model to a Plan."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, get_args

import numpy as np

from gpusim.errors import InputError, require_choice
from gpusim.model.hand_overs import has_forks
from gpusim.model.model import Model
from gpusim.model.parts.schedules import as_schedule
from gpusim.model.parts.top_level import Counting
from gpusim.planning import records
from gpusim.planning.builder import PlanBuilder
from gpusim.planning.clock import TimeScales, choose_clock
from gpusim.planning.codes import Role, StreamKind
from gpusim.planning.features import feeds_forward, has_cycle, is_series
from gpusim.planning.fields import array_of
from gpusim.planning.laws import tables_of
from gpusim.planning.nodes import add_nodes
from gpusim.planning.plan import Plan
from gpusim.planning.records import Row
from gpusim.planning.stations import add_pools, add_stations
from gpusim.planning.storage_sizes import first_room, power_of_two
from gpusim.planning.streams import Name
from gpusim.tally.catalog import Catalog
from gpusim.tally.clock import NEVER
from gpusim.tally.legend import FEW_GROUPS, SAMPLINGS, Legend
from gpusim.tally.slots import Cut
from gpusim.tally.tables import Table

MAX_VISITS = 1e10
EXPLOSION, LEAST_EXPLOSION = 1000, 20_000_000  # times the visits expected, and visits
MAX_GROUPS, MAX_INTERVAL_GROUPS = 1024, 256
MAX_SCHEDULE_INTERVALS = 400
MEASURE_ROLES = {"time": Role.OVER_TIME, "replication": Role.AT_END}
WATCHING = (Role.RATE, Role.STAFF, Role.POOL_SIZE, Role.SPEED, Role.START_WHEN)
BUILT = (
    records.Station,
    records.Segment,
    records.SharedPool,
    records.Site,
    records.Node,
    records.Line,
    records.Source,
    records.Watched,
    records.ScheduledParameter,
    records.Measure,
    records.Need,
    records.Rule,
    records.Target,
    records.Step,
)
COUNTED = {"stations": "Station", "sites": "Site", "nodes": "Node", "lines": "Line", "sources": "Source"}
COUNTED |= {
    "watched": "Watched",
    "pools": "SharedPool",
    "parameters": "ScheduledParameter",
    "measures": "Measure",
    "streams": "Stream",
}


def _groups(sums: int, most: int) -> int:
    """As many groups as keep a Tally near half a million sums."""
    return min(most, max(FEW_GROUPS, power_of_two(2**18 / max(sums, 1))))


def _interval_edges(builder: PlanBuilder, horizon: int) -> tuple[int, ...]:
    """Every `report_every`, or else wherever a schedule changes."""
    model = builder.model
    if model.report_every:
        return (*range(0, horizon, builder.clock.step(model.report_every)), horizon)
    starts = {
        builder.clock.ticks(float(f"{start:.14g}"))
        for schedule in model.schedules.values()
        for start, _, _ in islice(schedule.periods(model.horizon), MAX_SCHEDULE_INTERVALS + 1)
    } - {horizon}
    return (*sorted(starts), horizon) if 1 < len(starts) <= MAX_SCHEDULE_INTERVALS else ()


def _moves(model: Model) -> bool:
    return any(node.flow.retrial or any(branch.goals for branch in node.branches) for node in model.nodes)


def _legend(
    builder: PlanBuilder, seed: int, sampling: str, cut: int, groups: int | None, times: Sequence[float] | None
) -> Legend:
    model, clock, classes = builder.model, builder.clock, tuple(builder.numbering.tallied_classes)
    horizon = clock.ticks(model.horizon)
    edges = _interval_edges(builder, horizon) if times is None or model.report_every else tuple(map(clock.ticks, times))
    stations = len(model.stations)
    at_exit = any(measure.per == "customer" and measure.at is None for measure in model.measures.values())
    system = _moves(model) or stations > 1 or at_exit or model.changes_classes or model.counting == "journeys"
    # A seed's intervals depend on the number of groups, so these sizes stay as they are when slots are added.
    sums = (len(model.nodes) + system * len(classes)) * 17 + stations * 6 + 5
    return Legend(
        seed=seed,
        sampling=sampling,
        tick_digits=clock.digits,
        horizon=horizon,
        warmup=clock.ticks(model.warmup),
        observe_every=min(clock.step(model.observe_every) if model.observe_every else -(-horizon // 100), horizon),
        edges=edges,
        stations=tuple(model.stations),
        nodes=tuple(node.key for node in model.nodes),
        classes=classes,
        system=system,
        groups=groups or (MAX_GROUPS if cut else _groups(sums, MAX_GROUPS)),
        interval_groups=_groups(stations * max(len(edges) - 1, 0) * 10, MAX_INTERVAL_GROUPS),
        closing=model.closes,
        days=max((trace.day_count for trace in model.traces), default=1),
        is_deterministic=False,
        has_waits=bool(model.wait_quantiles),
        has_sojourns=bool(model.sojourn_quantiles),
        pools=tuple(model.pools),
        measures=tuple(model.measures),
        binned_measures=tuple(name for name, measure in model.measures.items() if measure.quantiles),
        cut=cut,
    )


def _add_state(builder: PlanBuilder, legend: Legend) -> Row:
    """Scheduled parameters, variables and measures. Returns their fields of the header."""
    model, expressions = builder.model, builder.expressions
    for name in expressions.scheduled:
        schedule = builder.schedule(as_schedule(model.parameters[name]), "level")
        builder.add(records.ScheduledParameter, [{"variable": expressions.variables.index(name), "schedule": schedule}])
    at_start = expressions.assignment(Role.AT_START, model.variables, "variables", Name("", "", "variables"))
    roles = {expression.role for expression in expressions.all}
    catalog = Catalog(model, legend) if model.measures else None
    for name, measure in model.measures.items():
        role = MEASURE_ROLES.get(measure.per, Role.AT_STATION if measure.at else Role.AT_EXIT)
        row: Row = {"role": role, "site": legend.stations.index(measure.at) if measure.at else -1}
        for key in ("when", "value"):
            formula, path = getattr(measure, key), f"measures.{name}.{key}"
            assert catalog
            row[key] = (
                expressions.add_final(catalog, formula, path)
                if role == Role.AT_END
                else expressions.add(role, formula, path)
            )
        builder.add(records.Measure, [row | {"histogram": legend.histogram_index.get(("measure", name, "value"), -1)}])
    return {
        "at_start": at_start,
        "at_horizon": expressions.final_steps(),
        "variables": len(expressions.variables) + len(expressions.finals),
        "attributes": len(model.attributes),
        "defers": bool(roles or builder.rows(records.Need)),  # measures only watch, and must change nothing
        "watches": not roles.isdisjoint(WATCHING),
    }


def _header(builder: PlanBuilder, legend: Legend, state: Row) -> dict[str, Any]:
    model, rules = builder.model, builder.rows(records.Rule)
    overtakes = _moves(model) or state["defers"] or any(s.discipline != "fifo" for s in model.stations.values())
    loops = (state["defers"] and has_cycle(_onward(model))) or any(
        node.flow.if_full or node.flow.if_abandoned or node.flow.if_timed_out for node in model.nodes
    )
    return state | {
        "seed": legend.seed,
        "horizon": legend.horizon,
        "warmup": legend.warmup,
        "observe_every": legend.observe_every,
        "points": legend.points,
        "per_unit": builder.clock.per_unit,
        # Later arrivals are left out where they cannot affect a counted customer.
        "doors": NEVER - 1 if overtakes and not model.closes else legend.horizon,
        "hands_over": int(any(station.awaits_movers for station in builder.rows(records.Station))),
        "journey_queues": int(legend.has_journey_queues),
        "closing": int(model.closes),
        "stop_after": model.stop_after or NEVER,
        "follow_limit": model.follow_limit,
        "counting": get_args(Counting).index(model.counting),
        "cut": legend.cut,
        "batch_length": -(-(legend.horizon - legend.warmup) // legend.groups),
        "rows": len(legend.nodes),
        "classes": len(legend.classes),
        "system": int(legend.system),
        "loops": loops or bool(rules) or model.changes_classes,
        "sampling": SAMPLINGS.index(legend.sampling),
        "days": legend.days,
        "intervals": legend.intervals,
        "interval_ends": builder.store([*legend.edges[1:-1], legend.horizon + 1]),
        "node_table": builder.store(builder.numbering.node_table() if rules or model.changes_classes else []),
        "quantiles": int(legend.has_waits),
        "sojourn_quantiles": int(legend.has_sojourns),
        "groups": legend.groups,
        "interval_groups": legend.interval_groups,
        "row": legend.row,
    }


def _arrays(builder: PlanBuilder) -> dict[str, np.ndarray]:
    builder.add(records.Step, builder.expressions.steps)
    return {record.__name__: array_of(record, builder.rows(record)) for record in BUILT} | builder.streams.arrays()


def _onward(model: Model) -> dict[str, set[str]]:
    onward: dict[str, set[str]] = {name: set() for name in model.stations}
    for node in model.nodes:
        onward[node.station] |= node.onward
    return onward


def build_plan(
    model: Model,
    seed: int,
    *,
    sampling: str = "independent",
    tables: Mapping[str, Table] | None = None,
    cut: int = Cut.UNCUT,
    logs: bool = False,
    groups: int | None = None,
    edges: Sequence[float] | None = None,
    time_scales: TimeScales | None = None,
    journey_queues: bool = True,
) -> Plan:
    """`tables`, `groups` and `journey_queues` may be those of an earlier run.

    `cut` splits one long run into batches or cycles.
    `edges` fix the arrival intervals, whatever the schedules are. `time_scales` are what a scale run saw of a model
    that hides its pace.
    """
    require_choice("sampling", sampling, SAMPLINGS)
    tables, heavy_tails = tables_of(model, tables or {})
    if (visits := time_scales.visits if time_scales else model.expected_visits()) > MAX_VISITS:
        raise InputError(
            f"horizon: {model.horizon:g} means about {visits:.3g} visits in one replication, and the limit is "
            f"{MAX_VISITS:.0e}; shorten it, or check the units of the arrival rates"
        )
    builder = PlanBuilder(model, choose_clock(model, tables, time_scales), tables)
    lines = add_stations(builder)
    add_pools(builder)
    add_nodes(builder, lines)
    legend = _legend(builder, seed, sampling, cut, groups, edges)
    legend = replace(legend, has_journey_queues=journey_queues and (model.changes_classes or has_forks(model)))
    header = _header(builder, legend, _add_state(builder, legend)) | {"log": logs}
    may_explode = header["loops"] or header["defers"] or any(node.flow.retrial for node in model.nodes)
    header["most_visits"] = max(int(EXPLOSION * visits), LEAST_EXPLOSION) if may_explode else NEVER
    if sampling == "stratified":
        builder.streams.stratify()
    arrays = _arrays(builder)
    header |= {key: len(arrays[record]) for key, record in COUNTED.items()}
    header["feeds_forward"] = feeds_forward(header, arrays, routes := _onward(model))
    header["is_series"] = is_series(arrays, routes)
    legend = replace(
        legend, is_deterministic=bool((arrays["Stream"]["kind"] == StreamKind.CONSTANT).all()), heavy_tails=heavy_tails
    )
    room = first_room(model, legend, visits)
    return Plan(legend, header, arrays, np.concatenate(builder.numbers), builder.expressions.all, tables, visits, room)
