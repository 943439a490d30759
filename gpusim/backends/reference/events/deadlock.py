"""Finding the customers who can never move again."""

from collections import Counter

from gpusim.backends.reference.events import queues, units
from gpusim.backends.reference.events.calendar import is_pending
from gpusim.backends.reference.events.foresight import foresee
from gpusim.backends.reference.events.formulas import Formulas
from gpusim.backends.reference.events.starts import is_full
from gpusim.backends.reference.events.world import AWAY, Activity, Customer, Line, Node, Station, World, amount_of
from gpusim.planning.codes import Order

HOLDING = (Activity.BLOCKED, Activity.AWAITING_CREW)  # a server, with no end in sight
IDLE = (Activity.WAITING, Activity.SHARING, *HOLDING)


def has_event(customer: Customer) -> bool:
    return is_pending(customer.event) or is_pending(customer.deadline)


class _Survey:
    """What follows if all of `stuck` never move. `by_holding` leaves out want of staff."""

    def __init__(self, world: World, formulas: Formulas, stuck: set[Customer], by_holding: bool) -> None:
        self.world, self.by_holding = world, by_holding
        self.formulas = formulas
        self.held = Counter(customer.node.station for customer in stuck if customer.activity in HOLDING)
        self.with_movers = {c.node.station for c in world.customers if c not in stuck and c.activity not in AWAY}
        self.units: Counter[int] = Counter()
        for customer in stuck:
            self.units.update(customer.kept)
            self.units.update(customer.family.passed if customer.family else {})
            for need in customer.needs if customer.activity in HOLDING else ():
                self.units[need.pool] += amount_of(customer, need)

    def is_dead(self, station: Station) -> bool:
        """Every server it will ever have is held for good, or it has none."""
        held, spec = self.held[station], station.spec
        most = station.servers if spec.schedule >= 0 and station.shift < 0 else spec.most_servers
        is_shut = held and spec.places_in_all and not station.queued and is_full(station)
        return held == station.busy and bool(held >= most or is_shut) and bool(held or not self.by_holding)

    def could_have_units(self, line: Line, customer: Customer) -> bool:
        most = [
            pool.size if pool.spec.schedule >= 0 and pool.shift < 0 else pool.spec.most for pool in self.world.pools
        ]
        fits_now = units.first_fit(line, customer, lambda p, amount: amount <= most[p] - self.units[p])
        fits_ever = units.first_fit(line, customer, lambda p, amount: amount <= most[p])
        return fits_now is not None or (self.by_holding and fits_ever is None)

    def _could_find_room(self, customer: Customer) -> bool:
        to = customer.goal.station
        if not is_full(to) or to in self.with_movers:
            return True
        if self.is_dead(to) or (to.spec.gated and to.queued):
            return False

        def could_start(node: Node, arrival: Customer) -> bool:
            return self.could_have_units(node.line, arrival)

        return foresee(self.world, self.formulas, customer, customer.goal, could_start)

    def could_move(self, customer: Customer) -> bool:
        station, line = customer.node.station, customer.node.line
        if customer.activity == Activity.BLOCKED:
            return self._could_find_room(customer)
        if customer.activity == Activity.AWAITING_CREW and station.crew_line:
            return self.could_have_units(station.crew_line, customer)
        if customer.activity == Activity.FORKED or self.is_dead(station):
            return False
        in_turn = customer.activity == Activity.WAITING and line.spec.order == Order.OLDEST_FIRST
        first = queues.first_in(self.world, line) if in_turn else customer
        return self.could_have_units(line, customer) and (has_event(first) or self.could_have_units(line, first))


def find_stuck(world: World, formulas: Formulas, by_holding: bool) -> set[Customer]:
    """Supposes that everyone with no event is stuck, and takes back what does not hold, until nothing changes.

    A family is stuck only if all its copies are.
    """
    stuck = {c for c in world.customers if c.activity == Activity.FORKED or (c.activity in IDLE and not has_event(c))}
    while True:
        freed = set(filter(_Survey(world, formulas, stuck, by_holding).could_move, stuck))
        moving = (c for c in world.customers if c not in stuck and not (c.family and c.family.has_joined))
        if not (freed := freed | (stuck & {customer.parent for customer in moving})):
            return stuck
        stuck -= freed
