"""The one loop behind every run: hand out ranges, and add the tallies as they come back."""

import queue
from collections.abc import Callable, Sequence
from typing import Any

from gpusim.planning.plan import Plan
from gpusim.runs.workers import Workers
from gpusim.tally.tally import Tally, gaps

BLOCK = 16  # ranges end at multiples of this, so that any checkpoint holds whole pairs and sets of strata
FIRST_VISITS, MAX_FIRST_VISITS = 400_000, 4_000_000  # a first task is brief, but long beside the making of its tally
VISITS_PER_WORD = 2  # of a tally, at least, or a task would be mostly making and adding its tally


class Driver:
    def __init__(self, plans: Sequence[Plan], workers: Workers, tallies: list[Tally]) -> None:
        self.workers, self.tallies = workers, tallies
        self.block = 1 if plans[0].legend.sampling == "independent" else BLOCK
        visits = sum(plan.visits + plan.legend.points for plan in plans)
        self.small = VISITS_PER_WORD * sum(plan.legend.words(plan.room.widths) for plan in plans) / visits
        self.size = min(max(FIRST_VISITS / visits, 5 * self.small), MAX_FIRST_VISITS / visits)
        self.least = workers.least
        self.running: set[Any] = set()
        self.finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.backends: set[str] = set()
        self.rate = 0.0  # replications a second, by the last task

    def _next_size(self, left: int, slots: int) -> int:
        """Tasks shrink toward the end, so that all workers finish together."""
        size = max(min(self.size, left / (2 * slots) if slots > 1 else left), self.small, self.least, 1)
        return -(-int(size) // self.block) * self.block

    def fill(self, wanted: range, on_progress: Callable[[], None]) -> None:
        """Runs whatever part of `wanted` the tallies lack. `on_progress` is called several times a second."""
        todo = [range(*gap) for gap in gaps(self.tallies[0].ranges, wanted.start, wanted.stop)]
        while todo or self.running:
            slots = self.workers.slots()
            while todo and len(self.running) < 2 * slots:
                size = self._next_size(sum(map(len, todo)), slots)
                future = self.workers.submit(todo[0][:size])
                self.running.add(future)
                future.add_done_callback(self.finished.put)
                todo[:1] = filter(None, [todo[0][size:]])
            try:
                future = self.finished.get(timeout=0.1)
            except queue.Empty:
                on_progress()
                continue
            self.running.remove(future)
            done = self.workers.collect(future)
            self.tallies = [a + b for a, b in zip(self.tallies, done.tallies, strict=True)]
            self.backends.add(done.backend)
            count, self.least = done.tallies[0].replications, done.least
            self.rate = slots * count / max(done.seconds, 1e-6)
            pace = self.workers.task_seconds / max(done.seconds, 1e-6)
            self.size = max(count * min(pace, 8), self.size if pace > 1 else 0)
            on_progress()
