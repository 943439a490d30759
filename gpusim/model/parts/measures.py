"""The user's own metrics."""

from typing import Literal, Self

from pydantic import model_validator

from gpusim.model.parts.assignments import AnyFormula
from gpusim.model.parts.base import Levels, Name, Spec


class Measure(Spec):
    """The mean of `value`: as each customer leaves, on each arrival `at` a station, over time, or by replication."""

    value: AnyFormula
    when: AnyFormula | None = None
    at: Name | None = None
    per: Literal["customer", "time", "replication"] = "customer"
    quantiles: Levels = ()

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.at is not None and self.per != "customer":
            raise ValueError(f'at measures arriving customers, and per = "{self.per}" does not; keep one')
        if self.quantiles and self.per == "time":
            raise ValueError("a time average has no quantiles; measure the share of time above a level instead")
        return self


def quantile_name(stem: str, level: float) -> str:
    return f"{stem}_q{100 * level:.10g}"
