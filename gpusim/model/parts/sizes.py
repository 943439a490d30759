"""Refuses what is too large or too deep to compute with, before anything tries."""

from collections.abc import Mapping
from typing import Any

from gpusim.errors import InputError
from gpusim.model.parts.places import Place, dotted

MAX_DEPTH = 64  # of tables and lists inside one another
LARGEST_WHOLE = 10**300  # a float holds little more


def _is_a_note(place: Place) -> bool:
    """Nothing is computed from what stands under `fitted`."""
    return dotted(place).partition(".")[0] == "fitted"


def _holds_only_usual_numbers(items: list[Any] | tuple[Any, ...]) -> bool:
    """Quickly, since a trace has millions."""
    types = set(map(type, items))
    return types <= {float} or (types == {int} and max(map(abs, items)) <= LARGEST_WHOLE)


def check_sizes(tree: Any, place: Place = ()) -> None:
    if len(place) > MAX_DEPTH:
        raise InputError(f"{dotted(place[:4])}: nests over {MAX_DEPTH} tables or lists deep; use fewer")
    if isinstance(tree, int) and abs(tree) > LARGEST_WHOLE and not _is_a_note(place):
        raise InputError(f"{dotted(place)}: has over 300 digits, too many to compute with; use a smaller number")
    if isinstance(tree, Mapping):
        for key, item in tree.items():
            check_sizes(item, (*place, key))
    elif isinstance(tree, list | tuple) and not _holds_only_usual_numbers(tree):
        for i, item in enumerate(tree):
            check_sizes(item, (*place, i))
