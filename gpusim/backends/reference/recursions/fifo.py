"""One FIFO station, customer by customer, for a batch of replications."""

import math
from collections.abc import Callable
from itertools import accumulate

import numpy as np

from gpusim.backends.reference.draws import draw_run
from gpusim.backends.reference.recursions.ledger import Ledger, NeedsRoom
from gpusim.backends.reference.recursions.mintable import MinTable
from gpusim.planning.features import PLAIN_FEATURES
from gpusim.planning.plan import Plan
from gpusim.tally.clock import NEVER
from gpusim.tally.slots import Total

CHUNK = 4
SORTED = 32  # slots that are cheaper kept sorted than in a tree
RANGE = 2**58  # past this the event engine takes over


def applies(plan: Plan) -> bool:
    return plan.kernel == "fifo" and plan.features <= PLAIN_FEATURES and plan.room.recursion_fits


class Pool:
    """When each server, or each place, next falls free."""

    def __init__(self, size: float, room: int, rows: int) -> None:
        self.slots = 0 if size == math.inf else int(size if size <= SORTED else min(size, max(room, SORTED + 1)))
        self.partial = 0 < self.slots < size
        self.rows = np.arange(rows)
        self.tree = MinTable(rows, self.slots, fill=0) if self.slots > SORTED else None
        self.free = np.zeros((1 if self.tree else max(self.slots, 1), rows), np.int64)
        self.first = np.zeros(rows, np.int64)

    @property
    def earliest(self) -> np.ndarray:
        return self.free[0]

    def hold(self, until: np.ndarray) -> None:
        """Replaces the earliest time, if `until` is later."""
        if self.tree:
            self.tree.set(self.rows, self.first, np.maximum(self.free[0], until))
            self.free[0], _, self.first = self.tree.top(self.rows)
        elif self.slots:
            later = np.maximum(self.free, until)
            np.minimum(later[:-1], self.free[1:], out=later[:-1])
            self.free = later


def simulate(plan: Plan, ledger: Ledger, replications: np.ndarray, check_cancelled: Callable[[], None]) -> None:
    node, rows, room, legend = plan.nodes[0], len(replications), plan.room, plan.legend
    horizon, warmup, points, target = legend.horizon, legend.warmup, legend.points, plan.stations["wait_target"][0]
    limit = plan.most_present[0] if plan.most_present[0] < NEVER else np.inf
    servers, places = Pool(plan.pools[0], room.servers, rows), Pool(limit, room.customers, rows)
    sums = np.zeros((Total.count(), rows), np.int64)
    changes = np.zeros((points + 1) * rows, np.int64)
    now, index = np.zeros(rows, np.int64), 0

    while (now <= horizon).any():
        check_cancelled()
        gaps, services = (draw_run(plan, node[key], replications, index, CHUNK) for key in ("gap", "service"))
        patience = draw_run(plan, node["patience"], replications, index, CHUNK) if node["patience"] >= 0 else None
        gaps[: max(node["initial"] - index, 0)] = 0
        arrivals = np.array(list(accumulate(gaps, initial=now))[1:])  # cumsum is slow down a short axis
        now, index = np.minimum(arrivals[-1], horizon + 1), index + CHUNK
        comes = arrivals <= horizon
        joins, served = comes.copy(), np.empty_like(comes)
        waits, leaves = np.empty_like(arrivals), np.empty_like(arrivals)
        for i, arrival in enumerate(arrivals):
            joins[i] &= places.earliest <= arrival
            wait = np.maximum(servers.earliest - arrival, 0) * joins[i]
            if places.partial and (joins[i] != comes[i]).any():
                room.customers = max(room.customers, 2 * places.slots - 2)
                raise NeedsRoom
            if servers.partial and wait.any():
                room.servers = max(room.servers, 2 * servers.slots - 2)
                raise NeedsRoom
            served[i] = joins[i] if patience is None else joins[i] & (wait <= patience[i])
            waits[i] = wait if patience is None else np.minimum(wait, patience[i])
            leaves[i] = arrival + waits[i] + services[i] * served[i]
            servers.hold(leaves[i] * served[i])
            places.hold(leaves[i])

        seen = comes & (arrivals >= warmup)
        counted = joins & seen
        came, began, left = (np.clip(t, warmup, horizon) for t in (arrivals, arrivals + waits, leaves))
        inside = leaves <= horizon
        for slot, values in (
            (Total.ARRIVALS, seen),
            (Total.ENDED, counted),
            (Total.ABANDONED, counted & ~served),
            (Total.WAITED, counted & (waits > 0)),
            (Total.ON_TIME, counted & served & (waits <= target)),
            (Total.COMPLETED, served & inside & (leaves > (warmup or -1))),
        ):
            sums[slot] += values.sum(axis=0, dtype=np.int8)
        sums[Total.WAIT] += (waits * counted).sum(axis=0)
        sums[Total.SOJOURN] += ((leaves - arrivals) * counted).sum(axis=0)
        sums[Total.QUEUE_AREA] += (began - came).sum(axis=0)
        sums[Total.BUSY_AREA] += (left - began).sum(axis=0)
        if max(sums[Total.SOJOURN :].max(), servers.earliest.max()) > RANGE:
            room.recursion_fits = False
            raise NeedsRoom
        for times, within, change in ((arrivals, comes, 1), (leaves, inside, -1)):
            point = np.where(within, (times + (legend.observe_every - 1)) // legend.observe_every, points)
            np.add.at(changes, (point * rows + np.arange(rows)).ravel(), change)

    sums[Total.LOST] = sums[Total.ARRIVALS] - sums[Total.ENDED]
    sums[Total.NUMBER_AREA] = sums[Total.QUEUE_AREA] + sums[Total.BUSY_AREA]
    ledger.count(0, replications, np.arange(points)[:, None], changes.reshape(-1, rows)[:-1].cumsum(axis=0))
    at = ledger.row(replications)
    for slot in np.flatnonzero(sums.any(axis=1)).tolist():
        ledger.sums.add(at + slot, sums[slot])
    ledger.add_run_waits(at + legend.first_slot("station", legend.stations[0]), sums[Total.WAIT], sums[Total.ENDED])
