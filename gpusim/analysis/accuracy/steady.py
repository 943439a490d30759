"""Long-run estimates: replication and deletion, batch means, and the regenerative method."""

import math
from dataclasses import replace
from typing import Any, Unpack

from gpusim.analysis.accuracy.transient import (
    PILOT_REPLICATIONS,
    check_stability,
    over,
    overload,
    round_up,
    transient_length,
)
from gpusim.analysis.common import finished
from gpusim.backends.choice import choose_backends
from gpusim.errors import InputError, require_choice, require_share, whole_number
from gpusim.model.loading import ModelLike, load_model
from gpusim.model.model import Model
from gpusim.model.network import why_time_varying
from gpusim.planning.layout import K
from gpusim.planning.planner import build_plan
from gpusim.results.cautions import start_up_bias
from gpusim.results.digits import interval_text
from gpusim.results.estimates import Statistic
from gpusim.results.metrics import Metrics
from gpusim.results.result import Result
from gpusim.results.study import Study
from gpusim.runs.run import run
from gpusim.runs.session import Options, Settings, seed_or_fresh

METHODS = ("replications", "batches", "regenerative")
PER_RUN = ("arrivals", "unfinished", "replication_", "p_queue_passed", "p_deadlock")  # no meaning in the long run
PILOT_START = 1 << 60  # pilots use replications of their own
FEWEST_BATCHES, FEWEST_CYCLES = 16, 30


def _long_run_paths(metrics: Metrics) -> dict[str, Statistic]:
    single = not metrics.plan.system
    return {
        ".".join((*scope, name)): make()
        for scope, recipes in metrics.scopes.items()
        for name, make in recipes.items()
        if not name.startswith(PER_RUN) and not (single and scope[0] == "system")
    }


def merged_batches(statistic: Statistic, count: int) -> Statistic:
    groups = replace(statistic.groups, sizes=statistic.groups.sizes.reshape(count, -1).sum(axis=1))
    return replace(statistic, influence=statistic.influence.reshape(count, -1).sum(axis=1), groups=groups)


def lag_one(statistic: Statistic) -> float:
    e = statistic.influence
    return float(e[1:] @ e[:-1] / (e @ e)) if e @ e > 0 else 0.0


def _batch_means(statistics: dict[str, Statistic]) -> tuple[dict[str, Statistic], dict[str, Any], list[str]]:
    """Doubles the batches until the lag-1 correlation is negligible, and twice more for what a test cannot see."""
    watched = [s for path, s in statistics.items() if path.endswith("mean_number")]

    def correlation(count: int) -> float:
        return max(lag_one(merged_batches(s, count)) for s in watched)

    count = len(watched[0].influence)
    while count > FEWEST_BATCHES and correlation(count) > 1.28 / math.sqrt(count):
        count //= 2
    warnings = ["The batches are still correlated, so the intervals may be too narrow; use more customers."]
    warnings *= correlation(FEWEST_BATCHES) > 2 / math.sqrt(FEWEST_BATCHES) and count < 4 * FEWEST_BATCHES
    count = max(count // 4, FEWEST_BATCHES)
    merged = {path: merged_batches(s, count) for path, s in statistics.items()}
    return merged, {"batches": count, "lag_1_correlation": correlation(count)}, warnings


def _check_regenerative(model: Model) -> None:
    sources = [node.flow for node in model.nodes if node.flow.has_source]
    renewal = [flow for flow in sources if flow.interarrival and flow.interarrival.law.rate is None]
    if not sources or not all(node.can_leave for node in model.nodes):
        reason = "it never empties"
    elif renewal and len(sources) > 1:
        reason = "it has several arrival streams, not all Poisson"
    elif any(s.breakdowns and s.breakdowns.uptime.law.rate is None for s in model.stations.values()):
        reason = "its servers remember their wear"
    else:
        return
    raise InputError(f"method: this model has no regeneration state, because {reason}; use batches")


def _one_long_run(
    model: Model, method: str, seed: int, settings: Settings
) -> tuple[dict[str, Statistic], dict[str, Any], list[str]]:
    warnings = ["wait_quantiles are left out; the replications method gives them."] * bool(model.wait_quantiles)
    model = model.with_values({"wait_quantiles": []})
    plan = build_plan(model, seed, cut=K.BATCHES if method == "batches" else K.CYCLES)
    backend = choose_backends(settings.backend, [plan], settings.devices)[0][0]
    metrics = Metrics(model, plan, backend.run(plan, range(1)))
    statistics = _long_run_paths(metrics)
    if method == "batches":
        statistics, facts, more = _batch_means(statistics)
        return statistics, facts, warnings + more
    cycles = max(int(metrics.groups.sizes.sum()) - 2, 0)  # the first and last pieces are not whole cycles
    if cycles < FEWEST_CYCLES:
        return (
            {},
            {"cycles": cycles},
            [f"Only {cycles} cycles ended, too few for an estimate: the system seldom empties. Use batches."],
        )
    warnings += [f"Only {cycles} cycles ended, so the intervals are rough; use more customers."] * (cycles < 1000)
    return statistics, {"cycles": cycles}, warnings


def steady(
    model: ModelLike,
    *,
    method: str = "replications",
    customers: float = 10**7,
    replications: float | None = None,
    warmup: float | None = None,
    tolerance: float = 0.01,
    **options: Unpack[Options],
) -> Study:
    """Checks that the model settles, measures its transient, and estimates its long-run metrics.

    `method` is "replications" (with deletion), "batches" or "regenerative"; `customers` is how many station visits to
    spend on the estimates. The model's own horizon and warm-up are not used.
    """
    settings, model = Settings.of(options), load_model(model)
    require_choice("method", method, METHODS)
    require_share("tolerance", tolerance)
    customers = whole_number("customers", customers, 100, 10**15)
    if warmup is not None and not 0 <= warmup < math.inf:
        raise InputError(f"warmup: {warmup!r} must be 0 or more")
    if settings.resume:
        raise InputError("resume: steady keeps no checkpoints; for a very long study, give `gpusim run` its warm-up")
    if method != "replications" and (replications or settings.sampling != "independent" or settings.scheduler):
        raise InputError(
            f"the {method} method makes one long run, so replications, sampling and scheduler do not apply"
        )
    seed = seed_or_fresh(settings.seed)
    shared: Options = {**options, "seed": seed, "output": None}
    pilots: list[Result] = []

    def pilot(variant: Model, count: int) -> Result:
        plain: Options = {**shared, "sampling": "independent"}
        pilots.append(run(variant.with_values({"wait_quantiles": []}), count, first_replication=PILOT_START, **plain))
        return pilots[-1]

    def conclude(
        findings: list[str], answer: dict[str, Any], tables: dict[str, Any], warnings: list[str], runs: list[Result]
    ) -> Study:
        ran = {"seed": seed, "confidence": settings.confidence} | ({"backend": pilots[0].backend} if pilots else {})
        return finished(Study("steady", "Steady state", findings, answer, tables, warnings, model, runs, ran), settings)

    problem = why_time_varying(model.nodes, model.stations) or (
        "it closes its doors" if model.closes else overload(model)
    )
    if method == "regenerative" and not problem:
        _check_regenerative(model)
    stability = None if problem else check_stability(model, pilot)
    tables: dict[str, Any] = {"stability": stability.rows} if stability else {}
    if stability is None or stability.problem:
        why = stability.problem if stability else problem
        finding = f"This model has no steady state: {why}. `gpusim run` shows how it behaves over time."
        return conclude([finding], {"stable": False, "reason": why}, tables, [], [])

    curve = over(model, 0, stability.horizon)
    count = int(min(max(2 * customers / curve.expected_visits(), PILOT_REPLICATIONS), 50_000))
    welch = pilot(curve.with_values({"observe_every": stability.horizon / 400}), count)
    transient = transient_length(welch, tolerance)
    chosen = round_up(2 * max(transient["mser"], transient["states"], welch.times[1])) if warmup is None else warmup
    per_time = curve.expected_visits() / curve.horizon
    runs: list[Result] = []
    if method == "replications":
        for _ in range(5):
            length = round_up(max(10 * chosen, stability.horizon / 2))
            count = -(-max(int(customers / (per_time * (chosen + length))), 256) // 16) * 16
            runs = [run(over(model, chosen, chosen + length), replications or count, **shared)]
            if warmup is not None or not start_up_bias(runs[0]._metrics):
                break
            chosen *= 2
        statistics, facts, warnings = (
            _long_run_paths(runs[0]._metrics),
            {"replications": runs[0].replications},
            list(runs[0].warnings),
        )
        how = f"{runs[0].replications:,} replications, each after a warm-up of {runs[0].model.warmup:g}"
    else:
        chosen = chosen if method == "batches" else 0.0
        statistics, facts, warnings = _one_long_run(
            over(model, chosen, chosen + round_up(customers / per_time)), method, seed, settings
        )
        how = (
            f"{facts['batches']} batches, after a warm-up of {chosen:g}"
            if method == "batches"
            else f"{facts['cycles']:,} cycles"
        )
    if not stability.settled:
        warnings.append(
            f"The mean had not settled by time {stability.horizon:g}, so these estimates may carry start-up bias."
        )

    estimates = {path: s.estimate(settings.confidence) for path, s in statistics.items()}
    findings = [
        f"In the long run {path} is {interval_text(value)}, from {how}."
        for path, value in [
            item for item in estimates.items() if item[0].endswith("mean_wait") and ".classes." not in item[0]
        ][-1:]
    ]
    findings.append(
        f"The transient lasts until about {transient['states']:g} (every state probability within "
        f"{transient['tolerance']:.2g} "
        f"of its limit); MSER on the mean gives {transient['mser']:g}."
    )
    if 0 < (load := max(filter(None, model.offered_loads().values()), default=0)) < 1:
        findings.append(
            f"Arrivals or service times can rise by {100 * (1 / load - 1):.3g}% before a station is fully loaded."
        )
    shown = [
        {"metric": path, "estimate": value} for path, value in estimates.items() if statistics[path].kind != "exact"
    ]
    band = welch._occupancy(None if any(n.flow.has_source for n in model.nodes) else next(iter(model.stations))).mean(
        settings.confidence
    )
    rows = [
        {"time": t, "mean number": {k: band[k][i] for k in ("estimate", "low", "high")}}
        for i, t in enumerate(welch.times)
    ]
    answer = {"stable": True, "method": method, "warmup": chosen, "transient": transient, **facts, "metrics": estimates}
    return conclude(findings, answer, {"long run": shown, **tables, "transient": rows}, warnings, runs)
