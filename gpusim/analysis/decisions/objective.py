"""The objective of a decision: a formula of factors and metrics, to make least or greatest."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusim.analysis.decisions.unfinished import unfinished_in_words, with_unfinished
from gpusim.errors import InputError, suggest
from gpusim.formulas.arithmetic import Undefined
from gpusim.formulas.evaluate import as_function
from gpusim.formulas.parse import MAX_CHARACTERS, Formula
from gpusim.formulas.tree import Term
from gpusim.model.parts.base import is_number
from gpusim.results.estimates import Statistic, combined, stacked
from gpusim.results.record import Record

QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
DOTTED_NAME = r"(?<![\w.])[^\W\d]\w*(?:\.\w+)+"


@dataclass(frozen=True)
class Cost:
    """What is to be made least, at one variant. With a `problem` it is infinite, and the variant cannot win."""

    statistic: Statistic
    problem: str = ""
    fault: str = ""  # what the formula does wrong, if that is the problem

    @classmethod
    def exact(cls, value: float, record: Record, problem: str = "", fault: str = "") -> "Cost":
        groups = replace(record.metrics.groups, deterministic=True)
        return cls(Statistic(np.array(value), np.zeros(len(groups.sizes)), groups, "signed"), problem, fault)

    @property
    def value(self) -> float:
        """Without the last digits, which only rounding tells apart."""
        return float(f"{self.statistic.value:.12g}")

    def excess_over(self, other: "Cost") -> Statistic:
        """On common random numbers. Both must be finite."""
        return combined(np.array([1, -1]), stacked([self.statistic, other.statistic]))


def _name(leaf: Term) -> str:
    return leaf.value[1] if leaf.operation == "call" else leaf.value


def _with_paths_quoted(text: str, factors: Sequence[str]) -> str:
    """A formula reads a name with dots only in backticks."""
    if len(text) > MAX_CHARACTERS:  # it will be refused
        return text
    written = [re.escape(path) + r"(?![\w.])" for path in sorted(factors, key=len, reverse=True)]
    pattern = "|".join([QUOTED, *written, DOTTED_NAME])
    return re.sub(pattern, lambda found: found[0] if found[0][0] in "`'\"" else f"`{found[0]}`", text)


class Objective:
    """A formula of factors, parameters and metrics. Its cost is its value, or minus that if it is maximized."""

    def __init__(self, text: str, is_maximized: bool, factors: Sequence[str], record: Record) -> None:
        self.text = text
        self.sign = -1 if is_maximized else 1
        self.factors: dict[str, str] = {}  # their paths, by their names in the formula
        self.paths: dict[str, str] = {}  # those of metrics, likewise
        self.constants = {name: value for name, value in record.model.parameters.items() if is_number(value)}
        try:
            formula = Formula(_with_paths_quoted(text, factors))
            for leaf in formula.tree.leaves():
                self._look_up(formula, leaf, factors, record)
        except InputError as error:
            raise InputError(f"{self.option}: {error}") from None
        self.function = as_function(formula.tree, lambda leaf: lambda values: values[_name(leaf)])

    @property
    def option(self) -> str:
        return "maximize" if self.sign < 0 else "minimize"

    def in_words(self) -> str:
        return f"{'highest' if self.sign < 0 else 'lowest'} {self.text}"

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
        """Raises Undefined where the formula has no value. Only an infinite input may make it infinite."""
        cost = self.sign * float(self.function(values))
        if math.isnan(cost) or (math.isinf(cost) and all(map(math.isfinite, values.values()))):
            raise Undefined("has no finite value")
        return cost

    def _cost_or_infinity(self, values: Mapping[str, float]) -> float:
        try:
            return self._cost(values)
        except Undefined:
            return math.inf

    def _at_its_worst(self, name: str, values: Mapping[str, float], record: Record) -> Statistic:
        """A metric with the unfinished counted on the side that costs more."""
        sides = [with_unfinished(record, self.paths[name], high_is_bad=side) for side in (True, False)]
        return max(sides, key=lambda side: self._cost_or_infinity({**values, name: float(side.value)}))

    def _with_error(self, cost: float, values: Mapping[str, float], statistics: dict[str, Statistic]) -> Statistic:
        """By the delta method."""
        slopes = []
        for name, statistic in statistics.items():
            step = float(np.nan_to_num(statistic.spread()[0])) or 1e-9
            slope = (self._cost_or_infinity({**values, name: values[name] + step}) - cost) / step
            slopes.append(slope if math.isfinite(slope) else 0)
        return replace(combined(np.array(slopes), stacked(list(statistics.values()))), value=np.array(cost))

    def cost(self, levels: Mapping[str, float], record: Record) -> Cost:
        """`levels` are those of the factors that are numbers."""
        for path in self.factors.values():
            if path not in levels:
                raise InputError(
                    f"{self.option}: the levels of {path} are not all numbers; leave it out of the formula"
                )
        values = self.constants | {name: float(levels[path]) for name, path in self.factors.items()}
        values |= {name: float(record.metrics[path].value) for name, path in self.paths.items()}
        statistics = {name: self._at_its_worst(name, values, record) for name in self.paths}
        for name, statistic in statistics.items():
            values[name] = float(statistic.value)
            if math.isinf(values[name]):
                return Cost.exact(math.inf, record, f"{unfinished_in_words(record)}, so {name} has no bound")
            if math.isnan(values[name]):
                return Cost.exact(math.inf, record, f"{name} is undefined, with nothing to average over")
        try:
            cost = self._cost(values)
        except Undefined as fault:
            return Cost.exact(math.inf, record, f"the objective {fault}", str(fault))
        if not statistics or math.isinf(cost):
            return Cost.exact(cost, record)
        return Cost(self._with_error(cost, values, statistics))

    def require_a_value(self, costs: Sequence[Cost]) -> None:
        """Refuses a formula that is at fault at every variant."""
        if all(cost.fault for cost in costs):
            raise InputError(f"{self.option}: {self.text!r} {costs[0].fault} at every variant; mend the formula")
