"""A Result as findings and tables, which is how every report and export sees it."""

from typing import Any

import numpy as np

from gpusim.results.digits import interval_text, percent
from gpusim.results.estimates import Estimate
from gpusim.results.quantiles import RESOLUTION
from gpusim.results.result import Result
from gpusim.results.study import Row, Study

MOST_STATE_COLUMNS = 9
MOST_STATE_TABLES = 4
BY_INTERVAL = ("arrivals", "service_level", "p_wait", "mean_wait", "p_abandon", "p_balk", "p_loss")


def _metric_tables(result: Result) -> dict[str, list[Row]]:
    """A table for each station, with a column for each class. What the model rules out is left out."""
    tables: dict[str, dict[str, Row]] = {}
    for scope, recipes in result._metrics.scopes.items():
        whole = scope[0] == "system"
        if whole and not result._plan.system:
            recipes = {name: make for name, make in recipes.items() if name == "mean_finish"}
        column = "estimate" if len(scope) < 3 else f"class {scope[-1]}"
        for name, make in recipes.items():
            if (statistic := make()).kind != "exact":
                row = tables.setdefault("system" if whole else f"station {scope[1]}", {}).setdefault(
                    name, {"metric": name}
                )
                row[column] = statistic.estimate(result.confidence)
                if result._plan.sampling and column == "estimate":
                    row["variance ratio"] = statistic.variance_ratio()
    return {title: list(rows.values()) for title, rows in tables.items()}


def _state_rows(result: Result, station: str) -> list[Row]:
    """Many states are shown in ranges."""
    occupancy = result._occupancy(station)
    p, mean = occupancy.probabilities, occupancy.mean(result.confidence)
    starts = list(range(p.shape[1]))
    if len(starts) > MOST_STATE_COLUMNS:
        low, high = np.searchsorted(p[1:].mean(axis=0).cumsum(), [0.005, 0.995])
        step = -(-(high - low + 1) // (MOST_STATE_COLUMNS - 1))
        starts = [0, *range(low + step, min(high + step + 1, p.shape[1]), step)][:MOST_STATE_COLUMNS]
    ends = [*starts[1:], p.shape[1]]
    names = [
        f"p{a}" if b == a + 1 else f"p{a}+" if b == p.shape[1] else f"p{a}-{b - 1}"
        for a, b in zip(starts, ends, strict=True)
    ]
    pooled = type(occupancy)(np.add.reduceat(occupancy.by_group, starts, axis=2), occupancy.groups)
    cells = np.stack([pooled.probabilities, *pooled.probability_bounds(result.confidence)], axis=-1).tolist()
    return [
        {"time": time, "mean": Estimate(*(mean[key][i] for key in Estimate._fields))}
        | {name: Estimate(*cell) for name, cell in zip(names, cells[i], strict=True)}
        for i, time in enumerate(result.times)
    ]


def _findings(result: Result) -> list[str]:
    model, paths, findings = result.model, result._metrics.paths, []
    unit = f" {model.time_unit}" if model.time_unit else ""
    if (precision := result._job.get("precision") or {}).get("stopped") == "reached":
        findings.append(f"The precision was reached; the tightest target: {precision['holding_back']}.")

    def phrase(path: str, template: str, scale: float = 1) -> list[str]:
        if path not in paths or (statistic := paths[path]()).kind == "exact" or np.isnan(statistic.value):
            return []
        return [template.format(interval_text([scale * x for x in statistic.estimate(result.confidence)]))]

    for name, load in list(model.offered_loads().items())[:8]:
        at = f"stations.{name}"
        parts = phrase(f"{at}.mean_wait", f"the mean wait is {{}}{unit}") or phrase(
            f"{at}.mean_number", "{} are present on average"
        )
        parts += phrase(f"{at}.service_level", "{} percent start within the target", 100)
        for metric, verb in (("p_loss", "are lost"), ("p_balk", "balk"), ("p_abandon", "abandon")):
            parts += phrase(f"{at}.{metric}", f"{{}} percent {verb}", 100)
        findings.append(f"At {name}{'' if not load else f' (offered load {load:.3g})'}, {'; '.join(parts)}.")
    if result._plan.system:
        findings += phrase("system.mean_sojourn", f"A customer spends {{}}{unit} in the system.")
    if result._plan.quantiles:
        findings.append(f"Wait quantiles are resolved to {RESOLUTION:.1%} of their value.")
    return findings


def as_study(thing: Result | Study) -> Study:
    if isinstance(thing, Study):
        return thing
    tables: dict[str, list[Any]] = _metric_tables(thing)
    for name in list(thing.model.stations)[:MOST_STATE_TABLES]:
        tables[f"number present at {name}"] = _state_rows(thing, name)
    for s, name in enumerate(thing.model.stations if thing._plan.intervals else ()):
        shown = [key for key, make in thing._metrics.by_interval(s).items() if make().kind != "exact"]
        keys = ["start", "end", *(key for key in BY_INTERVAL if key in shown)]
        tables[f"arrivals at {name} by interval"] = [
            {k: row[k] for k in keys} for row in thing._interval_rows(name, thing.confidence)
        ]
    settings = {"sampling": thing.sampling, "passed_over": thing.provenance.get("passed_over")}
    return Study(
        "run",
        "Simulation result",
        _findings(thing),
        {},
        tables,
        thing.warnings,
        thing.model,
        [thing],
        settings,
        thing.provenance,
    )


def byline(study: Study) -> str:
    """How the figures were made, in one line."""
    s = study.settings
    parts = [f"{s['replications']:,} replications{' each' * (len(study.results) > 1)}"] if "replications" in s else []
    parts += [f"{key} {s[key]}" for key in ("seed", "backend") if key in s]
    parts += [f"{s['sampling']} sampling"] if s.get("sampling", "independent") != "independent" else []
    parts += [f"{percent(s['confidence'])} intervals"] if "confidence" in s else []
    if study.model and study.model.time_unit:
        parts.append(
            f"times in {study.model.time_unit}" + (f" from {study.model.starts_at}" if study.model.starts_at else "")
        )
    return ", ".join(parts)
