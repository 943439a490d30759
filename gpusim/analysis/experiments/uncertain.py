"""Drawing the values of a model that are themselves uncertain."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpusim.analysis.factors import Scale
from gpusim.data.units import has_unit
from gpusim.errors import InputError
from gpusim.model.parts.base import as_list, plain_errors
from gpusim.model.parts.distributions import as_distribution
from gpusim.model.parts.quantile_functions import Law
from gpusim.model.resolving.overrides import as_written
from gpusim.model.resolving.resolve import SCALED_KEYS


def _sample(law: Law, rng: np.random.Generator, size: int) -> list[float]:
    chances = np.r_[law.probabilities, [c.probability for c in law.components]]
    which = rng.choice(len(chances), size, p=chances / chances.sum())
    u = rng.uniform(1e-12, 1, size)
    values = np.r_[law.values, np.zeros(len(law.components))][which]
    for i, component in enumerate(law.components, len(law.values)):
        values[which == i] = component.shift + component.scale * component.shape.quantile(u[which == i], upper=False)
    return [float(f"{value:.6g}") for value in values]


def _with_each_amount(spec: Any, change: Callable[[Any], Any]) -> Any:
    """A distribution with `change` applied to each of its parameters that is in the unit of what it draws."""
    spec = as_list(spec)
    if isinstance(spec, list):
        return [_with_each_amount(item, change) for item in spec]
    if not isinstance(spec, Mapping):
        return change(spec)
    scaled = (*SCALED_KEYS, "loc", "values", "components")
    return {key: _with_each_amount(item, change) if key in scaled else item for key, item in spec.items()}


def _in_one_unit(spec: Any) -> tuple[Any, str | None]:
    """The distribution with bare numbers, and the unit that they are in."""
    amounts: list[Any] = []
    _with_each_amount(spec, amounts.append)
    if not any(map(has_unit, amounts)):
        return spec, None
    written = [amount for amount in amounts if amount != 0]
    scale = Scale.of(written)
    if scale is None or (isinstance(spec, Mapping) and "rate" in spec):
        raise InputError("give all its values as times, or all as rates, or all without a unit")
    numbers = dict(zip(written, scale.amounts, strict=True))
    return _with_each_amount(spec, lambda amount: numbers.get(amount, amount)), scale.unit


def drawn_scales(uncertain: Mapping[str, Any], seed: int, count: int) -> dict[str, Scale]:
    """For each path, `count` draws from its distribution, in the unit that the distribution was written in."""
    rng = np.random.default_rng(seed)
    scales = {}
    for path, spec in as_written(uncertain).items():
        try:
            bare, unit = _in_one_unit(spec)
            with plain_errors():
                scales[path] = Scale(_sample(as_distribution(bare).law, rng, count), unit)
        except ValueError as error:
            raise InputError(f"uncertain {path}: {error}") from None
    return scales
