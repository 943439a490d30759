"""The steps by which a new file takes the place of an old one, whole or not at all."""

import contextlib
import glob
import os
import secrets
import shutil
import stat
import sys
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from gpusim.results.locks import remove

RETRY_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)  # on Windows a rename fails while anyone reads the file
USUAL_MODE, PRIVATE_MODE = 0o666, 0o600  # before the umask
RANDOM_BYTES = 4  # in the name of a scratch file


def _scratch_name(name: str, middle: str) -> str:
    return f".{name}.{middle}.part"


def _inherit_access(new: Path, old: Path) -> None:
    """The owner, group, mode and access list, as far as this user and this file system allow."""
    before = old.stat()
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.chown(new, -1, before.st_gid)
            os.chown(new, before.st_uid, -1)
    with contextlib.suppress(OSError):
        shutil.copystat(old, new)
        if new.stat().st_gid != before.st_gid:  # another group gets only what everyone had
            everyone = before.st_mode & stat.S_IRWXO
            new.chmod(stat.S_IMODE(before.st_mode) & ~stat.S_IRWXG | everyone << 3)


@contextlib.contextmanager
def scratch_file(target: Path, data: bytes | memoryview) -> Iterator[Path]:
    """`data` on the disk beside `target`. It is never open to anyone who could not read `target`."""
    scratch = target.with_name(_scratch_name(target.name[:100], secrets.token_hex(RANDOM_BYTES)))
    replaces = target.exists()
    mode = PRIVATE_MODE if replaces else USUAL_MODE
    try:
        with open(scratch, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as file:
            if replaces:
                _inherit_access(scratch, target)
            if data:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        yield scratch
    finally:
        remove(scratch)


def remove_scratch_files(target: Path) -> None:
    """Those of a job that was killed as it wrote."""
    for left in target.parent.glob(_scratch_name(glob.escape(target.name), "??" * RANDOM_BYTES)):
        remove(left)


def may_replace(target: Path) -> bool:
    """In a folder such as /tmp, only the owner of a file or of the folder may replace the file."""
    folder = target.parent.stat()
    if sys.platform == "win32" or not folder.st_mode & stat.S_ISVTX:
        return True
    return os.geteuid() in (0, folder.st_uid, target.stat().st_uid)


def unused_name(path: Path, word: str) -> Path:
    names = (path.with_name(f"{path.stem[:200]}.{word}-{i}{path.suffix}") for i in count(1))
    return next(name for name in names if not os.path.lexists(name))


def rename(source: Path, target: Path) -> None:
    for pause in RETRY_SECONDS:
        with contextlib.suppress(PermissionError):
            os.replace(source, target)
            return
        time.sleep(pause)
    os.replace(source, target)


def sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
