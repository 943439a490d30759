"""Where the order of events at one instant can show in a model. docs/metrics.md gives that order.

The engines take extra steps only there, and a stored run predates a correction of the order only there.
"""

from functools import cached_property
from typing import NamedTuple

from gpusim.formulas.parse import STATE_FUNCTIONS, Formula
from gpusim.model.model import Model
from gpusim.model.network import Key, Node, blocking_stations, reached
from gpusim.model.parts.pools import Amounts, alternatives_of
from gpusim.model.parts.routing import EXITS, Shortest
from gpusim.model.parts.stations import Station
from gpusim.model.references import FIRST_IN_LINE, MEASURED, WATCHED, formulas_of

BETWEEN_INSTANTS = (MEASURED["time"], MEASURED["replication"])  # these measures never see anyone on the move


class Lookup(NamedTuple):
    function: str
    name: str


def _lookups_in(formula: Formula) -> list[Lookup]:
    return [Lookup(*leaf.value) for leaf in formula.tree.leaves() if leaf.operation == "call"]


def is_dispatched(station: Station) -> bool:
    """Whether its starts are weighed against other stations', whenever anything changes."""
    has_crew = bool(station.breakdowns and station.breakdowns.needs)
    return station.is_gated or has_crew or isinstance(station.servers, Formula)


def has_forks(model: Model) -> bool:
    return any(way.forks for node in model.nodes for way in node.branches)


def _pools_in(needs: Amounts | tuple[Amounts, ...] | None) -> set[str]:
    return {pool for amounts in alternatives_of(needs) for pool in amounts}


def _has_fixed_times(node: Node) -> bool:
    """Whether some length of a visit there has a chance above 0, as a constant, a recorded one or a junction's has."""
    flow = node.flow
    times = [time for time in (flow.service, flow.patience, flow.timeout) if time is not None]
    return flow.service is None or any(isinstance(time, Formula) or len(time.law.values) for time in times)


class HandOvers:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._blocking = blocking_stations(model.nodes, model.stations)

    @cached_property
    def _lookups(self) -> list[Lookup]:
        """Each use of a function such as `present('oven')` that is worked out within an instant."""
        formulas = [formula for _, formula, sight in formulas_of(self.model) if sight not in BETWEEN_INSTANTS]
        return [lookup for formula in formulas for lookup in _lookups_in(formula)]

    def read_by(self, function: str) -> set[str]:
        """The names that formulas give to this function."""
        return {lookup.name for lookup in self._lookups if lookup.function == function}

    @cached_property
    def _has_watchers(self) -> bool:
        return any(sight in (WATCHED, FIRST_IN_LINE) for _, _, sight in formulas_of(self.model))

    @cached_property
    def _formulas_see_the_order(self) -> bool:
        """Whether a formula can tell which of a start and an arrival came first."""
        return bool(self.model.variables) or any(lookup.function in STATE_FUNCTIONS for lookup in self._lookups)

    def _reached_at_once(self, origin: Node) -> list[Node]:
        """The nodes that one who leaves `origin` may get to at the same instant."""
        nodes = self.model.traffic.nodes

        def onward(key: Key) -> list[Key]:
            passes = _has_fixed_times(nodes[key])
            return [goal for way in nodes[key].branches if passes or way.exit == "if_full" for goal in way.goals]

        return [nodes[key] for key in reached(origin.goals, onward)]

    def _rivals(self, pools: set[str]) -> set[str]:
        """These pools, and all that share a line with them, directly or through others."""
        together = [_pools_in(node.flow.needs) for node in self.model.nodes]
        together += [_pools_in(s.breakdowns.needs) for s in self.model.stations.values() if s.breakdowns]
        rivals = set(pools)
        while linked := [group for group in together if group & rivals and group - rivals]:
            rivals = rivals.union(*linked)
        return rivals

    def _frees_contested_units(self, node: Node) -> bool:
        freed = _pools_in(node.flow.needs) - set(node.flow.keep or ()) | set(node.flow.release or ())
        if not freed:
            return False
        if _has_fixed_times(node):  # then anyone else may move at the same instant
            return True
        rivals = self._rivals(freed)
        stations = {goal.station for goal in self._reached_at_once(node)}
        return any(_pools_in(other.flow.needs) & rivals for other in self.model.nodes if other.station in stations)

    @cached_property
    def are_units_contested(self) -> bool:
        """Whether it can matter that units which fall free wait for those who move at that instant.

        Events that coincide by mere chance, among times that are all continuous, are left out.
        """
        model = self.model
        goals = {station for node in model.nodes for station, _ in node.goals}
        if not goals or not any(station.has_needs for station in model.stations.values()):
            return False
        if self._formulas_see_the_order:
            return True
        if not any(model.stations[name].has_needs for name in goals):
            return False
        several_move_at_once = has_forks(model) or bool(self._blocking)
        return several_move_at_once or any(map(self._frees_contested_units, model.nodes))

    @cached_property
    def listed_as_shortest(self) -> set[str]:
        rules = [rule for node in self.model.nodes for exit in EXITS for rule in node.rules(exit).values()]
        return {name for rule in rules if isinstance(rule.to, Shortest) for name in rule.to.shortest}

    def is_foreseen(self, name: str) -> bool:
        """Whether what a customer will need there is asked before it arrives, and is settled only by its arrival."""
        station = self.model.stations[name]
        amounts = [n for flow in station.flows for needs in alternatives_of(flow.needs) for n in needs.values()]
        is_settled_late = bool(station.on_arrival) or any(isinstance(amount, Formula) for amount in amounts)
        may_block = station.is_gated and name in self._blocking
        return is_settled_late and (may_block or (station.has_needs and name in self.listed_as_shortest))

    @cached_property
    def _gates(self) -> dict[str, set[str]]:
        """For each station, those whose `present` its `start_when` or `servers` reads."""
        gates = {}
        for name, station in self.model.stations.items():
            formulas = [key for key in (station.start_when, station.servers) if isinstance(key, Formula)]
            gates[name] = {found.name for f in formulas for found in _lookups_in(f) if found.function == "present"}
        return gates

    @cached_property
    def _behind_junctions(self) -> dict[str, set[str]]:
        """For each junction that customers are routed to, the stations that they may get to through it."""
        nodes = self.model.traffic.nodes
        junctions = {key for key in nodes if self.model.stations[key[0]].is_junction}
        behind: dict[str, set[str]] = {}
        for key in junctions.intersection(goal for node in nodes.values() for goal in node.goals):
            beyond = reached(nodes[key].goals, lambda goal: nodes[goal].goals if goal in junctions else ())
            behind.setdefault(key[0], set()).update(station for station, _ in beyond)
        return behind

    def hides_a_goal(self, name: str) -> bool:
        """Whether it is a junction that leads to a station whose `present` some gate reads."""
        behind = self._behind_junctions.get(name, set())
        return any(behind & read for read in self._gates.values())

    def looks_past_a_junction(self, name: str) -> bool:
        """Whether its gate reads the `present` of a station behind a junction."""
        return any(self._gates[name] & behind for behind in self._behind_junctions.values())

    def awaits_movers(self, name: str) -> bool:
        """Whether its starts may have to wait for those who move at that instant."""
        has_needs = self.model.stations[name].has_needs
        return (has_needs and self.are_units_contested) or self.looks_past_a_junction(name)

    def admits_provisionally(self, name: str) -> bool:
        """Whether an arrival there may have to join the line before it is known to wait, and that could show."""
        station = self.model.stations[name]
        if not is_dispatched(station) or station.discipline == "processor_sharing":
            return False
        is_seen = name in self.read_by("waiting")
        may_refuse = station.waiting_room is not None or station.may_balk
        if self.awaits_movers(name):
            return is_seen or may_refuse
        changes_the_state = bool(station.on_arrival) or name in self.read_by("present")
        return self._has_watchers and (is_seen or (may_refuse and changes_the_state))
