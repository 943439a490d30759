"""An arrival log as counts by day and period, each with the time that the log covers."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpusim.analysis.fitting.samples import step_of
from gpusim.data.column import Column
from gpusim.data.days import Days, day_column
from gpusim.data.table import Key, Table
from gpusim.data.units import DAY, duration_seconds
from gpusim.errors import InputError
from gpusim.model.resolving.timeline import Timeline

MAX_PERIODS, MAX_CELLS = 10_000, 50_000_000
SURELY_MISSING = 6  # arrivals that would have come in a stretch with none, for it to lie outside the log
EACH_ROW = "rows"  # in place of a column of counts


@dataclass
class Arrivals:
    times: np.ndarray  # from the opening of each one's day
    days: Days
    weights: np.ndarray | None  # of an interval report's rows
    step: float
    periods: int
    day_length: float  # inf if the log is not cut into calendar days
    timeline: Timeline
    notes: list[str] = field(default_factory=list)
    exposure: np.ndarray = field(default_factory=lambda: np.zeros(0))  # [day, period]

    @property
    def edges(self) -> np.ndarray:
        return np.minimum(np.arange(self.periods + 1) * self.step, self.day_length)

    @cached_property
    def period(self) -> np.ndarray:
        return np.minimum((self.times / self.step + 1e-9).astype(int), self.periods - 1)

    @cached_property
    def counts(self) -> np.ndarray:
        shape = len(self.days.names), self.periods
        return (
            np.bincount(self.days.numbers * self.periods + self.period, self.weights, math.prod(shape)).reshape(shape)
            * 1.0
        )

    def only(self, is_kept: np.ndarray) -> "Arrivals":
        """Some of them, over the same time."""
        days = replace(self.days, numbers=self.days.numbers[is_kept])
        return replace(
            self, times=self.times[is_kept], days=days, weights=None if self.weights is None else self.weights[is_kept]
        )

    def rates(self, day_weights: np.ndarray | None = None) -> np.ndarray:
        """Each period's count over the time that it was watched."""
        weights = np.ones(len(self.counts)) if day_weights is None else day_weights
        return weights @ self.counts / np.maximum(weights @ self.exposure, 1e-300)

    def _uncovered(self, day: int, is_start: bool, grain: float) -> float | None:
        """Where the log begins on its first day or ends on its last, if chance cannot explain the quiet beyond that."""
        own, edges = self.times[self.days.numbers == day], self.edges
        if not len(own):
            return None
        limit, side = (own.min(), -1) if is_start else (own.max() + grain, 1)
        at = int(np.clip(np.searchsorted(edges, limit, side="right" if is_start else "left") - 1, 0, self.periods - 1))
        quiet = np.diff(np.minimum(edges, limit) if is_start else np.maximum(edges, limit))
        if len(self.counts) > 1:
            rates = self.rates(np.arange(len(self.counts)) != day)
            rates *= min(self.counts[day].sum() / max(rates @ (np.diff(edges) - quiet), 1e-300), 1)
        else:
            near = slice(at, at + 2) if is_start else slice(max(at - 1, 0), at + 1)
            rates = (
                (np.arange(self.periods) == at)
                * (self.counts[0, near].sum() - 1)
                / max((np.diff(edges) - quiet)[near].sum(), 1e-300)
            )
        if rates @ quiet < SURELY_MISSING:
            return None
        return float(limit + side * (self.weights is None) * min(1 / max(rates[at], 1e-300), quiet[at]))

    def measure_exposure(self, grain: float) -> None:
        """`grain` is the time that one row covers."""
        edges, last = self.edges, len(self.counts) - 1
        self.exposure = np.tile(np.diff(edges), (last + 1, 1))
        start, end = self._uncovered(0, True, grain), self._uncovered(last, False, grain)
        if start is not None:
            self.exposure[0] -= np.diff(np.minimum(edges, start))
        if end is not None:
            self.exposure[last] -= np.diff(np.maximum(edges, end))
        if partial := [word for word, limit in (("starts", start), ("ends", end)) if limit is not None]:
            self.notes.append(
                f"The log {' and '.join(partial)} partway through a {'day' if last else 'period'}, "
                "so each rate is over the time that "
                "it covers." + " The model takes those periods whole." * (not last)
            )


def _report_step(times: np.ndarray, days: Days) -> float:
    """The interval, if the rows are the intervals of a report: nearly every one, once a day."""
    step, cells = step_of(times - times.min()), len(np.unique(times + days.numbers * (2 * times.max() + 1)))
    slots = (np.ptp(times) / step + 1) * len(np.unique(days.numbers)) if step else math.inf
    return step if cells == len(times) and cells > 0.8 * slots else 0.0


def _refuse_a_report(table: Table, arrival: Column, day: Column | None) -> None:
    others = [
        column for column in table.all_columns().values() if column.label not in (arrival.label, day and day.label)
    ]
    for column in others:
        if (
            column.name
            and column.is_numeric
            and not column.is_identifier
            and all(text.isdecimal() for text in column.texts())
        ):
            raise InputError(
                f"{arrival.where()}: has one row for each interval, as a report has; name its counts, as in `count` "
                f'{column.name!r}, or set `count` to "{EACH_ROW}" if each row is one arrival'
            )


def _period_length(every: float | str | None, timeline: Timeline, report_step: float) -> float:
    if every is None and not (report_step or timeline.time_unit):
        raise InputError("every: say how long a period is, such as --every 60")
    seconds = 3600 if every is None else duration_seconds(every) if isinstance(every, str) else None
    step = (
        report_step
        if every is None and report_step
        else every
        if seconds is None
        else float(timeline.convert(seconds, "every"))
    )
    if not isinstance(step, int | float) or not 0 < step < math.inf:
        raise InputError(f'every: {every!r} must be a positive time, such as 30 or "30 min"')
    if report_step and abs(step / report_step - round(step / report_step)) > 1e-6:
        raise InputError(f"every: {every!r} must be a multiple of the report's interval, {report_step:g}")
    return step


def read_arrivals(
    table: Table,
    timeline: Timeline,
    arrival: Key,
    *,
    day: Key = None,
    count: Key = None,
    every: float | str | None = None,
    unit: str | None = None,
    empty_days: str | None = None,
) -> Arrivals:
    days_column = day_column(table, day, column := table.column(arrival))
    times, found = timeline.trace_times(column, days_column, unit, None, empty_days)
    days, is_by_clock = found or Days(np.zeros(len(times), int), ["1"]), bool(timeline.earliest)
    if is_by_clock and timeline.origin is None:
        timeline.origin = min(timeline.earliest)
    weights = None if count in (None, EACH_ROW) else (counts := table.column(count)).not_negative(counts.numbers())
    grain = (
        _report_step(times, days)
        if weights is None
        else step_of(times - times.min()) * (len(np.unique(times)) <= MAX_PERIODS)
    )
    if grain and count is None and is_by_clock and grain >= timeline.convert(300, ""):
        _refuse_a_report(table, column, days_column)
    if weights is None or (is_by_clock and grain < timeline.convert(60, "")):
        grain = 0
    step = _period_length(every, timeline, grain)
    if (periods := int(times.max() / step + 1e-9) + 1) > MAX_PERIODS or periods * len(days.names) > MAX_CELLS:
        raise InputError(
            f"every: periods of {step:g} make {periods:,} of them a day, and the limit is {MAX_PERIODS:,}; "
            "lengthen them, or check `unit` and `dates`"
        )
    arrivals = Arrivals(
        times, days, weights, step, periods, float(timeline.convert(DAY, "")) if is_by_clock else math.inf, timeline
    )
    arrivals.notes += filter(None, [days.note])
    arrivals.measure_exposure(grain)
    return arrivals
