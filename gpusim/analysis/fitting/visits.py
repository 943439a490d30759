"""A log with a row for each customer: when it came, started and left, and what that shows of the servers."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from gpusim.analysis.fitting.exposure import Arrivals
from gpusim.analysis.fitting.patterns import Calendar
from gpusim.analysis.fitting.samples import Sample, step_of
from gpusim.data.column import Column
from gpusim.data.table import Key, Table
from gpusim.errors import InputError


def term(table: Table, key: Key) -> str:
    """A column as part of a formula."""
    return f"`{key}`" if table.column(key).name or str(key).isdecimal() else f"({key})"


@dataclass
class Visits:
    """Times are in the model's unit. Those who were turned away have a wait of 0."""

    outcomes: np.ndarray
    waits: np.ndarray
    services: np.ndarray  # 0 unless served

    @property
    def is_served(self) -> np.ndarray:
        return self.outcomes == "served"

    @property
    def has_joined(self) -> np.ndarray:
        return ~np.isin(self.outcomes, ["lost", "balked"])

    def service_sample(self, chosen: np.ndarray) -> Sample:
        return Sample(self.services[chosen & self.is_served])

    def patience_sample(self, chosen: np.ndarray) -> Sample:
        return Sample(self.waits[chosen & self.has_joined], self.is_served[chosen & self.has_joined])


def _between(
    table: Table, earlier: Key, later: Key, rows: np.ndarray, unit: str | None, time_unit: str | None
) -> np.ndarray:
    """From one column's time to another's, in these rows."""
    if not rows.any():
        return np.zeros(0)
    first, second = (table.column(key).only(rows) for key in (earlier, later))
    if first.has_stamps and not second.has_stamps:
        raise InputError(
            f"{second.where()}: holds no times of day; for a duration, "
            f'write a formula such as "{term(table, earlier)} + {term(table, later)} * seconds"'
        )
    if first.has_dates and not second.has_dates:
        raise InputError(
            f"{second.where()}: lacks the date that {first.label} has; "
            f'add it with a formula such as "date + {term(table, later)}"'
        )
    return table.column(f"{term(table, later)} - {term(table, earlier)}").only(rows).elapsed(time_unit, unit)


def read_visits(
    table: Table, arrival: Key, start: Key, end: Key, outcome: Key, unit: str | None, time_unit: str | None
) -> Visits:
    """With no column of outcomes, one who never started abandoned. One who abandoned did so at its end, or its
    start."""
    has_start, has_end = (table.column(key).is_filled for key in (start, end))
    outcomes = np.where(has_start, "served", "abandoned") if outcome is None else table.column(outcome).outcomes()
    visits = Visits(outcomes, np.zeros(len(outcomes)), np.zeros(len(outcomes)))
    until_start = visits.is_served | (visits.has_joined & ~has_end)
    for later, rows in ((start, until_start), (end, visits.has_joined & ~until_start)):
        visits.waits[rows] = _between(table, arrival, later, rows, unit, time_unit)
    visits.services[visits.is_served] = _between(table, start, end, visits.is_served, unit, time_unit)
    return visits


def _on_one_axis(arrivals: Arrivals, visits: Visits) -> tuple[np.ndarray, np.ndarray]:
    """Each arrival and start, with the days end to end."""
    length = (
        arrivals.day_length
        if np.isfinite(arrivals.day_length)
        else 2 * (arrivals.times + visits.waits + visits.services).max()
    )
    days = (
        arrivals.days.numbers
        if arrivals.days.ordinals is None
        else (arrivals.days.ordinals - arrivals.days.ordinals[0])[arrivals.days.numbers]
    )
    return arrivals.times + days * length, arrivals.times + days * length + visits.waits


def _has_queued(visits: Visits) -> np.ndarray:
    """Longer than the ringing or walking that everyone has."""
    served = visits.is_served
    return served & (
        visits.waits
        > np.quantile(visits.waits[served], 0.02) + max(step_of(visits.waits), 0.05 * visits.services[served].mean())
    )


def staffing_seen(
    arrivals: Arrivals, visits: Visits, calendar: Calendar, server: Column | None
) -> tuple[np.ndarray, int]:
    """[the model's day, period], and in how many of those with arrivals nobody queued.

    While someone queues, every server is busy, so the usual number busy as a queued customer starts is the staffing.
    Where nobody queued it is the most that were busy at once, or the usual number of different servers if more.
    """
    served, starts = visits.is_served, _on_one_axis(arrivals, visits)[1]
    just_after = starts + max(step_of(visits.services) / 2, 1e-7 * visits.services.max())
    busy = np.searchsorted(np.sort(starts[served]), just_after) - np.searchsorted(
        np.sort((starts + visits.services)[served]), just_after
    )
    period = np.minimum((arrivals.times + visits.waits) / arrivals.step + 1e-9, arrivals.periods - 1).astype(int)
    cell, queued = calendar.kinds[arrivals.days.numbers] * arrivals.periods + period, _has_queued(visits)
    names = np.unique(server.texts(), return_inverse=True)[1] if server else None
    staff, unsure, order = (
        np.zeros(calendar.count * arrivals.periods, int),
        0,
        np.flatnonzero(served)[np.argsort(cell[served], kind="stable")],
    )
    for rows in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1):
        if cell[rows[0]] >= 0 and queued[rows].any():
            staff[cell[rows[0]]] = max(np.quantile(busy[rows[queued[rows]]], 0.6, method="nearest"), 1)
        elif cell[rows[0]] >= 0:
            pairs = np.unique([arrivals.days.numbers[rows], rows * 0 if names is None else names[rows]], axis=1)
            staff[cell[rows[0]]], unsure = (
                max(busy[rows].max(), np.median(np.unique(pairs[0], return_counts=True)[1])),
                unsure + 1,
            )
    for i in np.flatnonzero(staff == 0):  # nobody started, which shows nothing
        staff[i] = staff[i - 1] if i else staff[staff > 0][0]
    return staff.reshape(calendar.count, -1), unsure


def priorities_seen(arrivals: Arrivals, visits: Visits, kinds: np.ndarray) -> dict[str, int]:
    """For each class, how many others regularly overtake it and are seldom overtaken by it."""
    (came, starts), queued, names = (
        _on_one_axis(arrivals, visits),
        _has_queued(visits),
        list(dict.fromkeys(kinds.tolist())),
    )

    def overtakings(first: str, second: str) -> int:
        """Starts of the first class while an earlier arrival of the second still waited."""
        own, other = queued & (kinds == first), np.flatnonzero(queued & (kinds == second))
        other = other[np.argsort(came[other])]
        latest = np.r_[-np.inf, np.maximum.accumulate(starts[other])]
        return int((latest[np.searchsorted(came[other], came[own])] > starts[own]).sum())

    counts = {pair: overtakings(*pair) for pair in permutations(names, 2)} if len(names) <= 12 else {}
    return {
        name: sum(counts.get((other, name), 0) > 10 + 10 * counts.get((name, other), 0) for other in names)
        for name in names
    }
