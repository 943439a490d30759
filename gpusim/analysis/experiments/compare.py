"""Variants of a model on common random numbers."""

import math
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
from gpusim.analysis.decisions.unfinished import (
    drops_the_unfinished,
    unfinished_columns,
    unfinished_in_words,
    with_unfinished,
)
from gpusim.analysis.decisions.wording import passed_over
from gpusim.errors import InputError, require_choice
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.results.digest import Row
from gpusim.results.digits import percent
from gpusim.results.display.words import Words
from gpusim.results.estimates import Estimate, Statistic, combined, divide, stacked, t_quantile
from gpusim.results.record import Record
from gpusim.results.result import record_of
from gpusim.results.study import Study
from gpusim.runs.session import variant_runs
from gpusim.runs.settings import Options, Settings

MAX_COMPARED = 50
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


class Comparison:
    """The differences between variants, with the customers who never finish counted against their variant."""

    def __init__(self, records: Mapping[str, Record], paths: list[str], goal: str | None, level: float) -> None:
        self.records = records
        self.paths = paths
        self.level = level
        self.words = Words(next(iter(records.values())).model)
        self.goal = goal or GOALS.get(self.words.name(paths[0]), "min")
        self.figures = {(path, name): self._figure(path, name) for path in paths for name in records}
        self.differences: dict[tuple[str, str, str], Estimate] = {}  # by the metric, and the variants in their order
        self.gains: dict[tuple[str, str, str], float] = {}  # from common random numbers
        self._estimate_differences()
        sign = -1 if self.goal == "max" else 1
        bounded = [name for name in records if not self._is_unbounded(paths[0], name)]
        self.order = sorted(bounded, key=lambda name: sign * float(self.figures[paths[0], name].value))

    def _figure(self, path: str, name: str) -> Statistic:
        goal = self.goal if path == self.paths[0] else GOALS.get(self.words.name(path), "min")
        figure = with_unfinished(self.records[name], path, high_is_bad=goal != "max")
        if np.isnan(figure.value):
            raise InputError(f"{path} is undefined for {name} (nobody to average over); choose another metric")
        return figure

    def _is_unbounded(self, path: str, name: str) -> bool:
        return bool(np.isinf(self.figures[path, name].value))

    def _estimate_differences(self) -> None:
        """Of those figures that have a bound."""
        keys = [key for key in self.figures if not self._is_unbounded(*key)]
        pairs = [(a, b) for a, b in combinations(range(len(keys)), 2) if keys[a][0] == keys[b][0]]
        if not pairs:
            return
        every = stacked([self.figures[key] for key in keys])
        identity = np.eye(len(keys))
        weights = np.array([identity[b] - identity[a] for a, b in pairs])
        differences = combined(weights, every)
        error = differences.spread()[0]
        halves = simultaneous_quantile(differences, self.level) * error
        gains = divide(np.abs(weights) @ every.spread()[0] ** 2, error**2)
        for (a, b), difference, half, gain in zip(pairs, differences.value, halves, gains, strict=True):
            key = (*keys[a], keys[b][1])
            self.differences[key] = Estimate(difference, difference - half, difference + half)
            self.gains[key] = gain

    def _differs(self, path: str, first: str, second: str) -> bool:
        if difference := self.differences.get((path, first, second)):
            return bool(difference.low > 0 or difference.high < 0)
        return self._is_unbounded(path, first) != self._is_unbounded(path, second)

    def _difference_rows(self) -> list[Row]:
        return [
            {
                "metric": path,
                "variant": second,
                "against": first,
                "difference": self.differences.get((path, first, second), Estimate(math.nan, math.nan, math.nan)),
                "differs": self._differs(path, first, second),
                "variance ratio": self.gains.get((path, first, second), math.nan),
            }
            for path in self.paths
            for first, second in combinations(self.records, 2)
        ]

    def tables(self) -> dict[str, list[Row]]:
        variants = [
            {"variant": name} | {path: record.estimate(path) for path in self.paths}
            for name, record in self.records.items()
        ]
        tables = {"variants": variants, "differences": self._difference_rows()}
        shares = unfinished_columns(list(self.records.values()))
        if any(shares):
            tables["unfinished"] = [
                {"variant": name, **share} for name, share in zip(self.records, shares, strict=True)
            ]
        return tables

    def _against_the_leader(self, name: str) -> tuple[str, str, str]:
        first, second = sorted([self.order[0], name], key=list(self.records).index)
        return self.paths[0], first, second

    def _dropping(self) -> list[str]:
        return [name for name, record in self.records.items() if drops_the_unfinished(record, self.paths[0])]

    def candidates(self) -> list[str]:
        """Those that may be best."""
        if self.goal is None or self._dropping():
            return self.order
        return self.order[:1] + [name for name in self.order[1:] if not self._differs(*self._against_the_leader(name))]

    @property
    def extreme(self) -> str:
        return "highest" if self.goal == "max" else "lowest"

    def _headline(self) -> str:
        path, order, words = self.paths[0], self.order, self.words
        if not order:
            return f"No variant is best: in each some customers never finish, so {path} has no bound."
        if self.goal is None:
            ends = (order[0], order[-1])
            low, high = (f"{words.figure(path, self.records[name].estimate(path))} ({name})" for name in ends)
            return f"{path} runs from {low} to {high}. Neither end is best in itself; --goal says which you want."
        if dropping := self._dropping():
            return (
                f'No variant is named best: in {dropping[0]}, counting = "finished" drops everyone who has not left by '
                "the horizon. Remove it to count them."
            )
        if len(order) == 1:
            return f"{order[0]} is best: only there does {path} have a bound."
        gap = self.differences[self._against_the_leader(order[1])]
        lead = words.figure(path, [abs(gap.estimate) + side * gap.half_width for side in (0, -1, 1)])
        rivals = self.candidates()[1:]
        if not rivals:
            return f"{order[0]} is best: its {path} is the {self.extreme}, by {lead} from {order[1]}."
        if gap.estimate == gap.half_width == 0:
            return f"No variant is best: {order[0]} and {order[1]} gave the very same {path}."
        return (
            f"The best cannot yet be told: {order[0]} has the {self.extreme} {path}, but not surely against "
            f"{', '.join(rivals)} (a lead of {lead}). More replications narrow it."
        )

    def _about_the_unfinished(self, name: str) -> str | None:
        path, record = self.paths[0], self.records[name]
        figure = self.figures[path, name]
        if figure is record.metrics[path]:
            return None
        if self._is_unbounded(path, name):
            return f"{unfinished_in_words(record)}, so {path} has no bound"
        counted = self.words.figure(path, figure.estimate(self.level))
        return f"{unfinished_in_words(record)}; the differences count them, which makes {path} {counted}"

    def findings(self) -> list[str]:
        findings = [self._headline(), *passed_over({name: self._about_the_unfinished(name) for name in self.records})]
        if self.differences:
            findings.append(
                f"The intervals of the differences all hold together with {percent(self.level)} confidence."
            )
        gain = next(iter(self.gains.values()), math.nan)
        if np.isfinite(gain):
            findings.append(
                "Common random numbers changed the variance of the first difference by a ratio of "
                f"{gain:.3g} (above 1 is a gain)."
            )
        return findings

    def answer(self) -> dict[str, object]:
        candidates = self.candidates()
        is_settled = len(candidates) == 1 and self.goal and not self._dropping()
        metric = self.words.plain(self.paths[0])
        return {
            "best": candidates[0] if is_settled else None,
            "candidates": candidates or list(self.records),
            "metric": self.paths[0],
            "question": f"Which variant has the {self.extreme} value of {metric}?"
            if self.goal
            else f"How does {metric} differ?",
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
    are maximized, utilization has no best, and the rest are minimized. A customer who never finishes counts as slower
    than any other.
    """
    settings, named = Settings.of(options), _named(variants)
    if not 2 <= len(named) <= MAX_COMPARED:
        raise InputError(f"give 2 to {MAX_COMPARED} variants to compare, not {len(named)}; for more, use sweep")
    require_choice("goal", goal or "min", ("min", "max"))
    models = [measured_for(load_model(variant), listed(metrics)) for variant in named.values()]
    with variant_runs(models, replications, settings, lambda result: responses(result, metrics)) as results:
        records = dict(zip(named, map(record_of, results), strict=True))
        comparison = Comparison(records, responses(results[0], metrics), goal, settings.confidence)
        tables = comparison.tables()
        warnings = gathered_warnings(results, list(named))
        findings, answer = comparison.findings(), comparison.answer()
        return finished(
            Study("compare", "Comparison", findings, answer, tables, warnings, models[0], results), settings
        )
