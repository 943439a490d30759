"""One job at a time for each output: a lock on a file beside it, which the system frees if the job is killed."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from pathlib import Path

log = logging.getLogger("gpusim")
OPEN_TO_ALL = 0o666  # the file stays empty, and whoever comes next must be able to lock it
NO_LINKS = getattr(os, "O_NOFOLLOW", 0)


class Taken(Exception):
    """Another job holds the lock."""


def _open(path: Path) -> int | None:
    """None if it is there, and this user cannot open it."""
    while True:
        with contextlib.suppress(FileExistsError):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, OPEN_TO_ALL)
            if sys.platform != "win32":
                with contextlib.suppress(OSError):  # not every file system has modes
                    os.fchmod(descriptor, OPEN_TO_ALL)
            return descriptor
        with contextlib.suppress(FileNotFoundError):  # its holder has just removed it
            for access in (os.O_RDWR, os.O_RDONLY):
                with contextlib.suppress(PermissionError):
                    return os.open(path, access | NO_LINKS)
            return None


def _lock(descriptor: int) -> bool:
    """False where the file system has no locks. Each write is still whole there."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise Taken from None
    except OSError:
        return False
    return True


def remove(path: Path) -> None:
    """If it can: Windows removes no file that is open, and a shared folder may protect another user's."""
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def locked(target: Path) -> Iterator[bool]:
    """Raises `Taken` if another job is writing `target`. Gives whether a killed job left the lock's file."""
    path = target.with_name(f".{target.name[:200]}.lock")
    while True:
        was_there = path.exists()
        descriptor = _open(path)
        if descriptor is None:
            log.warning("gpusim: cannot open the lock %s, so going on without it; remove it if its job has ended", path)
            yield False
            return
        with os.fdopen(descriptor, "rb") as file:
            is_locked = _lock(descriptor)
            if not os.fstat(descriptor).st_nlink:
                continue  # its holder removed it as we opened it
            try:
                yield was_there and is_locked
            finally:
                if sys.platform == "win32":
                    file.close()
                remove(path)
            return
