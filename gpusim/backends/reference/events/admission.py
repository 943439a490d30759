"""Refusing or admitting an arrival.

At some stations that has to wait until the starts have been made. The arrival is then provisional: it stands in line,
but formulas do not see it waiting. If it starts, it is admitted. If not, an event at the same instant decides.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gpusim.backends.reference.events.calendar import EventKind
from gpusim.backends.reference.events.formulas import Sight
from gpusim.backends.reference.events.servers import Servers
from gpusim.backends.reference.events.starts import is_full
from gpusim.backends.reference.events.world import Customer, Risks
from gpusim.tally.slots import Outcome


class Admission:
    def __init__(
        self,
        servers: Servers,
        on_refused: Callable[[Customer, int], None],
        on_abandon: Callable[[Customer], None],
        on_timeout: Callable[[Customer], None],
    ) -> None:
        self.world = servers.world
        self.formulas = servers.formulas
        self.on_room = servers.on_room
        self.on_refused = on_refused
        self.on_abandon = on_abandon
        self.on_timeout = on_timeout

    def _balks(self, sight: Sight) -> bool:
        node = sight.customer.node
        spec = node.station.spec
        if node.spec.balk < 0:
            return False
        if spec.balking_formula >= 0:
            chance = round(self.formulas.value(sight, spec.balking_formula, 0, 1) * 2**32)
        else:
            chance = self.world.spec.plan.numbers[spec.balking + min(node.station.queued, spec.balking_count - 1)]
        return self.world.draw(node.spec.balk, sight.customer.number) < chance

    def refusal(self, sight: Sight, risks: Risks, at_once: bool) -> int | None:
        """The outcome of an arrival who is turned away."""
        if risks.of_loss and is_full(sight.customer.node.station, 0, at_once):
            return Outcome.WAS_LOST
        if risks.of_balking and not at_once and self._balks(sight):
            return Outcome.HAS_BALKED
        return None

    def _limit(self, sight: Sight, stream: int, formula: int) -> int | None:
        """When a patience or a timeout runs out."""
        if stream >= 0:
            return self.world.now + self.world.draw(stream, sight.customer.number)
        span = self.formulas.ticks(sight, formula) if formula >= 0 else None
        return None if span is None else self.world.now + span

    def admit(self, sight: Sight) -> None:
        world, customer = self.world, sight.customer
        node = customer.node.spec
        customer.was_admitted = True
        if customer.work < 0 and node.service >= 0:
            customer.work = world.draw(node.service, customer.number)
        deadline = self._limit(sight, node.timeout, node.timeout_formula)
        if deadline is not None:
            customer.deadline = world.calendar.add(
                deadline, EventKind.TIMEOUT, customer.order, self.on_timeout, customer
            )

    def start_patience(self, sight: Sight) -> None:
        world, customer = self.world, sight.customer
        gives_up = self._limit(sight, customer.node.spec.patience, customer.node.spec.patience_formula)
        if gives_up is not None:
            customer.event = world.calendar.add(gives_up, EventKind.ABANDON, customer.order, self.on_abandon, customer)

    def make_provisional(self, customer: Customer, risks: Risks) -> None:
        """A place to wait in that was kept for it stays so until it is decided on."""
        world, station = self.world, customer.node.station
        keeps_place = not risks.of_loss and not station.spec.places_in_all
        customer.provisional = Risks(not keeps_place, risks.of_balking)
        station.provisional += 1
        station.reserved += keeps_place
        customer.event = world.calendar.add(world.now, EventKind.CONFIRM, customer.order, self._confirm, customer)

    @contextmanager
    def _deciding_on(self, customer: Customer) -> Iterator[Risks]:
        """Meanwhile the station is as the customer found it, which is without any provisional arrival."""
        station, risks = customer.node.station, customer.provisional
        assert risks
        provisional = station.provisional
        station.reserved -= not risks.of_loss
        station.provisional = 0
        station.queued -= provisional
        station.present -= provisional
        yield risks
        station.provisional = provisional - 1
        station.queued += provisional
        station.present += provisional
        customer.provisional = None
        self.on_room(station)

    def admit_provisional(self, customer: Customer) -> None:
        """It is about to start."""
        with self._deciding_on(customer):
            self.admit(Sight(self.world, customer.node.station, customer))

    def _confirm(self, customer: Customer) -> None:
        """It could not start."""
        sight = Sight(self.world, customer.node.station, customer)
        with self._deciding_on(customer) as risks:
            refusal = self.refusal(sight, risks, at_once=False)
            if refusal is None:
                self.admit(sight)
                self.start_patience(sight)
        if refusal is not None:
            self.on_refused(customer, refusal)
