"""The tree of a formula."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
FUNCTIONS = {"min": None, "max": None, "abs": 1, "floor": 1, "ceil": 1, "sqrt": 1, "exp": 1, "log": 1}  # arguments


@dataclass(frozen=True)
class Term:
    """An operation on its `parts`, or with none a leaf.

    The parser makes the leaves "number", "text" and "name", and for `f('x')` the leaf "call" with the value (f, x).
    """

    operation: str
    parts: tuple["Term", ...] = ()
    value: Any = None
    column: int = field(default=0, compare=False)
    text: str = field(default="", compare=False)  # as it was written

    def leaves(self) -> Iterator["Term"]:
        if not self.parts:
            yield self
        for part in self.parts:
            yield from part.leaves()

    def with_leaves(self, change: Callable[["Term"], "Term"]) -> "Term":
        if not self.parts:
            return change(self)
        return replace(self, parts=tuple(part.with_leaves(change) for part in self.parts))


def number(value: float) -> Term:
    return Term("number", value=float(value))
