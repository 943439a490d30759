"""Known answers from queueing theory, worked out without gpusim. The tests and the coverage study share them."""

import math

import numpy as np
from scipy import linalg


def birth_death(births: list[float], deaths: list[float]) -> np.ndarray:
    """The generator on states 0 to len(births); deaths[i] leads from state i + 1 to i."""
    q = np.diag(births, 1) + np.diag(deaths, -1)
    return q - np.diag(q.sum(axis=1))


def over_time(q: np.ndarray, times: np.ndarray, start: int = 0) -> np.ndarray:
    return np.array([linalg.expm(q * t)[start] for t in times])


def time_average(q: np.ndarray, start: float, end: float) -> np.ndarray:
    """The mean of the state probabilities over [start, end], from state 0 at time 0."""
    n = len(q)
    integral = linalg.expm(np.block([[q, np.eye(n)], [np.zeros((n, 2 * n))]]) * (end - start))[:n, n:]
    return linalg.expm(q * start)[0] @ integral / (end - start)


def stationary(q: np.ndarray) -> np.ndarray:
    p = linalg.null_space(q.T)[:, 0]
    return p / p.sum()


def mm1k_generator(service: float = 100, gap: float = 120, places: int = 8) -> np.ndarray:
    return birth_death([1 / gap] * places, [1 / service] * places)


def mm1k_metrics(p: np.ndarray, service: float = 100) -> dict[str, float]:
    """From the state probabilities that arrivals see; Poisson arrivals see the time average."""
    n = np.arange(len(p))
    wait = service * p[:-1] @ n[:-1] / (1 - p[-1])
    return {
        "mean_number": p @ n,
        "mean_queue": p[1:] @ n[:-1],
        "utilization": 1 - p[0],
        "throughput": (1 - p[0]) / service,
        "p_loss": p[-1],
        "p_wait": 1 - p[0] / (1 - p[-1]),
        "mean_wait": wait,
        "mean_sojourn": wait + service,
    }


def erlang_b(servers: int, load: float) -> float:
    blocked = 1.0
    for k in range(1, servers + 1):
        blocked = load * blocked / (k + load * blocked)
    return blocked


def erlang_c(servers: int, load: float) -> float:
    blocked = erlang_b(servers, load)
    return blocked / (1 - load / servers * (1 - blocked))


def mmc_wait(servers: int, rate: float, service: float) -> float:
    return erlang_c(servers, rate * service) * service / (servers - rate * service)


def mmc_service_level(servers: int, rate: float, service: float, target: float) -> float:
    return 1 - erlang_c(servers, rate * service) * math.exp(-(servers / service - rate) * target)


def pollaczek_khinchine(rate: float, mean: float, second_moment: float) -> float:
    return rate * second_moment / (2 * (1 - rate * mean))
