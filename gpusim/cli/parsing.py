"""From the text of a flag to its value."""

import math
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

from gpusim.errors import InputError

MAX_LEVELS = 10**5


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
    return int(text) if text and text.isdecimal() and len(text) < 20 else text


def _pairs(texts: Iterable[str] | None, flag: str) -> Iterator[tuple[str, str]]:
    seen = set()
    for text in texts or ():
        path, mark, value = text.partition("=")
        if not (mark and path.strip() and value.strip()):
            raise InputError(f"{flag} {text!r} must be PATH=VALUE, such as stations.desk.servers=2")
        if path.strip() in seen:
            raise InputError(f"{flag} gives {path} twice; keep one")
        seen.add(path.strip())
        yield path.strip(), value


def assignments(texts: Iterable[str] | None, flag: str = "--set") -> dict[str, Any]:
    from gpusim.model.resolving.overrides import parse_value

    return {path: parse_value(value) for path, value in _pairs(texts, flag)}


def split_list(text: str, mark: str = ",") -> list[str]:
    """Splits at each `mark` outside brackets and quotes."""
    parts = []
    start = 0
    depth = 0
    for token in re.finditer(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        if token[0] in "[{(":
            depth += 1
        elif token[0] in "]})":
            depth -= 1
        elif token[0] == mark and not depth:
            parts.append(text[start : token.start()])
            start = token.end()
    return [*parts, text[start:]]


def _listed_levels(path: str, text: str) -> list[Any]:
    """A unit after the last of some bare numbers is for them all, as it is after a range."""
    from gpusim.data.units import has_unit, unit_after_number
    from gpusim.model.parts.base import is_number
    from gpusim.model.resolving.overrides import parse_value

    def is_bare(level: Any) -> bool:
        return is_number(level) and math.isfinite(level)

    levels = [parse_value(part) for part in split_list(text)]
    with_units = list(filter(has_unit, levels))
    if not with_units or not any(is_bare(level) and level != 0 for level in levels):
        return levels
    unit = unit_after_number(with_units[0])
    if unit is None or len(with_units) > 1 or any(map(is_bare, levels[levels.index(with_units[0]) :])):
        raise InputError(
            f"--factor {path}: only some of {text!r} have a unit; give each its own, or one after them all, "
            "as in 30,45,60 s"
        )
    return [f"{level} {unit}" if is_bare(level) else level for level in levels]


def _steps(low: Decimal, high: Decimal, step: Decimal | None) -> list[Decimal] | None:
    """Without a step, the two ends. None unless it rises in whole steps, and not too many."""
    if not low < high:
        return None
    if step is None:
        return [low, high]
    if not step > 0 or (high - low) / step > MAX_LEVELS or (high - low) % step:
        return None
    return [low + i * step for i in range(int((high - low) / step) + 1)]


def _ranged_levels(path: str, span: re.Match[str], default_step: str | None) -> list[Any]:
    from gpusim.model.resolving.overrides import parse_value

    low, high, step, unit = span.groups()
    step = step or default_step
    try:
        levels = _steps(Decimal(low), Decimal(high), Decimal(step) if step else None)
    except ArithmeticError:
        levels = None
    if levels is None:
        raise InputError(
            f"--factor {path}: {span[0]!r} must rise from LOW to HIGH in at most {MAX_LEVELS:,} whole steps, "
            "as in 8..14 or 0.5..2:0.25"
        )
    return [f"{level} {unit}" if unit else parse_value(str(level)) for level in levels]


def factors(texts: Iterable[str] | None, *, ranges: bool = True) -> dict[str, list[Any]]:
    """Without `ranges`, 8..14 means its two ends. A unit may follow, as in 100..300:50 per second."""
    from gpusim.data.units import LONGEST_VALUE, NUMBER

    pattern = rf"(-?{NUMBER})\.\.(-?{NUMBER})(?::({NUMBER}))?\s*([a-zµμ/][a-z\d./ ]*)?"
    found: dict[str, list[Any]] = {}
    for path, text in _pairs(texts, "--factor"):
        span = re.fullmatch(pattern, text.strip()) if len(text) <= LONGEST_VALUE else None
        found[path] = _ranged_levels(path, span, "1" if ranges else None) if span else _listed_levels(path, text)
    return found
