"""The native backend: the kernel source, built for this CPU."""

import ctypes
import threading
from pathlib import Path

import numpy as np

from gpusim.backends.backend import check_storage, host_memory
from gpusim.backends.compiled.backend import CompiledBackend
from gpusim.backends.compiled.compiler import find_compiler, load_library
from gpusim.backends.compiled.packing import Packed
from gpusim.backends.compiled.source import Variant
from gpusim.planning.layout import K

BUDGET = 4_000_000  # steps between looks at the cancel flag

_libraries: dict[tuple[tuple[str, ...], Variant], ctypes.CDLL] = {}
_lock = threading.Lock()


class NativeBackend(CompiledBackend):
    name = "native"
    buffered = True
    longest_shortcut = 2e7

    def __init__(self) -> None:
        super().__init__()
        self.compiler = find_compiler()
        self.description = f"built by {Path(self.compiler[0]).name}"

    def load(self, variant: Variant) -> ctypes.CDLL:
        key = (tuple(self.compiler), variant)
        with _lock:
            if key not in _libraries:
                library = load_library(self.compiler, variant.source("entry.cpp"))
                library.run.argtypes = [*[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 3, ctypes.c_int]
                library.known_answers.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int]
                _libraries[key] = library
            return _libraries[key]

    def execute(self, variant: Variant, jobs: list[Packed], replications: range) -> list[np.ndarray]:
        kernel = self.load(variant).run
        outputs = []
        for job in jobs:
            check_storage(job.room.customers, 8 * job.work_words, host_memory() // 4)
            out, work = np.zeros(job.out_words, np.uint64), np.zeros(job.work_words, np.int64)
            buffers = job.blob.ctypes.data, out.ctypes.data, work.ctypes.data
            resume = 0
            while not resume or (out[K.PENDING] and not job.has_failed(out)):
                self.check_cancelled()
                out[K.PENDING] = 0
                kernel(*buffers, replications.start, len(replications), BUDGET, resume)
                resume = 1
            outputs.append(out)
        return outputs

    def philox(self, rows: np.ndarray) -> np.ndarray:
        rows, out = np.ascontiguousarray(rows, np.uint32), np.zeros((len(rows), 4), np.uint32)
        self.load(Variant("fifo")).known_answers(rows.ctypes.data, out.ctypes.data, len(rows))
        return out
