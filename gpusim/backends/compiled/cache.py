"""Where compiled kernels, and the outcome of checking them, are kept.

Whoever can write there can run code as the user, so only what is the user's own or root's is trusted.
"""

import atexit
import contextlib
import hashlib
import logging
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

log = logging.getLogger("gpusim")
ROOT = 0
PRIVATE_FOLDER = 0o700
TRUSTED_FILE = 0o644
WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH


@cache
def private_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="gpusim-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def is_trusted(path: Path) -> bool:
    """Says why, if it is there and is not. Windows keeps access lists, which a mode does not show."""
    try:
        status = path.stat()
    except OSError:
        return False
    if sys.platform == "win32":
        return True
    if status.st_uid not in (os.geteuid(), ROOT):
        problem, remedy = "belongs to another user", "keep the cache in a folder of your own"
    elif status.st_mode & WRITABLE_BY_OTHERS:
        problem, remedy = "can be written by others", "remove it, or mend it with chmod go-w"
    else:
        return True
    _warn_once(f"gpusim: {path} {problem}, so it is not trusted with kernels and is passed over; {remedy}.")
    return False


def trusted_folder(folder: Path) -> Path | None:
    """Makes it if it is not there. Its links are resolved, so that they cannot be changed after the check."""
    with contextlib.suppress(OSError):
        folder.mkdir(PRIVATE_FOLDER, parents=True, exist_ok=True)
    resolved = Path(os.path.realpath(folder))
    return resolved if is_trusted(resolved) else None


def _has_home() -> bool:
    """A container's user may have none at all."""
    return os.path.expanduser("~") != "~"


def _lasting_folder() -> Path | None:
    from platformdirs import user_cache_path

    if named := os.environ.get("GPUSIM_CACHE_DIR"):
        return trusted_folder(Path(named))
    return trusted_folder(user_cache_path("gpusim")) if _has_home() else None


def cache_folders() -> Iterator[Path]:
    """In the order in which they are tried. The first may be read-only."""
    if folder := _lasting_folder():
        yield folder
    with contextlib.suppress(OSError):
        yield private_folder()


def cupy_folder() -> Path:
    """CuPy's own cache, if CuPy can write there and may load whatever it finds there."""
    named = os.environ.get("CUPY_CACHE_DIR")
    if named or _has_home():
        folder = trusted_folder(Path(named) if named else Path.home() / ".cupy" / "kernel_cache")
        if folder and os.access(folder, os.R_OK | os.W_OK) and all(map(is_trusted, folder.glob("*.cubin"))):
            return folder
    return private_folder()


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]
