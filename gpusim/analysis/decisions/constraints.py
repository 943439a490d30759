"""The constraints of a decision, and whether a run shows that they hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from gpusim.analysis.common import Names, listed
from gpusim.analysis.decisions.bounds import read_bound
from gpusim.analysis.decisions.unfinished import (
    by_interval_with_unfinished,
    unfinished_in_words,
    with_unfinished,
)
from gpusim.analysis.decisions.unknown_values import MEANS_OF_TIMES
from gpusim.errors import InputError
from gpusim.results.display.words import Words
from gpusim.results.estimates import Statistic
from gpusim.results.record import Record
from gpusim.tally.catalog import Quantile

LEAST_DOUBT = 1e-9
EVEN_ODDS = -0.31  # the logarithm of a doubt just under a half
HUGE = 1e300  # stands for infinity where a root is sought


def _sides(text: str) -> tuple[str, str, str]:
    """The metric, the comparison and the bound."""
    plain = text.replace("≥", ">=").replace("≤", "<=")
    at = max(plain.rfind("<"), plain.rfind(">"))
    comparison = plain[at : at + 2] if plain[at + 1 : at + 2] == "=" else plain[at : at + 1]
    metric = plain[:at].strip()
    bound = plain[at + len(comparison) :].strip()
    if at < 0 or not metric or not bound:
        raise InputError(f'{text!r} is not understood; write one such as "service_level >= 80%" or "mean_wait <= 30 s"')
    return metric, comparison, bound


@dataclass(frozen=True)
class Constraint:
    path: str
    at_least: bool
    bound: float
    is_strict: bool
    in_each_interval: bool = False

    @classmethod
    def parse(cls, text: str, record: Record, *, each_interval: bool = False) -> "Constraint":
        """With `each_interval`, one on a station's customers holds in each arrival interval."""
        catalog = record.metrics.catalog
        try:
            metric, comparison, bound = _sides(text)
            path = catalog.path(metric)
            constraint = cls(path, ">" in comparison, read_bound(bound, path, catalog), "=" not in comparison)
        except InputError as error:
            raise InputError(f"constraint: {error}") from None
        return replace(constraint, in_each_interval=each_interval and constraint.is_kept_by_interval(record))

    @property
    def station(self) -> str:
        """If its metric is one of a whole station."""
        return self.path.removeprefix("stations.").rpartition(".")[0]

    @property
    def metric(self) -> str:
        return self.path.rpartition(".")[2]

    def is_kept_by_interval(self, record: Record) -> bool:
        catalog = record.metrics.catalog
        is_of_a_station = self.path.startswith("stations.") and self.station in catalog.at
        return is_of_a_station and self.metric in catalog.by_interval(self.station)

    def allows_no_unfinished(self, record: Record) -> bool:
        """Whether a single customer who never finishes makes it fail."""
        name = Words(record.model).name(self.path)
        is_mean = name in MEANS_OF_TIMES and not isinstance(record.metrics.catalog.paths[self.path], Quantile)
        return not self.at_least and (is_mean or (name == "unfinished" and self.bound == 0))

    def statistic(self, record: Record) -> Statistic:
        """Over everyone, the unfinished too. An array over the intervals, if it holds in each."""
        if self.in_each_interval:
            return by_interval_with_unfinished(record, self.station, self.metric)
        return with_unfinished(record, self.path, high_is_bad=not self.at_least)

    def _of_the_finished(self, record: Record) -> Statistic:
        if self.in_each_interval:
            return record.metrics.by_interval(self.station)[self.metric]
        return record.metrics[self.path]

    def _is_empty(self, record: Record, statistic: Statistic) -> np.ndarray:
        """Whether nobody came, by interval. A constraint says nothing about those."""
        if not self.in_each_interval:
            return np.array([False])
        is_known = ~np.isnan(statistic.value) & np.isnan(self._of_the_finished(record).value)
        return (record.metrics.by_interval(self.station)["arrivals"].value == 0) & ~is_known

    def _margins(self, record: Record, statistic: Statistic) -> tuple[np.ndarray, np.ndarray]:
        margin = np.atleast_1d(statistic.value - self.bound if self.at_least else self.bound - statistic.value)
        if self.is_strict:
            margin = margin - 1 / HUGE
        margin = np.where(np.isnan(margin), -math.inf, margin)
        margin = np.where(self._is_empty(record, statistic), math.inf, margin)
        return margin, np.nan_to_num(np.atleast_1d(statistic.spread()[0]))

    def margins(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """How far it is met, and the standard error of that: in each interval, or once. Undefined is not met."""
        return self._margins(record, self.statistic(record))

    def guiding_margins(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """For a search, which an infinite figure would show no way: there, the margins of those who finished."""
        statistic = self.statistic(record)
        margins, errors = self._margins(record, statistic)
        is_unbounded = np.isinf(statistic.value)
        if not is_unbounded.any():
            return margins, errors
        own_margins, own_errors = self._margins(record, self._of_the_finished(record))
        return np.where(is_unbounded, own_margins, margins), np.where(is_unbounded, own_errors, errors)

    def is_unbounded(self, record: Record) -> bool:
        """Whether the unfinished make its figure infinite, on the wrong side."""
        return bool((self.statistic(record).value == (-math.inf if self.at_least else math.inf)).any())

    def fails_for_the_unfinished(self, record: Record) -> bool:
        fails = self.margins(record)[0] < 0
        would_hold = self._margins(record, self._of_the_finished(record))[0] >= 0
        return self.is_unbounded(record) or bool((fails & would_hold).any())

    @property
    def scale(self) -> float:
        """A margin that is large."""
        return (min(self.bound, 1 - self.bound) if self.at_least and 0 <= self.bound < 1 else abs(self.bound)) or 1e-3

    def _doubt(self, statistic: Statistic) -> float:
        """The one-sided p-value that the truth lies on the other side of the bound from the estimate."""
        statistic = replace(statistic, kind="mean") if statistic.kind == "scarce" else statistic
        is_above = statistic.value > self.bound or (statistic.value == self.bound and self.at_least != self.is_strict)

        def clearance(log_tail: float) -> float:
            low, high = statistic.bounds(1 - 2 * 10**log_tail)
            return float(np.clip(low - self.bound if is_above else self.bound - high, -HUGE, HUGE))

        least = math.log10(LEAST_DOUBT)
        if clearance(least) >= 0:
            return LEAST_DOUBT
        return 10 ** brentq(clearance, least, EVEN_ODDS, xtol=1e-3) if clearance(EVEN_ODDS) >= 0 else 0.5

    def judge(self, record: Record) -> list[tuple[bool, float]]:
        """Whether each estimate meets the bound, and the doubt about that."""
        statistic = self.statistic(record)
        judged = []
        for i, margin in enumerate(self._margins(record, statistic)[0]):
            part = statistic.part(i) if self.in_each_interval else statistic
            is_certain = margin == math.inf or np.isnan(part.value)
            judged.append((bool(margin >= 0), 0.0 if is_certain else self._doubt(part)))
        return judged

    def in_words(self, words: Words) -> str:
        side = ("at most", "under", "at least", "over")[2 * self.at_least + self.is_strict]
        bound = words.duration(self.bound) if words.is_time(self.path) else words.figure(self.path, self.bound)
        if words.name(self.path) == "service_level" and not self.path.startswith("measures."):
            return f"{side} {bound} {words.plain(self.path).removeprefix('the share who ')}"
        return f"{words.plain(self.path)} is {side} {bound}"


def parse_constraints(texts: Names, record: Record, *, each_interval: bool = False) -> list[Constraint]:
    return [Constraint.parse(text, record, each_interval=each_interval) for text in listed(texts)]


def verdict(constraints: Sequence[Constraint], record: Record) -> tuple[bool, float]:
    """Whether all the constraints are met, and the doubt about that: that any fails, or else that all hold."""
    judged = [pair for constraint in constraints for pair in constraint.judge(record)]
    if all(is_met for is_met, _ in judged):
        return True, min(sum(doubt for _, doubt in judged), 1)
    return False, min(doubt for is_met, doubt in judged if not is_met)


def standing(is_met: bool, doubt: float, most_doubt: float) -> str:
    """A verdict as the column `meets` has it."""
    if doubt > most_doubt:
        return "unsure"
    return "yes" if is_met else "no"


def why_the_unfinished_fail(constraints: Sequence[Constraint], record: Record) -> str | None:
    """If they make a constraint fail, though the run's own figure may seem to meet it."""
    for constraint in constraints:
        if constraint.fails_for_the_unfinished(record):
            outcome = "has no bound" if constraint.is_unbounded(record) else "misses its target"
            counted = "at their worst" if constraint.path.startswith("measures.") else "as slower than any target"
            return f"{unfinished_in_words(record)}; with them counted {counted}, {constraint.path} {outcome}"
    return None


def missed_intervals(constraints: Sequence[Constraint], record: Record) -> list[str]:
    """Where a constraint that is met over the whole run is missed."""
    findings = []
    words = Words(record.model)
    for constraint in constraints if record.legend.intervals else ():
        if constraint.in_each_interval or not constraint.is_kept_by_interval(record):
            continue
        in_each = replace(constraint, in_each_interval=True)
        margins, errors = in_each.margins(record)
        if missed := int((margins < -2 * errors).sum()):
            worst = int(margins.argmin())
            figure = words.figure(constraint.metric, in_each.statistic(record).part(worst).estimate(record.confidence))
            start, end = record.legend.clock.time(np.array(record.legend.edges[worst : worst + 2])).tolist()
            findings.append(
                f"That is over the whole run: {missed} of {len(margins)} intervals miss it, the worst with "
                f"{figure} from {words.period(start, end)}. `gpusim staff --each-interval` holds it in each."
            )
    return findings
