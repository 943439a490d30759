"""Dotted paths into a model, as `--set` and the experiments take them."""

import json
import reprlib
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gpusim.errors import InputError, suggest
from gpusim.model.parts.base import as_list
from gpusim.model.parts.places import Place, found_at
from gpusim.model.parts.sizes import MAX_DEPTH, check_sizes

# Setting one of a group replaces the others, which would contradict it.
ALTERNATIVES = ({"waiting_room", "capacity"}, {"interarrival", "arrival_rate", "trace"}, {"mean", "rate"})
IN_ORDER = ("stations", "variables", "attributes", "on_arrival", "on_start", "set", "pools", "measures", "all")
NAMED = (
    *IN_ORDER,
    "classes",
    "class",
    "parameters",
    "needs",
    "to",
    "routing",
    "if_full",
    "if_abandoned",
    "if_timed_out",
)


def place_of(tree: Any, path: str) -> Place:
    """Where a path leads, whether or not something is there. A name may itself hold dots."""
    if not isinstance(path, str) or not path or path.endswith(".") or path.count(".") > 10 * MAX_DEPTH:
        raise InputError(f"{reprlib.repr(path)} is not a path; write one such as stations.desk.servers")
    place: list[str | int] = []
    while path:
        names = tree if isinstance(tree, Mapping) else ()
        known = [name for name in names if isinstance(name, str) and f"{path}.".startswith(f"{name}.")]
        key = max(known, key=len) if known else path.partition(".")[0]
        is_position = isinstance(tree, list) and key.isdecimal() and len(key) < 20
        place.append(int(key) if is_position else key)
        tree = found_at(tree, (place[-1],))
        path = path[len(key) + 1 :]
    if len(place) > MAX_DEPTH:
        raise InputError(f"a path has {len(place):,} parts, and the limit is {MAX_DEPTH}; shorten it")
    return tuple(place)


def _replaced(table: Any, place: Place) -> set[str]:
    """The keys of the table that contradict the last key of `place`, which lies in it."""
    parent = place[-2] if len(place) > 1 else ""
    if not isinstance(table, Mapping) or parent in NAMED or str(table.get("dist")) == "scipy":
        return set()
    return {key for group in ALTERNATIVES if place[-1] in group for key in group if key in table} - {place[-1]}


def places_changed(tree: Any, paths: Iterable[str]) -> list[Place]:
    """Those that the paths lead to, and those that setting them empties."""
    places = []
    for path in paths:
        place = place_of(tree, path)
        places.append(place)
        for depth in range(len(place)):
            replaced = _replaced(found_at(tree, place[:depth]), place[: depth + 1])
            places += [(*place[:depth], key) for key in sorted(replaced)]
    return places


def _require_name(table: Mapping[str, Any], place: Place, depth: int) -> None:
    """A misspelled name would otherwise add a station, a pool or a parameter."""
    has_rest = depth + 1 < len(place)
    must_exist = {"stations": has_rest, "pools": has_rest and bool(table), "parameters": bool(table)}
    if depth == 1 and must_exist.get(str(place[0])) and place[1] not in table:
        raise InputError(f"no {str(place[0]).removesuffix('s')} {place[1]!r}; {suggest(place[1], table)}")


def _assign(tree: Any, place: Place, value: Any, depth: int = 0) -> Any:
    if depth == len(place):
        return value
    key: Any = place[depth]
    if isinstance(tree, list):
        if not isinstance(key, int) or key >= len(tree):
            raise InputError(f"{str(key)!r} is not a place in this list; use 0 to {len(tree) - 1}")
        return [*tree[:key], _assign(tree[key], place, value, depth + 1), *tree[key + 1 :]]
    if not isinstance(tree, Mapping):
        parent = place[depth - 1]
        raise InputError(f"{parent} is {reprlib.repr(tree)}, which has no {key!r}; set {parent} itself")
    _require_name(tree, place, depth)
    replaced = _replaced(tree, place[: depth + 1])
    kept = {name: item for name, item in tree.items() if name not in replaced}
    return kept | {key: _assign(tree.get(key, {}), place, value, depth + 1)}


def as_written(values: Mapping[str, Any]) -> dict[str, Any]:
    """With NumPy's numbers and arrays as a model file would have them."""
    if not isinstance(values, Mapping):
        raise InputError(f'values: must be a dict such as {{"stations.desk.servers": 2}}, not {reprlib.repr(values)}')
    check_sizes(values)
    return {path: as_list(value) for path, value in values.items()}


def with_values(tree: Mapping[str, Any], values: Mapping[str, Any]) -> Mapping[str, Any]:
    """A copy, which shares what has not changed."""
    for path, value in values.items():
        place = place_of(tree, path)
        try:
            tree = _assign(tree, place, value)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return tree


def _as_toml(text: str) -> Any:
    table = tomllib.loads(f"value = {text}")
    if len(table) > 1:
        raise ValueError("there is more than one value")
    return table["value"]


def parse_value(text: str) -> Any:
    """A value as a model file would write it; a bare word is text."""
    for read in (_as_toml, float, json.loads):
        try:
            return read(text)
        except ValueError:
            continue
        except RecursionError:
            raise InputError(f"{reprlib.repr(text)} nests too deep; write a number, a list or a table") from None
    return text.strip()


def differences(a: Any, b: Any, path: str = "") -> Iterator[str]:
    """Where two models, as dicts, differ."""
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        if path.rpartition(".")[2] in IN_ORDER and set(a) == set(b) and list(a) != list(b):
            yield f"the order of the {path}"
        for key in {**a, **b}:
            yield from differences(a.get(key), b.get(key), f"{path}.{key}" if path else key)
    elif a != b:
        left, right = ("not set" if x is None else repr(x)[:60] for x in (a, b))
        yield f"{path} ({left} against {right})"


def value_at(tree: Any, path: str) -> Any:
    """None if the path leads nowhere."""
    return found_at(tree, place_of(tree, path))
