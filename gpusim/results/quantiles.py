"""Quantiles from a histogram, with Woodruff's interval."""

import math
from dataclasses import dataclass

import numpy as np

from gpusim.formulas.spans import Span
from gpusim.results.estimates import Array, Groups, Statistic, t_quantile
from gpusim.tally.bins import bin_edges


@dataclass(frozen=True)
class Bins:
    """The share of the values up to the end of each bin. Bin i lies between edges i and i + 1."""

    cdf: Array
    edges: Array
    span: Span

    def index(self, level: float) -> int:
        return int(np.searchsorted(self.cdf, level - 1e-12))

    def point(self, level: float) -> float:
        at = min(self.index(level), len(self.cdf) - 1)
        return float(np.interp(level, [self.cdf[at - 1] if at else 0, self.cdf[at]], self.edges[at : at + 2]))

    def possible(self, value: float) -> float:
        """The nearest value that can occur. A bin includes its edge that is further from 0."""
        if self.span.whole and math.isfinite(value):
            value = math.ceil(value) if value > 0 else math.floor(value)
        return float(min(max(value, self.span.low), self.span.high))


def _in_order(counts: Array, finest: float) -> tuple[Array, Array]:
    """Counts by [group, bin] and the edges, from counts by [group, sign, magnitude]."""
    edges = np.r_[0.0, bin_edges(counts.shape[2], finest)]
    if counts.shape[1] == 1 or not counts[:, 1].any():
        return counts[:, 0], edges
    return np.concatenate([counts[:, 1, :0:-1], counts[:, 0]], axis=1), np.r_[-edges[:1:-1], edges]


@dataclass(frozen=True, kw_only=True)
class Quantile(Statistic):
    level: float
    bins: Bins
    cdf_error: float

    @classmethod
    def of(cls, counts: Array, level: float, groups: Groups, finest: float, span: Span) -> Statistic:
        counts, edges = _in_order(counts, finest)
        if not (total := counts.sum()):
            return Statistic(np.array(math.nan), np.full(len(counts), math.nan), groups)
        bins = Bins(counts.sum(axis=0).cumsum() / total, edges, span)
        cdf, at = bins.cdf, bins.index(level)
        # The share below the point, with its own bin counted in proportion.
        part = (cdf[at] - level) / (cdf[at] - cdf[at - 1]) if at else 0
        share = Statistic.ratio(counts[:, : at + 1].sum(axis=1) - part * counts[:, at], counts.sum(axis=1), groups)
        error = float(share.spread()[0])
        reach = max(2 * error, 1e-3) if error == error else 1e-3
        influence = -share.influence * (bins.point(level + reach) - bins.point(level - reach)) / (2 * reach)
        return cls(
            np.array(bins.possible(bins.point(level))), influence, groups, level=level, bins=bins, cdf_error=error
        )

    def bounds(self, confidence: float, method: str = "wilson") -> tuple[Array, Array]:
        """Widened to the edges of the bins, so that it also holds where values coincide."""
        half = t_quantile(confidence, self.spread()[1]) * self.cdf_error
        if math.isnan(half):
            return np.array(math.nan), np.array(math.nan)
        edges = np.r_[self.bins.edges, math.inf]
        low, high = edges[self.bins.index(self.level - half)], edges[self.bins.index(self.level + half) + 1]
        if self.level + half > 1 + 1e-12 or (self.level - half < 0 and low < 0):  # beyond all that was seen
            low, high = (low, math.inf) if self.level > 0.5 else (-math.inf, high)
        return np.array(self.bins.possible(low)), np.array(self.bins.possible(high))
