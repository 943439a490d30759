"""A grid of variants, and the cheapest one that meets a constraint."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, Unpack

from scipy.optimize import brentq

from gpusim.analysis.common import STUDY_REPLICATIONS, Names, finished, gathered_warnings, responses
from gpusim.analysis.factors import Point, check_size, is_number, label, levels_of, shown, variants_at
from gpusim.data.units import NUMBER
from gpusim.errors import InputError, require_choice
from gpusim.model.loading import ModelLike, load_model
from gpusim.results.digits import interval_text, percent
from gpusim.results.result import Result
from gpusim.results.study import Study
from gpusim.runs.session import Options, Settings, variant_runs


@dataclass(frozen=True)
class Constraint:
    metric: str
    at_least: bool
    bound: float

    @classmethod
    def parse(cls, text: str) -> "Constraint":
        if not (found := re.fullmatch(rf"\s*(.+?)\s*([<>])=?\s*({NUMBER})\s*(%?)\s*", text)):
            raise InputError(f'constraint: {text!r} is not understood; write one such as "service_level >= 80%"')
        return cls(found[1], found[2] == ">", float(found[3]) / (100 if found[4] else 1))

    def judge(self, result: Result) -> tuple[bool, float]:
        """Whether the estimate meets the bound, and the one-sided p-value of the opposite."""
        statistic = result._statistic(self.metric)
        above = bool(statistic.value > self.bound or (statistic.value == self.bound and self.at_least))

        def clearance(log_tail: float) -> float:
            low, high = statistic.bounds(1 - 2 * 10**log_tail)
            return float(low - self.bound if above else self.bound - high)

        if not clearance(-0.31) >= 0:
            return above == self.at_least and not math.isnan(statistic.value), 0.5
        return above == self.at_least, 1e-9 if clearance(-9) >= 0 else 10 ** brentq(clearance, -9, -0.31, xtol=1e-3)


def _cheapest(
    points: list[Point], results: list[Result], constraints: list[Constraint], costs: list[float], level: float
) -> tuple[list[str], dict[str, Any], str]:
    meets, doubts = [], []
    for result in results:
        judged = [constraint.judge(result) for constraint in constraints]
        meets.append(all(met for met, _ in judged))
        doubts.append(sum(p for _, p in judged) if meets[-1] else min(p for met, p in judged if not met))
    sure = [doubt <= (1 - level) / len(points) for doubt in doubts]
    status = ["unsure" if not known else "yes" if met else "no" for met, known in zip(meets, sure, strict=True)]
    if not any(meets):
        return (
            status,
            {"best": None, "confidence": max(1 - sum(doubts), 0)},
            "No variant in this grid meets the constraint; widen the grid.",
        )
    best = min((i for i, met in enumerate(meets) if met), key=lambda i: (costs[i], doubts[i]))
    confidence = max(
        1 - doubts[best] - sum(doubt for doubt, cost in zip(doubts, costs, strict=True) if cost < costs[best]), 0
    )
    reached = " and ".join(f"{c.metric} is {interval_text(results[best].estimate(c.metric))}" for c in constraints)
    text = f"The least that meets the constraint is {label(points[best])}, where {reached}. "
    text += (
        "The confidence that it does and that nothing less does is "
        f"{'over 99.9%' if confidence > 0.999 else f'{100 * confidence:.1f}%'}"
    )
    text += "." if confidence >= level else f", short of {percent(level)}; use more replications."
    if costs[best] == min(costs):
        text += " It is the least in the grid, so less may do too."
    return status, {"best": {path: shown(v) for path, v in points[best].items()}, "confidence": confidence}, text


def sweep(
    model: ModelLike,
    factors: Mapping[str, Iterable[Any]],
    *,
    metrics: Names = None,
    constraints: Names = None,
    minimize: Names = None,
    replications: float = STUDY_REPLICATIONS,
    **options: Unpack[Options],
) -> Study:
    """Runs every combination of the factors' values, on common random numbers.

    With `constraints` such as "service_level >= 80%", it names the variant that meets them with the least sum of the
    factors in `minimize` (by default the only factor, or else those that are servers).
    """
    settings, model, levels = Settings.of(options), load_model(model), levels_of(factors, 1)
    check_size(math.prod(map(len, levels.values())))
    points = [dict(zip(levels, combination, strict=True)) for combination in product(*levels.values())]
    bounds = [Constraint.parse(text) for text in ([constraints] if isinstance(constraints, str) else constraints or ())]
    cost = (
        [minimize]
        if isinstance(minimize, str)
        else list(minimize or [p for p in levels if len(levels) == 1 or ".servers" in p])
    )
    for path in cost if bounds else ():
        require_choice("minimize", path, levels)
    if bounds and not (cost and all(is_number(level) or level == math.inf for path in cost for level in levels[path])):
        raise InputError("minimize: name the numeric factors whose sum should be least")

    def chosen(result: Result) -> list[str]:
        return list(dict.fromkeys([*(result._path(b.metric) for b in bounds), *responses(result, metrics)]))

    with variant_runs(variants_at(model, points), replications, settings, chosen) as results:
        paths = chosen(results[0])
        rows = [
            {path: shown(level) for path, level in point.items()} | {path: result.estimate(path) for path in paths}
            for point, result in zip(points, results, strict=True)
        ]
        answer: dict[str, Any] = {"factors": list(levels), "metrics": paths}
        known = sorted((row[paths[0]], i) for i, row in enumerate(rows) if not math.isnan(row[paths[0]].estimate))
        findings = [
            f"{paths[0]} runs from {interval_text(low)} ({label(points[i])}) to {interval_text(high)} "
            f"({label(points[j])})."
            for (low, i), (high, j) in zip(known[:1], known[-1:], strict=True)
        ]
        if bounds:
            costs = [sum(point[path] for path in cost) for point in points]
            status, best, text = _cheapest(points, results, bounds, costs, settings.confidence)
            rows = [row | {"meets": word} for row, word in zip(rows, status, strict=True)]
            answer |= best | {"bounds": {results[0]._path(b.metric): b.bound for b in bounds}}
            findings.insert(0, text)
        warnings = gathered_warnings(results, [label(point) for point in points])
        return finished(
            Study("sweep", "Sweep", findings, answer, {"variants": rows}, warnings, model, results), settings
        )
