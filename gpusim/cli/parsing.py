"""From the text of a flag to its value."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

from gpusim.errors import InputError

MOST_LEVELS = 10**5


def count(text: str | None, field: str = "replications") -> int | None:
    if text is None:
        return None
    try:
        number = Decimal(text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", text) else text)
        if number.adjusted() < 30 and number == int(number):
            return int(number)
    except (InvalidOperation, ValueError, OverflowError):
        pass
    raise InputError(f"{field}: {text!r} must be a whole number, such as 1000 or 1e6")


def given(**values: Any) -> dict[str, Any]:
    """Leaves out what the user did not set, so that the library's defaults hold."""
    return {key: value for key, value in values.items() if value is not None}


def share(text: str, field: str = "confidence") -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise InputError(f"{field}: {text!r} must be a share, such as 0.95 or 95%") from None


def column(text: str | None) -> Any:
    return int(text) if text and text.isdecimal() else text


def _pairs(texts: Iterable[str] | None, flag: str) -> Iterator[tuple[str, str]]:
    seen = set()
    for text in texts or ():
        path, mark, value = text.partition("=")
        if not (mark and path.strip() and value.strip()):
            raise InputError(f"{flag} {text!r} must be PATH=VALUE, such as stations.desk.servers=2")
        if path in seen:
            raise InputError(f"{flag} gives {path} twice; keep one")
        seen.add(path)
        yield path.strip(), value


def assignments(texts: Iterable[str] | None, flag: str = "--set") -> dict[str, Any]:
    from gpusim.model.paths import parse_value

    return {path: parse_value(value) for path, value in _pairs(texts, flag)}


def split_list(text: str, mark: str = ",") -> list[str]:
    """Splits at each `mark` outside brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r'"[^"]*"|.', text):
        depth += (token in "[{") - (token in "]}")
        parts[-1:] = [parts[-1], ""] if token == mark and not depth else [parts[-1] + token]
    return parts


def factors(texts: Iterable[str] | None, *, ranges: bool = True) -> dict[str, list[Any]]:
    """Without `ranges`, 8..14 means its two ends. A unit may follow, as in 100..300:50 per second."""
    from gpusim.data.units import NUMBER
    from gpusim.model.paths import parse_value

    found: dict[str, list[Any]] = {}
    for path, text in _pairs(texts, "--factor"):
        if not (span := re.fullmatch(rf"\s*(-?{NUMBER})\.\.(-?{NUMBER})(?::({NUMBER}))?\s*([a-zµ/][a-z/ ]*)?", text)):
            found[path] = [parse_value(part) for part in split_list(text)]
            continue
        low, high, step = Decimal(span[1]), Decimal(span[2]), Decimal(span[3] or 1)
        if not (low < high and step > 0) or (
            (ranges or span[3]) and ((high - low) / step > MOST_LEVELS or (high - low) % step)
        ):
            raise InputError(
                f"--factor {path}: {text!r} must rise from LOW to HIGH in whole steps, as in 8..14 or 0.5..2:0.25"
            )
        levels = [low + i * step for i in range(int((high - low) / step) + 1)] if ranges or span[3] else [low, high]
        found[path] = [f"{level} {span[4].strip()}" if span[4] else parse_value(str(level)) for level in levels]
    return found
