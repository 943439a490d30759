"""Where compiled kernels, and the outcome of checking them, are kept."""

import atexit
import contextlib
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path


@cache
def private_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="gpusim-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def cache_folders() -> Iterator[Path]:
    from platformdirs import user_cache_path

    if named := os.environ.get("GPUSIM_CACHE_DIR"):
        yield Path(named)
    elif os.path.expanduser("~") != "~":  # a container's user may have no home at all
        yield user_cache_path("gpusim")
    with contextlib.suppress(OSError):
        yield private_folder()


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]
