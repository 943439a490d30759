"""Notices that long work goes on. They come from a thread of their own, so they come even if the work never returns."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

log = logging.getLogger("gpusim")
FIRST_NOTICE = 4.0  # seconds of silence before it
LONGEST_SILENCE = 300.0  # each is twice as long as the last, up to this
LOOKS = 16  # at the clock, before the first notice
Describe = Callable[[], str]  # gives sentences on how far some work has come; it is called from the watching thread


def duration_text(seconds: float) -> str:
    for unit, length in (("years", 31557600), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{int(seconds < 10 * length)}f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


class _Watch(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="gpusim-watch", daemon=True)
        self.began = time.monotonic()
        self.last_heard = self.began
        self.silence = FIRST_NOTICE  # that may pass before the next notice
        self.describers: list[Describe] = []  # from the whole job to its present step
        self.ended = threading.Event()

    def run(self) -> None:
        while not self.ended.wait(FIRST_NOTICE / LOOKS):
            now = time.monotonic()
            if now - self.last_heard >= self.silence:
                details = [describe() for describe in list(self.describers)]
                notice = [f"still working after {duration_text(now - self.began)}.", *filter(None, details)]
                self.last_heard = now
                self.silence = min(2 * self.silence, LONGEST_SILENCE)
                log.warning("gpusim: %s", " ".join(notice))


_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextlib.contextmanager
def _own_watch() -> Iterator[None]:
    watch = _Watch()
    token = _watch.set(watch)
    try:
        watch.start()
        yield
    finally:
        watch.ended.set()
        _watch.reset(token)


@contextlib.contextmanager
def watching(describe: Describe | None = None, *, silent: bool = False) -> Iterator[None]:
    """Breaks any long silence of the work within. Work that is part of a watched job only adds to that job's notices.

    `silent` work gives no notices of its own.
    """
    with contextlib.ExitStack() as stack:
        if _watch.get() is None and not silent:
            stack.enter_context(_own_watch())
        watch = _watch.get()
        if watch and describe:
            watch.describers.append(describe)
            stack.callback(watch.describers.pop)
        yield


def hasten_notice() -> None:
    """For work that enters a new stage, of which earlier notices said nothing."""
    if watch := _watch.get():
        watch.silence = FIRST_NOTICE


def put_off_notice() -> None:
    """For work that has just shown its progress in another way."""
    if watch := _watch.get():
        watch.last_heard = time.monotonic()
