"""A staffing, in words and tables."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.analysis.decisions.goals import Constraint, missed_intervals, verdict
from gpusim.analysis.decisions.roster import Post, Roster, erlang_c
from gpusim.analysis.decisions.shifts import Shift
from gpusim.analysis.decisions.trials import Confirmation, Trials, confidence_text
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
            goal, figure = (
                _goal([constraint], ample),
                Words(ample.model).figure(constraint.path, ample.estimate(constraint.path)),
            )
            finding = f"No staffing is enough so that {goal}: with no limit on staff, the overall figure is {figure}."
            answer = {
                "question": _question(roster, goal),
                "confirmed": False,
                "cost": None,
                "staff": None,
                "confidence": 0.0,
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
    ample: Record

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

    def by_erlang_c(self, post: Post) -> list[int | None]:
        model, at, metrics = self.roster.model, f"stations.{post.name}.", self.confirmation.record.metrics
        if post.is_pool or post.copies(model) > 1:
            return [None] * self.roster.shape[1]
        service = float(self.ample.metrics[at + "mean_sojourn"].value - self.ample.metrics[at + "mean_wait"].value)
        stated = [node.mean_service for node in model.traffic.at[post.name]]
        service = stated[0] if len(stated) == 1 and stated[0] > 0 else service
        own = [
            constraint
            for constraint in self.constraints
            if constraint.path.startswith(at) and ".classes." not in constraint.path
        ]
        rates = (
            self.rates(post.name)
            if metrics.legend.intervals
            else [float(metrics[at + "arrivals"].value) / (model.horizon - model.warmup)]
        )
        return [erlang_c(rate, service, model.stations[post.name].wait_target or 0, own) for rate in rates]

    def intervals(self) -> tuple[np.ndarray, np.ndarray]:
        """The interval that each period lies in, and the counted length of that."""
        legend, roster = self.confirmation.record.legend, self.roster
        edges = np.maximum(legend.clock.time(np.array(legend.edges)), roster.model.warmup)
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
            if any(erlang := self.by_erlang_c(post)):
                columns[f"{name}Erlang C"] = erlang * (len(counted) // len(erlang))
        for path in dict.fromkeys(constraint.path for constraint in self.constraints):
            station, _, metric = path.removeprefix("stations.").rpartition(".")
            if (
                record.legend.intervals
                and station in record.legend.stations
                and metric in record.metrics.by_interval(station)
            ):
                rows = record.interval_rows(station, record.confidence)
                columns[path] = [rows[i][metric] for i in self.intervals()[0]]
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
        return f"No plan was confirmed in which {goal}. The nearest found has {size}.{why}"

    def comparisons(self) -> list[str]:
        own, erlang = (
            float((self.roster.own() * self.roster.weights).sum()),
            [self.by_erlang_c(post) for post in self.roster.posts],
        )
        parts = [f"The model itself has {self.amount(own)}"] if math.isfinite(own) else []
        if all(count is not None for counts in erlang for count in counts):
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

    def study(self, trials: Trials, each_interval: bool) -> Study:
        record, goal = self.confirmation.record, _goal(self.constraints, self.confirmation.record)
        findings = [
            self.headline(goal),
            *self.claims(),
            *self.comparisons(),
            *missed_intervals(self.constraints, record),
        ]
        findings += [
            f"{c.path} is not kept by interval, so it holds over the whole run."
            for c in self.constraints
            if each_interval and not c.in_each_interval
        ]
        answer: dict[str, Any] = {
            "question": _question(self.roster, goal),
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
