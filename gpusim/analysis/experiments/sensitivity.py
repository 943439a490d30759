"""Moving one parameter at a time: the sensitivity matrix, its significance and the rankings."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np

from gpusim.analysis.common import STUDY_REPLICATIONS, Names, finished, gathered_warnings, responses
from gpusim.analysis.factors import Scale, label, level_text, levels_of, variants_at
from gpusim.errors import InputError
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.model.model import Model
from gpusim.results.digits import interval_text
from gpusim.results.display.words import Words
from gpusim.results.estimates import Estimate, Statistic, combined, stacked
from gpusim.results.result import Result, statistic_of
from gpusim.results.study import Study
from gpusim.runs.session import variant_runs
from gpusim.runs.settings import Options, Settings

UNSURE = 20  # percent: a δ that may be this large is no ground for dropping a factor


def _scale(path: str, levels: list[Any]) -> Scale:
    scale = Scale.of(levels)
    if scale is None or len(levels) != 2:
        raise InputError(
            f"factor {path}: give its minimum and maximum as two numbers, both with a unit or both without, "
            f"not {levels!r}"
        )
    return scale


def _center(model: Model, path: str, scale: Scale) -> float | str:
    """The middle of the range, rounded down where the model wants a whole number."""
    middle = scale.middle
    if isinstance(middle, str):
        return middle
    try:
        variants_at(model, [{path: middle}])
    except InputError:
        return math.floor(middle)
    return middle


def _delta(minus: Statistic, plus: Statistic, confidence: float) -> Estimate:
    """200% |Y+ - Y-| / (Y+ + Y-), with an interval by the delta method."""
    pair = stacked([minus, plus])
    if not (total := np.abs(pair.value).sum()) > 0:
        return Estimate(total, total, total)
    value = 200 * abs(pair.value[1] - pair.value[0]) / total
    half = combined(400 * np.array([-pair.value[1], pair.value[0]]) / total**2, pair).estimate(confidence).half_width
    return Estimate(value, max(value - half, 0), min(value + half, 200))


def _effect(factor: str, levels: list[Any], path: str, ends: list[Result]) -> dict[str, Any]:
    """The response at the two ends, and the change between them on common random numbers."""
    change = combined(np.array([-1, 1]), stacked([statistic_of(end, path) for end in ends])).estimate(
        ends[0].confidence
    )
    row = {"parameter": factor, "from": levels[0], "to": levels[1], "response": path}
    return row | {"at the first": ends[0].estimate(path), "at the second": ends[1].estimate(path), "change": change}


def _ranking(what: str, names: list[str], deltas: np.ndarray, matters: np.ndarray) -> list[dict[str, Any]]:
    order = np.argsort(-deltas.mean(axis=1), kind="stable")
    return [
        {
            "rank": rank,
            what: names[i],
            "mean δ %": deltas[i].mean(),
            "largest δ %": deltas[i].max(),
            "can be dropped": not matters[i].any(),
        }
        for rank, i in enumerate(order, 1)
    ]


def sensitivity(
    model: ModelLike,
    factors: Mapping[str, Iterable[float | str]],
    *,
    metrics: Names = None,
    threshold: float | None = None,
    replications: float = STUDY_REPLICATIONS,
    **options: Unpack[Options],
) -> Study:
    """Moves each factor alone to its (minimum, maximum), with the others at the center of their ranges.

    A cell is significant when the paired interval of its change is clear of 0, or it exceeds `threshold` (in percent).
    """
    settings, model, ranges = Settings.of(options), load_model(model), levels_of(factors, 2)
    scales = {path: _scale(path, levels) for path, levels in ranges.items()}
    if threshold is not None and not 0 <= threshold < 200:
        raise InputError(f"threshold: {threshold!r} must be a percentage from 0 to 200")
    center = {path: _center(model, path, scale) for path, scale in scales.items()}
    points = [center] + [center | {path: level} for path, levels in ranges.items() for level in levels]
    with variant_runs(variants_at(model, points), replications, settings, lambda r: responses(r, metrics)) as results:
        paths, names = responses(results[0], metrics), list(ranges)
        middle = [results[0].estimate(path) for path in paths]
        errors = np.array([100 * e.half_width / e.estimate if e.estimate > 0 else 0.0 for e in middle])
        cells = [
            [_delta(statistic_of(minus, path), statistic_of(plus, path), settings.confidence) for path in paths]
            for minus, plus in zip(results[1::2], results[2::2], strict=True)
        ]
        deltas = np.nan_to_num(np.array(cells)[:, :, 0])
        pairs = zip(ranges.items(), results[1::2], results[2::2], strict=True)
        effects = [[_effect(*factor, path, ends) for path in paths] for factor, *ends in pairs]
        changes = np.array([[effect["change"] for effect in row] for row in effects])
        significant = (changes[:, :, 1] * changes[:, :, 2] > 0) if threshold is None else deltas > threshold
        matters = significant | (np.array(cells)[:, :, 2] > max(UNSURE, threshold or 0))
        tables = {
            "effects": [effect for row in effects for effect in row],
            "sensitivity δ %": [
                {"parameter": n} | dict(zip(paths, row, strict=True)) for n, row in zip(names, cells, strict=True)
            ],
            "significance": [
                {"parameter": n} | dict(zip(paths, row, strict=True)) for n, row in zip(names, significant, strict=True)
            ],
            "simulation error": [
                {"response": p, "at the center": m, "error %": e} for p, m, e in zip(paths, middle, errors, strict=True)
            ],
            "parameters": _ranking("parameter", names, deltas, matters),
            "responses": _ranking("response", paths, deltas.T, matters.T),
        }
        i, j = np.unravel_index(deltas.argmax(), deltas.shape)
        top, words = effects[i][j], Words(model)
        first, second = (level_text(top[end]) for end in ("from", "to"))
        findings = [
            f"The strongest effect is of {names[i]} on {paths[j]}: from {first} to {second} it "
            f"{'raises' if top['change'].estimate > 0 else 'lowers'} that from "
            f"{words.figure(paths[j], top['at the first'])} "
            f"to {words.figure(paths[j], top['at the second'])} (δ = {interval_text(cells[i][j])}%)."
        ]
        if idle := [name for name, row in zip(names, matters, strict=True) if not row.any()]:
            findings.append(f"No significant effect, so these can be dropped: {', '.join(idle)}.")
        findings.append(f"The center is {label(center)}.")
        answer = {
            "parameters": names,
            "responses": paths,
            "delta": deltas,
            "change": changes[:, :, 0],
            "significant": significant,
            "error": errors,
            "center": center,
        }
        warnings = gathered_warnings(results, [label(point) for point in points])
        warnings += [
            f"{path} is known only to ±{error:.0f}% at the center, so weak effects on it are hidden; "
            "use more replications."
            for path, error in zip(paths, errors, strict=True)
            if error > UNSURE
        ]
        return finished(
            Study("sensitivity", "Sensitivity", findings, answer, tables, warnings, model, results), settings
        )
