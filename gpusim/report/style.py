"""What all plots share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator, PercentFormatter

from gpusim.data.units import SECONDS, clock_seconds
from gpusim.model.model import Model
from gpusim.report.characters import writable
from gpusim.results.display.words import Words

# Okabe and Ito's colors, which people with any common color blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#999999", "#882255")
MARKERS = "os^Dv<>Ph"
CLOCK_STEPS = (1, 5, 15, 60, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800, 604800)  # seconds


def literal(text: Any, most: int = 70) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    text = writable(str(text))
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def time_axis(ax: Axes, model: Model | None, what: str = "Time") -> str:
    """Marks the x axis by the clock, where the model has one. Returns its label."""
    words = Words(model)
    if model and words.has_clock:
        unit, most = SECONDS[words.time_unit], 8 if model.horizon * SECONDS[words.time_unit] <= 86400 else 7
        if step := next((step for step in CLOCK_STEPS if model.horizon * unit / step <= most), None):
            ax.xaxis.set_major_locator(
                MultipleLocator(step / unit, -(clock_seconds(model.starts_at or "") or 0) % min(step, 3600) / unit)
            )
            ax.xaxis.set_major_formatter(
                FuncFormatter(lambda time, _: words.clock(time).replace(" ", "\n", 2).replace("day\n", "day "))
            )
            return f"{what} of day" if what == "Time" else what
    return f"{what} ({words.time_unit or 'model units'})"


def mark_warmup(ax: Axes, model: Model) -> None:
    if model.warmup:
        ax.axvspan(
            0, model.warmup, facecolor="none", edgecolor=COLORS[7], hatch="//", alpha=0.5, linewidth=0, label="warm-up"
        )


def short(path: str, model: Model | None) -> str:
    return literal(Words(model).short(path), 48)


def metric_label(path: str, model: Model | None, axis: Any = None) -> str:
    """An axis of shares is marked in percent."""
    words = Words(model)
    if axis is not None and words.is_share(path):
        axis.set_major_formatter(PercentFormatter(1))
    return literal(words.label(path), 60)


def triples(cells: list[Any]) -> np.ndarray:
    """[estimate, low, high] by cell."""
    return np.array([[cell[key] for key in ("estimate", "low", "high")] for cell in cells], float).T


def band(ax: Axes, x: Any, value: Any, low: Any, high: Any, color: Any, label: str | None = None, **style: Any) -> None:
    ax.fill_between(x, low, high, color=color, alpha=0.22, linewidth=0)
    ax.plot(x, value, color=color, label=label, **style)


def finish(ax: Axes, title: str, x: str, y: str, *, grid: bool = True) -> Axes:
    ax.set_title(title, loc="left", fontsize=11)
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    if grid:
        ax.grid(alpha=0.25)
    if labels := ax.get_legend_handles_labels()[1]:
        columns = max(1, min(5, 80 // (max(map(len, labels)) + 7)))
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=columns, frameon=False, fontsize=9)
    return ax
