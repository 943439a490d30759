"""Building kernel source with a C++ compiler of this machine, or with Zig's, and caching the library."""

import contextlib
import ctypes
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpusim.backends.compiled.cache import WRITABLE_BY_OTHERS, cache_folders, digest, is_trusted, trusted_folder
from gpusim.errors import BackendError

# No fused multiply-add and no reassociation: every backend must round alike.
FLAGS = (
    "-std=c++17",
    "-O2",
    "-shared",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-strict-aliasing",
    "-fno-tree-slp-vectorize",
)
# The kernels call no library, and building one for Windows would take Zig minutes.
ZIG_FLAGS = (
    "-fno-exceptions",
    "-fno-rtti",
    "-nostdlib++",
    "-fno-slp-vectorize",
    "-ffreestanding",
    "-nostdlib",
    "-fno-stack-protector",
    "-s",
    "-DFREESTANDING",
)
SYSTEM_COMPILERS = ("g++", "clang++", "c++")
SUFFIXES = {"win32": ".dll", "darwin": ".dylib"}
INSTALL = 'pip install ".[compiler]" brings one; or install g++ 8 or newer, or clang++, or name one in CXX'


class Compiler(NamedTuple):
    program: str
    options: tuple[str, ...] = ()  # the user's

    @property
    def name(self) -> str:
        return os.path.basename(self.program).removesuffix(".exe")

    def command(self, *, for_this_cpu: bool = False) -> list[str]:
        is_zig, words = self.name == "zig", list(self.options)
        driver = [words.pop(0) if words[:1] in (["cc"], ["c++"]) else "cc"] if is_zig else []
        flags = [*FLAGS, *ZIG_FLAGS * is_zig, *["-fPIC"] * (sys.platform != "win32"), *["-march=native"] * for_this_cpu]
        return [self.program, *driver, *flags, *words]


def _words(text: str) -> list[str]:
    """A backslash is part of a path on Windows, and so may a space be."""
    if shutil.which(text):
        return [text]
    return (
        [word.strip('"') for word in shlex.split(text, posix=False)] if sys.platform == "win32" else shlex.split(text)
    )


def zig_program() -> str | None:
    package = importlib.util.find_spec("ziglang")
    return shutil.which("zig", path=str(Path(package.origin).parent)) if package and package.origin else None


@cache
def _found(named: str, path: str | None) -> tuple[Compiler, ...]:
    if words := _words(named):
        return tuple(Compiler(program, tuple(words[1:])) for program in filter(None, [shutil.which(words[0])]))
    system = [shutil.which(name) for name in SYSTEM_COMPILERS]
    # On a Mac with no tools, running its compilers opens a dialog.
    programs = [*system, zig_program()] if sys.platform == "linux" else [zig_program(), *system]
    distinct: dict[Path, Compiler] = {}
    for program in filter(None, programs):
        distinct.setdefault(Path(program).resolve(), Compiler(program))
    return tuple(distinct.values())


def find_compilers() -> tuple[Compiler, ...]:
    """In the order in which they are tried."""
    if found := _found(named := os.environ.get("CXX", "").strip(), os.environ.get("PATH")):
        return found
    raise BackendError(
        "no C++ compiler was found (tried "
        f"{f'CXX={named}' if named else ', '.join([*SYSTEM_COMPILERS, 'ziglang'])}); {INSTALL}"
    )


@cache
def cpu_identity() -> str:
    """What `-march=native` depends on."""
    keys, lines = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU implementer", "CPU part"), []
    with contextlib.suppress(OSError):
        lines = [
            line for line in Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines() if line.startswith(keys)
        ]
    return "\n".join(lines) or repr(
        (platform.node(), platform.processor(), (np.show_config("dicts") or {}).get("SIMD Extensions"))
    )


def _complaint(done: subprocess.CompletedProcess[str]) -> str:
    lines = done.stderr.splitlines()
    return (
        "; ".join(([line for line in lines if "error" in line] or lines)[:3])[:600]
        or f"it ended with status {done.returncode}"
    )


def _zig_caches(folder: Path, scratch: str) -> dict[str, str]:
    lasting = trusted_folder(folder / "zig")
    return {"ZIG_GLOBAL_CACHE_DIR": str(lasting or scratch), "ZIG_LOCAL_CACHE_DIR": scratch}


def _build(compiler: Compiler, command: list[str], source: str, folder: Path, key: str) -> Path:
    """A library's name ends in the hash of its content, and appears only when it is whole."""
    apart: dict[str, Any] = (
        {"creationflags": 0x200} if os.name == "nt" else {"start_new_session": True}
    )  # Ctrl-C is for the run
    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
        text, target = Path(scratch, "kernel.cpp"), Path(scratch, "kernel" + SUFFIXES.get(sys.platform, ".so"))
        text.write_text(source, encoding="utf-8")
        environment = (_zig_caches(folder, scratch) if compiler.name == "zig" else {}) | dict(os.environ)
        try:
            done = subprocess.run(
                [*command, str(text), "-o", str(target)],
                capture_output=True,
                text=True,
                errors="replace",
                env=environment,
                **apart,
            )
        except OSError as error:
            raise BackendError(str(error)) from None
        if done.returncode or not target.exists():
            raise BackendError(_complaint(done).replace(scratch + os.sep, ""))
        target.chmod(target.stat().st_mode & ~WRITABLE_BY_OTHERS)  # whatever the umask
        whole = folder / f"{key}-{digest(target.read_bytes())}{target.suffix}"
        with contextlib.suppress(PermissionError):  # on Windows, another job has just built and loaded the same
            target.replace(whole)
        return whole


def _cached(folder: Path, key: str) -> Path | None:
    for path in folder.glob(f"{key}-*"):
        if is_trusted(path) and path.stem.endswith(digest(path.read_bytes())):
            return path
    return None


def load_library(compiler: Compiler, source: str) -> ctypes.CDLL:
    machine, program = platform.machine().lower(), Path(compiler.program).resolve().stat()
    command = compiler.command(for_this_cpu=machine in ("x86_64", "amd64", "aarch64"))
    key = digest(
        repr(
            (command, platform.system(), machine, cpu_identity(), program.st_size, program.st_mtime_ns, source)
        ).encode()
    )
    problem: Exception | None = None
    for folder in cache_folders():
        try:
            library = _cached(folder, key) or _build(compiler, command, source, folder, key)
            return ctypes.CDLL(str(library.absolute()))
        except OSError as error:
            problem = error
    raise BackendError(f"its library cannot be kept or loaded ({problem}); set GPUSIM_CACHE_DIR to a writable folder")


def first_library(compilers: Sequence[Compiler], source: str) -> tuple[ctypes.CDLL, Compiler]:
    """By the first of these that can build it."""
    reasons = []
    for compiler in compilers:
        try:
            return load_library(compiler, source), compiler
        except BackendError as error:
            reasons.append(f"{compiler.name} could not build the kernel: {error}")
    raise BackendError(f"{'. '.join(reasons)}. For another compiler, {INSTALL}")
