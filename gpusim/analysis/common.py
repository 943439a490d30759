"""What the studies share: choosing responses, and finishing."""

from collections.abc import Sequence

from gpusim.results.result import Result
from gpusim.results.study import Study
from gpusim.runs.session import Settings

STUDY_REPLICATIONS = 10_000
Names = str | Sequence[str] | None


def responses(result: Result, metrics: Names) -> list[str]:
    """Full paths. By default the mean wait, and the service level and losses where the model has them."""
    if metrics:
        return list(dict.fromkeys(map(result._path, [metrics] if isinstance(metrics, str) else metrics)))
    paths, names = result._metrics.paths, list(result.model.stations)
    scope = f"stations.{names[0]}" if len(names) == 1 else "system"
    if f"{scope}.mean_wait" not in paths:
        return [f"stations.{name}.{metric}" for name in names[:4] for metric in ("throughput", "mean_wait")]
    wanted = [f"{scope}.mean_wait", *(f"stations.{name}.service_level" for name in names)]
    wanted += [f"{scope}.p_loss", f"{scope}.p_balk", f"{scope}.p_abandon"]
    return [path for i, path in enumerate(wanted) if path in paths and (i == 0 or paths[path]().kind != "exact")]


def gathered_warnings(results: Sequence[Result], labels: Sequence[str]) -> list[str]:
    found = [f"{label}: {text}" for result, label in zip(results, labels, strict=True) for text in result.warnings]
    return found[:6] + [f"({len(found) - 6} more warnings are with the runs, in `results`.)"] * (len(found) > 6)


def finished(study: Study, settings: Settings) -> Study:
    if settings.output is not None:
        study.save(settings.output)
    return study
