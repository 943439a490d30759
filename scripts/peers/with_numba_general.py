"""Numba loops for the models that take the event kernel. Each keeps a histogram, time averages and waits.

A loop returns each replication's total wait and visits, over those who arrive in the window, followed to their start.
"""

import math
from typing import Any

import numpy as np
from numba import njit

INF = 1e300
MASK = 1023  # a line is a ring of 1,024 places


@njit(fastmath=True, inline="always")
def lognormal(rng: Any, mean: float, sd: float) -> float:
    variance = math.log(1 + (sd / mean) ** 2)
    return math.exp(math.log(mean) - variance / 2 + math.sqrt(variance) * rng.standard_normal())


@njit(fastmath=True, inline="always")
def account(counts: Any, area: Any, present: Any, point: int, last: float, now: float, horizon: float) -> int:
    """Brings the histogram and the areas up to `now`, and returns the next point to observe."""
    while point < counts.shape[1] and point * horizon < now * (counts.shape[1] - 1):
        for s in range(len(present)):
            counts[s, point, min(present[s], counts.shape[2] - 1)] += 1
        point += 1
    for s in range(len(present)):
        area[s] += present[s] * (min(now, horizon) - min(last, horizon))
    return point


@njit(fastmath=True)
def triage(n: int, rng: Any) -> Any:
    counts, area, out = np.zeros((2, 49, 256), np.int64), np.zeros(2), np.zeros((n, 2))
    lines, gaps = np.zeros((4, MASK + 1)), (50.0, 20.0, 12.5)
    means, variances = np.array([40.0, 25, 14]), np.log(1 + (np.array([20.0, 15, 8]) / np.array([40.0, 25, 14])) ** 2)
    mus, sigmas = np.log(means) - variances / 2, np.sqrt(variances)
    for r in range(n):
        clocks, heads, tails = np.full(8, INF), np.zeros(4, np.int64), np.zeros(4, np.int64)  # doctors, scanner, doors
        present, point, now, waiting = np.zeros(2, np.int64), 0, 0.0, 0
        for c in range(3):
            clocks[5 + c] = gaps[c] * rng.standard_exponential()
        while now <= 5760 or waiting:
            k = int(np.argmin(clocks))
            point, now = account(counts, area, present, point, now, clocks[k], 5760.0), clocks[k]
            clocks[k], joins = INF, 3 if k < 4 and rng.random() < 0.3 else -1
            if k > 4:
                clocks[k], joins = now + gaps[k - 5] * rng.standard_exponential(), k - 5
            else:
                present[k // 4] -= 1
            if joins >= 0:
                lines[joins, tails[joins] & MASK] = now
                tails[joins] += 1
                present[joins // 3] += 1
                waiting += now <= 5760
            doctor = k if k < 4 else int(np.argmax(clocks[:4])) if k > 4 and present[0] <= 4 else -1
            for c in range(4):
                server = doctor if c < 3 else 4
                if server >= 0 and heads[c] < tails[c] and clocks[server] == INF:
                    came = lines[c, heads[c] & MASK]
                    heads[c] += 1
                    work = 15 * rng.standard_exponential() if c == 3 else rng.lognormal(mus[c], sigmas[c])
                    clocks[server] = now + work
                    if came <= 5760:
                        out[r, 0], out[r, 1], waiting = out[r, 0] + now - came, out[r, 1] + 1, waiting - 1
    return out


@njit(fastmath=True)
def line(n: int, rng: Any) -> Any:
    counts, area, out = np.zeros((4, 51, 12), np.int64), np.zeros(4), np.zeros((n, 2))
    lines, means, places = np.zeros((4, 16)), (0.9, 1.0, 0.8, 0.9), (11, 4, 4, 4)
    for r in range(n):
        clocks, present, heads = np.full(5, INF), np.zeros(4, np.int64), np.zeros(4, np.int64)
        is_blocked, point, now, waiting = np.zeros(4, np.bool_), 0, 0.0, 0
        clocks[4] = 1.25 * rng.standard_exponential()
        while now <= 600 or waiting:
            k = int(np.argmin(clocks))
            point, now = account(counts, area, present, point, now, clocks[k], 600.0), clocks[k]
            clocks[k], s = (now + 1.25 * rng.standard_exponential(), -1) if k == 4 else (INF, k)
            if s < 3 and present[s + 1] == places[s + 1]:
                if s >= 0:
                    is_blocked[s] = True
                continue
            while True:  # a part leaves s, and so may the one that it held up
                if s < 3:
                    lines[s + 1, (heads[s + 1] + present[s + 1]) & 15] = now
                    present[s + 1] += 1
                    out[r, 1] += now <= 600
                    if present[s + 1] == 1:
                        clocks[s + 1] = now + means[s + 1] * rng.standard_exponential()
                    else:
                        waiting += now <= 600
                if s < 0:
                    break
                heads[s], present[s], is_blocked[s] = heads[s] + 1, present[s] - 1, False
                if present[s]:
                    clocks[s] = now + means[s] * rng.standard_exponential()
                    came = lines[s, heads[s] & 15]
                    if came <= 600:
                        out[r, 0], waiting = out[r, 0] + now - came, waiting - 1
                if s == 0 or not is_blocked[s - 1]:
                    break
                s -= 1
    return out


@njit(fastmath=True)
def multiskill(n: int, rng: Any) -> Any:
    counts, area, out = np.zeros((1, 101, 64), np.int64), np.zeros(1), np.zeros((n, 2))
    came, gives_up, gaps = np.zeros((2, 64)), np.zeros((2, 64)), (60 / 96, 60 / 36)
    for r in range(n):
        clocks = np.full(14, INF)  # 6 English, 2 French and 3 bilingual agents, two doors, and the next to give up
        present, queued, point, now = np.zeros(1, np.int64), np.zeros(2, np.int64), 0, 0.0
        clocks[11], clocks[12] = gaps[0] * rng.standard_exponential(), gaps[1] * rng.standard_exponential()
        while now <= 480 or (queued[0] and came[0, 0] <= 480) or (queued[1] and came[1, 0] <= 480):
            k = int(np.argmin(clocks))
            point, now = account(counts, area, present, point, now, clocks[k], 480.0), clocks[k]
            agent, c, place, clocks[k] = -1, 0, 0, INF
            present[0] += 1 if k in (11, 12) else -1
            if k in (11, 12):
                c = k - 11
                clocks[k] = now + gaps[c] * rng.standard_exponential()
                out[r, 1] += 30 <= now <= 480
                agent = 6 + int(np.argmax(clocks[6:8])) if c else int(np.argmax(clocks[:6]))
                agent = agent if clocks[agent] == INF else 8 + int(np.argmax(clocks[8:11]))
                if clocks[agent] < INF:
                    came[c, queued[c]], gives_up[c, queued[c]] = now, now + 6 * rng.standard_exponential()
                    clocks[13] = min(clocks[13], gives_up[c, queued[c]])
                    queued[c] += 1
                    continue
            else:
                if k == 13:
                    c = int(not (queued[0] and gives_up[0, : queued[0]].min() == now))
                    place = int(np.argmin(gives_up[c, : queued[c]]))
                else:
                    is_french_next = queued[1] and (not queued[0] or came[1, 0] < came[0, 0])
                    agent, c = k, 0 if k < 6 else 1 if k < 8 else int(is_french_next > 0)
                if not queued[c]:
                    continue
                out[r, 0] += (now - came[c, place]) * (30 <= came[c, place] <= 480)
                queued[c], clocks[13] = queued[c] - 1, INF
                for i in range(place, queued[c]):
                    came[c, i], gives_up[c, i] = came[c, i + 1], gives_up[c, i + 1]
                for kind in range(2):
                    for i in range(queued[kind]):
                        clocks[13] = min(clocks[13], gives_up[kind, i])
            if agent >= 0:
                clocks[agent] = now + (lognormal(rng, 5.0, 4.0) if c else lognormal(rng, 4.0, 3.0))
    return out


@njit(fastmath=True)
def hospital(n: int, rng: Any) -> Any:
    counts, area, out = np.zeros((4, 101, 128), np.int64), np.zeros(4), np.zeros((n, 2))
    lines, stays = np.zeros((4, MASK + 1, 2)), np.zeros(4096, np.int64)  # triage, examination, tests, treatment
    for r in range(n):
        clocks, at, born = np.full(19, INF), np.zeros(18, np.int64), np.zeros(18)  # all who are served, and the door
        present, heads, tails = np.zeros(4, np.int64), np.zeros(4, np.int64), np.zeros(4, np.int64)
        beds, nurses, doctors, point, now, inside = 14, 4, 3, 0, 0.0, 0
        clocks[18] = 10 * rng.standard_exponential()
        while now <= 2880 or inside:
            k = int(np.argmin(clocks))
            point, now = account(counts, area, present, point, now, clocks[k], 2880.0), clocks[k]
            if k == 18:
                clocks[k], to, entered, inside = now + 10 * rng.standard_exponential(), 0, now, inside + (now <= 2880)
            else:
                clocks[k], entered = INF, born[k]
                to = at[k] + 1 + (at[k] == 1 and rng.random() < 0.5)
                present[at[k]] -= 1
                nurses, doctors, beds = nurses + (at[k] in (0, 3)), doctors + (at[k] == 1), beds + (at[k] == 3)
            if to == 4:
                inside -= entered <= 2880
                stays[min(int(now - entered), 4095)] += 360 <= entered <= 2880
            else:
                lines[to, tails[to] & MASK, 0], lines[to, tails[to] & MASK, 1] = now, entered
                tails[to], present[to] = tails[to] + 1, present[to] + 1
            while True:
                triaged = lines[0, heads[0] & MASK, 0] if heads[0] < tails[0] else INF
                treated = lines[3, heads[3] & MASK, 0] if heads[3] < tails[3] else INF
                if heads[2] < tails[2]:
                    s, work = 2, lognormal(rng, 90.0, 45.0)
                elif beds and doctors and heads[1] < tails[1]:
                    s, work, beds, doctors = 1, lognormal(rng, 20.0, 12.0), beds - 1, doctors - 1
                elif nurses and min(triaged, treated) < INF:
                    s, nurses = 0 if triaged <= treated else 3, nurses - 1
                    work = (6.0 if s else 1.5) * rng.standard_gamma(4.0)
                else:
                    break
                came, k = lines[s, heads[s] & MASK, 0], int(np.argmax(clocks[:18]))
                clocks[k], at[k], born[k], heads[s] = now + work, s, lines[s, heads[s] & MASK, 1], heads[s] + 1
                if 360 <= came <= 2880:
                    out[r, 0], out[r, 1] = out[r, 0] + now - came, out[r, 1] + 1
    return out


@njit(inline="always")
def is_counted(time: float) -> bool:
    return (time >= 1000) & (time <= 10000)


@njit(fastmath=True)
def web_service(n: int, rng: Any) -> Any:
    counts, area, out = np.zeros((2, 101, 128), np.int64), np.zeros(2), np.zeros((n, 2))
    queue, stays = np.zeros((32, 3)), np.zeros((2, 4096), np.int64)  # a request is its arrival, birth and failures
    for r in range(n):
        clocks, held = np.full(256, INF), np.zeros((256, 3))  # the door, the oldest's timeout, 8 workers, those pausing
        present, head, tail, point, now, inside = np.zeros(2, np.int64), 0, 0, 0, 0.0, 0
        clocks[0] = 1000 / 130 * rng.standard_exponential()
        while now <= 10000 or inside:
            k = int(np.argmin(clocks[: 10 + present[1]]))
            point, now = account(counts, area, present, point, now, clocks[k], 10000.0), clocks[k]
            came, born, failures = held[k, 0], held[k, 1], held[k, 2]
            has_failed, clocks[k] = False, INF
            if k == 0:
                clocks[0], born, failures = now + 1000 / 130 * rng.standard_exponential(), now, 0.0
                inside += now <= 10000
            elif k >= 10:
                present[1] -= 1
                last = 10 + present[1]
                clocks[k], held[k, 1], held[k, 2] = clocks[last], held[last, 1], held[last, 2]
            else:
                if k == 1:
                    came, born, failures = queue[head & 31, 0], queue[head & 31, 1], queue[head & 31, 2]
                    head, out[r, 0] = head + 1, out[r, 0] + 300 * is_counted(came)
                present[0] -= 1
                has_failed = now >= came + 300
                stays[0, int(now - came)] += is_counted(came)
            if k == 0 or k >= 10:
                has_failed = present[0] == 28
                if not has_failed:
                    queue[tail & 31, 0], queue[tail & 31, 1], queue[tail & 31, 2] = now, born, failures
                    tail, present[0], out[r, 1] = tail + 1, present[0] + 1, out[r, 1] + is_counted(now)
            if has_failed and failures < 2:
                last = 10 + present[1]
                clocks[last], held[last, 1], held[last, 2] = now + 100 * (failures + 1), born, failures + 1
                present[1], out[r, 1] = present[1] + 1, out[r, 1] + is_counted(now)
            elif has_failed or (k > 0 and k < 10):
                inside -= born <= 10000
                stays[1, int(now - born)] += is_counted(born)
            if head < tail and present[0] - (tail - head) < 8:
                k, came = 2 + int(np.argmax(clocks[2:10])), queue[head & 31, 0]
                held[k, 0], held[k, 1], held[k, 2] = came, queue[head & 31, 1], queue[head & 31, 2]
                clocks[k], head = min(now + lognormal(rng, 50.0, 60.0), came + 300), head + 1
                out[r, 0] += (now - came) * is_counted(came)
            clocks[1] = queue[head & 31, 0] + 300 if head < tail else INF
    return out


MODELS = {
    loop.py_func.__name__: lambda n, loop=loop: loop(n, np.random.Generator(np.random.SFC64(1)))
    for loop in (triage, line, multiskill, hospital, web_service)
}
