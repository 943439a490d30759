"""How many of the values behind a metric are not known, because some customers never finished."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gpusim.analysis.decisions.bounds import measure_named
from gpusim.formulas.evaluate import as_function
from gpusim.formulas.tree import Term
from gpusim.model.network import Key, Node
from gpusim.model.parts.measures import Measure
from gpusim.results.estimates import Array
from gpusim.results.record import Record
from gpusim.tally import catalog
from gpusim.tally.slots import MeasureTotal, Total
from gpusim.tally.tally import as_floats

MEANS_OF_TIMES = ("mean_wait", "mean_sojourn", "replication_mean_wait", "replication_wait_variance", "mean_finish")
MAX_ROUNDS = 100  # of following routes that loop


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
    return _by_group(record, Total.UNFINISHED, "node", *node.key)


def _nobody(record: Record) -> Array:
    return np.zeros(record.metrics.sums.shape[1])


def has_unfinished(record: Record) -> bool:
    visits = any(_unfinished_at(record, node).any() for node in record.metrics.catalog.nodes)
    return visits or bool(_journeys(record, record.legend.classes).any())


def _journeys(record: Record, classes: Iterable[str]) -> Array:
    """The unfinished journeys that began in these classes."""
    if record.legend.system:
        return sum((_by_group(record, Total.UNFINISHED, "journey", kind) for kind in classes), _nobody(record))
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
    for _ in range(MAX_ROUNDS + len(others)):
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
        unknown = unknown_values(record, metrics.catalog.path(metric))
        customers = np.maximum(customers, unknown.missing + unknown.doubtful)
    counted = _by_group(record, MeasureTotal.WEIGHT, "measure", name)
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


def unknown_values(record: Record, path: str) -> Unknown:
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


def unknown_by_interval(record: Record, station: str, metric: str) -> Unknown:
    """Those stuck on their way count in the interval in which they got stuck."""
    metrics = record.metrics

    def unfinished(name: str) -> Array:
        """[interval, group]"""
        return as_floats(record.tally.intervals[:, :, record.legend.stations.index(name), :, Total.UNFINISHED]).T

    own = unfinished(station)
    never_arrived = np.zeros_like(own)
    for node, stuck in _stuck_on_the_way(record, metrics.catalog.at[station]):
        if stuck.any():
            never_arrived += unfinished(node.station) * stuck.sum() / metrics.total_at(Total.UNFINISHED, node.station)
    return _of_visits(record, station, metric, own, never_arrived)
