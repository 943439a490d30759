"""The native backend: the kernel source, built for this CPU."""

import ctypes
import threading
from collections.abc import Iterator

import numpy as np

from gpusim.backends.backend import check_storage
from gpusim.backends.compiled.backend import CompiledBackend
from gpusim.backends.compiled.codegen.words import Status
from gpusim.backends.compiled.compiler import Compiler, find_compilers, first_library
from gpusim.backends.compiled.packing import Packed
from gpusim.backends.compiled.recursion_build import Build, RecursionBuild
from gpusim.backends.machine import host_memory, keep_freed_memory

BUDGET, BRIEF_BUDGET = 4_000_000, 37  # steps between looks at the cancel flag

_libraries: dict[tuple[tuple[Compiler, ...], Build], tuple[ctypes.CDLL, Compiler]] = {}
_lock = threading.Lock()


class NativeBackend(CompiledBackend):
    name = "native"
    on_host = True

    def __init__(self) -> None:
        super().__init__()
        keep_freed_memory()
        self.compilers, self.budget = find_compilers(), BUDGET
        self.description = f"built by {self.compilers[0].name}"

    def ways_to_launch(self) -> Iterator[None]:
        for budget in (BRIEF_BUDGET, BUDGET):
            self.budget = budget
            yield

    def load(self, build: Build) -> ctypes.CDLL:
        key = (self.compilers, build)
        with _lock:
            if key not in _libraries:
                library, compiler = first_library(self.compilers, build.source)
                library.run.argtypes = [*[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 3, ctypes.c_int]
                library.known_answers.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int]
                _libraries[key] = library, compiler
            self.description = f"built by {_libraries[key][1].name}"
            return _libraries[key][0]

    def execute(self, build: Build, jobs: list[Packed], replications: range) -> list[np.ndarray]:
        library = self.load(build)
        outputs = []
        for job in jobs:
            check_storage(job.room.customers, 8 * job.work_words, host_memory() // 4)
            out, work = np.zeros(job.out_words, np.uint64), np.zeros(job.work_words, np.int64)
            buffers = job.blob.ctypes.data, out.ctypes.data, work.ctypes.data
            for first in replications[: job.header["passes"] : library.stride()]:
                resume = 0
                while (not resume or out[Status.PENDING]) and not job.has_failed(out):
                    self.check_cancelled()
                    out[Status.PENDING] = 0
                    library.run(*buffers, first, replications.stop - first, self.budget, resume)
                    resume = 1
            outputs.append(out)
        return outputs

    def philox(self, rows: np.ndarray) -> np.ndarray:
        rows, out = np.ascontiguousarray(rows, np.uint32), np.zeros((len(rows), 4), np.uint32)
        self.load(RecursionBuild("fifo")).known_answers(rows.ctypes.data, out.ctypes.data, len(rows))
        return out
