"""Estimates and their intervals, from sums over independent groups of replications."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gpusim.errors import require_choice, require_share
from gpusim.tally.legend import SAMPLING_BLOCK

Array = np.ndarray
METHODS = ("wilson", "clopper-pearson")
FEW_EVENTS = 30  # replications with an event, below which their spread says little about those not yet seen
SKEWED, MAX_SKEW = 0.15, 0.4  # skewness of an estimate: from which its interval allows for it, and up to which
FEW_FREEDOMS = 30


class Estimate(NamedTuple):
    """A figure with its confidence interval. What cannot be estimated is NaN."""

    estimate: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


@lru_cache(maxsize=1024)
def t_quantile(confidence: float, freedom: float) -> float:
    """The two-sided quantile of Student's t; the normal one for infinite `freedom`."""
    require_share("confidence", confidence)
    if freedom == math.inf:
        return float(-special.ndtri((1 - confidence) / 2))
    return float(-special.stdtrit(freedom, (1 - confidence) / 2)) if freedom > 0 else math.nan


def mean_interval(mean: float, variance: float, n: int, confidence: float = 0.95) -> Estimate:
    """Student's interval for the mean of `n` observations with this sample variance."""
    half = t_quantile(confidence, n - 1) * math.sqrt(variance / n)
    return Estimate(mean, mean - half, mean + half)


def proportion_bounds(
    p: Any, n: Any, confidence: float, method: str = "wilson", freedom: float = math.inf
) -> tuple[Array, Array]:
    require_choice("method", method, METHODS)
    z, p = t_quantile(confidence, freedom), np.asarray(p, float)
    if method == "wilson":
        center, half = p + z * z / (2 * n), z * np.sqrt(p * (1 - p) / n + (z / (2 * n)) ** 2)
        low, high = (center - half) / (1 + z * z / n), (center + half) / (1 + z * z / n)
    else:
        n, tail = n * (t_quantile(confidence, math.inf) / z) ** 2, (1 - confidence) / 2
        low = special.betaincinv(p * n, n - p * n + 1, tail)
        high = 1 - special.betaincinv(n - p * n, p * n + 1, tail)
    return np.where(p == 0, 0, np.maximum(low, 0)), np.where(p == 1, 1, np.minimum(high, 1))


def divide(a: Any, b: Any) -> Array:
    """NaN where `b` is 0."""
    return np.divide(a, np.where(b, b, np.nan))


@dataclass(frozen=True)
class Groups:
    """How many replications each group holds, and how they were sampled."""

    sizes: Array
    sampling: str = "independent"
    deterministic: bool = False  # nothing is random, so there is no sampling error
    days: int = 1  # of a trace, where something else is random too

    @cached_property
    def strata(self) -> int:
        """Group g lies wholly in stratum g modulo this: by the sampling, or by the recorded days that it replays."""
        by_day = (
            min(math.gcd(self.days, len(self.sizes)), len(self.sizes) // 4) if self.sizes.sum() >= 4 * self.days else 1
        )
        if self.sampling == "antithetic":
            return max(by_day // 2, 1)
        return max(by_day, SAMPLING_BLOCK[self.sampling])

    @cached_property
    def _independent_parts(self) -> tuple[Array, Array, Array]:
        """By stratum along the last axis: their sizes, their shares, and what centering leaves of their errors."""
        sizes = self.sizes[::2] + self.sizes[1::2] if self.sampling == "antithetic" else self.sizes
        sizes = sizes.reshape(-1, self.strata)
        share = sizes / np.maximum(sizes.sum(axis=0), 1)
        return sizes, share, np.sqrt(np.where(share < 1, 1 - share, 1))

    def scores(self, influence: Array) -> tuple[Array, int]:
        """Terms whose squares sum to the estimate's variance (and products to a covariance), and their freedom."""
        (sizes, share, left), strata = self._independent_parts, self.strata
        if self.sampling == "antithetic":  # neighboring groups hold the two halves of the same pairs
            influence = influence[..., ::2] + influence[..., 1::2]
        influence = influence.reshape(*influence.shape[:-1], -1, strata)
        scores = (influence - share * influence.sum(axis=-2, keepdims=True)) / left
        freedom = int(np.count_nonzero(sizes)) - strata
        if strata > 1 and scores.ndim == 2 and freedom > 0 and (parts := (scores**2).sum(axis=0)).any():
            # Satterthwaite's: one stratum may hold most of the variance.
            effective = 1 / ((parts / parts.sum()) ** 2 / np.maximum(np.count_nonzero(sizes, axis=0) - 1, 1)).sum()
            freedom = min(freedom, round(effective)) if effective < FEW_FREEDOMS else freedom
        return scores.reshape(*scores.shape[:-2], -1), freedom

    def folded(self, count: int) -> "Groups":
        return replace(self, sizes=self.sizes.reshape(-1, count).sum(axis=0))


@dataclass(frozen=True)
class Statistic:
    """An estimate (or an array of them), and each group's part in its error along the last axis.

    `kind` picks the interval: "mean" (at least 0), "scarce" (one whose being 0 so far sets no bound), "signed",
    "fraction" (a mean from 0 to 1), "share" (of customers), "chance" (of a replication), "variance", or "exact"
    (follows from the model's structure).
    """

    value: Array
    influence: Array
    groups: Groups
    kind: str = "mean"
    terms: tuple[Array, Array] | None = field(default=None, kw_only=True)  # of a ratio, by group

    @classmethod
    def ratio(cls, top: Array, bottom: Array, groups: Groups, kind: str = "mean") -> "Statistic":
        total = bottom.sum(axis=-1)
        value = divide(top.sum(axis=-1), total)
        residual = top - value[..., None] * bottom
        residual[np.abs(residual) <= 1e-14 * np.abs(top)] = 0  # rounding, not sampling
        return cls(value, divide(residual, total[..., None]), groups, kind, terms=(top, bottom))

    def part(self, i: int | slice, kind: str | None = None) -> "Statistic":
        """One of an array, or some, with what has been worked out of their errors."""
        terms = self.terms and (self.terms[0][i], self.terms[1][i] if self.terms[1].ndim > 1 else self.terms[1])
        part = Statistic(np.array(self.value[i]), self.influence[i], self.groups, kind or self.kind, terms=terms)
        if "_scores" in vars(self) and self.groups.strata == 1:
            vars(part)["_scores"] = self._scores[0][i], self._scores[1]
        return part

    def scaled(self, factor: float) -> "Statistic":
        return replace(self, value=self.value * factor, influence=self.influence * factor)

    def unbounded(self, where: Array, infinity: float) -> "Statistic":
        """With this value in these places, which no further replication can change."""
        influence = np.where(np.expand_dims(where, -1), 0, self.influence)
        return Statistic(np.where(where, infinity, self.value), influence, self.groups, self.kind, terms=self.terms)

    def folded(self, count: int) -> "Statistic":
        influence = self.influence.reshape(*self.influence.shape[:-1], -1, count).sum(axis=-2)
        return Statistic(self.value, influence, self.groups.folded(count), self.kind)

    @cached_property
    def _scores(self) -> tuple[Array, int]:
        return self.groups.scores(self.influence)

    @cached_property
    def _variance(self) -> Array:
        return (self._scores[0] ** 2).sum(axis=-1)

    def spread(self) -> tuple[Array, float]:
        """The standard error and its degrees of freedom."""
        if self.groups.deterministic or self.kind == "exact":
            return np.where(np.isnan(self.value), math.nan, 0.0), math.inf
        freedom = self._scores[1]
        return np.sqrt(self._variance) if freedom > 0 else self.value * math.nan, freedom

    def skewness(self) -> Array:
        """Of the estimate itself: that of one replication, over the root of their number."""
        scores, variance = self._scores[0], self._variance
        return (scores * scores * scores).sum(axis=-1) / np.maximum(variance * np.sqrt(variance), 1e-300)

    def events(self, *, of_the_rest: bool = False) -> Array:
        """How many replications added anything to a ratio, or to what a share leaves; inf unless they are few."""
        if self.terms is None or self.groups.deterministic or self.kind == "exact":
            return np.array(math.inf)
        top, bottom = self.terms
        seen = (top != (bottom if of_the_rest else 0)).sum(axis=-1)
        return np.where(seen < min(FEW_EVENTS, np.count_nonzero(self.groups.sizes) / 2), seen, math.inf)

    def variance_ratio(self) -> float:
        """The variance that independent replications would have had, over the variance achieved."""
        if self.groups.sampling == "stratified":  # add back the variance between the strata
            strata = self.folded(SAMPLING_BLOCK["stratified"])
            return 1 + float(divide(divide(strata.influence**2, strata.groups.sizes).sum(), self.spread()[0] ** 2))
        plain = replace(self, groups=replace(self.groups, sampling="independent"))
        return float(divide(plain.spread()[0] ** 2, self.spread()[0] ** 2))

    def _share_bounds(self, confidence: float, method: str) -> tuple[Array, Array]:
        """Customers of one replication are not independent, so this uses the number of trials that they are worth.

        Until many replications have had an event, one not yet seen may be full of them: only the replications
        themselves can then be counted on. That margin fades as the events pass a third of FEW_EVENTS.
        """
        value, (error, freedom), n = self.value, self.spread(), self.groups.sizes.sum()
        extreme = (value == 0) | (value == 1)
        worth = np.where(error > 0, divide(value * (1 - value), error**2), n)
        low, high = proportion_bounds(value, np.where(extreme, n, worth), confidence, method, freedom)
        fixed = (error == 0) & ~extreme
        low, high = np.where(fixed, value, low), np.where(fixed, value, high)
        events = np.array([self.events(of_the_rest=True), self.events()])
        if np.isinf(events).all():
            return low, high
        below, above = proportion_bounds(0, n, confidence, method, freedom)[1] * np.clip(
            1.5 * (1 - events / FEW_EVENTS), 0, 1
        )
        return np.minimum(low, np.maximum(value - below, 0)), np.maximum(high, np.minimum(value + above, 1))

    def _mean_bounds(self, confidence: float) -> tuple[Array, Array]:
        """Student's, stretched on its long side by Hall's transformation where the estimate is skewed."""
        value, (error, freedom), skew = self.value, self.spread(), self.skewness()
        below = above = t = np.asarray(t_quantile(confidence, freedom))
        if ((size := np.abs(skew)) > SKEWED).any():
            size = np.clip(size, SKEWED, MAX_SKEW)
            stretched = np.maximum(3 / size * (1 - np.cbrt(1 - size * (t + size / 6))), t)
            below, above = np.where(skew < -SKEWED, stretched, t), np.where(skew > SKEWED, stretched, t)
        low, high = np.maximum(value - below * error, 0), value + above * error
        if self.kind == "fraction":
            unseen = proportion_bounds(0, self.groups.sizes.sum(), confidence)[1] if (value == 0).any() else 0
            return low, np.where(value == 0, unseen, np.minimum(high, 1))
        return low, np.where(value == 0, math.inf, high) if self.kind == "scarce" else high

    def bounds(self, confidence: float, method: str = "wilson") -> tuple[Array, Array]:
        value, (error, freedom) = self.value, self.spread()
        if freedom == math.inf or self.kind == "signed":
            half = t_quantile(confidence, freedom) * error
            return value - half, value + half
        if self.kind == "chance" and self.groups.sampling == "independent":
            return proportion_bounds(value, self.groups.sizes.sum(), confidence, method)
        if self.kind in ("share", "chance"):
            return self._share_bounds(confidence, method)
        if self.kind == "variance":
            half = t_quantile(confidence, freedom) * error
            factor = np.exp(np.minimum(np.where(value > 0, divide(half, value), half), 50))
            return value / factor, value * factor
        return self._mean_bounds(confidence)

    @cached_property
    def _estimates(self) -> dict[float, Estimate]:
        return {}

    def estimate(self, confidence: float) -> Estimate:
        if confidence not in self._estimates:
            self._estimates[confidence] = Estimate(float(self.value), *map(float, self.bounds(confidence)))
        return self._estimates[confidence]


def stacked(statistics: list[Statistic]) -> Statistic:
    """Estimates from the same replications as one vector, so that they can be combined."""
    count = min(len(s.groups.sizes) for s in statistics)
    folded = [s.folded(count) for s in statistics]
    groups = replace(folded[0].groups, deterministic=all(s.groups.deterministic for s in folded))
    return Statistic(np.array([s.value for s in folded]), np.array([s.influence for s in folded]), groups, "signed")


def combined(weights: Array, vector: Statistic) -> Statistic:
    """Linear combinations of a stacked vector; their errors allow for common random numbers."""
    return Statistic(weights @ vector.value, weights @ vector.influence, vector.groups, "signed")
