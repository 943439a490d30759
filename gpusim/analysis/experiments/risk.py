"""Rare events, and uncertain parameters carried through to the responses."""

import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from scipy import stats

from gpusim.analysis.common import Names, finished, gathered_warnings, listed, measured_for, responses
from gpusim.analysis.experiments.uncertain import drawn_scales
from gpusim.analysis.factors import variants_at
from gpusim.analysis.fitting.resampling import resampled_models
from gpusim.errors import InputError, require_choice, whole_number
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.model.model import Model
from gpusim.results.digits import percent
from gpusim.results.display.words import Words
from gpusim.results.estimates import Estimate, Statistic, combined, proportion_bounds, stacked, t_quantile
from gpusim.results.result import Result, statistic_of
from gpusim.results.study import Study
from gpusim.runs.earlier import seed_to_go_on
from gpusim.runs.run import DEFAULT_REPLICATIONS
from gpusim.runs.session import MAX_VARIANTS, variant_runs
from gpusim.runs.settings import Options, Settings

SCENARIO_REPLICATIONS = 2048


def _rare(model: Model, events: Names, replications: float, settings: Settings) -> Study:
    with variant_runs([model], replications, settings, lambda r: responses(r, events)) as (result,):
        rows, findings, n, words = [], [], result.replications, Words(model)
        for path in responses(result, events):
            statistic = statistic_of(result, path)
            if statistic.kind not in ("chance", "share", "exact"):
                raise InputError(f"metric: {path} is not a probability; choose one such as p_loss, or give a level")
            found = Estimate(
                float(statistic.value), *map(float, statistic.bounds(settings.confidence, "clopper-pearson"))
            )
            seen = round(found.estimate * n) if statistic.kind == "chance" else None
            rows.append({"event": path, "probability": found, "replications with it": seen})
            if found.estimate == 0 and found.high > 0:
                findings.append(
                    f"{words.label(path)} was never seen in {n:,} replications. That does not make it 0: with "
                    f"{percent(settings.confidence)} confidence it is below {100 * found.high:.2g}%."
                )
            else:
                findings.append(
                    f"{words.label(path)} is {words.figure(path, found)}"
                    + (f", seen in {seen:,} of {n:,} replications." if seen else ".")
                )
        answer = {"probabilities": {row["event"]: row["probability"] for row in rows}}
        return finished(
            Study("risk", "Risk", findings, answer, {"events": rows}, result.warnings, model, [result]), settings
        )


def _percentile(vector: Statistic, level: float, confidence: float) -> Estimate:
    """The order-statistic interval, widened by the simulation error that the scenarios near it share."""
    values, tail, order = vector.value, (1 - confidence) / 2, np.argsort(vector.value)
    low, high = stats.binom.ppf([tail, 1 - tail], len(values), level).astype(int)
    ordered, point, near = (
        np.r_[-math.inf, values[order], math.inf],
        float(np.quantile(values, level)),
        order[max(low - 1, 0) : high + 1],
    )
    noise = combined(np.isin(range(len(values)), near) / len(near), vector).estimate(confidence).half_width
    bottom, top = point - math.hypot(point - ordered[low], noise), point + math.hypot(ordered[high + 1] - point, noise)
    return Estimate(point, max(bottom, 0) if values.min() >= 0 else bottom, top)


def _spread(path: str, results: list[Result]) -> dict[str, Any]:
    vector, level, count = (
        stacked([statistic_of(result, path) for result in results]),
        results[0].confidence,
        len(results),
    )
    # The scenarios share their random numbers, so the simulation error does not average out over them.
    y, noise = vector.value, float(combined(np.full(count, 1 / count), vector).spread()[0])
    half = t_quantile(level, count - 1) * math.sqrt(y.var(ddof=1) / count + noise**2)
    mean = Estimate(y.mean(), max(y.mean() - half, 0 if y.min() >= 0 else -math.inf), y.mean() + half)
    if not y.any() and statistic_of(results[0], path).kind in ("chance", "share"):
        mean = Estimate(0, 0, float(proportion_bounds(0, results[0].replications, level, "clopper-pearson")[1]))
    spread = {f"{q}%": _percentile(vector, q / 100, level) for q in (5, 50, 95)}
    return {"response": path, "mean": mean, "sd": y.std(ddof=1), **spread, "simulation error": noise}


def _rank_correlation(x: list[float], y: np.ndarray) -> float | None:
    return stats.spearmanr(x, y)[0] if np.ptp(x) * np.ptp(y) > 0 else None


def _sources(row: dict[str, Any], words: Words, cause: str) -> str:
    path, share = row["response"], row["share from the inputs"]
    sd, noise = (words.figure(path, float(f"{row[key]:.2g}")) for key in ("sd", "simulation error"))
    advice = " More replications would not help; only more data would." if share > 0.9 else ""
    return (
        f"Of the uncertainty in {path}, {share:.0%} comes from {cause} (sd {sd}) and {1 - share:.0%} from "
        f"the simulation (sd {noise}).{advice}"
    )


def _uncertain(
    model: Model,
    uncertain: Mapping[str, Any],
    resample: bool,
    metrics: Names,
    scenarios: int,
    replications: float,
    settings: Settings,
) -> Study:
    settings.seed = seed_to_go_on(settings)
    words = Words(model)
    draws = drawn_scales(uncertain, settings.seed, scenarios)
    points = [{path: scale.level(scale.amounts[i]) for path, scale in draws.items()} for i in range(scenarios)]
    if resample:
        refits, unusable = resampled_models(model, settings.seed, scenarios)
        models = [variants_at(refit, [point])[0] for refit, point in zip(refits, points, strict=True)]
    else:
        unusable = []
        models = variants_at(model, points)
    with variant_runs(models, replications, settings, lambda r: responses(r, metrics)) as results:
        rows, findings = [_spread(path, results) for path in responses(results[0], metrics)], []
        warnings = [f"{path} no longer has the form of its fit, so it is not resampled." for path in unusable]
        warnings += gathered_warnings(results, [f"scenario {i + 1}" for i in range(scenarios)])
        for row in rows:
            path, ends = (
                row["response"],
                [words.figure(row["response"], float(f"{row[q].estimate:.3g}")) for q in ("5%", "95%")],
            )
            findings.append(
                f"{path} averages {words.figure(path, row['mean'])}; "
                f"in 9 scenarios of 10 it lies between {ends[0]} and {ends[1]}."
            )
            if resample and row["sd"] > 0:
                row["share from the inputs"] = row["sd"] ** 2 / (row["sd"] ** 2 + row["simulation error"] ** 2)
                findings.append(_sources(row, words, "the data and the uncertain values" if uncertain else "the data"))
            if row["sd"] < 3 * row["simulation error"]:
                warnings.append(
                    f"The spread of {path} is not much more than its simulation error; use more replications."
                )
        columns = {
            row["response"]: np.array([statistic_of(result, row["response"]).value for result in results])
            for row in rows
        }
        drivers = [
            {
                "response": path,
                "parameter": name,
                "rank correlation": _rank_correlation(scale.amounts, y),
            }
            for path, y in columns.items()
            for name, scale in draws.items()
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
    resample: bool = False,
    scenarios: int = 200,
    replications: float | None = None,
    **options: Unpack[Options],
) -> Study:
    """The chance that more than `level` ever wait at `station` by the horizon, or of other rare `metrics`.

    With `uncertain` (a distribution for each dotted path) it draws `scenarios` and gives the spread of the responses.
    `resample` does the same with the data behind the model's fits and empirical distributions.
    """
    events = listed(metrics)
    settings, model = Settings.of(options), measured_for(load_model(model), events)
    if level is not None:
        if station is not None:
            require_choice("station", station, model.stations)
        names = (
            [station]
            if station
            else [
                name for name, s in model.stations.items() if s.discipline != "processor_sharing" and not s.is_junction
            ]
        )
        model = model.with_values({f"stations.{name}.queue_level": level for name in names})
        events = [f"stations.{name}.p_queue_passed" for name in names] + events
    if uncertain or resample:
        count = whole_number("scenarios", scenarios, 10, MAX_VARIANTS)
        return _uncertain(
            model, uncertain or {}, resample, events, count, replications or SCENARIO_REPLICATIONS, settings
        )
    if not events:
        raise InputError(
            "say what the risk is: a queue level (--level 20), a metric (--metric p_loss), "
            "--uncertain parameters, or --resample"
        )
    return _rare(model, events, replications or DEFAULT_REPLICATIONS, settings)
