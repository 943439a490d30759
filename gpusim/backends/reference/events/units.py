"""Units of shared pools."""

from collections.abc import Callable
from typing import Any

from gpusim.backends.reference.events.running_sums import Books
from gpusim.backends.reference.events.world import Customer, Line, Stage, Units, World, amount_of


def first_fit(line: Line, customer: Customer, has: Callable[[int, int], bool]) -> list[Any] | None:
    """The first alternative of which the customer can have every amount."""
    for needs in line.alternatives:
        amounts = [(n.pool, amount_of(customer, n)) for n in needs]
        if all(amount == 0 or has(pool, amount) for pool, amount in amounts):
            return needs
    return None if line.alternatives else []


def first_free(world: World, line: Line, customer: Customer) -> list[Any] | None:
    return first_fit(line, customer, lambda p, amount: amount <= world.pools[p].size - world.pools[p].busy)


def use(books: Books, number: int, amount: int) -> None:
    books.account_pool(pool := books.world.pools[number])
    pool.busy += amount


def give_back(books: Books, number: int, amount: int) -> None:
    world = books.world
    use(books, number, -amount)
    if world.spec.hands_over and amount:
        world.pools[number].fallen += amount
        world.hand_over = max(world.hand_over, Stage.DUE)


def take(books: Books, customer: Customer, needs: list[Any]) -> None:
    for need in needs:
        use(books, need.pool, amount_of(customer, need))


def put_down(books: Books, customer: Customer, needs: list[Any]) -> None:
    for need in needs:
        if need.keep:
            hand_over({need.pool: amount_of(customer, need)}, customer.kept)
        else:
            give_back(books, need.pool, amount_of(customer, need))


def release(books: Books, units: Units) -> None:
    for pool in list(units):
        give_back(books, pool, units.pop(pool))


def hand_over(units: Units, to: Units) -> None:
    while units:
        pool, amount = units.popitem()
        to[pool] = to.get(pool, 0) + amount
