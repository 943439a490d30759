"""Continuous distributions at unit scale, by their quantile functions."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.formulas.spans import Span


def _alike(of_arrays: Callable[[Any], Any], of_numbers: Callable[[float], float], x: np.ndarray) -> np.ndarray:
    """By the C library wherever that gives a number: NumPy's own functions round differently with AVX-512."""
    values = np.array(of_arrays(x))
    is_usual = np.abs(values) < 1e300
    values[is_usual] = list(map(of_numbers, np.asarray(x)[is_usual].tolist()))
    return values


def _power(x: np.ndarray, exponent: float) -> np.ndarray:
    if exponent in (0.5, 2):  # NumPy takes a root or a square, which round alike everywhere
        return x**exponent
    return _alike(lambda base: base**exponent, lambda base: math.pow(base, exponent), x)


@dataclass(frozen=True)
class Shape:
    family: str
    parameters: tuple[Any, ...] = ()

    @property
    def key(self) -> str:
        return json.dumps([self.family, *self.parameters])

    @property
    def support(self) -> tuple[float, float]:
        if self.family == "scipy":
            from scipy import stats

            name, parameters, unit = self.parameters
            low, high = getattr(stats, name)(**dict(parameters)).support()
            return float(low / unit), float(high / unit)
        if self.family in ("uniform", "triangular"):
            return self.parameters[0], 1.0
        return float(self.family == "pareto"), math.inf

    def quantile(self, tail: np.ndarray, *, upper: bool) -> np.ndarray:
        """The point with probability `tail` above it (or below it), accurate far into either tail."""
        below, above = (1 - tail, tail) if upper else (tail, 1 - tail)
        exponential = -_alike(np.log, math.log, tail) if upper else -_alike(np.log1p, math.log1p, -tail)
        law: tuple[Any, ...] = (self.family, *self.parameters)
        match law:
            case ("exponential",):
                return exponential
            case "weibull", shape:
                return _power(exponential, 1 / shape)
            case "pareto", shape:
                return _alike(np.exp, math.exp, exponential / shape)
            case "uniform", low:
                return low + (1 - low) * below
            case "triangular", low, mode:
                rising = low + np.sqrt(below * (1 - low) * (mode - low))
                return np.where(below * (1 - low) < mode - low, rising, 1 - np.sqrt(above * (1 - low) * (1 - mode)))
        from scipy import special

        match law:
            case "gamma", shape:
                return (special.gammainccinv if upper else special.gammaincinv)(shape, tail) / shape
            case "lognormal", sigma:
                return _alike(np.exp, math.exp, sigma * special.ndtri(tail) * (-1 if upper else 1) - sigma**2 / 2)
            case "normal", mean, sd:
                kept = special.ndtr(mean / sd)
                if upper:
                    return mean - sd * special.ndtri(tail * kept)
                return mean + sd * special.ndtri(special.ndtr(-mean / sd) + tail * kept)
        from scipy import stats

        name, parameters, unit = self.parameters
        frozen = getattr(stats, name)(**dict(parameters))
        return (frozen.isf(tail) if upper else frozen.ppf(tail)) / unit


@dataclass(frozen=True)
class Component:
    """With chance `probability`: `shift` plus `scale` times a draw from `shape`, whose mean is then `mean`."""

    probability: float
    shape: Shape
    scale: float
    mean: float
    shift: float = 0.0

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.shape.support
        return self.shift + self.scale * low, self.shift + self.scale * high


@dataclass(frozen=True)
class Law:
    """Any distribution, as atoms and continuous components."""

    values: np.ndarray
    probabilities: np.ndarray
    components: tuple[Component, ...] = ()

    @classmethod
    def atoms(cls, values: Any, weights: Any) -> "Law":
        values, weights = np.asarray(values, float), np.asarray(weights, float)
        distinct, which = np.unique(values[weights > 0], return_inverse=True)
        return cls(distinct, np.bincount(which, weights[weights > 0]) / weights.sum())

    @classmethod
    def continuous(cls, family: str, *parameters: Any, scale: float, mean: float) -> "Law":
        return cls(np.zeros(0), np.zeros(0), (Component(1.0, Shape(family, parameters), scale, mean),))

    @property
    def mean(self) -> float:
        return float(self.values @ self.probabilities) + math.fsum(c.probability * c.mean for c in self.components)

    @cached_property
    def span(self) -> Span:
        ends = [end for component in self.components for end in component.support]
        ends += [float(self.values.min()), float(self.values.max())] if len(self.values) else []
        return Span(min(ends), max(ends), not self.components and not (self.values % 1).any())

    def shifted(self, shift: float) -> "Law":
        moved = tuple(replace(c, mean=c.mean + shift, shift=c.shift + shift) for c in self.components)
        return Law(self.values + shift, self.probabilities, moved) if shift else self

    @property
    def is_constant(self) -> bool:
        return len(self.values) == 1 and not self.components

    @property
    def rate(self) -> float | None:
        """The rate, if this is an exponential distribution."""
        if len(self.values) or len(self.components) != 1:
            return None
        only = self.components[0]
        memoryless = only.shape in (Shape("exponential"), Shape("gamma", (1,)), Shape("weibull", (1,)))
        return 1 / only.mean if memoryless and not only.shift else None
