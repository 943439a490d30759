"""Quantiles from a histogram, with Woodruff's interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpusim.formulas.spans import Span
from gpusim.results.estimates import Array, Groups, Statistic, t_quantile
from gpusim.tally.bins import bin_edges

LEAST_REACH = 1e-3  # in levels, on either side of a quantile, over which its slope is taken
LEAST_LEVEL = 1e-9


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


def _influence(share_below: Statistic, level: float, bins: Bins) -> Array:
    error = float(share_below.spread()[0])
    reach = LEAST_REACH if math.isnan(error) else max(2 * error, LEAST_REACH)
    return -share_below.influence * (bins.point(level + reach) - bins.point(level - reach)) / (2 * reach)


@dataclass(frozen=True, kw_only=True)
class Quantile(Statistic):
    level: float
    bins: Bins
    share_below: Statistic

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
        value = np.array(bins.possible(bins.point(level)))
        return cls(value, _influence(share, level, bins), groups, level=level, bins=bins, share_below=share)

    def _half_width_of_level(self, confidence: float) -> float:
        return t_quantile(confidence, self.spread()[1]) * float(self.share_below.spread()[0])

    def bounds(self, confidence: float, method: str = "wilson") -> tuple[Array, Array]:
        """Widened to the edges of the bins, so that it also holds where values coincide."""
        half = self._half_width_of_level(confidence)
        if math.isnan(half):
            return np.array(math.nan), np.array(math.nan)
        edges = np.r_[self.bins.edges, math.inf]
        low, high = edges[self.bins.index(self.level - half)], edges[self.bins.index(self.level + half) + 1]
        if self.level + half > 1 + 1e-12 or (self.level - half < 0 and low < 0):  # beyond all that was seen
            low, high = (low, math.inf) if self.level > 0.5 else (-math.inf, high)
        return np.array(self.bins.possible(low)), np.array(self.bins.possible(high))

    def censored(
        self, at_level: Callable[[float], Statistic], added: Array, moved: Array, extreme: float, *, at_top: bool
    ) -> "CensoredQuantile":
        """With `added` more values at an extreme, and `moved` taken there from the other end. Both are by group.

        That is the quantile of the values that were seen at another level, which `at_level` gives.
        """
        assert self.share_below.terms
        seen = self.share_below.terms[1]
        added, moved = (counts.reshape(-1, len(seen)).sum(axis=0) for counts in (added, moved))
        gained_below = -moved if at_top else added + moved
        stretch = (seen + added).sum() / seen.sum()
        level = self.level * stretch - gained_below.sum() / seen.sum()
        nearest = at_level(min(max(level, LEAST_LEVEL), 1))
        assert isinstance(nearest, Quantile) and nearest.share_below.terms
        below = nearest.share_below.terms[0] + gained_below
        share = Statistic.ratio(below, seen + added, self.groups).scaled(stretch)
        bins = replace(self.bins, span=self.bins.span.joined(Span(extreme, extreme, whole=True)))
        if 0 < level <= 1 + 1e-12:
            value, influence = nearest.value, _influence(share, level, bins)
        else:
            value, influence = np.array(extreme), np.zeros(len(seen))
        return CensoredQuantile(value, influence, self.groups, level=level, bins=bins, share_below=share)


@dataclass(frozen=True, kw_only=True)
class CensoredQuantile(Quantile):
    """Its level may lie outside 0 to 1, among the values that were not seen. Those are at an end of the span."""

    def bounds(self, confidence: float, method: str = "wilson") -> tuple[Array, Array]:
        half = self._half_width_of_level(confidence)
        if math.isnan(half):
            return np.array(math.nan), np.array(math.nan)
        return np.array(self._edge(self.level - half, 0)), np.array(self._edge(self.level + half, 1))

    def _edge(self, level: float, side: int) -> float:
        if level <= 0:
            return self.bins.span.low
        if level > 1 + 1e-12:
            return self.bins.span.high
        return self.bins.possible(self.bins.edges[self.bins.index(level) + side])
