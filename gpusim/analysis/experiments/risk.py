"""Rare events, and uncertain parameters carried through to the responses."""

import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from scipy import stats

from gpusim.analysis.common import Names, finished, gathered_warnings, responses
from gpusim.analysis.factors import variants_at
from gpusim.errors import InputError, require_choice, whole_number
from gpusim.model.distributions import as_distribution
from gpusim.model.loading import ModelLike, load_model
from gpusim.model.model import Model
from gpusim.model.shapes import Law
from gpusim.model.spec import plain_errors
from gpusim.results.digits import interval_text, percent
from gpusim.results.estimates import Estimate, combined, proportion_bounds, stacked, t_quantile
from gpusim.results.study import Study
from gpusim.runs.run import DEFAULT_REPLICATIONS
from gpusim.runs.session import MOST_VARIANTS, Options, Settings, seed_or_fresh, stored_runs, variant_runs

SCENARIO_REPLICATIONS = 2048


def _sample(law: Law, rng: np.random.Generator, size: int) -> np.ndarray:
    chances = np.r_[law.probabilities, [c.probability for c in law.components]]
    which, u = rng.choice(len(chances), size, p=chances / chances.sum()), rng.uniform(1e-12, 1, size)
    values = np.r_[law.values, np.zeros(len(law.components))][which]
    for i, component in enumerate(law.components, len(law.values)):
        values[which == i] = component.scale * component.shape.quantile(u[which == i], upper=False)
    return np.array([float(f"{value:.6g}") for value in values])


def _rare(model: Model, events: Names, replications: float, settings: Settings) -> Study:
    with variant_runs([model], replications, settings, lambda r: responses(r, events)) as (result,):
        rows, findings, n = [], [], result.replications
        for path in responses(result, events):
            statistic = result._statistic(path)
            if statistic.kind not in ("chance", "share", "exact"):
                raise InputError(f"metric: {path} is not a probability; choose one such as p_loss, or give a level")
            found = Estimate(
                float(statistic.value), *map(float, statistic.bounds(settings.confidence, "clopper-pearson"))
            )
            seen = round(found.estimate * n) if statistic.kind == "chance" else None
            rows.append({"event": path, "probability": found, "replications with it": seen})
            if found.estimate == 0 and found.high > 0:
                findings.append(
                    f"{path} was never seen in {n:,} replications. That does not make it 0: with "
                    f"{percent(settings.confidence)} confidence it is below {found.high:.2g}."
                )
            else:
                findings.append(
                    f"{path} is {interval_text(found)}"
                    + (f", seen in {seen:,} of {n:,} replications." if seen else ".")
                )
        answer = {"probabilities": {row["event"]: row["probability"] for row in rows}}
        return finished(
            Study("risk", "Risk", findings, answer, {"events": rows}, result.warnings, model, [result]), settings
        )


def _order_interval(values: np.ndarray, level: float, confidence: float) -> Estimate:
    ordered, tail = np.r_[-math.inf, np.sort(values), math.inf], (1 - confidence) / 2
    low, high = stats.binom.ppf([tail, 1 - tail], len(values), level).astype(int)
    return Estimate(float(np.quantile(values, level)), max(ordered[low], 0), ordered[high + 1])


def _uncertain(
    model: Model, uncertain: Mapping[str, Any], metrics: Names, scenarios: int, replications: float, settings: Settings
) -> Study:
    if settings.seed is None:
        settings.seed = seed_or_fresh(next((run.seed for run in stored_runs(settings)), None))
    rng, draws, level = np.random.default_rng(settings.seed), {}, settings.confidence
    for path, given in uncertain.items():
        try:
            with plain_errors():
                draws[path] = _sample(as_distribution(given).law, rng, scenarios)
        except ValueError as error:
            raise InputError(f"uncertain {path}: {error}") from None
    points = [{path: float(values[i]) for path, values in draws.items()} for i in range(scenarios)]
    with variant_runs(variants_at(model, points), replications, settings, lambda r: responses(r, metrics)) as results:
        rows, drivers, findings, columns = [], [], [], {}
        warnings = gathered_warnings(results, [f"scenario {i + 1}" for i in range(scenarios)])
        for path in responses(results[0], metrics):
            vector = stacked([result._statistic(path) for result in results])
            y = columns[path] = vector.value
            # The scenarios share their random numbers, so the simulation error does not average out over them.
            noise = float(combined(np.full(scenarios, 1 / scenarios), vector).spread()[0])
            half = t_quantile(level, scenarios - 1) * math.sqrt(y.var(ddof=1) / scenarios + noise**2)
            mean = Estimate(y.mean(), max(y.mean() - half, 0), y.mean() + half)
            if not y.any() and results[0]._statistic(path).kind in ("chance", "share"):
                mean = Estimate(0, 0, float(proportion_bounds(0, results[0].replications, level, "clopper-pearson")[1]))
            spread = {f"{q}%": _order_interval(y, q / 100, level) for q in (5, 50, 95)}
            rows.append({"response": path, "mean": mean, "sd": y.std(ddof=1), **spread, "simulation error": noise})
            if y.std() < 3 * noise:
                warnings.append(
                    f"The spread of {path} is not much more than its simulation error; use more replications."
                )
            findings.append(
                f"{path} averages {interval_text(mean)}; in 9 scenarios of 10 it lies between "
                f"{spread['5%'].estimate:.3g} and {spread['95%'].estimate:.3g}."
            )
            drivers += [
                {
                    "response": path,
                    "parameter": name,
                    "rank correlation": stats.spearmanr(x, y)[0] if np.ptp(x) * np.ptp(y) > 0 else None,
                }
                for name, x in draws.items()
            ]
        every = [point | {path: y[i] for path, y in columns.items()} for i, point in enumerate(points)]
        answer = {"responses": {row["response"]: row for row in rows}, "scenarios": scenarios}
        tables = {"spread": rows, "drivers": drivers, "scenarios": every}
        return finished(Study("risk", "Risk", findings, answer, tables, warnings, model, results), settings)


def risk(
    model: ModelLike,
    *,
    level: int | None = None,
    station: str | None = None,
    metrics: Names = None,
    uncertain: Mapping[str, Any] | None = None,
    scenarios: int = 200,
    replications: float | None = None,
    **options: Unpack[Options],
) -> Study:
    """The chance that more than `level` ever wait at `station` by the horizon, or of other rare `metrics`.

    With `uncertain` (a distribution for each dotted path) it draws `scenarios` and gives the spread of the responses.
    """
    settings, model = Settings.of(options), load_model(model)
    events = [metrics] if isinstance(metrics, str) else list(metrics or ())
    if level is not None:
        if station is not None:
            require_choice("station", station, model.stations)
        names = (
            [station]
            if station
            else [name for name, s in model.stations.items() if s.discipline != "processor_sharing"]
        )
        model = model.with_values({f"stations.{name}.queue_level": level for name in names})
        events = [f"stations.{name}.p_queue_passed" for name in names] + events
    if uncertain:
        count = whole_number("scenarios", scenarios, 10, MOST_VARIANTS)
        return _uncertain(model, uncertain, events, count, replications or SCENARIO_REPLICATIONS, settings)
    if not events:
        raise InputError(
            "say what the risk is: a queue level (--level 20), a metric (--metric p_loss), or --uncertain parameters"
        )
    return _rare(model, events, replications or DEFAULT_REPLICATIONS, settings)
