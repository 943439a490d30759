"""Levels that change with time: rates, staff and parameters."""

import math
import numbers
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from itertools import count, pairwise
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from gpusim.formulas.arithmetic import nearly_whole
from gpusim.formulas.parse import Formula
from gpusim.model.parts.base import Listed, Positive, Spec, Times, is_number

MAX_SERVERS = 10**9


def is_infinity(value: Any) -> bool:
    """JSON has no infinity, so the text "inf" is accepted."""
    return isinstance(value, str) and value.strip().lower() in ("inf", "infinity")


def _level(value: Any) -> float:
    if is_infinity(value):
        return math.inf
    if not is_number(value) or math.isnan(value):
        raise ValueError(f"must be a number, not {value!r}")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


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


def _not_negative(value: Any) -> float | Schedule | Formula:
    if isinstance(value, str) and not is_infinity(value):
        return Formula(value)
    level = _level_or_schedule(value)
    if (least := min(as_schedule(level).values)) < 0:
        raise ValueError(f"must be a number, 0 or more, not {least!r}")
    return level


def _rate(value: Any) -> float | Schedule | Formula:
    rate = _not_negative(value)
    if not isinstance(rate, Formula) and max(as_schedule(rate).values) > 1e30:
        raise ValueError("a rate must be finite; use initial or batch for customers who come at once")
    return rate


def _nearly_whole(level: Any) -> Any:
    return nearly_whole(level) if isinstance(level, float) else level


def _staff(value: Any) -> float | Schedule | Formula:
    staff = _not_negative(value)
    if isinstance(staff, Schedule):
        staff = staff.model_copy(update={"values": tuple(map(_nearly_whole, staff.values))})
    else:
        staff = _nearly_whole(staff)
    for n in staffing_of(staff).values:
        if n != math.inf and (n != int(n) or n > MAX_SERVERS):
            raise ValueError(f"must be a whole number up to {MAX_SERVERS:,}, or inf, not {n!r}")
    return staff


def _parameter(value: Any) -> float | Schedule:
    if isinstance(value, str) and not is_infinity(value):
        raise ValueError(
            f"{value!r} is not understood; a parameter is a number, a schedule, or a formula of earlier numbers"
        )
    level = _level_or_schedule(value)
    if max(map(abs, as_schedule(level).values)) > 1e30:
        raise ValueError("must be finite; use a large number such as 1e9")
    return level


def staffing_of(staff: float | Schedule | Formula) -> Schedule:
    """A formula counts as no limit, since nothing less is sure."""
    return as_schedule(math.inf if isinstance(staff, Formula) else staff)


Rate = Annotated[Any, PlainValidator(_rate)]
Staff = Annotated[Any, PlainValidator(_staff)]
Parameter = Annotated[Any, PlainValidator(_parameter)]
