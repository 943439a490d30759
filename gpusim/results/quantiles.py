"""Quantiles of the wait, from its histogram, with Woodruff's interval."""

import math
from dataclasses import dataclass

import numpy as np

from gpusim.results.estimates import Array, Groups, Statistic, t_quantile

RESOLUTION = 1 / 128  # a bin's width over its lower edge, at most
FINEST_TICKS = 512


def bin_edges(bins: int) -> Array:
    """The upper edge of each bin, in ticks. Bin 0 is no wait at all."""
    index = np.arange(bins)
    octave = np.maximum((index - 1) // 128 - 1, 0)
    return (index - 128 * octave) * FINEST_TICKS * 2.0**octave


@dataclass(frozen=True)
class Quantile(Statistic):
    level: float = 0.5
    cdf: Array = None  # type: ignore[assignment]
    edges: Array = None  # type: ignore[assignment]
    cdf_error: float = math.nan

    @classmethod
    def of(cls, counts: Array, level: float, groups: Groups, tick: float) -> "Statistic":
        """`counts` is [group, bin]."""
        below = counts.astype(float).cumsum(axis=1)
        if not (total := below[:, -1].sum()):
            return Statistic(np.array(math.nan), np.full(len(counts), math.nan), groups)
        cdf, edges = below.sum(axis=0) / total, bin_edges(counts.shape[1]) * tick
        at = int(np.searchsorted(cdf, level - 1e-12))
        # The share below the point, with its own bin counted in proportion.
        part = (cdf[at] - level) / (cdf[at] - cdf[at - 1]) if at else 0
        share = Statistic.ratio(below[:, at] - part * counts[:, at], below[:, -1], groups)
        error = float(share.spread()[0])
        reach = max(2 * error, 1e-3) if error == error else 1e-3
        low, value, high = (_interpolate(cdf, edges, level + step) for step in (-reach, 0, reach))
        influence = -share.influence * (high - low) / (2 * reach)
        return cls(np.array(value), influence, groups, "mean", level, cdf, edges, error)

    def bounds(self, confidence: float, method: str = "wilson") -> tuple[Array, Array]:
        """Widened to the edges of the bins, so that it also holds for a wait with atoms."""
        half = t_quantile(confidence, self.spread()[1]) * self.cdf_error
        if math.isnan(half):
            return np.array(math.nan), np.array(math.nan)
        low, high = np.searchsorted(self.cdf, [self.level - half - 1e-12, self.level + half - 1e-12])
        return np.array(self.edges[max(low - 1, 0)]), np.array(self.edges[high] if high < len(self.edges) else math.inf)


def _interpolate(cdf: Array, edges: Array, level: float) -> float:
    at = min(int(np.searchsorted(cdf, level - 1e-12)), len(cdf) - 1)
    return float(np.interp(level, cdf[at - 1 : at + 1], edges[at - 1 : at + 1])) if at else 0.0
