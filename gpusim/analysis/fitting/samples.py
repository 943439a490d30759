"""Times as they were logged: exact, rounded, or only known to be longer than what was seen."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.analysis.fitting.families import FAMILIES, Parameters, search

COARSE = 1 / 30  # of the sd or the median: a step of rounding that matters
MAX_CELLS = 400


def step_of(values: np.ndarray) -> float:
    """What all the values are multiples of; 0 if nothing."""
    distinct = np.unique(values[values > 0])[:2000]
    gaps = np.diff(np.r_[0, distinct])
    if not len(gaps) or (least := gaps[gaps > 1e-7 * distinct[-1]].min()) <= 0:
        return 0.0
    for step in (least / parts for parts in (1, 2, 3, 4, 5)):
        step = distinct[0] / max(round(distinct[0] / step), 1) if distinct[0] > 100 * step else step
        if np.abs(distinct / step - (distinct / step).round()).max() < 0.02:
            return float(step)
    return 0.0


@dataclass(frozen=True)
class Cells:
    """`counts` of the values lie between `low` and `high`."""

    low: np.ndarray
    high: np.ndarray
    counts: np.ndarray

    def log_likelihood(self, distribution: Any, atom: float = 0.0) -> float:
        """`atom` is a chance of exactly 0, beside the distribution."""
        chances = (1 - atom) * (distribution.sf(self.low) - distribution.sf(self.high)) + atom * (self.low <= 0)
        return float(self.counts @ np.log(np.maximum(chances, 1e-300) + 0 * chances))

    def refit(self, family: str, start: Parameters, atom: float = 0.0, step: float = 0.2) -> Parameters:
        size = max(start.values())
        values = search(
            lambda *p: self.log_likelihood(FAMILIES[family](*p), atom),
            [value or 1e-3 * size for value in start.values()],
            step,
        )
        return dict(zip(start, values.tolist(), strict=True))

    def resampled(self, rng: np.random.Generator) -> "Cells":
        return replace(self, counts=rng.multinomial(self.counts.sum(), self.counts / self.counts.sum()))


@dataclass(frozen=True)
class Sample:
    values: np.ndarray
    is_cut_short: np.ndarray | None = None  # such as the patience of one who was answered

    @cached_property
    def complete(self) -> np.ndarray:
        return np.sort(self.values if self.is_cut_short is None else self.values[~self.is_cut_short])

    @cached_property
    def step(self) -> float:
        """Of the rounding, if that matters."""
        step, x = step_of(self.values), self.complete
        has_ties = len(np.unique(x)) < 0.8 * len(x)
        return step if has_ties and step > COARSE * min(x.std(), np.median(x[x > 0])) else 0.0

    @cached_property
    def cells(self) -> Cells:
        """One for each rounded value, or narrow ones between quantiles."""
        x = self.complete
        if self.step and len(np.unique(x)) <= 10 * MAX_CELLS:
            values, counts = np.unique((x / self.step).round(), return_counts=True)
            low, high = np.maximum(values - 0.5, 0) * self.step, (values + 0.5) * self.step
        else:
            places = np.unique(
                np.r_[np.linspace(0, len(x) - 1, MAX_CELLS), len(x) - 1 - np.arange(min(len(x), 20))].astype(int)
            )
            points = np.unique(x[places])
            edges = np.r_[
                max(points[0] - (points[1] - points[0]) / 2, 0),
                (points[1:] + points[:-1]) / 2,
                1.5 * points[-1] - points[-2] / 2,
            ]
            low, high, counts = edges[:-1], edges[1:], np.histogram(x, edges)[0]
        if self.is_cut_short is None or not (short := np.sort(self.values[self.is_cut_short & (self.values > 0)])).size:
            return Cells(low, high, counts)
        parts = np.array_split(short, min(len(short), MAX_CELLS))
        return Cells(
            np.r_[low, [part.mean() for part in parts]],
            np.r_[high, np.full(len(parts), math.inf)],
            np.r_[counts, list(map(len, parts))],
        )

    @cached_property
    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct complete value, and the share at or below it: by Kaplan and Meier, if some were cut short."""
        times, ended = np.unique(self.complete, return_counts=True)
        at_risk = len(self.values) - np.searchsorted(np.sort(self.values), times)
        return times, 1 - np.cumprod(1 - ended / at_risk)

    @cached_property
    def reach(self) -> int:
        """How many of the curve's points rest on enough values to judge a fit by."""
        if self.is_cut_short is None or len(self.values) <= 60:
            return len(self.curve[0])
        return max(int(np.searchsorted(self.curve[0], np.sort(self.values)[-30])), 1)
