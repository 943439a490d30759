"""Metrics as a decision must see them: with the customers who never finish counted in.

A run leaves them out of waits, sojourns and measures, so a design that serves only a few would look fast. Here they are
slower than any target. What a measure would have been for them is not known, so it is taken at its worst.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpusim.analysis.decisions.unknown_values import (
    Unknown,
    has_unfinished,
    is_about_time,
    unknown_by_interval,
    unknown_values,
)
from gpusim.model.model import Model
from gpusim.results.display.words import Words
from gpusim.results.estimates import Statistic
from gpusim.results.quantiles import Quantile
from gpusim.results.record import Record
from gpusim.tally import catalog
from gpusim.tally.slots import Total


def _mean_with(statistic: Statistic, unknown: Unknown, best: float, worst: float) -> Statistic:
    """A mean, or an array of them. The missing are added at `worst`, and the doubtful moved there from `best`."""
    if math.isinf(worst):
        return statistic.unbounded((unknown.missing + unknown.doubtful).any(axis=-1), worst)
    if statistic.terms is None:  # a quantile of no values
        return statistic
    top, bottom = statistic.terms
    change = np.multiply(unknown.doubtful, worst - best, out=np.zeros(top.shape), where=unknown.doubtful > 0)
    no_further = np.minimum if worst > best else np.maximum
    top = no_further(top + change, bottom * worst) + unknown.missing * worst
    return Statistic.ratio(top, bottom + unknown.missing, statistic.groups, statistic.kind)


def _time_range(metric: str) -> tuple[float, float]:
    """The best and the worst of a figure about waiting: one who never finishes is slower than any target."""
    return (1, 0) if metric == "service_level" else (0, math.inf)


def _value_range(record: Record, path: str, *, high_is_bad: bool) -> tuple[float, float]:
    """The best and the worst value that a customer, or a day, can have."""
    if built_in := Words(record.model).name(path):
        return _time_range(built_in)
    recipe = record.metrics.catalog.paths[path]
    assert isinstance(recipe, catalog.MeasureMean | catalog.Quantile)
    span = recipe.span()
    return (span.low, span.high) if high_is_bad else (span.high, span.low)


def with_unfinished(record: Record, path: str, *, high_is_bad: bool) -> Statistic:
    """The metric over everyone. It is the run's own Statistic, the same object, if that leaves nobody out."""
    metrics = record.metrics
    statistic = metrics[path]
    if not has_unfinished(record):
        return statistic
    unknown = unknown_values(record, path)
    if not unknown.any():
        return statistic
    best, worst = _value_range(record, path, high_is_bad=high_is_bad)
    if not isinstance(statistic, Quantile):
        return _mean_with(statistic, unknown, best, worst)
    recipe = metrics.catalog.paths[path]
    assert isinstance(recipe, catalog.Quantile)
    return statistic.censored(
        lambda level: metrics.of(replace(recipe, level=level)),
        unknown.missing,
        unknown.doubtful,
        worst,
        at_top=worst >= best,
    )


def by_interval_with_unfinished(record: Record, station: str, metric: str) -> Statistic:
    """The same for each arrival interval."""
    statistic = record.metrics.by_interval(station)[metric]
    if not is_about_time(metric) or not has_unfinished(record):
        return statistic

    unknown = unknown_by_interval(record, station, metric)
    return _mean_with(statistic, unknown, *_time_range(metric)) if unknown.any() else statistic


def unfinished_share(record: Record) -> float:
    """Of the customers; in a closed network, of the visits."""
    metrics = record.metrics
    if "system.unfinished" in metrics.catalog.paths and metrics["system.unfinished"].value > 0:
        return float(metrics["system.unfinished"].value / metrics["system.arrivals"].value)
    unfinished = sum(metrics.total_at(Total.UNFINISHED, name) for name in record.legend.stations)
    arrivals = sum(metrics.total_at(Total.ARRIVALS, name) for name in record.legend.stations)
    return unfinished / max(arrivals, 1)


def unfinished_in_words(record: Record) -> str:
    return f"{100 * unfinished_share(record):.3g}% of customers never finish"


def unfinished_columns(records: Sequence[Record]) -> list[dict[str, float]]:
    """For a table's row of each run, if any run has unfinished customers."""
    if not any(map(has_unfinished, records)):
        return [{} for _ in records]
    return [{"unfinished_share": unfinished_share(record)} for record in records]


def about_the_winner(record: Record) -> list[str]:
    """What to say of an answer that leaves customers unserved, if it does."""
    if not has_unfinished(record):
        return []
    paths = record.metrics.catalog.paths
    counts = [path for path in ("system.unfinished", *paths) if path in paths and path.endswith(".unfinished")]
    path = max(counts, key=lambda path: float(record.metrics[path].value) > 0)
    return [
        f"With this answer {unfinished_in_words(record)}, which the question allows; "
        f'the constraint "{path} <= 0" forbids it.'
    ]


def drops_the_unfinished(record: Record, path: str) -> bool:
    """Whether this metric is over customers, and the run kept no count of those who were left at the horizon."""
    built_in = Words(record.model).name(path)
    is_over_customers = is_about_time(built_in) or built_in.startswith("p_") or not built_in
    return record.model.counting == "finished" and is_over_customers


def counting_everyone(model: Model) -> tuple[Model, list[str]]:
    """A model that keeps count of the unfinished, and the warning that is due if this one did not."""
    if model.counting != "finished":
        return model, []
    warning = (
        'counting = "finished" drops everyone who has not left by the horizon, and no verdict can rest on the rest, '
        "so these figures count everyone who arrives."
    )
    return model.with_values({"counting": "arrivals"}), [warning]
