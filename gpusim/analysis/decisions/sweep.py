"""A grid of variants, and the best one that meets some constraints."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, Unpack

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
from gpusim.analysis.decisions.goals import Constraint, Objective, missed_intervals, parse_constraints, verdict
from gpusim.analysis.decisions.roster import Post
from gpusim.analysis.decisions.trials import confidence_text
from gpusim.analysis.factors import Point, label, levels_of, numeric_levels, shown, variants_at
from gpusim.errors import InputError
from gpusim.model.loading import ModelLike, load_model
from gpusim.model.model import Model
from gpusim.results.digits import percent
from gpusim.results.display.words import Words
from gpusim.results.estimates import Statistic, combined, stacked
from gpusim.results.record import Record
from gpusim.results.result import Result, record_of
from gpusim.results.study import Study
from gpusim.runs.session import check_size, variant_runs
from gpusim.runs.settings import Options, Settings


def _post_of(path: str, model: Model) -> Post | None:
    posts = [Post(name, False) for name in model.stations] + [Post(name, True) for name in model.pools]
    return next((post for post in posts if path == post.path or path.startswith(f"{post.path}.")), None)


@dataclass
class Ranking:
    """How the variants are ordered: by a formula, or by the server time of some stations and pools."""

    objective: Objective | None
    posts: list[Post]
    is_guessed: bool  # which way is better

    @classmethod
    def of(cls, minimize: list[str], maximize: list[str], factors: list[str], record: Record) -> "Ranking":
        if minimize and maximize:
            raise InputError("minimize and maximize contradict each other; give one")
        terms = minimize or maximize or [path for path in factors if len(factors) == 1 or _post_of(path, record.model)]
        if not terms:
            raise InputError(
                "say which variant is best, with --minimize or --maximize and a factor, "
                "or a formula of factors and metrics"
            )
        posts = [_post_of(term, record.model) if term in factors else None for term in terms]
        if all(posts) and not maximize:
            return cls(None, list(dict.fromkeys(filter(None, posts))), False)
        text = " + ".join(f"({term})" if len(terms) > 1 else term for term in terms)
        return cls(Objective(text, bool(maximize), factors, record), [], not (minimize or maximize))

    def cost(self, point: Point, record: Record) -> Statistic:
        if self.objective is None:
            groups = record.metrics.groups
            return Statistic(
                np.array(sum(post.time(record.model) for post in self.posts)), groups.sizes * 0, groups, "exact"
            )
        levels = numeric_levels(point, record.model)
        if words := [path for path in self.objective.factors.values() if path not in levels]:
            raise InputError(
                f"minimize: {words[0]} is {point[words[0]]!r}, which is no number; name numeric factors or metrics"
            )
        return self.objective.cost(levels, record)

    def in_words(self) -> str:
        if self.objective is None:
            return "least staff time"
        return f"{'highest' if self.objective.sign < 0 else 'lowest'} {self.objective.text}"


def _untried(points: list[Point], best: Point, costs: list[float], at: int) -> list[str]:
    """What lies between the winner and the next better variant, or beyond the grid."""
    if costs[at] == min(costs):
        return ["It is at the edge of the grid, so a better one may lie beyond."]
    for path, level in best.items():
        others = [
            p[path] for p, cost in zip(points, costs, strict=True) if cost < costs[at] and p | {path: level} == best
        ]
        if others and not all(isinstance(other, int) for other in [level, *others]):
            return [f"Values of {path} between the grid's were not tried; `gpusim optimize` takes finer steps."]
        if others and abs((nearest := min(others, key=lambda other: abs(other - level))) - level) > 1:
            return [
                f"Values of {path} between {min(nearest, level)} and {max(nearest, level)} were not tried, "
                "and one may do too."
            ]
    return []


def _choose(
    points: list[Point], records: list[Record], constraints: list[Constraint], ranking: Ranking
) -> tuple[list[str], dict[str, Any], list[str]]:
    """Each variant's standing, the answer, and the findings."""
    level, words = records[0].confidence, Words(records[0].model)
    meets, doubts = zip(*(verdict(constraints, record) for record in records), strict=True)
    status = [
        "unsure" if doubt > (1 - level) / len(points) else "yes" if met else "no"
        for met, doubt in zip(meets, doubts, strict=True)
    ]
    goal = " and ".join(constraint.in_words(words) for constraint in constraints)
    statistics = [ranking.cost(point, record) for point, record in zip(points, records, strict=True)]
    costs = [float(f"{statistic.value:.12g}") for statistic in statistics]
    if ranking.objective and ranking.is_guessed and meets[costs.index(min(costs))]:
        is_limited_from_above = not meets[costs.index(max(costs))] or "arrival_rate" in ranking.objective.text
        if is_limited_from_above:
            ranking.objective.sign, costs = -1, [-cost for cost in costs]
    question = words.short(f"Which variant has the {ranking.in_words()}" + f", so that {goal}" * bool(goal) + "?")
    if not any(meets):
        answer: dict[str, Any] = {"question": question, "best": None, "ties": [], "confidence": max(1 - sum(doubts), 0)}
        return status, answer, [f"In no variant of this grid is it so that {goal}; widen the grid."]
    best = min((i for i, met in enumerate(meets) if met), key=lambda i: (costs[i], doubts[i]))
    ties = [
        i
        for i, met in enumerate(meets)
        if met and i != best and _cannot_be_told(statistics[i], statistics[best], costs[i] - costs[best], level)
    ]
    confidence = max(
        1 - doubts[best] - sum(doubt for doubt, cost in zip(doubts, costs, strict=True) if cost < costs[best]), 0
    )
    reached = " and ".join(f"{c.path} is {words.figure(c.path, records[best].estimate(c.path))}" for c in constraints)
    findings = [
        f"In this grid, the {ranking.in_words()}{f' with which {goal}' * bool(goal)} comes with "
        f"{label(points[best])}{f': {reached}' * bool(reached)}."
    ]
    findings += [
        "It ties with "
        f"{'; '.join(label(points[i]) for i in ties[:5])}{f', and {len(ties) - 5} more' * (len(ties) > 5)}."
    ] * bool(ties)
    if constraints:
        short = f", short of {percent(level)}; use more replications" * (confidence < level)
        findings.append(
            "The confidence that it meets the constraints, and that no better variant in the grid does, "
            f"is {confidence_text(confidence)}{short}."
        )
    findings += [*_untried(points, points[best], costs, best), *missed_intervals(constraints, records[best])]
    chosen = [{path: shown(value) for path, value in points[i].items()} for i in (best, *ties)]
    cost = costs[best] * (ranking.objective.sign if ranking.objective else 1)
    return (
        status,
        {"question": question, "best": chosen[0], "ties": chosen[1:], "cost": cost, "confidence": confidence},
        findings,
    )


def _cannot_be_told(one: Statistic, other: Statistic, gap: float, level: float) -> bool:
    if gap == 0 or one.kind == "exact" or one.groups.deterministic:
        return gap == 0
    return not combined(np.array([1, -1]), stacked([one, other])).estimate(level).low > 0


def sweep(
    model: ModelLike,
    factors: Mapping[str, Iterable[Any]],
    *,
    metrics: Names = None,
    constraints: Names = None,
    minimize: Names = None,
    maximize: Names = None,
    replications: float = STUDY_REPLICATIONS,
    **options: Unpack[Options],
) -> Study:
    """Runs every combination of the factors' values, on common random numbers.

    With `constraints` such as "service_level >= 80%", it names the best variant that meets them. `minimize` or
    `maximize` is a formula of factors and metrics, or several to add up. By default the best has the least server
    time; of one other factor it has the least, or the most if the constraint limits that from above.
    """
    texts = [*listed(metrics), *listed(constraints), *listed(minimize), *listed(maximize)]
    settings, model, levels = Settings.of(options), measured_for(load_model(model), texts), levels_of(factors, 1)
    check_size(math.prod(map(len, levels.values())))
    points = [dict(zip(levels, combination, strict=True)) for combination in product(*levels.values())]

    def stated(result: Result) -> tuple[list[Constraint], Ranking | None, list[str]]:
        bounds = parse_constraints(constraints, record := record_of(result))
        ranking = (
            Ranking.of(listed(minimize), listed(maximize), list(levels), record)
            if bounds or minimize or maximize
            else None
        )
        if ranking:
            ranking.cost(points[0], record)
        read = ranking.objective.paths.values() if ranking and ranking.objective else ()
        return (
            bounds,
            ranking,
            list(dict.fromkeys([*(bound.path for bound in bounds), *read, *responses(result, metrics)])),
        )

    with variant_runs(variants_at(model, points), replications, settings, stated) as results:
        (bounds, ranking, paths), words = stated(results[0]), Words(model)
        rows = [
            {path: shown(level) for path, level in point.items()} | {path: result.estimate(path) for path in paths}
            for point, result in zip(points, results, strict=True)
        ]
        numbers = [numeric_levels(point, result.model) for point, result in zip(points, results, strict=True)]
        answer: dict[str, Any] = {"factors": list(levels), "metrics": paths, "numeric_levels": numbers}
        known = sorted((row[paths[0]], i) for i, row in enumerate(rows) if not math.isnan(row[paths[0]].estimate))
        findings = [
            f"{paths[0]} runs from {words.figure(paths[0], low)} ({label(points[i])}) to "
            f"{words.figure(paths[0], high)} ({label(points[j])})."
            for (low, i), (high, j) in zip(known[:1], known[-1:], strict=True)
        ]
        if ranking:
            status, best, verdicts = _choose(points, list(map(record_of, results)), bounds, ranking)
            rows = [row | {"meets": word} for row, word in zip(rows, status, strict=True)] if bounds else rows
            answer, findings = (
                answer | best | {"bounds": {bound.path: bound.bound for bound in bounds}},
                verdicts + findings,
            )
        warnings = gathered_warnings(results, [label(point) for point in points])
        return finished(
            Study(
                "sweep", "Sweep", list(map(words.short, findings)), answer, {"variants": rows}, warnings, model, results
            ),
            settings,
        )
