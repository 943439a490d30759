"""The numbers with which a model of format 2 ran. Frozen: it states what commit 1ff7a58 worked out.

A stored model keeps the text of each formula of parameters. That release rounded their values with no regard for
rounding error, so today's reading can give another number, which the stored sums would not fit.
"""

import math
from typing import Any

from gpusim.errors import InputError
from gpusim.formulas.arithmetic import Undefined
from gpusim.formulas.evaluate import is_constant, value_of
from gpusim.formulas.parse import Formula
from gpusim.formulas.rounding import protected

COUNTS = {"servers", "size", "initial", "waiting_room", "capacity", "queue_level", "copies", "join", "k", "sample"}
ASSIGNMENTS = {"on_arrival", "on_start", "set"}
Path = tuple[str, ...]


def _is_count(path: Path) -> bool:
    if path[0] not in ("stations", "pools") or ASSIGNMENTS.intersection(path[2:]):
        return path == ("stop_after",)
    keys = path[:-1] if path[-1] == "values" else path
    return keys[-1] in COUNTS or keys[-2] == "needs"


def _values(text: str, parameters: dict[str, float], *, is_count: bool) -> tuple[float, float] | None:
    """Then and today, if it is a formula of these parameters."""
    try:
        formula = Formula(text)
        if not is_constant(formula, parameters):
            return None
        then = value_of(formula.tree, parameters)
        today = value_of(protected(formula.tree, is_count=is_count), parameters)
    except (InputError, Undefined):
        return None
    return (math.floor(then), math.floor(today)) if is_count else (then, today)


def _as_it_ran(value: Any, path: Path, parameters: dict[str, float]) -> Any:
    if isinstance(value, dict):
        return {key: _as_it_ran(item, (*path, key), parameters) for key, item in value.items()}
    if isinstance(value, list):
        return [item if isinstance(item, float) else _as_it_ran(item, path, parameters) for item in value]
    values = _values(value, parameters, is_count=_is_count(path)) if isinstance(value, str) else None
    if values is None:
        return value
    then, today = values
    return value if then == today else then


def as_it_ran(data: dict[str, Any]) -> dict[str, Any]:
    """The stored model, with its number of that time in place of each formula that now gives another."""
    parameters: dict[str, float] = {}
    for name, level in data.get("parameters", {}).items():
        if isinstance(level, int | float):
            parameters[name] = level
        elif isinstance(level, str) and (values := _values(level, parameters, is_count=False)):
            parameters[name] = values[0]
    return {key: value if key == "fitted" else _as_it_ran(value, (key,), parameters) for key, value in data.items()}
