"""Writing a file so that nothing is ever lost: whole or not at all, and by one job at a time."""

import contextlib
import logging
import os
import secrets
import sys
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import IO

from gpusim.data.inputs import noted_inputs
from gpusim.errors import InputError

log = logging.getLogger("gpusim")
RETRY_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)  # on Windows a rename fails while anyone reads the file


def is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except OSError:
        return False


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror or error}; choose another path, or make room there")


def _scratch(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")


def check_output(output: str | os.PathLike[str] | None, *inputs: object) -> None:
    """Finds a bad output path before any work is done. Those `inputs` that are paths must not be replaced."""
    if output is None:
        return
    path, paths = Path(output), [Path(given) for given in inputs if isinstance(given, str | os.PathLike)]
    try:
        if path.exists() and any(given.exists() and path.samefile(given) for given in [*paths, *noted_inputs()]):
            raise InputError(f"the output {path} is also an input, and would be lost; choose another path")
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"cannot write {path}: it is read-only or not a plain file; choose another path")
        (probe := _scratch(path.resolve())).touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise _unwritable(path, error) from None


def unused_name(path: Path, word: str) -> Path:
    names = (path.with_name(f"{path.stem[:200]}.{word}-{i}{path.suffix}") for i in count(1))
    return next(name for name in names if not name.exists())


def rename(source: Path, target: Path) -> None:
    for pause in RETRY_SECONDS:
        with contextlib.suppress(PermissionError):
            os.replace(source, target)
            return
        time.sleep(pause)
    os.replace(source, target)


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_atomically(path: str | os.PathLike[str], data: bytes | memoryview, *, is_final: bool = True) -> Path:
    """Returns where it lies. What is final and cannot take its name is kept under another."""
    check_output(path)
    target = Path(path).resolve()
    scratch = _scratch(target)
    try:
        with scratch.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        try:
            rename(scratch, target)
        except OSError as error:
            if not is_final:
                raise
            os.rename(scratch, target := unused_name(target, "new"))
            log.warning("gpusim: cannot replace %s (%s), so the result is in %s", path, error.strerror or error, target)
    except OSError as error:
        raise _unwritable(Path(path), error) from None
    finally:
        scratch.unlink(missing_ok=True)
    _sync_folder(target.parent)
    return target


def _lock(file: IO[str]) -> bool:
    """Whether it was free. Raises OSError where the file system has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):  # Windows removes no file that is open
        path.unlink()


@contextlib.contextmanager
def claimed(path: str | os.PathLike[str] | None) -> Iterator[None]:
    """Holds `path`, if there is one, against other jobs. The system frees the lock if this one is killed."""
    if path is None:
        yield
        return
    check_output(path)
    target = Path(path).resolve()
    name = target.with_name(f".{target.name[:200]}.lock")
    with contextlib.ExitStack() as stack:
        while True:
            lock = stack.enter_context(name.open("a"))
            with contextlib.suppress(OSError):  # without locks, writes are still atomic
                if not _lock(lock):
                    raise InputError(f"another job is writing {path}; give each job its own output path")
                if not os.fstat(lock.fileno()).st_nlink:
                    continue  # its holder removed it as we opened it
                for left in target.parent.iterdir():  # by a job that was killed as it wrote
                    if left.name[:-13] == f".{target.name}." and left.suffix == ".part":
                        _remove(left)
            break
        try:
            yield
        finally:
            if sys.platform == "win32":
                lock.close()
            _remove(name)
