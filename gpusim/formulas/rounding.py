"""Protecting whole numbers from rounding error.

In float64, `90 * (1 - 0.3)` is 62.99999999999999, and rounding that down would lose a server. So whatever is about to
be rounded first goes through the operation "nearly_whole".
"""

from collections.abc import Collection
from dataclasses import replace

from gpusim.formulas.tree import COMPARISONS, Term

ROUNDINGS = ("floor", "ceil")
WHOLE_RESULTS = (*ROUNDINGS, *COMPARISONS, "not", "//")


def is_continuous(term: Term, continuous: Collection[str]) -> bool:
    """Whether its value varies smoothly with one of these names."""
    if term.operation == "name":
        return term.value in continuous
    if term.operation in WHOLE_RESULTS:
        return False
    parts = term.parts[1:] if term.operation == "if" else term.parts
    return any(is_continuous(part, continuous) for part in parts)


def _nearly_whole(term: Term, continuous: Collection[str]) -> Term:
    if is_continuous(term, continuous):
        return term
    return Term("nearly_whole", (term,))


def protected(tree: Term, *, is_count: bool, continuous: Collection[str] = ()) -> Term:
    """The tree with each rounding protected, and with its own value protected if that is a count.

    What varies with one of the `continuous` names is left alone. Such a value is not meant to be whole, and a draw just
    below the top of its range must stay there: `floor(3 * uniform)` is never 3.
    """
    parts = tuple(protected(part, is_count=False, continuous=continuous) for part in tree.parts)
    if tree.operation in ROUNDINGS:
        parts = (_nearly_whole(parts[0], continuous),)
    tree = replace(tree, parts=parts)
    return _nearly_whole(tree, continuous) if is_count else tree
