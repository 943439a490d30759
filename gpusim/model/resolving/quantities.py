"""Single values of a model: numbers, times and rates with their units, and formulas of parameters."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum
from typing import Any

from gpusim.data.units import duration_seconds, rate_parts
from gpusim.errors import InputError, suggest
from gpusim.formulas.arithmetic import nearly_whole
from gpusim.formulas.parse import Formula
from gpusim.formulas.tree import Term
from gpusim.model.parts.assignments import CLOCKS
from gpusim.model.parts.base import is_number
from gpusim.model.parts.schedules import is_infinity
from gpusim.model.resolving.constants import fold
from gpusim.model.resolving.timeline import Timeline
from gpusim.model.resolving.written import Notebook, Per


class Kind(Enum):
    TIME = "a time"
    RATE = "a rate"
    COUNT = "a count"  # a formula for one is rounded down
    SIZE = "a number of customers"
    NUMBER = "a plain number"
    ANY = "a number"


EXAMPLES = {Kind.TIME: 'write one such as "90 s"', Kind.RATE: 'write one such as "30 per hour"'}


@dataclass(frozen=True)
class Counted:
    """A new level for a schedule that was written with `per`, and whose other levels are converted already."""

    level: Any
    per: Per


def formula_in(text: str) -> Formula | None:
    try:
        return Formula(text)
    except InputError:
        return None


def unit_kind(value: Any, own_names: Collection[str] = ()) -> Kind | None:
    """Of a time or a rate that is written with its unit. A name of the model's own hides a unit, as s in "1 / s"."""
    if not isinstance(value, str):
        return None
    if duration_seconds(value) is not None:
        kind = Kind.TIME
    elif rate_parts(value):
        kind = Kind.RATE
    else:
        return None
    formula = formula_in(value) if own_names else None
    return None if formula and not formula.names.isdisjoint(own_names) else kind


def in_units_of(timeline: Timeline, text: str) -> float:
    """A time or a rate that is written with its unit."""
    if parts := rate_parts(text):
        return parts[0] / float(timeline.convert(parts[1], repr(text)))
    return float(timeline.convert(duration_seconds(text) or 0.0, repr(text)))


def wrong_kind(what: str, found: Kind, wanted: Kind) -> InputError:
    remedy = EXAMPLES.get(wanted, "leave out the unit")
    return InputError(f"{what} is {found.value}, and {wanted.value} is wanted here; {remedy}")


@dataclass(frozen=True)
class Declared:
    """The names that a model gives to things of its own."""

    parameters: Collection[str]
    variables: Collection[str]
    attributes: Collection[str]


class Quantities:
    """Reads them into the model's units. What is not understood is left for validation."""

    def __init__(self, timeline: Timeline, declared: Declared, notebook: Notebook) -> None:
        self.timeline = timeline
        self.declared = declared
        self.notebook = notebook
        self.plain: dict[str, float] = {}  # the parameters so far that are numbers
        self.scheduled: set[str] = set()  # and the others
        self.kinds: dict[str, Kind] = {}  # of those that were written with a unit

    def add_parameter(self, name: str, value: Any, kind: Kind | None) -> None:
        if is_number(value):
            self.plain[name] = float(value)
        else:
            self.scheduled.add(name)
        if kind:
            self.kinds[name] = kind

    def _all_names(self) -> list[str]:
        return [*self.declared.parameters, *self.declared.variables, *self.declared.attributes]

    def _converted(self, text: str, wanted: Kind, own_names: Collection[str]) -> float | None:
        """None if it has no unit."""
        takes_rates = wanted in (Kind.RATE, Kind.ANY)
        found = unit_kind(text, own_names if takes_rates else self._all_names())
        if found is None:
            if takes_rates and self.timeline.time_unit and rate_parts(text):
                self._remark_on_hidden_unit(text)
            return None
        if wanted not in (found, Kind.ANY):
            raise wrong_kind(repr(text), found, wanted)
        if unit_kind(text, [*self.declared.parameters, *self.declared.variables]) is None:
            self._remark_on_unknown_name(text)
        self.notebook.keep(text)
        return in_units_of(self.timeline, text)

    def _remark_on_hidden_unit(self, text: str) -> None:
        amount, _, name = (part.strip() for part in text.partition("/"))
        self.notebook.remark(
            f'"{text}" divides by the model\'s own {name}, and {name} is not read as a unit of time.',
            f'Write "{amount} per {name}" for the rate, or "{amount} / ({name})" to say that the formula is meant.',
        )

    def _remark_on_unknown_name(self, text: str) -> None:
        amount, _, name = (part.strip() for part in text.partition("/"))
        self.notebook.remark(
            f'"{text}" is read as a rate, since the model\'s own {name} has no value here.',
            f'Write "{amount} per {name}" to say that the rate is meant, or make {name} a plain parameter above it.',
        )

    def _folded(self, text: str, wanted: Kind) -> Any:
        found = self.kinds.get(text.strip())
        if found and wanted not in (found, Kind.NUMBER, Kind.ANY):
            raise InputError(
                f"the parameter {text.strip()} is {found.value}, and {wanted.value} is wanted here; "
                "change its unit, or write the formula that you mean"
            )
        return fold(text, self.plain, is_count=wanted in (Kind.COUNT, Kind.SIZE), rounds_down=wanted is Kind.COUNT)

    def varying(self, value: Any, wanted: Kind) -> Any:
        """For a key that also takes a formula of what changes during a run."""
        if not isinstance(value, str) or is_infinity(value):
            return value
        converted = self._converted(value, wanted, [*self.declared.parameters, *self.declared.variables])
        return self._folded(value, wanted) if converted is None else converted

    def assigned(self, value: Any) -> Any:
        """To a variable or an attribute. A formula stays one."""
        converted = self._converted(value, Kind.ANY, self._all_names()) if isinstance(value, str) else None
        return value if converted is None else converted

    def fixed(self, value: Any, wanted: Kind) -> Any:
        """For a key whose value must be known before the run."""
        if wanted is Kind.SIZE and isinstance(value, float):
            return nearly_whole(value)
        if not isinstance(value, str) or is_infinity(value):
            return value
        converted = self._converted(value, wanted, self.plain)
        if converted is not None:
            return converted
        folded = self._folded(value, wanted)
        formula = formula_in(folded) if isinstance(folded, str) else None
        if formula:
            for leaf in formula.tree.leaves():
                if problem := self._why_not_fixed(leaf):
                    formula.refuse(leaf, problem)
        return folded

    def _why_not_fixed(self, leaf: Term) -> str | None:
        is_name = leaf.operation == "name"
        if leaf.operation in ("number", "text") or (is_name and leaf.value in self.plain):
            return None
        if is_name and leaf.value not in (*self._all_names(), *CLOCKS):
            remedy = suggest(leaf.value, self.plain) if self.plain else "write a number, or add it to [parameters]"
            return f"no parameter {leaf.value!r}; {remedy}"
        if is_name and leaf.value in self.declared.parameters and leaf.value not in self.scheduled:
            return f"{leaf.value} has no value yet; write it above this one"
        what = "is a schedule" if is_name and leaf.value in self.scheduled else "is known only during a run"
        problem = f"{leaf.text} {what}, and only numbers and plain parameters can stand here; "
        if {"service", "patience", "timeout"}.isdisjoint(self.notebook.place[2:]):
            return problem + "use one of those"
        return problem + f'draw an attribute such as work, and write the whole time as a formula: "{leaf.text} * work"'

    def rate_per(self, level: Any, per: Per) -> Any:
        """A level of a schedule with `per`. One that has a unit of its own keeps it."""
        rate = self.fixed(level, Kind.RATE)
        if isinstance(level, str):
            if unit_kind(level, self.plain) or level.strip() in self.kinds:
                return rate
            self._remark_on_rates_in(level, per)
        return rate / per.length if is_number(rate) else rate

    def _remark_on_rates_in(self, text: str, per: Per) -> None:
        formula = formula_in(text)
        rates = sorted(name for name in formula.names if self.kinds.get(name) is Kind.RATE) if formula else []
        if rates and per.length != 1:
            self.notebook.remark(
                f"{rates[0]} is already a rate in the model's unit, and the schedule then takes the result "
                f"as per {per.text}.",
                f"Write {rates[0]} as a bare number, or leave out the schedule's `per`.",
            )
