"""One replication, from time 0 until nobody is left to follow."""

from bisect import bisect_right
from collections.abc import Callable

from gpusim.backends.reference.events import hand_over
from gpusim.backends.reference.events.calendar import ACTION, KIND, NO_EVENT, SUBJECT, TIME, Event, EventKind
from gpusim.backends.reference.events.formulas import Formulas, Sight
from gpusim.backends.reference.events.run_out import Follower, explain_the_unfinished
from gpusim.backends.reference.events.running_sums import Books, Totals
from gpusim.backends.reference.events.sources import Source
from gpusim.backends.reference.events.visits import Visits
from gpusim.backends.reference.events.world import AWAY, Activity, Customer, Pool, Stage, Station, World
from gpusim.planning.codes import Role
from gpusim.tally.clock import NEVER
from gpusim.tally.slots import Cut, Outcome, RunTotal, StationTotal

EVENTS_BETWEEN_LOOKS = 500


class Replication:
    def __init__(self, world: World, formulas: Formulas, totals: Totals) -> None:
        self.world, self.spec, self.formulas = world, world.spec, formulas
        self.books = Books(world, formulas, totals)
        self.visits = Visits(self.books)
        self.observations = [NEVER, *self.books.legend.times.tolist()[::-1]]  # those to come, the next one last
        self.averages = any(measure.role == Role.OVER_TIME for measure in self.spec.Measure)
        self.follower: Follower | None = None
        self.watched_sources: list[Source] = []

    def _next_period(
        self, shift: int, kind: int, order: tuple[int, ...], action: Callable[..., None], subject: object
    ) -> int:
        period = self.spec.Segment[shift]
        if period.next >= 0:
            self.world.calendar.add(self.world.now + period.length, kind, order, action, subject)
        return period.next

    def _on_staffing(self, station: Station) -> None:
        servers = self.spec.Segment[station.shift].servers
        station.shift = self._next_period(
            station.shift, EventKind.STAFFING, (0, station.number), self._on_staffing, station
        )
        self.visits.servers.set_count(station, servers)
        self.world.openings.add(station.number)

    def _on_pool_shift(self, pool: Pool) -> None:
        self.books.account_pool(pool)
        pool.size = self.spec.Segment[pool.shift].servers
        pool.shift = self._next_period(pool.shift, EventKind.STAFFING, (1, pool.number), self._on_pool_shift, pool)

    def _on_parameter_change(self, parameter: list[int]) -> None:
        variable, shift = parameter
        self.world.variables[variable] = self.spec.Segment[shift].level
        parameter[1] = self._next_period(
            shift, EventKind.PARAMETER_CHANGE, (variable,), self._on_parameter_change, parameter
        )

    def _start(self) -> None:
        world, spec, calendar = self.world, self.spec, self.world.calendar
        for station in world.stations:
            station.shift = station.spec.schedule
            if station.shift >= 0:
                calendar.add(0, EventKind.STAFFING, (0, station.number), self._on_staffing, station)
        for pool in (pool for pool in world.pools if pool.shift >= 0):
            calendar.add(0, EventKind.STAFFING, (1, pool.number), self._on_pool_shift, pool)
        for parameter in spec.ScheduledParameter:
            self._on_parameter_change([parameter.variable, parameter.schedule])
        self.formulas.assign(Sight(world), spec.at_start, 0)
        sources = [Source(self.visits, world.nodes[source.node]) for source in spec.Source]
        self.watched_sources = [source for source in sources if source.spec.rate_formula >= 0]
        calendar.add(0, EventKind.START, (), lambda _: None, None)

    def _move_clock(self, time: int) -> None:
        world = self.world
        if self.averages and (span := world.clip(time) - world.clip(world.now)):
            self.books.measure(Role.OVER_TIME, Sight(world), weight=span)
        world.now, world.moves = time, 0
        if self.spec.intervals:
            world.interval = bisect_right(self.books.legend.edges, time, 1, self.spec.intervals) - 1

    def _observe(self) -> None:
        point, stations = self.spec.points + 1 - len(self.observations), self.world.stations
        for i, site in enumerate(self.spec.Site):
            self.books.count(i, point, sum(station.present for station in stations[site.first :][: site.copies]))
        if self.spec.system:
            self.books.count(self.spec.sites, point, self.world.in_system)
        self.observations.pop()

    def _reaches(self, event: Event) -> bool:
        """Whether the replication goes on to this event. A transfer or a confirmation belongs to the one before."""
        time, spec, books = event[TIME], self.spec, self.books
        while self.observations[-1] < time:
            self._observe()
        while spec.cut == Cut.BATCHES and books.cut_at + spec.batch_length < min(time, spec.horizon):
            books.cut(books.cut_at + spec.batch_length)
        if (
            time <= spec.horizon
            or event[KIND] in (EventKind.TRANSFER, EventKind.CONFIRM)
            or self.world.hand_over >= Stage.OPENING
        ):
            return True
        if not self.follower:
            self.follower = Follower(self.world, self.formulas)
            if not spec.closing:
                self._move_clock(spec.horizon)
                self.formulas.assign(Sight(self.world), spec.at_horizon, 0)
        return self.follower.goes_on(time)

    def _settle(self, kind: int) -> None:
        """Where formulas or pools could tell, starts wait for all else that ends at this instant."""
        world = self.world
        if self.spec.defers and kind < EventKind.START:
            following = world.calendar.first()
            if following[TIME] == world.now and following[KIND] <= EventKind.START:
                return
        hand_over.end_if_over(world)
        hand_over.open_if_due(world)
        self._make_starts()
        if hand_over.end_if_over(world):  # a start has cancelled the last move that was due
            self._make_starts()

    def _make_starts(self) -> None:
        self.visits.starts.make_all()
        for source in self.watched_sources if not self.world.is_stopped else ():
            source.refresh_rate()

    def _pass_queue_area_up(self, customer: Customer) -> None:
        """A family that is unfinished has waited as long as the one of its copies that has waited most."""
        area = customer.queue_area
        if customer.activity == Activity.WAITING:
            area += self.books.span_since(customer.since)
        while customer.parent and not (customer.family and customer.family.has_joined):
            customer = customer.parent
            customer.queue_area = max(customer.queue_area, area)

    def _close_out(self, customer: Customer) -> None:
        """Those who are left have their time counted, and are unfinished."""
        if customer.activity == Activity.WAITING:
            customer.wait += max(self.world.now - customer.since, 1)
        self.books.change(customer, customer.activity)
        if customer.activity not in AWAY and not customer.is_orphaned:
            self.books.end_visit(customer, Outcome.NEVER_FINISHED)
        if not (customer.is_orphaned or customer.parent or (customer.family and customer.family.has_joined)):
            customer.was_admitted |= customer.activity == Activity.FORKED
            self.books.end_journey(customer, Outcome.NEVER_FINISHED)

    def _finish(self) -> None:
        world, spec, books = self.world, self.spec, self.books
        self._move_clock(world.now if world.is_stopped and not world.customers else max(world.now, spec.horizon))
        if spec.closing:
            self.formulas.assign(Sight(world), spec.at_horizon, 0)
            books.sums[books.run + RunTotal.FINISH] += world.now if world.in_system else world.last_exit
            books.sums[books.run + RunTotal.DURATION] += world.clip(world.now) - spec.warmup
            books.sums[books.run + RunTotal.CUT_SHORT] += spec.stop_after < NEVER and not world.is_stopped
        books.sums[books.run + RunTotal.EXTENDED] += bool(self.follower and self.follower.is_extended)
        explain_the_unfinished(books)
        for customer in world.customers:
            self._pass_queue_area_up(customer)
        for customer in world.customers:
            self._close_out(customer)
        for station in world.stations:
            books.account_duty(station)
            books.sums[books.of_site(station) + StationTotal.PASSED] |= station.has_passed
        for pool in world.pools:
            books.account_pool(pool)
        books.cut(spec.horizon, is_last=True) if spec.cut else books.post(is_last=True)

    def log_those_present(self) -> None:
        """After a fault."""
        for customer in self.world.customers if self.spec.log else ():
            is_arriving = customer.activity == Activity.MOVING and customer.since == customer.arrived == self.world.now
            if is_arriving or customer.activity not in AWAY:
                self.books.log(customer, Outcome.NEVER_FINISHED, customer.is_counted)

    def run(self, look: Callable[[World], None]) -> None:
        """`look` is called now and then, and may stop the replication by raising an exception."""
        world, calendar, events = self.world, self.world.calendar, 0
        self._start()
        while self._reaches(event := NO_EVENT if world.is_stopped and not world.customers else calendar.first()):
            calendar.remove_first()
            if event[TIME] > world.now:
                self._move_clock(event[TIME])
            if world.hand_over and hand_over.must_postpone(world, event):
                world.postponed.append(event)
            else:
                action, event[ACTION] = event[ACTION], None
                action(event[SUBJECT])
            if world.openings or self.spec.defers:
                self._settle(event[KIND])
            if (events := events + 1) % EVENTS_BETWEEN_LOOKS == 0:
                look(world)
        self._finish()
