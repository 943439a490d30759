"""What Python declares for the kernels."""

import re
import subprocess

import pytest
from support import need_program

from gpusim.backends.compiled.codegen.declarations import declarations_source, declared_in
from gpusim.backends.compiled.codegen.source import KERNELS
from gpusim.planning import records
from gpusim.planning.fields import NONE, PlanRecord, array_of
from gpusim.planning.flags import Flag
from gpusim.tally.slots import Outcome

CPP_TYPES = """#include <cstddef>
#include <cstdint>
using i64 = int64_t;
using u64 = uint64_t;
using u32 = uint32_t;
"""


def test_a_misspelled_or_missing_field_is_refused():
    with pytest.raises(TypeError, match="cuont"):
        records.Target(station=0, copies=1, cuont=2)
    with pytest.raises(TypeError, match="copies"):
        records.Target(station=0)


def test_a_field_that_is_left_out_takes_its_declared_default():
    assert array_of(records.Target, [records.Target(station=4, copies=1)]).tolist() == [(4, 1, NONE)]


def test_a_compiler_puts_every_field_where_numpy_does():
    need_program("g++")
    checks = [
        f"static_assert(offsetof({record.__name__}, {field}) == {offset});"
        for record in declared_in(records, PlanRecord)
        for field, (_, offset) in record.dtype.fields.items()
    ]
    source = declarations_source().replace('#include "platform/base.h"', CPP_TYPES) + "\n".join(checks)
    command = ["g++", "-std=c++17", "-fsyntax-only", "-x", "c++", "-"]
    done = subprocess.run(command, input=source, capture_output=True, text=True)
    assert checks and done.returncode == 0, done.stderr


def test_no_header_asks_about_a_flag_that_is_not_declared():
    """A compiler would say so too, but only of the headers that some model includes."""
    text = "".join(path.read_text() for path in KERNELS.rglob("*.h"))
    asked = set(re.findall(r"\bHAS_\w+", text)) - set(Outcome.members)
    assert asked and asked <= {f"HAS_{flag}" for flag in Flag}
