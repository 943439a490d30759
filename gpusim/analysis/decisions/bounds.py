"""The right side of a constraint: a number, a share, a time or a rate, whichever its metric is."""

import math
import re
from enum import Enum

from gpusim.data.units import NUMBER, duration_seconds, rate_parts, seconds_in
from gpusim.errors import InputError
from gpusim.formulas.tree import Term
from gpusim.model.model import Model
from gpusim.results.display.words import Words
from gpusim.tally.catalog import Catalog, MeasureMean, Quantile

LONGEST_BOUND = 60  # characters
KEEP_THE_KIND = ("+", "-", "negative", "min", "max", "abs", "floor", "ceil")  # operations of a formula


class Kind(Enum):
    """Of a quantity: its name, and how to write one."""

    SHARE = "a share", "80% or 0.8"
    TIME = "a time", "30 s"
    RATE = "a rate", "30 per hour"
    COUNT = "a count", "3, with no unit"
    SQUARED_TIME = "a squared time", "0.5, in the square of the model's unit"


def measure_named(path: str, catalog: Catalog) -> str | None:
    """The measure whose mean or quantile this metric is."""
    recipe = catalog.paths[path]
    if isinstance(recipe, MeasureMean):
        return recipe.name
    if isinstance(recipe, Quantile) and path.startswith("measures."):
        return recipe.histograms[0][1]
    return None


def _kind_of_formula(term: Term, catalog: Catalog) -> Kind | None:
    """None where it cannot be told, as for an attribute or a product."""
    if term.operation == "name":
        return Kind.TIME if term.value in ("time", "age", "waited") else None
    if term.operation == "call":
        function, argument = term.value
        if function == "metric":
            return kind_of(catalog.path(argument), catalog)
        return Kind.SHARE if function == "is_class" else Kind.COUNT
    if term.operation not in (*KEEP_THE_KIND, "if"):
        return None
    parts = term.parts[1:] if term.operation == "if" else term.parts
    kinds = {_kind_of_formula(part, catalog) for part in parts} - {None}
    kind = kinds.pop() if len(kinds) == 1 else None
    return None if kind is Kind.SHARE else kind  # a sum of shares may pass 1


def kind_of(path: str, catalog: Catalog) -> Kind | None:
    """None for a measure whose formula does not show it."""
    words = Words(catalog.model)
    if words.is_share(path):
        return Kind.SHARE
    if words.is_time(path):
        return Kind.TIME
    if measure := measure_named(path, catalog):
        return _kind_of_formula(catalog.model.measures[measure].value.tree, catalog)
    return {"throughput": Kind.RATE, "replication_wait_variance": Kind.SQUARED_TIME}.get(words.name(path), Kind.COUNT)


def _seconds_in_the_unit(text: str, model: Model) -> float:
    if not model.time_unit:
        raise InputError(f'{text!r} has a unit of time, so the model needs one too; set time_unit = "minutes", say')
    return seconds_in(model.time_unit)


def _quantity(text: str, model: Model) -> tuple[float, Kind | None]:
    """Its value in the model's units, and its kind unless it is a bare number."""
    if len(text) <= LONGEST_BOUND:
        if found := re.fullmatch(rf"(-?{NUMBER})\s*(%?)", text):
            return (float(found[1]) / 100, Kind.SHARE) if found[2] else (float(found[1]), None)
        if rate := rate_parts(text):
            return rate[0] / rate[1] * _seconds_in_the_unit(text, model), Kind.RATE
        if (seconds := duration_seconds(text)) is not None:
            return seconds / _seconds_in_the_unit(text, model), Kind.TIME
    raise InputError(f"{text!r} is not understood; write a number, or one such as 80%, 30 s or 30 per hour")


def read_bound(text: str, path: str, catalog: Catalog) -> float:
    """In the model's units."""
    bound, written = _quantity(text, catalog.model)
    if not math.isfinite(bound):
        raise InputError(f"{text!r} is too large; write a smaller bound")
    kind = kind_of(path, catalog)
    is_impossible_share = kind is Kind.SHARE and not 0 <= bound <= 1
    if kind and (written not in (None, kind) or is_impossible_share):
        name, example = kind.value
        metric = Words(catalog.model).short(path)
        raise InputError(f"{metric} is {name}, so it cannot be {text}; write one such as {example}")
    return bound
