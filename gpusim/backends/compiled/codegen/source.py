"""Joining the kernels' headers, and what is generated for them, into one source."""

import re
from collections.abc import Iterable, Mapping
from functools import cache

from gpusim.tally.headers import KERNELS


@cache
def _header(name: str) -> str:
    return (KERNELS / name).read_text(encoding="utf-8").replace("#pragma once\n", "")


@cache
def feature_names() -> list[str]:
    """Every HAS_ constant that the headers ask about."""
    text = "".join(path.read_text(encoding="utf-8") for path in sorted(KERNELS.rglob("*.h")))
    outcomes = set(re.findall(r"\bHAS_(\w+)", _header("tally/slots.h")))
    return sorted(set(re.findall(r"\bHAS_(\w+)", text)) - outcomes)


def joined_source(
    entry: str,
    headers: Iterable[str],
    features: frozenset[str],
    constants: Mapping[str, int],
    generated: Mapping[str, str],
) -> str:
    """One string: CuPy's cache would not notice a change in an included file."""
    files = {**generated, "generated/kernel.h": "".join(f'#include "{name}"\n' for name in headers)}
    seen: set[str] = set()

    def include(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = files[name] if name in files else _header(name)
        return re.sub(r'^#include "(.+)".*$', lambda found: include(found[1]), text, flags=re.MULTILINE)

    lines = [f"constexpr bool HAS_{name} = {str(name in features).lower()};" for name in feature_names()]
    lines += [f"constexpr int {name} = {value:d};" for name, value in constants.items()]
    return "\n".join([*lines, include(f"platform/{entry}")])
