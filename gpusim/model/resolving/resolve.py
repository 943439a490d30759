"""Replaces what a model file refers to (files, clock times, "30 per hour", parameters) with plain numbers."""

import datetime
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpusim.data.typed import is_frame
from gpusim.data.units import clock_seconds, clock_text, exact_clock_text
from gpusim.errors import InputError
from gpusim.model.parts.base import as_list, is_number, plain
from gpusim.model.parts.places import dotted
from gpusim.model.parts.routing import EXITS, is_chances
from gpusim.model.resolving.data_files import Sources
from gpusim.model.resolving.quantities import Counted, Declared, Kind, Quantities, unit_kind
from gpusim.model.resolving.timeline import Timeline, levels_from
from gpusim.model.resolving.written import STARTS_AT, Notebook, Per, Written

Reader = Callable[[Any], Any]
SCALED_KEYS = ("mean", "sd", "low", "mode", "high", "scale", "value", "shift")  # in the unit of what is drawn


class Resolved(NamedTuple):
    document: dict[str, Any]
    written: Written
    files: tuple[Path, ...]  # that were read for it


def _clock(value: Any) -> float | None:
    return clock_seconds(str(value)) if isinstance(value, str | datetime.time) else None


def _table(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _recorded_attributes(data: Mapping[str, Any]) -> Iterator[str]:
    for station in map(_table, _table(data.get("stations")).values()):
        for flow in [station, *map(_table, _table(station.get("classes")).values())]:
            yield from _table(_table(flow.get("trace")).get("attributes"))


def _declared(data: Mapping[str, Any]) -> Declared:
    attributes = [*_table(data.get("attributes")), *_recorded_attributes(data)]
    return Declared(list(_table(data.get("parameters"))), list(_table(data.get("variables"))), attributes)


def _has_rates(spec: Any) -> bool:
    return isinstance(spec, Mapping) and ("per" in spec or "mean_gap" in spec)


class Resolver:
    """Goes through a model once. Anything that has the wrong shape is left for validation."""

    def __init__(self, sources: Sources, declared: Declared) -> None:
        self.sources = sources
        self.timeline = sources.timeline
        self.notebook = Notebook()
        self.quantities = Quantities(self.timeline, declared, self.notebook)
        self.traced_classes: dict[str, Any] = {}
        self.time = self.fixed(Kind.TIME)
        self.count = self.fixed(Kind.COUNT)
        self.number = self.fixed(Kind.NUMBER)

    def fixed(self, kind: Kind) -> Reader:
        return partial(self.quantities.fixed, wanted=kind)

    def _below(self, key: str | int, read: Reader, value: Any) -> Any:
        """After an error the notebook stays at the place of it."""
        self.notebook.place.append(key)
        value = read(value)
        self.notebook.place.pop()
        return value

    def keys(self, table: Any, rules: Mapping[str, Reader]) -> Any:
        """The table with each rule applied to its key."""
        if not isinstance(table, Mapping):
            return table
        return dict(table) | {key: self._below(key, read, table[key]) for key, read in rules.items() if key in table}

    def each(self, read: Reader) -> Reader:
        """For every item of a list or a table."""

        def applied(items: Any) -> Any:
            if isinstance(items, list | tuple):
                return [self._below(i, read, item) if type(item) is not float else item for i, item in enumerate(items)]
            return self.keys(items, dict.fromkeys(_table(items), read))

        return applied

    def one_or_several(self, read: Reader) -> Reader:
        return lambda value: self.each(read)(value) if isinstance(value, list | tuple) else read(value)

    def _keep_file(self, spec: Mapping[str, Any]) -> None:
        """After it has been read. Its path must hold from any folder."""
        source = spec["file"]
        if not is_frame(source):
            source = self.sources.path_of(source).absolute()
        self.notebook.keep_file(plain(dict(spec)) | {"file": source})

    def distribution(self, spec: Any, kind: Kind) -> Any:
        scaled = self.fixed(kind)
        if not isinstance(spec, Mapping):
            return scaled(spec)
        name = spec.get("dist")
        if not isinstance(name, str):
            return spec
        if name == "scipy":
            return self.keys(spec, dict.fromkeys(spec.keys() - {"dist", "name"}, self.number) | {"shift": scaled})
        if name == "empirical" and "file" in spec:
            unit = self.timeline.time_unit if kind in (Kind.TIME, Kind.ANY) else None
            empirical = self.sources.empirical(self.keys(spec, {"shift": scaled}), unit)
            self._keep_file(spec)
            return empirical
        rules: dict[str, Reader] = dict.fromkeys(SCALED_KEYS, scaled)
        rules |= {
            "rate": self.fixed(Kind.RATE) if kind is Kind.TIME else scaled,
            "shape": self.number,
            "k": self.count,
            "probabilities": self.each(self.number),
            "values": self.each(scaled),
            "components": self.each(partial(self.distribution, kind=kind)),
        }
        resolved = self.keys(spec, rules)
        if name == "constant":  # it becomes a bare number
            self.notebook.keep(plain(dict(spec)))
        return resolved

    def drawn_or_worked_out(self, spec: Any, kind: Kind) -> Any:
        return self.distribution(spec, kind) if isinstance(spec, Mapping) else self.quantities.varying(spec, kind)

    def _remark_on_gaps(self, at: list[float], rows: list[float]) -> None:
        """Nobody on duty and no arrivals suit a time that is left out. A parameter of 0 may not."""
        if 0 in rows and (start := at[rows.index(0)]) < self.timeline.horizon:
            self.notebook.remark(
                f"its schedule gives no value at {self.timeline.in_words(start)}, so it is 0 then.",
                "Give it a value from that time, even if that is 0.",
            )

    def _schedule_in_file(self, spec: Mapping[str, Any], kind: Kind) -> dict[str, Any]:
        found = self.sources.schedule(self.keys(spec, {"repeat": self.time}), of_rates=kind is Kind.RATE)
        self._keep_file(spec)
        if _has_rates(spec):
            self.notebook.pers[self.notebook.here] = found.per
        if kind is Kind.ANY:
            self._remark_on_gaps(found.schedule["at"], found.rows)
        return found.schedule

    def _level(self, level: Any, kind: Kind) -> Any:
        if isinstance(level, Counted):
            return self.quantities.rate_per(level.level, level.per)
        return self.quantities.fixed(level, kind)

    def _levels(self, spec: Mapping[str, Any], kind: Kind) -> dict[str, Any]:
        """The schedule with its values in the model's units, and so without `per`."""
        if kind is not Kind.RATE or "per" not in spec:
            return self.keys(spec, {"values": self.each(partial(self._level, kind=kind))})
        per = Per(str(spec["per"]), float(self.sources.per(spec["per"], None)))
        self.notebook.pers[self.notebook.here] = per
        schedule = {key: value for key, value in spec.items() if key != "per"}
        if isinstance(spec.get("values"), list):
            schedule["values"] = [Counted(level, per) for level in spec["values"]]
        return self._levels(schedule, kind)

    def _by_clock(self, schedule: dict[str, Any], clocks: list[Any], kind: Kind) -> dict[str, Any]:
        """Values are carried by their row, so that bad ones reach validation as they were written."""
        rows = np.arange(1, len(clocks) + 1)
        at, moved = self.timeline.clock_schedule(
            np.array(clocks), None, rows, repeats=schedule.get("repeat") is not None, holds_on=True
        )
        if kind is Kind.ANY:
            self._remark_on_gaps(at, moved)
        return schedule | {"at": at, "values": levels_from(schedule["values"], moved)}

    def schedule(self, spec: Mapping[str, Any], kind: Kind) -> Any:
        if "file" in spec:
            return self._schedule_in_file(spec, kind)
        spec = dict(spec) | {key: as_list(spec[key]) for key in ("at", "values") if key in spec}
        schedule = self._levels(self.keys(spec, {"repeat": self.time}), kind)
        at = schedule.get("at")
        values = schedule.get("values")
        if not (isinstance(at, list) and isinstance(values, list) and at and len(at) == len(values)):
            return schedule
        clocks = list(map(_clock, at))
        is_by_clock = None not in clocks
        if is_by_clock:
            schedule = self._by_clock(schedule, clocks, kind)
        else:
            schedule = self.keys(schedule, {"at": self.each(self.time)})
        if is_by_clock or "per" in spec:
            self.notebook.keep(plain(spec | {"at": list(map(str, at)) if is_by_clock else at}))
        return schedule

    def level(self, spec: Any, kind: Kind) -> Any:
        """A number, a schedule or a formula."""
        return self.schedule(spec, kind) if isinstance(spec, Mapping) else self.quantities.varying(spec, kind)

    def servers(self, spec: Any) -> Any:
        if is_number(spec) and spec == 1:  # the model's dict leaves that out, and with `needs` it is no default
            self.notebook.keep(1)
        return self.level(spec, Kind.COUNT)

    def parameter(self, name: str, spec: Any) -> Any:
        if isinstance(spec, Mapping):
            kind = Kind.RATE if _has_rates(spec) else None
            value = self.schedule(spec, kind or Kind.ANY)
        else:
            kind = unit_kind(spec, self.quantities.plain)
            value = self.quantities.fixed(spec, Kind.ANY)
        self.quantities.add_parameter(name, value, kind)
        return value

    def parameters(self, table: Any) -> Any:
        """In the order written, so that one may be worked out from those above it."""
        return self.keys(table, {name: partial(self.parameter, name) for name in _table(table)})

    def assigned(self, spec: Any) -> Any:
        return self.distribution(spec, Kind.ANY) if isinstance(spec, Mapping) else self.quantities.assigned(spec)

    def assignment(self, table: Any) -> Any:
        return self.keys(table, dict.fromkeys(_table(table), self.assigned) | {"class": self.each(self.number)})

    def way(self, spec: Any) -> Any:
        if isinstance(spec, Mapping) and is_chances(spec):
            return self.each(self.number)(spec)
        return self.keys(spec, {"set": self.assignment, "to": self.way, "sample": self.count})

    def trace(self, spec: Any) -> Any:
        if "file" not in _table(spec):
            return spec
        trace = self.sources.trace(spec)
        self._keep_file(spec)
        return trace

    def flow(self, spec: Any) -> Any:
        drawn_time = partial(self.distribution, kind=Kind.TIME)
        needs = self.one_or_several(self.each(partial(self.quantities.varying, wanted=Kind.COUNT)))
        inner: dict[str, Reader] = dict.fromkeys(("delay", "uptime", "repair"), drawn_time)
        inner |= {"probability": self.number, "needs": needs}
        groups: dict[tuple[str, ...], Reader] = {
            ("interarrival",): drawn_time,
            ("service", "patience", "timeout"): partial(self.drawn_or_worked_out, kind=Kind.TIME),
            ("batch",): partial(self.distribution, kind=Kind.SIZE),
            ("arrival_factor",): partial(self.drawn_or_worked_out, kind=Kind.NUMBER),
            ("retrial", "breakdowns"): partial(self.keys, rules=inner),
            ("initial", "waiting_room", "capacity", "queue_level", "copies", "join"): self.count,
            ("on_arrival", "on_start"): self.assignment,
            EXITS: self.one_or_several(self.way),
            ("trace",): self.trace,
            ("wait_target",): self.time,
            ("classes",): self.each(self.flow),
            ("needs",): needs,
            ("arrival_rate",): partial(self.level, kind=Kind.RATE),
            ("servers",): self.servers,
            ("balking",): self.each(self.number),
        }
        return self.keys(spec, {key: read for keys, read in groups.items() for key in keys})

    def _traces_by_class(self, spec: Mapping[str, Any]) -> dict[str, Any]:
        traces = self.sources.traces(spec)
        self._keep_file(spec)
        return traces

    def station(self, spec: Any) -> Any:
        """A trace with a class column becomes a trace for each class."""
        trace = _table(_table(spec).get("trace"))
        if not ("file" in trace and "class" in trace and isinstance(spec.get("classes", {}), Mapping)):
            return self.flow(spec)
        traces = self._below("trace", self._traces_by_class, trace)
        station = self.flow({key: value for key, value in spec.items() if key != "trace"})
        classes = plain(station.get("classes", {}))
        for name, own in traces.items():
            place = (*self.notebook.here, "classes", name)
            self.notebook.implied += [(*place, "trace")] if name in classes else [(*place, "trace"), place]
            self.traced_classes[name] = {}
            flow = classes.get(name, {})
            classes[name] = flow | {"trace": own} if isinstance(flow, dict) else flow
        return station | {"classes": classes}

    def _add_implied(self, data: dict[str, Any]) -> None:
        """The attributes and classes that only a trace names."""
        declared = data.get("attributes", {})
        if self.sources.recorded_attributes and isinstance(declared, Mapping):
            recorded = {name: 0.0 for name in self.sources.recorded_attributes if name not in declared}
            data["attributes"] = recorded | dict(declared)
            self.notebook.implied += [("attributes", name) for name in recorded]
        if self.traced_classes and "classes" not in data:
            data["classes"] = self.traced_classes
            self.notebook.implied.append(("classes",))

    def model(self, data: Mapping[str, Any]) -> dict[str, Any]:
        data = self.keys(data, {"parameters": self.parameters})
        data = self.keys(data, dict.fromkeys(("horizon", "warmup", "observe_every", "report_every"), self.time))
        if is_number(data.get("horizon")):
            self.timeline.horizon = data["horizon"]
        pool = partial(self.keys, rules={"size": partial(self.level, kind=Kind.COUNT)})
        rules = {"stations": self.each(self.station), "pools": self.each(pool), "stop_after": self.count}
        resolved = self.keys(data, rules | {"variables": self.assignment, "attributes": self.assignment})
        self._add_implied(resolved)
        return resolved


def _one_pass(data: Mapping[str, Any], sources: Sources) -> tuple[dict[str, Any], Notebook]:
    resolver = Resolver(sources, _declared(data))
    try:
        return resolver.model(data), resolver.notebook
    except InputError as error:
        problem = f"{dotted(resolver.notebook.here)}: {error}"
        raise InputError(problem.encode(errors="backslashreplace").decode()) from None  # a path may be no UTF-8


def resolve(data: Mapping[str, Any], folder: Path | None) -> Resolved:
    """With no `starts_at`, a first pass finds the earliest clock time."""
    timeline = Timeline.of(data.get("time_unit"), data.get("starts_at"))
    sources = Sources(timeline, folder)
    document, notebook = _one_pass(data, sources)
    if timeline.origin is None and timeline.earliest:
        timeline.origin = min(timeline.earliest)
        if max(timeline.earliest) > timeline.origin:
            document, notebook = _one_pass(data, sources)
        notebook.implied.append(STARTS_AT)
    if timeline.origin is not None:
        document["starts_at"] = clock_text(timeline.origin)
        notebook.texts.append((STARTS_AT, exact_clock_text(timeline.origin)))
    files = tuple(table.path.absolute() for table in sources.tables.values())
    return Resolved(document, notebook.written((folder or Path()).absolute()), files)
