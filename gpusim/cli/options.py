"""Flags, each defined once so that it means the same in every command, and the parsing they share."""

import contextlib
import functools
import inspect
import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gpusim.cli.parsing import assignments, share
from gpusim.errors import InputError

if TYPE_CHECKING:
    from gpusim.model.model import Model
    from gpusim.results.result import Result
    from gpusim.results.study import Study

WHERE, LONG, READING = "Where it runs", "Long runs", "Reading the file (detected unless ambiguous)"


def choices(*words: str) -> dict[str, Any]:
    return {
        "metavar": "|".join(words),
        "autocompletion": lambda incomplete: [w for w in words if w.startswith(incomplete)],
    }


def switch(name: str, help: str, panel: str | None = None) -> Any:
    """A flag that takes no value."""
    return Option(name, help=help, rich_help_panel=panel)


ModelFile = Annotated[
    Path, Argument(metavar="MODEL", help="A TOML or JSON model, or a saved result.", show_default=False)
]
ResultFile = Annotated[Path, Argument(metavar="RESULT.h5", help="A file written with -o.", show_default=False)]
Count = Annotated[str | None, Option("-n", "--replications", metavar="N", help="How many replications, such as 1e6.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="PATH=VALUE", help="Override a model value: stations.desk.servers=2.")
]
Output = Annotated[Path | None, Option("-o", "--output", metavar="OUT.h5", help="Save the result here.")]
Json = Annotated[bool, switch("--json", "Print only JSON.")]
Full = Annotated[bool, switch("--full", "Print every table, row and warning.")]
Constraint = Annotated[
    list[str] | None, Option(metavar="TEXT", help='Such as "service_level >= 80%" or "sojourn_q99 <= 300 ms".')
]
EmptyDays = Annotated[
    str | None, Option(help="Whether days without a row count as quiet ones.", **choices("count", "closed"))
]
Seed = Annotated[int | None, Option(metavar="N", help="The same seed gives the same bits. Default: a fresh one.")]
Confidence = Annotated[str, Option(metavar="LEVEL", help="Of the intervals: 0.95 or 95%.")]
Backend = Annotated[
    str,
    Option(help="auto takes the best that works.", rich_help_panel=WHERE, **choices("auto", "cuda", "native", "numpy")),
]
Metric = Annotated[
    list[str] | None, Option("--metric", metavar="PATH", help="A response, such as stations.desk.mean_wait.")
]
Factor = Annotated[
    list[str] | None,
    Option("--factor", metavar="PATH=VALUES", help="A model value and its levels: 1,2,3 or 8..14 or 0.5..2:0.25."),
]
Precision = Annotated[str | None, Option(metavar="HALF-WIDTH", help="Relative (1%) or absolute (0.01).")]
Target = Annotated[
    list[str] | None,
    Option(
        "--target", metavar="PATH[=PRECISION]", help="A metric, or stations.NAME.p0 or .probabilities over all times."
    ),
]
Station = Annotated[str | None, Option(metavar="NAME", help="Which station.")]
Column = Annotated[
    str | None,
    Option(metavar="NAME|N|FORMULA", help='The column: a header, a number from 1, or a formula such as "end - start".'),
]
Day = Annotated[str | None, Option(metavar="NAME|N", help="The column that says which day a row belongs to.")]
Unit = Annotated[str | None, Option("--unit", metavar="UNIT", help="Of the times in the file, if not the model's.")]
Response = Annotated[
    str | None,
    Option(metavar="NAME", help="A day's figure: mean_wait (default), wait_q90, mean_sojourn, p_abandon, ..."),
]


def _with_flags(name: str, flags: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Replaces a command's parameter `name` with the parameters of `flags`, and hands it what `flags` returns."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        added = inspect.signature(flags).parameters
        own = [p for p in inspect.signature(command).parameters.values() if p.name != name]

        @functools.wraps(command)
        def wrapper(**given: Any) -> Any:
            value = flags(**{key: given.pop(key) for key in added})
            with saying_what_was_saved() if name == "options" else contextlib.nullcontext():
                return command(**given, **{name: value})

        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in [*own, *added.values()]]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def _where_flags(
    backend: Backend = "auto",
    threads: Annotated[
        int | None, Option(metavar="N", help="Native threads. Default: all CPUs.", rich_help_panel=WHERE)
    ] = None,
    devices: Annotated[str, Option(metavar="0,1|all", help="Which GPUs.", rich_help_panel=WHERE)] = "all",
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.", rich_help_panel=WHERE)
    ] = None,
) -> dict[str, Any]:
    if devices != "all" and not re.fullmatch(r"\d+(,\d+)*", devices):
        raise InputError(f"devices: {devices!r} must be all, or GPU numbers such as 0,1")
    gpus = None if devices == "all" else [int(number) for number in devices.split(",")]
    return {"backend": backend, "threads": threads, "devices": gpus, "scheduler": scheduler}


@_with_flags("where", _where_flags)
def _run_flags(
    where: dict[str, Any],
    seed: Seed = None,
    confidence: Confidence = "0.95",
    sampling: Annotated[
        str, Option(help="Variance reduction.", **choices("independent", "antithetic", "stratified"))
    ] = "independent",
    output: Output = None,
    resume: Annotated[bool, switch("--resume", "Go on from the output file, if there is one.", LONG)] = False,
    checkpoint_every: Annotated[
        float, Option(metavar="SECONDS", help="How often to save to the output file.", rich_help_panel=LONG)
    ] = 60,
) -> dict[str, Any]:
    check_output(output)
    saving = {"output": output, "resume": resume, "checkpoint_every": checkpoint_every}
    return {"seed": seed, "confidence": share(confidence), "sampling": sampling} | saving | where


def _format_flags(
    delimiter: Annotated[str | None, Option(metavar="CHAR", help="Or tab, or space.", rich_help_panel=READING)] = None,
    decimal: Annotated[
        str | None, Option(help="The decimal mark.", rich_help_panel=READING, **choices(".", ","))
    ] = None,
    date_order: Annotated[
        str | None, Option(help="Day or month first.", rich_help_panel=READING, **choices("dmy", "mdy", "ymd"))
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1252.", rich_help_panel=READING)] = None,
    dates: Annotated[
        str | None,
        Option(help="Numbers that are dates.", rich_help_panel=READING, **choices("unix", "unix-ms", "serial", "none")),
    ] = None,
    where: Annotated[
        str | None,
        Option(metavar="FORMULA", help="Keep only these rows: \"kind == 'sales'\".", rich_help_panel=READING),
    ] = None,
    skip_empty: Annotated[
        bool, switch("--skip-empty", "Pass over rows that lack a value, and count them.", READING)
    ] = False,
    sheet: Annotated[
        str | None,
        Option(
            metavar="NAME|N|all",
            help="Of a workbook or a zip archive; all takes each as a day.",
            rich_help_panel=READING,
        ),
    ] = None,
    skip: Annotated[int, Option(metavar="ROWS", help="Rows to pass over at the top.", rich_help_panel=READING)] = 0,
) -> Any:
    from gpusim.data.format import Format

    return Format(
        delimiter=delimiter,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        sheet=sheet,
        skip=skip,
        dates=dates,
        where=where,
        skip_empty=skip_empty,
    )


runs_somewhere = _with_flags("where_to_run", _where_flags)
simulates = _with_flags("options", _run_flags)
reads_a_table = _with_flags("format", _format_flags)


@contextlib.contextmanager
def saying_what_was_saved() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as stop:
        results, saved = getattr(stop, "results", []), getattr(stop, "saved", None)
        if saved:
            print(
                f"gpusim: stopped; {results[0].replications:,} replications are saved in {saved}. Go on with --resume.",
                file=sys.stderr,
            )
        elif len(results) == 1:
            print(f"{results[0]}\n\ngpusim: stopped; with -o, what has run so far is saved.", file=sys.stderr)
        raise


def check_output(output: Path | None, *inputs: Path | None) -> None:
    from gpusim.results import files

    files.check_output(output, *inputs)


def open_model(path: Path, settings: Iterable[str] | None = None, output: Path | None = None) -> "Model":
    """A model file, or the model inside a saved result. `output` must be none of the files that it is read from."""
    from gpusim.model.files.loading import load_model
    from gpusim.results.files import is_hdf5

    if is_hdf5(path):
        from gpusim.results.loading import load_result

        if (model := load_result(path).model) is None:
            raise InputError(f"{path} holds no model; give a model file")
        model = load_model(model, values=assignments(settings))
    else:
        model = load_model(path, values=assignments(settings))
    check_output(output)
    return model


def model_to_run(path: Path, settings: Iterable[str] | None, options: dict[str, Any]) -> "Model":
    """A job that resumes may write the file that it came from, so it checks its output itself."""
    return open_model(path, settings, None if options["resume"] else options["output"])


def emit(thing: "Result | Study", as_json: bool, output: Path | None = None, *, full: bool = False) -> None:
    if output is not None:
        thing.save(output)
    if as_json:
        print(json.dumps(thing.summary(), indent=2, allow_nan=False))
        return
    from gpusim.results.display.text import as_text
    from gpusim.results.display.views import digest_of
    from gpusim.results.result import Result, record_of

    digest = digest_of(record_of(thing), brief=not full) if isinstance(thing, Result) else thing
    print(as_text(digest, full=full, styled=sys.stdout.isatty() and not os.environ.get("NO_COLOR")))
