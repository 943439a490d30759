"""Columns that a formula makes of others. A value knows whether it is a number, a duration, an instant or text."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gpusim.data import cells as cell
from gpusim.data.column import MISSING, Column, Origin, in_model_units
from gpusim.data.stamps import EPOCH, Instants
from gpusim.data.units import DAY, SECONDS, duration_seconds
from gpusim.errors import InputError
from gpusim.formulas.parse import Formula
from gpusim.formulas.tree import COMPARISONS, Term

UNITS = SECONDS  # names for durations, where no column has them
NUMBER, DURATION, CLOCK, DATED, TEXT = "a number", "a duration", "a clock time", "a date", "text"
OPERATIONS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
}
OPERATIONS |= {"**": np.power, "negative": np.negative, "min": np.minimum, "max": np.maximum}
OPERATIONS |= {name: getattr(np, name) for name in ("abs", "floor", "ceil", "sqrt", "exp", "log")}
OPERATIONS |= dict(
    zip(COMPARISONS, (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne), strict=True)
)
# What an operation gives, beyond numbers from numbers.
KINDS: dict[tuple[str, ...], str] = {("-", kind, kind): DURATION for kind in (DURATION, CLOCK, DATED)}
KINDS |= {(sign, kind, DURATION): kind for sign in "+-" for kind in (DURATION, CLOCK, DATED)}
KINDS |= {
    ("+", DURATION, CLOCK): CLOCK,
    ("+", DURATION, DATED): DATED,
    ("+", DATED, CLOCK): DATED,
    ("+", CLOCK, DATED): DATED,
}
KINDS |= {("*", DURATION, NUMBER): DURATION, ("*", NUMBER, DURATION): DURATION, ("/", DURATION, NUMBER): DURATION}
KINDS |= {("/", DURATION, DURATION): NUMBER, ("abs", DURATION): DURATION, ("negative", DURATION): DURATION}
KINDS |= {(pick, kind, kind): kind for pick in ("min", "max") for kind in (DURATION, CLOCK, DATED)}
Lookup = Callable[[str], Column | None]


class Value(NamedTuple):
    """Times are in seconds, and dates in seconds of UTC since 1970. An empty cell is NaN."""

    kind: str
    data: Any
    offsets: Any = 0.0
    column: Column | None = None  # that it was read from


def _of_column(column: Column, *, as_duration: bool = False) -> Value:
    is_filled, data, offsets = column.is_filled, np.full(len(column.cells), np.nan), np.zeros(len(column.cells))
    filled = column.only(is_filled)
    if not is_filled.any() or filled.is_numeric:
        data[is_filled] = filled.numbers() if is_filled.any() else []
        return Value(NUMBER, data, column=column)
    if filled.has_stamps and not as_duration:
        instants = filled.instants()
        data[is_filled], offsets[is_filled] = instants.elapsed(), instants.offsets
        return Value(CLOCK if instants.days is None else DATED, data, offsets, column)
    if as_duration or filled.mostly(duration_seconds):
        data[is_filled] = filled.elapsed("seconds")
        return Value(DURATION, data, column=column)
    return Value(TEXT, np.array(column.texts(), object), column=column)


def _holds_words(column: Column) -> bool:
    filled = column.only(column.is_filled)
    return bool(filled.cells) and not filled.mostly(lambda text: cell.is_value(text) or None)


class _Evaluation:
    def __init__(self, formula: Formula, lookup: Lookup, table: Origin) -> None:
        self.formula = formula
        self.lookup = lookup
        self.table = table

    def leaf(self, term: Term) -> Value:
        if term.operation == "call":
            self.formula.refuse(term, "a table has no such function; use its columns")
        if term.operation != "name":
            return Value(NUMBER if term.operation == "number" else TEXT, term.value)
        column = self.lookup(term.value)
        return _of_column(column) if column else Value(DURATION, float(UNITS[term.value]))

    def quoted_as(self, text: str, other: Value) -> Value:
        """A word stays text."""
        if not cell.is_value(text):
            return Value(TEXT, text)
        alone = Column(self.table, "", f"{text!r} in the formula", [text], np.ones(1, int))
        literal = _of_column(alone, as_duration=other.kind == DURATION)._replace(column=None)
        if literal.kind == DATED and not literal.offsets.any():  # it is in the local time of each row
            return literal._replace(data=literal.data - other.offsets)
        return literal

    def like(self, value: Value, other: Value) -> Value:
        """Quoted text as what it is compared with, a column of clock times as durations, and 0 as a duration."""
        if value.kind == TEXT and isinstance(value.data, str) and other.kind != TEXT:
            return self.quoted_as(value.data, other)
        if value.kind == CLOCK and other.kind in (NUMBER, DURATION) and value.column:
            value = _of_column(value.column, as_duration=True)
        return (
            Value(DURATION, 0.0)
            if other.kind in (DURATION, CLOCK) and value.kind == NUMBER and np.all(value.data == 0)
            else value
        )

    def cells_that_say(self, term: Term) -> np.ndarray | None:
        """Of `column == 'word'`, where the word means an empty cell, or stands in some cells among numbers or times."""
        sides = {part.operation: part.value for part in term.parts}
        if sides.keys() != {"name", "text"}:
            return None
        column = self.lookup(sides["name"])
        word = sides["text"]
        if column is None or cell.is_value(word):
            return None
        if word == "" or (word.lower() in MISSING and not _holds_words(column)):
            return ~column.is_filled
        says_it = np.array(column.texts(), object) == word
        return says_it if says_it.any() else None

    def compare(self, term: Term) -> Value:
        says_it = self.cells_that_say(term) if term.operation in ("==", "!=") else None
        if says_it is not None:
            return Value(NUMBER, (says_it if term.operation == "==" else ~says_it).astype(float))
        left, right = map(self.of, term.parts)
        left, right = self.like(left, right), self.like(right, left)
        if {left.kind, right.kind} == {DATED, CLOCK}:
            left, right = (Value(CLOCK, (side.data + side.offsets) % DAY) for side in (left, right))
        if left.kind != right.kind:
            remedy = "check the column" if TEXT in (left.kind, right.kind) else "put a time in quotes, as in '5 min'"
            self.formula.refuse(term, f"this compares {left.kind} with {right.kind}; {remedy}")
        result = np.asarray(OPERATIONS[term.operation](left.data, right.data), float)
        return Value(
            NUMBER, result if left.kind == TEXT else np.where(np.isnan(left.data - right.data), np.nan, result)
        )

    def arithmetic(self, term: Term, parts: list[Value]) -> Value:
        operation, kinds = term.operation, [part.kind for part in parts]
        if (operation, *kinds) not in KINDS and CLOCK in kinds:  # 0:03:20 is then a duration
            parts = [
                _of_column(part.column, as_duration=True) if part.kind == CLOCK and part.column else part
                for part in parts
            ]
        if operation in ("min", "max"):
            parts = [self.like(*parts), self.like(*parts[::-1])]
        kinds = [part.kind for part in parts]
        if (kind := NUMBER if set(kinds) == {NUMBER} else KINDS.get((operation, *kinds))) is None:
            self.formula.refuse(
                term, f"this cannot be done with {' and '.join(kinds)}; give a number its unit, as in wait * seconds"
            )
        data = OPERATIONS[operation](*(part.data for part in parts))
        if kinds == [CLOCK, CLOCK] and operation == "-":
            data = np.where(data < -DAY / 2, data + DAY, data)  # past midnight
        return Value(kind, data, next((part.offsets for part in parts if part.kind == kind), 0.0))

    def truth(self, term: Term) -> np.ndarray:
        if term.operation in ("and", "or", "not"):
            return getattr(np, f"logical_{term.operation}")(*map(self.truth, term.parts))
        value = self.of(term)
        if value.kind != NUMBER:
            self.formula.refuse(term, f"this is {value.kind}, and not true or false; compare it, as in kind == 'sales'")
        return np.nan_to_num(value.data) != 0

    def either(self, term: Term, test: np.ndarray, then: Value, otherwise: Value) -> Value:
        if then.kind != otherwise.kind:
            then, otherwise = self.like(then, otherwise), self.like(otherwise, then)
        if then.kind != otherwise.kind:
            self.formula.refuse(term, f"one side is {then.kind} and the other {otherwise.kind}; make them alike")
        data = np.where(test, then.data, otherwise.data)
        return Value(then.kind, data, np.where(test, then.offsets, otherwise.offsets))

    def operand(self, term: Term) -> Value:
        """Of `and` or `or`. There a comparison with an empty cell is false."""
        value = self.of(term)
        return Value(NUMBER, np.nan_to_num(value.data)) if term.operation in COMPARISONS else value

    def and_or(self, term: Term) -> Value:
        """Each gives one of its sides, as in Python. An empty cell counts as false."""
        left, right = map(self.operand, term.parts)
        if left.kind == TEXT:
            self.formula.refuse(term.parts[0], "this is text, and not true or false; compare it, as in kind == 'sales'")
        is_true = np.nan_to_num(left.data) != 0
        if term.operation == "and":
            return self.either(term, is_true, right, Value(NUMBER, 0.0))
        return self.either(term, is_true, left, right)

    def of(self, term: Term) -> Value:
        if not term.parts:
            return self.leaf(term)
        if term.operation == "not":
            return Value(NUMBER, np.asarray(self.truth(term), float))
        if term.operation in ("and", "or"):
            return self.and_or(term)
        if term.operation == "if":
            return self.either(term, self.truth(term.parts[0]), *map(self.of, term.parts[1:]))
        if term.operation in COMPARISONS:
            return self.compare(term)
        return self.arithmetic(term, [self.of(part) for part in term.parts])


@dataclass
class Computed(Column):
    kind: str
    values: np.ndarray
    offsets: np.ndarray

    def refuse(self, i: int, problem: str) -> Any:
        if not self.is_filled[i]:
            raise InputError(
                f"{self.where(i)}: has no value, as when a cell is empty; mend the row, "
                "or pass over such rows with `skip_empty`"
            )
        raise InputError(f"{self.where(i)}: {self.values[i]:g}{' s' * (self.kind == DURATION)} {problem}")

    @property
    def is_filled(self) -> np.ndarray:
        return np.isfinite(self.values)

    def only(self, is_kept: np.ndarray) -> Self:
        return replace(super().only(is_kept), values=self.values[is_kept], offsets=self.offsets[is_kept])

    def _known(self, *kinds: str) -> np.ndarray:
        if self.kind not in kinds:
            raise InputError(f"{self.where()}: gives {self.kind}, where {kinds[0]} is wanted; mend the formula")
        if not self.is_filled.all():
            self.refuse(int(self.is_filled.argmin()), "")
        return self.values

    def mostly(self, read: Callable[[str], object]) -> bool:
        return read({NUMBER: "1", DURATION: "1 s", CLOCK: "1:00 pm", DATED: "2000-01-01 00:00"}[self.kind]) is not None

    def texts(self) -> list[str]:
        return [f"{value:.15g}" for value in self._known(NUMBER)]

    def numbers(self) -> np.ndarray:
        return self._known(NUMBER)

    def elapsed(self, time_unit: str | None, unit: str | None = None, option: str = "unit") -> np.ndarray:
        if self.kind == NUMBER:
            return self._bare_times(time_unit, unit, option)
        return in_model_units(self.not_negative(self._known(DURATION).round(6)), time_unit, self.where())

    def instants(self) -> Instants:
        local = self._known(DATED, CLOCK) + self.offsets
        return Instants.since(EPOCH, local, self.offsets) if self.kind == DATED else Instants(local % DAY)

    def clock_periods(self) -> tuple[np.ndarray, np.ndarray | None] | None:
        return (self._known(CLOCK), None) if self.kind == CLOCK else None

    def outcomes(self) -> np.ndarray:
        """A formula says who abandoned."""
        return np.where(self._known(NUMBER) != 0, "abandoned", "served")


def computed(formula: Formula, lookup: Lookup, table: Origin, rows: np.ndarray) -> Column:
    with np.errstate(all="ignore"):
        value = _Evaluation(formula, lookup, table).of(formula.tree)
    data, offsets, label = (
        np.broadcast_to(value.data, len(rows)),
        np.broadcast_to(value.offsets, len(rows)),
        f"the column {str(formula)!r}",
    )
    if value.kind == TEXT:
        return Column(table, "", label, [cell.tidy(str(text)) for text in data], rows)
    return Computed(table, "", label, [""] * len(rows), rows, value.kind, data.astype(float), offsets)


def holds(formula: Formula, lookup: Lookup, table: Origin, rows: np.ndarray) -> np.ndarray:
    """For each row. A comparison with an empty cell does not."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(_Evaluation(formula, lookup, table).truth(formula.tree), len(rows))
