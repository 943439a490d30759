"""One column of a table, read as numbers, durations, instants or periods."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn, TypeVar

import numpy as np

from gpusim.data import cells as cell
from gpusim.data.units import DAY, clock_seconds, duration_seconds, seconds_in, unit_name
from gpusim.errors import InputError

if TYPE_CHECKING:
    from gpusim.data.table import Table

T = TypeVar("T")
_UNIT_IN_NAME = re.compile(r"[ _(\[](ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|days)[)\]]?$", re.IGNORECASE)


@dataclass
class Instants:
    """Clock times in `seconds` since midnight, on the `days` (ordinals) if the column has dates."""

    seconds: np.ndarray
    days: np.ndarray | None = None


def in_model_units(seconds: np.ndarray | float, time_unit: str | None, what: str) -> np.ndarray:
    if time_unit is None:
        raise InputError(f'{what} has a unit of time, so the model needs one too; set time_unit = "minutes", say')
    return np.asarray(seconds) / seconds_in(time_unit)


@dataclass
class Column:
    table: "Table"
    name: str
    label: str
    cells: list[str]

    def where(self, i: int | None = None) -> str:
        return f"{self.table.path}, {'' if i is None else f'row {self.table.numbers[i]}, '}{self.label}"

    def refuse(self, i: int, problem: str) -> NoReturn:
        text = cell.tidy(self.cells[i])
        raise InputError(
            f"{self.where(i)}: " + (f"{text[:60]!r} {problem}" if text else "is empty; fill it in or delete the row")
        )

    def each(self, read: Callable[[str], T | None], wanted: str) -> list[T]:
        """Every cell through `read`, which sees each distinct text once."""
        known = {}
        for text in dict.fromkeys(self.cells):
            if (value := read(cell.tidy(text))) is None:
                self.refuse(self.cells.index(text), f"is not {wanted}; mend it or delete the row")
            known[text] = value
        return [known[text] for text in self.cells]

    def mostly(self, read: Callable[[str], object]) -> bool:
        sample = [text for text in map(cell.tidy, self.cells[:200]) if text]
        return 2 * sum(read(text) is not None for text in sample) >= len(sample)

    def _decimal(self, numbers: list[str]) -> str:
        table = self.table
        if table.format.decimal:
            return table.format.decimal
        marked = [n for n in dict.fromkeys(numbers) if ("." in n or "," in n) and "e" not in n.lower()]
        if proven := next(filter(None, map(cell.decimal_mark, marked)), table.decimal_hint):
            return proven
        if not marked or (table.delimiter != ";" and not any("," in n for n in marked)):
            return "," if any("," in n for n in numbers) else "."
        self.refuse(
            numbers.index(marked[0]), 'may have a decimal mark or a thousands mark; set `decimal` to "." or ","'
        )

    def numbers(self) -> np.ndarray:
        if self.table.format.decimal != "," and self.table.delimiter != ";" and "_" not in "".join(self.cells):
            try:
                values = np.array(self.cells, float)
                if np.isfinite(values).all() and self.table.decimal_hint != ",":
                    return values
            except ValueError:
                pass
        decimal = self._decimal(self.each(cell.numeric, "a number"))
        grouping = "," if decimal == "." else "."

        def read(text: str) -> float | None:
            text = cell.numeric(text) or ""
            if grouping in text and not (grouping == "." and "e" in text.lower()):
                if not cell.is_grouped(text, grouping):
                    return None
                text = text.replace(grouping, "")
            try:
                value = float(text.replace(",", "."))
            except ValueError:
                return None
            return value if np.isfinite(value) else None

        return np.array(self.each(read, f"a number with {decimal!r} as its decimal mark"))

    def not_negative(self, values: np.ndarray) -> np.ndarray:
        if (values < 0).any():
            self.refuse(int(np.argmax(values < 0)), "is negative; mend it or delete the row")
        return values

    def durations(self, time_unit: str | None, unit: str | None = None, option: str = "unit") -> np.ndarray:
        """In the model's unit. `unit` is that of bare numbers, and of the first part of "3:20"."""
        if self.mostly(cell.numeric):
            named = _UNIT_IN_NAME.search(self.name)
            if named and time_unit and not unit and unit_name(named[1]) != time_unit:
                raise InputError(
                    f"{self.where()}: the name suggests {unit_name(named[1])} but the model is in {time_unit}; "
                    f"say which with `{option}`"
                )
            values = self.not_negative(self.numbers())
            if not unit or unit_name(unit) == time_unit:
                return values
            return in_model_units(values * seconds_in(unit), time_unit, self.where())

        def read(text: str) -> float | None:
            if not (short := re.fullmatch(r"(\d+):([0-5]\d(?:[.,]\d+)?)", text)):
                return duration_seconds(re.sub(r"(?<=\d),(?=\d{1,2}\s*[a-z])", ".", text))
            if not unit or unit_name(unit) not in ("hours", "minutes"):
                raise InputError(
                    f'{self.where()}: {text!r} may be hours:minutes or minutes:seconds; set `{option}` to "hours" or '
                    '"minutes"'
                )
            return (int(short[1]) + float(short[2].replace(",", ".")) / 60) * seconds_in(unit)

        return in_model_units(np.array(self.each(read, "a duration")), time_unit, self.where())

    def _ordinals(self, dates: list[str]) -> np.ndarray:
        readings = {text: cell.date_readings(text) for text in dict.fromkeys(dates)}
        orders = [self.table.format.date_order] if self.table.format.date_order else ["dmy", "mdy"]
        for text, options in readings.items():
            if not (orders := [order for order in orders if order in options]):
                self.refuse(dates.index(text), "lacks a date in the same order of day and month as the other rows")
        for text, options in readings.items():
            if len({options[order] for order in orders}) > 1:
                self.refuse(
                    dates.index(text), 'may have the day or the month first; set `date_order` to "dmy" or "mdy"'
                )
        ordinals = {text: options[orders[0]] for text, options in readings.items()}
        return np.array([ordinals[text] for text in dates])

    @property
    def has_stamps(self) -> bool:
        return self.mostly(cell.split_stamp)

    def instants(self) -> Instants:
        """Times with an offset from UTC are all moved to the offset of the earliest."""
        stamps = self.each(cell.split_stamp, "a clock time or a date")
        dates, seconds, zones = [s[0] for s in stamps], [s[1] for s in stamps], [s[2] for s in stamps]
        if not any(dates):
            return Instants(np.array(seconds))
        days, clock = self._ordinals(dates), np.array(seconds)
        if len(set(zones)) > 1:
            if None in zones:
                self.refuse(zones.index(None), "has no offset from UTC, but other rows do; add it")
            offsets = np.array(zones)
            carry, clock = np.divmod(clock - offsets + offsets[np.argmin(days * DAY + clock - offsets)], DAY)
            days += carry.astype(int)
        return Instants(clock, days)

    def labels(self) -> list[str]:
        """Names of days or runs. Dates come out in ISO form, however they were written."""
        if not self.mostly(lambda text: (cell.split_stamp(text) or [None])[0] or None):
            return self.each(
                lambda text: f"{float(text):.15g}" if re.fullmatch(r"[\d.]+e\+\d+", text) else text or None, "a label"
            )
        days = self.instants().days
        assert days is not None
        return iso_dates(days)

    def clock_periods(self) -> tuple[np.ndarray, np.ndarray | None] | None:
        """Starts and, if the labels give them, ends in seconds since midnight; None if these are not clock times."""
        if self.mostly(cell.clock_period):
            starts, ends = np.array(self.each(cell.clock_period, "a period such as 8:00-8:30")).T
            return starts, ends
        if self.mostly(clock_seconds):
            return np.array(self.each(clock_seconds, "a clock time")), None
        return None


def iso_dates(ordinals: np.ndarray) -> list[str]:
    names = {day: datetime.date.fromordinal(day).isoformat() for day in np.unique(ordinals).tolist()}
    return [names[day] for day in ordinals.tolist()]
