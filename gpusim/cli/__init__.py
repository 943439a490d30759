"""The command line: argument parsing only. Heavy imports wait inside the commands, so that help is quick."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
import time
from typing import Annotated, Any

import typer

from gpusim.cli import accuracy, data, experiments, files, running
from gpusim.errors import GpusimError
from gpusim.version import __version__

SECONDS_TO_SAVE = 10
GROUPS: dict[str, list[Any]] = {
    "Models": [running.example, running.check, running.schema],
    "Running": [running.run, running.merge, running.replay],
    "Results": [files.show, files.plot, files.report, files.export],
    "Accuracy": [accuracy.plan, accuracy.exact, accuracy.verify, accuracy.steady],
    "Experiments": [
        experiments.compare,
        experiments.sweep,
        experiments.sensitivity,
        experiments.design,
        experiments.risk,
    ],
    "Real data": [data.fit, data.validate, data.forecast, data.turing_sheet, data.turing_score],
    "This machine": [running.doctor, running.bench],
}

app = typer.Typer(
    name="gpusim",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Start with: gpusim example mm1k > mm1k.toml && gpusim run mm1k.toml",
)
for group, commands in GROUPS.items():
    for command in commands:
        app.command(rich_help_panel=group)(command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"gpusim {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Run millions of replications of a queueing model, and know how far to trust each figure."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    logging.getLogger("gpusim").addHandler(logging.StreamHandler())
    logging.getLogger("gpusim").setLevel(logging.INFO)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # starting its threads costs more than our small products
    atexit.register(gc.freeze)  # searching every imported object for cycles would only slow the exit
    signals: list[tuple[int, float]] = []

    def interrupt(number: int, frame: object) -> None:
        # A second signal must not spoil the checkpoint that the first is saving.
        if not signals or time.monotonic() - signals[-1][1] > SECONDS_TO_SAVE:
            signals.append((number, time.monotonic()))
            raise KeyboardInterrupt

    def send_again(lost: Any) -> None:
        # Python drops an exception raised in a finalizer, and saving a checkpoint runs many of h5py's.
        if not (isinstance(lost.exc_value, KeyboardInterrupt) and signals):
            return sys.__unraisablehook__(lost)
        timer = threading.Timer(0.01, signal.raise_signal, [signals.pop()[0]])
        timer.daemon = True
        timer.start()

    sys.unraisablehook = send_again
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    try:
        app()
    except GpusimError as error:
        print(f"gpusim: error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print(
            "gpusim: error: out of memory; use fewer threads, fewer time points or a shorter horizon", file=sys.stderr
        )
        sys.exit(2)
    except SystemExit:
        if signals:
            sys.exit(128 + signals[0][0])
        raise
