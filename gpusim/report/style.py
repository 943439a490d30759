"""What all plots share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gpusim.model.model import Model

# Okabe and Ito's colors, which people with any common color blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#999999", "#882255")
MARKERS = "os^Dv<>Ph"
TIMED = ("wait", "sojourn", "mean_finish")


def literal(text: Any, most: int = 70) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    text = str(text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def time_label(model: Model | None, what: str = "Time") -> str:
    unit = model.time_unit if model and model.time_unit else "model units"
    return f"{what} ({unit}{f' from {model.starts_at}' if model and model.starts_at else ''})"


def short(path: str, model: Model | None) -> str:
    single = f"stations.{next(iter(model.stations))}." if model and len(model.stations) == 1 else "stations."
    return literal(path.replace(single, ""), 48)


def metric_label(path: str, model: Model | None) -> str:
    name, unit = path.rpartition(".")[2], model.time_unit if model and model.time_unit else "model time units"
    if name.startswith("p_") or name in ("service_level", "utilization") or name.endswith("_share"):
        unit = "share"
    elif name == "throughput":
        unit = f"per {unit.removesuffix('s')}"
    elif not any(word in name for word in TIMED):
        unit = "customers"
    return f"{short(path, model)} ({unit}{'²' * name.endswith('variance')})"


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
