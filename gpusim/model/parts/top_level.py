"""The top-level keys of a model."""

import datetime
import math
import numbers
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from gpusim.data.units import unit_name
from gpusim.model.parts.assignments import AnyValue, Identifier
from gpusim.model.parts.base import Count, Levels, Name, NonNegative, Positive, Spec, Whole, each_of, inside
from gpusim.model.parts.measures import Measure
from gpusim.model.parts.pools import Pool
from gpusim.model.parts.schedules import Parameter
from gpusim.model.parts.stations import CustomerClass, Station

Counting = Literal["arrivals", "journeys", "finished"]
DEEPEST_NOTE = 100  # tables and lists within one another


def _storable(value: Any, depth: int = 0) -> Any:
    """A note as JSON can hold it. What JSON lacks, such as a date or nan, becomes text."""
    if depth > DEEPEST_NOTE:
        raise ValueError(f"is nested more than {DEEPEST_NOTE} deep; flatten it")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        table = {}
        for key, item in value.items():
            with inside(key):
                table[str(key)] = _storable(item, depth + 1)
        return table
    if isinstance(value, list | tuple):
        return list(each_of(value, lambda item: _storable(item, depth + 1)))
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value)


class Keys(Spec):
    """Each valid by itself. `Model` checks them against one another."""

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
    wait_quantiles: Levels = ()
    sojourn_quantiles: Levels = ()
    counting: Counting = "arrivals"
    parameters: Annotated[dict[Identifier, Parameter], Field(max_length=1000)] = Field(default_factory=dict)
    variables: Annotated[dict[Identifier, AnyValue], Field(max_length=200)] = Field(default_factory=dict)
    attributes: Annotated[dict[Identifier, AnyValue], Field(max_length=100)] = Field(default_factory=dict)
    pools: Annotated[dict[Name, Pool], Field(max_length=200)] = Field(default_factory=dict)
    measures: Annotated[dict[Name, Measure], Field(max_length=200)] = Field(default_factory=dict)
    # The log that `gpusim fit` made it from, its options, and any notes of the user's.
    fitted: Annotated[dict[str, Any], AfterValidator(_storable)] = Field(default_factory=dict)
