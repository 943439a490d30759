"""Commands on the user's own records."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gpusim
from gpusim.cli import options as o
from gpusim.cli import parsing
from gpusim.errors import InputError

RealData = Annotated[
    Path | None, Option("--data", metavar="FILE", help="Real outputs: a row a day, or a row a customer with --day.")
]
Key = Annotated[Path, Option(metavar="KEY.csv", help="Says which items are real.", show_default=False)]


def _column(help: str, *names: str) -> Any:
    return Option(
        *names, metavar="COLUMN", help=help, rich_help_panel="Columns (a header, a number from 1, or a formula)"
    )


def _only(given: dict[str, Any], purpose: str, *allowed: str) -> dict[str, Any]:
    """An option is honored or refused."""
    if extra := [name for name in given if name not in allowed]:
        raise InputError(
            f"--{extra[0].removesuffix('_column').replace('_', '-')} does not apply to {purpose}; "
            "leave it out, or see `gpusim fit --help`"
        )
    return given


def _fit(file: Path, given: dict[str, Any], reading: dict[str, Any], confidence: float) -> "gpusim.Study":
    of_days = ("arrival", "every", "day", "weekday", "empty_days", "starts_at")
    if given.keys() & {"start", "end"} or ("write" in given and "arrival" in given):
        if missing := [name for name in ("arrival", "start", "end") if name not in given]:
            raise InputError(f"a whole model needs --arrival, --start and --end; add --{missing[0]}")
        return gpusim.fit_model(
            file,
            **_only(
                given, "a whole model", *of_days, "start", "end", "outcome", "class_column", "server", "write", "seed"
            ),
            **reading,
        )
    if "arrival" in given:
        return gpusim.fit_arrivals(
            file, **_only(given, "fitting arrival rates", *of_days, "count"), **reading, confidence=confidence
        )
    if "column" not in given and given.keys() <= {"write"}:
        from gpusim.analysis.fitting.survey import survey
        from gpusim.data.table import Table

        if len((table := Table(file, [], reading["format"])).all_columns()) > 1:
            return survey(table, ["gpusim", "fit", str(file)], str(given.get("write", "model.toml")))
    return gpusim.fit(file, **_only(given, "fitting one column, without --arrival", "column", "outcome"), **reading)


@o.reads_a_table
def fit(
    file: Annotated[
        Path,
        Argument(
            metavar="FILE", help="CSV, text, xlsx, JSON Lines, Parquet or SWF; it may be packed.", show_default=False
        ),
    ],
    format: Any,
    column: Annotated[str | None, _column('Fit distributions to these times, such as talk or "end - start".')] = None,
    arrival: Annotated[str | None, _column("When each customer came. By itself, it gives a rate schedule.")] = None,
    start: Annotated[
        str | None, _column("When service started. With --arrival and --end, it gives a whole model.")
    ] = None,
    end: Annotated[str | None, _column("When the customer left.")] = None,
    outcome: Annotated[str | None, _column("Answered or abandoned. With --column of waits, it gives patience.")] = None,
    class_column: Annotated[str | None, _column("The customer's class.", "--class")] = None,
    server: Annotated[str | None, _column("Who served.")] = None,
    day: Annotated[str | None, _column("The day that a row belongs to.")] = None,
    count: Annotated[str | None, _column("The arrivals in each row of an interval report.")] = None,
    write: Annotated[Path | None, Option(metavar="MODEL.toml", help="Write the whole model here.")] = None,
    every: Annotated[
        str | None, Option(metavar="TIME", help='The length of a period: 30, or "30 min". Default: an hour.')
    ] = None,
    weekday: Annotated[str | None, Option(metavar="NAME|each|average", help="Default: each, if they differ.")] = None,
    empty_days: o.EmptyDays = None,
    unit: o.Unit = None,
    time_unit: Annotated[str | None, Option(metavar="UNIT", help="The model's unit of time.")] = None,
    starts_at: Annotated[str | None, Option(metavar="CLOCK", help="The clock time of the model's time 0.")] = None,
    seed: o.Seed = None,
    confidence: o.Confidence = "0.95",
    output: o.Output = None,
    full: o.Full = False,
    json_: o.Json = False,
) -> None:
    """Turn a log into a model, a rate schedule or a distribution. With no columns named, list them.

    Example: gpusim fit calls.csv --arrival arrived --start answered --end ended --write model.toml

    Example: gpusim fit calls.csv --column talk --unit seconds --time-unit minutes
    """
    from gpusim.model.resolving.overrides import parse_value
    from gpusim.results.files import check_outputs

    check_outputs({"--write": write, "-o": output}, file)
    columns = parsing.given(
        column=column,
        arrival=arrival,
        start=start,
        end=end,
        outcome=outcome,
        class_column=class_column,
        server=server,
        day=day,
        count=count,
    )
    given = {name: parsing.column(text) for name, text in columns.items()}
    given |= parsing.given(
        write=write,
        every=every and parse_value(every),
        weekday=weekday,
        empty_days=empty_days,
        starts_at=starts_at,
        seed=seed,
    )
    study = _fit(file, given, {"unit": unit, "time_unit": time_unit, "format": format}, parsing.share(confidence))
    o.emit(study, json_, output, full=full)
    if write and study.kind == "columns":
        raise InputError(f"{write} was not written; name the columns, as in the command above")


@o.runs_somewhere
@o.reads_a_table
def validate(
    where_to_run: dict[str, Any],
    model: Annotated[Path, Argument(metavar="MODEL", help="A model, or a saved forecast.", show_default=False)],
    format: Any,
    data: RealData = None,
    column: o.Column = None,
    day: o.Day = None,
    weight: Annotated[str | None, Option(metavar="NAME|N", help="The count of each row of an interval report.")] = None,
    empty_days: o.EmptyDays = None,
    unit: o.Unit = None,
    response: o.Response = None,
    tolerance: Annotated[
        str | None, Option(metavar="SIZE", help="The difference that would not matter: 10%, or 0.5.")
    ] = None,
    replications: o.Count = None,
    set_: o.Set = None,
    seed: o.Seed = None,
    confidence: o.Confidence = "0.95",
    output: o.Output = None,
    json_: o.Json = False,
) -> None:
    """Test whether a model, or a forecast, matches real data.

    Example: gpusim validate day.toml --data calls.csv --column wait --day arrived --tolerance 20%
    """
    from gpusim.results.files import is_hdf5

    o.check_output(output, model, data)
    stored: Any = gpusim.load_result(model) if is_hdf5(model) else None
    if getattr(stored, "kind", "") != "forecast":
        stored = o.open_model(model, set_, output)
    elif set_:
        raise InputError("--set cannot change a forecast after the fact; make a new one")
    reading: dict[str, Any] = {
        "column": parsing.column(column),
        "day": parsing.column(day),
        "unit": unit,
        "format": format,
    }
    reading |= {"weight": parsing.column(weight), "empty_days": empty_days}
    running: dict[str, Any] = {
        "replications": parsing.count(replications),
        "seed": seed,
        **where_to_run,
        "confidence": parsing.share(confidence),
    }
    o.emit(gpusim.validate(stored, data, response=response, tolerance=tolerance, **reading, **running), json_, output)


@o.runs_somewhere
def forecast(
    model: o.ModelFile,
    where_to_run: dict[str, Any],
    set_: o.Set = None,
    response: o.Response = None,
    replications: o.Count = None,
    seed: o.Seed = None,
    confidence: o.Confidence = "0.95",
    output: o.Output = None,
    json_: o.Json = False,
) -> None:
    """Predict the effect of a change, for validate to test against later data.

    Example: gpusim forecast callcenter.toml --set stations.agents.servers=12 -o forecast.h5
    """
    chosen = parsing.given(response=response, replications=parsing.count(replications), seed=seed)
    study = gpusim.forecast(
        o.open_model(model, None, output),
        parsing.assignments(set_),
        confidence=parsing.share(confidence),
        **where_to_run,
        **chosen,
    )
    o.emit(study, json_, output)


@o.reads_a_table
def turing_sheet(
    model: o.ModelFile,
    format: Any,
    data: Annotated[Path, Option("--data", metavar="FILE", help="Real outputs, as for validate.", show_default=False)],
    output: Annotated[
        Path, Option("-o", "--output", metavar="SHEET.csv", help="Write the sheet here.", show_default=False)
    ],
    key: Key,
    items: Annotated[int, Option(help="Figures on the sheet.")] = 20,
    column: o.Column = None,
    day: o.Day = None,
    unit: o.Unit = None,
    response: o.Response = None,
    set_: o.Set = None,
    seed: o.Seed = None,
    backend: o.Backend = "auto",
    json_: o.Json = False,
) -> None:
    """Write a sheet of real and simulated figures for someone to tell apart.

    Example: gpusim turing-sheet day.toml --data waits.csv -o sheet.csv --key key.csv
    """
    chosen = parsing.given(
        response=response, column=parsing.column(column), day=parsing.column(day), unit=unit, seed=seed
    )
    o.emit(
        gpusim.turing_sheet(
            o.open_model(model, set_),
            data,
            sheet=output,
            key=key,
            items=items,
            format=format,
            backend=backend,
            **chosen,
        ),
        json_,
    )


def turing_score(
    sheet: Annotated[Path, Argument(metavar="SHEET.csv", help="With its answers filled in.", show_default=False)],
    key: Key,
    confidence: o.Confidence = "0.95",
    output: o.Output = None,
    json_: o.Json = False,
) -> None:
    """Score a filled-in Turing sheet against guessing.

    Example: gpusim turing-score sheet.csv --key key.csv
    """
    o.check_output(output, sheet, key)
    o.emit(gpusim.turing_score(sheet, key, confidence=parsing.share(confidence)), json_, output)
