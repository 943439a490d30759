"""Choosing, drawing and saving plots."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpusim.analysis.accuracy.exact import verify
from gpusim.errors import InputError, require_choice
from gpusim.report import decision_plots, run_plots, study_plots
from gpusim.report.flow import flow
from gpusim.results.files import check_output, write_atomically
from gpusim.results.loading import Saved, as_saved
from gpusim.results.loads import offered_loads
from gpusim.results.result import Result, record_of
from gpusim.results.spread import spread_names
from gpusim.results.study import Study

SIZE = (7.2, 4.4)
FORMATS = (".png", ".svg", ".pdf")
MAX_STATIONS, FEW_STATES = 4, 12  # in a report, and for their probabilities to be the usual plot
OF_RUNS = {
    name: getattr(run_plots, name) for name in ("states", "heatmap", "number", "intervals", "spread", "convergence")
}
WITH_BANDS = ("states", "number", "intervals")
OF_STUDIES = {
    "exact": study_plots.exact,
    "verify": study_plots.deviation,
    "steady": study_plots.welch,
    "compare": study_plots.comparison,
    "sweep": decision_plots.sweep,
    "staff": decision_plots.staffing,
    "optimize": decision_plots.contenders,
    "sensitivity": study_plots.sensitivity,
    "design": study_plots.effects,
    "risk": study_plots.spread,
    "forecast": study_plots.spread,
    "validate": study_plots.validation,
    "fit": study_plots.fit,
    "arrivals": study_plots.rates,
}
Request = tuple[str | None, str | None, str | None]  # a kind, a station and a metric


def blank_axes() -> Axes:
    """Axes that need no display and that pyplot does not hold on to."""
    return Figure(figsize=SIZE, layout="constrained").subplots()


def _usual_kind(result: Result, station: str | None) -> str:
    if spread_names(result.model):
        return "spread"
    return "states" if result.probabilities(station).shape[1] <= FEW_STATES and not result.model.schedules else "number"


def _flow(ax: Axes, thing: Result | Study, runs: list[Result]) -> Axes:
    assert thing.model
    if len(runs) == 1:
        busy = {name: runs[0].estimate(f"pools.{name}.utilization").estimate for name in thing.model.pools}
        return flow(ax, runs[0].model, offered_loads(record_of(runs[0])), busy)
    answer = thing.answer if isinstance(thing, Study) else {}
    return flow(
        ax, thing.model, answer.get("offered_load") or thing.model.offered_loads(), answer.get("pool_utilization", {})
    )


def plot(
    source: Saved,
    kind: str | None = None,
    *,
    station: str | None = None,
    metric: str | None = None,
    simultaneous: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draws on `ax` (or on a new figure) and returns it.

    A run has the kinds "states", "heatmap", "number", "intervals", "spread", "convergence", "deviation" and "flow"; the
    default suits the model, and without a `station` they show the whole system. A study has one plot of its own, and
    those of its run if it has one. With `simultaneous`, a band holds for its whole curve at once.
    """
    thing = as_saved(source)
    own = (
        OF_STUDIES.get(thing.kind)
        if isinstance(thing, Study) and (thing.kind != "risk" or "scenarios" in thing.tables)
        else None
    )
    runs = [thing] if isinstance(thing, Result) else thing.results
    if station is None and len(runs) == 1 and len(runs[0].model.stations) == 1:
        station = next(iter(runs[0].model.stations))
    kinds = [own.__name__] if own else []
    kinds += [_usual_kind(runs[0], station), *OF_RUNS, "deviation"] if len(runs) == 1 else []
    kinds += ["flow"] * bool(thing.model)
    if not kinds:
        raise InputError("this study has nothing to plot; `gpusim show` prints it")
    require_choice("kind", kind := kind or kinds[0], dict.fromkeys(kinds))
    if simultaneous and kind not in WITH_BANDS:
        raise InputError(f"simultaneous: a {kind} plot has no bands over time; choose one of {', '.join(WITH_BANDS)}")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    if own and kind == own.__name__ and isinstance(thing, Study):
        return own(ax, thing, metric)
    if kind == "deviation":
        return study_plots.deviation(ax, verify(runs[0]), metric)
    return (
        _flow(ax, thing, runs)
        if kind == "flow"
        else OF_RUNS[kind](ax, runs[0], run_plots.View(station, metric, simultaneous))
    )


def _requests(thing: Result | Study) -> list[Request]:
    if isinstance(thing, Study):
        by_metric: list[Request] = [(None, None, metric) for metric in study_plots.metrics_of(thing)[:6]]
        return [(None, None, None)] * (thing.kind == "staff" or not by_metric) * (thing.kind != "check") + by_metric
    stations = record_of(thing).busiest_first()[:MAX_STATIONS]
    kinds = ["intervals", "number", "heatmap", "states"][: None if len(stations) == 1 else 2]
    by_station: list[Request] = [(kind, name, None) for name in stations for kind in kinds]
    return [
        ("spread", None, None),
        *by_station,
        ("convergence", next(iter(stations), None), None),
        ("deviation", None, None),
    ]


def gallery(thing: Result | Study) -> Iterator[Axes]:
    """The plots that belong in a report, the most telling first."""
    for kind, station, metric in [*_requests(thing), ("flow", None, None)]:
        with contextlib.suppress(InputError):  # not every plot applies
            yield plot(thing, kind, station=station, metric=metric, ax=blank_axes())


def figure_bytes(ax: Axes, format: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "path" if ax.axison else "none"}):
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        ax.figure.figure.savefig(buffer, format=format, dpi=130)
    return buffer.getvalue()


def check_plot_path(path: Path, *inputs: Path) -> None:
    check_output(path, *inputs)
    require_choice("the output's ending", path.suffix.lower(), FORMATS)


def save_plot(ax: Axes, path: Path) -> None:
    """To a path that has passed `check_plot_path`."""
    write_atomically(path, figure_bytes(ax, path.suffix.lower()[1:]))
