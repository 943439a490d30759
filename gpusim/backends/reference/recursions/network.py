"""An open network of plain FIFO stations, arrival by arrival: a visit's start and end are known when it begins."""

from heapq import heappop, heappush, heapreplace

import numpy as np

from gpusim.backends.reference.events.running_sums import Books
from gpusim.backends.reference.events.world import World
from gpusim.planning.codes import Special
from gpusim.planning.flags import Flag
from gpusim.planning.plan import Plan
from gpusim.tally.clock import NEVER
from gpusim.tally.slots import Total

FEATURES = {
    Flag.WARMUP,
    Flag.SAMPLING,
    Flag.TARGET,
    Flag.SOURCES,
    Flag.UNLIMITED,
    Flag.SYSTEM,
    Flag.ROUTING,
    Flag.CHANCES,
    Flag.CLASSES,
}
TRANSFER, OUTSIDE = range(2)  # their order at one instant
Rows = list[tuple[int, ...]]


def applies(plan: Plan) -> bool:
    """Without the feature PARTS every time is continuous, and so at least a tick."""
    is_open = plan.legend.system and plan.nodes["can_leave"].all()
    return bool(plan.kernel in ("network", "series") and plan.features <= FEATURES and is_open and plan.visits < 1e5)


def _walk(world: World) -> tuple[Rows, Rows] | None:
    """Visits as (row, came, starts, leaves), and journeys as (row, entered, entered plus its waits, leaves).

    None if it goes on for so long after the horizon that `follow_limit` might matter.
    """
    spec, draw, warmup, horizon = world.spec, world.draw, world.spec.warmup, world.spec.horizon
    free: list[list[int]] = [[] for _ in spec.Station]  # when each server that has been used falls free
    numbers, gaps, turns = [0] * spec.nodes, [1] * spec.nodes, [0] * spec.stations
    firsts = [(draw(spec.Node[source.node].gap, 0), source.node) for source in spec.Source]
    # An arrival's time, event kind and order; then its node, when it entered the system, and its waits so far.
    coming = sorted((time, OUTSIDE, n, 0, n, time, 0) for time, n in firsts if time <= spec.doors)
    visits: Rows = []
    journeys: Rows = []
    followed, last_end, allowance = 0, horizon, spec.follow_limit
    while coming and (followed or coming[0][0] <= last_end):
        now, phase, _, _, n, entered, waited = heappop(coming)
        node, is_followed = spec.Node[n], warmup <= entered <= horizon
        if phase == OUTSIDE:
            followed += is_followed
            if (time := now + draw(node.gap, gaps[n])) <= spec.doors:
                heappush(coming, (time, OUTSIDE, n, 0, n, time, 0))
            gaps[n] += 1
        servers = free[node.station]
        has_idle = len(servers) < spec.Station[node.station].servers and not (servers and servers[0] <= now)
        starts = now if has_idle or servers[0] < now else servers[0]
        leaves, waited = starts + draw(node.service, numbers[n]), waited + starts - now
        (heappush if has_idle else heapreplace)(servers, leaves)
        goal = draw(node.route, numbers[n]) if node.goal == Special.DRAWN else node.goal
        if goal == Special.LEAVES:
            journeys.append((spec.rows + node.kind, entered, entered + waited, leaves))
            followed -= is_followed
        else:
            heappush(coming, (leaves, TRANSFER, node.station, turns[node.station], goal, entered, waited))
        visits.append((node.row, now, starts, leaves))
        numbers[n] += 1
        turns[node.station] += 1
        if leaves > horizon and (allowance := allowance - 3) < 0:  # a visit is three events at most
            return None
        if leaves > last_end and (is_followed or now <= horizon):
            last_end = leaves
    inside = [arrival for arrival in coming if arrival[1] == TRANSFER]
    return visits, journeys + [(spec.rows + spec.Node[n].kind, entered, entered, NEVER) for *_, n, entered, _ in inside]


def _add_row(books: Books, row: int, stays: np.ndarray, target: int | None) -> None:
    """`target` is None for journeys, which have no queue or server of their own."""
    spec, (came, starts, leaves) = books.spec, stays.T
    counted, clipped = (came >= spec.warmup) & (came <= spec.horizon), np.clip(stays.T, spec.warmup, spec.horizon)
    waits = (starts - came)[counted]
    parts = {Total.ARRIVALS: counted, Total.ENDED: counted, Total.WAITED: waits > 0, Total.WAIT: waits}
    parts |= {Total.SOJOURN: (leaves - came)[counted], Total.NUMBER_AREA: clipped[2] - clipped[0]}
    parts[Total.COMPLETED] = (leaves > spec.warmup) & (leaves <= spec.horizon)
    if target is not None:
        parts |= {
            Total.ON_TIME: waits <= target,
            Total.QUEUE_AREA: clipped[1] - clipped[0],
            Total.BUSY_AREA: clipped[2] - clipped[1],
        }
    for total, values in parts.items():
        books.sums[row * Total.count() + total] += sum(values.tolist())


def _observe(books: Books, histogram: int, stays: np.ndarray) -> None:
    came, left = (np.searchsorted(np.sort(stays[:, column]), books.legend.times, "right") for column in (1, 3))
    for point, present in enumerate((came - left).tolist()):
        books.count(histogram, point, present)


def replicate(books: Books) -> bool:
    """Returns False, having counted nothing, if the event loop must run this replication."""
    if (walked := _walk(books.world)) is None:
        return False
    spec, (visits, journeys) = books.spec, (np.array(rows, np.int64).reshape(-1, 4) for rows in walked)
    for node in spec.Node:
        _add_row(books, node.row, visits[visits[:, 0] == node.row, 1:], spec.Station[node.station].wait_target)
    for row in range(spec.rows, spec.rows + spec.classes):
        _add_row(books, row, journeys[journeys[:, 0] == row, 1:], None)
    for s in range(spec.stations):
        _observe(books, s, visits[spec.plan.nodes["station"][visits[:, 0]] == s])
    _observe(books, spec.sites, journeys)
    books.post(is_last=True)
    return True
