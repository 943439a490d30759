"""The command line: argument parsing only. Imports wait until Ctrl-C is in hand, and heavy ones until they are
needed."""

import errno
import os
import signal
import sys
import time

SECONDS_TO_SAVE = 10
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _run_command(arguments: list[str] | None) -> int:
    from gpusim.cli.app import app
    from gpusim.data.inputs import noting_inputs
    from gpusim.runs.watch import watching

    try:
        with noting_inputs(), watching():
            app(arguments, prog_name="gpusim")
    except SystemExit as end:
        if sys.stdout:
            sys.stdout.flush()  # a full disk may show only now
        return int(end.code or 0)
    return 0


def invoke(arguments: list[str] | None = None) -> int:
    """Runs one command, and returns its status."""
    from gpusim.cli.messages import logging_to_stderr, print_error
    from gpusim.errors import GpusimError

    try:
        with logging_to_stderr():
            return _run_command(arguments)
    except GpusimError as error:
        print_error(error)
    except MemoryError:
        print_error("out of memory; use fewer threads, fewer time points or a shorter horizon")
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        return 1
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        from gpusim.results.files import unwritable

        print_error(unwritable(error.filename or "the output", error))
    return 2


def _drop_unwritten_output() -> None:
    """Python would try it again as it exits, and then complain and change the status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _handle_signals() -> list[tuple[int, float]]:
    """Returns the list of those that will have come, with when."""
    signals: list[tuple[int, float]] = []

    def interrupt(number: int, frame: object) -> None:
        # A second signal must not spoil the checkpoint that the first is saving.
        if not signals or time.monotonic() - signals[-1][1] > SECONDS_TO_SAVE:
            is_noticed = not signals and isinstance(sys.exception(), KeyboardInterrupt)  # one that was sent again
            signals.append((number, time.monotonic()))
            if not is_noticed:
                raise KeyboardInterrupt

    def send_again(lost: "sys.UnraisableHookArgs") -> None:
        # Python drops an exception raised in a finalizer, and importing or saving runs many.
        if not (isinstance(lost.exc_value, KeyboardInterrupt) and signals):
            return sys.__unraisablehook__(lost)
        import threading

        timer = threading.Timer(0.01, signal.raise_signal, [signals.pop()[0]])
        timer.daemon = True
        timer.start()

    sys.unraisablehook = send_again
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    return signals


def main() -> None:
    signals = _handle_signals()
    try:
        import atexit
        import gc

        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="replace", **({} if stream.isatty() else {"encoding": "utf-8"}))
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # starting its threads costs more than our small products
        atexit.register(gc.freeze)  # searching every imported object for cycles would only slow the exit
        status = invoke()
        _drop_unwritten_output()
        sys.exit(status)
    except BaseException:  # an interrupted import may turn it into any other error
        if signals:
            sys.exit(128 + signals[0][0])
        raise
