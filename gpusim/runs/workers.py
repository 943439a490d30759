"""Where ranges of replications run: threads or GPUs of this machine."""

import queue
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

from gpusim.backends.backend import Backend
from gpusim.backends.choice import choose_backends
from gpusim.backends.machine import usable_cpus
from gpusim.planning.flags import Flag
from gpusim.planning.plan import Plan
from gpusim.tally.tally import Tally

BRIEF_VISITS = 100_000  # a task that is done before a thread would have woken


class Done(NamedTuple):
    tallies: list[Tally]
    seconds: float
    backend: str
    least: int  # replications that this backend needs in a task to run well
    passed_over: dict[str, str] | None = None  # why a Dask worker did not use a better backend


class Workers(Protocol):
    task_seconds: float
    least: int
    facts: dict[str, Any]  # for the provenance

    def slots(self) -> int:
        """How many tasks run at once."""

    def submit(self, replications: range) -> Any:
        """A future of Done."""

    def collect(self, future: Any) -> Done: ...

    def close(self, unfinished: set[Any]) -> None: ...


def run_task(backend: Backend, plans: Sequence[Plan], replications: range) -> Done:
    started = time.perf_counter()
    tallies = backend.run_many(plans, replications)
    return Done(tallies, time.perf_counter() - started, backend.name, backend.least(plans))


class LocalWorkers:
    task_seconds = 0.2

    def __init__(self, plans: Sequence[Plan], backend: str, threads: int | None, devices: Sequence[int] | None) -> None:
        self.plans = plans
        self.backends, passed_over = choose_backends(backend, plans, devices)
        first = self.backends[0]
        each = min(threads or usable_cpus(), first.most_threads)
        self.idle: queue.SimpleQueue[Backend] = queue.SimpleQueue()
        for one in self.backends * each:
            self.idle.put(one)
        self.count, self.least = each * len(self.backends), first.least(plans)
        self.pool = ThreadPoolExecutor(self.count, "gpusim")
        where = "; ".join(one.description for one in self.backends)
        self.facts = {"backend": first.name, "device": where, "threads": self.count, "passed_over": passed_over}

    def slots(self) -> int:
        return self.count

    def _run(self, replications: range) -> Done:
        backend = self.idle.get()
        try:
            return run_task(backend, self.plans, replications)
        finally:
            self.idle.put(backend)

    def submit(self, replications: range) -> Any:
        is_brief = len(replications) * sum(plan.visits for plan in self.plans) < BRIEF_VISITS
        if not is_brief or self.idle.qsize() < self.count or any(Flag.RETRIALS in plan.features for plan in self.plans):
            return self.pool.submit(self._run, replications)
        future = Future[Done]()
        future.set_result(self._run(replications))
        return future

    def collect(self, future: Any) -> Done:
        return future.result()

    def close(self, unfinished: set[Any]) -> None:
        for backend in self.backends:
            backend.cancel.set()
        self.pool.shutdown(cancel_futures=True)
