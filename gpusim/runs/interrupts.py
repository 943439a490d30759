"""Ctrl-C during a run."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType

from gpusim.results.result import Result


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `saved` is its checkpoint, if any; `results` hold what had been counted."""

    def __init__(self, results: list[Result], saved: Path | None) -> None:
        super().__init__()
        self.results, self.saved = results, saved


@contextlib.contextmanager
def remembering_interrupts() -> Iterator[Callable[[], None]]:
    """Gives a function that raises an interrupt again. Python drops one that strikes in a finalizer, such as h5py's."""
    seen: list[KeyboardInterrupt] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers: dict[int, Callable[..., object]] = {
        n: handler for n in numbers if callable(handler := signal.getsignal(n))
    }

    def remember(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except KeyboardInterrupt as interrupt:
            seen.append(interrupt)
            raise

    def raise_if_lost() -> None:
        if seen:
            raise KeyboardInterrupt

    for number in handlers:
        signal.signal(number, remember)
    try:
        yield raise_if_lost
        raise_if_lost()
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
