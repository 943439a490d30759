"""Saying how long a run will take: once wherever the output goes, and with a bar on a terminal."""

import logging
import sys
import time
from typing import Any

log = logging.getLogger("gpusim")
DELAY, PATIENCE = 0.5, 1.5  # seconds before a run is worth a bar, and before it speaks though nothing has finished
WORTH_SAYING, LONG = 3, 60  # seconds left
REVISED = 2.5  # times the rate last announced: the first task may have had to compile, or to find room


class Progress:
    def __init__(self, wanted: bool | None, done: int) -> None:
        self.shown = sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted
        self.started, self.first = time.monotonic(), done
        self.bar: Any = None
        self.is_silent, self.said_rate = wanted is False, 0.0
        self.has_waited = False

    def announce(self, left: int, rate: float, advice: str) -> None:
        """`rate` is in replications a second, and 0 until one has finished."""
        elapsed = time.monotonic() - self.started
        if self.is_silent or elapsed < DELAY or (self.said_rate and rate < REVISED * self.said_rate):
            return
        if rate and left / rate > WORTH_SAYING:
            words = "at the pace now reached, this should take" if self.said_rate else "this should take"
            advice *= left / rate > LONG and not self.said_rate
            log.warning("gpusim: %s about %s.%s", words, duration_text(left / rate), advice)
            self.said_rate = rate
        elif not rate and elapsed > PATIENCE and not self.has_waited:
            self.has_waited = True
            log.warning(
                "gpusim: no replication has finished in %s, so these %s will take long.%s",
                duration_text(elapsed),
                f"{left:,}",
                advice,
            )

    def update(self, done: int, total: int, note: str) -> None:
        elapsed = time.monotonic() - self.started
        if not self.shown or elapsed < DELAY:
            return
        if self.bar is None:
            from rich import progress
            from rich.console import Console

            text = progress.TextColumn("{task.description}", markup=False)
            columns = progress.BarColumn(20), progress.TaskProgressColumn(), text
            self.bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
            self.task = self.bar.add_task("")
            self.bar.start()
        rate = (done - self.first) / elapsed
        left = duration_text((total - done) / rate) if rate else "?"
        self.bar.update(
            self.task, completed=done, total=total, description=f"{done:,}  {rate:,.0f}/s  {left} left  {note}"
        )

    def close(self) -> None:
        if self.bar:
            self.bar.stop()


def duration_text(seconds: float) -> str:
    for unit, length in (("years", 31557600), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{int(seconds < 10 * length)}f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
