"""How far a run has come: its expected length wherever the output goes, and a bar on a terminal."""

import logging
import sys
import time
from typing import Any

from gpusim.runs.watch import duration_text, hasten_notice, put_off_notice

log = logging.getLogger("gpusim")
DELAY = 0.5  # seconds before a run is worth a bar
WORTH_SAYING, LONG = 3, 60  # seconds left
REVISED = 2.5  # times the rate last announced: the first task may have had to compile, or to find room
STALLED = 1.0  # seconds in which no replication has finished
ENDLESS_FOLLOWING = (
    "If a queue keeps growing, its customers may be followed past the horizon without end; "
    "in that case shorten the horizon, lighten the load, or set drain = true."
)
SLOW_BACKEND = "The NumPy backend is slow, and finishes many replications at once; the native backend is far faster."


class Progress:
    def __init__(self, wanted: bool | None) -> None:
        self.shown = sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted
        self.is_silent = wanted is False
        self.started = time.monotonic()
        self.advanced = self.started  # when a replication last finished
        self.first = self.done = self.total = 0
        self.stall_hint = ""
        self.said_rate = 0.0
        self.bar: Any = None

    def begin(self, done: int, total: int, stall_hint: str) -> None:
        """The first replications are about to be handed out. `stall_hint` is said while none of them finishes."""
        self.started = self.advanced = time.monotonic()
        self.first = self.done = done
        self.stall_hint = stall_hint
        self.total = total
        if not self.is_silent:
            hasten_notice()

    def describe(self) -> str:
        if not self.total:
            return "A run is being prepared, which may compile a kernel."
        count = f"{self.done:,} of {self.total:,} replications are done in this run"
        waited = time.monotonic() - self.advanced
        if waited < STALLED or self.done >= self.total:
            return f"{count}."
        return f"{count}, and none has finished in the last {duration_text(waited)}. {self.stall_hint}".rstrip()

    def announce(self, left: int, rate: float, advice: str) -> None:
        """`rate` is in replications a second, and 0 until one has finished."""
        if self.is_silent or time.monotonic() - self.started < DELAY:
            return
        if rate <= REVISED * self.said_rate or left / rate <= WORTH_SAYING:
            return
        length = duration_text(left / rate)
        if self.said_rate:
            log.warning("gpusim: at the pace now reached, this should take about %s.", length)
        else:
            log.warning("gpusim: this should take about %s.%s", length, advice if left / rate > LONG else "")
        self.said_rate = rate
        put_off_notice()

    def update(self, done: int, total: int, note: str) -> None:
        now = time.monotonic()
        if done != self.done:
            self.advanced = now
            if self.bar:
                put_off_notice()
        self.done = done
        self.total = total
        if self.shown and now - self.started >= DELAY:
            self._draw((done - self.first) / (now - self.started), note)

    def _draw(self, rate: float, note: str) -> None:
        if self.bar is None:
            from rich import progress
            from rich.console import Console

            text = progress.TextColumn("{task.description}", markup=False)
            columns = progress.BarColumn(20), progress.TaskProgressColumn(), text
            self.bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
            self.task = self.bar.add_task("")
            self.bar.start()
        left = duration_text((self.total - self.done) / rate) if rate else "?"
        description = f"{self.done:,}  {rate:,.0f}/s  {left} left  {note}"
        self.bar.update(self.task, completed=self.done, total=self.total, description=description)

    def close(self) -> None:
        if self.bar:
            self.bar.stop()
