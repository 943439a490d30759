"""What one replication counts. Time averages are summed customer by customer."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from gpusim.backends.reference.events.formulas import Formulas, Sight
from gpusim.backends.reference.events.world import Activity, Customer, Pool, Station, World, amount_of
from gpusim.formulas.arithmetic import LeftOut
from gpusim.planning.codes import CountingRule, Discipline, Role
from gpusim.tally.bins import time_bin, value_bin
from gpusim.tally.outcomes import SLOT_OF
from gpusim.tally.slots import MeasureTotal, Outcome, PoolTotal, RunTotal, StationTotal, Total

AREAS = {
    Activity.WAITING: Total.QUEUE_AREA,
    Activity.IN_SERVICE: Total.BUSY_AREA,
    Activity.BLOCKED: Total.BLOCKED_AREA,
    Activity.DOWN: Total.DOWN_AREA,
    Activity.AWAITING_CREW: Total.DOWN_AREA,
    Activity.IN_ORBIT: Total.ORBIT_AREA,
}
REFUSED = (Outcome.WAS_LOST, Outcome.HAS_BALKED)
LARGEST_MEASURE = 1e18


@dataclass
class Totals:
    """Over many replications: sums by group and slot, and histograms by their index, group, row and value."""

    sums: dict[int, list[int]] = field(default_factory=dict)
    intervals: Counter[int] = field(default_factory=Counter)
    cells: Counter[tuple[int, int, int, int]] = field(default_factory=Counter)
    log: list[list[int]] = field(default_factory=list)


def _add_ending(
    sums: list[int] | Counter[int], first: int, outcome: int, joined: bool, wait: int, sojourn: int, on_time: bool
) -> None:
    sums[first + Total.ARRIVALS] += 1
    if outcome != Outcome.WAS_SERVED:
        sums[first + SLOT_OF[outcome]] += 1
    if joined:
        sums[first + Total.WAITED] += wait > 0
        sums[first + Total.ON_TIME] += on_time
    if joined and outcome != Outcome.NEVER_FINISHED:
        sums[first + Total.ENDED] += 1
        sums[first + Total.WAIT] += wait
        sums[first + Total.SOJOURN] += sojourn


class Books:
    def __init__(self, world: World, formulas: Formulas, totals: Totals) -> None:
        self.world, self.spec, self.formulas, self.totals = world, world.spec, formulas, totals
        self.legend = legend = world.spec.plan.legend
        self.run, self.first_site = legend.first_slot("run"), legend.first_slot("station", legend.stations[0])
        self.group, self.cut_at = world.replication, legend.warmup
        self.group_counts = [groups for groups, _ in legend.histograms.values()]
        self._begin()

    def _begin(self) -> None:
        self.sums = [0] * self.spec.row
        self.measured, self.weights = [0.0] * self.spec.measures, [0] * self.spec.measures

    def of_site(self, station: Station) -> int:
        return self.first_site + station.spec.site * StationTotal.count()

    def count(self, histogram: int, row: int, value: int) -> None:
        self.totals.cells[histogram, self.world.replication % self.group_counts[histogram], row, value] += 1

    def span_since(self, time: int) -> int:
        return self.world.clip(self.world.now) - self.world.clip(time)

    def change(self, customer: Customer, activity: int) -> None:
        if area := AREAS.get(customer.activity):
            self.sums[customer.node.spec.row * Total.count() + area] += self.span_since(customer.since)
        if customer.activity == Activity.WAITING:
            customer.queue_area += self.span_since(customer.since)
        customer.activity, customer.since = activity, self.world.now

    def account_duty(self, station: Station) -> None:
        """Call before the servers, the number busy or the number present changes."""
        is_sharing = station.spec.discipline == Discipline.PROCESSOR_SHARING
        if station.spec.varies or is_sharing:
            span, station.duty_since = self.span_since(station.duty_since), self.world.now
            self.sums[self.of_site(station) + StationTotal.DUTY] += (
                station.spec.varies * max(station.servers, station.busy) * span
            )
            self.sums[self.of_site(station) + StationTotal.SHARED_BUSY] += (
                is_sharing * min(station.servers, station.present) * span
            )

    def account_pool(self, pool: Pool) -> None:
        first = self.run + RunTotal.count() + pool.number * PoolTotal.count()
        span, pool.since = self.span_since(pool.since), self.world.now
        self.sums[first + PoolTotal.POOL_BUSY] += pool.busy * span
        self.sums[first + PoolTotal.POOL_DUTY] += pool.spec.varies * max(pool.size, pool.busy) * span

    def _is_in_time(self, outcome: int) -> bool:
        unfinished = self.world.now > self.spec.horizon or outcome == Outcome.NEVER_FINISHED
        return not (unfinished and self.spec.counting == CountingRule.WHEN_FINISHED)

    def _add_presence(self, row: int, since: int, outcome: int) -> None:
        now, spec = self.world.now, self.spec
        self.sums[row * Total.count() + Total.NUMBER_AREA] += self.span_since(since)
        if outcome == Outcome.WAS_SERVED and now <= spec.horizon and (now > spec.warmup or not spec.warmup):
            self.sums[row * Total.count() + Total.COMPLETED] += 1

    def _count_sojourn(self, row: int, sojourn: int) -> None:
        spec = self.spec
        if spec.sojourn_quantiles:
            self.count(spec.sites + spec.system + spec.quantiles * spec.rows + row, 0, time_bin(sojourn))

    def log(self, customer: Customer, outcome: int, is_counted: bool) -> None:
        units = [customer.kept.get(pool, 0) for pool in range(self.spec.pools)]
        for need in customer.needs:
            units[need.pool] += amount_of(customer, need)
        visit = [self.world.replication, customer.name, customer.node.number, customer.visit, customer.arrived]
        visit += [customer.started, self.world.now, customer.wait, outcome, is_counted]
        visit += [customer.copy, customer.parent.copy if customer.parent else -1]
        self.totals.log.append([*visit, *np.array(customer.attributes, float).view(np.int64).tolist(), *units])

    def end_visit(self, customer: Customer, outcome: int) -> None:
        world, spec, row, station = self.world, self.spec, customer.node.spec.row, customer.node.station.spec
        is_counted = customer.is_counted and self._is_in_time(outcome)
        self._add_presence(row, customer.arrived, outcome)
        customer.total_wait += customer.wait
        if spec.log and (customer.arrived <= spec.horizon or customer.is_counted):
            self.log(customer, outcome, is_counted)
        world.outstanding -= customer.is_counted
        customer.is_counted = False
        if not is_counted:
            return
        joined, sojourn = outcome not in REFUSED, world.now - customer.arrived
        ending = outcome, joined, customer.wait, sojourn, customer.started >= 0 and customer.wait <= station.wait_target
        _add_ending(self.sums, row * Total.count(), *ending)
        if spec.intervals:
            block = world.replication % spec.interval_groups * spec.sites + station.site
            _add_ending(self.totals.intervals, (block * spec.intervals + customer.interval) * Total.COMPLETED, *ending)
        if joined and outcome != Outcome.NEVER_FINISHED and not station.junction:
            self._count_sojourn(row, sojourn)
            if spec.quantiles:
                self.count(spec.sites + spec.system + row, 0, time_bin(customer.wait))

    def end_journey(self, customer: Customer, outcome: int) -> None:
        world, row = self.world, self.spec.rows + customer.first_kind
        world.in_system -= 1
        world.last_exit = world.now
        if not self.spec.system:
            return
        self._add_presence(row, customer.entered, outcome)
        if self.spec.journey_queues:
            self.sums[row * Total.count() + Total.QUEUE_AREA] += customer.queue_area
        world.outstanding -= customer.is_followed
        if not (customer.is_followed and self._is_in_time(outcome)):
            return
        joined, sojourn = customer.was_admitted or outcome == Outcome.WAS_SERVED, world.now - customer.entered
        _add_ending(self.sums, row * Total.count(), outcome, joined, customer.total_wait, sojourn, False)
        if outcome != Outcome.NEVER_FINISHED:
            self.measure(Role.AT_EXIT, Sight(world, None, customer))
            if joined:
                self._count_sojourn(row, sojourn)

    def _first_of_measure(self, m: int) -> int:
        return self.legend.first_slot("measure", self.legend.measures[m])

    def measure(self, role: int, sight: Sight, site: int = -1, weight: int = 1) -> None:
        for m, measure in enumerate(self.spec.Measure):
            try:
                if (measure.role, measure.site) != (role, site) or (
                    measure.when >= 0 and not self.formulas.value(sight, measure.when)
                ):
                    continue
                value = self.formulas.value(sight, measure.value, -LARGEST_MEASURE, LARGEST_MEASURE)
            except LeftOut:
                self.sums[self._first_of_measure(m) + MeasureTotal.LEFT_OUT] += 1
                continue
            self.measured[m] += value * weight
            self.weights[m] += weight
            if measure.histogram >= 0:
                self.count(measure.histogram + int(value < 0), 0, value_bin(value))

    def _post_mean_waits(self) -> None:
        rows: dict[int, set[int]] = {}
        for node in self.world.nodes:
            rows.setdefault(self.of_site(node.station), set()).add(node.spec.row)
        for first, own in rows.items():
            if ended := sum(self.sums[row * Total.count() + Total.ENDED] for row in own):
                mean = sum(self.sums[row * Total.count() + Total.WAIT] for row in own) // ended
                self.sums[first + StationTotal.RUNS], self.sums[first + StationTotal.RUN_WAIT] = 1, mean
                self.sums[first + StationTotal.RUN_WAIT_SQUARED] = mean * mean

    def post(self, *, is_last: bool) -> None:
        """Adds the sums to the present group, and begins new ones."""
        if is_last:
            self._post_mean_waits()
            self.measure(Role.AT_END, Sight(self.world, books=self))
        for m, total in enumerate(self.measured):
            first, fixed = self._first_of_measure(m), math.floor(abs(total) * 2.0**62)
            digits = first + (MeasureTotal.MINUS_HUGE if total < 0 else MeasureTotal.PLUS_HUGE)
            self.sums[first + MeasureTotal.WEIGHT] = self.weights[m]
            self.sums[digits : digits + 3] = fixed >> 124, (fixed >> 62) % 2**62, fixed % 2**62
        earlier = self.totals.sums.get(group := self.group % self.spec.groups)
        self.totals.sums[group] = [a + b for a, b in zip(earlier, self.sums, strict=True)] if earlier else self.sums
        self.group += 1
        self._begin()

    def cut(self, time: int, *, is_last: bool = False) -> None:
        """In one long run, a batch or a regeneration cycle ends and the next group takes the sums."""
        self.sums[self.run + RunTotal.DURATION] += time - self.cut_at
        self.sums[self.run + RunTotal.CUTS] += 1
        self.cut_at = time
        self.post(is_last=is_last)
