"""A model as a graph of nodes (a class at a station): who can get where, and how much work that makes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from gpusim.errors import suggest
from gpusim.model.parts import CustomerClass, Flow, Shortest, Station, as_schedule
from gpusim.model.spec import SUM_TOLERANCE

DEFAULT_CLASS = "default"  # of the customers that a station's own arrivals and `initial` bring
INHERITED = ("service", "patience", "routing", "retrial", "batch", "arrival_factor")


@dataclass
class Node:
    station: str
    kind: str
    priority: int
    flow: Flow  # with the station's values filled in
    routes: dict[str, float]  # shortest-queue choices count as equally likely
    own_factor: bool
    can_leave: bool = False

    @property
    def path(self) -> str:
        return f"stations.{self.station}" + ("" if self.kind == DEFAULT_CLASS else f".classes.{self.kind}")

    @property
    def exit_chance(self) -> float:
        return 0.0 if (rest := 1 - sum(self.routes.values())) < 1e-12 else rest

    @property
    def mean_service(self) -> float:
        if self.flow.trace and self.flow.trace.services:
            return float(np.mean(self.flow.trace.services))
        return self.flow.service.law.mean if self.flow.service else 0.0

    def outside_rate(self, horizon: float) -> float:
        """Mean customers per unit of time from outside, up to the horizon."""
        flow = self.flow
        if flow.trace:
            return float(np.sum(np.array(flow.trace.arrivals) <= horizon)) / flow.trace.day_count / horizon
        size = flow.batch.law.mean if flow.batch else 1.0
        if flow.interarrival:
            return size / flow.interarrival.law.mean
        if flow.arrival_rate is None:
            return 0.0
        factor = flow.arrival_factor.law.mean if flow.arrival_factor else 1.0
        return size * factor * as_schedule(flow.arrival_rate).total(horizon) / horizon


def _node(name: str, kind: str, stations: Mapping[str, Station], classes: Mapping[str, CustomerClass]) -> Node:
    station = stations[name]
    own = station.classes.get(kind)
    flow: Flow = station if kind == DEFAULT_CLASS else own or Flow()
    flow = flow.model_copy(update={key: getattr(station, key) for key in INHERITED if getattr(flow, key) is None})
    if isinstance(flow.routing, Shortest):
        routes = dict.fromkeys(flow.routing.shortest, 1 / len(set(flow.routing.shortest)))
    else:
        total = sum((flow.routing or {}).values())
        routes = {to: p / total if total > 1 - SUM_TOLERANCE else p for to, p in (flow.routing or {}).items() if p}
    priority = classes[kind].priority if kind in classes else 0
    return Node(name, kind, priority, flow, routes, own_factor=bool(own and own.arrival_factor))


def _check_names(stations: Mapping[str, Station], classes: Mapping[str, CustomerClass]) -> None:
    for name, station in stations.items():
        for kind in station.classes:
            if kind == DEFAULT_CLASS:
                raise ValueError(f"stations.{name}.classes.{kind}: the station's own keys are that class's; rename it")
            if kind not in classes:
                raise ValueError(
                    f"stations.{name}.classes: no class {kind!r}; add [classes.{kind}], or {suggest(kind, classes)}"
                )
        flows = [station, *station.classes.values()]
        for flow in flows:
            for to in flow.routing.shortest if isinstance(flow.routing, Shortest) else flow.routing or ():
                if to not in stations:
                    raise ValueError(f"stations.{name}.routing: no station {to!r}; {suggest(to, stations)}")
            scope = flows if flow is station else [flow]
            if flow.arrival_factor and all(f.arrival_rate is None for f in scope):
                raise ValueError(f"stations.{name}: arrival_factor multiplies arrival_rate; give one, or remove it")
            if flow.batch and all(f.arrival_rate is None and f.interarrival is None for f in scope):
                raise ValueError(f"stations.{name}: batch needs interarrival or arrival_rate; give one, or remove it")


def _check_node(node: Node, stations: Mapping[str, Station], fed: bool) -> None:
    flow = node.flow
    recorded = bool(flow.trace and flow.trace.services)
    if flow.service is None and (not recorded or fed or flow.initial):
        raise ValueError(f"{node.path}.service: is missing; add it")
    if stations[node.station].discipline == "processor_sharing":
        for to in node.routes:
            if blocks(stations[to]):
                raise ValueError(
                    f"{node.path}.routing: a customer under processor_sharing has no server to hold while {to!r} "
                    f'is full; set when_full = "lose" there'
                )


def blocks(station: Station) -> bool:
    return station.when_full == "block" and station.places(0) < math.inf


def build_nodes(stations: Mapping[str, Station], classes: Mapping[str, CustomerClass]) -> list[Node]:
    """The nodes that customers can reach, by station and then by priority. Refuses a senseless network."""
    _check_names(stations, classes)
    todo = [
        (name, kind)
        for name, station in stations.items()
        for kind, flow in [(DEFAULT_CLASS, station), *station.classes.items()]
        if flow.has_source or flow.initial
    ]
    if not todo:
        raise ValueError("stations: nobody ever arrives; give a station interarrival, arrival_rate, trace or initial")
    nodes: dict[tuple[str, str], Node] = {}
    feeders: dict[tuple[str, str], list[Node]] = {}
    while todo:
        if (key := todo.pop()) not in nodes:
            node = nodes[key] = _node(*key, stations, classes)
            for to in node.routes:
                feeders.setdefault((to, node.kind), []).append(node)
                todo.append((to, node.kind))
    for key, node in nodes.items():
        _check_node(node, stations, key in feeders)

    instant = {key for key, node in nodes.items() if node.flow.service and node.flow.service.law.mean == 0}
    try:
        TopologicalSorter(
            {k: [(to, k[1]) for to in nodes[k].routes if (to, k[1]) in instant] for k in instant}
        ).prepare()
    except CycleError as error:
        loop = " -> ".join(name for name, _ in reversed(error.args[1]))
        raise ValueError(f"routing: the loop {loop} takes no time; give one of its stations a service time") from None

    def sheds(node: Node) -> bool:
        station = stations[node.station]
        loses = station.when_full == "lose" and station.places(0) < math.inf
        return bool(node.exit_chance or node.flow.patience or any(station.balking or ()) or loses)

    leaving = [node for node in nodes.values() if sheds(node)]
    while leaving:
        if not (node := leaving.pop()).can_leave:
            node.can_leave = True
            leaving += feeders.get((node.station, node.kind), [])
    station_order, class_order = list(stations), [DEFAULT_CLASS, *classes]
    return sorted(nodes.values(), key=lambda n: (station_order.index(n.station), n.priority, class_order.index(n.kind)))


def visit_rates(nodes: list[Node], horizon: float) -> np.ndarray:
    """Arrivals per unit of time at each node if nobody were lost; NaN where customers circulate for ever."""
    rates = np.full(len(nodes), math.nan)
    for kind in {node.kind for node in nodes}:
        members = {node.station: i for i, node in enumerate(nodes) if node.kind == kind}
        exits = {name for name, i in members.items() if nodes[i].exit_chance}
        while more := {name for name, i in members.items() if name not in exits and exits & nodes[i].routes.keys()}:
            exits |= more
        index = [members[name] for name in sorted(exits)]
        moves = np.array([[nodes[i].routes.get(nodes[j].station, 0) for i in index] for j in index])
        if index:
            outside = [nodes[i].outside_rate(horizon) for i in index]
            rates[index] = np.linalg.solve(np.eye(len(index)) - moves, outside)
    return rates


def offered_work(station: Station, nodes: Iterable[tuple[Node, float]]) -> float:
    """The servers that these nodes would keep busy or down, at their visit rates."""
    work = sum(rate * node.mean_service for node, rate in nodes if rate)
    if station.breakdowns:
        work *= 1 + station.breakdowns.repair.law.mean / station.breakdowns.uptime.law.mean
    return float(work)


def why_time_varying(nodes: Iterable[Node], stations: Mapping[str, Station]) -> str | None:
    for name, station in stations.items():
        if len(station.staffing.values) > 1:
            return f"the staffing at {name} changes with time"
    for node in nodes:
        if node.flow.trace or len(as_schedule(node.flow.arrival_rate or 0).values) > 1:
            return f"the arrivals at {node.station} change with time"
        if node.flow.arrival_factor and node.flow.arrival_rate and not node.flow.arrival_factor.law.is_constant:
            return f"arrival_factor gives each replication of {node.station} a level of its own"
    return None
