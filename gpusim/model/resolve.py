"""Replaces what a model file refers to (files, clock times, "30 per hour", parameters) with plain numbers."""

import datetime
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpusim.data.units import clock_seconds, clock_text, duration_seconds, rate_parts
from gpusim.errors import InputError
from gpusim.model.exits import EXITS, is_chances
from gpusim.model.folding import fold
from gpusim.model.sources import Sources
from gpusim.model.spec import is_number, plain
from gpusim.model.timeline import Timeline

Reader = Callable[[Any], Any]


class _Located(InputError):
    def __init__(self, path: str, message: str) -> None:
        super().__init__(f"{path}: {message}")
        self.path, self.message = path, message


def _apply(table: Any, rules: Mapping[str, Reader]) -> Any:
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


def _each(rule: Reader) -> Reader:
    def applied(items: Any) -> Any:
        if isinstance(items, list | tuple):
            return [item if type(item) is float else rule(item) for item in items]
        return _apply(items, dict.fromkeys(items, rule)) if isinstance(items, Mapping) else items

    return applied


def _clock(value: Any) -> float | None:
    return clock_seconds(str(value)) if isinstance(value, str | datetime.time) else None


def _tables(rule: Reader) -> Reader:
    """For a table, or a list of them."""
    return lambda value: _each(rule)(value) if isinstance(value, list | tuple) else rule(value)


class Resolver:
    def __init__(self, sources: Sources) -> None:
        self.sources, self.timeline = sources, sources.timeline
        self.parameters: dict[str, float] = {}  # those that are plain numbers
        self.traced_classes: dict[str, Any] = {}

    def number(self, value: Any) -> Any:
        return fold(value, self.parameters)

    def count(self, value: Any) -> Any:
        return fold(value, self.parameters, whole=True)

    def duration(self, value: Any) -> Any:
        if isinstance(value, str) and (seconds := duration_seconds(value)) is not None:
            return float(self.timeline.convert(seconds, repr(value)))
        return value

    def frequency(self, value: Any) -> Any:
        if isinstance(value, str) and (parts := rate_parts(value)):
            return parts[0] / float(self.timeline.convert(parts[1], repr(value)))
        return value

    def time(self, value: Any) -> Any:
        return self.number(self.duration(value))

    def rate(self, value: Any) -> Any:
        return self.number(self.frequency(value))

    def distribution(self, value: Any, *, of_times: bool = True) -> Any:
        time, rate = (self.time, self.rate) if of_times else (self.number, self.number)
        if not isinstance(value, Mapping):
            return time(value)
        if value.get("dist") == "scipy":
            return _apply(value, dict.fromkeys(value.keys() - {"dist", "name"}, self.number) | {"shift": time})
        if value.get("dist") == "empirical" and "file" in value:
            return self.sources.empirical(_apply(value, {"shift": time}), self.timeline.time_unit if of_times else None)
        rules: dict[str, Any] = dict.fromkeys(("mean", "sd", "low", "mode", "high", "scale", "value", "shift"), time)
        rules |= {"rate": rate, "shape": self.number, "k": self.count, "probabilities": _each(self.number)}
        return _apply(
            value, rules | {"values": _each(time), "components": _each(partial(self.distribution, of_times=of_times))}
        )

    def schedule(self, spec: Any, *, level: Reader, of_rates: bool = False) -> Any:
        if not isinstance(spec, Mapping):
            return level(spec)
        spec = _apply(spec, {"repeat": self.time})
        if "file" in spec:
            return self.sources.schedule(spec, of_rates)
        spec = _apply(spec, {"values": _each(level)})
        at, values = spec.get("at"), spec.get("values")
        if not (isinstance(at, list) and isinstance(values, list) and at and len(at) == len(values)):
            return spec
        if of_rates and "per" in spec:
            length = float(self.sources.per(spec.pop("per"), None))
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

    def staff(self, spec: Any) -> Any:
        return self.schedule(spec, level=self.count)

    def parameter_table(self, table: Any) -> Any:
        """In the order written, so that one may be worked out from those above it."""
        self.parameters.clear()

        def parameter(name: str, spec: Any) -> Any:
            per_time = isinstance(spec, Mapping) and ("per" in spec or "mean_gap" in spec)
            value = self.schedule(spec, level=lambda level: self.rate(self.duration(level)), of_rates=per_time)
            self.parameters |= {name: float(value)} if is_number(value) else {}
            return value

        return _apply(table, {name: partial(parameter, name) for name in table} if isinstance(table, Mapping) else {})

    def assignment(self, table: Any) -> Any:
        def value(spec: Any) -> Any:
            return self.distribution(spec) if isinstance(spec, Mapping) else self.frequency(self.duration(spec))

        names = table if isinstance(table, Mapping) else ()
        return _apply(table, dict.fromkeys(names, value) | {"class": _each(self.number)})

    def way(self, spec: Any) -> Any:
        if isinstance(spec, Mapping) and is_chances(spec):
            return _each(self.number)(spec)
        return _apply(spec, {"set": self.assignment, "to": self.way, "sample": self.count})

    def flow(self, spec: Any) -> Any:
        needs = _tables(_each(self.count))
        inner: dict[str, Reader] = dict.fromkeys(("delay", "uptime", "repair"), self.distribution)
        inner |= {"probability": self.number, "needs": needs}
        groups: dict[tuple[str, ...], Reader] = {
            ("interarrival", "service", "patience", "timeout"): self.distribution,
            ("batch", "arrival_factor"): partial(self.distribution, of_times=False),
            ("retrial", "breakdowns"): partial(_apply, rules=inner),
            ("initial", "waiting_room", "capacity", "queue_level", "copies", "join"): self.count,
            ("on_arrival", "on_start"): self.assignment,
            EXITS: _tables(self.way),
        }
        rules = {key: rule for keys, rule in groups.items() for key in keys}
        rules |= {"trace": self.sources.trace, "wait_target": self.time, "classes": _each(self.flow), "needs": needs}
        rules |= {"arrival_rate": partial(self.schedule, level=self.rate, of_rates=True), "servers": self.staff}
        return _apply(spec, rules | {"balking": _each(self.number)})

    def station(self, spec: Any) -> Any:
        """A trace with a class column becomes a trace for each class."""
        trace = spec.get("trace") if isinstance(spec, Mapping) else None
        if not (
            isinstance(trace, Mapping)
            and "file" in trace
            and "class" in trace
            and isinstance(spec.get("classes", {}), Mapping)
        ):
            return self.flow(spec)
        traces, station = (
            _apply(spec, {"trace": self.sources.traces})["trace"],
            self.flow({k: v for k, v in spec.items() if k != "trace"}),
        )
        self.traced_classes |= {kind: {} for kind in traces}
        own = plain(station.get("classes", {}))
        return station | {
            "classes": own | {kind: own.get(kind, {}) | {"trace": trace} for kind, trace in traces.items()}
        }

    def model(self, data: Mapping[str, Any]) -> dict[str, Any]:
        data = _apply(data, {"parameters": self.parameter_table})
        data = _apply(data, dict.fromkeys(("horizon", "warmup", "observe_every", "report_every"), self.time))
        if isinstance(data.get("horizon"), int | float):
            self.timeline.horizon = data["horizon"]
        rules = {"stations": _each(self.station), "pools": _each(partial(_apply, rules={"size": self.staff}))}
        data = _apply(
            data, rules | {"variables": self.assignment, "attributes": self.assignment, "stop_after": self.count}
        )
        if self.sources.recorded_attributes and isinstance(declared := data.get("attributes", {}), Mapping):
            data["attributes"] = {
                name: 0.0 for name in self.sources.recorded_attributes if name not in declared
            } | dict(declared)
        return data | ({"classes": self.traced_classes} if self.traced_classes and "classes" not in data else {})


def resolve(data: Mapping[str, Any], folder: Path | None) -> tuple[dict[str, Any], tuple[Path, ...]]:
    """The model with plain numbers, and the files that were read for it."""
    timeline = Timeline.of(data.get("time_unit"), data.get("starts_at"))
    resolver = Resolver(Sources(timeline, folder))
    resolved = resolver.model(data)
    if timeline.origin is None and timeline.earliest:
        timeline.origin = min(timeline.earliest)
        if max(timeline.earliest) > timeline.origin:
            resolved = resolver.model(data)
    resolved |= {} if timeline.origin is None else {"starts_at": clock_text(timeline.origin)}
    return resolved, tuple(table.path.absolute() for table in resolver.sources.tables.values())
