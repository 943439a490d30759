"""The structs of the event kernel's state, laid out for one kernel: their source, and their sizes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpusim.backends.compiled.codegen.event_state import STRUCTS, Field, Struct
from gpusim.backends.compiled.codegen.words import Layout
from gpusim.planning.fields import NUMPY_TYPES
from gpusim.planning.flags import Flag
from gpusim.planning.storage_sizes import power_of_two

INTEGERS = {1: "signed char", 2: "short", 4: "int"}
COMPOSITES = (*(struct.name for struct in STRUCTS), "Pace", "SlotKeys")


class Extent(NamedTuple):
    size: int
    alignment: int


def rounded_up(size: int, step: int) -> int:
    return -(-size // step) * step


def _padding(start: int, end: int) -> list[Field]:
    """In as few fields as can be, since a GPU thread copies bytes without a name one by one."""
    fields = []
    for size, kind in ((1, "u8"), (2, "short"), (4, "int")):
        if start & size and start < end:
            fields.append(Field(kind, f"padding{size}"))
            start += size
    if end - start >= 8:
        fields.append(Field("u64", "padding", str((end - start) // 8)))
    return fields


def _stand_in(field: Field) -> str:
    return f"{'Unreached' if field.length or field.kind in COMPOSITES else 'Absent'}<{field.kind}>"


class State:
    def __init__(self, features: frozenset[Flag], sizes: Mapping[str, int]) -> None:
        self.features, self.sizes = features, sizes
        goal_bytes = next(size for size in INTEGERS if sizes["GOALS"] < 1 << 8 * size - 1)
        serial = "u64" if Flag.LONG_COUNTS in features else "u32"
        self.extents = {kind: Extent(*[np.dtype(code).itemsize] * 2) for kind, code in NUMPY_TYPES.items()}
        self.extents |= {"Pace": Extent(8 * Layout.PACE_WORDS, 8), "NodeIndex": Extent(goal_bytes, goal_bytes)}
        self.extents["SlotKeys"] = Extent(8 * sizes["SLOTS"], 8)
        self.extents |= {"Serial": self.extents[serial], "ClassIndex": self.extents["u8"]}
        lines = ['#include "events/absent.h"', '#include "random/pace.h"', f"typedef {serial} Serial;"]
        lines += [
            f"typedef {INTEGERS[goal_bytes]} NodeIndex;",
            "typedef u8 ClassIndex;",
            "typedef Keys<SLOTS> SlotKeys;",
        ]
        lines += [self._columns(struct) if struct.columns else self._struct(struct) for struct in STRUCTS]
        self.source = "\n".join(lines) + "\n"

    def size(self, struct: str) -> int:
        return self.extents[struct].size

    def _is_absent(self, field: Field) -> bool:
        return bool(field.only) and self.features.isdisjoint(field.only)

    def _columns(self, struct: Struct) -> str:
        name = struct.name
        columns, references, values = [], [], []
        for field in struct.fields:
            is_absent = self._is_absent(field)
            columns.append(field if is_absent else field._replace(length=struct.columns))
            references.append(f"{_stand_in(field) if is_absent else field.kind} &{field.name};")
            values.append(field.name if is_absent else f"{field.name}[i]")
        index = f"INLINE {name} operator[](Index i) {{ return {{{', '.join(values)}}}; }}"
        plural = self._struct(struct._replace(name=f"{name}s", fields=columns), index)
        return f"struct {name} {{ {' '.join(references)} }};\n{plural}"

    def _struct(self, struct: Struct, *methods: str) -> str:
        """The fields that are absent share the room of the first that is there."""
        name = struct.name
        absent = list(filter(self._is_absent, struct.fields))
        present = [field for field in struct.fields if field not in absent] or [Field("u8", "nothing")]
        present.sort(key=lambda field: -self.extents[field.kind].alignment)
        alignment = max(struct.alignment, self.extents[present[0].kind].alignment)
        size = sum(self.extents[field.kind].size * self.sizes.get(field.length, 1) for field in present)
        whole = rounded_up(size, alignment)
        # A CPU finds a record sooner by a shift than by a multiplication.
        is_rounded = name == "Record" and Flag.PAGES in self.features and 4 * whole >= 3 * power_of_two(whole)
        self.extents[name] = Extent(power_of_two(whole) if is_rounded else whole, alignment)
        present += _padding(size, self.size(name))
        first, *others = (f"{field.kind} {field.name}{f'[{field.length}]' * bool(field.length)};" for field in present)
        stand_ins = [f"{_stand_in(field)} {field.name};" for field in absent]
        members = [f"union {{ {' '.join([first, *stand_ins])} }};" if absent else first, *others, *methods]
        body = "".join(f"  {member}\n" for member in members)
        return (
            f'struct alignas({alignment}) {name} {{\n{body}}};\nstatic_assert(sizeof({name}) == {self.size(name)}, "");'
        )
