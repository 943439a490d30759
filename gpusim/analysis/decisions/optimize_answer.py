"""The outcome of an optimization, in words and tables."""

import math
from dataclasses import dataclass
from typing import Any

from gpusim.analysis import factors as factoring
from gpusim.analysis.decisions.constraints import missed_intervals, why_the_unfinished_fail
from gpusim.analysis.decisions.selection import Contender, Selection
from gpusim.analysis.decisions.space import MAX_IN_FULL, Space
from gpusim.analysis.decisions.trials import Confirmation
from gpusim.analysis.decisions.unfinished import about_the_winner, unfinished_columns
from gpusim.analysis.decisions.wording import confidence_text, passed_over, question
from gpusim.results.digest import Row
from gpusim.results.digits import interval_text, percent
from gpusim.results.display.words import Words
from gpusim.results.estimates import Estimate
from gpusim.results.result import Result
from gpusim.results.study import Study
from gpusim.runs.precision import Tolerance

MAX_ROWS, MAX_NAMED = 15, 3


@dataclass(frozen=True)
class Outcome:
    space: Space
    selection: Selection
    tolerance: Tolerance
    refuted: list[Contender]  # earlier winners, as their fresh replications showed them
    confirmation: Confirmation | None  # of the winner, if there is one

    @property
    def best(self) -> Contender | None:
        return self.selection.best if self.confirmation else None

    @property
    def goal(self) -> str:
        return " and ".join(constraint.in_words(Words(self.space.model)) for constraint in self.space.constraints)

    @property
    def paths(self) -> list[str]:
        constrained = [constraint.path for constraint in self.space.constraints]
        return list(dict.fromkeys([*constrained, *self.space.objective.paths.values()]))

    def _levels(self, contender: Contender) -> dict[str, Any]:
        return {path: factoring.shown(level) for path, level in self.space.values(contender.point).items()}

    def _label(self, contender: Contender) -> str:
        return factoring.label(self.space.values(contender.point))

    def _labels(self, contenders: list[Contender]) -> str:
        return "; ".join(map(self._label, contenders[:MAX_NAMED]))

    def _ranked(self) -> list[Contender]:
        def rank(one: Contender) -> tuple[bool, int, bool, float]:
            return one is not self.best, -one.record.tally.replications, one.standing == "no", one.cost.value

        latest = {one.point: one for one in [*self.selection.contenders, *self.refuted]}
        return sorted(latest.values(), key=rank)

    def _objective(self, contender: Contender) -> Estimate:
        if contender.cost.problem:
            return Estimate(math.nan, math.nan, math.nan)
        return contender.cost.statistic.scaled(self.space.objective.sign).estimate(contender.record.confidence)

    def _rows(self) -> list[Row]:
        shown = self._ranked()[:MAX_ROWS]
        rows = []
        for contender, unfinished in zip(shown, unfinished_columns([one.record for one in shown]), strict=True):
            row = self._levels(contender) | {"objective": self._objective(contender)}
            row |= {path: contender.record.estimate(path) for path in self.paths} | unfinished
            if self.space.constraints:
                row["meets"] = contender.standing
            rows.append(row | {"replications": contender.record.tally.replications})
        return rows

    def _guarantee(self) -> list[str]:
        space, selection = self.space, self.selection
        total = math.prod(space.sizes)
        count = len(self._ranked())
        among = f"all {count:,} variants" if total <= MAX_IN_FULL else f"the {count} contenders"
        none = f"With {percent(space.trials.level)} confidence none of {among}"
        within = f" by more than {self.tolerance.show(self.tolerance.amount)[1:]}" if space.objective.paths else ""
        if selection.unsettled:
            close = f"{len(selection.unsettled)} too close to call: {self._labels(selection.unsettled)}"
            findings = [f"{none} beats it{within}, except {close}."]
        else:
            findings = [f"{none}{' that meets the constraints' if space.constraints else ''} beats it{within}."]
        if total > MAX_IN_FULL:
            tried = len({point for point, _ in space.looks})
            findings.append(
                f"They are the best of {tried:,} that a search tried, out of {total:,}; "
                "one that it did not try may be better."
            )
        if selection.ties:
            findings.append(f"As good, or too close to tell: {self._labels(selection.ties)}.")
        return findings

    def _about_the_others(self) -> list[str]:
        constraints = self.space.constraints
        others = [one for one in self._ranked() if one is not self.best]
        findings = passed_over(
            {self._label(one): why_the_unfinished_fail(constraints, one.record) or one.cost.problem for one in others}
        )
        if self.refuted:
            findings.append(f"Seemed best, but failed on fresh replications: {self._labels(self.refuted)}.")
        return findings

    def _why_none(self) -> str:
        hopeful = [one for one in self._ranked() if one.standing != "no"]
        if hopeful and all(one.cost.problem for one in hopeful):
            where = f"at any contender in which {self.goal}" if self.goal else "at any contender"
            return f"No variant is best, since the objective has no value {where}."
        what = f"make it so that {self.goal}" if self.goal else "be best"
        return f"No variant was shown to {what}; widen the factors' ranges, or use more replications."

    def _about_the_winner(self, best: Contender, confirmation: Confirmation) -> tuple[list[str], dict[str, Any]]:
        """The findings, and its part of the answer."""
        space, record = self.space, confirmation.record
        value = self._objective(Contender(best.point, record, space.cost(best.point, record), best.standing))
        condition = f" with which {self.goal}" if self.goal else ""
        findings = [
            f"The {space.objective.in_words()} found{condition} is {interval_text(value)}, with {self._label(best)}.",
            *self._guarantee(),
        ]
        if space.constraints:
            doubt = "" if confirmation.is_met else ", which is too little to rely on"
            findings.append(
                f"On {record.tally.replications:,} fresh replications the confidence that every constraint holds is "
                f"{confidence_text(confirmation.confidence)}{doubt}."
            )
        answer = {
            "best": self._levels(best),
            "objective": value,
            "ties": list(map(self._levels, self.selection.ties)),
            "confirmed": confirmation.is_met,
            "confidence": confirmation.confidence,
        }
        return [*findings, *about_the_winner(record), *missed_intervals(space.constraints, record)], answer

    def study(self) -> Study:
        space = self.space
        words = Words(space.model)
        answer: dict[str, Any] = {
            "question": words.short(question(f"What gives the {space.objective.in_words()}", self.goal)),
            "factors": list(space.levels),
            "metrics": self.paths,
            "bounds": {constraint.path: constraint.bound for constraint in space.constraints},
            "best": None,
            "confirmed": False,
            "replications_spent": space.trials.spent,
        }
        if self.best and self.confirmation:
            findings, winner = self._about_the_winner(self.best, self.confirmation)
            answer |= winner
            result = Result(self.confirmation.record)
        else:
            findings = [self._why_none()]
            result = Result(self._ranked()[0].record)
        findings = list(map(words.short, [*findings, *self._about_the_others()]))
        tables = {"contenders": self._rows()}
        return Study("optimize", "Optimization", findings, answer, tables, list(result.warnings), space.model, [result])
