"""A run as a digest."""

from dataclasses import replace

import numpy as np

from gpusim.model.parts.measures import quantile_name
from gpusim.model.theory.diagnostics.diagnostic import texts_of
from gpusim.results.diagnostics.collect import diagnose_run
from gpusim.results.digest import Digest, Row
from gpusim.results.display.headlines import Headlines
from gpusim.results.display.tables import SERIES_ROWS
from gpusim.results.estimates import Estimate
from gpusim.results.record import Record
from gpusim.results.saved import strict_json
from gpusim.results.spread import spread_names
from gpusim.tally.catalog import Scope
from gpusim.tally.outcomes import LOSS_METRICS

MAX_STATE_COLUMNS, MAX_STATE_TABLES = 9, 4
MAX_ON_SCREEN, MAX_HEADLINES = 10, 3  # stations
BY_INTERVAL = ("arrivals", "service_level", "p_wait", "mean_wait", *LOSS_METRICS)
BY_STATION = ("utilization", "mean_queue", "mean_wait", "service_level", "blocked_share", *LOSS_METRICS)
Tables = dict[str, list[Row]]


def _shown(record: Record, scope: Scope) -> dict[str, Estimate]:
    """What the model rules out is left out."""
    statistics = {name: record.metrics.of(recipe) for name, recipe in record.metrics.catalog.scopes[scope].items()}
    return {
        name: statistic.estimate(record.confidence)
        for name, statistic in statistics.items()
        if statistic.kind != "exact"
    }


def _metric_rows(record: Record, scope: Scope) -> list[Row]:
    """With a column for each class."""
    rows: dict[str, Row] = {
        name: {"metric": name, "estimate": estimate} for name, estimate in _shown(record, scope).items()
    }
    for name in rows if record.legend.sampling != "independent" else ():
        rows[name]["variance ratio"] = record.metrics[".".join((*scope, name))].variance_ratio()
    for kind in record.legend.classes:
        if (own := (*scope, "classes", kind)) in record.metrics.catalog.scopes:
            for name, estimate in _shown(record, own).items():
                rows.setdefault(name, {"metric": name})[f"class {kind}"] = estimate
    return list(rows.values())


def _station_rows(record: Record, names: list[str]) -> list[Row]:
    shown = {name: _shown(record, ("stations", name)) for name in names}
    quantiles = [quantile_name("wait", level) for level in record.model.wait_quantiles]
    if "system.mean_sojourn" not in record.metrics.catalog.paths:  # a closed network has no other table for them
        quantiles += [quantile_name("sojourn", level) for level in record.model.sojourn_quantiles]
    columns = [key for key in (*BY_STATION, *quantiles) if any(key in figures for figures in shown.values())]
    return [
        {"station": name} | {key: figures.get(key, "") for key in columns}
        for name, figures in shown.items()
        if figures.keys() & columns
    ]


def _state_table(record: Record, station: str, *, brief: bool) -> Tables:
    """Many states are shown in ranges. They are many, so the title gives their widest interval."""
    occupancy, times = record.occupancy(station), record.legend.clock.time(record.legend.times)
    if brief and len(times) > SERIES_ROWS:
        kept = np.linspace(0, len(times) - 1, SERIES_ROWS).round().astype(int)
        occupancy, times = replace(occupancy, by_group=occupancy.by_group[:, kept]), times[kept]
    p, mean = occupancy.probabilities, occupancy.mean(record.confidence)
    starts = list(range(p.shape[1]))
    if len(starts) > MAX_STATE_COLUMNS:
        low, high = np.searchsorted(p[1:].mean(axis=0).cumsum(), [0.005, 0.995])
        step = -(-(high - low + 1) // (MAX_STATE_COLUMNS - 1))
        starts = [0, *range(low + step, min(high + step + 1, p.shape[1]), step)][:MAX_STATE_COLUMNS]
    ends = [*starts[1:], p.shape[1]]
    names = [
        f"N={a}" if b == a + 1 else f"N>={a}" if b == p.shape[1] else f"N={a}-{b - 1}"
        for a, b in zip(starts, ends, strict=True)
    ]
    pooled = replace(occupancy, by_group=np.add.reduceat(occupancy.by_group, starts, axis=2))
    reach = np.nan_to_num(
        np.abs(np.array(pooled.probability_bounds(record.confidence)) - pooled.probabilities), nan=1
    ).max()
    chances = pooled.probabilities.round(int(np.clip(-np.floor(np.log10(reach)), 2, 6)) if reach else 4).tolist()
    rows = [
        {"time": time, "mean": Estimate(*(mean[key][i] for key in Estimate._fields))}
        | dict(zip(names, chances[i], strict=True))
        for i, time in enumerate(times)
    ]
    return {
        f"number present at {station}, and the chance of each number N"
        + f" (within ±{100 * reach:.2g}%)" * bool(reach): rows
    }


def _interval_table(record: Record, station: str) -> Tables:
    shown = [key for key, statistic in record.metrics.by_interval(station).items() if statistic.kind != "exact"]
    keys = ["start", "end", *(key for key in BY_INTERVAL if key in shown)]
    rows = record.interval_rows(station, record.confidence)
    return {f"arrivals at {station} by interval": [{key: row[key] for key in keys} for row in rows]}


def _own_tables(record: Record) -> Tables:
    """Of pools and measures."""
    spread, estimate = spread_names(record.model), record.estimate
    measured = _shown(record, ("measures",)) if record.legend.measures else {}
    days = {"5% day": "_q5", "median day": "_q50", "95% day": "_q95"}
    return {
        "pools": [{"pool": name} | _shown(record, ("pools", name)) for name in record.legend.pools],
        "measures": [
            {"metric": f"measures.{name}", "estimate": value}
            for name, value in measured.items()
            if name not in spread and name.rpartition("_q")[0] not in spread
        ],
        "spread between days": [
            {"metric": f"measures.{name}", "mean": estimate(f"measures.{name}")}
            | {title: measured[name + ending] for title, ending in days.items() if name + ending in measured}
            for name in spread
            if name not in record.idle_measures
        ],
    }


def _brief_tables(record: Record, stations: list[str]) -> tuple[Tables, str]:
    """One screen, and what it leaves out."""
    system, own = _metric_rows(record, ("system",)) * record.legend.system, _own_tables(record)
    if len(stations) != 1:
        top = stations[:MAX_ON_SCREEN]
        title = "stations, the busiest first" + f" ({len(top)} of {len(stations):,})" * (len(top) < len(stations))
        return {title: _station_rows(record, top), "system": system} | own, "each station's own tables"
    rows = [
        row for row in _metric_rows(record, ("stations", stations[0])) if not row["metric"].startswith("replication_")
    ]
    tables = {
        f"station {stations[0]}": rows,
        "system": [row for row in system if row["metric"].startswith(("p_", "mean_s", "soj"))],
    } | own
    if any(own.values()):
        return tables, "how things change over time"
    if record.legend.intervals:
        return tables | _interval_table(record, stations[0]), "the number present over time"
    return tables | _state_table(record, stations[0], brief=True), ""


def _all_tables(record: Record, stations: list[str]) -> Tables:
    legend = record.legend
    tables = {"stations, the busiest first": _station_rows(record, stations)} if len(stations) > 1 else {}
    system = [row for row in _metric_rows(record, ("system",)) if legend.system or row["metric"] == "mean_finish"]
    tables |= {"system": system} | _own_tables(record)
    tables |= {f"station {name}": _metric_rows(record, ("stations", name)) for name in legend.stations}
    for name in stations if legend.intervals else ():
        tables |= _interval_table(record, name)
    for name in stations[:MAX_STATE_TABLES]:
        tables |= _state_table(record, name, brief=legend.points > 10_000)
    return tables


def _surprises(passed_over: dict[str, str]) -> dict[str, str]:
    """That a machine with no GPU did not use one is no news."""
    return {name: why for name, why in passed_over.items() if not why.startswith("no GPU")}


def digest_of(record: Record, *, brief: bool = False) -> Digest:
    stations, legend = record.busiest_first(), record.legend
    tables, left_out = _brief_tables(record, stations) if brief else (_all_tables(record, stations), "")
    settings = {"replications": record.tally.replications, "seed": legend.seed, "backend": record.provenance["backend"]}
    settings |= {"confidence": record.confidence, "sampling": legend.sampling}
    settings["passed_over"] = _surprises(record.provenance.get("passed_over") or {})
    findings = Headlines(record).all(stations[:MAX_HEADLINES])
    return Digest(
        "run",
        "Simulation result",
        findings,
        {"left_out": left_out},
        strict_json(tables),
        texts_of(diagnose_run(record)),
        record.model,
        [],
        settings,
        record.provenance,
    )
