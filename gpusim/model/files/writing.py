"""A model as the text of a file that refers to no other."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from gpusim.model.model import Model

NAMED_TABLES = ("stations", "pools", "classes")  # each of whose entries is a section
SECTIONS = (*NAMED_TABLES, "parameters", "variables", "attributes", "measures", "fitted")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _text(name)


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return (
            "{ "
            + ", ".join(f"{_key(key)} = {toml_value(item)}" for key, item in value.items() if item is not None)
            + " }"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, str):
        return _text(value)
    if value is None:
        return '"null"'  # in a list of notes from a JSON file; TOML has no such value
    if isinstance(value, int):
        return str(value).lower()
    return str(int(value)) if float(value).is_integer() and abs(value) < 1e15 else repr(float(value))


def _lines(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    def is_section(key: str) -> bool:
        return (
            key in SECTIONS
            if not path
            else (len(path) % 2 == 1 and path[-1] in NAMED_TABLES)
            or (path[0], len(path), key) == ("stations", 2, "classes")
        )

    plain = [
        f"{_key(key)} = {toml_value(value)}"
        for key, value in table.items()
        if value is not None and not is_section(key)
    ]
    if path and (plain or not table):
        yield f"\n[{'.'.join(map(_key, path))}]"
    yield from plain
    for key in filter(is_section, table):
        yield from _lines(table[key], (*path, key))


def toml_text(data: Mapping[str, Any]) -> str:
    return "\n".join(_lines(data, ())) + "\n"


def model_text(model: Model, path: str | os.PathLike[str]) -> str:
    """As JSON if the path ends so, and otherwise as TOML."""
    return (
        json.dumps(model.to_dict(), indent=2) + "\n"
        if os.fspath(path).lower().endswith(".json")
        else toml_text(model.to_dict())
    )
