"""Who starts next, and whether a station has room for one more."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from gpusim.backends.reference.events import hand_over, queues, units
from gpusim.backends.reference.events.calendar import cancel
from gpusim.backends.reference.events.foresight import foresee
from gpusim.backends.reference.events.formulas import Sight
from gpusim.backends.reference.events.servers import Servers, is_sharing
from gpusim.backends.reference.events.world import Customer, Line, Node, Stage, Station
from gpusim.planning.codes import Order


class Start(NamedTuple):
    customer: Customer
    line: Line
    needs: list[Any]
    victim: Customer | None = None


class Entry(NamedTuple):
    """How an arrival that is not refused would enter its station."""

    could_start: bool
    is_direct: bool  # it starts without joining the line
    is_provisional: bool  # it joins the line before it is admitted


def is_full(station: Station, leaving: int = 0, at_once: bool = False) -> bool:
    """`leaving` is 1 for one who would give up a server here to come back. `at_once` counts where starts are gated."""
    spec = station.spec
    if spec.places_in_all:
        return station.present - leaving + station.reserved >= spec.places
    if spec.gated:
        return station.queued + station.reserved - (at_once and not station.reserved) >= spec.places
    if is_sharing(station):
        return station.present + station.reserved - station.servers >= spec.places
    return station.queued + station.reserved - max(station.servers - station.busy + leaving, 0) >= spec.places


def was_promised_a_start(station: Station) -> bool:
    """For one who has been given a place there: whether that was only because it could start at once."""
    return bool(station.spec.awaits_movers) and is_full(station)


class Starts:
    """`on_provisional` is called with a provisional arrival who is about to start."""

    def __init__(self, servers: Servers, on_provisional: Callable[[Customer], None]) -> None:
        self.on_provisional = on_provisional
        self.servers, self.books, self.world, self.formulas = servers, servers.books, servers.world, servers.formulas

    def _is_allowed(self, station: Station, customer: Customer) -> bool:
        formula = station.spec.start_when
        return formula < 0 or self.formulas.value(Sight(self.world, station, customer), formula) != 0

    def at_once(self, node: Node, customer: Customer, leaving: int = 0, *, is_promised: bool = False) -> bool:
        """One who `is_promised` a start passes those who have joined the line since."""
        station = node.station
        if not station.spec.managed or station.busy - leaving >= station.servers:
            return station.busy - leaving < station.servers
        ahead = node.line.length if station.spec.has_needs else station.queued
        if ahead and not is_promised:
            return False
        return units.first_free(self.world, node.line, customer) is not None and self._is_allowed(station, customer)

    def entry_of(self, customer: Customer, *, has_place: bool) -> Entry:
        station = customer.node.station
        if is_sharing(station):
            return Entry(could_start=True, is_direct=True, is_provisional=False)
        is_closed = hand_over.is_closed(self.world, station)
        is_promised = has_place and was_promised_a_start(station)
        awaits_others = is_closed and not is_promised
        could_start = not awaits_others and self.at_once(customer.node, customer, is_promised=is_promised)
        # Where formulas follow the state, the line decides even for one who could start: arriving changes it.
        line_decides = self.world.spec.watches and station.spec.managed and not is_promised
        is_direct = could_start and not line_decides
        may_yet_start = could_start or is_closed
        return Entry(could_start, is_direct, bool(station.spec.provisional) and not is_direct and may_yet_start)

    def must_wait_for_room(self, customer: Customer) -> bool:
        """For one who has been served."""
        station = customer.goal.station
        leaving = int(station is customer.node.station)
        if not station.spec.gated or is_full(station, leaving, False) == is_full(station, leaving, True):
            return is_full(station, leaving)
        if self.world.hand_over != Stage.NONE and station.spec.awaits_movers:  # those in line get freed units first
            return True
        return not foresee(self.world, self.formulas, customer, customer.goal, partial(self.at_once, leaving=leaving))

    def note_level(self, station: Station) -> None:
        station.has_passed |= station.waiting > station.spec.queue_level and self.world.now <= self.world.spec.horizon

    def refresh_staff(self) -> None:
        world = self.world
        for pool in world.pools:
            if pool.spec.formula >= 0 and (size := self.formulas.count(Sight(world), pool.spec.formula)) != pool.size:
                self.books.account_pool(pool)
                pool.size = size
        for station in world.watched:
            formula = station.spec.servers_formula
            if formula >= 0 and (servers := self.formulas.count(Sight(world, station), formula)) != station.servers:
                self.servers.set_count(station, servers)

    def _in_turn(self, station: Station) -> Start | None:
        if not station.queued or (not (victim := self.servers.victim_at(station)) and station.busy >= station.servers):
            return None
        line = queues.leading_line(station)
        return Start(queues.first_in(self.world, line), line, [], victim)

    def _candidates(self, station: Station) -> Iterator[Start]:
        """At a managed station: the first in each line, if it can start."""
        if (
            not station.spec.has_needs
            and (start := self._in_turn(station))
            and self._is_allowed(station, start.customer)
        ):
            yield start
        served = station.lines if station.spec.has_needs and station.busy < station.servers else []
        crew_line = None if self.world.hand_over == Stage.CLOSED else station.crew_line
        for line in [*served, crew_line]:
            if line and line.length:
                customer = queues.first_in(self.world, line)
                needs = units.first_free(self.world, line, customer)
                if needs is not None and (line is station.crew_line or self._is_allowed(station, customer)):
                    yield Start(customer, line, needs)

    def _open_stations(self) -> list[Station]:
        """Those that are watched, and are not closed for a hand-over."""
        return [station for station in self.world.watched if not hand_over.is_closed(self.world, station)]

    def _best(self) -> Start | None:
        """By the pools' `serves`, then by priority, and then by the longest wait.

        The lines of a station with `order_by` first put one of their heads forward.
        """
        starts = [
            start for station in self._open_stations() if station.spec.managed for start in self._candidates(station)
        ]
        ranks = [(need.pool, need.rank) for start in starts for need in start.needs]

        def rank(start: Start) -> tuple[bool, int]:
            outranked = any(pool == need.pool and best < need.rank for need in start.needs for pool, best in ranks)
            return outranked, start.customer.node.spec.rank

        contenders = [start for start in starts if start.line.spec.order != Order.BY_FORMULA]
        sorted_heads = [start for start in starts if start.line.spec.order == Order.BY_FORMULA]
        for _, heads in groupby(sorted_heads, key=lambda start: start.line.spec.station):
            contenders.append(min(heads, key=lambda start: (rank(start), start.customer.rank)))
        return min(
            contenders, key=lambda start: (rank(start), start.customer.since, start.customer.order), default=None
        )

    def _begin(self, start: Start) -> None:
        customer, station = start.customer, start.customer.node.station
        if start.victim:
            self.servers.displace(start.victim)
        queues.leave(start.line, customer)
        if start.line is station.crew_line:
            return self.servers.begin_repair(customer, start.needs)
        if customer.provisional:
            self.on_provisional(customer)
        start.line.picks += 1
        station.queued -= 1
        cancel(customer.event)
        customer.wait += self.world.now - customer.since
        self.servers.begin(customer, start.needs)

    def _refresh(self, station: Station) -> None:
        """What follows from the state once nobody more can start."""
        self.note_level(station)
        if station.spec.gated and station.blocked and not self.must_wait_for_room(station.blocked[0]):
            self.servers.on_room(station)
        if station.spec.speed >= 0 and station.finishing:
            speed = self.formulas.value(Sight(self.world, station), station.spec.speed, 0)
            if speed != station.speed:
                self.servers.advance(station)
                station.speed = speed
                self.servers.retime(station)

    def make_all(self) -> None:
        """Plain stations look after their own lines. Then the best start at any managed one is made, again and
        again."""
        world = self.world
        for station in (world.stations[s] for s in sorted(world.openings)):
            if not station.spec.managed:
                while start := self._in_turn(station):
                    self._begin(start)
                self.note_level(station)
        world.openings.clear()
        while world.watched or world.pools:
            self.refresh_staff()
            if not (start := self._best()):
                break
            if hand_over.depends_on_movers(world, start.customer, start.needs):
                hand_over.close(world)
            else:
                self._begin(start)
        hand_over.close(world)
        for station in self._open_stations():
            self._refresh(station)
