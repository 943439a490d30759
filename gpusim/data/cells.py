"""What one cell of a table says: a number, a date, a clock time, a duration or a period."""

import datetime
import re
import unicodedata
from functools import lru_cache

from gpusim.data.units import DAY, LONGEST_VALUE, clock_seconds, duration_seconds

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_GROUP_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_CLOCK_START = re.compile(r"(?:^|(?<=\d)(?:,?\s+|T))(?=\d+(?::|\s*[apAP]\.?[mM]))")
_ZONE = re.compile(r"\s*(Z|UTC|[-+]\d\d(?::?\d\d)?)$")
_INVISIBLE = str.maketrans(dict.fromkeys("−–—", "-") | dict.fromkeys("\u200b\u200e\u200f\ufeff", ""))


def tidy(cell: str) -> str:
    """Without padding, invisible marks, or the ways a spreadsheet marks a number as text."""
    cell = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_INVISIBLE)).strip()
    if cell[:1] not in ("=", "'"):
        return cell
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def numeric(cell: str) -> str | None:
    """The cell without spaces between its thousands, if it looks like a number."""
    cell = _GROUP_SPACE.sub("", cell)
    return cell if _NUMERIC.fullmatch(cell) else None


def is_grouped(number: str, mark: str) -> bool:
    """Whether `mark` could be separating thousands in this number."""
    other = re.escape("." if mark == "," else ",")
    return bool(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+({other}\d*)?", number))


def decimal_mark(number: str) -> str | None:
    """The decimal mark that this number alone proves, if any."""
    for mark, other in (".,", ",."):
        if (
            number.count(mark) == 1
            and not is_grouped(number, mark)
            and (other not in number or is_grouped(number, other))
        ):
            return mark
        if number.count(other) > 1 and is_grouped(number, other):
            return mark
    return None


@lru_cache(maxsize=4096)
def date_readings(text: str) -> dict[str, int]:
    """The day's ordinal under each order ("dmy", "mdy") that gives a valid date."""
    if len(text) > 40:
        return {}
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    words = [w for w in words if w[:3] not in ("mon", "tue", "wed", "thu", "fri", "sat", "sun")]
    if len(words) != 3 or ":" in text or "," in text.replace(", ", ""):
        return {}
    numbers = [int(w) for w in words if w.isdecimal()]
    named = [MONTHS.index(w[:3]) + 1 for w in words if w[:3] in MONTHS]
    if len(numbers) == 2 and named:
        day, year = numbers[::-1] if numbers[0] > 31 else numbers
        orders = dict.fromkeys(("dmy", "mdy"), (year, named[0], day))
    elif len(numbers) != 3 or (len(words[0]) != 4 and len(words[2]) not in (2, 4)):
        return {}
    elif len(words[0]) == 4:
        orders = dict.fromkeys(("dmy", "mdy"), (numbers[0], numbers[1], numbers[2]))
    else:
        orders = {"dmy": (numbers[2], numbers[1], numbers[0]), "mdy": (numbers[2], numbers[0], numbers[1])}
    return _valid(orders)


@lru_cache(maxsize=4096)
def compact_readings(text: str) -> dict[str, int]:
    """The same for 240506 or 20240506, which may also be in the order "ymd"."""
    if not (text.isascii() and text.isdecimal() and len(text) in (6, 8)):
        return {}
    first, second, year = int(text[:2]), int(text[2:4]), int(text[4:])
    orders = {
        "ymd": (int(text[:-4]), int(text[-4:-2]), int(text[-2:])),
        "dmy": (year, second, first),
        "mdy": (year, first, second),
    }
    return _valid({order: date for order, date in orders.items() if len(text) == 6 or 1900 < date[0] < 2200})


def _valid(orders: dict[str, tuple[int, int, int]]) -> dict[str, int]:
    readings = {}
    for order, (year, month, day) in orders.items():
        try:
            readings[order] = datetime.date(year + (2000 if year < 70 else 1900) * (year < 100), month, day).toordinal()
        except (ValueError, OverflowError):
            continue
    return readings


@lru_cache(maxsize=1 << 17)  # a day's seconds
def clock_and_offset(text: str) -> tuple[float | None, int | None]:
    if len(text) > LONGEST_VALUE:
        return None, None
    if not (zone := _ZONE.search(text)):
        return clock_seconds(text), None
    digits = re.sub(r"\D", "", zone[1]).ljust(4, "0")
    offset = int(digits[:2]) * 3600 + int(digits[2:]) * 60
    return clock_seconds(text[: zone.start()]), -offset if zone[1][0] == "-" else offset


def split_stamp(cell: str) -> tuple[str, float, int | None] | None:
    """(date text or "", seconds since midnight, offset from UTC in seconds) of a date, a clock time or both."""
    if len(cell) > LONGEST_VALUE:
        return None
    if cell[10:11] in ("T", " ") and cell[13:14] == ":" and cell[9].isdigit():  # the usual form, found quickly
        date, rest = cell[:10], cell[11:]
    elif found := _CLOCK_START.search(cell):
        date, rest = cell[: found.start()], cell[found.end() :]
    elif found := re.fullmatch(r"(\d{8})T(\d\d)(\d\d)(\d\d.*)", cell):
        date, rest = found[1], ":".join(found.groups()[1:])
    elif cell[-1:].isalpha() and (found := re.fullmatch(r"(?i)(.*?),? ?(noon|midnight)", cell)):
        date, rest = found[1], found[2]
    else:
        return (cell, 0.0, None) if date_readings(cell) else None
    clock, offset = clock_and_offset(rest)
    is_dated = date_readings(date) or compact_readings(date)
    return (date, clock, offset) if clock is not None and (is_dated if date else offset is None) else None


def clock_period(cell: str) -> tuple[float, float] | None:
    """Start and end, in seconds since midnight, of "6AM-7AM", "9-10 am" or "08:00 to 08:30"."""
    ends = [end.strip() for end in re.split(r"-|\bto\b", cell.lower())]
    if len(ends) != 2 or (end := clock_seconds(ends[1])) is None:
        return None
    start = clock_seconds(ends[0])
    if (
        ends[1].rstrip(".").endswith(("m", "noon", "night"))
        and ends[0][-1:].isdigit()
        and (":" not in ends[0] or ends[1].rstrip(".")[-1] == "m")
    ):
        halves = [s for half in ("am", "pm") if (s := clock_seconds(ends[0] + half)) is not None]
        start = min(halves, key=lambda s: (end - s - 1) % DAY, default=start)
    if start is None:
        return None
    if end % 3600 // 60 in (14, 29, 44, 59):  # "08:00-08:59" runs until 09:00
        end = (end // 60 + 1) * 60
    return start, end if end > start else end + DAY


def number_period(cell: str) -> tuple[float, float] | None:
    found = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(?:-|to)\s*(\d+(?:\.\d+)?)", cell)
    return (float(found[1]), float(found[2])) if found and len(cell) <= LONGEST_VALUE else None


def is_value(cell: str) -> bool:
    """Whether the cell is data, as opposed to a name or a title."""
    cell = tidy(cell)
    if len(cell) > 60 or not (any(map(str.isdigit, cell)) or "noon" in cell.lower() or "midnight" in cell.lower()):
        return False
    readers = (numeric, split_stamp, duration_seconds, clock_period, number_period)
    return any(read(cell.removesuffix("%").rstrip()) is not None for read in readers)
