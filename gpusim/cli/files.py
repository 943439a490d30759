"""Commands on saved results and studies."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

import gpusim
from gpusim.cli import options as o
from gpusim.cli import parsing
from gpusim.errors import InputError, require_share

PLOTS = o.choices("states", "heatmap", "number", "intervals", "spread", "convergence", "deviation", "flow")
Simultaneous = Annotated[bool, o.switch("--simultaneous", "Bands that hold for a whole curve at once.")]


def show(
    result: o.ResultFile,
    confidence: Annotated[str | None, Option(metavar="LEVEL", help="Of the intervals. Default: as it was run.")] = None,
    full: o.Full = False,
    json_: o.Json = False,
) -> None:
    """Print a saved result, checkpoint or study.

    Example: gpusim show mm1k.h5 --confidence 99%
    """
    from gpusim.results.result import record_of

    thing = gpusim.load_result(result)
    if confidence is not None:
        if not isinstance(thing, gpusim.Result):
            raise InputError(
                "confidence: a study keeps the level it was run with; run it again with --resume to change it"
            )
        require_share("confidence", parsing.share(confidence))
        thing = gpusim.Result(replace(record_of(thing), confidence=parsing.share(confidence)))
    o.emit(thing, json_, full=full)


def plot(
    result: o.ResultFile,
    output: Annotated[
        Path, Option("-o", "--output", metavar="OUT.png|svg|pdf", help="Write the plot here.", show_default=False)
    ],
    kind: Annotated[str | None, Option(help="For a run; a study has its own plot.", **PLOTS)] = None,
    station: o.Station = None,
    metric: Annotated[str | None, Option(metavar="PATH", help="The response to show.")] = None,
    simultaneous: Simultaneous = False,
) -> None:
    """Draw a saved result or study.

    Example: gpusim plot day.h5 --kind number -o day.png
    """
    from gpusim.report.plots import blank_axes, check_plot_path, save_plot

    check_plot_path(output, result)
    save_plot(
        gpusim.plot(result, kind, station=station, metric=metric, simultaneous=simultaneous, ax=blank_axes()), output
    )


def report(
    result: o.ResultFile,
    output: Annotated[
        Path, Option("-o", "--output", metavar="REPORT.html", help="Write the page here.", show_default=False)
    ],
    title: Annotated[str | None, Option(metavar="TEXT", help="The page's heading.")] = None,
) -> None:
    """Write one self-contained HTML page.

    Example: gpusim report day.h5 -o day.html
    """
    gpusim.write_report(result, output, title=title)


def export(
    result: o.ResultFile,
    output: Annotated[
        Path, Option("-o", "--output", metavar="OUT.csv|xlsx", help="Write the tables here.", show_default=False)
    ],
    table: Annotated[
        str | None, Option(metavar="NAME", help="A run has metrics, states, mean_number and by_interval.")
    ] = None,
    simultaneous: Simultaneous = False,
) -> None:
    """Write tidy tables: all of them to xlsx, or one to CSV.

    Example: gpusim export day.h5 --table states -o states.csv
    """
    if (others := gpusim.export(result, output, table=table, simultaneous=simultaneous)) and table is None:
        print(f"A CSV file holds one table; --table picks another: {', '.join(others)}.", file=sys.stderr)
