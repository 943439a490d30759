"""Places in the tables and lists of a model, by the keys and list positions that lead to them."""

from collections.abc import Mapping
from typing import Any

Place = tuple[str | int, ...]


def dotted(place: Place) -> str:
    return ".".join(map(str, place))


def lies_in(place: Place, outer: Place) -> bool:
    """A place lies in itself."""
    return place[: len(outer)] == outer


def overlap(one: Place, other: Place) -> bool:
    return lies_in(one, other) or lies_in(other, one)


def found_at(tree: Any, place: Place) -> Any:
    """None if there is nothing."""
    for key in place:
        if isinstance(tree, Mapping):
            tree = tree.get(key)
        elif isinstance(tree, list) and isinstance(key, int) and key < len(tree):
            tree = tree[key]
        else:
            return None
    return tree


def put(tree: Any, place: Place, value: Any) -> Any:
    """Changes the tree itself. A constant distribution may have become a bare number, which `value` then replaces."""
    if not place or not isinstance(tree, dict | list):
        return value
    key: Any = place[0]
    tree[key] = put(found_at(tree, (key,)), place[1:], value)
    return tree


def remove(tree: Any, place: Place) -> None:
    table = found_at(tree, place[:-1])
    if isinstance(table, dict):
        table.pop(place[-1], None)
