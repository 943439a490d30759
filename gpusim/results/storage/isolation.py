"""Calling HDF5 in a child process, where a hang can be ended and a crash does no harm."""

import contextlib
import gc
import os
import pickle
import signal
import warnings
from collections.abc import Callable
from typing import NoReturn, TypeVar

Answer = TypeVar("Answer")
MAX_DESCRIPTORS = 4096


def _answer(work: Callable[[], object], pipe: int, cpu_seconds: float) -> NoReturn:
    """The child's whole life. It leaves the parent's files, locks and garbage alone."""
    try:
        gc.disable()
        os.closerange(0, pipe)
        os.closerange(pipe + 1, MAX_DESCRIPTORS)
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
        try:
            outcome = work()
        except Exception as error:
            outcome = error
        signal.setitimer(signal.ITIMER_PROF, 0)
        with open(pipe, "wb") as stream:
            pickle.dump(outcome, stream, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)


def _fork() -> int | None:
    """None where no child can be made."""
    with contextlib.suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return os.fork()  # Python warns if there are threads, but the child needs none of their locks
    return None


def _end(child: int) -> None:
    with contextlib.suppress(ProcessLookupError, ChildProcessError):  # a program may reap its children itself
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def isolated(work: Callable[[], Answer], cpu_seconds: float) -> Answer:
    """What `work` returns or raises. Raises RuntimeError if it crashes, or takes more processor time than this."""
    if not hasattr(os, "fork"):
        return work()
    reading, writing = os.pipe()
    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(open(reading, "rb"))
        # Only the parent answers these. A child that did would go on to run the parent's program.
        usual_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            child = _fork()
            if child == 0:
                _answer(work, writing, cpu_seconds)
            if child is not None:
                stack.callback(_end, child)
        finally:
            os.close(writing)
            signal.pthread_sigmask(signal.SIG_SETMASK, usual_mask)
        if child is None:
            return work()
        try:
            outcome = pickle.load(stream)
        except (EOFError, pickle.UnpicklingError):
            raise RuntimeError("HDF5 hangs or crashes on it") from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
