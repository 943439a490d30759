"""The structs of kernels/events/state.h, laid out for one kernel: their source, and their sizes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusim.tally.headers import TYPES, K, header_text

_STRUCT = re.compile(r"struct (?:alignas\((\d+)\) )?(\w+) \{(.*?)\};", re.DOTALL)
_FIELD = re.compile(r"(?:ONLY\((.*?)\) )?(\w+) (\w+)(?:\[(\w+)\])?;")
INTEGERS = {1: "signed char", 2: "short", 4: "int"}


class Extent(NamedTuple):
    size: int
    alignment: int


@dataclass(frozen=True)
class Field:
    flags: tuple[str, ...]  # any of which it needs; none if it is always there
    kind: str
    name: str
    length: str


STRUCTS = {
    name: (
        int(alignment or 1),
        [Field(tuple(re.findall(r"HAS_(\w+)", flags)), *rest) for flags, *rest in _FIELD.findall(body)],
    )
    for alignment, name, body in _STRUCT.findall(header_text("events/state.h"))
}


COMPOSITES = (*STRUCTS, "Pace", "SlotKeys")


def rounded_up(size: int, step: int) -> int:
    return -(-size // step) * step


def _padding(start: int, end: int) -> list[Field]:
    """In as few fields as can be, since a GPU thread copies bytes without a name one by one."""
    fields = []
    for size, kind in ((1, "u8"), (2, "short"), (4, "int")):
        if start & size and start < end:
            fields.append(Field((), kind, f"padding{size}", ""))
            start += size
    return fields + [Field((), "u64", "padding", str((end - start) // 8))] * (end - start >= 8)


class State:
    def __init__(self, features: frozenset[str], sizes: Mapping[str, int]) -> None:
        self.features, self.sizes = features, sizes
        goal_bytes = next(size for size in INTEGERS if sizes["GOALS"] < 1 << 8 * size - 1)
        serial = "u64" if "LONG_COUNTS" in features else "u32"
        self.extents = {kind: Extent(*[np.dtype(code).itemsize] * 2) for kind, code in TYPES.items()}
        self.extents |= {"Pace": Extent(8 * K.PACE_WORDS, 8), "NodeIndex": Extent(goal_bytes, goal_bytes)}
        self.extents["SlotKeys"] = Extent(8 * sizes["SLOTS"], 8)
        self.extents |= {"Serial": self.extents[serial], "ClassIndex": self.extents["u8"]}
        lines = ['#include "events/absent.h"', '#include "random/pace.h"', f"typedef {serial} Serial;"]
        lines += [
            f"typedef {INTEGERS[goal_bytes]} NodeIndex;",
            "typedef u8 ClassIndex;",
            "typedef Keys<SLOTS> SlotKeys;",
        ]
        self.source = "\n".join([*lines, *(self._struct(name) for name in STRUCTS)]) + "\n"

    def size(self, struct: str) -> int:
        return self.extents[struct].size

    def _struct(self, name: str) -> str:
        """The fields that are absent share the room of the first that is there."""
        alignment, fields = STRUCTS[name]
        absent = [field for field in fields if field.flags and self.features.isdisjoint(field.flags)]
        present = [field for field in fields if field not in absent] or [Field((), "u8", "nothing", "")]
        present.sort(key=lambda field: -self.extents[field.kind].alignment)
        alignment = max(alignment, self.extents[present[0].kind].alignment)
        size = sum(self.extents[field.kind].size * self.sizes.get(field.length, 1) for field in present)
        self.extents[name] = Extent(rounded_up(size, alignment), alignment)
        present += _padding(size, self.size(name))
        first, *others = (f"{field.kind} {field.name}{f'[{field.length}]' * bool(field.length)};" for field in present)
        stand_ins = [
            f"{'Unreached' if field.length or field.kind in COMPOSITES else 'Absent'}<{field.kind}> {field.name};"
            for field in absent
        ]
        members = [f"union {{ {' '.join([first, *stand_ins])} }};" if absent else first, *others]
        body = "".join(f"  {member}\n" for member in members)
        return (
            f'struct alignas({alignment}) {name} {{\n{body}}};\nstatic_assert(sizeof({name}) == {self.size(name)}, "");'
        )
