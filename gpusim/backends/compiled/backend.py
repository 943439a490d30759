"""What the two compiled backends share: choosing the kernel, a sizing run, and running a range again with more room."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from gpusim.backends.backend import MAX_CUSTOMERS, Backend
from gpusim.backends.compiled.codegen.words import Status
from gpusim.backends.compiled.packing import Packed
from gpusim.backends.compiled.recursion_build import Build, build_for
from gpusim.backends.reference.backend import explain_fault
from gpusim.planning.plan import Plan
from gpusim.planning.storage_sizes import power_of_two
from gpusim.tally.tally import Tally

SIZING_REPLICATIONS = 32  # a GPU's warp, and the most on a CPU
MIN_VISITS_TO_SIZE = 100_000  # a smaller range is as soon run twice
MAX_SPARE_CELLS = 1 << 20  # of a histogram, beyond what the sizing run filled


def _leave_margin(job: Packed, out: np.ndarray, tally: Tally) -> None:
    """Makes room for the worst of millions of replications, judging by the worst of a few."""
    room, peak = job.plan.room, int(out[Status.PEAK])
    room.customers = max(room.customers, min(power_of_two(peak + min(2 * peak, 10_000)), MAX_CUSTOMERS))
    for h, (label, counts) in enumerate(zip(job.plan.legend.histograms, tally.histograms, strict=True)):
        groups, rows, seen = counts.shape
        spare = 2 * seen if label[-1] == "present" else 3 * 128  # three times the number, or eight times the time
        most = job.plan.most_present[h] + 1 if label[-1] == "present" else np.inf
        room.widths[h] = max(room.widths[h], int(min(seen + min(spare, MAX_SPARE_CELLS // (groups * rows)), most)))
    room.is_sized = True


class CompiledBackend(Backend):
    on_host: bool

    @abstractmethod
    def load(self, build: Build) -> object:
        """Compiles the build, or finds it in a cache."""

    @abstractmethod
    def execute(self, build: Build, jobs: list[Packed], replications: range) -> list[np.ndarray]:
        """Each job's output, once it has finished or failed."""

    def prepare(self, plans: Sequence[Plan]) -> None:
        self.load(build_for(plans, on_host=self.on_host))

    def run_many(self, plans: Sequence[Plan], replications: range) -> list[Tally]:
        """The first replications of a first range size the storage for the rest, and are kept."""
        size = self._sizing_replications(len(replications))
        if (
            not size
            or len(replications) * plans[0].visits <= MIN_VISITS_TO_SIZE
            or all(plan.room.is_sized for plan in plans)
            or build_for(plans, on_host=self.on_host).kernel == "fifo"
        ):
            return self._run(plans, replications)
        parts = self._run(plans, replications[:size], is_sizing=True), self._run(plans, replications[size:])
        return [first + rest for first, rest in zip(*parts, strict=True)]

    def _sizing_replications(self, count: int) -> int:
        """How many of a range of `count` run first, to size the storage."""
        if self.on_host:
            return min(SIZING_REPLICATIONS, count // 8)
        return SIZING_REPLICATIONS if count > 2 * SIZING_REPLICATIONS else 0

    def _run(self, plans: Sequence[Plan], replications: range, *, is_sizing: bool = False) -> list[Tally]:
        done: dict[int, Tally] = {}
        while todo := [i for i in range(len(plans)) if i not in done]:
            build = build_for(plans, on_host=self.on_host)
            jobs = [Packed(plans[i], build, replications) for i in todo]
            for i, job, out in zip(todo, jobs, self.execute(build, jobs, replications), strict=True):
                if (faulty := job.faulty_replication(out)) is not None:
                    explain_fault(job.plan, faulty, self.check_cancelled)
                if not job.make_room(out):
                    done[i] = job.tally(out)
                    if is_sizing:
                        _leave_margin(job, out, done[i])
        return [done[i] for i in range(len(plans))]
