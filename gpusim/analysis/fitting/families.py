"""The families of distributions that are fitted, each by the parameters that a model file gives it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

SEARCHED = 20_000  # order statistics that a numerical search looks at; the ranking uses every value
Parameters = dict[str, float]


@dataclass(frozen=True)
class TwoPhases:
    """The hyperexponential distribution with balanced means, as a frozen SciPy distribution offers itself."""

    average: float
    sd: float

    def _mixed(self, function: Callable[..., np.ndarray], x: np.ndarray) -> np.ndarray:
        squared = (self.sd / self.average) ** 2
        first = (1 + np.sqrt((squared - 1) / (squared + 1))) / 2
        return sum(share * function(x, scale=self.average / 2 / share) for share in (first, 1 - first))  # type: ignore[return-value]

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self._mixed(stats.expon.cdf, x)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return self._mixed(stats.expon.sf, x)

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        return np.log(self._mixed(stats.expon.pdf, x))

    def stats(self) -> tuple[float, float]:
        return self.average, self.sd**2


@dataclass(frozen=True)
class Standard:
    """A SciPy distribution with its arguments. Freezing one would take longer than a step of a search."""

    family: Any
    arguments: tuple[float, ...]

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *x: getattr(self.family, method)(*x, *self.arguments)


def _lognormal(mean: float, sd: float) -> Standard:
    variance = np.log1p((sd / mean) ** 2)
    return Standard(stats.lognorm, (np.sqrt(variance), 0, mean * np.exp(-variance / 2)))


FAMILIES: dict[str, Callable[..., Any]] = {
    "exponential": lambda mean: Standard(stats.expon, (0, mean)),
    "gamma": lambda mean, sd: Standard(stats.gamma, ((mean / sd) ** 2, 0, sd**2 / mean)),
    "lognormal": _lognormal,
    "weibull": lambda shape, scale: Standard(stats.weibull_min, (shape, 0, scale)),
    "normal": lambda mean, sd: Standard(stats.truncnorm, (-mean / sd, np.inf, mean, sd)),
    "uniform": lambda low, high: Standard(stats.uniform, (low, (high - low) * (1 + 1e-12))),
    "pareto": lambda shape, scale: Standard(stats.pareto, (shape, 0, scale)),
    "triangular": lambda low, mode, high: Standard(stats.triang, (np.divide(mode - low, high - low), low, high - low)),
    "hyperexponential": lambda mean, sd: TwoPhases(mean, sd),
}


def search(log_likelihood: Callable[..., Any], start: Sequence[float], step: float = 0.5) -> np.ndarray:
    """The positive parameters of greatest likelihood."""
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda p: np.nan_to_num(-np.mean(log_likelihood(*np.exp(p))), nan=1e9, posinf=1e9),
            np.log(start),
            method="Nelder-Mead",
            options={"initial_simplex": np.log(start) + step * np.eye(len(start) + 1, len(start))},
        )
    return np.exp(found.x)


def exact_fits(x: np.ndarray) -> Iterator[tuple[str, Parameters]]:
    """By maximum likelihood, to sorted positive values."""
    few, mean, sd, logs = x[np.linspace(0, len(x) - 1, min(len(x), SEARCHED)).astype(int)], x.mean(), x.std(), np.log(x)
    yield "exponential", {"mean": mean}
    shape = stats.gamma.fit(x, floc=0)[0] if sd > 1e-4 * mean else (mean / sd) ** 2
    yield "gamma", {"mean": mean, "sd": mean / math.sqrt(shape)}
    center = np.exp(logs.mean() + logs.var() / 2)
    yield "lognormal", {"mean": center, "sd": center * np.sqrt(np.expm1(logs.var()))}
    shape, scale = search(lambda k, s: stats.weibull_min.logpdf(few, k, scale=s), [mean / sd, mean])
    yield "weibull", {"shape": shape, "scale": scale}
    center, width = search(lambda m, s: stats.norm.logpdf(few, m, s) - special.log_ndtr(m / s), [mean, sd])
    yield "normal", {"mean": center, "sd": width}
    yield "uniform", {"low": x[0], "high": x[-1]}
    yield "pareto", {"shape": 1 / np.log(x / x[0]).mean(), "scale": x[0]}

    def triangle(below: float, odds: float, above: float) -> tuple[float, float, float]:
        return odds / (1 + odds), (low := max(x[0] - below, 0)), x[-1] + above - low

    peak, low, width = triangle(*search(lambda *p: stats.triang.logpdf(few, *triangle(*p)), [sd / 10, 1, sd / 10]))
    yield "triangular", {"low": low, "mode": low + peak * width, "high": low + width}
    if sd > mean:
        center, excess = search(
            lambda m, e: TwoPhases(m, m * math.sqrt(1 + e)).logpdf(few), [mean, (sd / mean) ** 2 - 1]
        )
        yield "hyperexponential", {"mean": center, "sd": center * math.sqrt(1 + excess)}
