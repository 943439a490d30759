"""A model as a graph of nodes (a class at a station): who can get where."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

import numpy as np

from gpusim.formulas.parse import Formula
from gpusim.model.parts.assignments import Chances, classes_after, rest_of
from gpusim.model.parts.distributions import Distribution
from gpusim.model.parts.routing import EXITS, Fork, Rule, chances_of, named_in, rules_of
from gpusim.model.parts.schedules import as_schedule
from gpusim.model.parts.stations import CustomerClass, Flow, Station

DEFAULT_CLASS = "default"  # of the customers that a station's own arrivals and `initial` bring
OWN = ("interarrival", "arrival_rate", "trace", "initial")  # a class takes every other key from its station
Key = tuple[str, str]  # station and class


@dataclass(frozen=True)
class Branch:
    """One thing that may be decided for a customer. Chance alone picks among its `goals`, and leaving."""

    exit: str
    goals: tuple[Key, ...]
    leaving: float
    forks: bool = False


@dataclass
class Node:
    station: str
    kind: str
    priority: int
    flow: Flow  # with the station's values filled in
    overrides: frozenset[str]  # the keys that the class sets itself
    entries: list[Key]  # whose visit an arrival here makes, once `on_arrival` has set the class
    is_entered: bool = False  # by arrivals of its class
    is_visited: bool = False  # by those who have its class after `on_arrival`
    branches: list[Branch] = field(default_factory=list)
    routes: Chances = field(default_factory=dict)  # where the served go, unless rules hide it; listed stations alike
    can_leave: bool = False

    @property
    def key(self) -> Key:
        return self.station, self.kind

    @property
    def path(self) -> str:
        return f"stations.{self.station}" + ("" if self.kind == DEFAULT_CLASS else f".classes.{self.kind}")

    def path_of(self, key: str) -> str:
        """Where the model file has a key that applies here. `key` may go on, as in "routing.0.when"."""
        return f"{self.path if key.partition('.')[0] in self.overrides else f'stations.{self.station}'}.{key}"

    def rules(self, exit: str) -> dict[str, Rule]:
        return rules_of(getattr(self.flow, exit), exit)

    @property
    def exit_chance(self) -> float:
        return rest_of(self.routes)

    @property
    def has_plain_routes(self) -> bool:
        """Whether `routes` says where the served go."""
        first = next(iter(self.rules("routing").values()), Rule())
        changes_class = "class" in (first.set or {}) or "class" in (self.flow.on_start or {})
        return first.when is None and not changes_class and not isinstance(first.to, Fork)

    @property
    def goals(self) -> list[Key]:
        """The nodes that come straight after it, by any way out."""
        return [goal for branch in self.branches for goal in branch.goals]

    @property
    def onward(self) -> set[str]:
        """The stations that the served may go to while they still hold their server."""
        return {to for b in self.branches if b.exit == "routing" and not b.forks for to, _ in b.goals}

    @property
    def mean_service(self) -> float:
        """NaN where a formula hides it."""
        if self.flow.trace and self.flow.trace.services:
            return float(np.mean(self.flow.trace.services))
        return mean_of(self.flow.service, 0.0)

    def outside_rate(self, horizon: float) -> float:
        """Mean customers per unit of time from outside to each copy, up to the horizon; NaN for a formula."""
        flow, size = self.flow, mean_of(self.flow.batch, 1.0)
        if flow.trace:
            return size * float(np.sum(np.array(flow.trace.arrivals) <= horizon)) / flow.trace.day_count / horizon
        if flow.interarrival:
            return size / flow.interarrival.law.mean
        if flow.arrival_rate is None or isinstance(flow.arrival_rate, Formula):
            return 0.0 if flow.arrival_rate is None else np.nan
        return size * mean_of(flow.arrival_factor, 1.0) * as_schedule(flow.arrival_rate).total(horizon) / horizon


def mean_of(value: Distribution | Formula | None, otherwise: float) -> float:
    return otherwise if value is None else np.nan if isinstance(value, Formula) else value.law.mean


def blocks(station: Station) -> bool:
    return station.when_full == "block" and station.is_limited


def reached(starts: Iterable[Key], following: Callable[[Key], Iterable[Key]]) -> set[Key]:
    found, todo = set(), list(starts)
    while todo:
        if (key := todo.pop()) not in found:
            found.add(key)
            todo += following(key)
    return found


def leading_to(ends: Iterable[Key], edges: Iterable[tuple[Key, Key]]) -> set[Key]:
    before: dict[Key, list[Key]] = {}
    for origin, goal in edges:
        before.setdefault(goal, []).append(origin)
    return reached(ends, lambda key: before.get(key, ()))


class _Builder:
    def __init__(self, stations: Mapping[str, Station], classes: Mapping[str, CustomerClass]) -> None:
        self.stations, self.classes = stations, classes
        self.nodes: dict[Key, Node] = {}

    def node(self, key: Key) -> Node:
        if key not in self.nodes:
            station, kind = self.stations[key[0]], key[1]
            flow: Flow = station if kind == DEFAULT_CLASS else station.classes.get(kind) or Flow()
            overrides = {name for name in Flow.model_fields if flow is not station and getattr(flow, name) is not None}
            inherited = {name: getattr(station, name) for name in Flow.model_fields.keys() - overrides - set(OWN)}
            drawn = any(f.interarrival or f.arrival_rate is not None for f in station.flows)
            if flow.trace and drawn and flow is not station:  # the station's batch is then for its drawn arrivals
                inherited.pop("batch", None)
            priority = self.classes[kind].priority if kind in self.classes else 0
            entries = [(key[0], new) for new in classes_after(station.on_arrival, kind)]
            self.nodes[key] = Node(*key, priority, flow.model_copy(update=inherited), frozenset(overrides), entries)
        return self.nodes[key]

    def enter(self, key: Key) -> Node:
        node = self.node(key)
        node.is_entered = True
        return node

    def _exits(self, node: Node) -> list[str]:
        station, flow = self.stations[node.station], node.flow
        possible = (True, station.is_limited or station.may_balk, flow.patience, flow.timeout)
        return [exit for exit, can_happen in zip(EXITS, possible, strict=True) if can_happen]

    def _branches(self, node: Node, exit: str) -> Iterator[Branch]:
        before = [node.kind] * (exit != "routing")
        before += classes_after(node.flow.on_start, node.kind) if exit in ("routing", "if_timed_out") else []
        for rule in node.rules(exit).values():
            kinds = list(dict.fromkeys(new for kind in before for new in classes_after(rule.set, kind)))
            chances, forks = chances_of(rule.to), isinstance(rule.to, Fork)
            for names in [list(chances)] if chances is not None else [[name] for name in named_in(rule.to)]:
                goals = [goal for name in names for kind in kinds for goal in self.enter((name, kind)).entries]
                yield Branch(exit, tuple(goals), 0.0 if chances is None else rest_of(chances), forks)
            if isinstance(rule.to, Fork) and isinstance(rule.to.all, dict):  # it may make no copies
                yield Branch(exit, (), 1.0)
            if rule.when is None:
                return
        yield Branch(exit, (), 1.0)

    def visit(self, key: Key) -> list[Key]:
        node = self.node(key)
        node.is_visited = True
        node.branches = [branch for exit in self._exits(node) for branch in self._branches(node, exit)]
        if node.has_plain_routes:
            to = next(iter(node.rules("routing").values()), Rule()).to
            chances, copies = chances_of(to), {name: self.stations[name].copies for name in named_in(to)}
            total = sum(copies.values())
            node.routes = {name: n / total for name, n in copies.items()} if chances is None else chances
        return node.goals


def never_held_back(nodes: Iterable[Node], stations: Mapping[str, Station]) -> set[str]:
    """The stations reached from a junction, by a fork or by an `if_` exit, none of which waits for room."""
    return {
        to
        for node in nodes
        for branch in node.branches
        if branch.exit != "routing" or branch.forks or stations[node.station].is_junction
        for to, _ in branch.goals
    }


def blocking_stations(nodes: Iterable[Node], stations: Mapping[str, Station]) -> set[str]:
    """Those that can hold up a server upstream."""
    fed = {to for node in nodes if not stations[node.station].is_junction for to in node.onward}
    return {name for name in fed if blocks(stations[name])}


def _remedy_for_no_service(station: Station) -> str:
    if station.is_junction or any(flow.service is not None or flow.trace for flow in station.flows):
        return "add it"
    keys = " and ".join(station.keys_of_a_service)
    return f"add it, or write service = 0 for a step that takes no time; a station with {keys} is no junction"


def _check_node(node: Node, stations: Mapping[str, Station], fed: bool) -> None:
    flow, station = node.flow, stations[node.station]
    recorded = bool(flow.trace and flow.trace.services)
    if station.is_junction:
        forgotten = not fed and flow.routing is None and not station.on_arrival  # it would do nothing at all
    else:
        forgotten = flow.service is None and (not recorded or fed or flow.initial > 0)
    if forgotten:
        raise ValueError(f"{node.path}.service: is missing; {_remedy_for_no_service(station)}")
    for to in node.onward if station.discipline == "processor_sharing" else ():
        if blocks(stations[to]):
            raise ValueError(
                f"{node.path}.routing: a customer under processor_sharing has no server to hold while {to!r} "
                f'is full; set when_full = "lose" there'
            )


def _check_loops(nodes: Mapping[Key, Node], stations: Mapping[str, Station]) -> None:
    instant = {
        key
        for key, node in nodes.items()
        if (stations[node.station].is_junction or (node.flow.service and mean_of(node.flow.service, 1) == 0))
        and not isinstance(node.flow.routing, Rule | tuple)
        and node.entries == [key]
    }
    try:
        TopologicalSorter(
            {k: [(to, k[1]) for to in nodes[k].routes if (to, k[1]) in instant] for k in instant}
        ).prepare()
    except CycleError as error:
        loop = " -> ".join(name for name, _ in reversed(error.args[1]))
        raise ValueError(f"routing: the loop {loop} takes no time; give one of its stations a service time") from None


def _mark_ways_out(nodes: Mapping[Key, Node], stations: Mapping[str, Station]) -> None:
    losing = never_held_back(nodes.values(), stations)

    def happens(node: Node, branch: Branch) -> bool:
        """Those already inside are not lost at a station that blocks."""
        station = stations[node.station]
        return branch.exit != "if_full" or station.may_balk or not blocks(station) or node.station in losing

    branches = [(key, branch) for key, node in nodes.items() for branch in node.branches if happens(node, branch)]
    edges = [(key, goal) for key, branch in branches for goal in branch.goals]
    leaving = leading_to([key for key, branch in branches if branch.leaving], edges)
    for node in nodes.values():
        node.can_leave = node.key in leaving or (not node.is_visited and not leaving.isdisjoint(node.entries))


def build_nodes(stations: Mapping[str, Station], classes: Mapping[str, CustomerClass]) -> list[Node]:
    """The nodes that customers can reach, by station and then by priority. Refuses a senseless network."""
    builder = _Builder(stations, classes)
    sources = [
        builder.enter((name, kind))
        for name, station in stations.items()
        for kind, flow in [(DEFAULT_CLASS, station), *station.classes.items()]
        if flow.has_source or flow.initial
    ]
    if not sources:
        raise ValueError("stations: nobody ever arrives; give a station interarrival, arrival_rate, trace or initial")
    visited, nodes = reached((key for node in sources for key in node.entries), builder.visit), builder.nodes
    fed = {goal for node in nodes.values() for goal in node.goals}
    for key in sorted(visited):
        recorded = all(s.flow.trace and s.flow.trace.services for s in sources if key in s.entries)
        if key in fed or nodes[key].flow.has_source or nodes[key].flow.initial or not recorded:
            _check_node(nodes[key], stations, key in fed)
    _check_loops(nodes, stations)
    _mark_ways_out(nodes, stations)
    station_order = {name: i for i, name in enumerate(stations)}
    class_order = [DEFAULT_CLASS, *classes]
    return sorted(nodes.values(), key=lambda n: (station_order[n.station], n.priority, class_order.index(n.kind)))
