"""Millions to billions of replications of a queueing model. What this module exports is the public API.

`__init__.pyi` lists the names. They load on first use, so that the command line starts quickly.
"""

import os as _os
from importlib import import_module as _import_module

from gpusim.version import __version__ as __version__

with open(_os.path.join(_os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as _stub:
    _HOMES = {words[-1]: words[1] for words in map(str.split, _stub) if words[:1] == ["from"]}
__all__ = sorted(name for name in _HOMES if not name.startswith("_"))


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpusim' has no attribute {name!r}")
    return getattr(_import_module(_HOMES[name], "gpusim"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
