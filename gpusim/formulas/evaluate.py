"""Working out a formula's tree."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from gpusim.formulas.arithmetic import OPERATIONS, Undefined
from gpusim.formulas.parse import Formula
from gpusim.formulas.tree import Term

Function = Callable[[Any], Any]


def as_function(term: Term, reader: Callable[[Term], Function]) -> Function:
    """The tree as a function of some context. `reader` gives the function for each leaf that is not a constant."""
    if term.operation in ("number", "text"):
        return lambda context, value=term.value: value  # type: ignore[misc]
    if not term.parts:
        return reader(term)
    first, *others = (as_function(part, reader) for part in term.parts)
    match term.operation:
        case "if":
            then, otherwise = others
            return lambda context: then(context) if first(context) else otherwise(context)
        case "and":
            return lambda context: first(context) and others[0](context)
        case "or":
            return lambda context: first(context) or others[0](context)
    operation = OPERATIONS[term.operation]
    if not others:
        return lambda context: operation(first(context))
    (second,) = others
    return lambda context: operation(first(context), second(context))


def is_constant(formula: Formula, known: Mapping[str, float]) -> bool:
    return all(
        leaf.operation == "number" or (leaf.operation == "name" and leaf.value in known)
        for leaf in formula.tree.leaves()
    )


def value_of(tree: Term, known: Mapping[str, float]) -> float:
    """Raises Undefined if it has no finite value."""
    value = as_function(tree, lambda leaf: lambda _: float(known[leaf.value]))(None)
    if not math.isfinite(value):
        raise Undefined("is too large")
    return value
