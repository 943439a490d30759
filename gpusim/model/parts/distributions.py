"""The distributions a model may name."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, SerializeAsAny, model_validator

from gpusim.errors import suggest
from gpusim.model.parts.base import (
    NonNegative,
    Positive,
    Probabilities,
    Real,
    Reals,
    Spec,
    Whole,
    check_probabilities,
    is_number,
)
from gpusim.model.parts.quantile_functions import Component, Law, Shape

MAX_SCIPY_ATOMS = 1_000_000
SMALLEST_SCALE = 1e-300


class Distribution(Spec):
    """A random time or count. Wherever one is wanted, a number or a frozen SciPy distribution will do.

    `shift` is added to every draw.
    """

    shift: Real = 0.0

    def _law(self) -> Law:
        raise ValueError("name a distribution, such as Exponential(mean=1)")

    @cached_property
    def law(self) -> Law:
        return self._law().shifted(self.shift)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        try:
            is_usable = all(abs(component.scale) > SMALLEST_SCALE for component in self.law.components)
        except (OverflowError, ZeroDivisionError):
            is_usable = False
        if not is_usable:
            raise ValueError("these parameters are too extreme to compute with; use milder ones")
        return self


def as_signed_distribution(value: Any) -> Distribution:
    """A distribution that may take negative values, as an assigned one may."""
    if isinstance(value, Distribution):
        return value
    if is_number(value):
        if not math.isfinite(value):
            raise ValueError(f"must be a finite number, not {value!r}")
        return Constant.model_validate({"value": float(value)})
    if isinstance(value, Mapping):
        name = value.get("dist")
        if name is None:
            raise ValueError('name the distribution, as in { dist = "exponential", mean = 1 }')
        if not isinstance(name, str) or name not in FAMILIES:
            raise ValueError(f"unknown distribution {name!r}; {suggest(name, FAMILIES)}")
        return FAMILIES[name].model_validate(value)
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return _from_frozen(value)
    raise ValueError(f'must be a number or a distribution such as {{ dist = "exponential", mean = 1 }}, not {value!r}')


def as_distribution(value: Any) -> Distribution:
    """The distribution of a time or a count."""
    if is_number(value) and not 0 <= float(value) < math.inf:
        raise ValueError(f"must be a finite number, 0 or more, not {value!r}")
    if isinstance(value, str):
        raise ValueError(
            f"{value!r} is not understood; give a number, a time, a distribution, or a formula of parameters alone"
        )
    distribution = as_signed_distribution(value)
    if (low := distribution.law.span.low) < -1e-12:
        raise ValueError(
            f"can be as low as {low:g}, and a time cannot be negative; raise its lowest value, or shift it"
        )
    return distribution


AnyDistribution = Annotated[SerializeAsAny[Distribution], BeforeValidator(as_distribution)]
SignedDistribution = Annotated[SerializeAsAny[Distribution], BeforeValidator(as_signed_distribution)]


class Constant(Distribution):
    """Always `value`; the same as a bare number."""

    dist: Literal["constant"] = "constant"
    value: Real

    def _law(self) -> Law:
        return Law.atoms([self.value], [1])


class Exponential(Distribution):
    """By `mean` or by `rate`."""

    dist: Literal["exponential"] = "exponential"
    mean: Positive | None = None
    rate: Positive | None = None

    def _law(self) -> Law:
        self._one_of("mean", "rate", required=True)
        mean = self.mean or 1 / (self.rate or 0)
        return Law.continuous("exponential", scale=mean, mean=mean)


class Uniform(Distribution):
    dist: Literal["uniform"] = "uniform"
    low: Real
    high: Real

    def _law(self) -> Law:
        if self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g}); swap them")
        if self.low == self.high:
            return Law.atoms([self.low], [1])
        origin = min(self.low, 0)
        low, high = self.low - origin, self.high - origin
        return Law.continuous("uniform", low / high, scale=high, mean=(low + high) / 2).shifted(origin)


class Triangular(Distribution):
    dist: Literal["triangular"] = "triangular"
    low: Real
    mode: Real
    high: Real

    def _law(self) -> Law:
        low, mode, high = self.low, self.mode, self.high
        if not low <= mode <= high:
            raise ValueError(f"low, mode and high ({low:g}, {mode:g}, {high:g}) must be in rising order")
        if low == high:
            return Law.atoms([low], [1])
        origin = min(low, 0)
        low, mode, high = low - origin, mode - origin, high - origin
        law = Law.continuous("triangular", low / high, mode / high, scale=high, mean=(low + mode + high) / 3)
        return law.shifted(origin)


class Erlang(Distribution):
    """The sum of `k` exponential phases; `mean` is of the whole."""

    dist: Literal["erlang"] = "erlang"
    k: Annotated[int, Field(strict=True, ge=1, le=10**9), Whole]
    mean: Positive

    def _law(self) -> Law:
        return Law.continuous("gamma", self.k, scale=self.mean, mean=self.mean)


class _TwoWays(Distribution):
    mean: Positive | None = None
    sd: Positive | None = None
    shape: Positive | None = None
    scale: Positive | None = None

    def _pair(self) -> tuple[bool, float, float]:
        """Whether the moments were given, and the two numbers."""
        if self.mean and self.sd and not (self.shape or self.scale):
            return True, self.mean, self.sd
        if self.shape and self.scale and not (self.mean or self.sd):
            return False, self.shape, self.scale
        raise ValueError("give either mean and sd, or shape and scale")


class Gamma(_TwoWays):
    """By `mean` and `sd`, or by `shape` and `scale`."""

    dist: Literal["gamma"] = "gamma"

    def _law(self) -> Law:
        moments, a, b = self._pair()
        shape, mean = ((a / b) ** 2, a) if moments else (a, a * b)
        return Law.continuous("gamma", shape, scale=mean, mean=mean)


class Weibull(_TwoWays):
    """By `mean` and `sd`, or by `shape` and `scale`."""

    dist: Literal["weibull"] = "weibull"

    def _law(self) -> Law:
        moments, shape, scale = self._pair()
        if moments:
            from scipy.optimize import brentq

            mean, spread = shape, math.log1p((scale / shape) ** 2)
            if not 1e-4 < scale / mean < 1e4:
                raise ValueError(f"sd / mean is {scale / mean:g}; a Weibull needs it between 0.0001 and 10,000")
            shape = brentq(lambda k: math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - spread, 0.01, 1e5)
            shape = float(f"{shape:.11g}")
            scale = mean / math.gamma(1 + 1 / shape)
        return Law.continuous("weibull", shape, scale=scale, mean=scale * math.gamma(1 + 1 / shape))


class Lognormal(Distribution):
    """`mean` and `sd` are of the time itself, not of its logarithm."""

    dist: Literal["lognormal"] = "lognormal"
    mean: Positive
    sd: Positive

    def _law(self) -> Law:
        sigma = math.sqrt(math.log1p((self.sd / self.mean) ** 2))
        return Law.continuous("lognormal", float(f"{sigma:.14g}"), scale=self.mean, mean=self.mean)


class Normal(Distribution):
    """Truncated at 0; `mean` and `sd` are those before truncation."""

    dist: Literal["normal"] = "normal"
    mean: NonNegative
    sd: Positive

    def _law(self) -> Law:
        z, unit = self.mean / self.sd, self.mean + self.sd
        if self.sd / unit == 0:
            raise ValueError(f"sd ({self.sd:g}) is too small to compute with; for a constant, write a bare number")
        mean = self.mean + self.sd * math.exp(-z * z / 2) * math.sqrt(2 / math.pi) / math.erfc(-z / math.sqrt(2))
        return Law.continuous("normal", self.mean / unit, self.sd / unit, scale=unit, mean=mean)


class Pareto(Distribution):
    """P(X > x) = (scale / x) ** shape, for x from `scale` up."""

    dist: Literal["pareto"] = "pareto"
    shape: Positive
    scale: Positive

    def _law(self) -> Law:
        mean = self.scale * self.shape / (self.shape - 1) if self.shape > 1 else math.inf
        return Law.continuous("pareto", self.shape, scale=self.scale, mean=mean)


class Hyperexponential(Distribution):
    """Two exponential phases with balanced means."""

    dist: Literal["hyperexponential"] = "hyperexponential"
    mean: Positive
    sd: Positive

    def _law(self) -> Law:
        if self.sd < self.mean:
            raise ValueError(f"sd ({self.sd:g}) must be at least the mean ({self.mean:g}); for less, use gamma")
        squared = (self.sd / self.mean) ** 2
        first = (1 + math.sqrt((squared - 1) / (squared + 1))) / 2
        phases = [Component(p, Shape("exponential"), self.mean / 2 / p, self.mean / 2 / p) for p in (first, 1 - first)]
        return Law(np.zeros(0), np.zeros(0), tuple(phases))


class Discrete(Distribution):
    dist: Literal["discrete"] = "discrete"
    values: Reals
    probabilities: Probabilities

    def _law(self) -> Law:
        check_probabilities(self.probabilities, len(self.values), "values")
        return Law.atoms(self.values, self.probabilities)


class Empirical(Distribution):
    """Draws one of `values`, each as likely as the others."""

    dist: Literal["empirical"] = "empirical"
    values: Reals

    def _law(self) -> Law:
        return Law.atoms(self.values, np.ones(len(self.values)))


class Mixture(Distribution):
    dist: Literal["mixture"] = "mixture"
    components: Annotated[tuple[SignedDistribution, ...], Field(min_length=1, max_length=1000)]
    probabilities: Probabilities

    def _law(self) -> Law:
        check_probabilities(self.probabilities, len(self.components), "components")
        total = sum(self.probabilities)
        laws = [(p / total, d.law) for p, d in zip(self.probabilities, self.components, strict=True) if p]
        return Law(
            np.concatenate([law.values for _, law in laws]),
            np.concatenate([p * law.probabilities for p, law in laws]),
            tuple(replace(c, probability=p * c.probability) for p, law in laws for c in law.components),
        )


class Scipy(Distribution):
    """A distribution of `scipy.stats` by `name`, with that distribution's own parameters."""

    model_config = ConfigDict(extra="allow")
    dist: Literal["scipy"] = "scipy"
    name: str

    def _law(self) -> Law:
        from scipy import stats

        kinds = stats.rv_continuous | stats.rv_discrete
        names = [name for name, thing in vars(stats).items() if isinstance(thing, kinds)]
        if self.name not in names:
            raise ValueError(f"scipy.stats has no distribution {self.name!r}; {suggest(self.name, names)}")
        family, given = getattr(stats, self.name), self.model_extra or {}
        shapes, known = _parameter_names(family)
        for key, value in given.items():
            if key not in known:
                raise ValueError(f"{self.name} has no parameter {key!r}; {suggest(key, known)}")
            if not (isinstance(value, int | float) and is_number(value) and math.isfinite(value)):
                raise ValueError(f"{key} must be a finite number, not {value!r}")
            if isinstance(value, int) and abs(value) >= 2**63:
                raise ValueError(f"{key} is too large for SciPy as a whole number; write it as {value:.6e}")
        if missing := [key for key in shapes if key not in given]:
            raise ValueError(f"{self.name} also needs {' and '.join(missing)}")
        frozen = family(**given)
        low = frozen.support()[0]
        if math.isnan(low):
            raise ValueError(f"{given} are not valid parameters of {self.name}; see SciPy's page on it")
        if isinstance(family, stats.rv_discrete):
            low, size = low if low > -math.inf else frozen.ppf(2.0**-40), 64
            while frozen.sf(low + size - 1) > 2.0**-40:
                if (size := size * 2) > 2 * MAX_SCIPY_ATOMS:
                    raise ValueError(f"{self.name} has over {MAX_SCIPY_ATOMS:,} likely values; use a continuous one")
            return Law.atoms(low + np.arange(size), frozen.pmf(low + np.arange(size)))
        unit = float(f"{frozen.isf(0.25) - (frozen.ppf(0.25) if low < -1e-12 else 0):.3g}")
        mean = float(frozen.mean())
        parameters = tuple(sorted(given.items()))
        return Law.continuous("scipy", self.name, parameters, unit, scale=unit, mean=mean if mean >= low else math.inf)


def _parameter_names(family: Any) -> tuple[list[str], list[str]]:
    shapes = (family.shapes or "").replace(",", " ").split()
    return shapes, [*shapes, "loc", *(["scale"] if hasattr(family, "pdf") else [])]


def _from_frozen(frozen: Any) -> Distribution:
    from scipy import stats

    family = frozen.dist
    given = dict(zip(_parameter_names(family)[1], frozen.args, strict=False)) | frozen.kwds
    if hasattr(family, "xk"):
        return Discrete.model_validate({"values": family.xk + given.get("loc", 0), "probabilities": family.pk})
    name = str(family.name)
    if type(getattr(stats, name, None)) is not type(family):
        raise ValueError("only distributions that scipy.stats names can be stored; use empirical or mixture instead")
    return Scipy.model_validate({"name": name} | {key: np.asarray(v).tolist() for key, v in given.items()})


FAMILIES: dict[str, type[Distribution]] = {
    family.model_fields["dist"].default: family
    for family in (
        *(Constant, Exponential, Uniform, Triangular, Erlang, Gamma, Lognormal, Weibull, Normal, Pareto),
        *(Hyperexponential, Discrete, Empirical, Mixture, Scipy),
    )
}
