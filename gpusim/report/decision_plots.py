"""Plots of decisions, with the winner marked."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpusim.errors import InputError
from gpusim.report import run_plots
from gpusim.report.study_plots import chosen
from gpusim.report.style import COLORS, MARKERS, band, finish, literal, metric_label, short, time_axis, triples
from gpusim.results.digits import percent
from gpusim.results.display.words import Words
from gpusim.results.study import Study


def _mark_winner(ax: Axes, x: Any, y: float) -> None:
    ax.plot(x, y, "*", markersize=17, color=COLORS[3], markeredgecolor="black", zorder=5, label="the answer")


def _positions(study: Study, factor: str) -> list[Any]:
    """Levels with units lie where their numbers do."""
    rows = study.tables["variants"]
    numbers = [levels.get(factor) for levels in study.answer.get("numeric_levels", rows)]
    return numbers if all(isinstance(x, int | float) for x in numbers) else [literal(row[factor], 16) for row in rows]


def sweep(ax: Axes, study: Study, metric: str | None) -> Axes:
    path, rows, words = chosen(study, metric), study.tables["variants"], Words(study.model)
    across, *others = sorted(study.answer["factors"], key=lambda name: -len({str(row[name]) for row in rows}))
    x, curves = _positions(study, across), dict[str, list[int]]()
    for i in range(len(rows)) if isinstance(x[0], str) else np.argsort(x, kind="stable"):
        curves.setdefault(
            ", ".join(f"{short(name, study.model)} = {literal(rows[i][name], 20)}" for name in others), []
        ).append(i)
    for k, (label, members) in enumerate(curves.items()):
        few = len(curves) <= len(COLORS)
        color, named = (
            COLORS[k] if few else colormaps["viridis"](k / len(curves)),
            label if label and (few or k in (0, len(curves) - 1)) else None,
        )
        band(
            ax,
            [x[i] for i in members],
            *triples([rows[i][path] for i in members]),
            color,
            named,
            marker=MARKERS[k % len(MARKERS)],
            markersize=4,
        )  # type: ignore[call-arg]
    if (bound := study.answer.get("bounds", {}).get(path)) is not None:
        ax.axhline(bound, color="black", linestyle="--", linewidth=1, label=f"constraint ({words.figure(path, bound)})")
    for i in (
        i
        for i, row in enumerate(rows)
        if study.answer.get("best") == {name: row[name] for name in study.answer["factors"]}
    ):
        _mark_winner(ax, x[i], rows[i][path]["estimate"])
    if any(isinstance(row[across], str) for row in rows) and not isinstance(x[0], str):
        labels = dict(sorted(zip(x, (literal(row[across], 16) for row in rows), strict=True)))
        ax.set_xticks(list(labels)[:: -(-len(labels) // 6)], list(labels.values())[:: -(-len(labels) // 6)], fontsize=9)
    elif all(isinstance(level, int) for level in x):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = f"{literal(words.sentence(words.plain(path)), 62)}, {percent(study.settings['confidence'])} bands"
    return finish(ax, title, short(across, study.model), metric_label(path, study.model, ax.yaxis))


def staffing(ax: Axes, study: Study, metric: str | None) -> Axes:
    """The plan, or with a `metric` how that turns out under it."""
    if not (rows := study.tables.get("staffing")):
        raise InputError("no staffing was found, so there is nothing to plot")
    if metric:
        path = chosen(study, metric)
        view = run_plots.View(path.removeprefix("stations.").rpartition(".")[0], path, False)
        return run_plots.intervals(ax, study.results[0], view, study.answer["bounds"][path])
    edges, posts = [*(row["start"] for row in rows), rows[-1]["end"]], list(study.answer["staff"])
    for color, post in zip(COLORS, posts, strict=False):
        stem = f"{post}: " * (len(posts) > 1)
        columns = {
            name: np.array([row.get(stem + name) for row in rows], float)
            for name in ("staff", "in the model", "Erlang C")
        }
        if len(rows) == 1:
            known = {
                literal(stem + name.replace("staff", "the answer")): own[0]
                for name, own in columns.items()
                if np.isfinite(own[0])
            }
            ax.bar_label(ax.bar(list(known), list(known.values()), 0.5, color=[color, *[COLORS[7]] * 2]))
            continue
        ax.stairs(
            columns["staff"],
            edges,
            fill=len(posts) == 1,
            color=color,
            alpha=0.45 if len(posts) == 1 else 1,
            linewidth=2,
            label=literal(f"{stem}the plan"),
        )
        for name, style, own in (("in the model", "--", COLORS[1]), ("Erlang C", ":", COLORS[6])):
            if np.isfinite(columns[name]).any():
                ax.stairs(
                    columns[name],
                    edges,
                    baseline=None,
                    color=own if len(posts) == 1 else color,
                    linestyle=style,
                    linewidth=1.5,
                    label=literal(stem + name),
                )
        ax.set_xlim(edges[0], edges[-1])
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(
        ax,
        f"Staffing of {literal(' and '.join(posts), 50)}",
        time_axis(ax, study.model) if len(rows) > 1 else "",
        "On duty",
    )


def contenders(ax: Axes, study: Study, metric: str | None) -> Axes:
    rows, factors = study.tables["contenders"], study.answer["factors"]
    value, low, high = triples([row["objective"] for row in rows])
    for word, label, color in (
        ("yes", "meets the constraints", COLORS[0]),
        ("unsure", "unsure", COLORS[7]),
        ("no", "fails", COLORS[1]),
    ):
        if (at := np.flatnonzero([row.get("meets", "yes") == word for row in rows])).size:
            ax.errorbar(
                value[at],
                at,
                xerr=[(value - low)[at], (high - value)[at]],
                fmt="o",
                color=color,
                capsize=3,
                label=label if "meets" in rows[0] else None,
            )
    if study.answer["best"]:
        _mark_winner(ax, value[0], 0)
    ax.set_yticks(
        range(len(rows)), [literal(", ".join(str(row[name]) for name in factors), 40) for row in rows], fontsize=9
    )
    ax.set_ylim(len(rows) - 0.5, -0.7)
    return finish(
        ax, "The contenders", "Objective", literal(", ".join(short(name, study.model) for name in factors), 55)
    )
