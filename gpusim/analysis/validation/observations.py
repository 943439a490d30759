"""Responses, one figure a day or run, from real records."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.data.column import Column
from gpusim.data.days import Days, days_in, opening_time
from gpusim.data.format import Format
from gpusim.data.table import Key, Source, Table, is_table
from gpusim.data.units import DAY, clock_seconds, seconds_in
from gpusim.errors import InputError, require_choice, suggest
from gpusim.model.model import Model
from gpusim.results.result import frame
from gpusim.tally.outcomes import LOSSES

log = logging.getLogger("gpusim")
Data = Source | Sequence[float] | Mapping[str, float] | np.ndarray
OUTCOMES = {loss.metric: loss.name for loss in LOSSES}
SHARES = ("p_wait", *OUTCOMES, "service_level", "utilization")
KNOWN = ("mean_wait", "wait_q90", "mean_sojourn", "sojourn_q90", *SHARES, "arrivals")


@dataclass(frozen=True)
class Response:
    path: str
    name: str
    quantity: str  # "wait", "sojourn", or the name itself
    station: str | None = None  # None for the system, a pool or a measure
    level: float | None = None  # of a quantile

    @classmethod
    def parse(cls, text: str, model: Model) -> "Response":
        if (name := text.removeprefix("measures.")) in model.measures:
            return cls(f"measures.{name}", name, "measure")
        found = re.fullmatch(
            r"(?:(?:stations\.)?(.+?)\.)?(mean_(wait|sojourn)|(wait|sojourn)_q(\d\d?(?:\.\d+)?)|[a-z_]+)", text
        )
        if not found or not (found[3] or found[4] or found[2] in KNOWN):
            raise InputError(
                f"response: {text!r} is not known; {suggest(text.rpartition('.')[2], [*KNOWN, *model.measures])}"
            )
        quantity, level = found[3] or found[4] or found[2], float(found[5]) / 100 if found[5] else None
        if found[1] and found[1] not in model.stations and re.match(r"system\b|pools\.|.+\.classes\.", found[1]):
            if level:
                raise InputError(
                    "response: a day's quantile is kept only for a station; use a measure, "
                    f"or {found[1]}.mean_{quantity}"
                )
            return cls(text, found[2], quantity)
        serving = [name for name, station in model.stations.items() if not station.is_junction] or list(model.stations)
        if not found[1] and len(serving) > 1:
            raise InputError(f"response: say which station, as in stations.{serving[0]}.{text}")
        require_choice("response", station := found[1] or serving[0], model.stations)
        if found[2] == "service_level" and model.stations[station].wait_target is None:
            raise InputError(f"response: service_level needs a wait_target at {station}; add one")
        return cls(f"stations.{station}.{found[2]}", found[2], quantity, station, level)

    @property
    def is_time(self) -> bool:
        return self.quantity in ("wait", "sojourn")

    def per_day(
        self, values: np.ndarray, days: np.ndarray, count: int, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """Each day's figure, from one for each customer or interval. NaN for a day with none."""
        if self.name == "arrivals":
            return np.bincount(days, values, count) * 1.0
        if self.level is not None:
            return frame({"value": values}).groupby(days)["value"].quantile(self.level).reindex(range(count)).to_numpy()
        totals = np.bincount(days, weights, count)
        return np.bincount(days, values * (1 if weights is None else weights), count) / np.where(
            totals > 0, totals, np.nan
        )


@dataclass(frozen=True)
class Observed:
    values: np.ndarray
    days: list[str] | None


@dataclass(frozen=True)
class Reading:
    """Where a file has its responses."""

    column: Key = None
    day: Key = None
    weight: Key = None
    unit: str | None = None
    empty_days: str | None = None
    format: Format | None = None


def _weights(table: Table, reading: Reading, cells: Column, is_needed: bool) -> np.ndarray | None:
    """Of an interval report's rows: the column that was named, or else its one column of counts."""
    if reading.weight is not None:
        return (column := table.column(reading.weight)).not_negative(column.numbers())
    if not is_needed:
        return None
    others = [
        own
        for own in table.all_columns().values()
        if own.label != cells.label and not own.is_identifier and own.dated() is None
    ]
    counts = [own for own in others if all(text.isdecimal() for text in own.texts())]
    if not cells.is_percent or len(counts) != 1:
        raise InputError(
            f"{cells.where()}: has several rows a day that are not 0 or 1. For waits, "
            'write a formula such as "wait > 0"; '
            "for an interval report, name the column of each row's count with `weight`"
        )
    log.info("%s: each row is weighted by %s", table.path, counts[0].label)
    return counts[0].numbers()


def _values(
    table: Table, response: Response, model: Model, reading: Reading, has_days: bool
) -> tuple[np.ndarray, Column | None]:
    if response.name == "arrivals" and has_days and reading.column is None:
        return np.ones(len(table.numbers)), None
    cells = table.column(reading.column)
    if response.is_time or (response.quantity == "measure" and (reading.unit or not cells.is_numeric)):
        return cells.durations(model.time_unit, reading.unit), cells
    if (
        response.name == "arrivals"
        and has_days
        and (cells.is_identifier or not cells.is_numeric or _are_serial(cells.numbers()))
    ):
        log.info("%s: these are no counts, so each row is one arrival", cells.where())
        return np.ones(len(table.numbers)), None
    if response.name in OUTCOMES and not cells.is_numeric:
        return (cells.outcomes() == OUTCOMES[response.name]) * 1.0, cells
    if cells.is_identifier:
        raise InputError(f"{cells.where()}: these look like identifiers; choose another column")
    values = cells.numbers() if response.quantity == "measure" else cells.not_negative(cells.numbers())
    if response.name in SHARES and (values > 1).any():
        cells.refuse(
            int(np.argmax(values > 1)),
            f'is above 1, but {response.name} is a share; write 0.8 or 80%, or a formula such as "wait > 0"',
        )
    return values, cells


def _are_serial(values: np.ndarray) -> bool:
    """Whole numbers that never repeat, as many counts would."""
    return (
        len(values) > 20
        and not (values % 1).any()
        and len(np.unique(values)) == len(values)
        and (np.diff(values) > 0).mean() > 0.9
    )


def _days(column: Column, model: Model, response: Response, empty_days: str | None) -> Days:
    instants = column.dated()
    opening = clock_seconds(model.starts_at) if model.starts_at else opening_time(instants.seconds) if instants else 0
    is_daily = not model.time_unit or model.horizon * seconds_in(model.time_unit) <= DAY
    days = days_in(column, opening or 0 if is_daily or model.starts_at else 0, empty_days=empty_days)
    if days.note and response.name == "arrivals":
        log.info("%s: %s", column.table.path, days.note)
    return days


def read_observed(data: Data, response: Response, model: Model, reading: Reading) -> Observed:
    """With a day column, rows that share a day are customers or intervals, and make that day's response together."""
    if not is_table(data):
        values: Any = np.asarray(list(data.values()) if isinstance(data, Mapping) else data, float)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise InputError("data: give one finite figure for each day")
        if reading != Reading(format=reading.format and Format()):
            raise InputError(
                "column, day, weight, unit and format are for a file or a frame; give one, or leave them out"
            )
        return Observed(values, list(map(str, data)) if isinstance(data, Mapping) else None)
    table = Table(data, [reading.column, reading.day, reading.weight], reading.format)
    day = table.sheet_column() if reading.day is None else table.column(reading.day)
    values, cells = _values(table, response, model, reading, day is not None)
    if day is None:
        if reading.weight is not None:
            raise InputError("weight is for rows that share a day; name the column of days with `day`")
        return Observed(values, None)
    days = _days(day, model, response, reading.empty_days)
    is_report = response.name in SHARES and len(set(days.numbers.tolist())) < len(values) and bool((values % 1).any())
    weights = _weights(table, reading, cells or day, is_report)
    if weights is not None and (response.level or response.name == "arrivals"):
        raise InputError(f"weight: {response.name} is no average, so it takes none; leave it out")
    daily = response.per_day(values, days.numbers, len(days.names), weights)
    return Observed(
        daily[np.isfinite(daily)], [name for name, value in zip(days.names, daily, strict=True) if np.isfinite(value)]
    )
