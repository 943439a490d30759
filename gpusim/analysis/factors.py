"""Factors: model values, by dotted path, that an experiment moves."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpusim.data.units import duration_seconds, rate_parts, unit_after_number
from gpusim.errors import InputError
from gpusim.model.changes import Variants, bare_number
from gpusim.model.model import Model
from gpusim.model.parts import base
from gpusim.model.resolving.overrides import as_written
from gpusim.model.resolving.quantities import unit_kind
from gpusim.runs.session import check_size

Point = dict[str, Any]


def is_number(level: Any) -> bool:
    return base.is_number(level) and math.isfinite(level)


def levels_of(factors: Mapping[str, Iterable[Any]], least: int, *, are_all_run: bool = True) -> dict[str, list[Any]]:
    if not factors:
        raise InputError("give at least one factor, such as --factor stations.NAME.servers=1,2,3")
    levels = {}
    for path, given in factors.items():
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise InputError(f"factor {path}: give a list of values, not {given!r}")
        check_size(len(given) if isinstance(given, Sequence) and are_all_run else 0)
        levels[path] = as_written({path: list(map(base.as_list, given))})[path]
        if not least <= len(levels[path]) == len(set(map(repr, levels[path]))):
            raise InputError(f"factor {path}: give at least {least} value(s), all different, not {levels[path]!r}")
    return levels


def shown(level: Any) -> Any:
    """A level as a table can hold it."""
    if is_number(level) or isinstance(level, str | bool):
        return level
    return "inf" if isinstance(level, float) else json.dumps(level, default=repr)


def level_text(level: Any) -> str:
    return f"{level:.6g}" if is_number(level) else str(shown(level))


def label(point: Point) -> str:
    return ", ".join(f"{path} = {level_text(level)}" for path, level in point.items())


def variants_at(model: Model, points: Sequence[Point]) -> list[Model]:
    """Each level means what it would with `--set`."""
    check_size(len(points))
    variants = Variants(model)
    models = []
    for point in points:
        try:
            models.append(variants.at(point))
        except InputError as error:
            raise InputError(f"with {label(point)}: {error}") from None
    return models


def numeric_levels(point: Point, model: Model) -> dict[str, float]:
    """Those of a point's levels that are numbers. For "200 per second" that is the bare number which means the same."""
    levels = {path: bare_number(model, path, level) for path, level in point.items()}
    return {
        path: math.inf if level == "inf" else level
        for path, level in levels.items()
        if is_number(level) or level in ("inf", math.inf)
    }


@dataclass(frozen=True)
class Scale:
    """Levels as amounts of one unit, which is that of the first. Bare numbers have none."""

    amounts: list[float]
    unit: str | None

    @classmethod
    def of(cls, levels: Sequence[Any]) -> "Scale | None":
        """None unless they are all bare numbers, all times, or all rates."""
        if all(map(is_number, levels)):
            return cls(list(levels), None)
        kinds = set(map(unit_kind, levels))
        if len(kinds) > 1 or None in kinds:
            return None
        unit = unit_after_number(levels[0]) or ("per second" if rate_parts(levels[0]) else "seconds")
        return cls([float(f"{_size(level) / _size(f'1 {unit}'):.15g}") for level in levels], unit)

    def level(self, amount: float) -> float | str:
        return amount if self.unit is None else f"{amount:.15g} {self.unit}"

    @property
    def middle(self) -> float | str:
        return self.level((min(self.amounts) + max(self.amounts)) / 2)


def _size(text: str) -> float:
    """In seconds, or per second."""
    parts = rate_parts(text)
    return parts[0] / parts[1] if parts else duration_seconds(text) or 0.0
