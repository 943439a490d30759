"""How a record of a Plan is declared, and how rows of it become the array that a kernel reads.

A record is a dataclass whose annotations give each field's C++ type. The C++ struct is generated from the same class.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated, ClassVar, NamedTuple, dataclass_transform

import numpy as np

NUMPY_TYPES = {
    "i64": "i8",
    "u64": "u8",
    "u32": "u4",
    "int": "i4",
    "short": "i2",
    "u8": "u1",
    "float": "f4",
    "double": "f8",
}
NONE = -1  # in place of an index, a stream or a formula


class Stored(NamedTuple):
    cpp_type: str
    is_structural: bool = False  # the event kernel is compiled with such a field's values, where it can be


Int = Annotated[int, Stored("int")]
Structural = Annotated[int, Stored("int", is_structural=True)]
Int64 = Annotated[int, Stored("i64")]
UInt32 = Annotated[int, Stored("u32")]
UInt64 = Annotated[int, Stored("u64")]
Float = Annotated[float, Stored("float")]
Double = Annotated[float, Stored("double")]


def _laid_out(fields: Mapping[str, Stored], alignment: int) -> np.dtype:
    """As a C++ compiler lays out the struct."""
    names = list(fields)
    formats = [NUMPY_TYPES[stored.cpp_type] for stored in fields.values()]
    size = np.dtype({"names": names, "formats": formats}, align=True).itemsize
    padding = -size % alignment
    return np.dtype({"names": names, "formats": formats, "itemsize": size + padding}, align=True)


@dataclass_transform(kw_only_default=True)
class PlanRecord:
    """A field with a plain annotation is for Python alone, and the kernels do not see it."""

    stored: ClassVar[dict[str, Stored]]  # in the order of the struct
    structural_fields: ClassVar[tuple[str, ...]]
    alignment: ClassVar[int]
    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls, alignment: int = 1) -> None:
        annotations = cls.__annotations__.items()
        cls.stored = {name: kind.__metadata__[0] for name, kind in annotations if hasattr(kind, "__metadata__")}
        cls.structural_fields = tuple(name for name, stored in cls.stored.items() if stored.is_structural)
        cls.alignment = alignment
        cls.dtype = _laid_out(cls.stored, alignment)
        dataclass(cls, kw_only=True, eq=False)


def array_of(record: type[PlanRecord], rows: Iterable[PlanRecord]) -> np.ndarray:
    values = list(map(attrgetter(*record.stored), rows))
    array = np.zeros(len(values), record.dtype)
    array[:] = values
    return array
