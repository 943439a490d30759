"""What a formula reads, what values it takes, and its mean where that can be worked out."""

import contextlib
import math
from collections.abc import Mapping
from itertools import islice, product

import numpy as np

from gpusim.formulas.arithmetic import Undefined
from gpusim.formulas.evaluate import Function, as_function
from gpusim.formulas.parse import Formula
from gpusim.formulas.rounding import protected
from gpusim.formulas.spans import Span
from gpusim.formulas.tree import Term
from gpusim.model.distributions import Distribution
from gpusim.model.model import Model
from gpusim.model.names import assignments_of
from gpusim.model.schedules import as_schedule
from gpusim.model.shapes import Law
from gpusim.model.spans import Spans
from gpusim.model.theory.memo import once_per_model

STATE_FUNCTIONS = ("present", "waiting", "busy", "free")
SAMPLE_COUNTS = [1.0, 2.0, 3.0, 7.0, 30.0]  # stand for the numbers present, waiting, busy or free
SAMPLE_TAILS = np.array([0.001, 0.4])  # the quantiles, from either end, that stand for a continuous distribution
MAX_SAMPLES_OF_A_NAME = 16
MAX_SAMPLES = 256


@once_per_model
def spans_of(model: Model) -> Spans:
    return Spans(model)


@once_per_model
def assigned_names(model: Model) -> set[str]:
    """The variables and attributes that may differ from what their tables give them."""
    recorded = {name for trace in model.traces for name in trace.attributes}
    return recorded | {name for _, assignment in assignments_of(model) for name in assignment}


def calls_in(value: object) -> set[tuple[str, str]]:
    """Such as ("waiting", "desk"). Anything but a formula has none."""
    if not isinstance(value, Formula):
        return set()
    return {leaf.value for leaf in value.tree.leaves() if leaf.operation == "call"}


def reads_the_queues(value: object) -> bool:
    return any(function in STATE_FUNCTIONS for function, _ in calls_in(value))


def attributes_behind(model: Model, value: object) -> set[str]:
    """Those that a formula reads, directly or through others. One that is assigned on the way may stand for any."""
    if not isinstance(value, Formula):
        return set()
    names = value.names & model.attributes.keys()
    if not names.isdisjoint(assigned_names(model)):
        return set(model.attributes)
    return names.union(*(attributes_behind(model, model.attributes[name]) for name in names))


def span_of_value(model: Model, value: float | Distribution | Formula) -> Span:
    if isinstance(value, Distribution):
        return value.law.span
    return spans_of(model).of(value) if isinstance(value, Formula) else Span.of(value)


def mean_value(model: Model, value: Distribution | Formula) -> float:
    """Exact for a formula that is linear in attributes that never change, and NaN for other formulas."""
    return _mean_of_term(model, value.tree) if isinstance(value, Formula) else value.law.mean


def _mean_of_name(model: Model, name: str) -> float:
    if name in model.parameters:
        levels = as_schedule(model.parameters[name]).values
        return levels[0] if len(levels) == 1 else math.nan
    if name in model.attributes and name not in assigned_names(model):
        return mean_value(model, model.attributes[name])
    return math.nan


def _is_fixed(model: Model, term: Term) -> bool:
    """Whether it is the same for every customer."""
    return not any(leaf.value in model.attributes for leaf in term.leaves())


def _mean_of_term(model: Model, term: Term) -> float:
    if term.operation == "number":
        return term.value
    if term.operation == "name":
        return _mean_of_name(model, term.value)
    means = [_mean_of_term(model, part) for part in term.parts]
    match term.operation:
        case "+":
            return means[0] + means[1]
        case "-":
            return means[0] - means[1]
        case "*" if any(_is_fixed(model, part) for part in term.parts):
            return means[0] * means[1]
        case "/" if _is_fixed(model, term.parts[1]) and means[1] != 0:
            return means[0] / means[1]
    return math.nan


def _thinned(values: list[float]) -> list[float]:
    """A few of them, with the least and the greatest."""
    distinct = sorted(set(values))
    if len(distinct) <= MAX_SAMPLES_OF_A_NAME:
        return distinct
    return [distinct[round(place)] for place in np.linspace(0, len(distinct) - 1, MAX_SAMPLES_OF_A_NAME)]


def _samples_of_law(law: Law) -> list[float]:
    values = law.values.tolist()
    for part in law.components:
        for upper in (False, True):
            values += (part.shift + part.scale * part.shape.quantile(SAMPLE_TAILS, upper=upper)).tolist()
    return values


def _samples_of_name(model: Model, name: str) -> list[float]:
    if name in model.parameters:
        return list(as_schedule(model.parameters[name]).values)
    first = model.variables.get(name, model.attributes.get(name))
    if first is None:  # one of the clocks
        return SAMPLE_COUNTS
    values = sample_values(model, first) if isinstance(first, Formula) else _samples_of_law(first.law)
    if name in assigned_names(model):
        span = spans_of(model).names[name]
        values += [end for end in (span.low, span.high) if math.isfinite(end)]
    return values


def _samples_of_leaf(model: Model, leaf: Term) -> list[float]:
    if leaf.operation == "name":
        return _thinned(_samples_of_name(model, leaf.value))
    return [0.0, 1.0] if leaf.value[0] == "is_class" else SAMPLE_COUNTS


def sample_values(model: Model, formula: Formula, given: Mapping[object, float] | None = None) -> list[float]:
    """Some of the values that a formula takes, over typical and extreme values of what it reads.

    `given` fixes some names, or calls such as ("waiting", "desk").
    """
    leaves = {leaf.value: leaf for leaf in formula.tree.leaves() if leaf.operation in ("name", "call")}
    choices = {key: _samples_of_leaf(model, leaf) for key, leaf in leaves.items()}
    choices |= {key: [value] for key, value in (given or {}).items()}

    def reader(leaf: Term) -> Function:
        return lambda chosen: float(chosen[leaf.value])

    evaluate = as_function(protected(formula.tree, is_count=False), reader)
    values = []
    for chosen in islice(product(*choices.values()), MAX_SAMPLES):
        with contextlib.suppress(Undefined):
            values.append(float(evaluate(dict(zip(choices, chosen, strict=True)))))
    return [value for value in values if math.isfinite(value)]
