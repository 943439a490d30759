"""Choosing, drawing and saving plots."""

import contextlib
import io
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpusim.analysis.accuracy.exact import verify
from gpusim.errors import InputError, require_choice
from gpusim.report import run_plots, study_plots
from gpusim.results.files import write_atomically
from gpusim.results.result import Result
from gpusim.results.study import Study, as_saved

SIZE = (7.2, 4.4)
FORMATS = (".png", ".svg", ".pdf")
MOST_STATIONS = 6  # in a report
OF_RUNS = {
    f.__name__: f
    for f in (run_plots.states, run_plots.heatmap, run_plots.number, run_plots.intervals, run_plots.convergence)
}
OF_STUDIES = {
    "exact": study_plots.exact,
    "verify": study_plots.deviation,
    "steady": study_plots.welch,
    "compare": study_plots.comparison,
    "sweep": study_plots.sweep,
    "sensitivity": study_plots.sensitivity,
    "design": study_plots.effects,
    "risk": study_plots.spread,
    "forecast": study_plots.spread,
    "validate": study_plots.validation,
    "fit": study_plots.fit,
    "arrivals": study_plots.rates,
}


def blank_axes() -> Axes:
    """Axes that need no display and that pyplot does not hold on to."""
    return Figure(figsize=SIZE, layout="constrained").subplots()


def plot(
    source: Result | Study | str | os.PathLike[str],
    kind: str | None = None,
    *,
    station: str | None = None,
    metric: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draws on `ax` (or on a new figure) and returns it.

    A run has the kinds "states" (the default), "heatmap", "number", "intervals", "convergence" and "deviation"; without
    a `station` they show the whole system. A study has one plot of its own, and those of its run if it has one run.
    """
    thing = as_saved(source)
    own = OF_STUDIES.get(thing.kind) if isinstance(thing, Study) else None
    if isinstance(thing, Study) and thing.kind == "risk" and "scenarios" not in thing.tables:
        own = None
    runs = [thing] if isinstance(thing, Result) else thing.results
    kinds = ([own.__name__] if own else []) + [*OF_RUNS, "deviation"] * (len(runs) == 1)
    if not kinds:
        raise InputError("this study has nothing to plot; `gpusim show` prints it")
    require_choice("kind", kind := kind or kinds[0], dict.fromkeys(kinds))
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    if own and kind == own.__name__ and isinstance(thing, Study):
        return own(ax, thing, metric)
    if kind == "deviation":
        return study_plots.deviation(ax, verify(runs[0]), metric)
    stations = list(runs[0].model.stations)
    return OF_RUNS[kind](ax, runs[0], stations[0] if station is None and len(stations) == 1 else station, metric)


def gallery(thing: Result | Study) -> Iterator[Axes]:
    """The plots that belong in a report."""
    requests: list[tuple[str | None, str | None, str | None]]
    if isinstance(thing, Study):
        requests = [(None, None, metric) for metric in study_plots.metrics_of(thing)[:6]] or [(None, None, None)]
    else:
        stations = list(thing.model.stations)[:MOST_STATIONS]
        kinds = ["number", *["intervals"] * bool(thing._plan.intervals), "heatmap", "states"]
        requests = [(kind, name, None) for name in stations for kind in kinds[: None if len(stations) == 1 else 2]]
        requests += [("convergence", stations[-1], None), ("deviation", None, None)]
    for kind, station, metric in requests:
        with contextlib.suppress(InputError):  # not every plot applies
            yield plot(thing, kind, station=station, metric=metric, ax=blank_axes())


def figure_bytes(ax: Axes, format: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        ax.figure.figure.savefig(buffer, format=format, dpi=130)
    return buffer.getvalue()


def save_plot(ax: Axes, path: Path) -> None:
    require_choice("the output's ending", path.suffix.lower(), FORMATS)
    write_atomically(path, figure_bytes(ax, path.suffix.lower()[1:]))
