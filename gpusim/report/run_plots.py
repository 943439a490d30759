"""Plots of one run."""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gpusim.analysis.accuracy.markov import MarkovStation
from gpusim.errors import InputError, require_choice
from gpusim.model.parts.measures import quantile_name
from gpusim.report.style import COLORS, band, finish, literal, mark_warmup, metric_label, short, time_axis
from gpusim.results.digits import percent
from gpusim.results.display.words import Words
from gpusim.results.estimates import t_quantile
from gpusim.results.result import Result, path_of, record_of, statistic_of
from gpusim.tally.catalog import Quantile


class View(NamedTuple):
    """What of a run to show. None is the whole system, and the usual metric."""

    station: str | None
    metric: str | None
    simultaneous: bool


def _place(station: str | None) -> str:
    return "in the system" if station is None else f"at {literal(station, 30)}"


def telling_states(p: np.ndarray) -> list[int]:
    """All of a few states, or some spread over where the probability lies."""
    if p.shape[1] <= len(COLORS):
        return list(range(p.shape[1]))
    return np.unique(np.searchsorted(p[1:].mean(axis=0).cumsum(), np.linspace(0.05, 0.95, 7))).tolist()


def _bands(result: Result, view: View) -> str:
    return f"{percent(result.confidence)} band" + " for the whole curve" * view.simultaneous


def states(ax: Axes, result: Result, view: View) -> Axes:
    station, times = view.station, result.times
    p, (low, high) = (
        result.probabilities(station),
        result.probability_intervals(station, simultaneous=view.simultaneous),
    )
    shown = telling_states(p)
    mark_warmup(ax, result.model)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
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
        f"State probabilities {_place(station)}{some}, {_bands(result, view)}",
        time_axis(ax, result.model),
        "Probability",
    )


def draw_heatmap(ax: Axes, times: np.ndarray, p: np.ndarray) -> None:
    top = int(np.flatnonzero(p[:, ::-1].cumsum(axis=1)[:, ::-1].max(axis=0) > 1e-4)[-1]) + 1
    edges = np.r_[0, (times[1:] + times[:-1]) / 2, times[-1]]
    scale = PowerNorm(0.5, 0, np.quantile(p[1:].max(axis=1), 0.95))
    mesh = ax.pcolormesh(edges, np.arange(top + 1) - 0.5, p[:, :top].T, cmap="viridis", norm=scale, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Probability", extend="max", format=PercentFormatter(1))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))


def heatmap(ax: Axes, result: Result, view: View) -> Axes:
    station = view.station
    draw_heatmap(ax, result.times, result.probabilities(station))
    return finish(
        ax, f"Occupancy {_place(station)}", time_axis(ax, result.model), "Number present (customers)", grid=False
    )


def number(ax: Axes, result: Result, view: View) -> Axes:
    occupancy, times, model = record_of(result).occupancy(view.station), result.times, result.model
    for low, high, color in ((0.05, 0.95, "#dcecf7"), (0.25, 0.75, "#a9cfea")):
        bottom, top = (occupancy.quantile(level, result.confidence)["estimate"] for level in (low, high))
        ax.fill_between(
            times, bottom, top, step="mid", color=color, linewidth=0, label=f"{low:.0%} to {high:.0%} of replications"
        )
    mean = occupancy.mean(result.confidence, view.simultaneous)
    band(ax, times, mean["estimate"], mean["low"], mean["high"], COLORS[6], f"mean, {_bands(result, view)}")
    if view.station is not None and min((staffing := model.stations[view.station].staffing).values) < math.inf:
        starts, _, servers = np.array(list(staffing.periods(model.horizon))).T
        servers = np.where(np.isfinite(servers), servers * model.stations[view.station].copies, np.nan)
        ax.stairs(servers, [*starts, model.horizon], baseline=None, color=COLORS[1], linewidth=1.8, label="servers")
    mark_warmup(ax, model)
    ax.set(xlim=(0, times[-1]), ylim=(0, None))
    return finish(ax, f"Number present {_place(view.station)}", time_axis(ax, model), "Number present (customers)")


def intervals(ax: Axes, result: Result, view: View, target: float | None = None) -> Axes:
    record, model = record_of(result), result.model
    station = view.station or record.busiest_first()[0]
    level = 1 - (1 - result.confidence) / max(record.legend.intervals * view.simultaneous, 1)
    table = result.by_interval(station, confidence=level)
    metric = (view.metric or ("service_level" if "service_level" in set(table["metric"]) else "mean_wait")).rpartition(
        "."
    )[2]
    require_choice("metric", metric, dict.fromkeys(table["metric"]))
    rows, words, path = (
        table[table["metric"] == metric].replace(np.inf, np.nan),
        Words(model),
        f"stations.{station}.{metric}",
    )
    edges = [*rows["start"], model.horizon]
    ax.stairs(
        rows["high"].fillna(rows["estimate"]),
        edges,
        baseline=rows["low"].fillna(0),
        fill=True,
        color=COLORS[0],
        alpha=0.25,
        linewidth=0,
    )
    ax.stairs(
        rows["estimate"],
        edges,
        baseline=None,
        color=COLORS[0],
        linewidth=2,
        label=f"by interval, {_bands(result, view)}",
    )
    if target is not None:
        ax.axhline(target, color="black", linestyle="--", linewidth=1, label=f"target ({words.figure(path, target)})")
    ax.set(xlim=(model.warmup, edges[-1]), ylim=(0, 1.02 if metric == "service_level" else None))
    overall = "" if metric == "arrivals" else f"\nOver the whole run: {words.figure(path, result.estimate(path))}"
    title = literal(words.sentence(words.plain(path)), 60) + ", by when they arrived" + overall
    return finish(ax, title, time_axis(ax, model, "Arrival time"), metric_label(metric, model, ax.yaxis))


def spread(ax: Axes, result: Result, view: View) -> Axes:
    """The share of days within each level of a measure by replication."""
    record, words = record_of(result), Words(result.model)
    daily = [
        name for name, measure in result.model.measures.items() if measure.per == "replication" and measure.quantiles
    ]
    if not daily:
        raise InputError("this run kept no spread between days; run it again with --spread")
    stem = f"day_{view.station}_" if view.station and f"day_{view.station}_mean_sojourn" in daily else "day_"
    wanted = (
        [f"{stem}{view.metric.rpartition('.')[2]}", view.metric.removeprefix("measures.")]
        if view.metric
        else [f"{stem}service_level", f"{stem}mean_wait", *daily]
    )
    require_choice("metric", name := next((name for name in wanted if name in daily), wanted[-1]), daily)
    path, levels = f"measures.{name}", np.linspace(0.01, 0.99, 99)
    recipe = record.metrics.catalog.paths[f"measures.{quantile_name(name, result.model.measures[name].quantiles[0])}"]
    assert isinstance(recipe, Quantile)
    value, low, high = np.array(
        [record.metrics.of(replace(recipe, level=level)).estimate(result.confidence) for level in levels]
    ).T
    band(
        ax,
        levels,
        value,
        low,
        np.where(np.isfinite(high), high, value),
        COLORS[0],
        f"{percent(result.confidence)} band",
    )
    for at, label, side in ((4, "5% day", "left"), (49, "median day", "center"), (94, "95% day", "right")):
        ax.plot(levels[at], value[at], "o", color=COLORS[1])
        text = f"{label}\n{words.figure(path, float(f'{value[at]:.3g}'))}"
        ax.annotate(text, (levels[at], value[at]), (0, 8), textcoords="offset points", ha=side, fontsize=9)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(0, 1), ymargin=0.18)
    title = f"From the lowest day to the highest: {literal(words.plain(words.spread.get(name, path)), 55)}"
    return finish(ax, title, "Share of days at or below", metric_label(path, result.model, ax.yaxis))


def convergence(ax: Axes, result: Result, view: View) -> Axes:
    """The error of ever larger parts of the run, and where more replications would take it."""
    station, metric = view.station, view.metric
    path = path_of(result, metric or (f"stations.{station}.mean_number" if station else "system.mean_number"))
    statistic, n = statistic_of(result, path), result.replications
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
