"""Stations, classes and traces."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from gpusim.errors import suggest
from gpusim.formulas.parse import Formula
from gpusim.model.parts.assignments import AnyAssignment, AnyFormula, DrawnOrFormula, Identifier
from gpusim.model.parts.base import (
    Count,
    Listed,
    Name,
    NonNegative,
    Probabilities,
    Probability,
    Reals,
    Spec,
    Times,
    Whole,
    as_whole,
    is_number,
)
from gpusim.model.parts.distributions import AnyDistribution
from gpusim.model.parts.pools import Needs, alternatives_of
from gpusim.model.parts.routing import AnyWay
from gpusim.model.parts.schedules import Rate, Schedule, Staff, staffing_of

MAX_INITIAL = 10**7
MAX_STATIONS = 10_000  # with all their copies
Discipline = Literal["fifo", "lifo", "random", "priority", "preemptive", "processor_sharing"]
JUNCTION_KEYS = (
    *("interarrival", "arrival_rate", "arrival_factor", "batch", "trace", "initial"),
    *("on_arrival", "routing", "join", "release", "classes"),
)
NOT_WHEN_SHARING = ("patience", "balking", "breakdowns", "queue_level", "needs", "start_when", "order_by")


def _discipline(value: Any) -> Any:
    if value not in get_args(Discipline):
        raise ValueError(f"unknown discipline {value!r}; {suggest(value, get_args(Discipline))}")
    return value


def _balking(value: Any) -> tuple[float, ...] | Formula:
    return Formula(value) if isinstance(value, str) else TypeAdapter(Probabilities).validate_python(value)


def _join(value: Any) -> bool | int:
    value = as_whole(value)
    is_count = is_number(value) and 1 <= value <= MAX_INITIAL and value % 1 == 0
    if not isinstance(value, bool) and not is_count:
        raise ValueError(f"must be true, or how many copies are enough, not {value!r}")
    return value if isinstance(value, bool) else int(value)


class Trace(Spec):
    """Recorded arrival times, and service times if known.

    With `days` (a day's number for each arrival, from 0), times count from the start of each day, and
    replication r replays day r modulo the number of days. `dates` names the days. `attributes` holds a recorded
    value of some of the model's attributes for each arrival.
    """

    arrivals: Times
    services: Times | None = None
    days: Annotated[tuple[Annotated[int, Field(ge=0, le=10**6)], ...], Listed] | None = None
    dates: tuple[str, ...] | None = None
    attributes: dict[Identifier, Reals] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        for key, column in {"services": self.services, "days": self.days, **self.attributes}.items():
            if column is not None and len(column) != len(self.arrivals):
                raise ValueError(f"there are {len(self.arrivals)} arrivals but {len(column)} {key}")
        if self.dates is not None and len(self.dates) < (count := max(self.days or [0]) + 1):
            raise ValueError(f"there are {count} days but {len(self.dates)} dates")
        return self

    @property
    def day_count(self) -> int:
        return len(self.dates) if self.dates else max(self.days) + 1 if self.days else 1


class Breakdowns(Spec):
    """Each server fails after `uptime` of work; its customer waits out the `repair` and goes on.

    With `needs`, the repair first waits for a crew.
    """

    uptime: AnyDistribution
    repair: AnyDistribution
    needs: Needs | None = None

    @model_validator(mode="after")
    def _fixed_crew(self) -> Self:
        if any(isinstance(n, Formula) for crew in alternatives_of(self.needs) for n in crew.values()):
            raise ValueError("needs: the size of a crew cannot change during a run; give a number")
        return self


class Retrial(Spec):
    """A customer who is lost or balks comes back after `delay`, with chance `probability` each time."""

    delay: AnyDistribution
    probability: Probability = 1.0


class CustomerClass(Spec):
    """A lower `priority` goes first."""

    home = "under [classes.NAME]"

    priority: Annotated[int, Field(strict=True), Whole] = 0


class Flow(Spec):
    """What one class does at one station. What it leaves out comes from the station."""

    home = "under a class at a station"

    interarrival: AnyDistribution | None = None
    arrival_rate: Rate | None = None
    arrival_factor: DrawnOrFormula | None = None
    batch: AnyDistribution | None = None
    trace: Trace | None = None
    initial: Annotated[int, Field(strict=True, ge=0, le=MAX_INITIAL), Whole] = 0
    service: DrawnOrFormula | None = None
    patience: DrawnOrFormula | None = None
    routing: AnyWay | None = None
    retrial: Retrial | None = None
    timeout: DrawnOrFormula | None = None
    if_full: AnyWay | None = None
    if_abandoned: AnyWay | None = None
    if_timed_out: AnyWay | None = None
    needs: Needs | None = None
    keep: tuple[Name, ...] | None = None
    release: tuple[Name, ...] | None = None
    on_start: AnyAssignment | None = None

    @model_validator(mode="after")
    def _sensible_arrivals(self) -> Self:
        self._one_of("interarrival", "arrival_rate", "trace")
        if self.interarrival and self.interarrival.law.mean == 0:
            raise ValueError("interarrival is always 0, so time would never pass; use batch or initial instead")
        if self.batch:
            law = self.batch.law
            if law.components or (law.values % 1).any() or not 0 < law.values.max() <= MAX_INITIAL:
                raise ValueError(
                    f"batch must take whole values, not all 0 and at most {MAX_INITIAL:,}; "
                    "use a number, discrete, empirical or a discrete scipy distribution"
                )
        if self.retrial and self.retrial.delay.law.mean == 0:
            raise ValueError("retrial.delay is always 0, so time would never pass; give it a positive mean")
        return self

    @property
    def has_source(self) -> bool:
        return self.interarrival is not None or self.arrival_rate is not None or self.trace is not None


class Station(Flow):
    """Servers with a waiting line. docs/model.md describes every key."""

    home = "under [stations.NAME]"

    servers: Staff = 1
    waiting_room: Count | None = None
    capacity: Count | None = None
    balking: Annotated[Any, PlainValidator(_balking)] | None = None
    discipline: Annotated[Discipline, BeforeValidator(_discipline)] = "fifo"
    when_full: Literal["block", "lose"] = "block"
    breakdowns: Breakdowns | None = None
    wait_target: NonNegative | None = None
    queue_level: Count | None = None
    classes: dict[Name, Flow] = Field(default_factory=dict)
    on_arrival: AnyAssignment | None = None
    speed: AnyFormula | None = None
    start_when: AnyFormula | None = None
    order_by: AnyFormula | None = None
    join: Annotated[Any, PlainValidator(_join)] = False
    copies: Annotated[int, Field(strict=True, ge=1, le=MAX_STATIONS), Whole] = 1

    @model_validator(mode="before")
    @classmethod
    def _unlimited(cls, data: Any) -> Any:
        """Infinite room is no limit, and with `needs` neither are the servers unless they are given."""
        if not isinstance(data, Mapping):
            return data
        flows = [data, *(data["classes"].values() if isinstance(data.get("classes"), Mapping) else ())]
        if any(flow.get("needs") if isinstance(flow, Mapping) else getattr(flow, "needs", None) for flow in flows):
            data = {"servers": math.inf, **data}
        return {k: v for k, v in data.items() if k not in ("waiting_room", "capacity") or v not in (math.inf, "inf")}

    @model_validator(mode="after")
    def _sensible_station(self) -> Self:
        self._one_of("waiting_room", "capacity")
        flows, staffing = self.flows, self.staffing.values
        if self.capacity is not None and len(staffing) == 1 and self.capacity < staffing[0] < math.inf:
            raise ValueError(
                f"capacity ({self.capacity}) counts those in service too, so it cannot be below servers "
                f"({staffing[0]:g}); for places to wait, use waiting_room"
            )
        if (initial := sum(flow.initial for flow in flows)) > (places := self.places(staffing[0])):
            raise ValueError(f"initial ({initial}) is more than the {places:g} places here at time 0; lower it")
        if self.breakdowns and self.breakdowns.uptime.law.mean == 0:
            raise ValueError("breakdowns.uptime is always 0, so no work would be done; give it a positive mean")
        if self.discipline == "processor_sharing":
            for key in NOT_WHEN_SHARING:
                if any(getattr(flow, key, None) is not None for flow in flows):
                    raise ValueError(
                        f"{key} has no meaning under processor_sharing, where nobody waits or has a server "
                        "of their own; remove one of the two"
                    )
        if self.discipline == "preemptive" and self.has_needs:
            raise ValueError('needs cannot go with the discipline "preemptive"; use "priority"')
        return self

    def _is_default(self, key: str) -> bool:
        return super()._is_default(key) and not (key == "servers" and self.has_needs)

    @property
    def flows(self) -> list[Flow]:
        return [self, *self.classes.values()]

    @property
    def has_needs(self) -> bool:
        return any(flow.needs for flow in self.flows)

    @cached_property
    def is_junction(self) -> bool:
        """Whether it has no service at all, and no key that only a service would give a meaning."""
        return not self.keys_of_a_service and not any(flow.trace and flow.trace.services for flow in self.flows)

    @property
    def keys_of_a_service(self) -> list[str]:
        """Those of its keys that a junction cannot have."""
        keys = {key for flow in self.flows for key in flow.model_fields_set if not flow._is_default(key)}
        if self.has_needs and self.servers == math.inf:  # which `needs` brings with it
            keys.discard("servers")
        return sorted(keys.difference(JUNCTION_KEYS))

    @property
    def is_limited(self) -> bool:
        return self.capacity is not None or self.waiting_room is not None

    @property
    def may_balk(self) -> bool:
        return any(self.balking or ())

    @property
    def is_gated(self) -> bool:
        """Whether a free server may not be enough to start."""
        return self.has_needs or self.start_when is not None

    @cached_property
    def staffing(self) -> Schedule:
        return staffing_of(self.servers)

    def places(self, servers: float) -> float:
        """How many may be present with this many servers on duty."""
        if self.capacity is not None:
            return self.capacity
        return math.inf if self.waiting_room is None else self.waiting_room + servers
