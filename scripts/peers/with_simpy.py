"""The benchmark models in SimPy. They record only waits."""

import math
import random
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import simpy

Process = Generator[Any, Any, None]
SIGMA = math.sqrt(math.log(1 + (3 / 4) ** 2))


def _replicate(n: int, horizon: float, rate: float, servers: list[int], customer: Callable[..., Process]) -> np.ndarray:
    random.seed(1)
    out = np.zeros((n, 2))

    def source(env: Any, *rest: Any) -> Process:
        while env.now + (gap := random.expovariate(rate)) <= horizon:
            yield env.timeout(gap)
            env.process(customer(env, *rest))

    for r in range(n):
        env = simpy.Environment()
        waits: list[float] = []
        env.process(source(env, [simpy.Resource(env, count) for count in servers], waits))
        env.run()
        out[r] = sum(waits), len(waits)
    return out


def _at_the_desk(env: Any, desks: list[Any], waits: list[float]) -> Process:
    if len(desks[0].queue) < 7:
        came = env.now
        with desks[0].request() as turn:
            yield turn
            waits.append(env.now - came)
            yield env.timeout(random.expovariate(1 / 100))


def _caller(env: Any, desks: list[Any], waits: list[float]) -> Process:
    came = env.now
    with desks[0].request() as turn:
        answered = turn in (yield turn | env.timeout(random.expovariate(1 / 5)))
        waits.append(env.now - came)
        if answered:
            yield env.timeout(random.lognormvariate(math.log(4) - SIGMA**2 / 2, SIGMA))


def _job(env: Any, desks: list[Any], waits: list[float]) -> Process:
    while True:
        for desk, mean in zip(desks, (0.6, 1.2, 1.8), strict=True):
            came = env.now
            with desk.request() as turn:
                yield turn
                if came <= 500:
                    waits.append(env.now - came)
                yield env.timeout(random.expovariate(1 / mean))
        if random.random() >= 0.2:
            return


# Under FIFO, a visit that began by the horizon waits the same whoever comes later.
MODELS = {
    "mm1k": lambda n: _replicate(n, 6000, 1 / 120, [1], _at_the_desk),
    "callcenter": lambda n: _replicate(n, 480, 2.4, [10], _caller),
    "network": lambda n: _replicate(n, 500, 1, [1, 2, 3], _job),
}
