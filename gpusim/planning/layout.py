"""The records and slot numbers of kernels/layout.h, read from that file so the two cannot drift apart."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np

_PACKAGE = Path(__file__).resolve().parent.parent
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"
NEVER = 1 << 62
STREAM_VERSION = 1

_TYPES = {"i64": "i8", "u64": "u8", "u32": "u4", "int": "i4", "float": "f4", "double": "f8"}
_TEXT = re.sub(r"//.*", "", (KERNELS / "plan/layout.h").read_text(encoding="utf-8"))

RECORDS = {
    name: np.dtype([(field, _TYPES[kind]) for kind, field in re.findall(r"(\w+) (\w+);", body)], align=True)
    for name, body in re.findall(r"struct (\w+) \{(.*?)\};", _TEXT, re.DOTALL)
}
ENUMS = {
    name: {word: int(value or i) for i, (word, value) in enumerate(re.findall(r"(\w+)(?: = (\d+))?", body))}
    for name, body in re.findall(r"enum (\w+) \{(.*?)\};", _TEXT, re.DOTALL)
}
K = SimpleNamespace(**{word: value for words in ENUMS.values() for word, value in words.items()})


def records(name: str, rows: list[dict[str, int | float]], **defaults: int) -> np.ndarray:
    """An array of the struct `name`; a field that a row leaves out takes its default, or 0."""
    fields = RECORDS[name].names or ()
    array = np.zeros(len(rows), RECORDS[name])
    for field in fields:
        array[field] = [row.get(field, defaults.get(field, 0)) for row in rows]
    return array
