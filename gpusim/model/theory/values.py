"""What a formula reads, what values it takes, and its mean where that can be worked out."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from itertools import islice, product

import numpy as np

from gpusim.formulas.arithmetic import Undefined
from gpusim.formulas.evaluate import Function, as_function
from gpusim.formulas.parse import STATE_FUNCTIONS, Formula
from gpusim.formulas.rounding import protected
from gpusim.formulas.spans import Span
from gpusim.formulas.tree import Term
from gpusim.model.model import Model
from gpusim.model.parts.distributions import Distribution
from gpusim.model.parts.pools import alternatives_of
from gpusim.model.parts.quantile_functions import Law
from gpusim.model.parts.routing import EXITS, Fork
from gpusim.model.parts.schedules import as_schedule
from gpusim.model.references import assignments_of
from gpusim.model.theory.bounds import Spans
from gpusim.model.theory.memo import once_per_model

SAMPLE_COUNTS = [0.0, 1.0, 2.0, 3.0, 7.0, 30.0]  # stand for the numbers present, waiting, busy or free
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


def running_counts(model: Model) -> Iterator[tuple[str, object]]:
    """The keys, with their paths, whose formulas a run rounds down to a whole number."""
    for name, station in model.stations.items():
        yield f"stations.{name}.servers", station.servers
    for name, pool in model.pools.items():
        yield f"pools.{name}.size", pool.size
    for node in model.nodes:
        for amounts in alternatives_of(node.flow.needs):
            yield from ((node.path_of(f"needs.{pool}"), amount) for pool, amount in amounts.items())
        for path, rule in (item for exit in EXITS for item in node.rules(exit).items()):
            if isinstance(rule.to, Fork) and isinstance(rule.to.all, dict):
                yield from ((node.path_of(f"{path}.all.{to}"), count) for to, count in rule.to.all.items())


def calls_in(value: object) -> set[tuple[str, str]]:
    """Such as ("waiting", "desk"). Anything but a formula has none."""
    if not isinstance(value, Formula):
        return set()
    return {leaf.value for leaf in value.tree.leaves() if leaf.operation == "call"}


def reads_the_queues(value: object) -> bool:
    return any(function in STATE_FUNCTIONS for function, _ in calls_in(value))


@once_per_model
def _attributes_behind_each(model: Model) -> dict[str, set[str]]:
    """One that is assigned on the way may stand for any."""
    behind: dict[str, set[str]] = {}
    for name, value in model.attributes.items():
        read = value.names & behind.keys() if isinstance(value, Formula) else set()
        behind[name] = {name}.union(*(behind[other] for other in read))
        if name in assigned_names(model):
            behind[name] = set(model.attributes)
    return behind


def attributes_behind(model: Model, value: object) -> set[str]:
    """Those that a formula reads, directly or through others."""
    names = value.names & model.attributes.keys() if isinstance(value, Formula) else set()
    return {behind for name in names for behind in _attributes_behind_each(model)[name]}


def span_of_value(model: Model, value: float | Distribution | Formula) -> Span:
    if isinstance(value, Distribution):
        return value.law.span
    return spans_of(model).of(value) if isinstance(value, Formula) else Span.of(value)


def _is_fixed(model: Model, term: Term) -> bool:
    """Whether it is the same for every customer."""
    return not any(leaf.value in model.attributes for leaf in term.leaves())


def _mean_of_term(model: Model, term: Term, known: Mapping[str, float]) -> float:
    if term.operation == "number":
        return term.value
    if term.operation == "name":
        return known.get(term.value, math.nan)
    means = [_mean_of_term(model, part, known) for part in term.parts]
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


@once_per_model
def _means_of_names(model: Model) -> dict[str, float]:
    """Of the parameters and attributes that never change."""
    levels = {name: as_schedule(level).values for name, level in model.parameters.items()}
    means = {name: values[0] for name, values in levels.items() if len(values) == 1}
    for name, value in model.attributes.items():
        if name not in assigned_names(model):
            means[name] = _mean_of_term(model, value.tree, means) if isinstance(value, Formula) else value.law.mean
    return means


def mean_value(model: Model, formula: Formula) -> float:
    """Exact for a formula that is linear in attributes that never change, and NaN for others."""
    return _mean_of_term(model, formula.tree, _means_of_names(model))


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


def _sampled(formula: Formula, samples: Mapping[object, list[float]]) -> list[float]:
    """Its values over combinations of these samples. A clock or a count with none takes SAMPLE_COUNTS."""
    choices = {}
    for leaf in formula.tree.leaves():
        if leaf.operation in ("name", "call"):
            is_a_truth = leaf.operation == "call" and leaf.value[0] == "is_class"
            choices[leaf.value] = samples.get(leaf.value, [0.0, 1.0] if is_a_truth else SAMPLE_COUNTS)

    def reader(leaf: Term) -> Function:
        return lambda chosen: float(chosen[leaf.value])

    evaluate = as_function(protected(formula.tree, is_count=False), reader)
    values = []
    for chosen in islice(product(*choices.values()), MAX_SAMPLES):
        with contextlib.suppress(Undefined):
            values.append(float(evaluate(dict(zip(choices, chosen, strict=True)))))
    return [value for value in values if math.isfinite(value)]


@once_per_model
def _samples_of_names(model: Model) -> dict[object, list[float]]:
    samples: dict[object, list[float]] = {}
    for name, level in model.parameters.items():
        samples[name] = _thinned(list(as_schedule(level).values))
    for name, first in [*model.variables.items(), *model.attributes.items()]:
        values = _sampled(first, samples) if isinstance(first, Formula) else _samples_of_law(first.law)
        if name in assigned_names(model):
            span = spans_of(model).names[name]
            values += [end for end in (span.low, span.high) if math.isfinite(end)]
        samples[name] = _thinned(values)
    return samples


def sample_values(model: Model, formula: Formula, given: Mapping[tuple[str, str], float] | None = None) -> list[float]:
    """Some of the values that a formula takes, over typical and extreme values of what it reads.

    `given` fixes some calls, such as ("waiting", "desk").
    """
    fixed = {call: [value] for call, value in (given or {}).items()}
    return _sampled(formula, _samples_of_names(model) | fixed)
