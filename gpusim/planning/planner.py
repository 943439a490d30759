"""From a Model to a Plan."""

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from gpusim.errors import InputError, require_choice
from gpusim.model.distributions import Distribution
from gpusim.model.model import Model
from gpusim.model.network import Node, blocks, offered_work
from gpusim.model.parts import Schedule, Shortest, Station, Trace, as_schedule
from gpusim.model.shapes import Law
from gpusim.planning.clock import choose_clock, timed_laws
from gpusim.planning.layout import NEVER, K, records
from gpusim.planning.plan import FEW_GROUPS, SAMPLINGS, UNLIMITED_SERVERS, Plan, Room
from gpusim.planning.streams import Streams
from gpusim.planning.tables import Table, build_table

MOST_VISITS = 1e10
MOST_GROUPS = 1024
MOST_SCHEDULE_INTERVALS = 400
EXPONENTIAL = Law.continuous("exponential", scale=1, mean=1)
NO_STREAMS = ("trace", "gap", "rates", "factor", "batch", "service", "patience", "balk", "retry", "retry_delay")


def power_of_two(at_least: float) -> int:
    return 1 << max(math.ceil(at_least) - 1, 0).bit_length()


def _groups(sums: int, most: int) -> int:
    """As many groups as keep a Tally near half a million sums."""
    return min(most, max(FEW_GROUPS, power_of_two(2**18 / max(sums, 1))))


def class_names(model: Model) -> list[str]:
    return list(dict.fromkeys(node.kind for node in model.nodes))


def _tables(model: Model, stored: Mapping[str, Table]) -> tuple[dict[str, Table], dict[str, float]]:
    laws = list(timed_laws(model))
    laws += [(f"{n.path}.arrival_factor", n.flow.arrival_factor.law) for n in model.nodes if n.flow.arrival_factor]
    if any(node.flow.arrival_rate is not None for node in model.nodes):
        laws.append(("arrival_rate", EXPONENTIAL))
    tables: dict[str, Table] = {}
    heavy_tails = {}
    for path, law in laws:
        drawn = float(law.values @ law.probabilities)
        for part in law.components:
            try:
                table = tables[part.shape.key] = stored.get(part.shape.key) or build_table(part.shape)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            drawn += part.probability * part.scale * table.mean
        if law.components and (lost := 1 - drawn / law.mean) > 1e-6:
            heavy_tails[path] = lost
        if path.endswith("arrival_factor"):
            largest = [c.scale * tables[c.shape.key].largest for c in law.components]
            if max(law.values.max(initial=0), *largest, 0) > 1e9 or 0 < law.mean < 1e-3:
                raise InputError(f"{path}: must be a multiplier near 1 (mean over 0.001, never above 1e9); rescale it")
    return dict(sorted(tables.items())), heavy_tails


class _Planner:
    def __init__(self, model: Model, tables: dict[str, Table]) -> None:
        self.model = model
        self.clock = choose_clock(model, tables)
        self.streams = Streams(tables)
        self.segments: list[dict[str, int | float]] = []
        self.numbers = [np.zeros(0, np.int64)]
        self.number_count = 0
        self.node_index = {(node.station, node.kind): i for i, node in enumerate(model.nodes)}
        self.station_index = {name: i for i, name in enumerate(model.stations)}
        self.classes = class_names(model)
        self.priorities = sorted({node.priority for node in model.nodes})
        self.fed = {to for node in model.nodes for to in node.routes}

    def store(self, values: Any) -> int:
        self.numbers.append(np.asarray(values, np.int64).ravel())
        self.number_count += len(self.numbers[-1])
        return self.number_count - len(self.numbers[-1])

    def times(self, station: str, kind: str, purpose: str, what: Distribution | Law | None) -> int:
        if what is None:
            return -1
        law = what if isinstance(what, Law) else what.law
        return self.streams.add((station, kind, purpose), law, self.clock.per_unit, self.clock.many)

    def schedule(self, schedule: Schedule, *, of_servers: bool) -> int:
        first = len(self.segments)
        edges = [self.clock.ticks(t) for t in (*schedule.at, schedule.repeat or 0)]
        for i, value in enumerate(schedule.values):
            last = i == len(schedule.values) - 1
            holds_on = last and not schedule.repeat
            row: dict[str, int | float] = {"length": NEVER if holds_on else edges[i + 1] - edges[i]}
            row["next"] = -1 if holds_on else first if last else first + i + 1
            if of_servers:
                row["servers"] = int(min(value, UNLIMITED_SERVERS))
            elif (rate := value / self.clock.per_unit) > 1e-30:  # else not one arrival in 1e12 replications
                row |= {"rate": rate, "mean": 1 / rate}
            self.segments.append(row)
        return first

    def station(self, name: str, station: Station) -> dict[str, int | float]:
        staffing = station.staffing
        limit = station.capacity if station.capacity is not None else station.waiting_room
        target = station.wait_target
        row: dict[str, int | float] = {
            "servers": int(min(staffing.values[0], UNLIMITED_SERVERS)),
            "most_servers": int(min(max(staffing.values), UNLIMITED_SERVERS)),
            "schedule": self.schedule(staffing, of_servers=True) if len(staffing.values) > 1 else -1,
            "places": NEVER if limit is None else limit,
            "most_present": int(min(station.places(max(staffing.values)), NEVER)),
            "places_in_all": station.capacity is not None,
            "blocks": blocks(station) and name in self.fed,
            "discipline": getattr(K, station.discipline.upper()),
            "wait_target": -1 if target is None else min(self.clock.ticks(target), NEVER),
            "queue_level": NEVER if station.queue_level is None else station.queue_level,
            "pick": self.streams.uniform((name, "", "pick")) if station.discipline == "random" else -1,
            "uptime": self.times(name, "", "uptime", station.breakdowns.uptime if station.breakdowns else None),
            "repair": self.times(name, "", "repair", station.breakdowns.repair if station.breakdowns else None),
        }
        if station.balking:
            row["balking"] = self.store(np.rint(np.array(station.balking) * 2**32))
            row["balking_count"] = len(station.balking)
        return row

    def trace(self, trace: Trace) -> int:
        days = np.array(trace.days or np.zeros(len(trace.arrivals), int))
        arrivals = self.clock.many(np.array(trace.arrivals))
        services = self.clock.many(np.array(trace.services)) if trace.services else np.full(len(days), -1)
        order = np.lexsort((arrivals, days))
        first = self.store(np.column_stack([arrivals, services])[order])
        return self.store(first + 2 * np.searchsorted(days[order], np.arange(trace.day_count + 1)))

    def source(self, node: Node) -> dict[str, int | float]:
        flow, at = node.flow, (node.station, node.kind)
        if flow.trace:
            return {"trace": self.trace(flow.trace)}
        if not flow.has_source:
            return {}
        row: dict[str, int | float] = {}
        if flow.batch:
            row["batch"] = self.streams.integers((*at, "batch"), flow.batch.law)
        if flow.arrival_rate is None:
            return row | {"gap": self.times(*at, "gap", flow.interarrival)}
        rates = as_schedule(flow.arrival_rate)
        if not max(rates.values):
            return {}
        if len(rates.values) == 1 and not flow.arrival_factor:
            mean = 1 / rates.values[0]
            return row | {"gap": self.times(*at, "gap", Law.continuous("exponential", scale=mean, mean=mean))}
        factor = flow.arrival_factor.law if flow.arrival_factor else Law.atoms([1], [1])
        return row | {
            "gap": self.streams.units((*at, "gap"), EXPONENTIAL),
            "rates": self.schedule(rates, of_servers=False),
            "factor": self.streams.units((node.station, node.kind if node.own_factor else "", "factor"), factor),
        }

    def node(self, node: Node) -> dict[str, int | float]:
        flow, at, streams = node.flow, (node.station, node.kind), self.streams
        row = self.source(node) | {
            "station": self.station_index[node.station],
            "kind": self.classes.index(node.kind),
            "rank": self.priorities.index(node.priority),
            "can_leave": node.can_leave,
            "initial": flow.initial,
            "service": self.times(*at, "service", flow.service),
            "patience": self.times(*at, "patience", flow.patience),
        }
        goals = [self.node_index[to, node.kind] for to in node.routes]
        if isinstance(flow.routing, Shortest):
            row |= {
                "route": streams.uniform((*at, "route")),
                "shortest": self.store(goals),
                "shortest_count": len(goals),
            }
        else:
            row["route"] = streams.integers(
                (*at, "route"), Law.atoms([*goals, -1], [*node.routes.values(), node.exit_chance])
            )
        if self.model.stations[node.station].balking:
            row["balk"] = streams.uniform((*at, "balk"))
        if retrial := flow.retrial:
            chances = [1 - retrial.probability, retrial.probability]
            row["retry"] = streams.integers((*at, "retry"), Law.atoms([0, 1], chances))
            row["retry_delay"] = self.times(*at, "retry_delay", retrial.delay)
        return row

    def interval_edges(self, horizon: int) -> list[int]:
        """Every `report_every`, or else wherever a schedule changes."""
        model = self.model
        if model.report_every:
            return [*range(0, horizon, self.clock.step(model.report_every)), horizon]
        schedules = [station.servers for station in model.stations.values()]
        schedules += [node.flow.arrival_rate or 0 for node in model.nodes]
        starts = {
            self.clock.ticks(float(f"{start:.14g}"))
            for schedule in map(as_schedule, schedules)
            for start, _, _ in islice(schedule.periods(model.horizon), MOST_SCHEDULE_INTERVALS + 1)
        } - {horizon}
        return [*sorted(starts), horizon] if 1 < len(starts) <= MOST_SCHEDULE_INTERVALS else []


def _first_room(model: Model, system: bool, quantiles: bool) -> Room:
    """A guess at the most present at each station."""
    most = []
    for name, station in model.stations.items():
        here = [(n, rate) for n, rate in zip(model.nodes, model.visit_rates, strict=True) if n.station == name]
        work, servers = offered_work(station, here), max(station.staffing.values)
        busy = min(work, servers, model.expected_visits()) if math.isfinite(work) else 0
        guess = sum(n.flow.initial for n, _ in here) + busy + 6 * math.sqrt(busy) + 24
        if 0 < work < servers < math.inf and not any(n.flow.patience for n, _ in here):
            guess += min(12 * work / (servers - work), model.expected_visits() / 8)  # the queue's geometric tail
        most.append(int(min(guess, station.places(servers))))
    timers = sum(min(n, max(s.staffing.values)) for n, s in zip(most, model.stations.values(), strict=True))
    return Room(
        customers=power_of_two(sum(most) + 2),
        timers=power_of_two(max(timers, 1) + sum(node.flow.has_source for node in model.nodes)),
        lines=[power_of_two(n + 2) for n in most],
        widths=[n + 1 for n in most] + [sum(most) + 1] * system + [2048] * (len(model.nodes) * quantiles),
    )


def build_plan(
    model: Model,
    seed: int,
    *,
    sampling: str = "independent",
    tables: Mapping[str, Table] | None = None,
    cut: int = K.UNCUT,
    logs: bool = False,
    groups: int | None = None,
) -> Plan:
    """`tables` and `groups` may be those of an earlier run. `cut` splits one long run into batches or cycles."""
    require_choice("sampling", sampling, SAMPLINGS)
    tables, heavy_tails = _tables(model, tables or {})
    if (visits := model.expected_visits()) > MOST_VISITS:
        raise InputError(
            f"horizon: {model.horizon:g} means about {visits:.3g} visits in one replication, and the limit is "
            f"{MOST_VISITS:.0e}; shorten it, or check the units of the arrival rates"
        )
    planner = _Planner(model, tables)
    clock = planner.clock
    stations = records("Station", [planner.station(*item) for item in model.stations.items()])
    nodes = records("Node", [planner.node(node) for node in model.nodes], **dict.fromkeys(NO_STREAMS, -1))
    if sampling == "stratified":
        planner.streams.stratify()

    horizon, warmup = clock.ticks(model.horizon), clock.ticks(model.warmup)
    step = min(clock.step(model.observe_every) if model.observe_every else -(-horizon // 100), horizon)
    edges = planner.interval_edges(horizon)
    intervals = max(len(edges) - 1, 0)
    moves = any(node.routes or node.flow.retrial for node in model.nodes)
    overtakes = moves or any(station.discipline != "fifo" for station in model.stations.values())
    system = moves or len(stations) > 1
    row = (len(nodes) + system * len(planner.classes)) * K.TOTALS + len(stations) * K.STATION_TOTALS + K.RUN_TOTALS
    groups = groups or (MOST_GROUPS if cut else _groups(row, MOST_GROUPS))
    header = {
        "seed": seed,
        "horizon": horizon,
        "warmup": warmup,
        "observe_every": step,
        "points": -(-horizon // step) + 1,
        # Later arrivals are left out where they cannot affect a counted customer.
        "doors": NEVER - 1 if overtakes and not model.closes else horizon,
        "closing": int(model.closes),
        "stop_after": model.stop_after or NEVER,
        "follow_limit": model.follow_limit,
        "cut": cut,
        "batch_length": -(-(horizon - warmup) // groups),
        "classes": len(planner.classes),
        "system": int(system),
        "sampling": SAMPLINGS.index(sampling),
        "days": max((trace.day_count for trace in model.traces), default=1),
        "intervals": intervals,
        "interval_edges": planner.store(edges),
        "interval_groups": _groups(len(stations) * intervals * K.COMPLETED, 256),
        "quantiles": int(bool(model.wait_quantiles)),
        "groups": groups,
        "row": row,
    }
    return Plan(
        header,
        stations,
        nodes,
        *planner.streams.arrays(),
        segments=records("Segment", planner.segments),
        numbers=np.concatenate(planner.numbers),
        tables=tables,
        clock=clock,
        visits=visits,
        room=_first_room(model, system, bool(model.wait_quantiles)),
        logs=logs,
        heavy_tails=heavy_tails,
    )
