"""Replaces what a model file refers to (files, clock times, "30 per hour") with plain numbers."""

import datetime
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpusim.data.cells import number_period
from gpusim.data.table import FORMAT_KEYS, Format, Table
from gpusim.data.units import clock_seconds, clock_text, duration_seconds, rate_parts, seconds_in
from gpusim.errors import InputError, suggest
from gpusim.model.timeline import Timeline, fill_gaps

Rule = Callable[[Any], Any]


class _Located(InputError):
    def __init__(self, path: str, message: str) -> None:
        super().__init__(f"{path}: {message}")
        self.path, self.message = path, message


def _apply(table: Any, rules: Mapping[str, Rule]) -> Any:
    """The table with each rule applied to its key. Anything that is not a table is left for validation."""
    if not isinstance(table, Mapping):
        return table
    result = dict(table)
    for key in [key for key in rules if key in table]:
        try:
            result[key] = rules[key](table[key])
        except _Located as error:
            raise _Located(f"{key}.{error.path}", error.message) from None
        except InputError as error:
            raise _Located(key, str(error)) from None
    return result


def _each(rule: Rule) -> Rule:
    def applied(items: Any) -> Any:
        if isinstance(items, list | tuple):
            return [item if type(item) is float else rule(item) for item in items]
        return _apply(items, dict.fromkeys(items, rule)) if isinstance(items, Mapping) else items

    return applied


def _clock(value: Any) -> float | None:
    return clock_seconds(str(value)) if isinstance(value, str | datetime.time) else None


class Resolver:
    def __init__(self, timeline: Timeline, folder: Path) -> None:
        self.timeline, self.folder = timeline, folder
        self.tables: dict[str, Table] = {}

    def table(self, spec: Mapping[str, Any], columns: tuple[str, ...], *others: str) -> Table:
        for key in spec:
            if key not in (known := ("file", *columns, *others, *FORMAT_KEYS)):
                raise InputError(f"unknown key {key!r}; {suggest(key, known)}")
        if not isinstance(spec["file"], str | Path):
            raise InputError(f"file must be a path, not {spec['file']!r}")
        request = self.folder / Path(spec["file"]).expanduser(), [spec.get(key) for key in columns], Format.among(spec)
        if repr(request) not in self.tables:
            self.tables[repr(request)] = Table(*request)
        return self.tables[repr(request)]

    def time(self, value: Any) -> Any:
        if isinstance(value, str) and (seconds := duration_seconds(value)) is not None:
            return float(self.timeline.convert(seconds, repr(value)))
        return value

    def rate(self, value: Any) -> Any:
        if isinstance(value, str) and (parts := rate_parts(value)):
            return parts[0] / float(self.timeline.convert(parts[1], repr(value)))
        return value

    def distribution(self, value: Any) -> Any:
        if not isinstance(value, Mapping) or value.get("dist") == "scipy":
            return self.time(value)
        if value.get("dist") == "empirical" and "file" in value:
            column = self.table(value, ("column",), "dist", "unit").column(value.get("column"))
            return {
                "dist": "empirical",
                "values": np.sort(column.durations(self.timeline.time_unit, value.get("unit"))),
            }
        rules = dict.fromkeys(("mean", "sd", "low", "mode", "high", "scale", "value"), self.time)
        return _apply(
            value, rules | {"rate": self.rate, "values": _each(self.time), "components": _each(self.distribution)}
        )

    def trace_table(self, spec: Mapping[str, Any]) -> Table:
        return self.table(spec, ("arrival", "service", "day"), "unit", "service_unit", "split")

    def trace(self, spec: Any) -> Any:
        if not isinstance(spec, Mapping) or "file" not in spec:
            return spec
        table = self.trace_table(spec)
        if "arrival" not in spec:
            raise InputError("say which column holds the arrival times, with arrival = NAME or a number from 1")
        if not isinstance(spec.get("split"), bool | None):
            raise InputError(f"split must be true or false, not {spec['split']!r}")
        day = table.column(spec["day"]) if "day" in spec else None
        times, days, dates = self.timeline.trace_times(
            table.column(spec["arrival"]), day, spec.get("unit"), spec.get("split")
        )
        order = np.argsort(times, kind="stable") if days is None else np.lexsort((times, days))
        trace: dict[str, Any] = {"arrivals": times[order]}
        if days is not None:
            trace |= {"days": days[order], "dates": dates}
        if "service" in spec:
            unit = spec.get("service_unit", spec.get("unit"))
            trace["services"] = table.column(spec["service"]).durations(self.timeline.time_unit, unit, "service_unit")[
                order
            ]
        return trace

    def _per(self, per: Any, lengths: np.ndarray | None) -> np.ndarray:
        """The model time that each rate is per."""
        if per == "period":
            if lengths is None:
                raise InputError('per = "period" needs periods with ends, or of equal length; give per = "15 min", say')
            return lengths
        if not (parts := rate_parts(f"per {per}")):
            raise InputError(f'per: {per!r} is not understood; use "hour", "15 min" or "period", say')
        return self.timeline.convert(parts[1], f"per = {per!r}")

    def file_schedule(self, spec: Mapping[str, Any], of_rates: bool) -> dict[str, Any]:
        timeline, unit = self.timeline, spec.get("unit")
        columns = ("at", "values", "mean_gap") if of_rates else ("at", "values")
        table = self.table(spec, columns, "repeat", "unit", *["per"] * of_rates)
        if "mean_gap" in spec and ("values" in spec or "per" in spec):
            raise InputError("mean_gap contradicts values and per; keep one or the other")
        if "at" not in spec or not ("values" in spec or "mean_gap" in spec):
            raise InputError(
                f"say which columns hold the times and the values, with at and values ({', '.join(table.names)})"
            )
        labels = table.column(spec["at"])
        if clock := labels.clock_periods():
            starts, ends = clock
        elif labels.mostly(number_period):
            scale = timeline.convert(seconds_in(unit), "unit") if unit else 1
            starts, ends = np.array(labels.each(number_period, "a period such as 0-60")).T * scale
        elif labels.has_stamps:
            starts, ends = timeline.trace_times(labels, None, None, split=False)[0], None
        else:
            starts, ends = labels.durations(timeline.time_unit, unit), None
        _, firsts = np.unique(starts, return_index=True)
        if len(firsts) < len(starts):
            labels.refuse(
                int(np.setdiff1d(np.arange(len(starts)), firsts)[0]), "appears twice; give each time one value"
            )

        if "mean_gap" in spec:
            gaps = (column := table.column(spec["mean_gap"])).durations(timeline.time_unit, unit)
            if not gaps.all():
                column.refuse(int(np.argmin(gaps)), "is a gap of 0, an infinite rate; mend it")
            values = 1 / gaps
        else:
            values = (column := table.column(spec["values"])).not_negative(column.numbers())
            if "per" in spec:
                steps = np.unique(np.diff(np.sort(starts)).round(9))
                lengths = ends - starts if ends is not None else steps if len(steps) == 1 else None
                values = values / self._per(
                    spec["per"], timeline.convert(lengths, "per") if clock and lengths is not None else lengths
                )
            elif of_rates and timeline.time_unit:
                raise InputError(f'say what the rates in {table.path} are per, with per = "hour" or "period", say')

        repeat = self.time(spec.get("repeat"))
        if clock:
            at, levels = timeline.clock_schedule(starts, ends, values, repeats=bool(repeat), holds_on=not of_rates)
        elif ends is not None:
            at, levels = (x.tolist() for x in fill_gaps(starts, ends, values, holds_on=not of_rates and not repeat))
        else:
            at, levels = np.sort(starts).tolist(), values[np.argsort(starts)].tolist()
        if ends is not None and isinstance(repeat, int | float) and np.isclose(at[-1], repeat):
            at, levels = at[:-1], levels[:-1]
        return {"at": at, "values": levels, "repeat": repeat}

    def schedule(self, spec: Any, *, of_rates: bool) -> Any:
        if not isinstance(spec, Mapping):
            return self.rate(spec) if of_rates else spec
        if "file" in spec:
            return self.file_schedule(spec, of_rates)
        spec = _apply(spec, {"repeat": self.time, "values": _each(self.rate if of_rates else lambda n: n)})
        at, values = spec.get("at"), spec.get("values")
        if not (isinstance(at, list) and isinstance(values, list) and at and len(at) == len(values)):
            return spec
        if of_rates and "per" in spec:
            length = float(self._per(spec.pop("per"), None))
            values = spec["values"] = [v / length if isinstance(v, int | float) else v for v in values]
        clocks = [_clock(time) for time in at]
        if None in clocks:
            return _apply(spec, {"at": _each(self.time)})
        # Values are carried by position, so that bad ones reach validation as they were written.
        places = np.arange(1, len(at) + 1)
        at, moved = self.timeline.clock_schedule(
            np.array(clocks), None, places, repeats="repeat" in spec, holds_on=True
        )
        return spec | {"at": at, "values": [[0, *values][int(place)] for place in moved]}

    def flow(self, spec: Any) -> Any:
        rules: dict[str, Rule] = dict.fromkeys(("interarrival", "service", "patience"), self.distribution)
        counts = Resolver(Timeline(None, None), self.folder).distribution
        return _apply(
            spec,
            rules
            | dict.fromkeys(("batch", "arrival_factor"), counts)
            | dict.fromkeys(
                ("retrial", "breakdowns"),
                lambda x: _apply(x, dict.fromkeys(("delay", "uptime", "repair"), self.distribution)),
            )
            | {"trace": self.trace, "wait_target": self.time, "classes": _each(self.flow)}
            | {
                "arrival_rate": lambda x: self.schedule(x, of_rates=True),
                "servers": lambda x: self.schedule(x, of_rates=False),
            },
        )


def resolve(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    timeline = Timeline.of(data.get("time_unit"), data.get("starts_at"))
    resolver = Resolver(timeline, folder)
    data = _apply(data, dict.fromkeys(("horizon", "warmup", "observe_every", "report_every"), resolver.time))
    if isinstance(data.get("horizon"), int | float):
        timeline.horizon = data["horizon"]
    resolved = _apply(data, {"stations": _each(resolver.flow)})
    if timeline.origin is None and timeline.earliest:
        timeline.origin = min(timeline.earliest)
        if max(timeline.earliest) > timeline.origin:
            resolved = _apply(data, {"stations": _each(resolver.flow)})
    return resolved if timeline.origin is None else resolved | {"starts_at": clock_text(timeline.origin)}
