"""Model files."""

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpusim.data.text import read_text
from gpusim.errors import InputError
from gpusim.model.changes import Variants, read_with
from gpusim.model.model import Model, read_from
from gpusim.model.resolving.written import Written

ModelLike = Model | Mapping[str, Any] | str | os.PathLike[str]


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} appears twice")
        table[key] = value
    return table


def read_document(path: Path) -> dict[str, Any]:
    """A TOML or JSON file as a dict."""
    text = read_text(path)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        data = json.loads(text, object_pairs_hook=_no_repeats) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "; replace the curly quotes with straight ones" if set("“”‘’") & set(text) else ""
        raise InputError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}{hint}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path} must hold a table of keys, not a {type(data).__name__}")
    data.pop("$schema", None)
    return data


def load_model(source: ModelLike, *, values: Mapping[str, Any] | None = None) -> Model:
    """Reads a model from a TOML or JSON file, or a dict.

    `values` overrides it by dotted paths, as `--set` does: each means what it would mean at that place in the file,
    also when `source` is a Model.
    """
    values = values or {}
    if isinstance(source, Model):
        return Variants(source).at(values)
    if isinstance(source, Mapping):
        return read_with(source, values, Written())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"model: must be a Model, a dict or the path of a file, not {source!r}")
    path = Path(source)
    document = read_document(path)
    try:
        return read_from(read_with(document, values, Written(folder=path.parent)), path.absolute())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
