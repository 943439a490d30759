"""Units of time, and single values written with one."""

import math
import re
from typing import Any

from gpusim.errors import InputError

SECONDS = {
    "microseconds": 1e-6,
    "milliseconds": 0.001,
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86400,
    "weeks": 604800,
}
SHORT = {"ms": "milliseconds", "s": "seconds", "sec": "seconds", "secs": "seconds", "m": "minutes"}
SHORT |= {"min": "minutes", "mins": "minutes", "h": "hours", "hr": "hours", "hrs": "hours", "d": "days", "w": "weeks"}
SHORT |= dict.fromkeys(("us", "µs", "μs"), "microseconds")
DAY = 86400
LONGEST_VALUE = 100  # characters; no longer text is a time or a rate, so no pattern has to search one
NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"  # no run of digits can be split in two ways
_TERM = re.compile(rf"({NUMBER})\s*([a-zµμ]+)[\s,]*")
_CLOCK = re.compile(r"(\d+)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?\s?m\.?)?")
_NAMED_CLOCKS = {
    f"{twelve}{name}": clock
    for twelve in ("", "12 ")
    for name, clock in (("noon", "12:00"), ("midday", "12:00"), ("midnight", "0:00"))
}
_RATE = re.compile(rf"({NUMBER})?\s*(?:per\s|/)\s*(?:({NUMBER})\s*)?([a-zµμ]+)")
_AMOUNT = re.compile(rf"({NUMBER})\s*(.+)")


def _known(word: str) -> str | None:
    word = word.strip().lower()
    return next((name for name in (word, word + "s", SHORT.get(word)) if name in SECONDS), None)


def unit_name(word: Any) -> str:
    """The full name of a unit of time, however it is abbreviated."""
    if not isinstance(word, str) or (name := _known(word)) is None:
        raise InputError(f"unknown unit of time {word!r}; choose from {', '.join(SECONDS)}")
    return name


def seconds_in(unit: str) -> float:
    return SECONDS[unit_name(unit)]


def clock_seconds(text: str) -> float | None:
    """Seconds since midnight of "8:30", "08:30:15", "6PM" or "Noon". Hours may pass 24."""
    text = text.strip().lower()
    if len(text) > LONGEST_VALUE:
        return None
    found = _CLOCK.fullmatch(_NAMED_CLOCKS.get(text, text))
    if not found or not (found[2] or found[4]):
        return None
    hours, minutes, seconds = int(found[1]), int(found[2] or 0), float((found[3] or "0").replace(",", "."))
    if minutes > 59 or seconds >= 61 or (found[4] and not 1 <= hours <= 12):
        return None
    if found[4]:
        hours = hours % 12 + 12 * (found[4] == "p")
    return hours * 3600 + minutes * 60 + seconds


def clock_text(seconds: float) -> str:
    whole = round(seconds) % DAY
    return f"{whole // 3600:02d}:{whole // 60 % 60:02d}" + (f":{whole % 60:02d}" if whole % 60 else "")


def exact_clock_text(seconds: float) -> str:
    """What `clock_seconds` reads as this number. Hours may pass 24."""
    minutes, rest = divmod(seconds, 60)
    return f"{int(minutes // 60)}:{int(minutes % 60):02d}:{rest:09.6f}"


def _sum_of_terms(text: str) -> float | None:
    """Read term by term: one pattern for them all would try every way to split a text such as "1e1e1e1"."""
    seconds = 0.0
    place = 0
    while place < len(text):
        term = _TERM.match(text, place)
        unit = _known(term[2]) if term else None
        if term is None or unit is None:
            return None
        seconds += float(term[1]) * SECONDS[unit]
        place = term.end()
    return seconds if text and math.isfinite(seconds) else None


def duration_seconds(text: str) -> float | None:
    """Seconds in "90 s", "1h 30m", "PT1H30M", "0:01:30" or "1 days 02:00:00"."""
    text = text.strip().lower()
    if len(text) > LONGEST_VALUE:
        return None
    if found := re.fullmatch(r"(?:(\d+) days?,? )?(\d+:\d\d:\d\d(?:[.,]\d+)?)", text):
        clock = clock_seconds(found[2])
        return None if clock is None else int(found[1] or 0) * DAY + clock
    return _sum_of_terms(re.sub(r"^p(\d+d)?t", r"\1", text))


def rate_parts(text: str) -> tuple[float, float] | None:
    """(count, seconds) in "30 per hour", "30/h", "per hour" or "12 per 15 min"."""
    text = text.strip().lower()
    found = _RATE.fullmatch(text) if len(text) <= LONGEST_VALUE else None
    unit = _known(found[3]) if found else None
    if found is None or unit is None:
        return None
    count = float(found[1] or 1)
    seconds = float(found[2] or 1) * SECONDS[unit]
    return (count, seconds) if math.isfinite(count) and 1e-100 < seconds < math.inf else None


def has_unit(value: object) -> bool:
    """Whether it is a duration or a rate, written as text."""
    return isinstance(value, str) and (duration_seconds(value) is not None or rate_parts(value) is not None)


def unit_after_number(text: str) -> str | None:
    """The "s" of "90 s", or the "per 15 min" of "12 per 15 min". None if it is not one number and its unit."""
    found = _AMOUNT.fullmatch(text.strip()) if has_unit(text) else None
    return found[2] if found and (_known(found[2]) or rate_parts(found[2])) else None
