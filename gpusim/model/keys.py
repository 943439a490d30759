"""The top-level keys of a model."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gpusim.data.units import unit_name
from gpusim.model.assignments import AnyValue, Identifier
from gpusim.model.measures import Measure
from gpusim.model.parts import CustomerClass, Station
from gpusim.model.pools import Pool
from gpusim.model.schedules import Parameter
from gpusim.model.spec import Count, Levels, Name, NonNegative, Positive, Spec, Whole

Counting = Literal["arrivals", "journeys", "finished"]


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
    fitted: dict[str, Any] = Field(default_factory=dict)  # the log that `gpusim fit` made it from, and its options
