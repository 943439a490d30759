"""What a model reads from files of data: traces, schedules and empirical distributions."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpusim.data.cells import number_period
from gpusim.data.column import Column
from gpusim.data.days import day_column, days_in, opening_time
from gpusim.data.format import FORMAT_KEYS, Format
from gpusim.data.table import Table, is_table
from gpusim.data.typed import is_frame
from gpusim.data.units import DAY, rate_parts, seconds_in
from gpusim.errors import InputError, suggest
from gpusim.model.resolving.timeline import Timeline, fill_gaps, levels_from
from gpusim.model.resolving.written import Per

log = logging.getLogger("gpusim")
MAX_CLASSES = 100
ABANDONED = "abandoned"  # the attribute that a trace's outcome sets
Periods = tuple[np.ndarray, np.ndarray | None]  # starts, and ends if they are known


class ScheduleInFile(NamedTuple):
    schedule: dict[str, Any]
    rows: list[float]  # that each period has its value from, counted from 1; 0 for a time that none covers
    per: Per | None  # what its rates were written per, if that is one length of time


def _usual_step(starts: np.ndarray) -> float | None:
    """Of rows that come at a fixed step, with perhaps some gaps."""
    steps = np.diff(np.unique(starts)).round(6)
    return float(steps.min()) if len(steps) and (steps == steps.min()).mean() >= 0.5 else None


class Sources:
    def __init__(self, timeline: Timeline, folder: Path | None) -> None:
        self.timeline, self.folder = timeline, folder
        self.tables: dict[str, Table] = {}
        self.recorded_attributes: dict[str, float] = {}

    def path_of(self, name: str | os.PathLike[str]) -> Path:
        if self.folder is None:
            raise InputError("refers to another file, which a stored model never does")
        return self.folder / os.path.expanduser(name)

    def table(self, spec: Mapping[str, Any], columns: tuple[str, ...], *others: str) -> Table:
        for key in spec:
            if key not in (known := ("file", *columns, *others, *FORMAT_KEYS)):
                remedy = 'a column may be a formula, such as "tokens * 0.02"' if key == "scale" else suggest(key, known)
                raise InputError(f"unknown key {key!r}; {remedy}")
        if not is_table(source := spec["file"]):
            raise InputError(f"file must be a path or a pandas frame, not {source!r}")
        source = source if is_frame(source) else self.path_of(source)
        request = [spec.get(key) for key in columns], Format.among(spec)
        if (key := repr((id(source) if is_frame(source) else source, request))) not in self.tables:
            self.tables[key] = Table(source, *request)
        return self.tables[key]

    def _services(self, table: Table, spec: Mapping[str, Any], is_served: np.ndarray) -> np.ndarray:
        """One who was never served has no recorded service, and takes that of the last who was."""
        column, unit = table.column(spec["service"]), spec.get("service_unit", spec.get("unit"))
        if not is_served.any():
            raise InputError("outcome: nobody was served, so there are no service times; remove `service`")
        if not is_served.all():
            log.info(
                "%s: %d who were not served take the service time of the row before", table.path, (~is_served).sum()
            )
        return column.only(is_served).durations(self.timeline.time_unit, unit, "service_unit")[
            np.maximum(is_served.cumsum() - 1, 0)
        ]

    def _attributes(self, table: Table, spec: Mapping[str, Any]) -> dict[str, np.ndarray]:
        if not isinstance(named := spec.get("attributes", {}), Mapping):
            raise InputError(f'attributes must name a column for each, as in {{ size = "bytes" }}, not {named!r}')
        columns = {name: table.column(key) for name, key in named.items()}
        return {
            name: own.numbers() if own.is_numeric else own.elapsed(self.timeline.time_unit, spec.get("unit"))
            for name, own in columns.items()
        }

    def traces(self, spec: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """By the values of its class column; with none, one under the empty name."""
        others = ("unit", "service_unit", "split", "empty_days", "attributes")
        table = self.table(spec, ("arrival", "service", "day", "class", "outcome"), *others)
        if "arrival" not in spec:
            raise InputError("say which column holds the arrival times, with arrival = NAME or a number from 1")
        if not isinstance(spec.get("split"), bool | None):
            raise InputError(f"split must be true or false, not {spec['split']!r}")
        day = day_column(table, spec.get("day"), arrival := table.column(spec["arrival"]))
        times, days = self.timeline.trace_times(
            arrival, day, spec.get("unit"), spec.get("split"), spec.get("empty_days")
        )
        if days and days.note:
            log.info("%s: %s", table.path, days.note)
        columns, attributes = (
            {"arrivals": times} | ({"days": days.numbers} if days else {}),
            self._attributes(table, spec),
        )
        is_served = (
            table.column(spec["outcome"]).outcomes() == "served" if "outcome" in spec else np.ones(len(times), bool)
        )
        attributes |= {ABANDONED: 1.0 - is_served} if "outcome" in spec else {}
        columns |= {"services": self._services(table, spec, is_served)} if "service" in spec else {}
        self.recorded_attributes |= dict.fromkeys(attributes, 0.0)
        order = np.lexsort((times, days.numbers)) if days else np.argsort(times, kind="stable")
        kinds = np.array(class_names(table.column(spec["class"]))) if "class" in spec else None
        places = (
            {"": order}
            if kinds is None
            else {kind: order[kinds[order] == kind] for kind in dict.fromkeys(kinds.tolist())}
        )
        return {
            kind: {key: values[own] for key, values in columns.items()}
            | {"attributes": {name: values[own] for name, values in attributes.items()}}
            | ({"dates": days.names} if days else {})
            for kind, own in places.items()
        }

    def trace(self, spec: Mapping[str, Any]) -> dict[str, Any]:
        if "class" in spec:
            raise InputError(
                "class: this trace is one class's already; move it to the station, or choose rows with `where`"
            )
        return self.traces(spec)[""]

    def per(self, per: Any, lengths: np.ndarray | None) -> np.ndarray:
        """The model time that each rate is per."""
        if per == "period":
            if lengths is None:
                raise InputError('per = "period" needs periods with ends, or of equal length; give per = "15 min", say')
            return lengths
        if not (parts := rate_parts(f"per {per}")):
            raise InputError(f'per: {per!r} is not understood; use "hour", "15 min" or "period", say')
        return self.timeline.convert(parts[1], f"per = {per!r}")

    def _dated_periods(self, labels: Column, day: Column | None, is_counted: bool) -> Periods:
        """A row at a fixed step lasts one step. Counts are 0 in any gap, and other levels in one that passes
        midnight."""
        starts = self.timeline.trace_times(labels, day, None, split=False)[0]
        if (step := _usual_step(starts)) is None or len(starts) < 3 - is_counted:
            return starts, None
        ordered, clock = (
            np.unique(starts),
            (self.timeline.origin or self.timeline.earliest[-1]) / seconds_in(self.timeline.time_unit or ""),
        )
        following = np.r_[ordered[1:], ordered[-1] + step][np.searchsorted(ordered, starts)]
        length = float(self.timeline.convert(DAY, ""))
        is_closed = (following > starts + 1.5 * step) & (
            is_counted | ((following + clock) // length > (starts + clock) // length)
        )
        return (
            (starts, np.where(is_closed, starts + step, following)) if is_counted or is_closed.any() else (starts, None)
        )

    def _periods(self, labels: Column, day: Column | None, spec: Mapping[str, Any]) -> tuple[Periods, bool]:
        """And whether they are clock times, in seconds."""
        timeline, unit, is_counted = self.timeline, spec.get("unit"), spec.get("per") == "period"
        is_long = bool(timeline.time_unit) and timeline.horizon * seconds_in(timeline.time_unit or "") > DAY
        if labels.has_dates or (day and is_long and day.dated() and not spec.get("repeat")):
            return self._dated_periods(labels, None if labels.has_dates else day, is_counted), False
        if clock := labels.clock_periods():
            has_gaps = is_counted and clock[1] is None and len(set(np.diff(np.unique(clock[0])).round(6))) > 1
            return (clock[0], clock[0] + step) if has_gaps and (step := _usual_step(clock[0])) else clock, True
        if labels.mostly(number_period):
            starts, ends = np.array(labels.each(number_period, "a period such as 0-60")).T
            scale = timeline.convert(seconds_in(unit), "unit") if unit else 1
            return (starts * scale, ends * scale), False
        return (labels.elapsed(timeline.time_unit, unit), None), False

    def _lengths(self, spec: Mapping[str, Any], periods: Periods, by_clock: bool) -> np.ndarray | None:
        """The model time that each row's rate is per, if the schedule says."""
        if "per" not in spec:
            return None
        starts, ends = periods
        steps = np.unique(np.diff(np.unique(starts)).round(9))
        lengths = ends - starts if ends is not None else steps if len(steps) == 1 else None
        if by_clock and lengths is not None:
            lengths = self.timeline.convert(lengths, "per")
        return self.per(spec["per"], lengths)

    def _levels(self, table: Table, spec: Mapping[str, Any], lengths: np.ndarray | None, of_rates: bool) -> np.ndarray:
        if "mean_gap" in spec:
            gaps = (column := table.column(spec["mean_gap"])).elapsed(self.timeline.time_unit, spec.get("unit"))
            if not gaps.all():
                column.refuse(int(np.argmin(gaps)), "is a gap of 0, an infinite rate; mend it")
            return 1 / gaps
        column = table.column(spec["values"])
        values = column.not_negative(column.numbers())
        if lengths is not None:
            return values / lengths
        if of_rates and self.timeline.time_unit:
            raise InputError(f'say what the rates in {table.path} are per, with per = "hour" or "period", say')
        return values

    def _one_day(
        self, labels: Column, day: Column | None, periods: Periods, values: np.ndarray, of_rates: bool
    ) -> tuple[Periods, np.ndarray]:
        """Each period once. Over several days, rates are averaged."""
        starts, ends = periods
        _, firsts, which = np.unique(starts, return_index=True, return_inverse=True)
        if len(firsts) == len(starts):
            return periods, values
        days = days_in(day, opening_time(starts), starts).numbers if day else np.zeros(len(starts), int)
        if len(distinct := np.unique(days * len(starts) + which, return_index=True)[1]) < len(starts):
            labels.refuse(
                int(np.setdiff1d(np.arange(len(starts)), distinct)[0]),
                "appears twice; give each time one value, or name a column of days with `day`",
            )
        if not of_rates and (differs := values != values[firsts][which]).any():
            labels.refuse(
                int(differs.argmax()),
                "has other values on other days, and only rates are averaged; choose one day with `where`",
            )
        if (absent := len(firsts) * (days.max() + 1) - len(starts)) and of_rates:
            log.info("%s: %d period(s) have no row on some day, and count as 0 there", labels.table.path, absent)
        averages, order = (
            np.bincount(which, values) / (days.max() + 1) if of_rates else values[firsts],
            np.argsort(firsts),
        )
        return (starts[firsts[order]], None if ends is None else ends[firsts[order]]), averages[order]

    def schedule(self, spec: Mapping[str, Any], of_rates: bool) -> ScheduleInFile:
        table = self.table(
            spec, ("at", "values", "day", *["mean_gap"] * of_rates), "repeat", "unit", *["per"] * of_rates
        )
        if "mean_gap" in spec and ("values" in spec or "per" in spec):
            raise InputError("mean_gap contradicts values and per; keep one or the other")
        if "at" not in spec or not ("values" in spec or "mean_gap" in spec):
            raise InputError(
                f"say which columns hold the times and the values, with at and values ({', '.join(table.names)})"
            )
        day = day_column(table, spec.get("day"), labels := table.column(spec["at"]))
        periods, by_clock = self._periods(labels, day, spec)
        lengths = self._lengths(spec, periods, by_clock)
        periods, values = self._one_day(labels, day, periods, self._levels(table, spec, lengths, of_rates), of_rates)
        repeat = spec.get("repeat")
        at, rows = self._change_points(periods, by_clock, repeat, of_rates)
        levels = list(map(float, levels_from(values.tolist(), rows)))
        per = None
        if lengths is not None and np.allclose(lengths, lengths.max()):
            per = Per(str(spec["per"]), float(lengths.max()))
        return ScheduleInFile({"at": at, "values": levels, "repeat": repeat}, rows, per)

    def _change_points(
        self, periods: Periods, by_clock: bool, repeat: Any, of_rates: bool
    ) -> tuple[list[float], list[float]]:
        """When each level begins, and the row that it comes from."""
        starts, ends = periods
        numbers = np.arange(1.0, len(starts) + 1)
        if by_clock:
            at, rows = self.timeline.clock_schedule(starts, ends, numbers, repeats=bool(repeat), holds_on=not of_rates)
        elif ends is not None:
            at, rows = (x.tolist() for x in fill_gaps(starts, ends, numbers, holds_on=not of_rates and not repeat))
        else:
            at, rows = np.sort(starts).tolist(), numbers[np.argsort(starts)].tolist()
        if ends is not None and isinstance(repeat, int | float) and np.isclose(at[-1], repeat):
            return at[:-1], rows[:-1]
        return at, rows

    def empirical(self, spec: Mapping[str, Any], time_unit: str | None) -> dict[str, Any]:
        column = self.table(spec, ("column",), "dist", "unit", "shift").column(spec.get("column"))
        values = np.sort(column.durations(time_unit, spec.get("unit")))
        return {"dist": "empirical", "values": values, "shift": spec.get("shift", 0.0)}


def class_names(column: Column) -> list[str]:
    names = column.texts()
    if "" in names:
        column.refuse(names.index(""), "")
    if len(set(names)) > MAX_CLASSES:
        raise InputError(
            f"{column.where()}: has {len(set(names)):,} different values, "
            f"and the limit is {MAX_CLASSES} classes; group them with a formula"
        )
    return names
