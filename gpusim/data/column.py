"""One column of a table, read as numbers, durations, instants, periods or outcomes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn, Protocol, Self, TypeVar

import numpy as np

from gpusim.data import cells as cell
from gpusim.data import stamps
from gpusim.data.format import Format
from gpusim.data.stamps import Instants
from gpusim.data.units import clock_seconds, duration_seconds, seconds_in, unit_name
from gpusim.errors import InputError

T = TypeVar("T")
_UNIT_IN_NAME = re.compile(r"[ _(\[](ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|days)[)\]]?$", re.IGNORECASE)
_IDENTIFIER = re.compile(r"(?i:(?:^|[ _.-])(?:id|no\.?|nr\.?|#))$|[a-z]I[Dd]$")
_INSTANT_NAME = re.compile(r"start|begin|(?<![a-z])end|finish|arriv|depart|clock|stamp", re.IGNORECASE)
LARGEST = 1e30  # as in a model
MISSING = ("", "na", "n/a", "nan", "nat", "null", "none", "-", "--")
OUTCOMES = {
    "served": r"answered|served|agent|handled|completed?|connected|done|finished|seen|service|ok|success",
    "abandoned": r"abandon\w*|hang\w*|hung up|reneg\w*|gave up|left|lwbs|missed|unanswered|dropped",
    "lost": r"lost|blocked|busy|rejected|rejection|refused|turned away",
    "balked": r"bau?lk\w*",
    "timed_out": r"timed?[ _]?out",
}


def in_model_units(seconds: np.ndarray | float, time_unit: str | None, what: str) -> np.ndarray:
    if time_unit is None:
        raise InputError(f'{what} has a unit of time, so the model needs one too; set time_unit = "minutes", say')
    return np.asarray(seconds) / seconds_in(time_unit)


def outcome_named(text: str) -> str | None:
    return next((name for name, words in OUTCOMES.items() if re.fullmatch(words, text, re.IGNORECASE)), None)


def rises(values: np.ndarray) -> bool:
    """Whether they mostly do, as the times in a log do and its durations do not."""
    steps = np.diff(values)
    return len(steps) >= 9 and (steps > 0).sum() - (steps < 0).sum() > max(0.5 * len(steps), 2.5 * len(steps) ** 0.5)


class Origin(Protocol):
    """What a column needs to know of its table."""

    path: Path
    format: Format
    delimiter: str
    unit: str | None  # of its times, where the format settles that

    @property
    def decimal_hint(self) -> str | None: ...


@dataclass
class Column:
    table: Origin
    name: str
    label: str
    cells: list[str]
    rows: np.ndarray  # the number of each cell's row

    def where(self, i: int | None = None) -> str:
        return f"{self.table.path}, {'' if i is None else f'row {self.rows[i]}, '}{self.label}"

    def refuse(self, i: int, problem: str) -> NoReturn:
        text, remedy = cell.tidy(self.cells[i]), "fill it in, delete the row, or pass over such rows with `skip_empty`"
        raise InputError(f"{self.where(i)}: " + (f"{text[:60]!r} {problem}" if text else f"is empty; {remedy}"))

    def each(self, read: Callable[[str], T | None], wanted: str) -> list[T]:
        """Every cell through `read`, which sees each distinct text once."""
        known = {}
        for text in dict.fromkeys(self.cells):
            if (value := read(cell.tidy(text))) is None:
                self.refuse(
                    self.cells.index(text), f"is not {wanted}" + "; mend it or delete the row" * (";" not in wanted)
                )
            known[text] = value
        return list(map(known.__getitem__, self.cells))

    def mostly(self, read: Callable[[str], object]) -> bool:
        sample = [text for text in map(cell.tidy, self.cells[:200]) if text] or [
            cell.tidy(next(filter(None, self.cells), ""))
        ]
        return 2 * sum(read(text) is not None for text in sample) >= len(sample)

    @property
    def is_filled(self) -> np.ndarray:
        empty = {text for text in set(self.cells) if len(text) < 12 and cell.tidy(text).lower() in MISSING}
        return ~np.fromiter(map(empty.__contains__, self.cells), bool, len(self.cells))

    def only(self, is_kept: np.ndarray) -> Self:
        if is_kept.all():
            return self
        return replace(self, cells=[self.cells[i] for i in np.flatnonzero(is_kept).tolist()], rows=self.rows[is_kept])

    def texts(self) -> list[str]:
        """A number from a typed file is written plainly."""
        return self.each(
            lambda text: f"{float(text):.15g}" if re.fullmatch(r"-?\d\.\d{16}e[-+]\d+", text) else text, ""
        )

    @property
    def is_numeric(self) -> bool:
        return self.mostly(lambda text: cell.numeric(text.removesuffix("%").rstrip()))

    @property
    def is_percent(self) -> bool:
        return any(text.rstrip().endswith("%") for text in self.cells[:1000])

    @property
    def is_identifier(self) -> bool:
        return bool(_IDENTIFIER.search(self.name)) and len(set(self.cells)) == len(self.cells) > 4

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
        """ "5.56%" is 0.0556."""
        if self.is_percent:
            bare = self.each(
                lambda text: text[:-1] if text.endswith("%") else text if text == "0" else None,
                "a percentage, as the others are",
            )
            return replace(self, cells=bare).numbers() / 100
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
        """Nor too large for a time, a count or a rate."""
        if (values < 0).any():
            self.refuse(int(np.argmax(values < 0)), "is negative; mend it or delete the row")
        if (values > LARGEST).any():
            self.refuse(
                int(np.argmax(values > LARGEST)), f"is above the limit of {LARGEST:g}; mend it or delete the row"
            )
        return values

    def _bare_times(self, time_unit: str | None, unit: str | None, option: str) -> np.ndarray:
        named, unit = _UNIT_IN_NAME.search(self.name), unit or (time_unit and self.table.unit)
        if named and time_unit and not unit and unit_name(named[1]) != time_unit:
            raise InputError(
                f"{self.where()}: the name suggests {unit_name(named[1])} but the model is in {time_unit}; "
                f"say which with `{option}`"
            )
        values = self.not_negative(self.numbers())
        return (
            values
            if not unit or unit_name(unit) == time_unit
            else in_model_units(values * seconds_in(unit), time_unit, self.where())
        )

    def elapsed(self, time_unit: str | None, unit: str | None = None, option: str = "unit") -> np.ndarray:
        """In the model's unit. `unit` is that of bare numbers, and of the first part of "3:20"."""
        if self.mostly(cell.numeric):
            return self._bare_times(time_unit, unit, option)

        def read(text: str) -> float | None:
            if not (short := re.fullmatch(r"(\d{1,100}):([0-5]\d(?:[.,]\d+)?)", text)):
                return duration_seconds(re.sub(r"(?<=\d),(?=\d{1,2}\s*[a-z])", ".", text))
            if not unit or unit_name(unit) not in ("hours", "minutes"):
                raise InputError(
                    f"{self.where()}: {text!r} may be hours:minutes or minutes:seconds; "
                    f'set `{option}` to "hours" or "minutes"'
                )
            return (int(short[1]) + float(short[2].replace(",", ".")) / 60) * seconds_in(unit)

        hint = "; for the time between two columns, write a formula such as end - start" * self.has_stamps
        return in_model_units(
            self.not_negative(np.array(self.each(read, f"a duration{hint}"))), time_unit, self.where()
        )

    def durations(self, time_unit: str | None, unit: str | None = None, option: str = "unit") -> np.ndarray:
        """Lengths of time. What looks like something else is refused."""
        between = "for the time between two columns, write a formula such as end - start"
        if self.is_identifier:
            raise InputError(f"{self.where()}: these look like identifiers, and not times; choose another column")
        if (
            self.is_numeric
            and not self.table.format.dates
            and stamps.looks_like_dates(raw := self.numbers())
            and rises(raw)
        ):
            raise InputError(f'{self.where()}: these numbers look like dates; {between}, or set `dates` to "none"')
        if self.mostly(lambda text: re.fullmatch(r"\d\d?:\d\d:\d\d[.\d]*", text)) and (
            not unit or unit_name(unit) != "hours"
        ):
            seconds = self.elapsed("seconds", unit, option)
            if np.median(seconds) > 3600 and (rises(seconds) or _INSTANT_NAME.search(self.name)):
                raise InputError(
                    f'{self.where()}: these look like times of day; {between}, or set `{option}` to "hours"'
                )
            if unit and unit_name(unit) == "minutes" and np.median(seconds) >= 3600 and not (seconds % 60).any():
                raise InputError(
                    f"{self.where()}: {self.cells[0]!r} may be minutes and seconds that a spreadsheet took for hours; "
                    f'divide the column by 60 in a formula, or set `{option}` to "hours"'
                )
        return self.elapsed(time_unit, unit, option)

    def _ordinals(self, dates: list[str], which: np.ndarray) -> np.ndarray:
        """`dates` are distinct, and `which` places each cell's among them."""
        given = self.table.format.date_order
        if compact := stamps.compact_ordinals(dates, given):
            return np.array(compact)[which]
        readings, orders = (
            [cell.date_readings(text) for text in dates],
            [given] if given in ("dmy", "mdy") else ["dmy", "mdy"],
        )
        for i, options in enumerate(readings):
            if not (orders := [order for order in orders if order in options]):
                self.refuse(
                    int(np.argmax(which == i)), "lacks a date in the same order of day and month as the other rows"
                )
        for i, options in enumerate(readings):
            if len({options[order] for order in orders}) > 1:
                self.refuse(
                    int(np.argmax(which == i)),
                    'may have the day or the month first; set `date_order` to "dmy" or "mdy"',
                )
        return np.array([options[orders[0]] for options in readings])[which]

    @property
    def has_stamps(self) -> bool:
        return self.mostly(cell.split_stamp)

    @property
    def has_dates(self) -> bool:
        return self.mostly(lambda text: (cell.split_stamp(text) or [None])[0] or None)

    def instants(self) -> Instants:
        if quick := stamps.from_iso(self.cells):
            return quick
        if " " in self.cells[0] and (parts := stamps.in_two_parts(self.cells)):
            return Instants(parts[2], self._ordinals(*parts[:2]))
        texts, which = stamps.numbered(self.cells)
        distinct = replace(self, cells=texts, rows=self.rows[np.unique(which, return_index=True)[1]])
        dates, seconds, zones = zip(*distinct.each(cell.split_stamp, "a clock time or a date"), strict=True)
        if not any(dates):
            return Instants(np.array(seconds)[which])
        if None in zones and len(set(zones)) > 1:
            distinct.refuse(zones.index(None), "has no offset from UTC, but other rows do; add it")
        days = distinct._ordinals(*stamps.numbered(dates))
        return Instants(np.array(seconds)[which], days[which], np.array([zone or 0 for zone in zones], float)[which])

    def dated(self) -> Instants | None:
        """If it has dates, which may also be compact ones or numbers."""
        if self.has_dates:
            return self.instants()
        if not self.is_numeric or (kind := self.table.format.dates) == "none":
            return None
        texts, which = stamps.numbered(self.texts())
        if compact := stamps.compact_ordinals(texts, self.table.format.date_order):
            return Instants(np.zeros(len(which)), np.array(compact)[which])
        kind = kind or stamps.looks_like_dates(self.numbers())
        return self.as_dates(kind) if kind else None

    def as_dates(self, kind: str) -> Instants:
        values, (step, *_) = self.numbers(), stamps.NUMERIC[kind]
        if (is_far := ~(np.abs(values * step) < 2e10)).any():
            self.refuse(int(is_far.argmax()), f"is too large for a date in {kind} numbers; check `dates`")
        return stamps.from_numbers(values, kind)

    def outcomes(self) -> np.ndarray:
        """ "served", "abandoned", "lost", "balked" or "timed_out". For yes and no, the name says which is meant."""
        truth = {"1": True, "true": True, "yes": True, "y": True, "0": False, "false": False, "no": False, "n": False}
        meant = next(filter(None, map(outcome_named, re.findall(r"[A-Za-z]+", self.name))), None)
        sides = {True: meant, False: "abandoned" if meant == "served" else meant and "served"}
        texts = replace(self, cells=self.texts())
        wanted = "answered or abandoned; say which rows were abandoned with a formula, such as \"outcome == 'X'\""
        return np.array(
            texts.each(
                lambda text: sides[truth[text.lower()]] if text.lower() in truth else outcome_named(text), wanted
            )
        )

    def clock_periods(self) -> tuple[np.ndarray, np.ndarray | None] | None:
        """Starts and, if the labels give them, ends in seconds since midnight; None if these are not clock times."""
        if self.mostly(cell.clock_period):
            starts, ends = np.array(self.each(cell.clock_period, "a period such as 8:00-8:30")).T
            return starts, ends
        if self.mostly(clock_seconds):
            return np.array(self.each(clock_seconds, "a clock time")), None
        return None
