"""The stations at which nobody can ever wait."""

import math

from gpusim.formulas.parse import Formula
from gpusim.model.hand_overs import has_forks
from gpusim.model.model import Model
from gpusim.model.network import Node
from gpusim.model.parts.pools import alternatives_of
from gpusim.model.parts.schedules import staffing_of
from gpusim.model.parts.stations import Station
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.levels import Staff
from gpusim.model.theory.memo import once_per_model
from gpusim.model.theory.scope import is_within_theory
from gpusim.model.theory.values import span_of_value
from gpusim.model.theory.work import is_a_repair_crew, speed_span, users_of

TIE = 1e-9  # so that 0.3 / 0.1 counts as 3
MAX_STEPS_BACK = 50


def why_no_line(station: Station) -> str | None:
    """Where its own keys leave no line, whatever the load."""
    if station.discipline == "preemptive" and station.servers != math.inf:
        return None  # the displaced wait
    if station.servers == math.inf and not station.is_gated:
        return "nobody waits where the servers are unlimited"
    has_no_room = station.capacity == station.servers and not station.is_gated
    if station.waiting_room == 0 or has_no_room:
        return "there is no room to wait"
    return None


def _count_within(window: float, gap: float) -> float:
    """The most events in so long, if they are at least `gap` apart."""
    return max(math.ceil(window / gap - TIE), 1) if gap > 0 and math.isfinite(window / gap) else math.inf


class Waits:
    """Bounds the number of customers who can want a station at once, and compares it with the servers."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.flows = flows_of(model)
        self.has_forks = has_forks(model)
        self.known: dict[str, bool] = {}
        self.under_way: set[str] = set()

    def fewest(self, staff: Staff) -> float:
        return span_of_value(self.model, staff).low if isinstance(staff, Formula) else min(staffing_of(staff).values)

    def _population(self, stations: set[str]) -> float:
        """The most who can ever be at these stations."""
        upstream = {key for name in stations for key in self.flows.upstream(name)}
        if upstream.isdisjoint(self.flows.open_nodes):
            sources = [node for node in self.model.nodes if upstream.intersection(node.entries)]
            return sum(node.flow.initial * self.model.stations[node.station].copies for node in sources)
        return math.inf if self.model.stop_after is None or self.has_forks else self.model.stop_after

    def _stay_bounds(self, name: str) -> tuple[float, float]:
        """The least and the most time for which a visit holds a server."""
        station = self.model.stations[name]
        nodes = self.flows.at(name)
        speed = speed_span(self.model, name)
        is_recorded = any(node.flow.trace for node in self.model.traffic.at[name])
        if is_recorded or speed.low <= 0 or station.discipline == "processor_sharing":
            return 0.0, math.inf
        spans = [span_of_value(self.model, node.flow.service or 0.0) for node in nodes]
        least = min((span.low for span in spans), default=0.0) / speed.high
        most = max((span.high for span in spans), default=0.0) / speed.low
        is_cut_short = station.discipline == "preemptive" or any(node.flow.timeout for node in nodes)
        is_prolonged = station.breakdowns is not None or bool(self.flows.blockers(name))
        return 0.0 if is_cut_short else least, math.inf if is_prolonged else most

    def _from_outside(self, node: Node, window: float) -> float:
        """Initial customers come at 0, a whole gap before the first of the others."""
        flow = node.flow
        if not flow.has_source:
            return flow.initial
        if flow.interarrival is None:
            return math.inf
        batch = flow.batch.law.span.high if flow.batch else 1
        return batch * _count_within(window, flow.interarrival.law.span.low) + max(flow.initial - batch, 0)

    def _departures_within(self, name: str, window: float, steps_back: int) -> float:
        station = self.model.stations[name]
        least, most = self._stay_bounds(name)
        nodes = self.flows.at(name)
        sends_failures_on = any(b.goals and (b.exit != "routing" or b.forks) for n in nodes for b in n.branches)
        if sends_failures_on or station.copies > 1:
            return math.inf
        by_servers = math.inf
        if not self.flows.blockers(name):
            by_servers = max(*station.staffing.values, 1) * _count_within(window, least)
        if by_servers == 1 or steps_back >= MAX_STEPS_BACK or station.join or not self.never_waits(name):
            return by_servers
        return min(by_servers, self._arrivals_within(name, window + most - least, steps_back + 1))

    def _arrivals_within(self, name: str, window: float, steps_back: int = 0) -> float:
        """The most who can come in so long. Only a line of single feeders is followed back, which keeps this quick."""
        nodes = self.model.traffic.at[name]
        if window == math.inf or any(node.flow.retrial for node in nodes):
            return math.inf
        feeders = self.flows.feeding_stations(name)
        if len(feeders) > 1:
            steps_back = MAX_STEPS_BACK
        outside = sum(self._from_outside(node, window) for node in nodes)
        return outside + sum(self._departures_within(feeder, window, steps_back) for feeder in feeders)

    def most_at_once(self, name: str) -> float:
        """The most who can be present together, for as long as none of them has had to wait."""
        station = self.model.stations[name]
        places = math.inf if station.capacity is None else station.capacity
        most = min(places, self._arrivals_within(name, self._stay_bounds(name)[1]))
        return most if most <= 1 else min(most, self._population({name}))

    def _has_units_for_all(self, pool: str) -> bool:
        model = self.model
        size = self.fewest(model.pools[pool].size)
        if is_a_repair_crew(model, pool):
            return size == math.inf
        users = users_of(model, pool)
        amounts = [amounts.get(pool, 0) for node in users for amounts in alternatives_of(node.flow.needs)]
        stations = {node.station for node in users}
        holders = self._population(stations)
        if not any(pool in (node.flow.keep or ()) for node in users):
            holders = min(holders, sum(self._most_in_service(name) for name in stations))
        most_each = max(span_of_value(model, amount).high for amount in amounts)
        return holders * most_each <= size

    def _most_in_service(self, name: str) -> float:
        station = self.model.stations[name]
        return station.copies * min(max(station.staffing.values), self.most_at_once(name))

    def _always_starts(self, name: str) -> bool:
        station = self.model.stations[name]
        if station.start_when is not None:
            return False
        for node in self.flows.at(name):
            alternatives = alternatives_of(node.flow.needs)
            if alternatives and not any(all(map(self._has_units_for_all, amounts)) for amounts in alternatives):
                return False
        servers = self.fewest(station.servers)
        return self.most_at_once(name) <= servers or (servers >= 1 and self._stay_bounds(name)[1] == 0)

    def _nobody_stays(self, name: str) -> bool:
        """Whether all who cannot start at once go away."""
        station = self.model.stations[name]
        if station.discipline == "preemptive":
            return False
        all_balk = isinstance(station.balking, tuple) and station.balking[0] == 1
        limits = [node.flow.patience for node in self.flows.at(name)]
        return all_balk or all(limit and span_of_value(self.model, limit).high == 0 for limit in limits)

    def never_waits(self, name: str) -> bool:
        if not is_within_theory(self.model):
            return False
        if name in self.under_way or len(self.under_way) > MAX_STEPS_BACK:
            return False  # in a loop of stations, or far back in a line, nothing is assumed
        if name not in self.known:
            station = self.model.stations[name]
            has_no_line = station.is_junction or station.discipline == "processor_sharing" or why_no_line(station)
            self.under_way.add(name)
            self.known[name] = bool(has_no_line) or self._nobody_stays(name) or self._always_starts(name)
            self.under_way.remove(name)
        return self.known[name]


@once_per_model
def waits_of(model: Model) -> Waits:
    return Waits(model)
