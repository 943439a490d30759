"""Dotted paths into a model, as `--set` and the experiments take them."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from gpusim.errors import InputError, suggest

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


def _split(tree: Any, path: str) -> tuple[Any, str]:
    """The first key of `path` and the rest. A name may itself hold dots."""
    names = [key for key in tree if path == key or path.startswith(f"{key}.")] if isinstance(tree, Mapping) else []
    key = max(names, key=len) if names else path.partition(".")[0]
    return key, path[len(key) + 1 :]


def _index(items: list[Any], key: str, whole: str) -> int:
    if not key.isdecimal() or int(key) >= len(items):
        raise InputError(f"{whole}: {key!r} is not a place in this list; use 0 to {len(items) - 1}")
    return int(key)


def _assign(tree: Any, path: str, value: Any, whole: str, parent: str = "") -> Any:
    if not path:
        return value
    key, rest = _split(tree, path)
    if isinstance(tree, list):
        at = _index(tree, key, whole)
        return [*tree[:at], _assign(tree[at], rest, value, whole), *tree[at + 1 :]]
    if not isinstance(tree, Mapping):
        raise InputError(f"{whole}: {parent} is {tree!r}, which has no {key!r}; set {parent} itself")
    if parent == "stations" and rest and key not in tree:
        raise InputError(f"{whole}: no station {key!r}; {suggest(key, tree)}")
    if (
        whole == f"{parent}.{path}"
        and key not in tree
        and tree
        and (parent == "parameters" or (parent == "pools" and rest))
    ):
        raise InputError(f"{whole}: no {parent[:-1]} {key!r}; {suggest(key, tree)}")
    named = parent in NAMED or tree.get("dist") == "scipy"
    replaced = set() if named else next((group for group in ALTERNATIVES if key in group), set()) - {key}
    kept = {k: v for k, v in tree.items() if k not in replaced}
    return kept | {key: _assign(tree.get(key, {}), rest, value, whole, key)}


def with_values(tree: Mapping[str, Any], values: Mapping[str, Any]) -> Mapping[str, Any]:
    for path, value in values.items():
        if not path or path.endswith("."):
            raise InputError(f"{path!r} is not a path; write one such as stations.desk.servers")
        tree = _assign(tree, path, value.item() if hasattr(value, "item") else value, path)
    return tree


def parse_value(text: str) -> Any:
    """A value as a model file would write it; a bare word is text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            pass
        try:
            return json.loads(text)
        except ValueError:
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
    while path and isinstance(tree, Mapping | list):
        key, path = _split(tree, path)
        tree = tree.get(key) if isinstance(tree, Mapping) else tree[_index(tree, key, path)]
    return None if path else tree
