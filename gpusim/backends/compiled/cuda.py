"""The CUDA backend: the kernel source through CuPy, one replication per thread."""

import ctypes
import os
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusim.backends.backend import check_storage
from gpusim.backends.compiled.backend import CompiledBackend
from gpusim.backends.compiled.compiler import private_folder
from gpusim.backends.compiled.packing import CHANGE_BYTES, Packed, aligned, as_bytes
from gpusim.backends.compiled.source import Variant
from gpusim.errors import BackendError
from gpusim.planning.layout import RECORDS, K, records
from gpusim.planning.plan import Plan

OPTIONS = ("--std=c++17", "--fmad=false")
BLOCK = 128  # as in the kernel's __launch_bounds__
SHARED_BYTES = 12 * 1024  # for histograms; more would leave too few blocks on a multiprocessor
LAUNCH_SECONDS = 0.15  # a GPU that drives a display kills a kernel after about 2 s
FIRST_BUDGET, MOST_BUDGET = 256, 1 << 22  # steps per thread; the most keeps 32-bit shared counts from wrapping
INSTALL = 'install the extra for your driver: pip install ".[cuda12]" (525 or newer) or ".[cuda13]" (580 or newer)'


def _import_cupy() -> Any:
    # CuPy's import fails where it cannot create its cache.
    try:
        if "CUPY_CACHE_DIR" not in os.environ and not os.access(os.path.expanduser("~"), os.W_OK):
            os.environ["CUPY_CACHE_DIR"] = str(private_folder())
        with warnings.catch_warnings(action="ignore"):
            import cupy
    except ModuleNotFoundError:
        raise BackendError(f"CuPy is not installed; {INSTALL}") from None
    except (ImportError, OSError) as error:
        raise BackendError(
            f"CuPy does not load ({error}); set CUPY_CACHE_DIR to a writable folder, or {INSTALL}"
        ) from None
    return cupy


def require_driver() -> None:
    """A quick look, which spares a machine with no GPU the time to import CuPy."""
    if sys.platform == "linux" and "cupy" not in sys.modules:
        try:
            ctypes.CDLL("libcuda.so.1")
        except OSError:
            raise BackendError("no GPU driver was found; check that nvidia-smi works here") from None


def device_count() -> int:
    cupy = _import_cupy()
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise BackendError(f"no usable GPU or driver ({error}); check that nvidia-smi works here") from None
    if not count:
        raise BackendError("no GPU was found; check nvidia-smi and CUDA_VISIBLE_DEVICES")
    return count


def shared_layout(jobs: list[Packed], block: int) -> tuple[int, int]:
    """The histogram cells in shared memory, and the 32-bit words in all. What does not fit stays in global memory."""
    cells, changes = min(job.occupancy_cells for job in jobs), max(job.change_bytes for job in jobs)
    cells = cells if 4 * cells <= SHARED_BYTES else 0
    return cells, cells + (-(-changes * block // 4) if changes <= CHANGE_BYTES else 0)


class CudaBackend(CompiledBackend):
    name = "cuda"
    buffered = False
    longest_shortcut = 2e4
    most_threads = 1

    def __init__(self, device: int = 0) -> None:
        super().__init__()
        self.cupy, self.device = _import_cupy(), device
        if not 0 <= device < (count := device_count()):
            raise BackendError(f"devices: there is no GPU {device}; use 0 to {count - 1}")
        properties = self.cupy.cuda.runtime.getDeviceProperties(device)
        self.description = f"GPU {device}: {properties['name'].decode()}"
        self.resident = properties["multiProcessorCount"] * properties["maxThreadsPerMultiProcessor"]
        self.kernels: dict[tuple[Variant, str], Any] = {}

    def least(self, plans: Sequence[Plan]) -> int:
        return max(self.resident // len(plans), BLOCK)

    def load(self, variant: Variant, entry: str = "run") -> Any:
        if (variant, entry) not in self.kernels:
            kernel = self.cupy.RawKernel(variant.source("entry.cu"), entry, options=OPTIONS)
            try:
                with self.cupy.cuda.Device(self.device):
                    kernel.compile()
            except Exception as error:  # CuPy's compile errors share no other base
                raise BackendError(f"CuPy could not compile the kernel ({str(error)[:1000]}); {INSTALL}") from None
            self.kernels[variant, entry] = kernel
        return self.kernels[variant, entry]

    def execute(self, variant: Variant, jobs: list[Packed], replications: range) -> list[np.ndarray]:
        cupy, kernel = self.cupy, self.load(variant)
        with cupy.cuda.Device(self.device):
            free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
            available = free * 3 // 4
            fixed = sum(job.blob.nbytes + 8 * job.out_words for job in jobs)
            per_thread = 8 * sum(job.work_words for job in jobs)
            if len(jobs) > 1 and (fixed + per_thread * BLOCK > available or len(jobs) > 65535):
                halves = jobs[: len(jobs) // 2], jobs[len(jobs) // 2 :]
                return [out for half in halves for out in self.execute(variant, half, replications)]
            check_storage(jobs[0].room.customers, fixed + per_thread, available)
            threads = min(len(replications), self.least([job.plan for job in jobs]), (available - fixed) // per_thread)
            if variant.kernel == "fifo":  # it indexes its changes with 32 bits
                threads = min(threads, 2**31 // max(job.change_bytes for job in jobs))
            while True:
                try:
                    return self._launch(
                        kernel, jobs, replications, threads, available - fixed >= per_thread * (threads + BLOCK)
                    )
                except cupy.cuda.memory.OutOfMemoryError:  # another process took some
                    if not (threads := threads // 2):
                        raise BackendError(
                            f"{self.description} is out of memory; free some, or use --backend native"
                        ) from None
                except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
                    raise BackendError(f"{self.description} failed ({error}); run `gpusim doctor`") from None

    def _launch(
        self, kernel: Any, jobs: list[Packed], replications: range, threads: int, round_up: bool
    ) -> list[np.ndarray]:
        cupy = self.cupy
        block = min(threads, BLOCK)
        blocks = -(-threads // block) if round_up else threads // block
        plan_at = aligned(len(jobs) * RECORDS["Slice"].itemsize) + np.cumsum([0] + [job.blob.nbytes for job in jobs])
        out_at = np.cumsum([0] + [job.out_words for job in jobs])
        work_at = np.cumsum([0] + [job.work_words * blocks * block for job in jobs])
        slices = [{"plan": plan_at[i], "out": out_at[i], "work": work_at[i]} for i in range(len(jobs))]
        plans = cupy.asarray(as_bytes([records("Slice", slices), *(job.blob for job in jobs)]))
        out, work = cupy.zeros(int(out_at[-1]), np.uint64), cupy.zeros(int(work_at[-1]), np.int64)
        shared_cells, shared_words = shared_layout(jobs, block)
        pending_at = cupy.asarray(out_at[:-1] + K.PENDING)
        status_at = cupy.asarray(
            np.concatenate([at + np.arange(j.status_words) for at, j in zip(out_at, jobs, strict=False)])
        )
        splits = np.cumsum([job.status_words for job in jobs])[:-1]

        budget, resume = FIRST_BUDGET, 0
        while True:
            self.check_cancelled()
            started = time.perf_counter()
            numbers = np.int64(replications.start), np.int64(len(replications)), np.int64(budget)
            arguments = (plans, out, work, *numbers, np.int32(resume), np.int32(shared_cells), np.int32(shared_words))
            kernel((blocks, len(jobs)), (block,), arguments, shared_mem=4 * shared_words)
            statuses = np.split(out[status_at].get(), splits)
            if not any(s[K.PENDING] and not job.has_failed(s) for job, s in zip(jobs, statuses, strict=True)):
                break
            out[pending_at] = 0
            pace = LAUNCH_SECONDS / max(time.perf_counter() - started, 1e-6)
            budget, resume = min(max(int(budget * min(pace, 4)), 16), MOST_BUDGET), 1
        return np.split(out.get(), out_at[1:-1])

    def philox(self, rows: np.ndarray) -> np.ndarray:
        kernel = self.load(Variant("fifo"), "known_answers")
        with self.cupy.cuda.Device(self.device):
            out = self.cupy.zeros((len(rows), 4), np.uint32)
            words = self.cupy.asarray(np.ascontiguousarray(rows, np.uint32))
            kernel((-(-len(rows) // BLOCK),), (BLOCK,), (words, out, np.int32(len(rows))))
            return out.get()
