"""Forks and joins. A customer who forks stands for its family until the last copy is gone."""

from dataclasses import replace
from typing import Any

from gpusim.backends.reference.events import units
from gpusim.backends.reference.events.formulas import Sight
from gpusim.backends.reference.events.running_sums import Books
from gpusim.backends.reference.events.world import Activity, Customer, Family, Station
from gpusim.planning.codes import Special

MAX_COPIES = 1e7


def fork(books: Books, customer: Customer, rule: Any) -> list[Customer]:
    """The copies, in the order of the rule's targets."""
    world, copies = books.world, []
    sight = Sight(world, customer.node.station, customer)
    for target in world.spec.Target[rule.first_target : rule.first_target + rule.targets]:
        for _ in range(books.formulas.count(sight, target.count, MAX_COPIES) if target.count >= 0 else 1):
            world.copies += 1
            copy = replace(customer, attributes=list(customer.attributes), kept={}, amounts={}, copy=world.copies)
            copy.parent, copy.goal = customer, world.node_at(target.station, customer.kind)
            copies.append(copy)
    if copies:
        customer.activity, customer.family = Activity.FORKED, Family(len(copies), len(copies))
        world.customers.update(dict.fromkeys(copies))
    return copies


def release_kept(books: Books, customer: Customer, pool: int) -> None:
    """Gives back the customer's own units of a pool. A copy that has none gives back those of its nearest family."""
    keeper = customer
    while not keeper.kept.get(pool):
        parent = keeper.parent
        if not (parent and parent.family) or parent.family.has_joined:  # its units went on with the joined customer
            break
        keeper = parent
    units.give_back(books, pool, keeper.kept.pop(pool, 0))


def _check_quorum(books: Books, family: Family) -> None:
    if not family.has_joined and family.gathered + family.alive < family.quorum:
        family.has_failed = True
        units.release(books, family.passed)


def _open_join(books: Books, family: Family, station: Station) -> None:
    """The first copy to come fixes where the family joins, and how many it takes."""
    if not family.quorum:
        family.quorum = family.copies if station.spec.join == Special.ALL_COPIES else station.spec.join
        family.site = station.spec.site
        _check_quorum(books, family)


def needs_a_place(books: Books, customer: Customer, station: Station) -> bool:
    """For one who has been served. Of a family's copies, only the one that will complete a join needs a place there."""
    family = customer.parent.family if customer.parent and station.spec.join else None
    if family is None:
        return True
    _open_join(books, family, station)
    is_open = not (family.has_joined or family.has_failed or family.completer) and family.site == station.spec.site
    if is_open and family.gathered + 1 >= family.quorum:
        family.completer = customer
    return family.completer is customer


def passes_join(books: Books, customer: Customer, station: Station) -> bool:
    """Whether it goes on: it is no copy, or it completes the join."""
    if not (parent := customer.parent) or not (family := parent.family):
        return True
    _open_join(books, family, station)
    if family.site != station.spec.site:
        family.last_failure = customer.outcome
        return False
    if family.has_joined or family.has_failed or family.completer not in (None, customer):
        return False
    family.gathered += 1
    if family.gathered < family.quorum:
        units.hand_over(customer.kept, family.passed)
        return False
    family.has_joined = True
    units.hand_over(family.passed, customer.kept)
    units.hand_over(parent.kept, customer.kept)
    customer.was_admitted |= parent.was_admitted
    customer.parent, customer.copy = parent.parent, parent.copy
    family.alive -= 1
    if not family.alive:
        del books.world.customers[parent]
    return True


def leave_system(books: Books, customer: Customer, at_join: bool = False) -> None:
    """The journey ends, unless this is a copy. The last of a family that never joined stands for that family."""
    units.release(books, customer.kept)
    del books.world.customers[customer]
    outcome = customer.outcome
    while (parent := customer.parent) and (family := parent.family):
        customer.was_admitted = parent.was_admitted = parent.was_admitted or customer.was_admitted
        family.last_failure = family.last_failure if at_join else outcome
        family.alive -= 1
        _check_quorum(books, family)
        if family.alive:
            return
        units.release(books, parent.kept)
        del books.world.customers[parent]
        if family.has_joined:
            return
        outcome = outcome if family.last_failure is None else family.last_failure
        customer.parent, at_join = parent.parent, False
    books.end_journey(customer, outcome)
