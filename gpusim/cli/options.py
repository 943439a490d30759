"""Flags, each defined once so that it means the same in every command, and the parsing they share."""

import contextlib
import functools
import inspect
import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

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


ModelFile = Annotated[
    Path, Argument(metavar="MODEL", help="A TOML or JSON model, or a saved result.", show_default=False)
]
ResultFile = Annotated[Path, Argument(metavar="RESULT.h5", help="A file written with -o.", show_default=False)]
Count = Annotated[str | None, Option("-n", "--replications", metavar="N", help="How many replications, such as 1e6.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="PATH=VALUE", help="Override a model value: stations.desk.servers=2.")
]
Output = Annotated[Path | None, Option("-o", "--output", metavar="OUT.h5", help="Save the result here.")]
Json = Annotated[bool, Option("--json", help="Print only JSON.")]
Seed = Annotated[int | None, Option(help="The same seed gives the same bits. Default: a fresh one.")]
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
Column = Annotated[str | None, Option(metavar="NAME|N", help="The column, by header or by number from 1.")]
Day = Annotated[str | None, Option(metavar="NAME|N", help="The column that says which day a row belongs to.")]
Unit = Annotated[str | None, Option("--unit", metavar="UNIT", help="Of the times in the file, if not the model's.")]
Response = Annotated[
    str | None,
    Option(metavar="NAME", help="A day's figure: mean_wait (default), wait_q90, mean_sojourn, p_abandon, ..."),
]


def _run_flags(
    seed: Seed = None,
    confidence: Confidence = "0.95",
    sampling: Annotated[
        str, Option(help="Variance reduction.", **choices("independent", "antithetic", "stratified"))
    ] = "independent",
    output: Output = None,
    backend: Backend = "auto",
    threads: Annotated[int | None, Option(help="Native threads. Default: all CPUs.", rich_help_panel=WHERE)] = None,
    devices: Annotated[str, Option(metavar="0,1|all", help="Which GPUs.", rich_help_panel=WHERE)] = "all",
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.", rich_help_panel=WHERE)
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the output file, if there is one.", rich_help_panel=LONG)
    ] = False,
    checkpoint_every: Annotated[
        float, Option(metavar="SECONDS", help="How often to save to the output file.", rich_help_panel=LONG)
    ] = 60,
) -> dict[str, Any]:
    if devices != "all" and not re.fullmatch(r"\d+(,\d+)*", devices):
        raise InputError(f"devices: {devices!r} must be all, or GPU numbers such as 0,1")
    if output is not None:
        check_output(output)
    gpus = None if devices == "all" else [int(number) for number in devices.split(",")]
    return {
        **{"seed": seed, "confidence": share(confidence), "sampling": sampling, "output": output, "backend": backend},
        **{
            "threads": threads,
            "devices": gpus,
            "scheduler": scheduler,
            "resume": resume,
            "checkpoint_every": checkpoint_every,
        },
    }


def _format_flags(
    delimiter: Annotated[str | None, Option(metavar="CHAR", help="Or tab, or space.", rich_help_panel=READING)] = None,
    decimal: Annotated[
        str | None, Option(help="The decimal mark.", rich_help_panel=READING, **choices(".", ","))
    ] = None,
    date_order: Annotated[
        str | None, Option(help="Day or month first.", rich_help_panel=READING, **choices("dmy", "mdy"))
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1252.", rich_help_panel=READING)] = None,
    sheet: Annotated[str | None, Option(metavar="NAME|N", help="Of a workbook.", rich_help_panel=READING)] = None,
    skip: Annotated[int, Option(metavar="ROWS", help="Rows to pass over at the top.", rich_help_panel=READING)] = 0,
) -> Any:
    from gpusim.data.table import Format

    return Format(
        delimiter=delimiter, decimal=decimal, date_order=date_order, encoding=encoding, sheet=sheet, skip=skip
    )


def _with_flags(name: str, flags: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replaces a command's parameter `name` with the parameters of `flags`, and hands it what `flags` returns."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        added = inspect.signature(flags).parameters
        own = [p for p in inspect.signature(command).parameters.values() if p.name != name]

        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            value = flags(**{key: given.pop(key) for key in added})
            with saying_what_was_saved():
                command(**given, **{name: value})

        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in [*own, *added.values()]]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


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
    from gpusim.results.files import check_writable

    if output is None:
        return
    check_writable(output)
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"the output {output} is also an input, and would be lost; choose another path")


def count(text: str | None, field: str = "replications") -> int | None:
    if text is None:
        return None
    try:
        number = Decimal(text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", text) else text)
        if number.adjusted() < 30 and number == int(number):
            return int(number)
    except (InvalidOperation, ValueError, OverflowError):
        pass
    raise InputError(f"{field}: {text!r} must be a whole number, such as 1000 or 1e6")


def given(**values: Any) -> dict[str, Any]:
    """Leaves out what the user did not set, so that the library's defaults hold."""
    return {key: value for key, value in values.items() if value is not None}


def share(text: str, field: str = "confidence") -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise InputError(f"{field}: {text!r} must be a share, such as 0.95 or 95%") from None


def column(text: str | None) -> Any:
    return int(text) if text and text.isdecimal() else text


def _pairs(texts: Iterable[str] | None, flag: str) -> Iterator[tuple[str, str]]:
    seen = set()
    for text in texts or ():
        path, mark, value = text.partition("=")
        if not (mark and path.strip() and value.strip()):
            raise InputError(f"{flag} {text!r} must be PATH=VALUE, such as stations.desk.servers=2")
        if path in seen:
            raise InputError(f"{flag} gives {path} twice; keep one")
        seen.add(path)
        yield path.strip(), value


def assignments(texts: Iterable[str] | None, flag: str = "--set") -> dict[str, Any]:
    from gpusim.model.paths import parse_value

    return {path: parse_value(value) for path, value in _pairs(texts, flag)}


def split_list(text: str, mark: str = ",") -> list[str]:
    """Splits at each `mark` outside brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r'"[^"]*"|.', text):
        depth += (token in "[{") - (token in "]}")
        parts[-1:] = [parts[-1], ""] if token == mark and not depth else [parts[-1] + token]
    return parts


def factors(texts: Iterable[str] | None, *, ranges: bool = True) -> dict[str, list[Any]]:
    """Without `ranges`, 8..14 means its two ends."""
    from gpusim.data.units import NUMBER
    from gpusim.model.paths import parse_value

    found: dict[str, list[Any]] = {}
    for path, text in _pairs(texts, "--factor"):
        if not (span := re.fullmatch(rf"\s*({NUMBER})\.\.({NUMBER})(?::({NUMBER}))?\s*", text)):
            found[path] = [parse_value(part) for part in split_list(text)]
            continue
        low, high, step = Decimal(span[1]), Decimal(span[2]), Decimal(span[3] or 1)
        if not (low < high and step > 0) or (
            (ranges or span[3]) and ((high - low) / step > 10**5 or (high - low) % step)
        ):
            raise InputError(
                f"--factor {path}: {text!r} must rise from LOW to HIGH in whole steps, as in 8..14 or 0.5..2:0.25"
            )
        levels = [low + i * step for i in range(int((high - low) / step) + 1)] if ranges or span[3] else [low, high]
        found[path] = [parse_value(str(level)) for level in levels]
    return found


def open_model(path: Path, settings: Iterable[str] | None = None, output: Path | None = None) -> "Model":
    """A model file, or the model inside a saved result."""
    from gpusim.model.loading import load_model
    from gpusim.results.files import is_hdf5

    if not is_hdf5(path):
        check_output(output, path)
        return load_model(path, values=assignments(settings))
    from gpusim.results.hdf5 import load_result

    check_output(output)
    if (model := load_result(path).model) is None:
        raise InputError(f"{path} holds no model; give a model file")
    return model.with_values(assignments(settings))


def emit(thing: "Result | Study", as_json: bool, output: Path | None = None, *, full: bool = False) -> None:
    if output is not None:
        thing.save(output)
    if as_json:
        print(json.dumps(thing.summary(), indent=2, allow_nan=False))
        return
    from gpusim.report.text import as_text

    print(as_text(thing, full=full, styled=sys.stdout.isatty() and not os.environ.get("NO_COLOR")))
