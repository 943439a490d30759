"""What values a formula can take, judged from its tree alone."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

from gpusim.formulas.arithmetic import OPERATIONS
from gpusim.formulas.tree import COMPARISONS, Term


class Span(NamedTuple):
    """No value lies outside `low` to `high`. If `whole`, every value is a whole number."""

    low: float = -math.inf
    high: float = math.inf
    whole: bool = False

    @classmethod
    def of(cls, *values: float) -> "Span":
        return cls(min(values), max(values), all(value % 1 == 0 for value in values))

    def joined(self, *others: "Span") -> "Span":
        lows, highs, wholes = zip(self, *others, strict=True)
        return Span(min(lows), max(highs), all(wholes))


TRUTH = Span(0, 1, whole=True)
MONOTONE = ("+", "-", "*", "/", "negative", "min", "max", "floor", "ceil", "exp")  # in each argument


def span_of(term: Term, leaf_span: Callable[[Term], Span]) -> Span:
    if not term.parts:
        return Span.of(term.value) if term.operation == "number" else leaf_span(term)
    operation, parts = term.operation, [span_of(part, leaf_span) for part in term.parts]
    if operation in (*COMPARISONS, "not"):
        return TRUTH
    if operation in ("if", "and", "or"):
        return parts[-2].joined(parts[-1])
    keeps_whole = all(part.whole for part in parts) and operation not in ("/", "**", "sqrt", "exp", "log")
    whole = keeps_whole or operation in ("floor", "ceil", "//")
    if operation == "abs":
        return Span(0, max(-parts[0].low, parts[0].high), whole)
    if operation == "%" and parts[1].low > 0:
        return Span(0, parts[1].high, whole)
    if operation not in MONOTONE or (operation == "/" and parts[1].low <= 0 <= parts[1].high):
        return Span(0 if operation == "sqrt" else -math.inf, math.inf, whole)
    corners = [OPERATIONS[operation](*corner) for corner in product(*(part[:2] for part in parts))]
    known = [corner for corner in corners if not math.isnan(corner)]
    if len(known) < len(corners):  # such as 0 times infinity
        known += [0.0] if operation == "*" else [-math.inf, math.inf]
    return Span(min(known), max(known), whole)
