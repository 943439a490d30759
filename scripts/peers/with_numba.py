"""An event loop written for each model, with gpusim's default outputs: a histogram, time averages and waits."""

import math
from typing import Any

import numpy as np
from numba import njit

INF = 1e300
RING = 1024  # a power of two, and far more than these models ever queue
SIGMA = math.sqrt(math.log(1 + (3 / 4) ** 2))
MU = math.log(4) - SIGMA**2 / 2


@njit(fastmath=True)
def mm1k(n: int, rng: Any) -> Any:
    counts, out, ring = np.zeros((31, 9), np.int64), np.zeros((n, 8)), np.zeros(16)
    for r in range(n):
        arrival, departure, last, observe_at = 120 * rng.standard_exponential(), INF, 0.0, 0.0
        head = tail = point = lost = waited = 0
        wait = sojourn = area = busy = 0.0
        while True:
            now, present = min(arrival, departure), tail - head
            while observe_at < now and point < 31:
                counts[point, present] += 1
                point, observe_at = point + 1, observe_at + 200
            span = min(now, 6000.0) - last
            area, busy, last = area + present * span, busy + (present > 0) * span, last + span
            if now == INF:
                break
            if arrival < departure:
                if present == 8:
                    lost += 1
                else:
                    ring[tail & 15], tail = now, tail + 1
                    if present == 0:
                        departure = now + 100 * rng.standard_exponential()
                arrival = now + 120 * rng.standard_exponential()
                if arrival > 6000:
                    arrival = INF
            else:
                sojourn, head, departure = sojourn + now - ring[head & 15], head + 1, INF
                if present > 1:
                    wait, waited = wait + now - ring[head & 15], waited + 1
                    departure = now + 100 * rng.standard_exponential()
        out[r] = wait, float(tail), float(lost), float(waited), sojourn, area, busy, wait / max(tail, 1)
    return out, counts


@njit(inline="always")
def _replace_first(heap: Any, time: float) -> None:
    """In a binary heap of 10, padded with INF."""
    i, child = 0, 1
    while child < 10:
        child += heap[child + 1] < heap[child]
        if heap[child] >= time:
            break
        heap[i], i, child = heap[child], child, 2 * child + 1
    heap[i] = time


@njit(inline="always")
def _push(heap: Any, i: int, time: float) -> None:
    while i and heap[(i - 1) // 2] > time:
        heap[i], i = heap[(i - 1) // 2], (i - 1) // 2
    heap[i] = time


@njit(fastmath=True)
def callcenter(n: int, rng: Any) -> Any:
    """Abandonment needs no event: a caller is checked on reaching the head of the line, and when observed."""
    counts, out = np.zeros((49, RING), np.int64), np.zeros((n, 8))
    arrived, deadline, ends = np.zeros(RING), np.zeros(RING), np.zeros(12)
    for r in range(n):
        ends[:] = INF
        arrival, observe_at = rng.standard_exponential() / 2.4, 0.0
        head = tail = point = busy = calls = abandoned = waited = 0
        wait = work = queue_area = busy_area = 0.0
        while True:
            now = min(arrival, ends[0])
            while observe_at < now and point < 49:
                present = busy
                for i in range(head, tail):
                    present += deadline[i & (RING - 1)] > observe_at
                counts[point, present] += 1
                point, observe_at = point + 1, observe_at + 10
            if now == INF:
                break
            service = 0.0
            if arrival < ends[0]:
                calls += 1
                if busy < 10:
                    service = math.exp(MU + SIGMA * rng.standard_normal())
                    _push(ends, busy, now + service)
                    busy += 1
                else:
                    arrived[tail & (RING - 1)] = now
                    deadline[tail & (RING - 1)] = now + 5 * rng.standard_exponential()
                    tail, waited = tail + 1, waited + 1
                arrival = now + rng.standard_exponential() / 2.4
                if arrival > 480:
                    arrival = INF
            else:
                while head < tail and service == 0:
                    came, leaves, head = arrived[head & (RING - 1)], deadline[head & (RING - 1)], head + 1
                    wait, queue_area = wait + min(leaves, now) - came, queue_area + min(leaves, now, 480.0) - came
                    if leaves < now:
                        abandoned += 1
                    else:
                        service = math.exp(MU + SIGMA * rng.standard_normal())
                if service:
                    _replace_first(ends, now + service)
                else:
                    busy -= 1
                    moved, ends[busy] = ends[busy], INF
                    if busy:
                        _replace_first(ends, moved)
            work, busy_area = work + service, busy_area + min(now + service, 480.0) - min(now, 480.0)
        out[r] = wait, float(calls), float(abandoned), float(waited), wait + work, queue_area, busy_area, wait / calls
    return out, counts


@njit(fastmath=True)
def network(n: int, rng: Any) -> Any:
    """Six servers and the next arrival are seven clocks, scanned for the least."""
    means, station_of, first = (0.6, 1.2, 1.8), (0, 1, 1, 2, 2, 2), (0, 1, 3, 6)
    counts, out = np.zeros((4, 51, RING), np.int64), np.zeros((n, 16))
    clocks, came, born = np.zeros(7), np.zeros(6), np.zeros(6)
    line, present, heads, tails = (
        np.zeros((3, RING, 2)),
        np.zeros(3, np.int64),
        np.zeros(3, np.int64),
        np.zeros(3, np.int64),
    )
    for r in range(n):
        clocks[:], present[:], heads[:], tails[:] = INF, 0, 0, 0
        clocks[6], observe_at, point, open_visits, sums = rng.standard_exponential(), 0.0, 0, 0, out[r]
        while True:
            k, now = 0, clocks[0]
            for i in range(1, 7):
                k, now = (i, clocks[i]) if clocks[i] < now else (k, now)
            while observe_at < now and point < 51:
                for s in range(3):
                    counts[s, point, present[s]] += 1
                counts[3, point, present[0] + present[1] + present[2]] += 1
                point, observe_at = point + 1, observe_at + 10
            if now > 500 and open_visits == 0:
                break
            if k == 6:
                to, entered, clocks[6] = 0, now, now + rng.standard_exponential()
                open_visits += now <= 500
            else:
                s, entered, clocks[k] = station_of[k], born[k], INF
                present[s] -= 1
                if came[k] <= 500:
                    open_visits -= 1
                    sums[2 + s] += now - came[k]
                    sums[5 + s] += min(now, 500.0) - came[k]
                if heads[s] < tails[s]:
                    came[k], born[k] = line[s, heads[s] & (RING - 1), 0], line[s, heads[s] & (RING - 1), 1]
                    heads[s] += 1
                    clocks[k] = now + means[s] * rng.standard_exponential()
                    if came[k] <= 500:
                        sums[0] += now - came[k]
                        sums[8 + s] += min(now, 500.0) - came[k]
                        sums[11 + s] += 1
                to = s + 1 if s < 2 else 0
                if s == 2 and rng.random() >= 0.2:
                    if entered <= 500:
                        open_visits -= 1
                        sums[14] += now - entered
                    continue
            open_visits += now <= 500
            sums[1] += now <= 500
            present[to] += 1
            if present[to] <= first[to + 1] - first[to]:
                k = first[to]
                while clocks[k] != INF:
                    k += 1
                clocks[k], came[k], born[k] = now + means[to] * rng.standard_exponential(), now, entered
            else:
                line[to, tails[to] & (RING - 1), 0], line[to, tails[to] & (RING - 1), 1] = now, entered
                tails[to] += 1
    return out, counts


MODELS = {
    name: lambda n, loop=loop: loop(n, np.random.Generator(np.random.SFC64(1)))[0][:, :2]
    for name, loop in {"mm1k": mm1k, "callcenter": callcenter, "network": network}.items()
}
