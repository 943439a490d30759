"""The command line: argument parsing only. Imports wait until Ctrl-C is in hand, and heavy ones until they are
needed."""

import os
import signal
import sys
import time

SECONDS_TO_SAVE = 10


def invoke(arguments: list[str] | None = None) -> int:
    """Runs one command, and returns its status."""
    import logging

    from gpusim.cli.app import app
    from gpusim.data.inputs import noting_inputs
    from gpusim.errors import GpusimError

    log, handler, said = logging.getLogger("gpusim"), logging.StreamHandler(), set[str]()
    handler.addFilter(lambda entry: entry.getMessage() not in said and not said.add(entry.getMessage()))  # type: ignore[func-returns-value]
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with noting_inputs():
            app(arguments, prog_name="gpusim")
    except (GpusimError, MemoryError) as error:
        problem = (
            error
            if isinstance(error, GpusimError)
            else "out of memory; use fewer threads, fewer time points or a shorter horizon"
        )
        print(f"gpusim: error: {problem}", file=sys.stderr)
        return 2
    except SystemExit as end:
        return int(end.code or 0)
    finally:
        log.removeHandler(handler)
    return 0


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
        sys.exit(invoke())
    except BaseException:  # an interrupted import may turn it into any other error
        if signals:
            sys.exit(128 + signals[0][0])
        raise
