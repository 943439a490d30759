"""When a shift is on duty, from the times in its row."""

import math
import re

from gpusim.data.units import DAY, clock_seconds, duration_seconds, seconds_in
from gpusim.errors import InputError
from gpusim.model.model import Model

Spells = list[tuple[float, float]]  # on duty, between the breaks
LARGEST = 1e15  # of a time, a cost or a number of people
LONGEST_VALUE = 50  # characters
INSTANT = 1e-6  # a shift that ends by the clock as it starts lasts a whole day
_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?")
_THOUSANDS_OR_DECIMALS = re.compile(r"[0-9]+,[0-9]{3}")
_BETWEEN_BREAKS = re.compile(r"[;,|]|\band\b|(?<=\d) (?=\d)")
_BETWEEN_ENDS = re.compile(r"-|\bto\b")


def _require_short(column: str, text: str) -> None:
    if len(text) > LONGEST_VALUE:
        raise InputError(f"{column}: {text[:LONGEST_VALUE]!r}... is too long to be a number or a time; mend it")


def _within_range(column: str, text: str, value: float) -> float:
    if not value <= LARGEST:
        raise InputError(f"{column}: {text!r} is too large; the limit is {LARGEST:g}")
    return value


def plain_number(column: str, text: str) -> float:
    _require_short(column, text)
    if not _NUMBER.fullmatch(text) or _THOUSANDS_OR_DECIMALS.fullmatch(text):
        raise InputError(f"{column}: {text!r} is not a plain number, 0 or more; mend it")
    return _within_range(column, text, float(text.replace(",", ".")))


def _ends_of_breaks(text: str) -> list[list[str]]:
    pauses = [pause.strip() for pause in _BETWEEN_BREAKS.split(text) if pause.strip()]
    ends = [[end.strip() for end in _BETWEEN_ENDS.split(pause)] for pause in pauses]
    for pause, own in zip(pauses, ends, strict=True):
        if len(own) != 2:
            raise InputError(f"the break {pause!r} is not understood; write breaks as 12:00-12:30; 15:00-15:15")
    return ends


class Timetable:
    """Reads the times of one table. They are all clock times, or all times since the model's time 0."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.first_clock_time: str | None = None
        self.first_elapsed_time: str | None = None

    def _in_units(self, seconds: float, text: str) -> float:
        if not self.model.time_unit:
            raise InputError(
                f"{text!r} has a unit of time, so the model needs a time_unit; give it one, or use plain numbers"
            )
        return seconds / seconds_in(self.model.time_unit)

    def _elapsed_time(self, column: str, text: str) -> float:
        seconds = duration_seconds(text)
        time = plain_number(column, text) if seconds is None else self._in_units(seconds, text)
        self.first_elapsed_time = self.first_elapsed_time or text
        return time

    def _clock_time(self, seconds: float, text: str, earliest: float | None) -> float:
        """Its first occurrence from `earliest` on."""
        if not self.model.starts_at:
            raise InputError(f'{text!r} is a clock time, so the model needs one too; set starts_at = "08:00", say')
        self.first_clock_time = self.first_clock_time or text
        time = self._in_units(seconds - (clock_seconds(self.model.starts_at) or 0), text)
        if earliest is None:
            return time
        day = self._in_units(DAY, text)
        return time + day * max(math.ceil((earliest - time) / day - 1e-9), 0)

    def _time(self, column: str, text: str, earliest: float | None = None) -> float:
        _require_short(column, text)
        seconds = clock_seconds(text)
        time = self._elapsed_time(column, text) if seconds is None else self._clock_time(seconds, text, earliest)
        if self.first_clock_time and self.first_elapsed_time:
            raise InputError(
                f"{self.first_clock_time!r} is a clock time, but {self.first_elapsed_time!r} would count from the "
                "model's time 0; write every time by the clock, such as 12:00 or 12pm, or none"
            )
        return _within_range(column, text, time)

    def spells(self, start_text: str, end_text: str, breaks_text: str) -> Spells:
        start = self._time("start", start_text)
        end = self._time("end", end_text, start + INSTANT)
        breaks = []
        for first, last in _ends_of_breaks(breaks_text):
            begins = self._time("breaks", first, start)
            breaks.append((begins, self._time("breaks", last, begins)))
        times = [start, *(time for pause in sorted(breaks) for time in pause), end]
        if times != sorted(times) or start == end:
            raise InputError("it must end after it starts, with its breaks inside it and apart; mend it")
        return list(zip(times[::2], times[1::2], strict=True))

    def on_each_day(self, spells: Spells, most_days: int) -> list[Spells]:
        """A shift by the clock can be worked on every day that it touches. On a model of one day it wraps around."""
        if not self.first_clock_time:
            return [spells]
        horizon = self.model.horizon
        day = self._in_units(DAY, self.first_clock_time)
        if horizon / day > most_days:
            raise InputError(f"it would be worked on over {most_days:,} days; shorten the horizon")
        offsets = [number * day for number in range(-1, math.ceil(horizon / day) + 1)]
        days = [[(start + offset, end + offset) for start, end in spells] for offset in offsets]
        days = [own for own in days if own[0][0] < horizon and own[-1][1] > 0]
        return [[spell for own in days for spell in own]] if horizon <= day else days
