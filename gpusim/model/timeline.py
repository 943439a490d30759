"""Placing clock times, dates and period labels on the model's own time axis."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpusim.data.column import Column, in_model_units, iso_dates
from gpusim.data.units import DAY, clock_seconds, clock_text, seconds_in, unit_name
from gpusim.errors import InputError


@dataclass
class Timeline:
    time_unit: str | None
    origin: float | None  # the clock time of time 0, in seconds; None while it is being looked for
    horizon: float = np.inf
    earliest: list[float] = field(default_factory=list)  # each source's proposal for the origin

    @classmethod
    def of(cls, time_unit: Any, starts_at: Any) -> "Timeline":
        origin = None if starts_at is None else clock_seconds(str(starts_at))
        if starts_at is not None and origin is None:
            raise InputError(f'starts_at: {starts_at!r} is not a clock time; write one such as "08:00"')
        try:
            return cls(None if time_unit is None else unit_name(time_unit), origin)
        except InputError as error:
            raise InputError(f"time_unit: {error}") from None

    def convert(self, seconds: np.ndarray | float, what: str) -> np.ndarray:
        return in_model_units(seconds, self.time_unit, what)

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

    def trace_times(
        self, arrival: Column, date: Column | None, unit: str | None, split: bool | None
    ) -> tuple[np.ndarray, np.ndarray | None, list[str] | None]:
        """Arrival times, and if they are split into days, each one's day and the days' names."""
        labels = date.labels() if date else None
        if not arrival.has_stamps:
            times = arrival.durations(self.time_unit, unit)
            if labels is None and split:
                whole, times = np.divmod(times, self.convert(DAY, "split"))
                labels = [str(int(day) + 1) for day in whole]
            if times.min() > self.horizon:
                arrival.refuse(
                    int(times.argmin()),
                    f"is the first arrival, and comes after the horizon ({self.horizon:g}); check `unit`, or if these "
                    "are a spreadsheet's or Unix's numbers for dates, save them as dates",
                )
            return times, *(_numbered(labels) if labels else (None, None))

        found = arrival.instants()
        seconds, days = found.seconds, found.days
        if date and days is None and date.has_stamps:
            days, labels = date.instants().days, None
        self.convert(0, arrival.where())
        if split is None:
            split = self.horizon * seconds_in(self.time_unit or "") <= DAY
        first = seconds if split or days is None else seconds[days == days.min()]
        if self.origin is None and days is None and not labels:
            drops = np.flatnonzero(np.diff(seconds) < 0)
            if len(drops) and (np.diff(seconds)[drops] < -DAY / 2).all():
                arrival.refuse(
                    drops[0] + 1, "may be past midnight or out of order; set starts_at to when the day begins"
                )
        origin = self.origin_or(float(first.min() // 3600 * 3600))
        early = seconds < origin
        if days is not None and not split:
            days = days - days.min()
            seconds, early = seconds + days * DAY, early & (days == 0)
            late, days = early, None
        else:
            seconds = seconds + early * DAY
            late = early & (self.convert(seconds - origin, "") > self.horizon)
        if late.any():
            arrival.refuse(int(np.argmax(late)), f"is before starts_at ({clock_text(origin)}); start earlier")
        if days is not None and not labels:
            labels = iso_dates(days - early)
        return self.convert(seconds - origin, ""), *(_numbered(labels) if labels else (None, None))


def _numbered(labels: list[str]) -> tuple[np.ndarray, list[str]]:
    names = sorted(set(labels), key=lambda name: (len(name) if name.isdecimal() else 0, name))
    number = {name: i for i, name in enumerate(names)}
    return np.array([number[label] for label in labels]), names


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
