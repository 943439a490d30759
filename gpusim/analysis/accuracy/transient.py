"""How long a model takes to settle."""

import contextlib
import math

import numpy as np

from gpusim.analysis.accuracy.markov import MarkovStation
from gpusim.analysis.accuracy.stability import over
from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.results.result import Result

POINTS = 400
NOISE = 4.4  # standard errors that a probability may stray at one of the points


def mser(curve: np.ndarray) -> int:
    """The truncation point, in the first half, that leaves the mean with the least standard error."""
    return int(np.argmin([curve[d:].var() / (len(curve) - d) for d in range(len(curve) // 2)]))


def _first_near(distances: np.ndarray, tolerance: float) -> int:
    astray = np.flatnonzero(distances > tolerance)
    return astray[-1] + 1 if len(astray) else 0


def exact_length(model: Model, tolerance: float, guess: float) -> float | None:
    """By Erlang's equations, where they apply and can be solved."""
    with contextlib.suppress(InputError):
        limit, horizon = MarkovStation(model).stationary(), guess
        while limit is not None:
            times = np.linspace(0, horizon, POINTS + 1)
            p = MarkovStation(over(model, 0, horizon)).transient(times).probabilities
            width = max(p.shape[1], len(limit))
            distances = np.abs(
                np.pad(p, ((0, 0), (0, width - p.shape[1]))) - np.pad(limit, (0, width - len(limit)))
            ).max(axis=1)
            if (first := _first_near(distances, tolerance)) < 0.8 * POINTS:
                return float(times[first])
            horizon *= 4
    return None


def finest_tolerance(result: Result) -> float:
    """Below this the comparison would chase noise."""
    late = [p[len(p) // 2 :].mean(axis=0) for p in map(result.probabilities, result.model.stations)]
    return NOISE * math.sqrt(max(float((p * (1 - p)).max()) for p in late) / result.replications)


def transient_length(result: Result, tolerance: float) -> dict[str, float]:
    """By MSER on the mean curves, and as the time after which every p_i(t) stays near its limit."""
    by_mean = by_state = 0
    reached = max(tolerance, finest_tolerance(result))
    for name in result.model.stations:
        p = result.probabilities(name)
        half = len(p) // 2
        by_mean = max(by_mean, mser(p @ np.arange(p.shape[1])))
        by_state = max(by_state, _first_near(np.abs(p[:half] - p[half:].mean(axis=0)).max(axis=1), reached))
    exact = exact_length(result.model, tolerance, 2 * result.times[max(by_state, 1)])
    states = (
        {"states": result.times[by_state], "tolerance": reached}
        if exact is None
        else {"states": exact, "tolerance": tolerance}
    )
    return {"mser": result.times[by_mean], **states}
