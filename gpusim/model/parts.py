"""Stations, classes, schedules and traces."""

import math
import numbers
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from itertools import count, pairwise
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PlainValidator, SerializeAsAny, model_validator

from gpusim.errors import suggest
from gpusim.model.distributions import AnyDistribution
from gpusim.model.spec import (
    SUM_TOLERANCE,
    Count,
    Listed,
    Name,
    NonNegative,
    Positive,
    Probabilities,
    Probability,
    Spec,
    Times,
    Whole,
)

MOST_SERVERS = 10**9
MOST_INITIAL = 10**7
Discipline = Literal["fifo", "lifo", "random", "priority", "preemptive", "processor_sharing"]


def _level(value: Any) -> float:
    """A number from 0 to infinity. JSON has no infinity, so the text "inf" is accepted."""
    if isinstance(value, str) and value.strip().lower() in ("inf", "infinity"):
        return math.inf
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise ValueError(f"must be a number, 0 or more, not {value!r}")
    return int(float(value)) if isinstance(value, numbers.Integral) else float(value)


class Schedule(Spec):
    """`values[i]` holds from `at[i]`. The last one holds on, unless the whole repeats every `repeat`."""

    at: Times
    values: Annotated[tuple[Annotated[Any, PlainValidator(_level)], ...], Field(max_length=10**6), Listed]
    repeat: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if len(self.at) != len(self.values):
            raise ValueError(f"at has {len(self.at)} times but values has {len(self.values)}; give one for each")
        if self.at[0] != 0:
            raise ValueError(f"at begins with {self.at[0]:g}; begin with 0, so that every time has a value")
        for earlier, later in pairwise(self.at):
            if later <= earlier:
                raise ValueError(f"at has {later:g} after {earlier:g}; the times must rise")
        if self.repeat is not None and self.repeat <= self.at[-1]:
            raise ValueError(f"repeat ({self.repeat:g}) must be later than the last time ({self.at[-1]:g})")
        return self

    def value_at(self, time: float) -> float:
        return self.values[bisect_right(self.at, time % self.repeat if self.repeat else time) - 1]

    def periods(self, until: float) -> Iterator[tuple[float, float, float]]:
        """(start, end, value) of each period up to `until`."""
        ends = (*self.at[1:], self.repeat or math.inf)
        for base in count(0, self.repeat) if self.repeat else [0]:
            for start, end, value in zip(self.at, ends, self.values, strict=True):
                if base + start >= until:
                    return
                yield base + start, min(base + end, until), value

    def total(self, until: float) -> float:
        """The integral from 0 to `until`."""
        if self.repeat and until > self.repeat:
            cycles, rest = divmod(until, self.repeat)
            return cycles * self.total(self.repeat) + self.total(rest)
        return sum((end - start) * value for start, end, value in self.periods(until))


def as_schedule(level: float | Schedule) -> Schedule:
    """Any level as a schedule; one that never changes has a single period."""
    if isinstance(level, Schedule) and len(set(level.values)) > 1:
        return level
    return Schedule.model_construct(at=(0.0,), values=(level.values[0] if isinstance(level, Schedule) else level,))


def _level_or_schedule(value: Any) -> float | Schedule:
    return Schedule.model_validate(value) if isinstance(value, Mapping | Schedule) else _level(value)


def _rate(value: Any) -> float | Schedule:
    rate = _level_or_schedule(value)
    if max(as_schedule(rate).values) > 1e30:
        raise ValueError("a rate must be finite; use initial or batch for customers who come at once")
    return rate


def _servers(value: Any) -> float | Schedule:
    servers = _level_or_schedule(value)
    for n in as_schedule(servers).values:
        if n != math.inf and (n != int(n) or n > MOST_SERVERS):
            raise ValueError(f"must be a whole number up to {MOST_SERVERS:,}, or inf, not {n!r}")
    return servers


def _discipline(value: Any) -> Any:
    if value not in get_args(Discipline):
        raise ValueError(f"unknown discipline {value!r}; {suggest(value, get_args(Discipline))}")
    return value


class Shortest(Spec):
    """Go to whichever of these stations has the fewest present."""

    shortest: Annotated[tuple[Name, ...], Field(min_length=1)]


def _routing(value: Any) -> dict[str, float] | Shortest:
    if isinstance(value, Shortest) or (isinstance(value, Mapping) and isinstance(value.get("shortest"), list | tuple)):
        return Shortest.model_validate(value)
    if not isinstance(value, Mapping):
        raise ValueError(f'must be {{ STATION = probability }} or {{ shortest = ["a", "b"] }}, not {value!r}')
    for name, p in value.items():
        if isinstance(p, bool) or not isinstance(p, numbers.Real) or not 0 <= float(p) <= 1:
            raise ValueError(f"the probability for {name!r} must be from 0 to 1, not {p!r}")
    if sum(value.values()) > 1 + SUM_TOLERANCE:
        raise ValueError(f"probabilities sum to {sum(value.values()):.8g}; they may sum to 1 at most")
    return {name: float(p) for name, p in value.items()}


class Trace(Spec):
    """Recorded arrival times, and service times if known.

    With `days` (a day's number for each arrival, from 0), times count from the start of each day, and
    replication r replays day r modulo the number of days. `dates` names the days.
    """

    arrivals: Times
    services: Times | None = None
    days: Annotated[tuple[Annotated[int, Field(ge=0, le=10**6)], ...], Listed] | None = None
    dates: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        for key in ("services", "days"):
            if (column := getattr(self, key)) is not None and len(column) != len(self.arrivals):
                raise ValueError(f"there are {len(self.arrivals)} arrivals but {len(column)} {key}")
        if self.dates is not None and len(self.dates) != self.day_count:
            raise ValueError(f"there are {self.day_count} days but {len(self.dates)} dates")
        return self

    @property
    def day_count(self) -> int:
        return max(self.days) + 1 if self.days else 1


class Breakdowns(Spec):
    """Each server fails after `uptime` of work; its customer waits out the `repair` and goes on."""

    uptime: AnyDistribution
    repair: AnyDistribution


class Retrial(Spec):
    """A customer who is lost or balks comes back after `delay`, with chance `probability` each time."""

    delay: AnyDistribution
    probability: Probability = 1.0


class CustomerClass(Spec):
    """A lower `priority` goes first."""

    priority: Annotated[int, Field(strict=True), Whole] = 0


class Flow(Spec):
    """What one class does at one station. What it leaves out comes from the station."""

    interarrival: AnyDistribution | None = None
    arrival_rate: Annotated[SerializeAsAny[float | Schedule], PlainValidator(_rate)] | None = None
    arrival_factor: AnyDistribution | None = None
    batch: AnyDistribution | None = None
    trace: Trace | None = None
    initial: Annotated[int, Field(strict=True, ge=0, le=MOST_INITIAL), Whole] = 0
    service: AnyDistribution | None = None
    patience: AnyDistribution | None = None
    routing: Annotated[SerializeAsAny[dict[str, float] | Shortest], PlainValidator(_routing)] | None = None
    retrial: Retrial | None = None

    @model_validator(mode="after")
    def _sensible_arrivals(self) -> Self:
        self._one_of("interarrival", "arrival_rate", "trace")
        if self.interarrival and self.interarrival.law.mean == 0:
            raise ValueError("interarrival is always 0, so time would never pass; use batch or initial instead")
        if self.batch:
            law = self.batch.law
            if law.components or (law.values % 1).any() or not 0 < law.values.max() <= MOST_INITIAL:
                raise ValueError(
                    f"batch must take whole values, not all 0 and at most {MOST_INITIAL:,}; "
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

    servers: Annotated[SerializeAsAny[float | Schedule], PlainValidator(_servers)] = 1
    waiting_room: Count | None = None
    capacity: Count | None = None
    balking: Probabilities | None = None
    discipline: Annotated[Discipline, BeforeValidator(_discipline)] = "fifo"
    when_full: Literal["block", "lose"] = "block"
    breakdowns: Breakdowns | None = None
    wait_target: NonNegative | None = None
    queue_level: Count | None = None
    classes: dict[Name, Flow] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _infinite_room_is_unlimited(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        return {k: v for k, v in data.items() if k not in ("waiting_room", "capacity") or v not in (math.inf, "inf")}

    @model_validator(mode="after")
    def _sensible_station(self) -> Self:
        self._one_of("waiting_room", "capacity")
        flows: list[Flow] = [self, *self.classes.values()]
        staffing = self.staffing.values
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
            for key in ("patience", "balking", "breakdowns", "queue_level"):
                if any(getattr(flow, key, None) is not None for flow in flows):
                    raise ValueError(
                        f"{key} has no meaning under processor_sharing, where nobody waits or has a server "
                        "of their own; remove one of the two"
                    )
        return self

    @property
    def staffing(self) -> Schedule:
        return as_schedule(self.servers)

    def places(self, servers: float) -> float:
        """How many may be present with this many servers on duty."""
        if self.capacity is not None:
            return self.capacity
        return math.inf if self.waiting_room is None else self.waiting_room + servers
