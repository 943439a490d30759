"""Some jobs on a GPU: their arrays there, and the launches that use them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpusim.backends.compiled.codegen.words import Status
from gpusim.backends.compiled.packing import Packed, aligned, as_bytes
from gpusim.backends.compiled.recursion_build import Build, RecursionBuild
from gpusim.backends.compiled.recursion_storage import CHANGE_BYTES
from gpusim.planning import records
from gpusim.planning.fields import array_of
from gpusim.tally.legend import FEW_GROUPS

BLOCK = 128  # as in the kernel's __launch_bounds__
SHARED_BYTES = 12 * 1024  # for histograms; more would leave too few blocks on a multiprocessor
MAX_SHARED_BYTES = 48 * 1024
LISTS_IN_BLOCK = 64  # at most, of the kernel that counts the backlog


def fast_bytes(build: Build) -> int:
    """A thread's own state in shared memory."""
    return 0 if isinstance(build, RecursionBuild) else build.fast_storage[1]


def shared_layout(jobs: list[Packed], block: int) -> tuple[int, int]:
    """The histogram cells in shared memory, and the 32-bit words in all. What does not fit stays in global memory."""
    if each_thread := fast_bytes(jobs[0].build):
        return 0, each_thread * block // 4
    cells, changes = min(job.occupancy_cells for job in jobs), max(job.change_bytes for job in jobs)
    cells = cells if 4 * cells <= SHARED_BYTES else 0
    return cells, cells + (-(-changes * block // 4) if changes <= CHANGE_BYTES else 0)


def thread_bytes(job: Packed) -> int:
    return 8 * job.work_words + 4 * job.build.backlog_words


class Grid:
    """A row of blocks for each job. `load` gives a kernel by its build and its name."""

    def __init__(
        self, cupy: Any, load: Callable[[Build, str], Any], jobs: list[Packed], threads: int, round_up: bool
    ) -> None:
        self.load, self.jobs, self.build = load, jobs, jobs[0].build
        self.block = min(threads, BLOCK if fast_bytes(self.build) * BLOCK <= MAX_SHARED_BYTES else BLOCK // 2)
        self.threads = (-(-threads // self.block) if round_up else threads // self.block) * self.block  # of each job
        self.shared_cells, self.shared_words = shared_layout(jobs, self.block)
        self.is_started, self.steps_in_backlog = False, 0
        plan_at = aligned(len(jobs) * records.Slice.dtype.itemsize) + np.cumsum([0] + [job.blob.nbytes for job in jobs])
        self.out_at = out_at = np.cumsum([0] + [job.out_words for job in jobs])
        work_at = np.cumsum([0] + [job.work_words * self.threads for job in jobs])
        slices = [records.Slice(plan=plan_at[i], out=out_at[i], work=work_at[i]) for i in range(len(jobs))]
        self.plans = cupy.asarray(as_bytes([array_of(records.Slice, slices), *(job.blob for job in jobs)]))
        self.out, self.work = cupy.zeros(int(out_at[-1]), np.uint64), cupy.zeros(int(work_at[-1]), np.int64)
        self.lists = cupy.zeros(max(len(jobs) * self.threads * self.build.backlog_words, 1), np.uint32)
        self.pending_at = cupy.asarray(out_at[:-1] + Status.PENDING)
        statuses = [at + np.arange(job.status_words) for at, job in zip(out_at, jobs, strict=False)]
        self.status_at = cupy.asarray(np.concatenate(statuses))
        self.status_splits = np.cumsum([job.status_words for job in jobs])[:-1]

    def advance(self, budget: int) -> bool:
        """One launch, of at most so many steps a thread. Returns whether another is needed."""
        if self.steps_in_backlog + budget > self.build.backlog_words:  # reckoning a word for each step
            self._count_backlog()
        if self.is_started:
            self.out[self.pending_at] = 0
        replications = self.jobs[0].replications
        share = np.int64(replications.start), np.int64(len(replications)), np.int64(budget), np.int32(self.is_started)
        shared = np.int32(self.shared_cells), np.int32(self.shared_words)
        arguments = (self.plans, self.out, self.work, self.lists, *share, *shared)
        blocks = self.threads // self.block, len(self.jobs)
        self.load(self.build, "run")(blocks, (self.block,), arguments, shared_mem=4 * self.shared_words)
        self.is_started = True
        self.steps_in_backlog += budget
        statuses = np.split(self.out[self.status_at].get(), self.status_splits)
        return any(
            own[Status.PENDING] and not job.has_failed(own) for job, own in zip(self.jobs, statuses, strict=True)
        )

    def _count_backlog(self) -> None:
        if self.build.backlog_words and self.steps_in_backlog:
            blocks = min(FEW_GROUPS * -(-self.threads // (FEW_GROUPS * LISTS_IN_BLOCK)), self.threads), len(self.jobs)
            arguments = self.plans, self.out, self.lists, np.uint32(self.threads)
            self.load(self.build, "count_backlog")(blocks, (BLOCK,), arguments, shared_mem=MAX_SHARED_BYTES)
        self.steps_in_backlog = 0

    def outputs(self) -> list[np.ndarray]:
        self._count_backlog()
        return np.split(self.out.get(), self.out_at[1:-1])
