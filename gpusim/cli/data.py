"""Commands on the user's own records."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gpusim
from gpusim.cli import options as o
from gpusim.errors import InputError

RealData = Annotated[
    Path | None, Option("--data", metavar="FILE", help="Real outputs: a row a day, or a row a customer with --day.")
]
Key = Annotated[Path, Option(metavar="KEY.csv", help="Says which items are real.", show_default=False)]


@o.reads_a_table
def fit(
    file: Annotated[Path, Argument(metavar="FILE", help="CSV, TSV, text or xlsx.", show_default=False)],
    format: Any,
    column: o.Column = None,
    arrival: Annotated[
        str | None, Option(metavar="NAME|N", help="Fit a rate schedule to this column of arrival times.")
    ] = None,
    every: Annotated[
        str | None, Option(metavar="TIME", help='The length of a period: 30, or "30 min". Default: an hour.')
    ] = None,
    day: o.Day = None,
    unit: o.Unit = None,
    time_unit: Annotated[str | None, Option(metavar="UNIT", help="The model's unit of time.")] = None,
    starts_at: Annotated[str | None, Option(metavar="CLOCK", help="The clock time of the model's time 0.")] = None,
    confidence: o.Confidence = "0.95",
    output: o.Output = None,
    json_: o.Json = False,
) -> None:
    """Turn a column into distributions, or an arrival log into a rate schedule.

    Example: gpusim fit calls.csv --column talk --unit seconds --time-unit minutes

    Example: gpusim fit calls.csv --arrival arrived --every 30 --time-unit minutes
    """
    from gpusim.model.paths import parse_value

    o.check_output(output, file)
    common: dict[str, Any] = {"unit": unit, "time_unit": time_unit, "format": format}
    if arrival is None:
        if every or day or starts_at:
            raise InputError("--every, --day and --starts-at are for an arrival log; name its column with --arrival")
        study = gpusim.fit(file, column=o.column(column), **common)
    elif column is not None:
        raise InputError("--column and --arrival ask for different fits; give one at a time")
    else:
        common |= {"every": every and parse_value(every), "starts_at": starts_at, "confidence": o.share(confidence)}
        study = gpusim.fit_arrivals(file, arrival=o.column(arrival), day=o.column(day), **common)
    o.emit(study, json_, output)


@o.reads_a_table
def validate(
    model: Annotated[Path, Argument(metavar="MODEL", help="A model, or a saved forecast.", show_default=False)],
    format: Any,
    data: RealData = None,
    column: o.Column = None,
    day: o.Day = None,
    unit: o.Unit = None,
    response: o.Response = None,
    tolerance: Annotated[
        str | None, Option(metavar="SIZE", help="The difference that would not matter: 10%, or 0.5.")
    ] = None,
    replications: o.Count = None,
    set_: o.Set = None,
    seed: o.Seed = None,
    confidence: o.Confidence = "0.95",
    backend: o.Backend = "auto",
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
        stored = o.open_model(model, set_)
    elif set_:
        raise InputError("--set cannot change a forecast after the fact; make a new one")
    reading: dict[str, Any] = {"column": o.column(column), "day": o.column(day), "unit": unit, "format": format}
    running: dict[str, Any] = {
        "replications": o.count(replications),
        "seed": seed,
        "backend": backend,
        "confidence": o.share(confidence),
    }
    o.emit(gpusim.validate(stored, data, response=response, tolerance=tolerance, **reading, **running), json_, output)


def forecast(
    model: o.ModelFile,
    set_: o.Set = None,
    response: o.Response = None,
    replications: o.Count = None,
    seed: o.Seed = None,
    confidence: o.Confidence = "0.95",
    backend: o.Backend = "auto",
    output: o.Output = None,
    json_: o.Json = False,
) -> None:
    """Predict the effect of a change, for validate to test against later data.

    Example: gpusim forecast callcenter.toml --set stations.agents.servers=12 -o forecast.h5
    """
    chosen = o.given(response=response, replications=o.count(replications), seed=seed)
    study = gpusim.forecast(
        o.open_model(model, None, output),
        o.assignments(set_),
        backend=backend,
        confidence=o.share(confidence),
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
    for path in (output, key):
        o.check_output(path, model, data)
    chosen = o.given(response=response, column=o.column(column), day=o.column(day), unit=unit, seed=seed)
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
    o.emit(gpusim.turing_score(sheet, key, confidence=o.share(confidence)), json_, output)
