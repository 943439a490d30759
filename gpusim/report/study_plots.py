"""Plots of studies."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gpusim.errors import InputError, suggest
from gpusim.report.run_plots import telling_states
from gpusim.report.style import COLORS, band, finish, literal, metric_label, short, time_axis, triples
from gpusim.results.digits import percent
from gpusim.results.study import Study


def metrics_of(study: Study) -> list[str]:
    """The responses that a plot of this study can show."""
    if study.kind == "compare":
        return list(study.tables["variants"][0])[1:]
    return list(
        study.answer.get(
            {"sweep": "metrics", "staff": "bounds", "design": "coefficients", "risk": "responses"}.get(study.kind, ""),
            (),
        )
    )


def chosen(study: Study, metric: str | None) -> str:
    paths = metrics_of(study)
    for path in paths:
        if metric in (None, path) or path.endswith(f".{metric}"):
            return path
    raise InputError(f"this study has no metric {metric!r} to plot; {suggest(metric, paths)}")


def _column(study: Study, table: str, name: str) -> np.ndarray:
    return np.array([row[name] for row in study.tables[table]], float)


def _whiskers(ax: Axes, labels: list[str], cells: list[Any]) -> None:
    value, low, high = triples(cells)
    ax.errorbar(
        value, range(len(labels)), xerr=[value - low, high - value], fmt="o", color=COLORS[0], capsize=4, markersize=4
    )
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(range(len(labels)), labels, fontsize=9 if len(labels) < 16 else 6)
    ax.set_ylim(len(labels) - 0.5, -0.5)


def exact(ax: Axes, study: Study, metric: str | None) -> Axes:
    p = np.array(study.answer["probabilities"])
    for color, i in zip(COLORS, shown := telling_states(p), strict=False):
        ax.plot(study.answer["time"], p[:, i], color=color, label=f"{i} present")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylim(0, min(1.3 * p[1:, shown].max(), 1.02))
    return finish(ax, "Exact state probabilities", time_axis(ax, study.model), "Probability")


def deviation(ax: Axes, study: Study, metric: str | None) -> Axes:
    times = _column(study, "deviation", "time")
    ax.plot(
        times,
        _column(study, "deviation", "allowed %"),
        color=COLORS[1],
        linestyle="--",
        label=f"allowed (z = {study.answer['z']:g})",
    )
    ax.plot(times, _column(study, "deviation", "achieved %"), "o-", markersize=3, color=COLORS[0], label="achieved")
    ax.set_ylim(0, None)
    title = (
        f"Deviation of p{study.answer['state']}(t) from the exact value, "
        f"{study.settings['replications']:,} replications"
    )
    return finish(ax, title, time_axis(ax, study.model), "Relative deviation (%)")


def welch(ax: Axes, study: Study, metric: str | None) -> Axes:
    if "transient" not in study.tables:
        raise InputError("this model has no steady state, so there is no transient to plot")
    times, (mean, low, high) = (
        _column(study, "transient", "time"),
        triples([row["mean number"] for row in study.tables["transient"]]),
    )
    band(ax, times, mean, low, high, COLORS[0], "mean across replications")
    ax.axhline(mean[len(mean) // 2 :].mean(), color=COLORS[7], linestyle=":", label="late average")
    ax.axvline(study.answer["transient"]["mser"], color=COLORS[2], linestyle="-.", label="MSER")
    if study.answer["method"] != "regenerative":
        ax.axvline(
            study.answer["warmup"], color=COLORS[1], linestyle="--", label=f"warm-up ({study.answer['warmup']:g})"
        )
    ax.set_xlim(0, None)
    return finish(ax, "Welch plot", time_axis(ax, study.model), "Mean number present (customers)")


def comparison(ax: Axes, study: Study, metric: str | None) -> Axes:
    path = chosen(study, metric)
    rows = [row for row in study.tables["differences"] if row["metric"] == path]
    if len(rows) > 15:
        rows = [row for row in rows if study.answer["candidates"][0] in (row["variant"], row["against"])]
    labels = [f"{short(row['variant'], study.model)}\n− {short(row['against'], study.model)}" for row in rows]
    _whiskers(ax, labels, [row["difference"] for row in rows])
    best = (
        f"; the best is {short(study.answer['best'], study.model)}"
        if study.answer["best"] and path == study.answer["metric"]
        else ""
    )
    return finish(
        ax,
        f"Paired differences, {percent(study.settings['confidence'])} together{best}",
        f"Difference in {metric_label(path, study.model, ax.xaxis)}",
        "Variants",
    )


def sensitivity(ax: Axes, study: Study, metric: str | None) -> Axes:
    answer = study.answer
    deltas = np.array(answer["delta"], float)
    image = ax.imshow(deltas, cmap="Blues", vmin=0, aspect="auto")
    for (i, j), delta in np.ndenumerate(deltas):
        sign = ("−" if (answer["change"][i][j] or 0) < 0 else "+") if "change" in answer and delta else ""
        text = f"{sign}{delta:.3g}" if answer["significant"][i][j] else f"({sign}{delta:.2g})"
        ax.text(
            j, i, text, ha="center", va="center", color="white" if delta > 0.6 * deltas.max() else "black", fontsize=9
        )
    ax.set_xticks(range(deltas.shape[1]), [short(p, study.model) for p in answer["responses"]], rotation=20, ha="right")
    ax.set_yticks(range(len(deltas)), [short(p, study.model) for p in answer["parameters"]])
    ax.figure.colorbar(image, ax=ax, label="δ (%)")
    return finish(ax, "Sensitivity (in brackets: not significant)", "Response", "Parameter", grid=False)


def effects(ax: Axes, study: Study, metric: str | None) -> Axes:
    terms = list(study.answer["coefficients"][path := chosen(study, metric)].items())[1:]
    terms = sorted(terms, key=lambda item: -abs(item[1]["estimate"]))[:25]
    factors = study.answer["factors"]
    _whiskers(
        ax,
        [f"{t}: {short(factors[t], study.model)}" if t in factors else literal(t) for t, _ in terms],
        [cell for _, cell in terms],
    )
    return finish(ax, "Metamodel coefficients", f"Coefficient for {metric_label(path, study.model)}", "Term")


def spread(ax: Axes, study: Study, metric: str | None) -> Axes:
    if study.kind == "forecast":
        path, values, unit = study.answer["response"], np.array(study.answer["values"]), "days"
    else:
        values, unit = _column(study, "scenarios", path := chosen(study, metric)), "scenarios"
    ax.hist(values[np.isfinite(values)], bins=30, color=COLORS[0], alpha=0.8)
    for i, x in enumerate(np.nanquantile(values, [0.05, 0.95])):
        ax.axvline(x, color=COLORS[1], linestyle="--", label=None if i else "5% and 95%")
    return finish(
        ax, f"Spread over {len(values):,} {unit}", metric_label(path, study.model, ax.xaxis), f"Number of {unit}"
    )


def validation(ax: Axes, study: Study, metric: str | None) -> Axes:
    if "days" not in study.tables:
        raise InputError("this validation had no real data, so there is nothing to plot")
    real, label = _column(study, "days", "real"), metric_label(study.answer["response"], study.model)
    if study.answer["paired"]:
        mean, low, high = (_column(study, "days", name) for name in ("simulated", "replays from", "replays to"))
        ax.vlines(real, low, high, color=COLORS[0], alpha=0.3)
        ax.plot(real, mean, "o", color=COLORS[0], markersize=4, label="a day, with its replays' range")
        ax.axline((real.min(), real.min()), slope=1, color=COLORS[1], linestyle="--", label="equal")
        return finish(ax, "Real against simulated, by day", f"Real {label}", f"Simulated {label}")
    quantiles = study.answer["simulated_quantiles"]
    ax.plot(quantiles, np.linspace(0, 1, len(quantiles)), color=COLORS[0], label="simulated")
    ax.ecdf(real, color=COLORS[1], label=f"real ({len(real):,} days)")
    return finish(ax, "Real against simulated", f"A day's {label}", "Share of days at or below")


def fit(ax: Axes, study: Study, metric: str | None) -> Axes:
    curve = study.answer["curve"]
    ax.step(
        curve["value"],
        curve["data"],
        where="post",
        color=COLORS[1],
        label="Kaplan–Meier" if study.answer.get("is_censored") else "data",
    )
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.plot(
        curve["value"],
        curve["fitted"],
        color=COLORS[0],
        linestyle="--",
        label=study.tables["ranking"][0]["distribution"],
    )
    return finish(
        ax,
        "Best fit against the data",
        f"Value ({literal(study.answer['time_unit'] or 'as in the file')})",
        "Share at or below",
    )


def rates(ax: Axes, study: Study, metric: str | None) -> Axes:
    starts = [float(f"{row['start']:.12g}") for row in study.tables["rates"]]
    edges, (rate, low, high) = (
        [float(f"{time:.12g}") for time in study.answer["arrival_rate"]["at"]],
        triples([row["rate"] for row in study.tables["rates"]]),
    )
    rate, low, high = (
        np.r_[own, 0][np.where(np.isin(edges[:-1], starts), np.searchsorted(starts, edges[:-1]), -1)]
        for own in (rate, low, high)
    )
    ax.stairs(high, edges, baseline=low, fill=True, color=COLORS[0], alpha=0.25)
    ax.stairs(rate, edges, baseline=None, color=COLORS[0], linewidth=2)
    ax.set_ylim(0, None)
    unit, start = study.answer["time_unit"] or "file units", study.answer.get("starts_at")
    title = f"Arrival rate, {percent(study.settings['confidence'])} band"
    return finish(
        ax, title, f"Time ({unit}{f' from {start}' if start else ''})", f"Arrivals per {unit.removesuffix('s')}"
    )
