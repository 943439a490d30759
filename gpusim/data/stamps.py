"""Many dates and clock times at once."""

import contextlib
import datetime
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter, methodcaller

import numpy as np

from gpusim.data.cells import clock_and_offset, compact_readings, date_readings
from gpusim.data.units import DAY
from gpusim.errors import InputError

EPOCH, SERIAL_EPOCH = (datetime.date(*date).toordinal() for date in ((1970, 1, 1), (1899, 12, 30)))
# By what they count from: the seconds in a step, the day of 0, and the numbers that look like dates.
NUMERIC = {
    "unix": (1, EPOCH, 6e8, 4.2e9),
    "unix-ms": (1e-3, EPOCH, 6e11, 4.2e12),
    "serial": (DAY, SERIAL_EPOCH, 32000, 60000),
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[-+]\d\d:\d\d|)")


@dataclass
class Instants:
    """Local clock times in `seconds` since midnight, on the `days` (ordinals) if there are dates."""

    seconds: np.ndarray
    days: np.ndarray | None = None
    offsets: np.ndarray | float = 0.0  # from UTC

    @classmethod
    def since(cls, epoch: int, seconds: np.ndarray, offsets: np.ndarray | float = 0.0) -> "Instants":
        days, clock = np.divmod(seconds, DAY)
        return cls(clock.round(6), days.astype(int) + epoch, offsets)

    def elapsed(self, day: int = EPOCH) -> np.ndarray:
        """Seconds since midnight, UTC, of a day."""
        return self.seconds - self.offsets + (0 if self.days is None else (self.days - day) * DAY)


def numbered(texts: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """The distinct texts, and the place of each text among them."""
    places = {text: i for i, text in enumerate(dict.fromkeys(texts))}
    return list(places), np.fromiter(map(places.__getitem__, texts), int, len(texts))


def looks_like_dates(values: np.ndarray) -> str | None:
    low, high = values.min(), values.max()
    for name, (_, _, least, most) in NUMERIC.items():
        if (
            least < low <= high < most
            and high < low * (1.08 if name == "serial" else 1.5)
            and (name != "serial" or (values % 1).any())
        ):
            return name
    return None


def from_numbers(values: np.ndarray, kind: str) -> Instants:
    step, epoch, *_ = NUMERIC[kind]
    return Instants.since(epoch, (values * step).round(3 if kind == "serial" else 6))


def from_iso(cells: list[str]) -> Instants | None:
    """The usual form, read quickly. None if some cell has another."""
    if not (found := _ISO.fullmatch(cells[0])) or min(map(len, cells)) < 16 + (cut := len(found[1])):
        return None
    if set(map(itemgetter(4), cells)) != {"-"}:  # NumPy would take any long number for a year
        return None
    offsets: np.ndarray | float = 0.0
    with contextlib.suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
        if cut:
            zones, which = numbered(list(map(itemgetter(slice(-cut, None)), cells)))
            if not all(_ISO.fullmatch(f"2000-01-01 00:00{zone}") and zone[0] != ":" for zone in zones):
                return None
            offsets = np.array([clock_and_offset(f"0:00{zone}")[1] for zone in zones], float)[which]
        micro = np.array(list(map(itemgetter(slice(-cut)), cells)) if cut else cells, "datetime64[us]").astype(np.int64)
        days, clock = np.divmod(micro, DAY * 10**6)
        return Instants(clock / 1e6, days + EPOCH, offsets)
    return None


def in_two_parts(cells: list[str]) -> tuple[list[str], np.ndarray, np.ndarray] | None:
    """Distinct dates, the place of each cell's among them, and its clock time; if a space always parts the two."""
    parts = list(map(methodcaller("partition", " "), cells))
    dates, which = numbered(list(map(itemgetter(0), parts)))
    if not all(date_readings(date) or compact_readings(date) for date in dates):
        return None
    clocks, when = numbered(list(map(itemgetter(2), parts)))
    read = [clock_and_offset(clock) for clock in clocks]
    if any(seconds is None or offset is not None for seconds, offset in read):
        return None
    return dates, which, np.array([seconds for seconds, _ in read])[when]


def compact_ordinals(texts: list[str], order: str | None) -> list[int] | None:
    """Of dates such as 240506: in the given order, or else the one that puts them closest together."""
    readings = [compact_readings(text) for text in texts]
    orders = [own for own in ("ymd", "dmy", "mdy") if all(own in reading for reading in readings)]
    candidates = [[reading[own] for reading in readings] for own in ([order] if order in orders else orders)]
    return min(candidates, key=np.ptp, default=None)


def iso_date(ordinal: int) -> str:
    if not 1 <= ordinal <= datetime.date.max.toordinal():
        raise InputError("a date lies outside the years 1 to 9999; mend it or delete its row")
    return datetime.date.fromordinal(ordinal).isoformat()
