"""Metrics as a decision must see them: with the customers who never finish counted in.

A run leaves them out of waits, sojourns and measures, so a design that serves only a few would look fast. Here they are
slower than any target. What a measure would have been for them is not known, so it is taken at its worst.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusim.analysis.decisions.bounds import measure_named
from gpusim.formulas.evaluate import as_function
from gpusim.formulas.tree import Term
from gpusim.model.measures import Measure
from gpusim.model.model import Model
from gpusim.model.network import Key, Node
from gpusim.results.display.words import Words
from gpusim.results.estimates import Array, Statistic
from gpusim.results.quantiles import Quantile
from gpusim.results.record import Record
from gpusim.tally import catalog
from gpusim.tally.headers import K
from gpusim.tally.tally import as_floats

MEANS_OF_TIMES = ("mean_wait", "mean_sojourn", "replication_mean_wait", "replication_wait_variance", "mean_finish")
MOST_ROUNDS = 100  # of following routes that loop


@dataclass(frozen=True)
class Unknown:
    """By group, how many values of a metric are not known: beside those that it counts, and among them."""

    missing: Array
    doubtful: Array

    def any(self) -> bool:
        return bool(self.missing.any() or self.doubtful.any())


def _by_group(record: Record, slot: int, *owner: str) -> Array:
    return record.metrics.sums[record.legend.first_slot(*owner) + slot]


def _unfinished_at(record: Record, node: Node) -> Array:
    return _by_group(record, K.UNFINISHED, "node", *node.key)


def _nobody(record: Record) -> Array:
    return np.zeros(record.metrics.sums.shape[1])


def has_unfinished(record: Record) -> bool:
    visits = any(_unfinished_at(record, node).any() for node in record.metrics.catalog.nodes)
    return visits or bool(_journeys(record, record.legend.classes).any())


def _journeys(record: Record, classes: Iterable[str]) -> Array:
    """The unfinished journeys that began in these classes."""
    if record.legend.system:
        return sum((_by_group(record, K.UNFINISHED, "journey", kind) for kind in classes), _nobody(record))
    nodes = [node for node in record.metrics.catalog.nodes if node.kind in classes]
    return sum((_unfinished_at(record, node) for node in nodes), _nobody(record))


def _chance_onward(node: Node, chances: dict[Key, float]) -> float:
    """Where rules choose the way, it is the likeliest of them."""
    goals = [goal for branch in node.branches if branch.exit == "routing" for goal in branch.goals]
    if not node.has_plain_routes:
        return max((chances.get(goal, 0) for goal in goals), default=0)
    return sum(
        share * max((chances.get(goal, 0) for goal in goals if goal[0] == station), default=0)
        for station, share in node.routes.items()
    )


def _stuck_on_the_way(record: Record, goals: Sequence[Node]) -> list[tuple[Node, Array]]:
    """The unfinished at each other node, times the chance that they would have gone on to one of these."""
    chances = {node.key: 1.0 for node in goals}
    others = [node for node in record.metrics.catalog.nodes if node.key not in chances]
    for _ in range(MOST_ROUNDS + len(others)):
        before = dict(chances)
        for node in reversed(others):
            chances[node.key] = _chance_onward(node, chances)
        if chances == before:
            break
    return [(node, chances[node.key] * _unfinished_at(record, node)) for node in others]


def _never_arrived(record: Record, goals: Sequence[Node]) -> Array:
    return sum((stuck for _, stuck in _stuck_on_the_way(record, goals)), _nobody(record))


def _can_stall_in_service(record: Record, name: str) -> bool:
    """Whether one who started in time may yet never finish. The sums do not tell these from those who never start."""
    station = record.model.stations[name]
    is_blocked = any(node.onward & record.metrics.catalog.blocking for node in record.metrics.catalog.at[name])
    is_slowed = station.speed is not None or station.discipline in ("processor_sharing", "preemptive")
    return is_blocked or is_slowed or station.breakdowns is not None


def _of_visits(record: Record, station: str, metric: str, own: Array, never_arrived: Array) -> Unknown:
    if metric != "service_level":
        return Unknown(own + never_arrived, np.zeros_like(own))
    return Unknown(never_arrived, own if _can_stall_in_service(record, station) else np.zeros_like(own))


def _leaves_out(condition: Term, kind: str) -> bool:
    """Whether a measure's `when` is false for everyone of this class."""
    if condition.operation == "and":
        return any(_leaves_out(part, kind) for part in condition.parts)
    if not all(leaf.operation == "call" and leaf.value[0] == "is_class" for leaf in condition.leaves()):
        return False
    return not as_function(condition, lambda leaf: lambda own: leaf.value[1] == own)(kind)


def _of_customers(record: Record, measure: Measure) -> Unknown:
    classes = list(record.legend.classes)
    if measure.when is not None and not record.model.changes_classes:
        classes = [kind for kind in classes if not _leaves_out(measure.when.tree, kind)]
    if measure.at is None:
        return Unknown(_journeys(record, classes), _nobody(record))
    goals = [node for node in record.metrics.catalog.at[measure.at] if node.kind in classes]
    return Unknown(_never_arrived(record, goals), _nobody(record))


def _of_days(record: Record, name: str) -> Unknown:
    """The sums do not say on which days the unfinished came, so each is taken to have spoiled a day of its own."""
    measure, metrics = record.model.measures[name], record.metrics
    leaves = [leaf for formula in (measure.value, measure.when) if formula for leaf in formula.tree.leaves()]
    read = {leaf.value[1] for leaf in leaves if leaf.operation == "call" and leaf.value[0] == "metric"}
    customers = _nobody(record)
    for metric in read:
        unknown = _unknown(record, metrics.catalog.path(metric))
        customers = np.maximum(customers, unknown.missing + unknown.doubtful)
    counted = _by_group(record, K.WEIGHT, "measure", name)
    missing = np.minimum(customers, metrics.groups.sizes - counted)
    return Unknown(missing, np.minimum(customers, counted))


def is_about_time(metric: str) -> bool:
    return metric in (*MEANS_OF_TIMES, "service_level") or metric.startswith(("wait_q", "sojourn_q"))


def _scope_and_name(record: Record, path: str) -> tuple[catalog.Scope, str]:
    """Either may hold dots."""
    for scope, recipes in record.metrics.catalog.scopes.items():
        name = path.removeprefix(".".join(scope) + ".")
        if name in recipes:
            return scope, name
    raise KeyError(path)


def _unknown(record: Record, path: str) -> Unknown:
    nobody = _nobody(record)
    if name := measure_named(path, record.metrics.catalog):
        measure = record.model.measures[name]
        if measure.per == "time":
            return Unknown(nobody, nobody)
        return _of_days(record, name) if measure.per == "replication" else _of_customers(record, measure)
    scope, metric = _scope_and_name(record, path)
    if not is_about_time(metric):
        return Unknown(nobody, nobody)
    is_of_one_class = len(scope) > 2
    classes = scope[-1:] if is_of_one_class else record.legend.classes
    if scope[0] == "system":
        return Unknown(_journeys(record, classes), nobody)
    nodes = [node for node in record.metrics.catalog.at[scope[1]] if node.kind in classes]
    own = sum((_unfinished_at(record, node) for node in nodes), nobody)
    return _of_visits(record, scope[1], metric, own, _never_arrived(record, nodes))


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
    unknown = _unknown(record, path)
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
    """The same for each arrival interval. Those stuck on their way count in the interval in which they got stuck."""
    metrics = record.metrics
    statistic = metrics.by_interval(station)[metric]
    if not is_about_time(metric) or not has_unfinished(record):
        return statistic

    def unfinished(name: str) -> Array:
        """[interval, group]"""
        return as_floats(record.tally.intervals[:, :, record.legend.stations.index(name), :, K.UNFINISHED]).T

    own = unfinished(station)
    never_arrived = np.zeros_like(own)
    for node, stuck in _stuck_on_the_way(record, metrics.catalog.at[station]):
        if stuck.any():
            never_arrived += unfinished(node.station) * stuck.sum() / metrics.total_at(K.UNFINISHED, node.station)
    unknown = _of_visits(record, station, metric, own, never_arrived)
    return _mean_with(statistic, unknown, *_time_range(metric)) if unknown.any() else statistic


def unfinished_share(record: Record) -> float:
    """Of the customers; in a closed network, of the visits."""
    metrics = record.metrics
    if "system.unfinished" in metrics.catalog.paths and metrics["system.unfinished"].value > 0:
        return float(metrics["system.unfinished"].value / metrics["system.arrivals"].value)
    unfinished = sum(metrics.total_at(K.UNFINISHED, name) for name in record.legend.stations)
    arrivals = sum(metrics.total_at(K.ARRIVALS, name) for name in record.legend.stations)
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
