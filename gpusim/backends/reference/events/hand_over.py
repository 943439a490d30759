"""A hand-over: units that fall free are given out after those who move at that instant have joined their next lines.

A gate that reads `present` likewise waits for one who passes a junction on the way to that station.

A hand-over opens with the starts that do not depend on the movers, in the usual order. From the first start that does,
the stations that await movers are closed, until nothing more moves at this instant. Nobody gives up there meanwhile.
"""

from typing import Any

from gpusim.backends.reference.events.calendar import KIND, SUBJECT, TIME, Event, EventKind
from gpusim.backends.reference.events.world import Activity, Customer, Stage, Station, World, amount_of


def is_closed(world: World, station: Station) -> bool:
    return world.hand_over == Stage.CLOSED and bool(station.spec.awaits_movers)


def note_goal(world: World, station: Station) -> None:
    """Someone sets out for this station."""
    if station.spec.hides_a_goal:
        world.is_a_goal_hidden = True
        world.hand_over = max(world.hand_over, Stage.DUE)


def depends_on_movers(world: World, customer: Customer, needs: list[Any]) -> bool:
    """Whether this customer's start has to wait for those who are on the move."""
    if world.hand_over != Stage.OPENING:
        return False
    gate_is_blind = world.is_a_goal_hidden and customer.node.station.spec.looks_past_a_junction
    return gate_is_blind or _takes_fallen_units(world, customer, needs)


def _takes_fallen_units(world: World, customer: Customer, needs: list[Any]) -> bool:
    for need in needs:
        pool = world.pools[need.pool]
        if amount_of(customer, need) > max(pool.size - pool.busy - pool.fallen, 0):
            return True
    return False


def must_postpone(world: World, event: Event) -> bool:
    """Whether it is the patience or the timeout of one who may yet get the units."""
    if event[KIND] not in (EventKind.ABANDON, EventKind.TIMEOUT):
        return False
    customer = event[SUBJECT]
    return customer.activity == Activity.WAITING and is_closed(world, customer.node.station)


def _is_a_move_due(world: World) -> bool:
    following = world.calendar.first()
    return following[TIME] == world.now and following[KIND] <= EventKind.TRANSFER


def end_if_over(world: World) -> bool:
    """Returns whether a hand-over that was due or under way has ended."""
    if world.hand_over == Stage.NONE or _is_a_move_due(world):
        return False
    world.hand_over = Stage.NONE
    world.is_a_goal_hidden = False
    for pool in world.pools:
        pool.fallen = 0
    while world.postponed:
        world.calendar.put_back(world.postponed.pop())
    return True


def open_if_due(world: World) -> None:
    if world.hand_over == Stage.DUE:
        world.hand_over = Stage.OPENING


def close(world: World) -> None:
    if world.hand_over == Stage.OPENING:
        world.hand_over = Stage.CLOSED
