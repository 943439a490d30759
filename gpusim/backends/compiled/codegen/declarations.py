"""The enums and records that Python declares, as a C++ header."""

from functools import cache
from types import ModuleType
from typing import TypeVar

from gpusim.backends.compiled.codegen import words
from gpusim.planning import codes, records
from gpusim.planning.fields import PlanRecord
from gpusim.tally import slots
from gpusim.tally.enumeration import Enumeration

Base = TypeVar("Base")


def declared_in(module: ModuleType, base: type[Base]) -> list[type[Base]]:
    return [own for own in base.__subclasses__() if own.__module__ == module.__name__]


def structural_records() -> list[type[PlanRecord]]:
    return [record for record in declared_in(records, PlanRecord) if record.structural_fields]


def _enum(enumeration: type[Enumeration]) -> str:
    members = [f"{name} = {value}" for name, value in enumeration.members.items()]
    if enumeration.count_name:
        members.append(enumeration.count_name)
    return f"enum {enumeration.__name__} {{ {', '.join(members)} }};\n"


def _struct(record: type[PlanRecord]) -> str:
    name = record.__name__
    alignment = f"alignas({record.alignment}) " if record.alignment > 1 else ""
    fields = "".join(f"  {stored.cpp_type} {field};\n" for field, stored in record.stored.items())
    size_check = f'static_assert(sizeof({name}) == {record.dtype.itemsize}, "");\n'
    return f"struct {alignment}{name} {{\n{fields}}};\n{size_check}"


@cache
def declarations_source() -> str:
    enums = [_enum(own) for module in (slots, codes, words) for own in declared_in(module, Enumeration)]
    structs = [_struct(record) for record in declared_in(records, PlanRecord)]
    return "".join(['#include "platform/base.h"\n', *enums, *structs])
