"""Arrivals from outside, and initial customers."""

import numpy as np

from gpusim.backends.reference.events.calendar import Event, EventKind, cancel
from gpusim.backends.reference.events.formulas import Sight
from gpusim.backends.reference.events.virtual_time import PAUSED
from gpusim.backends.reference.events.visits import Visits
from gpusim.backends.reference.events.world import Customer, Node, World
from gpusim.planning.streams import UNIT
from gpusim.tally.clock import NEVER
from gpusim.tally.slots import Cut

single = np.float32
STEP, FAR = single(1 / UNIT), single(NEVER // 2)


def _single(whole: int) -> np.float32:
    """Rounded once. By way of a double it would be rounded twice."""
    return np.int64(whole).astype(single)


class ScheduledRate:
    """Spends a unit exponential at each period's rate in turn, which is exact. It is worked out in float32."""

    def __init__(self, world: World, first_period: int, factor: int) -> None:
        self.periods, self.factor = world.spec.Segment, factor
        self.period, self.residue = self.periods[first_period], 0
        self.end, self.slowness = self.period.length, _single(2**60 // factor if factor else 0) * STEP

    def spend(self, now: int) -> tuple[int, bool]:
        """The time of the arrival and True, or else the start of the next period and False."""
        period, end = self.period, self.end
        with np.errstate(over="ignore"):
            gap = max(_single(self.residue) * STEP * self.slowness * single(period.mean), single(1))
            if self.factor and period.rate > 0 and gap < FAR and now + round(float(gap)) < end:
                return now + round(float(gap)), True
            if not self.factor or period.next < 0:
                return NEVER, False
            spent = min(_single(end - now) * single(period.rate) * _single(self.factor), FAR)
        self.residue = max(self.residue - round(float(spent)), 0)
        self.period = self.periods[period.next]
        self.end = min(end + self.period.length, NEVER)
        return end, False


class Source:
    def __init__(self, visits: Visits, node: Node) -> None:
        self.visits, self.world, self.node, self.spec = visits, visits.world, node, node.spec
        world, spec = self.world, self.spec
        self.gaps = self.to_place = spec.initial
        self.entries = self.to_come = 0
        self.event: Event | None = None
        self.is_crossing = False  # its event is the end of a period, and no arrival
        self.residue = self.rate = 0.0  # of a unit exponential, and per tick, where a formula gives the rate
        self.rate_since = 0
        if spec.initial:
            world.calendar.add(0, EventKind.INITIAL, (node.number,), Source.on_initial, self)
        if spec.trace_width:
            self.record, self.records_end = world.spec.plan.numbers[spec.trace + world.replication % world.spec.days :][
                :2
            ].tolist()
        elif spec.rates >= 0 or spec.rate_formula >= 0:
            self.factor = self._factor()
            self.scheduled = ScheduledRate(world, spec.rates, self.factor) if spec.rates >= 0 else None
        if spec.trace_width or spec.gap >= 0:
            self._plan_arrival()

    def _factor(self) -> int:
        if self.spec.factor_formula < 0:
            return self.world.draw(self.spec.factor, 0)
        return round(
            self.visits.formulas.value(Sight(self.world, self.node.station), self.spec.factor_formula, 0, 1e9) * UNIT
        )

    def _next_gap(self) -> int:
        self.gaps += 1
        return self.world.draw(self.spec.gap, self.gaps - 1)

    def _arrival_at_rate(self) -> int:
        return self.world.now + max(round(self.residue / self.rate), 1) if self.residue < self.rate * PAUSED else NEVER

    def _bring_at(self, time: int) -> None:
        if time <= self.world.spec.doors:
            self.event = self.world.calendar.add(time, EventKind.OUTSIDE, (self.node.number,), Source.on_outside, self)

    def _plan_arrival(self) -> None:
        now = self.world.now
        if self.spec.trace_width:
            self.gaps += 1
            time = int(self.world.spec.plan.numbers[self.record]) if self.record < self.records_end else NEVER
        elif self.spec.rates >= 0 and self.scheduled:
            self.scheduled.residue = self.scheduled.residue if self.is_crossing else self._next_gap()
            time, arrives = self.scheduled.spend(now)
            self.is_crossing = not arrives
        elif self.spec.rate_formula >= 0:
            self.residue, self.rate_since = self._next_gap() / UNIT, now
            time = self._arrival_at_rate()
        else:
            time = now + self._next_gap()
        self._bring_at(time)

    def refresh_rate(self) -> None:
        world = self.world
        value = self.visits.formulas.value(Sight(world, self.node.station), self.spec.rate_formula, 0)
        if (rate := value * (self.factor / UNIT) / world.spec.per_unit) != self.rate:
            self.residue = max(self.residue - (world.now - self.rate_since) * self.rate, 0.0)
            self.rate, self.rate_since = rate, world.now
            if not self.to_come:
                cancel(self.event)
                self._bring_at(self._arrival_at_rate())

    def _enter(self, record: int, is_initial: bool) -> None:
        world, spec = self.world, self.spec
        is_followed = bool(world.spec.system and world.in_window and spec.can_leave)
        attributes = [0.0] * world.spec.attributes
        customer = Customer(
            self.node, world.entered, world.now, spec.kind, spec.kind, is_followed, world.interval, attributes
        )
        customer.goal, customer.work = self.node, int(world.spec.plan.numbers[record + 1]) if record >= 0 else -1
        world.customers[customer] = None
        world.in_system += 1
        world.entered += 1
        world.outstanding += is_followed
        world.moves = 0
        if spec.on_entry >= 0:
            self.visits.formulas.assign(Sight(world, None, customer), spec.on_entry, self.entries, record)
            self.entries += 1
        self.visits.arrive(customer, is_initial=is_initial)

    def on_initial(self) -> None:
        if not self.world.is_stopped:
            self.to_place -= 1
            if self.to_place:
                self.world.calendar.add(0, EventKind.INITIAL, (self.node.number,), Source.on_initial, self)
            self._enter(-1, True)

    def on_outside(self) -> None:
        """A batch comes one by one."""
        world, spec, coming = self.world, self.spec, self.to_come
        if world.is_stopped:
            return
        if not coming and not self.is_crossing:
            coming = world.draw(spec.batch, self.gaps - 1) if spec.batch >= 0 else 1
            if world.spec.cut == Cut.CYCLES and coming and not world.customers and world.now <= world.spec.horizon:
                self.visits.books.cut(world.now)
        record, self.to_come = self.record if spec.trace_width else -1, max(coming - 1, 0)
        if self.to_come:
            self.event = world.calendar.add(world.now, EventKind.OUTSIDE, (self.node.number,), Source.on_outside, self)
        else:
            self.record = record + spec.trace_width
            self._plan_arrival()
        if coming:
            self._enter(record, False)
