"""Estimates and their intervals, from sums over independent groups of replications."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gpusim.errors import require_choice, require_share
from gpusim.planning.plan import SAMPLING_BLOCK

Array = np.ndarray
METHODS = ("wilson", "clopper-pearson")


class Estimate(NamedTuple):
    """A figure with its confidence interval. What cannot be estimated is NaN."""

    estimate: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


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
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(b == 0, np.nan, np.divide(a, b))


@dataclass(frozen=True)
class Groups:
    """How many replications each group holds, and how they were sampled."""

    sizes: Array
    sampling: str = "independent"
    deterministic: bool = False  # nothing is random, so there is no sampling error

    def scores(self, influence: Array) -> tuple[Array, int]:
        """Terms whose squares sum to the estimate's variance (and products to a covariance), and their freedom."""
        sizes, strata = self.sizes, 1
        if self.sampling == "antithetic":  # neighboring groups hold the two halves of the same pairs
            sizes, influence = sizes[::2] + sizes[1::2], influence[..., ::2] + influence[..., 1::2]
        elif self.sampling == "stratified":  # group g lies wholly in stratum g % 16
            strata = SAMPLING_BLOCK["stratified"]
        sizes = sizes.reshape(-1, strata)
        influence = influence.reshape(*influence.shape[:-1], -1, strata)
        share = sizes / np.maximum(sizes.sum(axis=0), 1)
        centered = influence - share * influence.sum(axis=-2, keepdims=True)
        scores = centered / np.sqrt(np.where(share < 1, 1 - share, 1))
        return scores.reshape(*scores.shape[:-2], -1), int(np.count_nonzero(sizes)) - strata

    def folded(self, count: int) -> "Groups":
        return replace(self, sizes=self.sizes.reshape(-1, count).sum(axis=0))


@dataclass(frozen=True)
class Statistic:
    """An estimate (or an array of them), and each group's part in its error along the last axis.

    `kind` picks the interval: "mean" (at least 0), "signed", "fraction" (a mean from 0 to 1), "share" (of
    customers), "chance" (of a replication), "variance", or "exact" (follows from the model's structure).
    """

    value: Array
    influence: Array
    groups: Groups
    kind: str = "mean"

    @classmethod
    def ratio(cls, top: Array, bottom: Array, groups: Groups, kind: str = "mean") -> "Statistic":
        total = bottom.sum(axis=-1)
        value = divide(top.sum(axis=-1), total)
        residual = top - value[..., None] * bottom
        residual = np.where(np.abs(residual) <= 1e-14 * np.abs(top), 0, residual)  # rounding, not sampling
        return cls(value, divide(residual, total[..., None]), groups, kind)

    def scaled(self, factor: float) -> "Statistic":
        return replace(self, value=self.value * factor, influence=self.influence * factor)

    def folded(self, count: int) -> "Statistic":
        influence = self.influence.reshape(*self.influence.shape[:-1], -1, count).sum(axis=-2)
        return Statistic(self.value, influence, self.groups.folded(count), self.kind)

    def spread(self) -> tuple[Array, float]:
        """The standard error and its degrees of freedom."""
        if self.groups.deterministic or self.kind == "exact":
            return self.value * 0, math.inf
        scores, freedom = self.groups.scores(self.influence)
        return np.sqrt((scores**2).sum(axis=-1)) if freedom > 0 else self.value * math.nan, freedom

    def variance_ratio(self) -> float:
        """The variance that independent replications would have had, over the variance achieved."""
        if self.groups.sampling == "stratified":  # add back the variance between the strata
            strata = self.folded(SAMPLING_BLOCK["stratified"])
            return 1 + float(divide(divide(strata.influence**2, strata.groups.sizes).sum(), self.spread()[0] ** 2))
        plain = replace(self, groups=replace(self.groups, sampling="independent"))
        return float(divide(plain.spread()[0] ** 2, self.spread()[0] ** 2))

    def bounds(self, confidence: float, method: str = "wilson") -> tuple[Array, Array]:
        value, (error, freedom) = self.value, self.spread()
        half, n = t_quantile(confidence, freedom) * error, self.groups.sizes.sum()
        if freedom == math.inf or self.kind == "signed":
            return value - half, value + half
        if self.kind == "chance" and self.groups.sampling == "independent":
            return proportion_bounds(value, n, confidence, method)
        if self.kind in ("share", "chance"):
            # Customers of one replication are not independent: use the number of trials that they are worth.
            # With none or all seen, only the replications themselves can be counted on.
            extreme = (value == 0) | (value == 1)
            worth = np.where(error > 0, divide(value * (1 - value), error**2), n)
            low, high = proportion_bounds(value, np.where(extreme, n, worth), confidence, method, freedom)
            fixed = (error == 0) & ~extreme
            return np.where(fixed, value, low), np.where(fixed, value, high)
        if self.kind == "variance":
            factor = np.exp(np.minimum(np.where(value > 0, divide(half, value), half), 50))
            return value / factor, value * factor
        return np.maximum(value - half, 0), np.minimum(value + half, 1 if self.kind == "fraction" else math.inf)

    def estimate(self, confidence: float) -> Estimate:
        return Estimate(float(self.value), *map(float, self.bounds(confidence)))


def stacked(statistics: list[Statistic]) -> Statistic:
    """Estimates from the same replications as one vector, so that they can be combined."""
    count = min(len(s.groups.sizes) for s in statistics)
    folded = [s.folded(count) for s in statistics]
    groups = replace(folded[0].groups, deterministic=all(s.groups.deterministic for s in folded))
    return Statistic(np.array([s.value for s in folded]), np.array([s.influence for s in folded]), groups, "signed")


def combined(weights: Array, vector: Statistic) -> Statistic:
    """Linear combinations of a stacked vector; their errors allow for common random numbers."""
    return Statistic(weights @ vector.value, weights @ vector.influence, vector.groups, "signed")
