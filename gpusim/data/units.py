"""Units of time, and single values written with one."""

import re
from typing import Any

from gpusim.errors import InputError, suggest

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
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(rf"({NUMBER})\s*([a-zµμ]+)[\s,]*")
_DURATION = re.compile(rf"(?:{_TERM.pattern})+")
_CLOCK = re.compile(r"(\d+)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?\s?m\.?)?")
_NAMED_CLOCKS = {
    f"{twelve}{name}": clock
    for twelve in ("", "12 ")
    for name, clock in (("noon", "12:00"), ("midday", "12:00"), ("midnight", "0:00"))
}
_RATE = re.compile(rf"({NUMBER})?\s*(?:per\s|/)\s*({NUMBER})?\s*([a-zµμ]+)")


def _known(word: str) -> str | None:
    word = word.strip().lower()
    return next((name for name in (word, word + "s", SHORT.get(word)) if name in SECONDS), None)


def unit_name(word: Any) -> str:
    """The full name of a unit of time, however it is abbreviated."""
    if not isinstance(word, str) or (name := _known(word)) is None:
        raise InputError(f"unknown unit of time {word!r}; {suggest(word, SECONDS)}")
    return name


def seconds_in(unit: str) -> float:
    return SECONDS[unit_name(unit)]


def clock_seconds(text: str) -> float | None:
    """Seconds since midnight of "8:30", "08:30:15", "6PM" or "Noon". Hours may pass 24."""
    text = text.strip().lower()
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


def duration_seconds(text: str) -> float | None:
    """Seconds in "90 s", "1h 30m", "PT1H30M", "0:01:30" or "1 days 02:00:00"."""
    text = text.strip().lower()
    if found := re.fullmatch(r"(?:(\d+) days?,? )?(\d+:\d\d:\d\d(?:[.,]\d+)?)", text):
        clock = clock_seconds(found[2])
        return None if clock is None else int(found[1] or 0) * DAY + clock
    text = re.sub(r"^p(\d+d)?t", r"\1", text)
    if len(text) > 100 or not _DURATION.fullmatch(text):
        return None
    terms = [(float(number), _known(word)) for number, word in _TERM.findall(text)]
    return sum(n * SECONDS[unit] for n, unit in terms if unit) if all(unit for _, unit in terms) else None


def rate_parts(text: str) -> tuple[float, float] | None:
    """(count, seconds) in "30 per hour", "30/h", "per hour" or "12 per 15 min"."""
    found = _RATE.fullmatch(text.strip().lower())
    if not found or not (unit := _known(found[3])) or float(found[2] or 1) == 0:
        return None
    return float(found[1] or 1), float(found[2] or 1) * SECONDS[unit]
