"""Factorial experiments with regression metamodels."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, Unpack

import numpy as np

from gpusim.analysis.common import STUDY_REPLICATIONS, Names, finished, gathered_warnings, responses
from gpusim.analysis.experiments.factorial import LETTERS, Fraction
from gpusim.analysis.experiments.metamodel import fit_metamodel, model_terms
from gpusim.analysis.factors import Point, Scale, label, levels_of, shown, variants_at
from gpusim.errors import InputError, whole_number
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.results.digits import interval_text
from gpusim.results.estimates import stacked
from gpusim.results.result import statistic_of
from gpusim.results.study import Study
from gpusim.runs.session import check_size, variant_runs
from gpusim.runs.settings import Options, Settings

ROMAN = ("III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII", "XIII")


def _scale_of(levels: list[Any], *, needs_numbers: bool) -> Scale | None:
    """Levels with a unit each have a term of their own, unless a center or a square needs them as numbers."""
    scale = Scale.of(levels)
    return scale if scale and (scale.unit is None or needs_numbers) else None


def _as_amounts(levels: list[Any], runs: list[Any], scale: Scale | None) -> tuple[list[Any], list[Any]]:
    """A factor's levels, and its level in each run."""
    both = Scale.of([*levels, *runs]) if scale else None
    return (both.amounts[: len(levels)], both.amounts[len(levels) :]) if both else (levels, runs)


def _with_center(points: list[Point], levels: dict[str, list[Any]], scales: dict[str, Scale | None]) -> list[Point]:
    middle = {}
    for path, scale in scales.items():
        if scale is None:
            raise InputError(f"center: {path} is qualitative, so it has no middle; leave out the center point")
        as_given = dict(zip(map(scale.level, scale.amounts), levels[path], strict=True))
        middle[path] = as_given.get(scale.middle, scale.middle)
    return points if middle in points else [*points, middle]


def design(
    model: ModelLike,
    factors: Mapping[str, Iterable[Any]],
    *,
    fraction: int = 0,
    interactions: bool = True,
    quadratic: bool = False,
    center: bool = False,
    metrics: Names = None,
    replications: float = STUDY_REPLICATIONS,
    **options: Unpack[Options],
) -> Study:
    """A full factorial, or with `fraction` p a two-level 2^(k-p) design, and a metamodel of each response.

    Numeric factors are coded from -1 to 1, so a coefficient is half the effect of going from low to high. `quadratic`
    needs three levels or more; `center` adds a middle point, which lets the lack-of-fit test see curvature.
    """
    settings, model, levels = Settings.of(options), load_model(model), levels_of(factors, 2)
    if len(levels) > len(LETTERS):
        raise InputError(
            f"there are {len(levels)} factors, and the limit is {len(LETTERS)}; screen them with sensitivity first"
        )
    letters = dict(zip(LETTERS, levels, strict=False))
    answer: dict[str, Any] = {"factors": letters, "resolution": None}
    tables: dict[str, list[dict[str, Any]]] = {
        "factors": [
            {"letter": a, "factor": path, "levels": ", ".join(str(shown(v)) for v in levels[path])}
            for a, path in letters.items()
        ]
    }
    if whole_number("fraction", fraction, 0, len(LETTERS)):
        if many := [path for path, values in levels.items() if len(values) != 2]:
            raise InputError(
                f"factor {many[0]}: a fractional design takes two levels of each factor; give two, or use no fraction"
            )
        check_size(2 ** (len(levels) - fraction))
        chosen = Fraction.of(len(levels), fraction)
        combinations: Iterable[Any] = (
            [values[i] for values, i in zip(levels.values(), run, strict=True)] for run in chosen.runs
        )
        kind = (
            f"2^({len(levels)}-{fraction}) design of resolution {ROMAN[chosen.resolution - 3]} "
            f"({', '.join(chosen.generators)})"
        )
        answer |= {"resolution": chosen.resolution, "generators": chosen.generators, "aliases": chosen.aliases()}
        tables["aliases"] = [{"effect": words[0], "aliased with": ", ".join(words[1:])} for words in answer["aliases"]]
    else:
        check_size(math.prod(map(len, levels.values())))
        combinations, kind = product(*levels.values()), "full factorial design"
    points = [dict(zip(levels, combination, strict=True)) for combination in combinations]
    scales = {path: _scale_of(values, needs_numbers=center or quadratic) for path, values in levels.items()}
    if center:
        points = _with_center(points, levels, scales)
    given = {a: _as_amounts(levels[path], [p[path] for p in points], scales[path]) for a, path in letters.items()}
    terms, dropped = model_terms(given, interactions=interactions, quadratic=quadratic)

    with variant_runs(variants_at(model, points), replications, settings, lambda r: responses(r, metrics)) as results:
        paths = responses(results[0], metrics)
        findings, warnings = [], gathered_warnings(results, [label(point) for point in points])
        answer["coefficients"], answer["diagnostics"] = {}, {}
        tables |= {"coefficients": [], "fit": [], "anova": []}
        for path in paths:
            response = stacked([statistic_of(result, path) for result in results])
            if np.isnan(response.value).any():
                warnings.append(f"{path} is undefined at some design points, so it has no metamodel.")
                continue
            coefficients, anova, diagnostics = fit_metamodel(terms, response, settings.confidence)
            answer["coefficients"][path], answer["diagnostics"][path] = coefficients, diagnostics
            tables["anova"] += [{"response": path} | row for row in anova]
            tables["fit"].append({"response": path} | diagnostics)
            top = max(list(coefficients)[1:], key=lambda name: abs(coefficients[name].estimate))
            meaning = " × ".join(
                letters[a] for a in "".join(part.partition("[")[0] for part in top.split("]")) if a in letters
            )
            fit = (
                f"R² is {diagnostics['R²']:.4g}"
                if anova[-1]["freedom"]
                else "the metamodel has a term for every point, so its fit cannot be tested"
            )
            if diagnostics["lack-of-fit p-value"] < 1 - settings.confidence:
                fit += ", and what it leaves out is more than noise"
            findings.append(
                f"{path} depends most on {top} ({meaning}), with coefficient {interval_text(coefficients[top])}; {fit}."
            )
        fitted = answer["coefficients"]
        tables["coefficients"] = [
            {"term": t} | {path: fitted[path][t] for path in fitted} for t in next(iter(fitted.values()), ())
        ]
        tables["runs"] = [
            {a: shown(point[path]) for a, path in letters.items()} | {path: result.estimate(path) for path in paths}
            for point, result in zip(points, results, strict=True)
        ]
        findings.append(f"This is a {kind}, with {len(points)} points.")
        warnings += [
            f"The design cannot tell {', '.join(dropped)} from other terms, so the metamodel leaves them out."
        ] * bool(dropped)
        return finished(
            Study("design", "Designed experiment", findings, answer, tables, warnings, model, results), settings
        )
