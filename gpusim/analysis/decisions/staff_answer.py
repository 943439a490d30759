"""A staffing, in words and tables."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.analysis.decisions.constraints import Constraint, missed_intervals, verdict, why_the_unfinished_fail
from gpusim.analysis.decisions.erlang import servers_by_erlang_c
from gpusim.analysis.decisions.roster import Post, Roster
from gpusim.analysis.decisions.shifts import Shift
from gpusim.analysis.decisions.staff_rules import rules_of
from gpusim.analysis.decisions.trials import Confirmation, Trials
from gpusim.analysis.decisions.unfinished import about_the_winner
from gpusim.analysis.decisions.wording import confidence_text
from gpusim.data.units import seconds_in
from gpusim.results.digest import Row
from gpusim.results.digits import number_text
from gpusim.results.display.words import Words
from gpusim.results.record import Record
from gpusim.results.result import Result
from gpusim.results.study import Study

TITLE = "Staffing"


def _goal(constraints: list[Constraint], record: Record) -> str:
    words, lengths = Words(record.model), np.diff(record.legend.clock.time(np.array(record.legend.edges or [0])))
    length = words.duration(lengths[0]) if len(set(lengths.round(9))) == 1 and words.time_unit else ""
    each = {"30 min": "half-hour", "1 h": "hour", "15 min": "quarter-hour", "1 day": "day"}.get(
        length, length or "interval"
    )
    return " and ".join(c.in_words(words) + f" in every {each}" * c.in_each_interval for c in constraints)


def _question(roster: Roster, goal: str) -> str:
    return (
        "How many are needed "
        f"{' and '.join(('in ' if post.is_pool else 'at ') + post.name for post in roster.posts)} so that {goal}?"
    )


def impossible(roster: Roster, constraints: list[Constraint], ample: Record) -> Study | None:
    """The study to give if even unlimited staff surely fails."""
    for constraint in constraints:
        is_met, doubt = verdict([constraint], ample)
        is_about_staff = constraint.path.endswith(("utilization", "mean_busy")) or not constraint.path.startswith(
            ("stations", "system")
        )
        if not is_met and doubt < 1e-6 and not is_about_staff:
            goal = _goal([constraint], ample)
            figure = Words(ample.model).figure(constraint.path, ample.estimate(constraint.path))
            reason = why_the_unfinished_fail([constraint], ample) or f"the overall figure is {figure}"
            finding = f"No staffing is enough so that {goal}: with no limit on staff, {reason}."
            answer = {
                "question": _question(roster, goal),
                "confirmed": False,
                "cost": None,
                "staff": None,
                "confidence": 0.0,
                "rules": rules_of(roster, constraints, ample, has_shifts=False),
            }
            return Study("staff", TITLE, [finding], answer, model=roster.model, results=[Result(ample)])
    return None


@dataclass(frozen=True)
class Answer:
    roster: Roster
    staffing: np.ndarray
    people: list[tuple[Shift, int]]
    cost: float
    constraints: list[Constraint]
    confirmation: Confirmation
    spare: int | None  # single removals that were not seen to fail
    problem: str  # with the first staffing that made no valid model

    @property
    def words(self) -> Words:
        return Words(self.roster.model)

    def amount(self, time: float) -> str:
        """Of server time."""
        model = self.roster.model
        if self.roster.shape[1] == 1:
            return number_text(time / model.horizon, 6)
        if not model.time_unit:
            return f"{number_text(time, 6)} units of staff time"
        in_hours = seconds_in(model.time_unit) <= 3600 <= time * seconds_in(model.time_unit)
        unit = "hours" if in_hours else model.time_unit
        return f"{number_text(time * seconds_in(model.time_unit) / seconds_in(unit), 6)} staff-{unit}"

    @cached_property
    def by_erlang_c(self) -> dict[Post, list[int | None]]:
        """For each period, at the stations that the formula is for."""
        model = self.roster.model
        found = {}
        for post in self.roster.posts:
            if post.is_pool or post.copies(model) > 1:
                continue
            servers = servers_by_erlang_c(model, post.name, self.counted_edges, self.constraints)
            if servers is not None:
                found[post] = [servers[i] for i in self.intervals()[0]]
        return found

    @property
    def counted_edges(self) -> np.ndarray:
        """Of the intervals, without their parts in the warm-up."""
        legend, model = self.confirmation.record.legend, self.roster.model
        edges = legend.clock.time(np.array(legend.edges)) if legend.intervals else [0, model.horizon]
        return np.maximum(edges, model.warmup)

    def intervals(self) -> tuple[np.ndarray, np.ndarray]:
        """The interval that each period lies in, and the counted length of that."""
        roster, edges = self.roster, self.counted_edges
        at = np.searchsorted(edges, np.maximum(roster.middles, roster.model.warmup), side="right") - 1
        return at, np.diff(edges)[at]

    def rates(self, station: str) -> np.ndarray:
        at, lengths = self.intervals()
        return self.confirmation.record.metrics.by_interval(station)["arrivals"].value[at] / lengths

    def staff_rows(self) -> list[Row]:
        roster, record, edges = self.roster, self.confirmation.record, self.roster.edges
        counted, columns = np.diff(np.maximum(edges, roster.model.warmup)), dict[str, list]()
        for post, staff, own in zip(roster.posts, self.staffing, roster.own(), strict=True):
            name, first = (
                f"{post.name}: " * (len(roster.posts) > 1),
                (post.stations(roster.model) or record.legend.stations)[0],
            )
            whole = [float(record.metrics[f"stations.{first}.arrivals"].value)]
            columns[f"{name}arrivals"] = (
                list(self.rates(first) * counted) if record.legend.intervals else whole * len(counted)
            )
            columns |= {f"{name}staff": staff.tolist(), f"{name}in the model": own.round(6).tolist()}
            if post in self.by_erlang_c:
                columns[f"{name}Erlang C"] = self.by_erlang_c[post]
        for path, constraint in {constraint.path: constraint for constraint in self.constraints}.items():
            if record.legend.intervals and constraint.is_kept_by_interval(record):
                rows = record.interval_rows(constraint.station, record.confidence)
                columns[path] = [rows[i][constraint.metric] for i in self.intervals()[0]]
            elif len(counted) == 1:
                columns[path] = [record.estimate(path)]
        return [
            {"start": edges[i], "end": edges[i + 1]} | {name: column[i] for name, column in columns.items()}
            for i in range(len(counted))
        ]

    def shift_rows(self) -> list[Row]:
        return [
            {
                "shift": shift.name,
                "for": self.roster.posts[shift.post].name,
                "people": count,
                "cost each": shift.cost,
                "cost": count * shift.cost,
            }
            for shift, count in self.people
            if count
        ]

    def headline(self, goal: str) -> str:
        size = self.amount(float((self.staffing * self.roster.weights).sum()))
        if self.roster.shape[1] == 1:
            size = " and ".join(
                f"{n} {'in' if post.is_pool else 'at'} {post.name}"
                for post, (n,) in zip(self.roster.posts, self.staffing, strict=True)
            )
        if self.people:
            size = (
                f"{sum(count for _, count in self.people)} people on shifts that cost "
                f"{number_text(self.cost, 6)} ({size})"
            )
        if self.confirmation.is_met:
            return f"With {size}, {goal}."
        gaps = self.roster.middles[self.staffing.sum(axis=0) == 0] if self.people else []
        why = (
            f" No shift that can be filled covers {self.words.clock(gaps[0])}."
            if len(gaps)
            else " Allow more or other shifts." * bool(self.people)
        )
        if unfinished := why_the_unfinished_fail(self.constraints, self.confirmation.record):
            why = f" With it {unfinished}.{why}"
        return f"No plan was confirmed in which {goal}. The nearest found has {size}.{why}"

    def comparisons(self) -> list[str]:
        own = float((self.roster.own() * self.roster.weights).sum())
        parts = [f"The model itself has {self.amount(own)}"] if math.isfinite(own) else []
        erlang = list(self.by_erlang_c.values())
        if any(count is None for counts in erlang for count in counts):
            parts.append("Erlang C is n/a where formulas or rules hide the model's rates, or it finds no number")
        elif len(erlang) == len(self.roster.posts):
            said = self.amount(float((np.array(erlang) * self.roster.weights).sum()))
            parts.append(
                f"Erlang C, which takes each interval as a steady state with nobody giving up, would say {said}"
            )
        return [". ".join(parts) + "."] * bool(parts)

    def claims(self) -> list[str]:
        confirmation = self.confirmation
        if not confirmation.is_met:
            return []
        confirmed = (
            f"This was confirmed on {confirmation.record.tally.replications:,} replications that the search "
            "never saw: the "
            f"confidence that every constraint holds is {confidence_text(confirmation.confidence)}."
        )
        least = "No single person can be removed" if self.spare == 0 else "Removals were too many to try one by one"
        if self.spare:
            least = (
                f"In {self.spare} place{'s' * (self.spare > 1)} one person fewer is too close to call, "
                "and elsewhere it fails"
            )
        return [confirmed, f"{least}." + " That does not prove that no cheaper plan exists." * (self.staffing.size > 1)]

    def about_the_end(self) -> list[str]:
        """Who may be left unserved."""
        record = self.confirmation.record
        if not self.confirmation.is_met:
            return []
        findings = about_the_winner(record)
        all_must_finish = any(constraint.allows_no_unfinished(record) for constraint in self.constraints)
        if all_must_finish and not self.staffing[:, -1].all():
            advice = " A shift that stays later may be cheaper." if self.people else ""
            findings.append(
                "It ends with nobody on duty, so it needs enough staff before then to leave no one waiting. No one was "
                f"left in these replications, but a rarer case cannot be ruled out.{advice}"
            )
        return findings

    def study(self, trials: Trials, each_interval: bool) -> Study:
        record, goal = self.confirmation.record, _goal(self.constraints, self.confirmation.record)
        rules = rules_of(self.roster, self.constraints, record, has_shifts=bool(self.people))
        if self.problem:
            rules.append(f"A staffing that makes no valid model is passed over ({self.problem}).")
        findings = [
            self.headline(goal),
            *self.claims(),
            *self.about_the_end(),
            *self.comparisons(),
            *missed_intervals(self.constraints, record),
        ]
        findings += [
            f"{c.path} is not kept by interval, so it holds over the whole run."
            for c in self.constraints
            if each_interval and not c.in_each_interval
        ]
        findings.append(f"The rules that the plan follows: {' '.join(rules)}")
        answer: dict[str, Any] = {
            "question": _question(self.roster, goal),
            "rules": rules,
            "cost": self.cost,
            "confirmed": self.confirmation.is_met,
            "confidence": self.confirmation.confidence,
            "at": self.roster.edges[:-1],
            "staff": {post.name: own for post, own in zip(self.roster.posts, self.staffing, strict=True)},
            "values": self.roster.values(self.staffing),
            "bounds": {constraint.path: constraint.bound for constraint in self.constraints},
            "removals_too_close_to_call": self.spare,
            "replications_spent": trials.spent,
        }
        overall = [{"metric": path, "overall": record.estimate(path)} for path in answer["bounds"]] * (
            self.roster.shape[1] > 1
        )
        tables = {"staffing": self.staff_rows(), "shifts": self.shift_rows(), "over the whole run": overall}
        result = Result(record)
        return Study(
            "staff",
            TITLE,
            findings,
            answer,
            {name: rows for name, rows in tables.items() if rows},
            list(result.warnings),
            self.roster.model,
            [result],
        )
