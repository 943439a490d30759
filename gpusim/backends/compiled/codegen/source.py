"""Joining the kernels' headers, and what is generated for them, into one source."""

from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

from gpusim.backends.compiled.codegen.declarations import declarations_source
from gpusim.planning.flags import Flag

_PACKAGE = Path(__file__).resolve().parents[3]
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"
INCLUDE = '#include "'


@cache
def _header(name: str) -> str:
    return (KERNELS / name).read_text(encoding="utf-8").replace("#pragma once\n", "")


def _with_includes(entry: str, generated: Mapping[str, str]) -> str:
    """Each header stands where it is first included."""
    seen: set[str] = set()

    def expanded(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = generated[name] if name in generated else _header(name)
        lines = [expanded(line.split('"')[1]) if line.startswith(INCLUDE) else line for line in text.split("\n")]
        return "\n".join(lines)

    return expanded(entry)


def joined_source(
    entry: str,
    headers: Iterable[str],
    features: frozenset[Flag],
    constants: Mapping[str, int],
    generated: Mapping[str, str],
) -> str:
    """One string: CuPy's cache would not notice a change in an included file."""
    generated = {
        **generated,
        "generated/declarations.h": declarations_source(),
        "generated/kernel.h": "".join(f'#include "{name}"\n' for name in headers),
    }
    lines = [f"constexpr bool HAS_{flag} = {str(flag in features).lower()};" for flag in Flag]
    lines += [f"constexpr int {name} = {value:d};" for name, value in constants.items()]
    return "\n".join([*lines, _with_includes(f"platform/{entry}", generated)])
