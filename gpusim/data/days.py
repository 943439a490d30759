"""The one definition of a day, for `fit`, traces and `validate`.

A day runs by the local clock from its opening time to the same time on the next date, and is named for the date on
which it begins. A day without a row counts as a quiet one if chance can explain it, and otherwise as closed.
"""

import logging
import math
from dataclasses import dataclass

import numpy as np

from gpusim.data.column import Column
from gpusim.data.stamps import iso_date, numbered
from gpusim.data.table import Table
from gpusim.data.units import DAY
from gpusim.errors import InputError, require_choice

log = logging.getLogger("gpusim")
EMPTY_DAYS = ("count", "closed")
MAX_DAYS = 10**6
WEEK = 7


@dataclass
class Days:
    numbers: np.ndarray  # of each row's day
    names: list[str]
    ordinals: np.ndarray | None = None  # of the days, if they are dates
    note: str | None = None  # about those without a row

    @classmethod
    def labelled(cls, labels: list[str], *, in_file_order: bool = False) -> "Days":
        names, numbers = numbered(labels)
        order = (
            list(range(len(names)))
            if in_file_order
            else sorted(range(len(names)), key=lambda i: (len(names[i]) * names[i].isdecimal(), names[i]))
        )
        return cls(np.argsort(order)[numbers], [names[i] for i in order])

    @classmethod
    def dated(cls, ordinals: np.ndarray, empty_days: str | None = None) -> "Days":
        seen, note = np.unique(ordinals), None
        if (span := seen[-1] - seen[0] + 1) > len(seen):
            quiet = _quiet_days(seen, len(ordinals), empty_days)
            note = f"{span - len(seen):,} of the {span:,} days have no rows. " + (
                f"{len(quiet):,} of them count as days without arrivals; "
                'set `empty_days` to "closed" to leave them out.'
                if len(quiet)
                else 'They are left out, as closed; set `empty_days` to "count" if they were open.'
            )
            seen = np.union1d(seen, quiet)
        return cls(np.searchsorted(seen, ordinals), [iso_date(day) for day in seen.tolist()], seen, note)


def weekday_of(ordinals: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (ordinals - 1) % WEEK


def _quiet_days(seen: np.ndarray, rows: int, empty_days: str | None) -> np.ndarray:
    if empty_days is not None:
        require_choice("empty_days", empty_days, EMPTY_DAYS)
    missing = np.setdiff1d(np.arange(seen[0], min(seen[-1], seen[0] + MAX_DAYS)), seen)
    if empty_days is not None or len(seen) < WEEK:
        return missing if empty_days == "count" else missing[:0]
    mean = rows / (len(seen) + len(missing))
    chances = np.bincount(weekday_of(missing), minlength=WEEK) * mean
    missing = missing[np.isin(weekday_of(missing), weekday_of(seen)) | (chances[weekday_of(missing)] < 5)]
    expected = (len(seen) + len(missing)) * math.exp(-rows / (len(seen) + len(missing)))
    return missing if expected > 0.1 and len(missing) < 2 * expected + 3 * math.sqrt(expected) + 1 else missing[:0]


def opening_time(seconds: np.ndarray) -> float:
    """The hour in which the first comes: after midnight, or for a night shift after the longest quiet."""
    minutes = np.unique(seconds % DAY // 60)
    gaps = np.diff(np.r_[minutes[-1] - DAY // 60, minutes]) * 60
    is_night = gaps.max() > max(4 * 3600, 3 * gaps[0]) and len(seconds) * gaps.max() / DAY > math.log(len(seconds)) + 7
    return float(minutes[gaps.argmax()] // 60 * 3600 if is_night else seconds.min() // 3600 * 3600)


def day_column(table: Table, key: str | int | None, beside: Column) -> Column | None:
    """The one that was named; else the sheets; else, beside bare clock times, the one column of dates."""
    if key is not None:
        return table.column(key)
    if beside.has_dates:
        return None
    if table.sheets or beside.clock_periods() is None:
        return table.sheet_column()
    whole = {
        name: column
        for name, column in table.all_columns().items()
        if column.is_filled.all() and len(set(column.cells)) > 1
    }
    dated = {
        name: column
        for name, column in whole.items()
        if ":" not in column.cells[0] and (column.has_dates or _is_compact(column))
    }
    if len(dated) > 1:
        raise InputError(
            f"{table.path}: {' and '.join(map(repr, dated))} all hold dates; say which gives the day, with `day`"
        )
    for name, column in dated.items():
        log.info("%s: the days are taken from column %r", table.path, name)
        return column
    return None


def _is_compact(column: Column) -> bool:
    return (
        column.mostly(lambda text: len(text) in (6, 8) or None)
        and 2 * len(set(column.cells)) < len(column.cells)
        and column.dated() is not None
    )


def days_in(column: Column, opening: float, clocks: np.ndarray | None = None, empty_days: str | None = None) -> Days:
    """By a column of labels, dates or time stamps. `clocks` are the rows' times, where it has only dates.

    A date beside a time past midnight is the calendar's, unless it stays the same as the log passes midnight.
    """
    if (instants := column.dated()) is None or instants.days is None:
        labels = column.texts()
        if "" in labels:
            column.refuse(labels.index(""), "")
        return Days.labelled(labels, in_file_order=column.label == "the sheet's name")
    is_early = (
        instants.seconds < opening
        if instants.seconds.any()
        else np.zeros(len(column.cells), bool)
        if clocks is None
        else clocks < opening
    )
    at_midnight = np.diff(instants.days)[is_early[1:] & ~is_early[:-1]]
    names_the_shift = not instants.seconds.any() and 2 * (at_midnight == 0).sum() > len(at_midnight)
    return Days.dated(instants.days - is_early * (not names_the_shift), empty_days)
