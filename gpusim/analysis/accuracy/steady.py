"""`gpusim.steady`: whether a model settles, how soon, and what it settles to."""

import math
from dataclasses import replace
from typing import Any, Unpack

from gpusim.analysis.accuracy.long_runs import Estimates, check_regenerative, from_long_runs, long_run_paths
from gpusim.analysis.accuracy.markov import why_not_markov
from gpusim.analysis.accuracy.stability import (
    PILOT_REPLICATIONS,
    PILOT_VISITS,
    check_stability,
    over,
    overload,
    round_up,
    visits_per_time,
)
from gpusim.analysis.accuracy.transient import POINTS, finest_tolerance, transient_length
from gpusim.analysis.common import finished
from gpusim.errors import InputError, require_choice, require_share, whole_number
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.model.model import Model, files_of
from gpusim.model.theory.diagnostics.diagnostic import texts_of
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.long_run import heavy_tails, slowest_cycle
from gpusim.model.theory.offered import exact_loads
from gpusim.results.diagnostics.intervals import long_run_tails
from gpusim.results.diagnostics.warmup import start_up_bias
from gpusim.results.digest import Row
from gpusim.results.display.words import Words
from gpusim.results.estimates import Estimate
from gpusim.results.files import claimed
from gpusim.results.result import Result, record_of
from gpusim.results.study import Study
from gpusim.runs.earlier import seed_to_go_on, stored
from gpusim.runs.session import session
from gpusim.runs.settings import Options, Settings

METHODS = ("replications", "batches", "regenerative")
PILOT_START = 1 << 60  # pilots use replications of their own
MIN_REPLICATIONS, MAX_IN_THE_CURVE, MAX_DOUBLINGS = 256, 50_000, 5
CYCLES_IN_THE_WARMUP = 3
UNBOUNDED = ("mean_wait", "mean_queue", "mean_number", "mean_sojourn")


def _run(model: Model, replications: range, settings: Settings) -> Result:
    with session([model], settings) as current:
        current.intend(replications)
        current.fill(replications)
        return current.results()[0]


class _Steady:
    def __init__(self, model: Model, settings: Settings, customers: int) -> None:
        earlier = stored(settings)
        self.checkpoint = earlier if isinstance(earlier, Result) else None
        self.model, self.customers = model, customers
        self.settings = replace(settings, seed=seed_to_go_on(settings), resume=self.checkpoint is not None)
        self.facts: dict[str, Any] = {"seed": self.settings.seed, "confidence": settings.confidence}

    def pilot(self, model: Model, count: int) -> Result:
        settings = replace(self.settings.aside(self.facts["seed"]), sampling="independent")
        result = _run(model.with_values({"wait_quantiles": []}), range(PILOT_START, PILOT_START + count), settings)
        self.facts["backend"] = result.backend
        return result

    def curve(self, horizon: float, per_time: float, tolerance: float) -> Result:
        """Enough replications to see the tolerance, if that can be afforded and theory does not give it."""
        model, affordable = (
            over(self.model, 0, horizon).with_values({"observe_every": horizon / POINTS}),
            max(PILOT_VISITS / (per_time * horizon), 32),
        )
        result = self.pilot(
            model,
            int(min(max(2 * self.customers / (per_time * horizon), PILOT_REPLICATIONS), MAX_IN_THE_CURVE, affordable)),
        )
        needed = 1.1 * result.replications * (finest_tolerance(result) / tolerance) ** 2
        return (
            self.pilot(model, int(needed))
            if 1.1 * result.replications < needed <= affordable and why_not_markov(model)
            else result
        )

    def by_replications(
        self, warmup: float, is_given: bool, settled_by: float, per_time: float, count: int | None
    ) -> Estimates:
        """Doubles a warm-up of its own choosing while the start still shows."""
        settings = self.settings
        for doubling in range(MAX_DOUBLINGS):
            start, is_last = warmup * 2**doubling, is_given or doubling == MAX_DOUBLINGS - 1
            if self.checkpoint and start < self.checkpoint.model.warmup and not is_last:
                continue
            end = start + round_up(max(10 * start, settled_by / 2))
            own = count or -(-max(int(self.customers / (per_time * end)), MIN_REPLICATIONS) // 16) * 16
            result = _run(over(self.model, start, end), range(own), settings)
            if is_last or not start_up_bias(record_of(result)):
                break
            settings = replace(settings, resume=False)
        how = f"{result.replications:,} replications, each after a warm-up of {start:g}"
        return Estimates(
            long_run_paths(record_of(result)),
            how,
            {"replications": own, "warmup": start},
            list(result.warnings),
            [result],
        )

    def study(
        self, findings: list[str], answer: dict[str, Any], tables: dict[str, list[Row]], found: Estimates | None = None
    ) -> Study:
        warnings, runs = (list(dict.fromkeys(found.warnings)), found.runs) if found else ([], [])
        return finished(
            Study("steady", "Steady state", findings, answer, tables, warnings, self.model, runs, self.facts),
            self.settings,
        )


def _estimates(model: Model, found: Estimates, confidence: float) -> dict[str, Estimate]:
    """What theory says is infinite is given as that."""
    scopes = [
        scope for tail in heavy_tails(model) if tail.is_infinite for scope in (f"stations.{tail.station}.", "system.")
    ]
    return {
        path: Estimate(math.inf, math.inf, math.inf)
        if path.startswith(tuple(scopes)) and path.endswith(UNBOUNDED)
        else statistic.estimate(confidence)
        for path, statistic in found.statistics.items()
    }


def _findings(model: Model, estimates: dict[str, Estimate], how: str, transient: dict[str, float]) -> list[str]:
    waits = [
        (path, value) for path, value in estimates.items() if path.endswith("mean_wait") and ".classes." not in path
    ]
    findings = [
        f"In the long run {path} is "
        + ("infinite." if value.estimate == math.inf else f"{Words(model).figure(path, value)}, from {how}.")
        for path, value in waits[-1:]
    ]
    findings.append(
        f"The transient lasts until about {transient['states']:.4g} (every state probability within "
        f"{transient['tolerance']:.2g} of its limit); MSER on the mean gives {transient['mser']:g}."
    )
    loads = exact_loads(model).values()
    load = max(loads)
    are_loads_the_limit = not flows_of(model).blocking and not any(s.is_gated for s in model.stations.values())
    if 0 < load < 1 and are_loads_the_limit and not any(map(math.isnan, loads)):
        findings.append(
            f"Arrivals or service times can rise by {100 * (1 / load - 1):.3g}% before a station is fully loaded."
        )
    return findings


def _curve_rows(curve: Result) -> list[Row]:
    is_open = any(node.flow.has_source for node in curve.model.nodes)
    band = record_of(curve).occupancy(None if is_open else next(iter(curve.model.stations))).mean(curve.confidence)
    return [
        {"time": time, "mean number": {key: band[key][i] for key in Estimate._fields}}
        for i, time in enumerate(curve.times)
    ]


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
    if method != "replications" and (replications or settings.sampling != "independent"):
        raise InputError(f"the {method} method makes long runs of its own, so replications and sampling do not apply")
    count = settings.count("replications", replications) if replications else None
    with claimed(settings.output, *files_of(model), resumes=settings.resume):
        return _study(_Steady(model, settings, int(customers)), method, count, warmup, tolerance)


def _study(work: _Steady, method: str, count: int | None, warmup: float | None, tolerance: float) -> Study:
    model = work.model
    problem = model.why_time_varying() or ("it closes its doors" if model.closes else overload(model))
    if method == "regenerative" and not problem:
        check_regenerative(model)
    stability = None if problem else check_stability(model, work.pilot)
    tables = {"stability": stability.rows} if stability else {}
    if stability is None or stability.problem:
        why = stability.problem if stability else problem
        finding = f"This model has no steady state: {why}. `gpusim run` shows how it behaves over time."
        return work.study([finding], {"stable": False, "reason": why}, tables)

    per_time = visits_per_time(model)
    curve = work.curve(stability.horizon, per_time, tolerance)
    transient = transient_length(curve, tolerance)
    settling = max(
        2 * max(transient["mser"], transient["states"], curve.times[1]), CYCLES_IN_THE_WARMUP * slowest_cycle(model)[0]
    )
    chosen = round_up(settling) if warmup is None else warmup
    if method == "replications":
        found = work.by_replications(chosen, warmup is not None, stability.horizon, per_time, count)
    else:
        found = from_long_runs(model, method, chosen, work.customers / per_time, per_time, work.settings)
    found.warnings += texts_of(long_run_tails(model))
    if not stability.settled:
        found.warnings.append(
            f"The mean had not settled by time {stability.horizon:g}, so these estimates may carry start-up bias."
        )
    if transient["tolerance"] > 1.5 * tolerance:
        found.warnings.append(
            f"A tolerance of {tolerance:g} is finer than the pilot could see, so the transient is for "
            f"{transient['tolerance']:.2g}; it lasts longer than that."
        )
    estimates = _estimates(model, found, work.settings.confidence)
    shown = [
        {"metric": path, "estimate": value}
        for path, value in estimates.items()
        if found.statistics[path].kind != "exact"
    ]
    answer = {"stable": True, "method": method, "warmup": chosen * (method != "regenerative"), "transient": transient}
    tables = {"long run": shown, **tables, "transient": _curve_rows(curve)}
    return work.study(
        _findings(model, estimates, found.how, transient), answer | found.facts | {"metrics": estimates}, tables, found
    )
