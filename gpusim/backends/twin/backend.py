"""The NumPy backend: batches of replications, sized to the cache and to memory."""

import contextlib
from collections.abc import Sequence

import numpy as np

from gpusim.backends.backend import Backend, check_histograms, check_storage, host_memory
from gpusim.backends.twin import events, fifo
from gpusim.backends.twin.draws import philox
from gpusim.backends.twin.ledger import Ledger, NeedsRoom
from gpusim.planning.plan import Plan
from gpusim.tally.tally import Tally

BATCH = 8192
BATCH_BYTES = 1 << 28


class NumpyBackend(Backend):
    name = "numpy"
    description = f"NumPy {np.__version__}"
    most_threads = 1  # its many small array operations hold the interpreter lock

    def least(self, plans: Sequence[Plan]) -> int:
        return BATCH if fifo.applies(plans[0]) else BATCH // 4

    def run_many(self, plans: Sequence[Plan], replications: range) -> list[Tally]:
        return [self._run(plan, replications) for plan in plans]

    def _run(self, plan: Plan, replications: range) -> Tally:
        check_histograms(plan, plan.room.widths)
        while True:
            room, ledger = plan.room, Ledger(plan)
            if fifo.applies(plan):
                simulate, words = fifo.simulate, 4 * plan.points + 3 * (room.customers + room.timers) + 200
            else:
                simulate, words = (
                    events.simulate,
                    room.customers * (24 + 9 * len(plan.stations)) + 20 * len(plan.streams),
                )
            check_storage(room.customers, 8 * words, host_memory() // 2)
            size = min(BATCH, max(BATCH_BYTES // (8 * words), 1))
            with contextlib.suppress(NeedsRoom):
                for start in replications[::size]:
                    batch = np.arange(start, min(start + size, replications.stop), dtype=np.int64)
                    simulate(plan, ledger, batch, self.check_cancelled)
                return ledger.tally(replications)

    def philox(self, rows: np.ndarray) -> np.ndarray:
        return np.array([philox(list(row[:4, None]), int(row[4]) | int(row[5]) << 32)[:, 0] for row in rows])
