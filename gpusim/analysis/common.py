"""What the studies share: choosing responses, and finishing."""

import re
from collections.abc import Iterable, Sequence

from gpusim.model.model import Model
from gpusim.results.result import Result, record_of
from gpusim.results.spread import spread_measures, with_spread
from gpusim.results.study import Study
from gpusim.runs.settings import Settings
from gpusim.tally.outcomes import LOSS_METRICS

STUDY_REPLICATIONS = 10_000
Names = str | Sequence[str] | None


def responses(result: Result, metrics: Names) -> list[str]:
    """Full paths. By default the mean wait, the service level and losses where the model has them, and its measures."""
    known = record_of(result).metrics
    if metrics:
        return list(dict.fromkeys(map(known.catalog.path, listed(metrics))))
    paths, names = known.catalog.paths, [name for name in result.model.stations if not known.catalog.is_junction(name)]
    scope, measures = (
        f"stations.{names[0]}" if len(names) == 1 else "system",
        [f"measures.{name}" for name in result.model.measures],
    )
    if f"{scope}.mean_wait" not in paths:
        by_station = [f"stations.{name}.{metric}" for name in names[:4] for metric in ("throughput", "mean_wait")]
        return by_station + measures[:4]
    wanted = [f"{scope}.mean_wait", *(f"stations.{name}.service_level" for name in names)]
    wanted += [f"{scope}.{metric}" for metric in LOSS_METRICS] + measures[:4]
    return [path for i, path in enumerate(wanted) if path in paths and (i == 0 or known[path].kind != "exact")]


def listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def gathered_warnings(results: Sequence[Result], labels: Sequence[str]) -> list[str]:
    """What holds for every one of several variants is said once."""
    shared = (
        [text for text in results[0].warnings if all(text in r.warnings for r in results)] if len(results) > 1 else []
    )
    pairs = zip(results, labels, strict=True)
    found = shared + [f"{label}: {text}" for result, label in pairs for text in result.warnings if text not in shared]
    return found[:6] + [f"({len(found) - 6} more warnings are with the runs, in `results`.)"] * (len(found) > 6)


def finished(study: Study, settings: Settings) -> Study:
    if settings.output is not None:
        study.save(settings.output)
    return study


def measured_for(model: Model, texts: Iterable[str]) -> Model:
    """The model, with any quantile of waits or stays that these texts name, and the spread between days likewise."""
    text = " ".join(texts)
    for what, percent in re.findall(r"(?<![\w])(?<!measures\.)(wait|sojourn)_q(\d+(?:\.\d+)?)\b", text):
        levels, level = getattr(model, f"{what}_quantiles"), float(f"{percent}e-2")
        if 0 < level < 1 and level not in levels:
            model = model.with_values({f"{what}_quantiles": sorted([*levels, level])})
    names_the_spread = any(name in text and name not in model.measures for name in spread_measures(model))
    return with_spread(model) if names_the_spread else model
