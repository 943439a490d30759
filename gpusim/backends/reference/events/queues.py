"""Waiting lines. One that is drawn from at random is a list; any other is a heap by rank."""

from heapq import heappop, heappush
from itertools import count

from gpusim.backends.reference.events.world import Customer, Line, Station, World
from gpusim.planning.codes import Order

_serials = count()  # tell a displaced customer's new place from its old one


def join(line: Line, customer: Customer, rank: tuple[float, ...]) -> None:
    line.length += 1
    if line.spec.order == Order.AT_RANDOM:
        customer.place = len(line.members)
        line.members.append(customer)
    else:
        customer.place = [rank, next(_serials), customer]
        heappush(line.members, customer.place)


def leave(line: Line, customer: Customer) -> None:
    """In a random line, the last takes its place."""
    line.length -= 1
    if line.spec.order != Order.AT_RANDOM:
        customer.place[-1] = False  # skipped once it comes to the top
    elif (last := line.members.pop()) is not customer:
        line.members[customer.place], last.place = last, customer.place


def first_in(world: World, line: Line) -> Customer:
    if line.spec.order == Order.AT_RANDOM:
        return line.members[world.draw(line.spec.pick, line.picks) * line.length >> 32]
    while not line.members[0][-1]:
        heappop(line.members)
    return line.members[0][-1]


def leading_line(station: Station) -> Line:
    return next(line for line in station.lines if line.length)
