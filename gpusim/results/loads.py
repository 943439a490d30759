"""The offered loads that go with a result: by theory where that is exact, and otherwise as the run measured them."""

import math
from functools import cached_property

import numpy as np

from gpusim.formulas.parse import Formula
from gpusim.model.network import Node
from gpusim.model.parts.pools import alternatives_of
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.levels import Levels
from gpusim.model.theory.offered import exact_loads, exact_rates
from gpusim.model.theory.values import attributes_behind, reads_the_queues
from gpusim.model.theory.work import server_time, users_of
from gpusim.results.diagnostics.overload import observed_overloads
from gpusim.results.diagnostics.saturation import share_of_duty
from gpusim.results.record import Record
from gpusim.tally.outcomes import LOSSES
from gpusim.tally.slots import StationTotal, Total

NEGLIGIBLE = 0.01  # a share of arrivals


class MeasuredLoads:
    """Each figure is NaN where the run cannot tell."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.model = record.model
        self.flows = flows_of(record.model)

    @cached_property
    def duration(self) -> float:
        """In ticks, over all replications."""
        return self.record.metrics.total_duration() or math.nan

    def _total(self, slot: int, node: Node) -> float:
        return self.record.metrics.total(slot, "node", *node.key)

    def arrival_rate(self, node: Node) -> float:
        """Those who fail at the station and come back count once."""
        exact = exact_rates(self.model)[node.key]
        if not math.isnan(exact):
            return exact
        if self.flows.retry_loop(node.station) and not all(map(self._hardly_any_fail, self.flows.at(node.station))):
            return math.nan
        return self._total(Total.ARRIVALS, node) / (self.duration * self.record.metrics.tick)

    def _hardly_any_fail(self, node: Node) -> bool:
        failures = sum(self._total(loss.slot, node) for loss in LOSSES)
        return failures <= NEGLIGIBLE * self._total(Total.ARRIVALS, node)

    def _are_the_served_typical(self, node: Node) -> bool:
        """Not if an attribute that sets the work also decides who gives up."""
        if self._hardly_any_fail(node):
            return True
        station = self.model.stations[node.station]
        flow = node.flow
        amounts = [amount for amounts in alternatives_of(flow.needs) for amount in amounts.values()]
        of_work = self._attributes([flow.service, *amounts])
        return of_work.isdisjoint(self._attributes([flow.patience, flow.timeout, station.balking, station.order_by]))

    def _attributes(self, values: list[object]) -> set[str]:
        return {name for value in values for name in attributes_behind(self.model, value)}

    def server_time(self, node: Node) -> float:
        exact = server_time(self.model, node)
        if not math.isnan(exact):
            return exact
        served = self._total(Total.COMPLETED, node)
        if not served or not self._are_the_served_typical(node):
            return math.nan
        return self._time_on_servers(node) * self.record.metrics.tick / served

    def _time_on_servers(self, node: Node) -> float:
        """Under processor sharing only the station's total is known, so it is split by the number served."""
        metrics = self.record.metrics
        if self.model.stations[node.station].discipline != "processor_sharing":
            return self._total(Total.BUSY_AREA, node) + self._total(Total.DOWN_AREA, node)
        share = self._total(Total.COMPLETED, node) / metrics.total_at(Total.COMPLETED, node.station)
        return share * metrics.total(StationTotal.SHARED_BUSY, "station", node.station)

    def work(self, node: Node) -> float:
        rate = self.arrival_rate(node)
        return rate * self.server_time(node) if rate else 0.0

    def _staff(self, staff: float | Formula, duty: float) -> float:
        """Staff that a formula calls in as the queue grows counts at its most."""
        if isinstance(staff, Formula) and not reads_the_queues(staff):
            return duty / self.duration
        most = Levels(self.model, is_long_run=False).staff(staff).high
        return math.nan if isinstance(staff, Formula) and most == math.inf else most

    def of_servers(self, name: str) -> float:
        station = self.model.stations[name]
        duty = self.record.metrics.total(StationTotal.DUTY, "station", name) / station.copies
        servers = station.copies * self._staff(station.servers, duty)
        return sum(map(self.work, self.flows.at(name))) / servers if servers else math.nan

    def of_pool(self, name: str) -> float:
        """Its utilization, scaled up from those who were served to all who came."""
        exact = exact_loads(self.model)[f"pools.{name}"]
        if not math.isnan(exact):
            return exact
        users = users_of(self.model, name)
        served = sum(self._total(Total.COMPLETED, node) for node in users) / (self.duration * self.record.metrics.tick)
        if not served or not all(map(self._are_the_served_typical, users)):
            return math.nan
        utilization = share_of_duty(self.record, f"pools.{name}.utilization")
        return utilization * sum(map(self.arrival_rate, users)) / served

    def _of_needs(self, node: Node) -> float:
        """The fullest pool of the alternative that has most to spare."""
        alternatives = alternatives_of(node.flow.needs)
        return float(np.min([np.max([self.of_pool(pool) for pool in amounts]) for amounts in alternatives]))

    def of_station(self, name: str) -> float:
        """Of its servers or of the pools that it needs, whichever is higher."""
        exact = exact_loads(self.model)[f"stations.{name}"]
        own = self.of_servers(name) if math.isnan(exact) else exact
        of_needs = [self._of_needs(node) for node in self.flows.at(name) if node.flow.needs]
        return float(np.max([own, *of_needs])) if of_needs else own


def offered_loads(record: Record) -> dict[str, float | None]:
    """The work that comes to each station over the work that it can do. None in a closed network, or if unknown.

    Blocking or start_when can overload a station whose servers have time to spare. What it served is then all that
    it can.
    """
    measured = MeasuredLoads(record)
    loads = {name: measured.of_station(name) for name in record.model.stations}
    for growth in observed_overloads(record):
        if not loads[growth.station] > 1:
            loads[growth.station] = growth.demand_over_served
    open_stations = {station for station, _ in measured.flows.open_nodes}
    for name in record.model.stations.keys() - open_stations:
        loads[name] = exact_loads(record.model)[f"stations.{name}"]
    return {name: load if math.isfinite(load) else None for name, load in loads.items()}
