"""The whole model."""

import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from gpusim.data.units import unit_name
from gpusim.model.network import Node, build_nodes, offered_work, visit_rates
from gpusim.model.parts import CustomerClass, Station, Trace
from gpusim.model.paths import with_values
from gpusim.model.resolve import resolve
from gpusim.model.spec import Count, Listed, Name, NonNegative, Positive, Spec, Whole, plain_errors

MOST_POINTS = 100_000
MOST_INTERVALS = 10_000


class Model(Spec):
    """A queueing system, and how long and how closely to watch it. docs/model.md describes every key."""

    horizon: Positive
    stations: Annotated[dict[Name, Station], Field(min_length=1, max_length=1000)]
    classes: Annotated[dict[Name, CustomerClass], Field(max_length=100)] = Field(default_factory=dict)
    observe_every: Positive | None = None
    warmup: NonNegative = 0.0
    time_unit: Annotated[str, BeforeValidator(unit_name)] | None = None
    starts_at: str | None = None
    drain: Annotated[bool, Field(strict=True)] = False
    stop_after: Annotated[int, Field(strict=True, ge=1, le=10**10), Whole] | None = None
    follow_limit: Count = 20_000
    report_every: Positive | None = None
    wait_quantiles: Annotated[tuple[Annotated[float, Field(strict=True, gt=0, lt=1)], ...], Listed] = ()

    @model_validator(mode="before")
    @classmethod
    def _read_files_and_units(cls, data: Any, info: ValidationInfo) -> Any:
        return resolve(data, (info.context or {}).get("folder", Path())) if isinstance(data, Mapping) else data

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.warmup >= self.horizon:
            raise ValueError(f"warmup: {self.warmup:g} leaves nothing before the horizon ({self.horizon:g}); lower it")
        for key, most in (("observe_every", MOST_POINTS), ("report_every", MOST_INTERVALS)):
            if (step := getattr(self, key)) and self.horizon / step > most * (1 + 1e-12):
                raise ValueError(
                    f"{key}: {step:g} gives {self.horizon / step:,.0f} time points, too large a histogram; "
                    f"the limit is {most:,}, so use at least {self.horizon / most:g}"
                )
        for node in self.nodes:
            if self.closes and not node.can_leave:
                raise ValueError(
                    f"{'drain' if self.drain else 'stop_after'}: customers at {node.path} can never leave, so the "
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
    def visit_rates(self) -> list[float]:
        return visit_rates(self.nodes, self.horizon).tolist()

    def offered_loads(self) -> dict[str, float | None]:
        """Work offered to each station over the server time on duty, up to the horizon.

        None where it is not defined: in a closed network, or with nobody ever on duty.
        """
        loads: dict[str, float | None] = {}
        for name, station in self.stations.items():
            here = [pair for pair in zip(self.nodes, self.visit_rates, strict=True) if pair[0].station == name]
            servers = station.staffing.total(self.horizon) / self.horizon
            load = offered_work(station, here) / servers if servers else math.nan
            loads[name] = load if math.isfinite(load) else None
        return loads

    def expected_visits(self) -> float:
        """Roughly how many station visits one replication has."""
        visits = 0.0
        for node, rate in zip(self.nodes, self.visit_rates, strict=True):
            if math.isnan(rate):
                servers = self.stations[node.station].staffing.total(self.horizon) / self.horizon
                present = sum(n.flow.initial + n.outside_rate(self.horizon) * self.horizon for n in self.nodes)
                rate = min(servers, present) / node.mean_service if node.mean_service else 0.0
            visits += rate * self.horizon + node.flow.initial
        outside = sum(node.outside_rate(self.horizon) for node in self.nodes) * self.horizon
        return visits * min(1, self.stop_after / outside) if self.stop_after and outside else visits

    def to_dict(self) -> dict[str, Any]:
        """The model in the shape of a JSON model file, with the data it read from files in place."""
        return _plain(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], *, folder: Path = Path()) -> "Model":
        """The model that a model file with this content describes. Its files are found from `folder`."""
        with plain_errors():
            return cls.model_validate(data, context={"folder": folder})

    def with_values(self, values: Mapping[str, Any]) -> "Model":
        """A copy with other values at these dotted paths, such as {"stations.desk.servers": 2}."""
        return Model.from_dict(with_values(self.to_dict(), values)) if values else self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()


def _plain(value: Any) -> Any:
    if isinstance(value, Spec):
        fields = type(value).model_fields
        items = {key: getattr(value, key) for key in fields} | (value.model_extra or {})
        if items.get("dist") == "constant":
            return items["value"]
        given = {
            key: item
            for key, item in items.items()
            if key == "dist" or key not in fields or (item != fields[key].default and item != {})
        }
        if getattr(value, "routing", None) == {}:  # overrides the station's routing
            given["routing"] = {}
        return _plain(dict(sorted(given.items(), key=lambda pair: pair[0] != "dist")))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [item if type(item) is float and item < math.inf else _plain(item) for item in value]
    return "inf" if value == math.inf else value
