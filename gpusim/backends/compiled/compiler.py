"""Building kernel source with the machine's C++ compiler, and caching the library."""

import atexit
import contextlib
import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from gpusim.errors import BackendError

# No fused multiply-add and no reassociation: every backend must round alike.
FLAGS = (
    "-std=c++17",
    "-O2",
    "-shared",
    "-fPIC",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-strict-aliasing",
    "-fno-tree-slp-vectorize",
)
INSTALL = "install g++ or clang++ (apt install g++, or xcode-select --install), or name one in CXX"


def find_compiler() -> list[str]:
    named = shlex.split(os.environ.get("CXX", ""))
    for command in [named] if named else [["g++"], ["clang++"], ["c++"]]:
        if path := shutil.which(command[0]):
            return [path, *command[1:]]
    raise BackendError(f"no C++ compiler was found{f' at CXX={named[0]}' if named else ''}; {INSTALL}")


@cache
def cpu_identity() -> str | None:
    """What `-march=native` depends on; None if it cannot be told, and the build must then be generic."""
    try:
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    except OSError:
        return None
    keys = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU implementer", "CPU part")
    return "\n".join(line for line in first.splitlines() if line.startswith(keys)) or None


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


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def _build(command: list[str], source: str, folder: Path, key: str) -> Path:
    """A library's name ends in the hash of its content, and appears only when it is whole."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        target = Path(scratch, "kernel.so")
        done = subprocess.run(
            [*command, "-x", "c++", "-", "-o", str(target)],
            input=source,
            capture_output=True,
            text=True,
            errors="replace",
            start_new_session=True,  # Ctrl-C is for the run to handle
        )
        if done.returncode or not target.exists():
            raise BackendError(f"{command[0]} could not build the kernel; {INSTALL}\n{done.stderr[-2000:]}".strip())
        return target.replace(folder / f"{key}-{_digest(target.read_bytes())}.so")


def load_library(compiler: list[str], source: str) -> ctypes.CDLL:
    cpu = cpu_identity()
    tuned = cpu and platform.machine() in ("x86_64", "aarch64")
    command = [compiler[0], *FLAGS, *(["-march=native"] if tuned else []), *compiler[1:]]
    program = Path(compiler[0]).resolve().stat()
    machine = (platform.system(), platform.machine(), cpu, program.st_size, program.st_mtime_ns)
    key = _digest(repr((command, machine, source)).encode())
    problem: Exception | None = None
    for folder in cache_folders():
        try:
            whole = (p for p in folder.glob(f"{key}-*.so") if p.stem.endswith(_digest(p.read_bytes())))
            return ctypes.CDLL(str((next(whole, None) or _build(command, source, folder, key)).absolute()))
        except OSError as error:
            problem = error
    raise BackendError(f"no folder can hold the compiled kernel ({problem}); set GPUSIM_CACHE_DIR to a writable one")
