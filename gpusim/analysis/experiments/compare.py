"""Variants of a model on common random numbers."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Unpack

import numpy as np

from gpusim.analysis.common import (
    STUDY_REPLICATIONS,
    Names,
    finished,
    gathered_warnings,
    listed,
    measured_for,
    responses,
)
from gpusim.errors import InputError, require_choice
from gpusim.model.loading import ModelLike, load_model
from gpusim.results.digits import percent
from gpusim.results.display.words import Words
from gpusim.results.estimates import Estimate, Statistic, combined, divide, stacked, t_quantile
from gpusim.results.result import statistic_of
from gpusim.results.study import Study
from gpusim.runs.session import variant_runs
from gpusim.runs.settings import Options, Settings

MOST_COMPARED = 50
GOALS = {"service_level": "max", "throughput": "max", "utilization": None, "mean_busy": None, "arrivals": None}


def simultaneous_quantile(vector: Statistic, confidence: float) -> float:
    """The quantile of the largest |t| among correlated estimates: tighter than Bonferroni's, and not conservative."""
    error, freedom = vector.spread()
    live = np.flatnonzero(error > 0)
    if len(live) < 2 or not 0 < freedom < np.inf:
        return t_quantile(confidence, freedom)
    bonferroni = t_quantile(1 - (1 - confidence) / len(live), freedom)
    if confidence > 0.999:
        return bonferroni
    unit = vector.groups.scores(vector.influence[live])[0] / error[live, None]
    left, sizes, _ = np.linalg.svd(unit, full_matrices=False)
    factor = (left * sizes)[:, sizes > 1e-7]
    rng = np.random.default_rng(0)
    largest = np.concatenate(
        [np.abs(factor @ rng.standard_normal((factor.shape[1], 5000))).max(axis=0) for _ in range(8)]
    )
    found = np.quantile(largest / np.sqrt(rng.chisquare(freedom, len(largest)) / freedom), confidence)
    return float(np.clip(found, t_quantile(confidence, freedom), bonferroni))


def _named(variants: Mapping[str, ModelLike] | Sequence[ModelLike]) -> Mapping[str, ModelLike]:
    if isinstance(variants, Mapping):
        return variants
    names = [str(v) if isinstance(v, str | Path) else "" for v in variants]
    distinct = all(names) and len(set(names)) == len(names)
    return {
        name if distinct else f"variant {i + 1}": v for i, (name, v) in enumerate(zip(names, variants, strict=True))
    }


def compare(
    variants: Mapping[str, ModelLike] | Sequence[ModelLike],
    *,
    metrics: Names = None,
    goal: str | None = None,
    replications: float = STUDY_REPLICATIONS,
    **options: Unpack[Options],
) -> Study:
    """Paired differences between every two variants, with intervals that all hold together.

    The best variant is judged on the first metric. `goal` is "min" or "max"; by default service level and throughput
    are maximized, utilization has no best, and the rest are minimized.
    """
    settings, named = Settings.of(options), _named(variants)
    if not 2 <= len(named) <= MOST_COMPARED:
        raise InputError(f"give 2 to {MOST_COMPARED} variants to compare, not {len(named)}; for more, use sweep")
    require_choice("goal", goal or "min", ("min", "max"))
    names, models, level = (
        list(named),
        [measured_for(load_model(v), listed(metrics)) for v in named.values()],
        settings.confidence,
    )
    with variant_runs(models, replications, settings, lambda r: responses(r, metrics)) as results:
        paths = responses(results[0], metrics)
        every = stacked([statistic_of(result, path) for path in paths for result in results])
        if np.isnan(every.value).any():
            path, name = divmod(int(np.isnan(every.value).argmax()), len(names))
            raise InputError(
                f"{paths[path]} is undefined for {names[name]} (nobody to average over); choose another metric"
            )
        pairs = [(m, a, b) for m in range(len(paths)) for a, b in combinations(range(len(names)), 2)]
        identity = np.eye(len(every.value))
        weights = np.array([identity[m * len(names) + b] - identity[m * len(names) + a] for m, a, b in pairs])
        differences = combined(weights, every)
        error = differences.spread()[0]
        half = simultaneous_quantile(differences, level) * error
        gains = divide(np.abs(weights) @ every.spread()[0] ** 2, error**2)
        found = {pair: Estimate(d, d - h, d + h) for pair, d, h in zip(pairs, differences.value, half, strict=True)}
        rows = [
            {
                "metric": paths[m],
                "variant": names[b],
                "against": names[a],
                "difference": d,
                "differs": bool(d.low > 0 or d.high < 0),
                "variance ratio": gain,
            }
            for ((m, a, b), d), gain in zip(found.items(), gains, strict=True)
        ]

        words = Words(models[0])
        goal = goal or GOALS.get(words.name(paths[0]), "min")
        sign = -1 if goal == "max" else 1
        order = [int(i) for i in np.argsort(sign * every.value[: len(names)], kind="stable")]
        gaps = {i: found[0, min(order[0], i), max(order[0], i)] for i in order[1:]}
        rivals = [names[i] for i, gap in gaps.items() if not (gap.low > 0 or gap.high < 0)]
        gap, extreme = gaps[order[1]], "highest" if sign < 0 else "lowest"
        lead = words.figure(paths[0], [abs(gap.estimate) + side * gap.half_width for side in (0, -1, 1)])
        if goal is None:
            rivals = [names[i] for i in order[1:]]
            low, high = (
                f"{words.figure(paths[0], results[i].estimate(paths[0]))} ({names[i]})" for i in (order[0], order[-1])
            )
            finding = (
                f"{paths[0]} runs from {low} to {high}. Neither end is best in itself; --goal says which you want."
            )
        elif not rivals:
            finding = f"{names[order[0]]} is best: its {paths[0]} is the {extreme}, by {lead} from {names[order[1]]}."
        elif gap.estimate == gap.half_width == 0:
            finding = f"No variant is best: {names[order[0]]} and {names[order[1]]} gave the very same {paths[0]}."
        else:
            finding = (
                f"The best cannot yet be told: {names[order[0]]} has the {extreme} {paths[0]}, but not surely against "
                f"{', '.join(rivals)} (a lead of {lead}). More replications narrow it."
            )
        findings = [finding, f"The intervals of the differences all hold together with {percent(level)} confidence."]
        if np.isfinite(gains[0]):
            findings.append(
                "Common random numbers changed the variance of the first difference by a ratio of "
                f"{gains[0]:.3g} (above 1 is a gain)."
            )
        levels = [
            {"variant": name} | {path: r.estimate(path) for path in paths}
            for name, r in zip(names, results, strict=True)
        ]
        answer = {
            "best": None if rivals else names[order[0]],
            "candidates": [names[order[0]], *rivals],
            "metric": paths[0],
            "question": f"Which variant has the {extreme} value of {words.plain(paths[0])}?"
            if goal
            else f"How does {words.plain(paths[0])} differ?",
        }
        tables = {"variants": levels, "differences": rows}
        return finished(
            Study(
                "compare", "Comparison", findings, answer, tables, gathered_warnings(results, names), models[0], results
            ),
            settings,
        )
