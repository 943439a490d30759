"""Formulas and assignments as values of a model."""

import keyword
import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator

from gpusim.formulas.parse import LOOKUPS, Formula
from gpusim.formulas.tree import FUNCTIONS
from gpusim.model.parts.base import SUM_TOLERANCE, inside, is_number
from gpusim.model.parts.distributions import Distribution, as_distribution, as_signed_distribution

CLOCKS = ("time", "age", "waited")
RESERVED = (*CLOCKS, *FUNCTIONS, *LOOKUPS, "inf", "infinity")
Chances = dict[str, float]
Assignment = dict[str, Any]  # a Distribution or a Formula; for `class`, a name or Chances


def as_formula(value: Any) -> Formula:
    if isinstance(value, str):
        return Formula(value)
    if not (isinstance(value, bool) or (is_number(value) and math.isfinite(value))):
        raise ValueError(f'must be a number or a formula such as "size > 3", not {value!r}')
    return Formula(f"{float(value)!r}".removesuffix(".0"))


def _drawn_or_worked_out(value: Any) -> Distribution | Formula:
    return Formula(value) if isinstance(value, str) else as_distribution(value)


def as_chances(value: Mapping[str, Any]) -> Chances:
    for name, p in value.items():
        if not is_number(p) or not 0 <= float(p) <= 1:
            raise ValueError(f"the probability for {name!r} must be from 0 to 1, not {p!r}")
    if sum(value.values()) > 1 + SUM_TOLERANCE:
        raise ValueError(f"probabilities sum to {sum(value.values()):.8g}; they may sum to 1 at most")
    return {name: float(p) for name, p in value.items()}


def normalized(chances: Chances) -> Chances:
    """Without what cannot happen, and scaled to 1 if that is nearly their sum."""
    total = sum(chances.values())
    return {name: p / total if total > 1 - SUM_TOLERANCE else p for name, p in chances.items() if p}


def rest_of(chances: Chances) -> float:
    return 0.0 if (rest := 1 - sum(chances.values())) < 1e-12 else rest


def _value(value: Any) -> Distribution | Formula:
    return as_formula(value) if isinstance(value, str | bool) else as_signed_distribution(value)


def _assignment(table: Any) -> Assignment:
    if not isinstance(table, Mapping):
        raise ValueError(f'must be a table such as {{ left = "left - 1" }}, not {table!r}')
    assignment: Assignment = {}
    for name, value in table.items():
        with inside(name):
            if name != "class":
                assignment[name] = _value(value)
            elif isinstance(value, str | Mapping):
                assignment[name] = value if isinstance(value, str) else as_chances(value)
            else:
                raise ValueError(f"must be the name of a class, or {{ NAME = probability }}, not {value!r}")
    return assignment


def classes_after(assignment: Assignment | None, kind: str) -> Chances:
    """The chance of each class once the assignment is carried out. The rest keep their own."""
    new = (assignment or {}).get("class", {})
    chances = {new: 1.0} if isinstance(new, str) else normalized(new)
    return chances | {kind: chances.get(kind, 0) + rest} if (rest := rest_of(chances)) else chances


def _identifier(name: str) -> str:
    if not name.isidentifier() or keyword.iskeyword(name) or name in RESERVED or len(name) > 200:
        raise ValueError(f"{name!r} cannot be a name in a formula; use letters, digits and _, and no reserved word")
    return name


AnyFormula = Annotated[Any, PlainValidator(as_formula)]
DrawnOrFormula = Annotated[Any, PlainValidator(_drawn_or_worked_out)]
AnyValue = Annotated[Any, PlainValidator(_value)]
AnyAssignment = Annotated[Any, PlainValidator(_assignment)]
Identifier = Annotated[str, AfterValidator(_identifier)]
