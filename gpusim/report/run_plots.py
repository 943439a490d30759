"""Plots of one run."""

import contextlib
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from gpusim.analysis.accuracy.markov import MarkovStation
from gpusim.errors import InputError, require_choice
from gpusim.report.style import COLORS, band, finish, literal, metric_label, short, time_label
from gpusim.results.digits import percent
from gpusim.results.estimates import t_quantile
from gpusim.results.result import Result


def _place(station: str | None) -> str:
    return "in the system" if station is None else f"at {literal(station, 30)}"


def telling_states(p: np.ndarray) -> list[int]:
    """All of a few states, or some spread over where the probability lies."""
    if p.shape[1] <= len(COLORS):
        return list(range(p.shape[1]))
    return np.unique(np.searchsorted(p[1:].mean(axis=0).cumsum(), np.linspace(0.05, 0.95, 7))).tolist()


def states(ax: Axes, result: Result, station: str | None, metric: str | None) -> Axes:
    p, (low, high), times = result.probabilities(station), result.probability_intervals(station), result.times
    shown = telling_states(p)
    for color, i in zip(COLORS, shown, strict=False):
        band(ax, times, p[:, i], low[:, i], high[:, i], color, f"{i} present")
    with contextlib.suppress(InputError):  # there may be no exact solution
        truth = MarkovStation(result.model).transient(times).probabilities
        for k, i in enumerate(i for i in shown if i < truth.shape[1]):
            ax.plot(times, truth[:, i], color="black", linestyle=":", linewidth=1, label=None if k else "exact")
    ax.set(xlim=(0, times[-1]), ylim=(0, min(1.3 * np.nanmax(high[1:, shown]), 1.02)))
    some = "" if len(shown) == p.shape[1] else f" ({len(shown)} of {p.shape[1]:,} states)"
    return finish(
        ax,
        f"State probabilities {_place(station)}{some}, {percent(result.confidence)} bands",
        time_label(result.model),
        "Probability",
    )


def draw_heatmap(ax: Axes, times: np.ndarray, p: np.ndarray) -> None:
    top = int(np.flatnonzero(p[:, ::-1].cumsum(axis=1)[:, ::-1].max(axis=0) > 1e-4)[-1]) + 1
    edges = np.r_[0, (times[1:] + times[:-1]) / 2, times[-1]]
    scale = PowerNorm(0.5, 0, np.quantile(p[1:].max(axis=1), 0.95))
    mesh = ax.pcolormesh(edges, np.arange(top + 1) - 0.5, p[:, :top].T, cmap="viridis", norm=scale, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Probability", extend="max")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))


def heatmap(ax: Axes, result: Result, station: str | None, metric: str | None) -> Axes:
    draw_heatmap(ax, result.times, result.probabilities(station))
    return finish(
        ax, f"Occupancy {_place(station)}", time_label(result.model), "Number present (customers)", grid=False
    )


def number(ax: Axes, result: Result, station: str | None, metric: str | None) -> Axes:
    occupancy, times, model = result._occupancy(station), result.times, result.model
    for low, high, alpha in ((0.05, 0.95, 0.14), (0.25, 0.75, 0.28)):
        bottom, top = (occupancy.quantile(level, result.confidence)["estimate"] for level in (low, high))
        ax.fill_between(
            times,
            bottom,
            top,
            step="mid",
            color=COLORS[0],
            alpha=alpha,
            linewidth=0,
            label=f"{low:.0%} to {high:.0%} of replications",
        )
    mean = occupancy.mean(result.confidence)
    band(ax, times, mean["estimate"], mean["low"], mean["high"], COLORS[0], "mean")
    if station is not None and min((staffing := model.stations[station].staffing).values) < math.inf:
        starts, _, servers = np.array(list(staffing.periods(model.horizon))).T
        ax.stairs(
            np.where(np.isfinite(servers), servers, np.nan),
            [*starts, model.horizon],
            baseline=None,
            color=COLORS[1],
            linewidth=1.8,
            label="servers",
        )
    ax.set(xlim=(0, times[-1]), ylim=(0, None))
    return finish(ax, f"Number present {_place(station)}", time_label(model), "Number present (customers)")


def intervals(ax: Axes, result: Result, station: str | None, metric: str | None) -> Axes:
    station = station or next(iter(result.model.stations))
    table = result.by_interval(station)
    metric = (metric or ("service_level" if "service_level" in set(table["metric"]) else "mean_wait")).rpartition(".")[
        2
    ]
    require_choice("metric", metric, dict.fromkeys(table["metric"]))
    rows = table[table["metric"] == metric]
    edges = [*rows["start"], result.model.horizon]
    ax.stairs(rows["high"], edges, baseline=rows["low"], fill=True, color=COLORS[0], alpha=0.25)
    ax.stairs(
        rows["estimate"],
        edges,
        baseline=None,
        color=COLORS[0],
        linewidth=2,
        label=f"by interval, {percent(result.confidence)} band",
    )
    ax.axhline(
        result.estimate(f"stations.{station}.{metric}").estimate, color=COLORS[1], linestyle="--", label="overall"
    )
    ax.set(xlim=(result.model.warmup, edges[-1]), ylim=(0, 1.02 if metric == "service_level" else None))
    return finish(
        ax,
        f"{metric} {_place(station)}, by when customers arrived",
        time_label(result.model, "Arrival time"),
        metric_label(metric, result.model),
    )


def convergence(ax: Axes, result: Result, station: str | None, metric: str | None) -> Axes:
    """The error of ever larger parts of the run, and where more replications would take it."""
    path = result._path(metric or (f"stations.{station}.mean_number" if station else "system.mean_number"))
    statistic, n = result._statistic(path), result.replications
    error, freedom = statistic.spread()
    if not error > 0:
        raise InputError(f"{path} has no sampling error to plot; choose another metric")
    sizes, half = statistic.groups.sizes, t_quantile(result.confidence, freedom) * float(error)
    used = np.flatnonzero(sizes)
    counts, drift = np.cumsum(sizes[used]), np.cumsum(statistic.influence[used])
    early = counts <= n / 2
    ax.loglog(
        counts[early],
        np.abs(drift * n / counts)[early],
        color=COLORS[7],
        linewidth=0.8,
        label="a part's distance from the whole",
    )
    span = np.array([counts[0], n, 100 * n])
    ax.loglog(span[:2], half * np.sqrt(n / span[:2]), color=COLORS[0], label=f"{percent(result.confidence)} half-width")
    ax.loglog(span[1:], half * np.sqrt(n / span[1:]), color=COLORS[0], linestyle="--", label="projected")
    ax.plot(n, half, "o", color=COLORS[1], label="this run")
    ax.set_ylim(half / 30, None)
    return finish(
        ax,
        f"Error of {short(path, result.model)} against replications",
        "Replications",
        f"Error in {metric_label(path, result.model)}",
    )
