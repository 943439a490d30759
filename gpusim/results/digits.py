"""Numbers as text, with only the digits that their interval supports."""

import math
from collections.abc import Sequence
from typing import Any


def _known(x: Any) -> bool:
    return x is not None and math.isfinite(x)


def number_text(value: Any, digits: int = 4) -> str:
    if not _known(value):
        return "n/a" if value is None or math.isnan(value) else str(value)
    if isinstance(value, int) or 10**digits <= abs(value) < 1e15:
        return f"{round(value):,}"
    return f"{value:.{digits}g}"


def rounded(value: float | None, low: float | None, high: float | None) -> tuple[str, str, str, str]:
    """The estimate, its bounds and the half-width, all to the second digit of the half-width."""
    if (
        value is None
        or low is None
        or high is None
        or not _known(half := (high - low) / 2)
        or half <= 1e-12 * abs(value)
    ):
        return number_text(value, 6), number_text(low, 6), number_text(high, 6), "0"
    places = 1 - math.floor(math.log10(half))

    def text(x: float) -> str:
        x = round(x, places) + 0.0
        if places > 7 and abs(x) < 1e-4:
            return f"{x:.{max(places + math.floor(math.log10(abs(x))), 0)}e}" if x else "0"
        return f"{x:,.{max(places, 0)}f}"

    return text(value), text(low), text(high), text(half)


def interval_text(estimate: Sequence[Any]) -> str:
    """ "12.34 ± 0.05", or "0.0012 [0.0005, 0.0030]" where the interval is lopsided."""
    value, low, high = estimate
    text, low_text, high_text, half = rounded(value, low, high)
    if not _known(value) or not _known(low) or (half == "0" and _known(high)):
        return text
    if _known(high) and abs(high + low - 2 * value) < 0.1 * (high - low):
        return f"{text} ± {half}"
    return f"{text} [{low_text}, {high_text if _known(high) else 'no bound'}]"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"
