"""Placing clock times, dates and period labels on the model's own time axis."""

import logging
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpusim.data.column import Column, in_model_units, rises
from gpusim.data.days import Days, days_in, opening_time
from gpusim.data.stamps import Instants, looks_like_dates
from gpusim.data.units import DAY, clock_seconds, clock_text, seconds_in, unit_name
from gpusim.errors import InputError

log = logging.getLogger("gpusim")
DATE_UNITS = {"unix": "seconds", "unix-ms": "milliseconds", "serial": "days"}
Placed = tuple[np.ndarray, Days | None]


@dataclass
class Timeline:
    time_unit: str | None
    origin: float | None  # the clock time of time 0, in seconds; None while it is being looked for
    horizon: float = np.inf
    splits_dates: bool = False  # into days, whatever the horizon
    earliest: list[float] = field(default_factory=list)  # each source's proposal for the origin

    @classmethod
    def of(cls, time_unit: Any, starts_at: Any, *, splits_dates: bool = False) -> "Timeline":
        origin = None if starts_at is None else clock_seconds(str(starts_at))
        if starts_at is not None and origin is None:
            raise InputError(f'starts_at: {reprlib.repr(starts_at)} is not a clock time; write one such as "08:00"')
        try:
            return cls(None if time_unit is None else unit_name(time_unit), origin, splits_dates=splits_dates)
        except InputError as error:
            raise InputError(f"time_unit: {error}") from None

    def convert(self, seconds: np.ndarray | float, what: str) -> np.ndarray:
        return in_model_units(seconds, self.time_unit, what)

    def in_words(self, time: float) -> str:
        """As a clock time, if the model has a clock."""
        origin = self.origin if self.origin is not None else min(self.earliest, default=None)
        if origin is None or self.time_unit is None:
            return f"time {time:g}"
        return clock_text(origin + time * seconds_in(self.time_unit))

    def origin_or(self, proposal: float) -> float:
        self.earliest.append(proposal)
        return proposal if self.origin is None else self.origin

    def clock_schedule(
        self, starts: np.ndarray, ends: np.ndarray | None, values: np.ndarray, *, repeats: bool, holds_on: bool
    ) -> tuple[list[float], list[float]]:
        """`at` and `values` from seconds since midnight. Time that no period covers gets 0."""
        opening = starts if ends is None else starts[~np.isin(starts % DAY, ends % DAY)]
        overnight = ends is None and (np.diff(starts) < 0).sum() == 1 and starts[-1] < starts[0]
        origin = self.origin_or(float(starts[0] if overnight else opening.min() if len(opening) else starts.min()))
        shifted = np.where(starts < origin, starts + DAY, starts) - origin
        if ends is not None:
            at, values = fill_gaps(
                shifted, shifted + ends - starts, values, holds_on=holds_on and not repeats, wrap=DAY
            )
        else:
            order = np.argsort(shifted, kind="stable")
            at, values = shifted[order], values[order]
            if at[0] > 0:
                at, values = np.r_[0, at], np.r_[values[-1] if repeats or (starts < origin).any() else 0, values]
        return self.convert(at, "a clock time").tolist(), values.tolist()

    def _instants(self, arrival: Column, unit: str | None, has_days: bool) -> Instants | None:
        """None for elapsed times. Numbers are dates if they look like them, and could not be elapsed times."""
        if arrival.has_stamps:
            return arrival.instants()
        if periods := arrival.clock_periods():
            return Instants(periods[0])
        if (kind := arrival.table.format.dates) == "none" or not arrival.is_numeric:
            return None
        if kind is None and (kind := looks_like_dates(arrival.numbers())):
            if arrival.elapsed(self.time_unit, unit).min() <= self.horizon < np.inf or (has_days and kind == "serial"):
                return None
            if unit_name(unit or ("weeks" if kind == "serial" else DATE_UNITS[kind])) != DATE_UNITS[kind]:
                arrival.refuse(
                    0, f'looks like a date; set `dates` to "{kind}", or to "none" if these are elapsed times'
                )
            log.info("%s: read as dates (%s%s)", arrival.where(), kind, ", UTC" * (kind != "serial"))
        return arrival.as_dates(kind) if kind else None

    def _elapsed_times(
        self, arrival: Column, day: Column | None, unit: str | None, split: bool | None, empty_days: str | None
    ) -> Placed:
        times = arrival.elapsed(self.time_unit, unit)
        days = days_in(day, 0, empty_days=empty_days) if day else None
        if days is None and split:
            whole, times = np.divmod(times, self.convert(DAY, "split"))
            days = Days.dated(whole.astype(int) + 1, empty_days)
            days = Days(days.numbers, [str(number) for number in np.asarray(days.ordinals).tolist()], None, days.note)
        if times.min() > self.horizon:
            arrival.refuse(
                int(times.argmin()),
                f"is the first arrival, and comes after the horizon ({self.horizon:g}); check `unit` or `dates`",
            )
        return times, days

    def _check_one_day(self, arrival: Column, seconds: np.ndarray) -> None:
        """Bare clock times, with nothing to tell the days by."""
        steps = np.diff(seconds if self.origin is None else (seconds - self.origin) % DAY)
        drops = np.flatnonzero(steps < 0)
        if self.origin is None and len(drops) and (steps[drops] < -DAY / 2).all():
            arrival.refuse(
                drops[0] + 1,
                "may be past midnight or out of order; set starts_at to when the day begins, "
                "or name a column of days with `day`",
            )
        if rises(seconds) and len(far := np.flatnonzero(steps < -np.ptp(np.r_[0, steps.cumsum()]) / 2)):
            arrival.refuse(
                far[0] + 1,
                "takes the clock back, as a new day would; name a column of days with `day`, or sort the rows",
            )

    def _continuous(self, arrival: Column, found: Instants, runs: Days | None) -> Placed:
        """From the opening on the first date, or on each run's first date."""
        assert found.days is not None
        firsts, which = (
            np.full(len(runs.names) if runs else 1, found.days.max()),
            runs.numbers if runs else np.zeros(len(found.days), int),
        )
        np.minimum.at(firsts, which, found.days)
        origin = self.origin_or(float(found.seconds[found.days == firsts[which]].min() // 3600 * 3600))
        offset = np.broadcast_to(found.offsets, len(which))[found.elapsed().argmin()]
        seconds = found.elapsed(firsts.min()) + offset - (firsts[which] - firsts.min()) * DAY - origin
        if (seconds < 0).any():
            arrival.refuse(int(np.argmax(seconds < 0)), f"is before starts_at ({clock_text(origin)}); start earlier")
        return self.convert(seconds, ""), runs

    def trace_times(
        self, arrival: Column, day: Column | None, unit: str | None, split: bool | None, empty_days: str | None = None
    ) -> Placed:
        """Arrival times, and their days if they are split. By default they are, unless the horizon is over a day."""
        if (found := self._instants(arrival, unit, day is not None)) is None:
            return self._elapsed_times(arrival, day, unit, split, empty_days)
        self.convert(0, arrival.where())
        dates = day.dated() if day else None
        if split is False and day and not dates:
            raise InputError("split = false contradicts a column of days that are no dates; remove one of the two")
        if not (
            self.splits_dates or self.horizon * seconds_in(self.time_unit or "") <= DAY if split is None else split
        ) and (dates or found.days is not None):
            runs = days_in(day, 0) if day and not dates else None
            return self._continuous(
                arrival, found if found.days is not None or not dates else Instants(found.seconds, dates.days), runs
            )
        if found.days is None and not day and split is not False:
            self._check_one_day(arrival, found.seconds)
        origin = self.origin_or(opening_time(found.seconds))
        is_early = found.seconds < origin
        seconds = found.seconds + is_early * DAY - origin
        if np.ndim(found.offsets) and found.days is not None and np.ptp(found.days - is_early) == 0:
            # With no other day to line up with, a change of the clock keeps the true gaps.
            seconds = seconds - found.offsets + np.asarray(found.offsets)[found.elapsed().argmin()]
        times = self.convert(seconds, "")
        if (is_lost := is_early & (times > self.horizon)).any():
            arrival.refuse(int(is_lost.argmax()), f"is before starts_at ({clock_text(origin)}); start earlier")
        named_days = dates.days if dates else None
        if day and (found.days is None or named_days is None or not np.array_equal(named_days, found.days)):
            return times, days_in(day, origin, found.seconds if found.days is None else None, empty_days)
        return times, None if found.days is None else Days.dated(found.days - is_early, empty_days)


def levels_from(values: Sequence[Any], rows: Sequence[float]) -> list[Any]:
    """The value of each period, by its row from 1. A period that no row covers has row 0, and the value 0."""
    return [values[int(row) - 1] if row else 0 for row in rows]


def fill_gaps(
    starts: np.ndarray, ends: np.ndarray, values: np.ndarray, *, holds_on: bool, wrap: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Periods with ends as change points. One that runs past `wrap` also covers the start."""
    periods = sorted(zip(starts.tolist(), ends.tolist(), values.tolist(), strict=True))
    if periods[-1][0] < wrap < periods[-1][1]:
        periods.insert(0, (0.0, periods[-1][1] - wrap, periods[-1][2]))
    points, reached = [], 0.0
    for start, end, value in periods:
        if start < reached or end <= start:
            raise InputError("the periods overlap, or one ends before it starts; give each time one value")
        points += [(reached, 0.0)] * (start > reached) + [(start, value)]
        reached = end
    points += [(reached, 0.0)] * (not holds_on)
    return np.array([at for at, _ in points]), np.array([value for _, value in points])
