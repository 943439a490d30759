"""What a histogram of the number present says over time."""

import math
from dataclasses import dataclass

import numpy as np

from gpusim.results.estimates import Array, Groups, Statistic, proportion_bounds, t_quantile


@dataclass(frozen=True)
class Occupancy:
    by_group: Array  # uint64 [group, time, number present]; one group unless the sampling needs more
    groups: Groups

    @property
    def counts(self) -> Array:
        return self.by_group.sum(axis=0, dtype=np.uint64)

    @property
    def probabilities(self) -> Array:
        return self.counts / self.groups.sizes.sum()

    def since(self, point: int) -> "Occupancy":
        return Occupancy(self.by_group[:, point:], self.groups)

    def _level(self, confidence: float, simultaneous: bool) -> float:
        """Bonferroni's level for each time, so that a curve is inside its band at all times at once."""
        t_quantile(confidence, math.inf)
        return 1 - (1 - confidence) / self.by_group.shape[1] if simultaneous else confidence

    def probability_bounds(
        self, confidence: float, simultaneous: bool = False, method: str | None = None
    ) -> tuple[Array, Array]:
        # Wilson's interval falls short far out in the tails, where a simultaneous band works.
        method = method or ("clopper-pearson" if simultaneous else "wilson")
        level = self._level(confidence, simultaneous)
        if self.groups.deterministic:
            return self.probabilities, self.probabilities
        if self.groups.sampling == "independent":
            return proportion_bounds(self.probabilities, self.groups.sizes.sum(), level, method)
        counts = self.by_group.transpose(1, 2, 0).astype(float)
        return Statistic.ratio(counts, self.groups.sizes, self.groups, "chance").bounds(level, method)

    def mean(self, confidence: float, simultaneous: bool = False) -> dict[str, Array]:
        level, n = self._level(confidence, simultaneous), self.groups.sizes.sum()
        p, number = self.probabilities, np.arange(self.by_group.shape[2], dtype=float)
        mean = p @ number
        variance = (p * (number - mean[:, None]) ** 2).sum(axis=1) * (n / (n - 1) if n > 1 else math.nan)
        if self.groups.sampling == "independent" and not self.groups.deterministic:
            half = t_quantile(level, n - 1) * np.sqrt(variance / n)
            low, high = np.maximum(mean - half, 0), mean + half
        else:
            low, high = Statistic.ratio((self.by_group @ number).T, self.groups.sizes, self.groups).bounds(level)
        return {"estimate": mean, "low": low, "high": high, "variance": variance}

    def quantile(self, level: float, confidence: float) -> dict[str, Array]:
        """With the order-statistic interval, which is conservative because the number present is whole."""
        cdf = self.counts.cumsum(axis=1) / (n := self.groups.sizes.sum())
        half = 0 if self.groups.deterministic else t_quantile(confidence, math.inf) * math.sqrt(level * (1 - level) / n)
        found = [(cdf < level + step - 1e-12).sum(axis=1).astype(float) for step in (0, -half, half)]
        return {"estimate": found[0], "low": found[1], "high": found[2] if level + half <= 1 else found[2] + math.inf}
