"""How the event kernel reads a Plan's records: as constants where its plans agree, and else from the tables."""

from collections.abc import Mapping, Sequence

from gpusim.backends.compiled.codegen.declarations import structural_records

Column = tuple[int, ...]  # the values of one field, in all the records of a Plan
Columns = Mapping[tuple[str, str], Column]
INDEXES = frozenset({"station", "row", "line", "node", "first_line", "pool"})  # which a CPU takes best in 64 bits


def _folded(columns: Sequence[Column | None]) -> str | None:
    """The value of record `i` as an expression, if a short one holds for all these columns."""
    if any(column is None for column in columns):
        return None
    longest = max((column or () for column in columns), key=len)
    if any(column != longest[: len(column or ())] for column in columns):
        return None
    least, most = min(longest, default=-1), max(longest, default=-1)
    if least == most:
        return f"{least:d}"
    step = longest[1] - longest[0]
    if all(value == longest[0] + step * i for i, value in enumerate(longest)):
        return f"{longest[0]:d} + {step:d} * i"
    bits = (most - least).bit_length()
    if bits * len(longest) > 64:
        return None
    packed = sum((value - least) << bits * i for i, value in enumerate(longest))
    suffix = "u" if bits * len(longest) <= 32 else "ULL"  # wide enough for the last shift, even where that gives 0
    return f"{least:d} + (int)({packed:#x}{suffix} >> {bits} * i & {(1 << bits) - 1})"


def views_source(plans: Sequence[Columns]) -> str:
    lines = ['#include "plan/job.h"']
    for record in structural_records():
        name = record.__name__
        lines += [f"struct {name}View {{", f"  const {name} &record;", "  Index i;"]
        for field, stored in record.stored.items():
            value = _folded([columns.get((name, field)) for columns in plans]) if stored.is_structural else None
            returned = "Index" if field in INDEXES else stored.cpp_type
            lines.append(f"  INLINE {returned} {field}() const {{ return {value or f'record.{field}'}; }}")
        lines.append("};")
    return "\n".join(lines) + "\n"
