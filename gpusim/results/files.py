"""Writing a file so that nothing is ever lost: whole or not at all, and by one job at a time."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from gpusim.errors import InputError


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


def check_writable(path: Path) -> None:
    """Finds a bad output path before any work is done."""
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"cannot write {path}: it is read-only or not a plain file; choose another path")
        (probe := _scratch(path.resolve())).touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise _unwritable(path, error) from None


def write_atomically(path: str | os.PathLike[str], data: bytes | memoryview) -> None:
    check_writable(Path(path))
    target = Path(path).resolve()
    scratch = _scratch(target)
    try:
        with scratch.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise _unwritable(Path(path), error) from None
    finally:
        scratch.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def claimed(path: str | os.PathLike[str] | None) -> Iterator[None]:
    """Holds `path`, if there is one, against other jobs. The system frees the lock if this one is killed."""
    if path is None:
        yield
        return
    check_writable(path := Path(path))
    try:
        import fcntl
    except ImportError:  # Windows: writes are still atomic
        yield
        return
    target = path.resolve()
    name = target.with_name(f".{target.name[:200]}.lock")
    while True:
        with name.open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another job is writing {path}; give each job its own output path") from None
            except OSError:  # some cluster file systems have no locks; writes are still atomic
                pass
            else:
                if not os.fstat(lock.fileno()).st_nlink:
                    continue  # its holder removed it as we opened it
                for left in target.parent.iterdir():  # by a job that was killed as it wrote
                    if left.name[:-13] == f".{target.name}." and left.suffix == ".part":
                        left.unlink(missing_ok=True)
            try:
                yield
            finally:
                name.unlink(missing_ok=True)
            return
