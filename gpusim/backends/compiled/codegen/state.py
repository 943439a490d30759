"""The structs of kernels/events/state.h, laid out for one kernel: their source, and their sizes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusim.planning.storage_sizes import power_of_two
from gpusim.tally.headers import TYPES, K, header_text

_STRUCT = re.compile(r"(?:COLUMNS\((\w+)\) )?struct (?:alignas\((\d+)\) )?(\w+) \{(.*?)\};", re.DOTALL)
_FIELD = re.compile(r"(?:ONLY\((.*?)\)\s+)?(\w+) (\w+)(?:\[(\w+)\])?;")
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


class Struct(NamedTuple):
    columns: str  # the size that counts them, if they are kept so
    alignment: int
    fields: list[Field]


STRUCTS = {
    name: Struct(
        columns,
        int(alignment or 1),
        [Field(tuple(re.findall(r"HAS_(\w+)", flags)), *rest) for flags, *rest in _FIELD.findall(body)],
    )
    for columns, alignment, name, body in _STRUCT.findall(header_text("events/state.h"))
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


def _stand_in(field: Field) -> str:
    return f"{'Unreached' if field.length or field.kind in COMPOSITES else 'Absent'}<{field.kind}>"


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
        lines += [(self._columns if struct.columns else self._struct)(name, struct) for name, struct in STRUCTS.items()]
        self.source = "\n".join(lines) + "\n"

    def size(self, struct: str) -> int:
        return self.extents[struct].size

    def _is_absent(self, field: Field) -> bool:
        return bool(field.flags) and self.features.isdisjoint(field.flags)

    def _columns(self, name: str, struct: Struct) -> str:
        columns, references, values = [], [], []
        for field in struct.fields:
            is_absent = self._is_absent(field)
            columns.append(field if is_absent else replace(field, length=struct.columns))
            references.append(f"{_stand_in(field) if is_absent else field.kind} &{field.name};")
            values.append(field.name if is_absent else f"{field.name}[i]")
        index = f"INLINE {name} operator[](Index i) {{ return {{{', '.join(values)}}}; }}"
        plural = self._struct(f"{name}s", struct._replace(fields=columns), index)
        return f"struct {name} {{ {' '.join(references)} }};\n{plural}"

    def _struct(self, name: str, struct: Struct, *methods: str) -> str:
        """The fields that are absent share the room of the first that is there."""
        absent = list(filter(self._is_absent, struct.fields))
        present = [field for field in struct.fields if field not in absent] or [Field((), "u8", "nothing", "")]
        present.sort(key=lambda field: -self.extents[field.kind].alignment)
        alignment = max(struct.alignment, self.extents[present[0].kind].alignment)
        size = sum(self.extents[field.kind].size * self.sizes.get(field.length, 1) for field in present)
        whole = rounded_up(size, alignment)
        # A CPU finds a record sooner by a shift than by a multiplication.
        is_rounded = name == "Record" and "PAGES" in self.features and 4 * whole >= 3 * power_of_two(whole)
        self.extents[name] = Extent(power_of_two(whole) if is_rounded else whole, alignment)
        present += _padding(size, self.size(name))
        first, *others = (f"{field.kind} {field.name}{f'[{field.length}]' * bool(field.length)};" for field in present)
        stand_ins = [f"{_stand_in(field)} {field.name};" for field in absent]
        members = [f"union {{ {' '.join([first, *stand_ins])} }};" if absent else first, *others, *methods]
        body = "".join(f"  {member}\n" for member in members)
        return (
            f'struct alignas({alignment}) {name} {{\n{body}}};\nstatic_assert(sizeof({name}) == {self.size(name)}, "");'
        )
