"""The slots and records that kernels/tally/slots.h and kernels/plan/records.h define, read from those files."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np

_PACKAGE = Path(__file__).resolve().parent.parent
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"
NEVER = 1 << 62
STREAM_VERSION = 1
TYPES = {"i64": "i8", "u64": "u8", "u32": "u4", "int": "i4", "short": "i2", "u8": "u1", "float": "f4", "double": "f8"}
Row = dict[str, int | float]


def header_text(*names: str) -> str:
    """Without comments."""
    return re.sub(r"//.*", "", "".join((KERNELS / name).read_text(encoding="utf-8") for name in names))


def _record(fields: Mapping[str, str], alignment: int) -> np.dtype:
    formats = [TYPES[kind] for kind in fields.values()]
    size = np.dtype(list(zip(fields, formats, strict=True)), align=True).itemsize
    return np.dtype({"names": list(fields), "formats": formats, "itemsize": size + -size % alignment}, align=True)


_TEXT = header_text("tally/slots.h", "plan/records.h")
_STRUCTS = re.findall(r"struct (?:alignas\((\d+)\) )?(\w+) \{(.*?)\};", _TEXT, re.DOTALL)
_BODIES = {name: body for _, name, body in _STRUCTS}
FIELDS = {name: {field: kind for kind, field in re.findall(r"(\w+) (\w+);", body)} for name, body in _BODIES.items()}
RECORDS = {name: _record(FIELDS[name], int(alignment or 1)) for alignment, name, _ in _STRUCTS}
SHAPE_FIELDS = {name: re.findall(r"SHAPE \w+ (\w+);", body) for name, body in _BODIES.items() if "SHAPE" in body}
ENUMS = {
    name: {word: int(value or i) for i, (word, value) in enumerate(re.findall(r"(\w+)(?: = (-?\d+))?", body))}
    for name, body in re.findall(r"enum (\w+) \{(.*?)\};", _TEXT, re.DOTALL)
}
K = SimpleNamespace(**{word: value for words in ENUMS.values() for word, value in words.items()})


def records(name: str, rows: Sequence[Mapping[str, int | float]], default: int = 0) -> np.ndarray:
    """An array of the struct `name`. A field that a row leaves out takes the default."""
    fields = FIELDS[name]
    return np.array([tuple([row.get(field, default) for field in fields]) for row in rows], RECORDS[name])
