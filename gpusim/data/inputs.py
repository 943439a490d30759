"""The files that the present command has read, so that none of its outputs replaces one."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

_inputs: ContextVar[list[Path] | None] = ContextVar("inputs", default=None)


@contextlib.contextmanager
def noting_inputs() -> Iterator[None]:
    """Outside this nothing is noted: a program may well write a file that it read earlier."""
    token = _inputs.set([])
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: Path) -> None:
    if (inputs := _inputs.get()) is not None:
        inputs.append(path)


def noted_inputs() -> list[Path]:
    return _inputs.get() or []
