"""Pools of staff or other units that stations share."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from gpusim.formulas.parse import Formula
from gpusim.model.parts.base import Name, Spec, as_whole, each_of, inside, is_number
from gpusim.model.parts.schedules import MAX_SERVERS, Schedule, Staff, staffing_of

Amounts = dict[str, int | Formula]
MAX_ALTERNATIVES = 100


class Pool(Spec):
    """`size` takes whatever `servers` does. Freed units go first to the stations in `serves`, in that order."""

    size: Staff
    serves: tuple[Name, ...] = ()

    @property
    def staffing(self) -> Schedule:
        return staffing_of(self.size)


def _amounts(table: Any) -> Amounts:
    if not isinstance(table, Mapping):
        raise ValueError(f"must be {{ POOL = units }}, or a list of such alternatives, not {table!r}")
    amounts: Amounts = {}
    for name, written in table.items():
        amount = as_whole(written)
        with inside(name):
            if not isinstance(amount, str) and not (is_number(amount) and amount % 1 == 0 <= amount <= MAX_SERVERS):
                raise ValueError(f"must be a whole number of units, or a formula, not {amount!r}")
            amounts[name] = Formula(amount) if isinstance(amount, str) else math.floor(amount)
    return amounts


def _needs(value: Any) -> Amounts | tuple[Amounts, ...]:
    if not isinstance(value, list | tuple):
        return _amounts(value)
    if not 0 < len(value) <= MAX_ALTERNATIVES or not all(value):
        raise ValueError(f"give 1 to {MAX_ALTERNATIVES} alternatives, each with at least one pool")
    return each_of(value, _amounts)


Needs = Annotated[Any, PlainValidator(_needs)]


def alternatives_of(needs: Amounts | tuple[Amounts, ...] | None) -> tuple[Amounts, ...]:
    return needs if isinstance(needs, tuple) else (needs,) if needs else ()
