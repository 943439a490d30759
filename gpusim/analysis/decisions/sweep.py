"""A grid of variants, and the best one that meets some constraints."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, Unpack

from gpusim.analysis.common import (
    STUDY_REPLICATIONS,
    Names,
    finished,
    gathered_warnings,
    listed,
    measured_for,
    responses,
)
from gpusim.analysis.decisions.constraints import Constraint, parse_constraints
from gpusim.analysis.decisions.grid_choice import GridChoice, Ranking
from gpusim.analysis.decisions.unfinished import counting_everyone, unfinished_columns
from gpusim.analysis.factors import Point, label, levels_of, numeric_levels, shown, variants_at
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.results.digest import Row
from gpusim.results.display.words import Words
from gpusim.results.result import Result, record_of
from gpusim.results.study import Study
from gpusim.runs.session import check_size, variant_runs
from gpusim.runs.settings import Options, Settings


def _rows(points: list[Point], results: list[Result], paths: list[str]) -> list[Row]:
    rows = []
    unfinished = unfinished_columns(list(map(record_of, results)))
    for point, result, column in zip(points, results, unfinished, strict=True):
        levels = {path: shown(level) for path, level in point.items()}
        rows.append(levels | {path: result.estimate(path) for path in paths} | column)
    return rows


def _range_in_words(path: str, points: list[Point], rows: list[Row], words: Words) -> list[str]:
    known = sorted((row[path], i) for i, row in enumerate(rows) if not math.isnan(row[path].estimate))
    if not known:
        return []
    low, high = (f"{words.figure(path, figure)} ({label(points[i])})" for figure, i in (known[0], known[-1]))
    return [f"{path} runs from {low} to {high}."]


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

    With `constraints` such as "service_level >= 80%", it names the best variant that is shown to meet them, if any.
    `minimize` or `maximize` is a formula of factors and metrics, or several to add up. By default the best has the
    least server time; of one other factor it has the least, or the most if the constraint limits that from above.
    """
    settings = Settings.of(options)
    goals = [*listed(constraints), *listed(minimize), *listed(maximize)]
    model = measured_for(load_model(model), [*listed(metrics), *goals])
    model, warnings = counting_everyone(model) if goals else (model, [])
    levels = levels_of(factors, 1)
    check_size(math.prod(map(len, levels.values())))
    points = [dict(zip(levels, combination, strict=True)) for combination in product(*levels.values())]

    def stated(result: Result) -> tuple[list[Constraint], Ranking | None, list[str]]:
        """The constraints, the ranking, and the metrics to show."""
        record = record_of(result)
        bounds = parse_constraints(constraints, record)
        paths = [bound.path for bound in bounds]
        ranking = Ranking.of(listed(minimize), listed(maximize), list(levels), record) if goals else None
        if ranking and ranking.objective:
            ranking.cost(points[0], record)  # refuses levels that are no numbers
            paths += ranking.objective.paths.values()
        return bounds, ranking, list(dict.fromkeys([*paths, *responses(result, metrics)]))

    with variant_runs(variants_at(model, points), replications, settings, stated) as results:
        bounds, ranking, paths = stated(results[0])
        words = Words(model)
        rows = _rows(points, results, paths)
        numbers = [numeric_levels(point, result.model) for point, result in zip(points, results, strict=True)]
        answer: dict[str, Any] = {"factors": list(levels), "metrics": paths, "numeric_levels": numbers}
        findings = _range_in_words(paths[0], points, rows, words)
        if ranking:
            choice = GridChoice(points, list(map(record_of, results)), bounds, ranking)
            answer |= choice.answer() | {"bounds": {bound.path: bound.bound for bound in bounds}}
            findings = choice.findings() + findings
            if bounds:
                rows = [row | {"meets": one.standing} for row, one in zip(rows, choice.variants, strict=True)]
        warnings += gathered_warnings(results, [label(point) for point in points])
        findings = list(map(words.short, findings))
        return finished(
            Study("sweep", "Sweep", findings, answer, {"variants": rows}, warnings, model, results), settings
        )
