"""What the two compiled backends share: choosing the kernel, and running a range again with more room."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from gpusim.backends.backend import Backend
from gpusim.backends.compiled.packing import Packed
from gpusim.backends.compiled.source import Variant
from gpusim.planning.plan import Plan
from gpusim.tally.tally import Tally


class CompiledBackend(Backend):
    buffered: bool
    longest_shortcut: float  # visits in a replication that a kernel which cannot pause may take on

    @abstractmethod
    def load(self, variant: Variant) -> object:
        """Compiles the variant, or finds it in a cache."""

    @abstractmethod
    def execute(self, variant: Variant, jobs: list[Packed], replications: range) -> list[np.ndarray]:
        """Each job's output, once it has finished or failed."""

    def prepare(self, plans: Sequence[Plan]) -> None:
        self.load(Variant.serving(plans, self.longest_shortcut))

    def run_many(self, plans: Sequence[Plan], replications: range) -> list[Tally]:
        done: dict[int, Tally] = {}
        while todo := [i for i in range(len(plans)) if i not in done]:
            variant = Variant.serving(plans, self.longest_shortcut)
            jobs = [Packed(plans[i], variant, replications, buffered=self.buffered) for i in todo]
            for i, job, out in zip(todo, jobs, self.execute(variant, jobs, replications), strict=True):
                if not job.make_room(out):
                    done[i] = job.tally(out)
        return [done[i] for i in range(len(plans))]
