"""The ways out of a station: rules and their destinations."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from gpusim.formulas.parse import Formula
from gpusim.model.parts.assignments import AnyAssignment, AnyFormula, Chances, as_chances, as_formula, normalized
from gpusim.model.parts.base import Name, Spec, Whole, each_of, inside, is_number

EXITS = ("routing", "if_full", "if_abandoned", "if_timed_out")
MAX_RULES, MAX_SAMPLED = 200, 32
Names = Annotated[tuple[Name, ...], Field(min_length=1)]


class Shortest(Spec):
    """Go to whichever of these stations, or of a `sample` of them, has the fewest present."""

    shortest: Names
    sample: Annotated[int, Field(strict=True, ge=1, le=MAX_SAMPLED), Whole] | None = None


class RoundRobin(Spec):
    """Go to each of these stations in turn."""

    round_robin: Names


def _branches(value: Any) -> tuple[str, ...] | dict[str, Formula]:
    if isinstance(value, list | tuple) and value and all(isinstance(name, str) for name in value):
        return tuple(value)
    if not isinstance(value, Mapping) or not value:
        raise ValueError(f"must be a list of stations, or {{ STATION = how many }}, not {value!r}")
    counts = {}
    for name, count in value.items():
        with inside(name):
            if is_number(count) and count < 0:
                raise ValueError(f"must be 0 or more, not {count!r}")
            counts[name] = as_formula(count)
    return counts


class Fork(Spec):
    """Send a copy to each of these stations; or as a table, so many copies to each."""

    all: Annotated[Any, PlainValidator(_branches)]


Destination = str | Chances | Shortest | RoundRobin | Fork
LISTS: dict[str, type[Shortest | RoundRobin | Fork]] = {"shortest": Shortest, "round_robin": RoundRobin, "all": Fork}


def is_chances(table: Mapping[str, Any]) -> bool:
    """A table of only numbers is chances, whatever its stations are called."""
    return all(is_number(value) or key not in (*LISTS, *Rule.model_fields) for key, value in table.items())


def _destination(value: Any) -> Destination:
    if isinstance(value, str | Shortest | RoundRobin | Fork):
        return value
    if not isinstance(value, Mapping):
        raise ValueError(
            f'must be "STATION", {{ STATION = probability }}, or a list under shortest, round_robin or all, '
            f"not {value!r}"
        )
    key = next((key for key in LISTS if key in value), None)
    return as_chances(value) if key is None or is_chances(value) else LISTS[key].model_validate(value)


class Rule(Spec):
    """If `when` holds: carry out the assignment `set`, and go `to` there. With no `to`, the customer leaves."""

    when: AnyFormula | None = None
    set: AnyAssignment | None = None
    to: Annotated[Any, PlainValidator(_destination)] | None = None


Way = Destination | Rule | tuple[Destination | Rule, ...]


def _choice(value: Any) -> Destination | Rule:
    if isinstance(value, Rule):
        return value
    if isinstance(value, Mapping) and not is_chances(value) and not LISTS.keys() & value.keys():
        return Rule.model_validate(value)
    return _destination(value)


def _way(value: Any) -> Way:
    if not isinstance(value, list | tuple):
        return _choice(value)
    if len(value) > MAX_RULES:
        raise ValueError(f"has {len(value):,} rules, and the limit is {MAX_RULES}; go through a junction")
    if len(value) > 1 and all(isinstance(item, str) for item in value):
        raise ValueError(
            "a list is of rules, so only its first name would count; put it under shortest, round_robin or all"
        )
    return each_of(value, _choice)


AnyWay = Annotated[Any, PlainValidator(_way)]


_LEAVING = Rule.model_construct(to=None)  # most ways out are this, and making a Rule is slow


def _as_rule(choice: Rule | Destination | None) -> Rule:
    return choice if isinstance(choice, Rule) else _LEAVING if choice is None else Rule.model_construct(to=choice)


def rules_of(way: Way | None, key: str) -> dict[str, Rule]:
    """Any way out as rules, by their paths from `key`."""
    choices = {f"{key}.{i}": item for i, item in enumerate(way)} if isinstance(way, tuple) else {key: way}
    return {path: _as_rule(c) for path, c in choices.items()}


def named_in(destination: Destination | None) -> list[str]:
    """The stations that a destination lists."""
    if isinstance(destination, Spec):
        return list(next(getattr(destination, key) for key in LISTS if hasattr(destination, key)))
    return [destination] if isinstance(destination, str) else list(destination or ())


def chances_of(destination: Destination | None) -> Chances | None:
    """None unless chance alone decides."""
    if isinstance(destination, Spec):
        return None
    return {destination: 1.0} if isinstance(destination, str) else normalized(destination or {})
