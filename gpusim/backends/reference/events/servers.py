"""Starting, interrupting and repairing a service."""

from bisect import bisect_left, insort
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gpusim.backends.reference.events import queues, units, virtual_time
from gpusim.backends.reference.events.calendar import SUBJECT, EventKind, cancel
from gpusim.backends.reference.events.formulas import Sight
from gpusim.backends.reference.events.running_sums import Books
from gpusim.backends.reference.events.world import Activity, Customer, Station
from gpusim.planning.codes import Discipline
from gpusim.tally.clock import NEVER


def is_sharing(station: Station) -> bool:
    return station.spec.discipline == Discipline.PROCESSOR_SHARING


def stint_of(customer: Customer) -> int:
    """The work until the service ends or the server fails. Ties go to the service."""
    return min(customer.work, customer.life) if customer.node.station.spec.uptime >= 0 else customer.work


class Servers:
    """`on_served` is called with a customer whose work is done, and `on_room` with a station that may have a place."""

    def __init__(self, books: Books, on_served: Callable[[Customer], None], on_room: Callable[[Station], None]) -> None:
        self.books, self.world, self.formulas = books, books.world, books.formulas
        self.on_served, self.on_room = on_served, on_room

    def clock_of(self, station: Station) -> int:
        return station.clock if station.spec.paced else self.world.now

    def advance(self, station: Station) -> None:
        """Call before the servers, the number busy or the rate changes."""
        self.books.account_duty(station)
        if station.spec.paced:
            virtual_time.advance_clock(station, self.world.now)

    def retime(self, station: Station) -> None:
        if station.spec.paced:
            cancel(station.event)
            if (span := virtual_time.time_to_next_finish(station)) is not None:
                order = station.finishing[0][-1].order
                station.event = self.world.calendar.add(
                    self.world.now + span, EventKind.SERVICE, order, self._on_pace, station
                )

    def _on_pace(self, station: Station) -> None:
        """The first has done its work, whatever rounding says."""
        self.advance(station)
        due, _, customer = station.finishing[0]
        if station.spec.speed >= 0 and station.clock < due:
            station.clock, station.fraction = due, 0.0
        self._on_stint(customer)

    def _run(self, customer: Customer) -> None:
        station = customer.node.station
        customer.mark = self.clock_of(station)
        until = customer.mark + stint_of(customer)
        if station.spec.paced:
            insort(station.finishing, (until, customer.visit, customer))
            self.retime(station)
        else:
            customer.event = self.world.calendar.add(until, EventKind.SERVICE, customer.order, self._on_stint, customer)
        if station.spec.discipline == Discipline.PREEMPTIVE:
            station.working[customer] = None

    def pause(self, customer: Customer) -> None:
        """At a paced station the caller retimes the rest."""
        station, stint = customer.node.station, stint_of(customer)
        cancel(customer.event)
        if station.spec.paced:
            self.advance(station)
            del station.finishing[bisect_left(station.finishing, (customer.mark + stint, customer.visit))]
        done = min(self.clock_of(station) - customer.mark, stint)
        customer.work -= done
        customer.life -= done
        station.working.pop(customer, None)

    def _next_life(self, station: Station) -> int:
        station.uptimes += 1
        return self.world.draw(station.spec.uptime, station.uptimes - 1)

    def begin(self, customer: Customer, needs: list[Any]) -> None:
        """The customer takes a server, or a share of them, and some units."""
        station, node = customer.node.station, customer.node.spec
        self.advance(station)
        self.books.change(customer, Activity.SHARING if is_sharing(station) else Activity.IN_SERVICE)
        station.busy += not is_sharing(station)
        customer.needs = needs
        units.take(self.books, customer, needs)
        if customer.started < 0:
            customer.started = self.world.now
            if node.on_start >= 0:
                self.formulas.assign(Sight(self.world, station, customer), node.on_start, customer.number)
            if customer.work < 0:
                work = self.formulas.ticks(Sight(self.world, station, customer), node.service_formula)
                customer.work = NEVER if work is None else work
        if station.spec.uptime >= 0:
            customer.life = station.spare_lives.pop() if station.spare_lives else self._next_life(station)
        self._run(customer)

    def free(self, customer: Customer) -> None:
        """An idle server keeps the life it had left."""
        station = customer.node.station
        self.books.account_duty(station)
        station.busy -= 1
        if station.spec.uptime >= 0:
            station.spare_lives.append(customer.life)

    def victim_at(self, station: Station) -> Customer | None:
        """Nobody is displaced in overtime, where nothing may start, nor at the instant they finish."""
        if not station.working or station.busy != station.servers:
            return None
        victim = max(station.working, key=lambda customer: (customer.node.spec.rank, customer.visit))
        outranks = queues.first_in(self.world, queues.leading_line(station)).node.spec.rank < victim.node.spec.rank
        return victim if outranks and victim.mark + stint_of(victim) > self.clock_of(station) else None

    def displace(self, customer: Customer) -> None:
        self.pause(customer)
        self.free(customer)
        self.books.change(customer, Activity.WAITING)
        customer.node.station.queued += 1
        queues.join(customer.node.line, customer, customer.rank)

    def _on_stint(self, customer: Customer) -> None:
        station = customer.node.station
        self.world.openings.add(station.number)
        self.pause(customer)
        if station.spec.uptime < 0 or customer.work == 0:
            return self.on_served(customer)
        self.books.change(customer, Activity.AWAITING_CREW)
        station.broken += 1
        self.retime(station)
        if station.crew_line:
            station.crew_line.picks += 1
            queues.join(station.crew_line, customer, (station.crew_line.picks,))
        else:
            self.begin_repair(customer, [])

    def begin_repair(self, customer: Customer, crew: list[Any]) -> None:
        station, world = customer.node.station, self.world
        customer.activity, customer.crew = Activity.DOWN, crew
        units.take(self.books, customer, crew)
        repaired = world.now + world.draw(station.spec.repair, station.repairs)
        station.repairs += 1
        customer.event = world.calendar.add(repaired, EventKind.SERVICE, customer.order, self._on_repaired, customer)

    def _on_repaired(self, customer: Customer) -> None:
        station = customer.node.station
        self.world.openings.add(station.number)
        self.books.change(customer, Activity.IN_SERVICE)
        station.broken -= 1
        units.put_down(self.books, customer, customer.crew)
        customer.life = self._next_life(station)
        if customer.is_orphaned:
            self.free(customer)
            del self.world.customers[customer]
            self.on_room(station)
        else:
            self.advance(station)
            self._run(customer)

    def leave_orphaned_repair(self, customer: Customer) -> None:
        """The customer times out during a repair, which goes on without it."""
        repair = replace(
            customer,
            is_orphaned=True,
            is_counted=False,
            is_followed=False,
            kept={},
            needs=[],
            parent=None,
            deadline=None,
        )
        self.world.customers[repair] = None
        if customer.activity == Activity.DOWN:
            assert repair.event
            repair.event[SUBJECT] = repair
        else:
            repair.place[-1] = repair
        customer.activity, customer.event = Activity.MOVING, None

    def set_count(self, station: Station, servers: int) -> None:
        self.books.account_duty(station)
        if is_sharing(station):
            self.advance(station)
        station.servers = servers
        if is_sharing(station):
            self.retime(station)
        self.on_room(station)
