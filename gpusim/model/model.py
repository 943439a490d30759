"""The whole model."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr, ValidationInfo, model_validator

from gpusim.formulas.parse import Formula
from gpusim.model.network import Node, build_nodes
from gpusim.model.parts.base import is_number, plain, plain_errors
from gpusim.model.parts.distributions import Distribution
from gpusim.model.parts.places import put
from gpusim.model.parts.quantile_functions import Law
from gpusim.model.parts.schedules import Schedule, as_schedule
from gpusim.model.parts.sizes import check_sizes
from gpusim.model.parts.stations import MAX_STATIONS, Trace
from gpusim.model.parts.top_level import Keys
from gpusim.model.references import assignments_of, check_names, formulas_of
from gpusim.model.resolving.constants import Texts, without_texts
from gpusim.model.resolving.overrides import as_written, places_changed, with_values
from gpusim.model.resolving.resolve import resolve
from gpusim.model.resolving.written import TIME_AXIS, Written
from gpusim.model.traffic import Traffic, mean_servers

MAX_POINTS = 100_000
MAX_INTERVALS = 10_000


class Model(Keys):
    """A queueing system, and how long and how closely to watch it. docs/model.md describes every key."""

    home = "at the top of the file"

    _texts: Texts = PrivateAttr(default_factory=dict)  # formulas of parameters, where the keys hold their values
    _files: tuple[Path, ...] = PrivateAttr(default=())  # that it was read from
    _written: Written = PrivateAttr(default_factory=Written)

    @model_validator(mode="wrap")
    @classmethod
    def _read_files_and_units(cls, data: Any, validate: Callable[[Any], Self], info: ValidationInfo) -> Self:
        if not isinstance(data, Mapping):
            return validate(data)
        check_sizes(data)
        folder = (info.context or {}).get("folder", Path())
        resolved = resolve(plain(dict(data)) if data.get("parameters") else data, folder)
        texts: Texts = {}
        model = validate(without_texts(resolved.document, texts))
        model._texts = texts
        model._files = resolved.files
        model._written = resolved.written
        return model

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.warmup >= self.horizon:
            raise ValueError(f"warmup: {self.warmup:g} leaves nothing before the horizon ({self.horizon:g}); lower it")
        for key, most in (("observe_every", MAX_POINTS), ("report_every", MAX_INTERVALS)):
            if (step := getattr(self, key)) and self.horizon / step > most * (1 + 1e-12):
                raise ValueError(
                    f"{key}: {step:g} gives {self.horizon / step:,.0f} time points, too large a histogram; "
                    f"the limit is {most:,}, so use at least {self.horizon / most:g}"
                )
        if (count := sum(station.copies for station in self.stations.values())) > MAX_STATIONS:
            raise ValueError(f"copies: that makes {count:,} stations, and the limit is {MAX_STATIONS:,}; use fewer")
        check_names(self)
        ends = {"drain": self.drain, "stop_after": self.stop_after, "counting": self.counting == "journeys"}
        emptying = [key for key, given in ends.items() if given]
        for node in self.nodes:
            if emptying and not node.can_leave:
                raise ValueError(
                    f"{emptying[0]}: customers at {node.path} can never leave, so the "
                    "system would never empty; remove it, or give them a way out"
                )
        if len(days := {(trace.day_count, trace.dates) for trace in self.traces}) > 1:
            raise ValueError(f"trace: the traces cover different days ({sorted(n for n, _ in days)}); make them agree")
        return self

    @cached_property
    def nodes(self) -> list[Node]:
        return build_nodes(self.stations, self.classes)

    @property
    def traces(self) -> list[Trace]:
        return [node.flow.trace for node in self.nodes if node.flow.trace]

    @property
    def closes(self) -> bool:
        return self.drain or self.stop_after is not None

    @cached_property
    def traffic(self) -> Traffic:
        return Traffic(self.nodes, self.stations, self.horizon)

    @cached_property
    def visit_rates(self) -> list[float]:
        return [self.traffic.rates[node.key] for node in self.nodes]

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """Those that are worked out during a run, by their paths."""
        return {path: formula for path, formula, _ in formulas_of(self)}

    @cached_property
    def kept(self) -> dict[str, Any]:
        """What later layers have worked out from it, for its next run."""
        return {}

    def __getstate__(self) -> dict[Any, Any]:
        state = super().__getstate__()
        return state | {"__dict__": state["__dict__"] | {"kept": {}}}

    @cached_property
    def hides_its_pace(self) -> bool:
        """Whether only a pilot can tell how many visits there are and how long they take."""
        paces = ("service", "patience", "timeout", "arrival_rate", "arrival_factor", "speed", "servers")
        keys = [path.rpartition(".")[2] for path in self.formulas if path.startswith("stations.")]
        return bool(self.traffic.hidden) or any(key in paces for key in keys)

    def offered_loads(self) -> dict[str, float | None]:
        """Work offered to each station over the server time on duty, up to the horizon.

        None where it is not defined, as in a closed network or with nobody ever on duty, and where formulas or rules
        hide it. `gpusim.check` estimates those from a pilot.
        """
        return dict(self._offered_loads)

    @cached_property
    def _offered_loads(self) -> dict[str, float | None]:
        loads: dict[str, float | None] = {}
        for name, station in self.stations.items():
            servers = mean_servers(station, self.horizon)
            load = self.traffic.work(name) / servers if servers else math.nan
            loads[name] = load if math.isfinite(load) else None
        return loads

    def expected_visits(self) -> float:
        """Roughly how many station visits one replication has. Those that formulas or rules hide are a guess."""
        copies = [self.stations[node.station].copies for node in self.nodes]
        initial = sum(n * node.flow.initial for n, node in zip(copies, self.nodes, strict=True))
        rates = [n * node.outside_rate(self.horizon) for n, node in zip(copies, self.nodes, strict=True)]
        outside, visits = sum(rate for rate in rates if rate > 0) * self.horizon, float(initial)
        for node, rate in zip(self.nodes, self.visit_rates, strict=True):
            if node.key in self.traffic.hidden:
                rate = outside / self.horizon / len(self.traffic.hidden)
            elif math.isnan(rate):
                busy = min(initial + outside, mean_servers(self.stations[node.station], self.horizon))
                rate = busy / node.mean_service if node.mean_service > 0 else 0.0
            visits += rate * self.horizon
        return visits * min(1, self.stop_after / outside) if self.stop_after and outside else visits

    @cached_property
    def schedules(self) -> dict[str, Schedule]:
        """Those that do change, by their paths."""
        levels = {f"stations.{name}.servers": station.servers for name, station in self.stations.items()}
        levels |= {f"{node.path}.arrival_rate": node.flow.arrival_rate for node in self.nodes}
        levels |= {f"pools.{name}.size": pool.size for name, pool in self.pools.items()}
        levels |= {f"parameters.{name}": level for name, level in self.parameters.items()}
        return {path: s for path, s in levels.items() if isinstance(s, Schedule) and len(as_schedule(s).values) > 1}

    @cached_property
    def changes_classes(self) -> bool:
        return any("class" in assignment for _, assignment in assignments_of(self))

    def timed_laws(self) -> Iterator[tuple[str, Law]]:
        """Every distribution of a time, with its path."""
        for node in self.nodes:
            found = {key: getattr(node.flow, key) for key in ("interarrival", "service", "patience", "timeout")}
            found["retrial.delay"] = node.flow.retrial.delay if node.flow.retrial else None
            yield from ((f"{node.path}.{key}", d.law) for key, d in found.items() if isinstance(d, Distribution))
        for name, station in self.stations.items():
            for key in ("uptime", "repair") if station.breakdowns else ():
                yield f"stations.{name}.breakdowns.{key}", getattr(station.breakdowns, key).law

    def why_time_varying(self) -> str | None:
        for path in self.schedules:
            return f"{path} changes with time"
        for node in self.nodes:
            factor = node.flow.arrival_factor
            if node.flow.trace:
                return f"the arrivals at {node.station} change with time"
            if factor and node.flow.arrival_rate and (isinstance(factor, Formula) or not factor.law.is_constant):
                return f"arrival_factor gives each replication of {node.station} a level of its own"
        return None

    def to_dict(self) -> dict[str, Any]:
        """The model in the shape of a JSON model file, with the data it read from files in place."""
        data = plain(self)
        for path, text in self._texts.items():
            put(data, path, text)
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], *, folder: Path | None = Path()) -> "Model":
        """The model that a model file with this content describes. Its files are found from `folder`, if any."""
        with plain_errors():
            return cls.model_validate(data, context={"folder": folder})

    def with_values(self, values: Mapping[str, Any]) -> "Model":
        """A copy with other values at these dotted paths, such as {"stations.desk.servers": 2}.

        The paths lead into `to_dict`, where a bare number is in the model's own unit of time, whatever `per` a schedule
        was written with. `load_model(model, values=...)` reads values as the model file would.
        """
        values = as_written(values or {})
        _warn_of_bare_rates(self, values)
        return with_numbers(self, values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()


def _warn_of_bare_rates(model: Model, values: Mapping[str, Any]) -> None:
    for path, value in values.items():
        per = model._written.per_at(path)
        levels = value if isinstance(value, list) else [value]
        if per and per.length != 1 and any(map(is_number, levels)):
            unit = (model.time_unit or "unit of time").removesuffix("s")
            warnings.warn(
                f"{path}: with_values reads a bare number as per {unit}, though this schedule was written per "
                f'{per.text}; give the unit, as in "90 per hour", or use load_model(model, values=...)',
                stacklevel=3,
            )


def with_numbers(model: Model, values: Mapping[str, Any]) -> Model:
    """`Model.with_values`, for values that were worked out from the model's own numbers, and so need no warning."""
    if not values:
        return model
    document = model.to_dict()
    places = places_changed(document, values)
    written = model._written
    if any(place in TIME_AXIS for place in places):
        written = written.as_numbers()
    elif written.may_move_data(document, values):
        written = written.with_fixed_start()
    rest = written.without(places).put_back(document, with_files=False)
    return read_from(changed_model(document, values, rest, Path()), *model._files)


def changed_model(document: Mapping[str, Any], values: Mapping[str, Any], known: Written, folder: Path) -> Model:
    """`known` is how the model was written, where the document no longer shows it."""
    model = Model.from_dict(with_values(document, values), folder=folder)
    return with_written(model, known.joined(model._written))


def written_of(model: Model) -> Written:
    return model._written


def with_written(model: Model, written: Written) -> Model:
    model._written = written
    return model


def files_of(model: Model) -> tuple[Path, ...]:
    """The files that a model was read from, which no output may replace."""
    return model._files


def read_from(model: Model, *files: Path) -> Model:
    model._files += files
    return model
