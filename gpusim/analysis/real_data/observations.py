"""Responses, one figure a day or run: from real records, and from the simulator."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpusim.backends.choice import choose_backends
from gpusim.data.table import Format, Table
from gpusim.errors import InputError, require_choice, suggest
from gpusim.model.model import Model
from gpusim.planning.planner import build_plan
from gpusim.results.result import frame
from gpusim.runs.replay import visit_log

Data = str | os.PathLike[str] | Sequence[float] | Mapping[str, float] | np.ndarray
SHARES = ("p_wait", "p_loss", "p_balk", "p_abandon", "service_level")
KNOWN = ("mean_wait", "wait_q90", "mean_sojourn", "sojourn_q90", *SHARES, "arrivals")
BATCH_VISITS = 1_000_000


@dataclass(frozen=True)
class Response:
    station: str
    name: str
    quantity: str  # "wait", "sojourn", or the name itself
    level: float | None  # of a quantile

    @classmethod
    def parse(cls, text: str, model: Model) -> "Response":
        found = re.fullmatch(
            r"(?:(?:stations\.)?(.+)\.)?(mean_(wait|sojourn)|(wait|sojourn)_q(\d\d?(?:\.\d+)?)|[a-z_]+)", text
        )
        if not found or not (found[3] or found[4] or found[2] in KNOWN):
            raise InputError(f"response: {text!r} is not known; {suggest(text.rpartition('.')[2], KNOWN)}")
        if not found[1] and len(model.stations) > 1:
            raise InputError(f"response: say which station, as in stations.{next(iter(model.stations))}.{text}")
        require_choice("response", station := found[1] or next(iter(model.stations)), model.stations)
        if found[2] == "service_level" and model.stations[station].wait_target is None:
            raise InputError(f"response: service_level needs a wait_target at {station}; add one")
        return cls(station, found[2], found[3] or found[4] or found[2], float(found[5]) / 100 if found[5] else None)

    @property
    def is_time(self) -> bool:
        return self.quantity in ("wait", "sojourn")

    def per_day(self, values: Any, days: Any) -> Any:
        """A pandas Series of each day's figure, from a figure for each customer."""
        grouped = frame({"value": values, "day": days}).dropna().groupby("day", sort=False)["value"]
        return (
            grouped.sum()
            if self.name == "arrivals"
            else grouped.mean()
            if self.level is None
            else grouped.quantile(self.level)
        )


@dataclass(frozen=True)
class Observed:
    values: np.ndarray
    days: list[str] | None


def read_observed(
    data: Data,
    response: Response,
    model: Model,
    column: str | int | None,
    day: str | int | None,
    unit: str | None,
    format: Format | None,
) -> Observed:
    """With `day`, rows that share a day are customers, and are summed up into that day's response."""
    if not isinstance(data, str | os.PathLike):
        values = np.asarray(list(data.values()) if isinstance(data, Mapping) else data, float)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise InputError("data: give one finite figure for each day")
        return Observed(values, list(map(str, data)) if isinstance(data, Mapping) else None)
    table = Table(Path(data), [column, day], format)
    cells = table.column(column)
    values = cells.durations(model.time_unit, unit) if response.is_time else cells.not_negative(cells.numbers())
    if response.name in SHARES and (values > 1).any():
        cells.refuse(int(np.argmax(values > 1)), f"is above 1, but {response.name} is a share; write 0.8 for 80%")
    if day is None:
        return Observed(values, None)
    daily = response.per_day(values, table.column(day).labels())
    daily = daily[sorted(daily.index, key=lambda name: (len(name) if name.isdecimal() else 0, name))]
    return Observed(daily.to_numpy(), daily.index.tolist())


def simulate_responses(model: Model, response: Response, count: int, seed: int, backend: str) -> tuple[np.ndarray, str]:
    """The response of each of `count` replications (NaN where nobody came), and the backend that ran them."""
    plan = build_plan(model, seed, logs=True)
    chosen = choose_backends(backend, [plan])[0][0]
    values = np.full(count, 0.0 if response.name == "arrivals" else np.nan)
    size = max(int(BATCH_VISITS / (plan.visits + 1)), 1)
    for start in range(0, count, size):
        log = visit_log(model, plan, range(start, min(start + size, count)), chosen)
        log = log[log["counted"] & (log["station"] == response.station)]
        wait, outcome = log["wait"], log["outcome"]
        each = {
            "wait": wait,
            "sojourn": (log["left"] - log["arrived"]).where(wait.notna()),
            "p_wait": (wait > 0).astype(float).where(wait.notna()),
            "service_level": log["started"].notna() & (wait <= (model.stations[response.station].wait_target or 0)),
            "arrivals": log["counted"],
        }.get(response.quantity, outcome == {"p_loss": "lost", "p_balk": "balked"}.get(response.name, "abandoned"))
        daily = response.per_day(each.astype(float), log["replication"])
        values[daily.index] = daily.to_numpy()
    return values, chosen.name
