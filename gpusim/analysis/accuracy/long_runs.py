"""Long-run estimates from a few long runs: by batch means, or by regeneration cycles."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from gpusim.analysis.accuracy.stability import over, round_up
from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.model.parts.routing import RoundRobin
from gpusim.model.theory.long_run import relaxations, slowest_cycle
from gpusim.results.estimates import Statistic
from gpusim.results.record import Record
from gpusim.results.result import Result, record_of
from gpusim.runs.session import session
from gpusim.runs.settings import Settings
from gpusim.tally.slots import Cut

PER_RUN = ("arrivals", "unfinished", "replication_", "p_queue_passed", "p_deadlock")  # no meaning in the long run
MIN_BATCHES, MIN_CYCLES = 16, 30
VISITS_IN_A_RUN, WARMUPS_IN_A_RUN = 10**7, 100  # more visits than both of these are shared among runs, and so threads
RELAXATIONS, CYCLES = 300, 100  # that the runs must last together
TOO_SKEWED = 0.5


@dataclass
class Estimates:
    statistics: dict[str, Statistic]
    how: str
    facts: dict[str, Any]
    warnings: list[str]
    runs: list[Result] = field(default_factory=list)


def long_run_paths(record: Record) -> dict[str, Statistic]:
    by_replication = tuple(name for name, measure in record.model.measures.items() if measure.per == "replication")
    return {
        ".".join((*scope, name)): record.metrics.of(recipe)
        for scope, recipes in record.metrics.catalog.scopes.items()
        for name, recipe in recipes.items()
        if not name.startswith(by_replication if scope == ("measures",) else PER_RUN)
        and (record.legend.system or scope[0] != "system")
    }


def merged_batches(statistic: Statistic, count: int) -> Statistic:
    groups = replace(statistic.groups, sizes=statistic.groups.sizes.reshape(count, -1).sum(axis=1))
    return replace(statistic, influence=statistic.influence.reshape(count, -1).sum(axis=1), groups=groups, terms=None)


def lag_one(statistic: Statistic) -> float:
    e = statistic.influence
    return float(e[1:] @ e[:-1] / (e @ e)) if e @ e > 0 else 0.0


def _batch_means(statistics: dict[str, Statistic]) -> tuple[dict[str, Statistic], dict[str, Any], list[str]]:
    """Doubles the batches until the lag-1 correlation is negligible, and twice more for what a test cannot see."""
    watched = [s for path, s in statistics.items() if path.endswith("mean_number")]

    def correlation(count: int) -> float:
        return max(lag_one(merged_batches(s, count)) for s in watched)

    count = len(watched[0].influence)
    while count > MIN_BATCHES and correlation(count) > 1.28 / math.sqrt(count):
        count //= 2
    warnings = ["The batches are still correlated, so the intervals may be too narrow; use more customers."]
    warnings *= correlation(MIN_BATCHES) > 2 / math.sqrt(MIN_BATCHES) and count < 4 * MIN_BATCHES
    count = max(count // 4, MIN_BATCHES)
    merged = {path: merged_batches(s, count) for path, s in statistics.items()}
    return merged, {"batches": count, "lag_1_correlation": correlation(count)}, warnings


def check_regenerative(model: Model) -> None:
    sources = [node.flow for node in model.nodes if node.flow.has_source]
    renewal = [flow for flow in sources if flow.interarrival and flow.interarrival.law.rate is None]
    if not sources or not all(node.can_leave for node in model.nodes):
        reason = "it never empties"
    elif renewal and len(sources) > 1:
        reason = "it has several arrival streams, not all Poisson"
    elif any(s.breakdowns and s.breakdowns.uptime.law.rate is None for s in model.stations.values()):
        reason = "its servers remember their wear"
    elif model.variables or any(
        isinstance(r.to, RoundRobin) for n in model.nodes for b in n.branches for r in n.rules(b.exit).values()
    ):
        reason = "its variables, or whose turn it is, outlast an empty system"
    else:
        return
    raise InputError(f"method: this model has no regeneration state, because {reason}; use batches")


def _too_short(model: Model, length: float, statistics: dict[str, Statistic]) -> list[str]:
    memories = [
        (RELAXATIONS * r.time, f"the queue at {r.station} takes about {r.time:.3g} to forget its state")
        for r in relaxations(model)
    ]
    cycle, path = slowest_cycle(model)
    needed, why = max([*memories, (CYCLES * cycle, f"{path} takes about {cycle:.3g}")])
    if length < needed:
        return [
            f"The run is too short to trust its intervals, since {why}; "
            f"use {needed / length:.2g} times as many customers."
        ]
    if any(abs(s.skewness()) > TOO_SKEWED for path, s in statistics.items() if path.endswith("mean_number")):
        return ["One stretch of the run outweighs the rest, so the intervals may be too narrow; use more customers."]
    return []


def _without_quantiles(model: Model) -> Model:
    measures = {name: m | {"quantiles": []} for name, m in model.to_dict().get("measures", {}).items()}
    kept = {name: measure for name, measure in measures.items() if measure.get("per") != "replication"}
    return model.with_values({"wait_quantiles": [], "sojourn_quantiles": [], "measures": kept})


def from_long_runs(
    model: Model, method: str, warmup: float, length: float, per_time: float, settings: Settings
) -> Estimates:
    """Run r adds its k-th batch to group r + k, so neighboring groups still hold neighboring batches."""
    has_quantiles = (
        model.wait_quantiles or model.sojourn_quantiles or any(measure.quantiles for measure in model.measures.values())
    )
    warnings = ["Quantiles are left out; the replications method gives them."] * bool(has_quantiles)
    count = max(int(length / max(VISITS_IN_A_RUN / per_time, WARMUPS_IN_A_RUN * warmup) + 1e-6), 1)
    start = warmup if method == "batches" else 0.0
    model = over(_without_quantiles(model), start, start + round_up(length / count))
    with session([model], settings, cut=Cut.BATCHES if method == "batches" else Cut.CYCLES) as current:
        current.intend(range(count))
        current.fill(range(count))
        record = record_of(current.results()[0])
    statistics = long_run_paths(record)
    warnings += _too_short(model, length, statistics)
    if method == "batches":
        statistics, facts, more = _batch_means(statistics)
        return Estimates(
            statistics, f"{facts['batches']} batches, after a warm-up of {warmup:g}", facts, warnings + more
        )
    cycles = max(
        int(record.metrics.groups.sizes.sum()) - 2 * count, 0
    )  # the first and last pieces are not whole cycles
    if cycles < MIN_CYCLES:
        statistics, warnings = (
            {},
            [f"Only {cycles} cycles ended, too few for an estimate: the system seldom empties. Use batches."],
        )
    elif cycles < 1000:
        warnings.append(f"Only {cycles} cycles ended, so the intervals are rough; use more customers.")
    return Estimates(statistics, f"{cycles:,} cycles", {"cycles": cycles}, warnings)
