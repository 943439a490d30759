"""The guard that every output goes through, so that nothing is ever lost.

Before the work, `check_output` refuses a path that cannot be written, is an input, or is held by another job. A long
job holds its path with `claimed`, which makes the same checks. `write_atomically` then writes the whole file or
nothing, and first moves aside what it must not replace. `storage/replacing.py` says which results those are.

A job that keeps checkpoints saves them while it holds the path, and may replace its own. One that it resumes from
becomes its own with `take_over`.
"""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from gpusim.data.inputs import noted_inputs
from gpusim.errors import InputError
from gpusim.results import disk
from gpusim.results.locks import Taken, locked

log = logging.getLogger("gpusim")
FilePath = str | os.PathLike[str]
HEAD_BYTES = 1 << 16  # of a file, which show whether it is HDF5

_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())
_own_checkpoints: dict[Path, tuple[int, ...]] = {}  # with the version of each file


class Keep(NamedTuple):
    """Why a file is moved aside, and not replaced."""

    word: str  # for its new name
    content: str
    advice: str = ""


def starts_like_hdf5(head: bytes) -> bool:
    """A result whose first sectors are lost still shows HDF5's lists of names, and the name of our checksums."""
    return head.startswith(b"\x89HDF") or (b"SNOD\x01\0" in head and b"sha256\0" in head)


def is_hdf5(path: Path) -> bool:
    with contextlib.suppress(OSError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return starts_like_hdf5(file.read(HEAD_BYTES))
    return False


def unwritable(what: object, error: OSError) -> InputError:
    return InputError(f"cannot write {what}: {error.strerror or error}; choose another path, or make room there")


def _target(path: FilePath) -> Path:
    """Where its links lead."""
    return Path(os.path.realpath(path))


def _is_one_file(first: FilePath, second: FilePath) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:  # one is not there yet
        return _target(first) == _target(second)


def _refuse_inputs(output: FilePath, *inputs: object) -> None:
    paths = [given for given in inputs if isinstance(given, str | os.PathLike)]
    if os.path.exists(output) and any(_is_one_file(output, given) for given in paths):
        raise InputError(f"the output {output} is also an input, and would be lost; choose another path")


def refuse_if_read(output: FilePath) -> None:
    """Refuses a file that the present command has read."""
    _refuse_inputs(output, *noted_inputs())


def _check_writable(path: FilePath) -> None:
    with contextlib.suppress(FileNotFoundError):
        os.stat(path)  # fails for a loop of links
        if os.path.isdir(path):
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        if not (os.path.isfile(path) and os.access(path, os.W_OK) and disk.may_replace(_target(path))):
            raise InputError(
                f"cannot write {path}: it is read-only, another user's or not a plain file; choose another path"
            )
    with disk.scratch_file(_target(path), b""):
        pass


@contextlib.contextmanager
def claimed(path: FilePath | None, *inputs: object, resumes: bool = False) -> Iterator[None]:
    """Checks an output, if there is one, and holds it against other jobs. A job may claim a path that it holds.

    Those `inputs` that are paths must not be replaced. Nor must a file that the command has read, unless the job
    `resumes` from that file.
    """
    if path is not None:
        _refuse_inputs(path, *inputs)
    if path is None or _target(path) in _held.get():
        yield
        return
    if not resumes:
        refuse_if_read(path)
    target = _target(path)
    with contextlib.ExitStack() as stack:
        try:
            _check_writable(path)
            follows_a_killed_job = stack.enter_context(locked(target))
            if follows_a_killed_job:
                disk.remove_scratch_files(target)
        except Taken:
            raise InputError(f"another job is writing {path}; give each job its own output path") from None
        except OSError as error:
            raise unwritable(path, error) from None
        stack.callback(_held.reset, _held.set(_held.get() | {target}))
        try:
            yield
        except BaseException:
            _own_checkpoints.pop(target, None)  # its job has ended unfinished
            raise


def check_output(output: FilePath | None, *inputs: object) -> None:
    """Finds a bad output path before any work is done."""
    with claimed(output, *inputs):
        pass


def check_outputs(outputs: dict[str, FilePath | None], *inputs: object) -> None:
    """For a job with several outputs, by the names of their options. Each needs a file of its own."""
    checked: dict[str, FilePath] = {}
    for name, path in outputs.items():
        if path is None:
            continue
        for other_name, other in checked.items():
            if _is_one_file(path, other):
                raise InputError(f"{other_name} and {name} are both {other}; give each its own file")
        check_output(path, *inputs)
        checked[name] = path


def _version(target: Path) -> tuple[int, ...]:
    status = target.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def take_over(path: FilePath) -> None:
    """Lets the job that holds `path` replace the checkpoint there, since it goes on from it."""
    target = _target(path)
    if target in _held.get():
        _own_checkpoints[target] = _version(target)


def _keep_results(target: Path) -> Keep | None:
    return Keep("kept", "an HDF5 file, such as a saved result") if is_hdf5(target) else None


def _make_way(path: FilePath, why_keep: Callable[[Path], Keep | None]) -> None:
    target = _target(path)
    if not target.exists() or _own_checkpoints.get(target) == _version(target):
        return
    if keep := why_keep(target):
        kept = disk.unused_name(target, keep.word)
        disk.rename(target, kept)
        shown = kept if os.path.islink(path) else Path(path).with_name(kept.name)
        log.warning("gpusim: %s held %s, which is now in %s%s.", path, keep.content, shown, keep.advice)


def write_atomically(
    path: FilePath,
    data: bytes | memoryview,
    *,
    is_final: bool = True,
    why_keep: Callable[[Path], Keep | None] = _keep_results,
) -> Path:
    """Returns where it lies. What is final and cannot take its name is kept under another.

    `why_keep` judges the file that is there.
    """
    target = _target(path)
    try:
        with claimed(path), disk.scratch_file(target, data) as scratch:
            try:
                _make_way(path, why_keep)
                disk.rename(scratch, target)
                _own_checkpoints.pop(target, None)
            except OSError as error:
                if not is_final:
                    raise
                target = disk.unused_name(target, "new")
                os.rename(scratch, target)
                reason = error.strerror or error
                log.warning("gpusim: cannot replace %s (%s), so the result is in %s", path, reason, target)
    except OSError as error:
        raise unwritable(path, error) from None
    disk.sync_folder(target.parent)
    return target
