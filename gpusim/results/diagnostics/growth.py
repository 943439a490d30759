"""Whether a run shows a backlog that keeps growing. docs/warnings.md gives the reasoning.

A stable queue that fills from empty grows too. But it slows down, at least as fast as the square root of time does,
and in many replications it is still near empty. An overloaded queue grows in a straight line, and leaves 0 behind.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.levels import longest_cycle, settled_from
from gpusim.model.theory.stability import MAX_MEAN_LOAD_OF_A_RUSH
from gpusim.model.theory.values import reads_the_queues
from gpusim.results.diagnostics.intervals import MIN_REPLICATIONS
from gpusim.results.diagnostics.saturation import fullest_resource
from gpusim.results.estimates import Array
from gpusim.results.record import Record
from gpusim.tally.slots import StationTotal, Total

TROUGH_WIDTH = 0.15  # of the time watched: a curve counts by its lowest point over so long, so that peaks do not
MIN_LATE_OVER_EARLY = 0.5  # rise in the second half over that in the first; at a load of exactly 1 it is 0.41
MIN_LATE_OVER_WHOLE = 0.15  # the same over the whole rise; a straight line gives 0.425
MIN_EARLY_OVER_LATE = 0.2  # less, and the rise is a late rush
MIN_MEAN_OVER_SD = 1.5  # of the backlog at the horizon; at a load of exactly 1 it is 1.32
MIN_MEASURED_LOAD = 1.05
MIN_EXCESS = 0.02  # the rise over the number served
MIN_RISE = 3.0  # customers
MIN_WAITING_OVER_RISE = 0.25  # a straight line gives 0.5; customers who pile up in service give 0
STANDARD_ERRORS = 3.0


@dataclass(frozen=True)
class Backlog:
    """The mean number of customers over time, without those who are being served."""

    times: Array
    numbers: Array
    final_sd: float  # among the replications

    def at(self, time: float) -> float:
        return float(np.interp(time, self.times, self.numbers))

    def lowest(self, start: float, end: float) -> float:
        inside = self.numbers[(self.times > start) & (self.times < end)]
        return float(inside.min(initial=min(self.at(start), self.at(end))))


@dataclass(frozen=True)
class Growth:
    station: str
    halfway: float  # the backlog halfway to the horizon
    final: float
    demand_over_served: float
    is_retrying: bool  # whether the backlog is of those who will try again, and not at the station itself


def _moments(record: Record, station: str | None) -> tuple[Array, float]:
    """The mean number present over time, and its standard deviation at the horizon."""
    chances = record.occupancy(station).probabilities
    numbers = np.arange(chances.shape[1], dtype=float)
    means = chances @ numbers
    return means, math.sqrt(chances[-1] @ (numbers - means[-1]) ** 2)


class _Watch:
    """Looks at one station, from the time when the model's schedules have settled."""

    def __init__(self, record: Record, station: str) -> None:
        self.record = record
        self.model = record.model
        self.station = station
        self.start = settled_from(self.model) or 0.0
        self.span = self.model.horizon - self.start
        self.throughput = self._metric("throughput")
        self.in_service = self._in_service()

    def _metric(self, name: str) -> float:
        return float(self.record.metrics[f"stations.{self.station}.{name}"].value)

    def _in_service(self) -> float:
        """The mean number who have a server's worth of service."""
        spec = self.model.stations[self.station]
        metrics = self.record.metrics
        if spec.servers == math.inf and reads_the_queues(spec.speed):
            return 0.0  # they slow one another down, instead of waiting
        if spec.discipline == "processor_sharing":
            area = metrics.total(StationTotal.SHARED_BUSY, "station", self.station)
        else:
            area = metrics.total_at(Total.BUSY_AREA, self.station)
        return area / metrics.total_duration()

    def _backlog(self, means: Array, final_sd: float, mean_number: float) -> Backlog:
        times = self.record.legend.clock.time(self.record.legend.times)
        if len(times) == 2:  # nothing was observed on the way, so the time average stands for the middle of its window
            times = np.insert(times, 1, (self.model.warmup + self.model.horizon) / 2)
            means = np.insert(means, 1, mean_number)
        if self.record.tally.replications < MIN_REPLICATIONS and not self.record.metrics.groups.deterministic:
            final_sd = max(final_sd, math.sqrt(self.throughput * self.span))  # so few may agree by chance
        return Backlog(times, np.maximum(means - self.in_service, 0), final_sd)

    def own_backlog(self) -> Backlog:
        return self._backlog(*_moments(self.record, self.station), self._metric("mean_number"))

    def backlog_with_retries(self, loop: set[str]) -> Backlog:
        """Those in the whole system, but for the stations that are not on the way back."""
        means, final_sd = _moments(self.record, None)
        mean_number = float(self.record.metrics["system.mean_number"].value)
        for name in self.model.stations.keys() - loop:
            means = means - _moments(self.record, name)[0]
            mean_number -= self.record.metrics.total_at(Total.NUMBER_AREA, name) / self.record.metrics.total_duration()
        return self._backlog(means, final_sd, mean_number)

    def rise(self, backlog: Backlog) -> float:
        return backlog.at(self.model.horizon) - backlog.at(self.start)

    def _noise(self, backlog: Backlog) -> float:
        return STANDARD_ERRORS * backlog.final_sd / math.sqrt(self.record.tally.replications)

    def _step(self) -> float:
        """About half the time watched. Where schedules repeat it is whole cycles, to compare like with like."""
        cycle = longest_cycle(self.model)
        if 0 < cycle <= self.span / 2:
            return cycle * math.floor(self.span / 2 / cycle)
        return self.span * (1 - TROUGH_WIDTH) / 2

    def keeps_rising(self, backlog: Backlog) -> bool:
        """By more than chance, all along, and without slowing down."""
        if self.rise(backlog) < max(MIN_RISE, MIN_EXCESS * self.throughput * self.span, self._noise(backlog)):
            return False
        width = TROUGH_WIDTH * self.span
        ends = [self.model.horizon - steps * self._step() for steps in (2, 1, 0)]
        first, middle, last = (backlog.lowest(max(end - width, self.start), end) for end in ends)
        late_rise = last - middle
        lasting_rise = backlog.lowest(ends[1] - width, self.model.horizon) - first
        is_slowing = late_rise < MIN_LATE_OVER_EARLY * (middle - first)
        ends_on_a_peak = late_rise < MIN_LATE_OVER_WHOLE * self.rise(backlog)
        is_a_late_rush = lasting_rise < MIN_EARLY_OVER_LATE * late_rise
        return not (is_slowing or ends_on_a_peak or is_a_late_rush)

    def is_waiting(self, backlog: Backlog) -> bool:
        return self._metric("mean_number") - self.in_service >= MIN_WAITING_OVER_RISE * self.rise(backlog)

    def has_left_zero(self, backlog: Backlog) -> bool:
        return backlog.at(self.model.horizon) > MIN_MEAN_OVER_SD * backlog.final_sd + self._noise(backlog) / 2

    def _demand_over_served(self, rise: float) -> float:
        return 1 + rise / (self.throughput * self.span) if self.throughput else math.inf

    def exceeds_capacity(self, backlog: Backlog) -> bool:
        """Whether serving the backlog too would have taken more time than the servers or the pool had free."""
        occupancy = fullest_resource(self.record, self.station).occupancy
        return occupancy * self._demand_over_served(self.rise(backlog) - self._noise(backlog)) > MIN_MEASURED_LOAD

    def is_more_than_a_rush(self, backlog: Backlog) -> bool:
        """Where loads change with time, the limit that theory sets on the mean load holds for a measured one too."""
        if not (self.model.schedules or self.model.traces) or not self.throughput:
            return False
        left = backlog.at(self.model.horizon) - backlog.at(self.model.warmup) - self._noise(backlog)
        served = self.throughput * (self.model.horizon - self.model.warmup)
        occupancy = fullest_resource(self.record, self.station).occupancy
        return occupancy * (1 + left / served) > MAX_MEAN_LOAD_OF_A_RUSH

    def is_overloaded(self, backlog: Backlog) -> bool:
        if not self.is_waiting(backlog):
            return False
        is_growing = self.keeps_rising(backlog) and (self.has_left_zero(backlog) or self.exceeds_capacity(backlog))
        return is_growing or self.is_more_than_a_rush(backlog)

    def growth(self, backlog: Backlog, *, is_retrying: bool) -> Growth:
        halfway = backlog.at(self.model.horizon / 2)
        demand = self._demand_over_served(self.rise(backlog))
        return Growth(self.station, halfway, backlog.at(self.model.horizon), demand, is_retrying)


def _is_a_crowd_passing(record: Record) -> bool:
    """Initial customers can pile up at a later station while the system as a whole empties."""
    if not record.legend.system or not any(node.flow.initial for node in record.model.nodes):
        return False
    means, _ = _moments(record, None)
    return means[-1] <= means[(len(means) - 1) // 2]


def growth_at(record: Record, station: str) -> Growth | None:
    watch = _Watch(record, station)
    own = watch.own_backlog()
    if watch.is_overloaded(own):
        return None if _is_a_crowd_passing(record) else watch.growth(own, is_retrying=False)
    loop = flows_of(record.model).retry_loop(station, endless=True)
    if not loop or not record.legend.system:
        return None
    # A long delay before a retry fills in a straight line too, so here only the load can tell.
    retrying = watch.backlog_with_retries(loop)
    if watch.keeps_rising(retrying) and watch.exceeds_capacity(retrying):
        return watch.growth(retrying, is_retrying=True)
    return None
