"""Factors: model values, by dotted path, that an experiment moves."""

import json
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gpusim.errors import InputError
from gpusim.model.model import Model, files_of, read_from
from gpusim.model.paths import value_at, with_values
from gpusim.runs.session import check_size

Point = dict[str, Any]


def is_number(level: Any) -> bool:
    return isinstance(level, numbers.Real) and not isinstance(level, bool) and abs(float(level)) < float("inf")


def levels_of(factors: Mapping[str, Iterable[Any]], least: int, *, are_all_run: bool = True) -> dict[str, list[Any]]:
    if not factors:
        raise InputError("give at least one factor, such as --factor stations.NAME.servers=1,2,3")
    levels = {}
    for path, given in factors.items():
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise InputError(f"factor {path}: give a list of values, not {given!r}")
        check_size(len(given) if isinstance(given, Sequence) and are_all_run else 0)
        levels[path] = [level.item() if hasattr(level, "item") else level for level in given]
        if not least <= len(levels[path]) == len(set(map(repr, levels[path]))):
            raise InputError(f"factor {path}: give at least {least} value(s), all different, not {levels[path]!r}")
    return levels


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
            models.append(read_from(Model.from_dict(with_values(base, point)), *files_of(model)))
        except InputError as error:
            raise InputError(f"with {label(point)}: {error}") from None
    return models


def numeric_levels(point: Point, model: Model) -> dict[str, float]:
    """Those of a point's levels that are numbers in its model, as "200 per second" is."""
    data = model.to_dict() if any(isinstance(level, str) for level in point.values()) else {}
    levels = {path: value_at(data, path) if isinstance(level, str) else level for path, level in point.items()}
    return {
        path: math.inf if level == "inf" else level
        for path, level in levels.items()
        if is_number(level) or level in ("inf", math.inf)
    }
