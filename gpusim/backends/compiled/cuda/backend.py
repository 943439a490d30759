"""The CUDA backend: the kernel source through CuPy, one replication per thread."""

import contextlib
import ctypes
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from gpusim.backends.backend import FullDevice, check_storage
from gpusim.backends.compiled.backend import CompiledBackend
from gpusim.backends.compiled.cache import cupy_folder
from gpusim.backends.compiled.codegen.words import Status
from gpusim.backends.compiled.cuda.buffers import BLOCK, Grid, thread_bytes
from gpusim.backends.compiled.cuda.self_test import prove
from gpusim.backends.compiled.packing import Packed
from gpusim.backends.compiled.recursion_build import MAX_LEAVES, Build, RecursionBuild
from gpusim.backends.reference.backend import explain_fault
from gpusim.errors import BackendError
from gpusim.planning.plan import Plan
from gpusim.tally.tally import Tally

OPTIONS = ("--std=c++17", "--fmad=false")
LAUNCH_SECONDS = 0.15  # a GPU that drives a display kills a kernel after about 2 s
FIRST_STEPS, MAX_GROWTH = 1e7, 4  # of a first launch over all its threads, and from one launch to the next
LEAST_MEMORY = 1 << 19  # for the smallest tally
LEAST_BUDGET, FIRST_BUDGET, MAX_BUDGET = (
    16,
    256,
    1 << 22,
)  # steps per thread; the most keeps 32-bit shared counts from wrapping
INSTALL = (
    'install the extra for your driver: pip install ".[cuda12]" (525 or newer) or ".[cuda13]" (580 or '
    "newer, and a card of sm_75 or newer)"
)


def _import_cupy() -> Any:
    try:
        if "cupy" not in sys.modules:  # it chooses its cache as it is imported, and fails if it cannot create it
            os.environ["CUPY_CACHE_DIR"] = str(cupy_folder())
        with warnings.catch_warnings(action="ignore"):
            import cupy
    except ModuleNotFoundError:
        raise BackendError(f"CuPy is not installed; {INSTALL}") from None
    except (ImportError, OSError) as error:
        raise BackendError(
            f"CuPy does not load ({error}); set CUPY_CACHE_DIR to a writable folder, or {INSTALL}"
        ) from None
    return cupy


@cache
def _has_driver() -> bool:
    try:
        return bool(ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"))
    except OSError:
        return False


def require_driver() -> None:
    """A quick look, which spares a machine with no GPU the time to import CuPy."""
    if "cupy" not in sys.modules and not _has_driver():
        raise BackendError("no GPU driver was found; check that nvidia-smi works here")


def device_count() -> int:
    cupy = _import_cupy()
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise BackendError(f"no GPU or driver is usable ({error}); check that nvidia-smi works here") from None
    if not count:
        raise BackendError("no GPU was found; check nvidia-smi and CUDA_VISIBLE_DEVICES")
    return count


def _least_steps(job: Packed) -> int:
    """Of one thread in one launch. A recursion kernel cannot pause within a replication."""
    return job.header.get("cost", LEAST_BUDGET)


def _advice(capability: int) -> str:
    if 0 < capability < 75:
        return (
            f"this card (sm_{capability}) is older than CUDA 13 takes, whatever the driver: "
            'use pip install ".[cuda12]" and remove cupy-cuda13x'
        )
    return INSTALL


class CudaBackend(CompiledBackend):
    name = "cuda"
    on_host = False
    most_threads = 1

    def __init__(self, device: int = 0) -> None:
        super().__init__()
        self.cupy, self.device = _import_cupy(), device
        if not 0 <= device < (count := device_count()):
            raise BackendError(f"devices: there is no GPU {device}; use 0 to {count - 1}")
        runtime, self.description = self.cupy.cuda.runtime, f"GPU {device}"
        with self._faults():
            properties = runtime.getDeviceProperties(device)
        self.description = f"GPU {device}: {properties['name'].decode()}"
        self.capability = 10 * properties.get("major", 0) + properties.get("minor", 0)
        self.resident = properties["multiProcessorCount"] * properties["maxThreadsPerMultiProcessor"]
        versions = [getattr(runtime, name, str)() for name in ("driverGetVersion", "runtimeGetVersion")]
        self.identity = f"{self.description} ({', '.join(map(str, [properties.get('pciBusID', ''), *versions]))})"
        self.kernels: dict[tuple[Build, str], Any] = {}
        self.proved: set[Build] = set()
        self.steps: dict[Build, float] = {}  # that one launch may take, over all its threads
        self.most_budget = MAX_BUDGET

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except (self.cupy.cuda.runtime.CUDARuntimeError, self.cupy.cuda.driver.CUDADriverError) as error:
            raise BackendError(
                f"{self.description} failed ({error}); see whether nvidia-smi shows it busy, and run `gpusim doctor`"
            ) from None

    @contextlib.contextmanager
    def _in_use(self) -> Iterator[None]:
        """The device stays this thread's current one: going back to the one before would open that GPU too."""
        with self._faults():
            self.cupy.cuda.Device(self.device).use()
            yield

    def ways_to_launch(self) -> Iterator[None]:
        usual = self.resident, self.most_budget
        self.resident, self.most_budget = BLOCK // 4, LEAST_BUDGET  # several replications to a thread, with many pauses
        yield
        self.resident, self.most_budget = usual
        yield

    def least(self, plans: Sequence[Plan]) -> int:
        return max(self.resident // len(plans), min(BLOCK, self.resident))

    def _available(self) -> int:
        return (self.cupy.cuda.runtime.memGetInfo()[0] + self.cupy.get_default_memory_pool().free_bytes()) * 3 // 4

    def prepare(self, plans: Sequence[Plan]) -> None:
        with self._in_use():
            if (available := self._available()) < LEAST_MEMORY:
                raise FullDevice(
                    f"{self.description} is out of memory, with {available >> 10:,} KiB to spare; free some"
                )
        super().prepare(plans)

    def load(self, build: Build, entry: str = "run") -> Any:
        if (build, entry) not in self.kernels:
            kernel = self.cupy.RawKernel(build.source, entry, options=OPTIONS)
            try:
                with self._in_use():
                    kernel.compile()
            except BackendError:
                raise
            except Exception as error:  # CuPy's compile errors share no other base
                raise BackendError(
                    f"CuPy could not compile the kernel for {self.description} ({str(error)[:1000]}); "
                    f"{_advice(self.capability)}"
                ) from None
            self.kernels[build, entry] = kernel
        return self.kernels[build, entry]

    def _alone(self, build: Build, plan: Plan, replications: range) -> Tally | None:
        """None if this kernel cannot run it to its end."""
        while True:
            long_counts, job = plan.room.long_counts, Packed(plan, build, replications)
            (out,) = self._execute(build, [job], replications)
            if job.faulty_replication(out) is not None:
                explain_fault(plan, job.faulty_replication(out) or 0, self.check_cancelled)
            if not job.make_room(out):
                return job.tally(out)
            if (
                out[Status.OUT_OF_RANGE]
                or plan.room.long_counts != long_counts
                or (isinstance(build, RecursionBuild) and build.leaves(plan) > MAX_LEAVES)
            ):
                return None

    def execute(self, build: Build, jobs: list[Packed], replications: range) -> list[np.ndarray]:
        if build not in self.proved:
            prove(jobs[0].plan, replications.start, build.source, self.identity, partial(self._alone, build))
            self.proved.add(build)
        return self._execute(build, jobs, replications)

    def _execute(self, build: Build, jobs: list[Packed], replications: range) -> list[np.ndarray]:
        """As many jobs and threads at once as fit the memory, and the steps that a launch may take."""
        self.load(build)
        with self._in_use():
            available, fixed = self._available(), sum(job.blob.nbytes + 8 * job.out_words for job in jobs)
            per_thread = sum(map(thread_bytes, jobs))
            affordable = int(self.steps.setdefault(build, FIRST_STEPS) / sum(map(_least_steps, jobs)))
            if len(jobs) > 1 and (
                fixed + per_thread * BLOCK > available
                or len(jobs) > 65535
                or affordable < min(BLOCK, len(replications))
            ):
                halves = jobs[: len(jobs) // 2], jobs[len(jobs) // 2 :]
                return [out for half in halves for out in self._execute(build, half, replications)]
            check_storage(jobs[0].room.customers, fixed + per_thread, available)
            threads = min(
                len(replications),
                self.least([job.plan for job in jobs]),
                (available - fixed) // per_thread,
                max(affordable, BLOCK),
            )
            if build.kernel == "fifo":  # it indexes its changes with 32 bits
                threads = min(threads, 2**31 // max(job.change_bytes for job in jobs))
            while threads:
                with contextlib.suppress(self.cupy.cuda.memory.OutOfMemoryError):  # another process took some
                    round_up = available - fixed >= per_thread * (threads + BLOCK)
                    return self._run_to_the_end(Grid(self.cupy, self.load, jobs, threads, round_up))
                threads //= 2
        raise BackendError(f"{self.description} is out of memory; free some, or use --backend native")

    def _run_to_the_end(self, grid: Grid) -> list[np.ndarray]:
        """In launches that grow or shrink toward LAUNCH_SECONDS."""
        build, every = grid.build, grid.threads * len(grid.jobs)
        most = min(self.most_budget, build.backlog_words or MAX_BUDGET)
        budget, has_more = int(np.clip(self.steps[build] / every, LEAST_BUDGET, min(FIRST_BUDGET, most))), True
        while has_more:
            self.check_cancelled()
            started = time.perf_counter()
            has_more = grid.advance(budget)
            growth = min(LAUNCH_SECONDS / max(time.perf_counter() - started, 1e-6), MAX_GROWTH)
            taken = every * max(budget, *map(_least_steps, grid.jobs))
            self.steps[build] = max(taken * growth, self.steps[build] * (growth >= 1))
            budget = int(np.clip(budget * growth, LEAST_BUDGET, most))
        return grid.outputs()

    def philox(self, rows: np.ndarray) -> np.ndarray:
        kernel = self.load(RecursionBuild("fifo", on_host=False), "known_answers")
        with self._in_use():
            out = self.cupy.zeros((len(rows), 4), np.uint32)
            words = self.cupy.asarray(np.ascontiguousarray(rows, np.uint32))
            kernel((-(-len(rows) // BLOCK),), (BLOCK,), (words, out, np.int32(len(rows))))
            return out.get()
