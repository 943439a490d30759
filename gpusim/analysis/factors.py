"""Factors: model values, by dotted path, that an experiment moves."""

import json
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.model.paths import with_values
from gpusim.runs.session import MOST_VARIANTS

Point = dict[str, Any]


def is_number(level: Any) -> bool:
    return isinstance(level, numbers.Real) and not isinstance(level, bool) and abs(float(level)) < float("inf")


def levels_of(factors: Mapping[str, Iterable[Any]], least: int) -> dict[str, list[Any]]:
    if not factors:
        raise InputError("give at least one factor, such as --factor stations.NAME.servers=1,2,3")
    levels = {}
    for path, given in factors.items():
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise InputError(f"factor {path}: give a list of values, not {given!r}")
        check_size(len(given) if isinstance(given, Sequence) else 0)
        levels[path] = [level.item() if hasattr(level, "item") else level for level in given]
        if not least <= len(levels[path]) == len(set(map(repr, levels[path]))):
            raise InputError(f"factor {path}: give at least {least} value(s), all different, not {levels[path]!r}")
    return levels


def check_size(variants: int) -> None:
    if variants > MOST_VARIANTS:
        raise InputError(
            f"that makes {variants:,} variants, and the limit is {MOST_VARIANTS:,}; use fewer levels or a fraction"
        )


def shown(level: Any) -> Any:
    """A level as a table can hold it."""
    if is_number(level) or isinstance(level, str | bool):
        return level
    return "inf" if isinstance(level, float) else json.dumps(level, default=repr)


def label(point: Point) -> str:
    return ", ".join(
        f"{path} = {level:.6g}" if is_number(level) else f"{path} = {shown(level)}" for path, level in point.items()
    )


def variants_at(model: Model, points: Sequence[Point]) -> list[Model]:
    check_size(len(points))
    base, models = model.to_dict(), []
    for point in points:
        try:
            models.append(Model.from_dict(with_values(base, point)))
        except InputError as error:
            raise InputError(f"with {label(point)}: {error}") from None
    return models
