"""Stating a decision: the constraints that must hold, and the objective to make least."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from gpusim.analysis.common import Names, listed
from gpusim.data.units import NUMBER, duration_seconds, rate_parts, seconds_in
from gpusim.errors import InputError, suggest
from gpusim.formulas.arithmetic import Undefined
from gpusim.formulas.evaluate import as_function
from gpusim.formulas.parse import Formula
from gpusim.formulas.tree import Term
from gpusim.model.model import Model
from gpusim.model.spec import is_number
from gpusim.results.display.words import Words
from gpusim.results.estimates import Statistic, combined, stacked
from gpusim.results.record import Record

LEAST_DOUBT = 1e-9


def _bound(text: str, model: Model) -> float | None:
    if found := re.fullmatch(rf"(-?{NUMBER})\s*(%?)", text):
        return float(found[1]) / (100 if found[2] else 1)
    seconds, rate = duration_seconds(text), rate_parts(text)
    if (seconds is not None or rate) and not model.time_unit:
        raise InputError(
            f'constraint: {text!r} has a unit of time, so the model needs one too; set time_unit = "minutes", say'
        )
    unit = seconds_in(model.time_unit or "seconds")
    return rate[0] / rate[1] * unit if rate else None if seconds is None else seconds / unit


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
        found = re.fullmatch(r"\s*(.+?)\s*([<>])(=?)\s*([^<>]+?)\s*", text.replace("≥", ">=").replace("≤", "<="))
        if not found or (bound := _bound(found[4], record.model)) is None:
            raise InputError(
                f"constraint: {text!r} is not understood; "
                'write one such as "service_level >= 80%" or "mean_wait <= 30 s"'
            )
        catalog, words = record.metrics.catalog, Words(record.model)
        path = catalog.path(found[1])
        if words.is_share(path) and not (0 <= bound <= 1 and found[4][-1] in "0123456789.%"):
            raise InputError(
                f"constraint: {found[1]} is a share, so it cannot be {found[4]}; write one such as 80% or 0.8"
            )
        if words.is_time(path) and found[4].endswith("%"):
            raise InputError(f"constraint: {found[1]} is a time, so it cannot be {found[4]}; write one such as 30 s")
        station, _, name = path.removeprefix("stations.").rpartition(".")
        by_interval = each_interval and station in catalog.at and name in catalog.by_interval(station)
        return cls(path, found[2] == ">", bound, not found[3], by_interval)

    def statistic(self, record: Record) -> Statistic:
        """An array over the intervals, if it holds in each."""
        station, _, name = self.path.removeprefix("stations.").rpartition(".")
        return record.metrics.by_interval(station)[name] if self.in_each_interval else record.metrics[self.path]

    def is_empty(self, record: Record) -> np.ndarray:
        """Whether nobody arrived, by interval. A constraint says nothing about those."""
        if not self.in_each_interval:
            return np.array([False])
        return record.metrics.by_interval(self.path.removeprefix("stations.").rpartition(".")[0])["arrivals"].value == 0

    def margins(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """How far it is met, and the standard error of that: in each interval, or once. Undefined is not met."""
        statistic = self.statistic(record)
        margin = np.atleast_1d(statistic.value - self.bound) * (1 if self.at_least else -1)
        margin = np.where(
            self.is_empty(record), math.inf, np.where(np.isnan(margin), -math.inf, margin - 1e-300 * self.is_strict)
        )
        return margin, np.nan_to_num(np.atleast_1d(statistic.spread()[0]))

    @property
    def scale(self) -> float:
        """A margin that is large."""
        return (min(self.bound, 1 - self.bound) if self.at_least and self.bound < 1 else abs(self.bound)) or 1e-3

    def _doubt(self, statistic: Statistic) -> float:
        """The one-sided p-value that the truth lies on the other side of the bound from the estimate."""
        statistic = replace(statistic, kind="mean") if statistic.kind == "scarce" else statistic
        is_above = statistic.value > self.bound or (statistic.value == self.bound and self.at_least != self.is_strict)

        def clearance(log_tail: float) -> float:
            low, high = statistic.bounds(1 - 2 * 10**log_tail)
            return float(min(low - self.bound if is_above else self.bound - high, 1e300))

        if clearance(least := math.log10(LEAST_DOUBT)) >= 0:
            return LEAST_DOUBT
        return 10 ** brentq(clearance, least, -0.31, xtol=1e-3) if clearance(-0.31) >= 0 else 0.5

    def judge(self, record: Record) -> list[tuple[bool, float]]:
        """Whether each estimate meets the bound, and the doubt about that."""
        statistic, margins = self.statistic(record), self.margins(record)[0]
        parts = [statistic.part(i) if self.in_each_interval else statistic for i in range(len(margins))]
        return [
            (bool(m >= 0), self._doubt(part) if math.isfinite(m) else 0.0)
            for m, part in zip(margins, parts, strict=True)
        ]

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


def missed_intervals(constraints: Sequence[Constraint], record: Record) -> list[str]:
    """Where a constraint that is met over the whole run is missed."""
    findings, words = [], Words(record.model)
    for constraint in constraints if record.legend.intervals else ():
        station, _, name = constraint.path.removeprefix("stations.").rpartition(".")
        if (
            not constraint.in_each_interval
            and station in record.legend.stations
            and name in record.metrics.by_interval(station)
        ):
            margins, errors = replace(constraint, in_each_interval=True).margins(record)
            if missed := int((margins < -2 * errors).sum()):
                worst = record.interval_rows(station, record.confidence)[int(margins.argmin())]
                findings.append(
                    f"That is over the whole run: {missed} of {len(margins)} intervals miss it, the worst with "
                    f"{words.figure(name, worst[name])} from {words.period(worst['start'], worst['end'])}. "
                    "`gpusim staff --each-interval` holds it in each."
                )
    return findings


class Objective:
    """A formula of factors, parameters and metrics. Its cost is its value, or minus that if it is maximized."""

    def __init__(self, text: str, is_maximized: bool, factors: Sequence[str], record: Record) -> None:
        self.text, self.sign = text, -1 if is_maximized else 1
        self.factors, self.paths = dict[str, str](), dict[str, str]()  # by their names in the formula
        self.constants = {name: value for name, value in record.model.parameters.items() if is_number(value)}
        written = [re.escape(path) + r"(?![\w.])" for path in sorted(factors, key=len, reverse=True)]
        pattern = "|".join([r"`[^`]*`|'[^']*'|\"[^\"]*\"", *written, r"(?<![\w.])[^\W\d]\w*(?:\.\w+)+"])
        try:
            formula = Formula(
                re.sub(pattern, lambda found: found[0] if found[0][0] in "`'\"" else f"`{found[0]}`", text)
            )
            for leaf in formula.tree.leaves():
                self._look_up(formula, leaf, factors, record)
        except InputError as error:
            raise InputError(f"{'maximize' if is_maximized else 'minimize'}: {error}") from None
        self.function = as_function(formula.tree, lambda leaf: lambda values: values[_name(leaf)])

    def _look_up(self, formula: Formula, leaf: Term, factors: Sequence[str], record: Record) -> None:
        if leaf.operation == "number":
            return
        if leaf.operation == "text" or (leaf.operation == "call" and leaf.value[0] != "metric"):
            formula.refuse(leaf, "an objective reads only factors, parameters and metrics")
        name = _name(leaf)
        matching = [path for path in factors if path == name] or [path for path in factors if path.endswith(f".{name}")]
        if len(matching) > 1:
            formula.refuse(leaf, f"{name} could be {matching[0]} or {matching[1]}; write the whole path")
        if matching:
            self.factors[name] = matching[0]
        elif name not in self.constants:
            try:
                self.paths[name] = record.metrics.catalog.path(name)
            except InputError as error:
                near = suggest(name, factors)
                formula.refuse(
                    leaf, f"no factor {name!r}; {near}" if "mean" in near[:13] else f"no such factor, and {error}"
                )

    def _cost(self, values: Mapping[str, float]) -> float:
        try:
            cost = self.sign * float(self.function(values))
        except Undefined:
            return math.inf
        return math.inf if math.isnan(cost) else cost

    def cost(self, levels: Mapping[str, float], record: Record) -> Statistic:
        """With its error by the delta method. It is infinite where the formula has no value."""
        statistics = {name: record.metrics[path] for name, path in self.paths.items()}
        values = self.constants | {name: float(levels[path]) for name, path in self.factors.items()}
        values |= {name: float(statistic.value) for name, statistic in statistics.items()}
        cost, groups = self._cost(values), record.metrics.groups
        if not statistics or not math.isfinite(cost):
            return Statistic(np.array(cost), np.zeros(len(groups.sizes)), replace(groups, deterministic=True), "signed")
        steps = {name: float(np.nan_to_num(statistic.spread()[0])) or 1e-9 for name, statistic in statistics.items()}
        slopes = [(self._cost(values | {name: values[name] + step}) - cost) / step for name, step in steps.items()]
        return replace(
            combined(np.nan_to_num(slopes, posinf=0, neginf=0), stacked(list(statistics.values()))),
            value=np.array(cost),
        )


def _name(leaf: Term) -> str:
    return leaf.value[1] if leaf.operation == "call" else leaf.value
