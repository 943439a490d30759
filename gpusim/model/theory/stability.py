"""What theory proves about overload: the queues that must grow without bound, and those that cannot.

Between the two lie the stations for which only a run can tell.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.network import Key, Node
from gpusim.model.parts.distributions import Distribution
from gpusim.model.parts.stations import Station
from gpusim.model.theory.flows import flows_of, stations_of
from gpusim.model.theory.levels import Levels, Staff, settled_from
from gpusim.model.theory.memo import once_per_model
from gpusim.model.theory.scope import is_within_theory
from gpusim.model.theory.shortages import largest_size
from gpusim.model.theory.work import least_amount, least_server_time, server_time, speed_span, users_of

ROUNDING = 1e-9  # loads this near to 1 are 1
OVERTIME_IN_SERVICES = 2  # mean services that a server is allowed after its shift; an exponential one needs 1
# Where loads change with time, a mean load above this up to the horizon is more than a rush hour.
MAX_MEAN_LOAD_OF_A_RUSH = 1.5


@dataclass(frozen=True)
class ResourceLoad:
    """The work that a station or a pool is surely offered, and the most that it can do."""

    table: str  # "stations" or "pools"
    name: str
    stations: frozenset[str]  # whose customers it serves
    work: float  # the servers or units that it would keep busy, at least
    capacity: float  # those that it has on duty, at most
    overtime: float  # an allowance for those that finish a service after their shift
    is_long_run: bool  # or else only up to the horizon

    @property
    def load(self) -> float:
        return self.work / self.capacity if self.capacity else math.inf


def has_formula_conditions(station: Station) -> bool:
    """Whether a formula can keep it from serving."""
    return station.start_when is not None or station.speed is not None or isinstance(station.servers, Formula)


def _least_served(model: Model, levels: Levels) -> dict[Key, float]:
    """The rates of those who stay until they are served, if every station before can keep up."""
    flows = flows_of(model)

    def passed_on(node: Node) -> float:
        if flows.chooses_by_queue(node) or has_formula_conditions(model.stations[node.station]):
            return 0.0
        return flows.share_surely_served(node)

    rates = flows.rates(levels, passed_on)
    return {key: flows.share_surely_served(flows.nodes[key]) * rate for key, rate in rates.items() if rate > 0}


def _overtime(levels: Levels, staff: Staff, users: list[Node]) -> float:
    leavers = levels.leavers(staff)
    if not leavers:
        return 0.0
    longest = max((least_server_time(levels.model, node) for node in users), default=0.0)
    return leavers * OVERTIME_IN_SERVICES * longest


def _resources(model: Model, levels: Levels) -> Iterator[ResourceLoad]:
    """Every station and pool with its least load, which may be below 1."""
    rates = _least_served(model, levels)
    work = {node.key: rates[node.key] * least_server_time(model, node) for node in model.nodes if node.key in rates}
    for name, station in model.stations.items():
        if not station.is_junction:
            offered = sum(work.get(node.key, 0.0) for node in model.traffic.at[name])
            servers = station.copies * levels.staff(station.servers).high
            overtime = station.copies * _overtime(levels, station.servers, model.traffic.at[name])
            yield ResourceLoad("stations", name, frozenset([name]), offered, servers, overtime, levels.is_long_run)
    for name, pool in model.pools.items():
        users = users_of(model, name)
        offered = sum(work.get(node.key, 0.0) * least_amount(model, node, name) for node in users)
        stations = frozenset(node.station for node in users)
        is_too_small_to_use = any(least_amount(model, node, name) > largest_size(model, name) for node in users)
        units = 0.0 if is_too_small_to_use else levels.staff(pool.size).high
        overtime = _overtime(levels, pool.size, users)
        yield ResourceLoad("pools", name, stations, offered, units, overtime, levels.is_long_run)


def _is_surely_random(model: Model, stations: frozenset[str]) -> bool:
    """At a load of exactly 1 a queue grows if its arrivals or services vary, and not if they keep a steady beat."""
    flows = [node.flow for name in stations for node in model.traffic.at[name]]
    drawn = [value for flow in flows for value in (flow.interarrival, flow.batch, flow.service)]
    if any(flow.arrival_rate is not None for flow in flows):
        return True
    return any(isinstance(value, Distribution) and not value.law.is_constant for value in drawn)


def _is_overloaded(model: Model, resource: ResourceLoad) -> bool:
    if not resource.work > 0 or resource.capacity == math.inf:
        return False
    most = resource.capacity + resource.overtime
    if not resource.is_long_run:
        return resource.work > MAX_MEAN_LOAD_OF_A_RUSH * most
    if abs(resource.work - most) > ROUNDING * most:
        return resource.work > most
    # So near the edge, a schedule or a formula could decide.
    is_plain = not model.schedules and not any(has_formula_conditions(model.stations[s]) for s in resource.stations)
    return is_plain and _is_surely_random(model, resource.stations)


def _bottlenecks(model: Model, overloads: list[ResourceLoad]) -> list[ResourceLoad]:
    """One overload holds back the customers of those behind it, so only the first is sure. In a loop, the worst."""
    if len(overloads) < 2:
        return overloads
    flows = flows_of(model)
    starts = {o: [node.key for name in o.stations for node in flows.at(name)] for o in overloads}
    reach = {overload: stations_of(flows.downstream(starts[overload])) for overload in overloads}

    def holds_back(first: ResourceLoad, second: ResourceLoad) -> bool:
        if reach[first].isdisjoint(second.stations):
            return False
        return reach[second].isdisjoint(first.stations) or first.load > second.load

    return [overload for overload in overloads if not any(holds_back(other, overload) for other in overloads)]


def _overloads(model: Model, levels: Levels) -> list[ResourceLoad]:
    return _bottlenecks(model, [resource for resource in _resources(model, levels) if _is_overloaded(model, resource)])


@once_per_model
def proven_overloads(model: Model) -> list[ResourceLoad]:
    """In the long run, if the horizon reaches it; otherwise by the work that is offered up to the horizon."""
    if not is_within_theory(model):
        return []
    if model.stop_after is not None or not any(map(flows_of(model).share_surely_served, model.nodes)):
        return []
    found = [] if settled_from(model) is None else _overloads(model, Levels(model, is_long_run=True))
    if not found and (model.schedules or model.traces):
        return _overloads(model, Levels(model, is_long_run=False))
    return found


def trapped_sources(model: Model) -> list[Node]:
    """Those whose customers keep coming and can never leave."""
    levels = Levels(model, is_long_run=True)
    trapped = [node for node in model.nodes if not node.can_leave and not node.flow.trace]
    return [node for node in trapped if levels.outside_rate(node) > 0 and not model.stations[node.station].is_limited]


class _StabilityProof:
    """The ways in which theory can rule out an overload at a station."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.flows = flows_of(model)
        self.levels = Levels(model, is_long_run=settled_from(model) is not None)

    @cached_property
    def most_rates(self) -> dict[Key, float]:
        """If nobody were lost. NaN where formulas, rules or the lengths of queues decide."""
        choosers = filter(self.flows.chooses_by_queue, self.model.nodes)
        unknown = self.model.traffic.hidden | self.flows.after(choosers)
        rates = self.flows.rates(self.levels) if self.model.schedules else self.model.traffic.rates
        return rates | dict.fromkeys(unknown, math.nan)

    def _sheds_its_queue(self, name: str) -> bool:
        station = self.model.stations[name]
        if self.flows.retry_loop(name, endless=True):
            return False
        all_balk = isinstance(station.balking, tuple) and station.balking[-1] == 1
        all_give_up = all(
            isinstance(node.flow.patience, Distribution) or isinstance(node.flow.timeout, Distribution)
            for node in self.flows.at(name)
        )
        return station.is_limited or all_balk or all_give_up

    def _may_idle_with_a_queue(self, name: str) -> bool:
        station = self.model.stations[name]
        waits_for_a_crew = station.breakdowns is not None and station.breakdowns.needs is not None
        speed = speed_span(self.model, name)
        return station.is_gated or waits_for_a_crew or speed.low != speed.high or bool(self.flows.blockers(name))

    def _is_in_a_loop_of_classes(self, name: str) -> bool:
        """Classes that come back to a network's stations can starve one another at loads below 1."""
        if not self.model.classes or len(self.model.stations) == 1:
            return False
        return any(key[0] == name for key in self.flows.after(self.flows.at(name)))

    def _has_spare_capacity(self, name: str) -> bool:
        if self._may_idle_with_a_queue(name):
            return False
        station = self.model.stations[name]
        work = sum(self.most_rates[node.key] * server_time(self.model, node) for node in self.flows.at(name))
        servers = station.copies * self.levels.staff(station.servers).low
        return work < servers * (1 - ROUNDING) and not self._is_in_a_loop_of_classes(name)

    def is_ruled_out(self, name: str) -> bool:
        is_closed = not any(node.key in self.flows.open_nodes for node in self.flows.at(name))
        if is_closed or self.model.stations[name].is_junction:
            return True
        return self._sheds_its_queue(name) or self._has_spare_capacity(name)


@once_per_model
def stations_that_may_grow(model: Model) -> list[str]:
    """All but those whose queue, with those who will try again, theory shows to be stable."""
    if not is_within_theory(model):
        return list(model.stations)
    if model.stop_after is not None:
        return []
    proof = _StabilityProof(model)
    return [name for name in model.stations if not proof.is_ruled_out(name)]


def _is_held_up(model: Model, name: str, slow: set[str]) -> bool:
    """Whether its servers wait for room at one of these stations, or its units are kept by customers there."""
    flows = flows_of(model)
    keepers = [node for node in flows.at(name) if node.flow.keep]
    return not slow.isdisjoint([*flows.blockers(name), *stations_of(flows.after(keepers))])


@once_per_model
def undecided_stations(model: Model) -> list[str]:
    """Those whose queue may grow, for a cause other than an overload that theory proves."""
    explained = {name for overload in proven_overloads(model) if overload.capacity for name in overload.stations}
    while True:
        held_up = {name for name in model.stations if _is_held_up(model, name, explained)}
        if held_up <= explained:
            return [name for name in stations_that_may_grow(model) if name not in explained]
        explained |= held_up
