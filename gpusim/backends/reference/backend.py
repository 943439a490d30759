"""The NumPy backend: a Python event loop, with recursions for a plain FIFO station and for networks of them."""

import contextlib
from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from gpusim.backends.backend import Backend, check_histograms, check_storage
from gpusim.backends.machine import host_memory
from gpusim.backends.reference.draws import Draws, philox
from gpusim.backends.reference.events.formulas import Formulas
from gpusim.backends.reference.events.loop import Replication
from gpusim.backends.reference.events.running_sums import Totals
from gpusim.backends.reference.events.world import Spec, World
from gpusim.backends.reference.recursions import fifo, network
from gpusim.backends.reference.recursions.ledger import Ledger, NeedsRoom
from gpusim.errors import BackendError, RunError
from gpusim.planning.plan import Plan
from gpusim.tally.tally import Tally, sorted_log

BATCH = 8192
BATCH_BYTES = 1 << 28
CUSTOMER_BYTES = 1500  # as Python objects


def run_events(plan: Plan, replications: range, check_cancelled: Callable[[], None]) -> Tally:
    spec, totals, draws = Spec(plan), Totals(), Draws(plan, replications)
    formulas, is_plain_network = Formulas(spec), network.applies(plan)

    def look(world: World) -> None:
        check_cancelled()
        check_storage(len(world.customers), CUSTOMER_BYTES * len(world.customers), host_memory() // 2)

    try:
        for replication in replications:
            check_cancelled()
            current = Replication(World(spec, replication, draws.of(replication)), formulas, totals)
            if not (is_plain_network and network.replicate(current.books)):
                current.run(look)
    except RunError as error:
        current.log_those_present()
        error.log, error.sampling = sorted_log(np.array(totals.log, np.int64)), plan.legend.sampling
        raise
    ledger = Ledger(plan)
    ledger.add_totals(totals)
    return ledger.tally(replications)


def explain_fault(plan: Plan, replication: int, check_cancelled: Callable[[], None]) -> NoReturn:
    """A kernel says only in which replication a formula failed. Running it here gives the key and the values."""
    run_events(plan, range(replication, replication + 1), check_cancelled)
    raise BackendError(f"the kernel failed in replication {replication}, and NumPy does not; run `gpusim doctor`")


class NumpyBackend(Backend):
    name = "numpy"
    description = f"NumPy {np.__version__}"
    most_threads = 1  # it holds the interpreter lock

    def least(self, plans: Sequence[Plan]) -> int:
        return BATCH if fifo.applies(plans[0]) else 1

    def run_many(self, plans: Sequence[Plan], replications: range) -> list[Tally]:
        return [self._run(plan, replications) for plan in plans]

    def _run(self, plan: Plan, replications: range) -> Tally:
        check_histograms(plan, plan.room.widths)
        while fifo.applies(plan):
            room, ledger = plan.room, Ledger(plan)
            words = 4 * plan.legend.points + 3 * (room.customers + room.servers) + 200
            check_storage(room.customers, 8 * words, host_memory() // 2)
            size = min(BATCH, max(BATCH_BYTES // (8 * words), 1))
            with contextlib.suppress(NeedsRoom):
                for start in replications[::size]:
                    batch = np.arange(start, min(start + size, replications.stop), dtype=np.int64)
                    fifo.simulate(plan, ledger, batch, self.check_cancelled)
                return ledger.tally(replications)
        return run_events(plan, replications, self.check_cancelled)

    def philox(self, rows: np.ndarray) -> np.ndarray:
        return np.array([philox(list(row[:4, None]), int(row[4]) | int(row[5]) << 32)[:, 0] for row in rows])
