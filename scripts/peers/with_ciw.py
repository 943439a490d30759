"""The benchmark models in Ciw. They record only waits."""

import math
from typing import Any

import ciw
import numpy as np

SIGMA = math.sqrt(math.log(1 + (3 / 4) ** 2))


class Until(ciw.dists.Distribution):
    """Poisson arrivals that stop at the horizon, so that everyone who came is followed to their end."""

    def __init__(self, rate: float, horizon: float) -> None:
        self.gaps, self.horizon = ciw.dists.Exponential(rate), horizon

    def sample(self, t: float = 0, ind: Any = None) -> float:
        gap = self.gaps.sample()
        return gap if (t or 0) + gap <= self.horizon else math.inf


def _replicate(n: int, horizon: float, **network: Any) -> np.ndarray:
    ciw.seed(1)
    out, built = np.zeros((n, 2)), ciw.create_network(**network)
    for r in range(n):
        simulation = ciw.Simulation(built)
        simulation.simulate_until_max_time(10 * horizon)
        records = simulation.get_all_records(only=["service", "renege"])
        waits = [record.waiting_time for record in records if record.arrival_date <= horizon]
        out[r] = sum(waits), len(waits)
    return out


MODELS = {
    "mm1k": lambda n: _replicate(
        n,
        6000,
        arrival_distributions=[Until(1 / 120, 6000)],
        service_distributions=[ciw.dists.Exponential(1 / 100)],
        number_of_servers=[1],
        queue_capacities=[7],
    ),
    "callcenter": lambda n: _replicate(
        n,
        480,
        arrival_distributions=[Until(2.4, 480)],
        service_distributions=[ciw.dists.Lognormal(math.log(4) - SIGMA**2 / 2, SIGMA)],
        number_of_servers=[10],
        reneging_time_distributions=[ciw.dists.Exponential(1 / 5)],
    ),
    "network": lambda n: _replicate(
        n,
        500,
        arrival_distributions=[Until(1, 500), None, None],
        service_distributions=[ciw.dists.Exponential(1 / mean) for mean in (0.6, 1.2, 1.8)],
        number_of_servers=[1, 2, 3],
        routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.2, 0.0, 0.0]],
    ),
}
