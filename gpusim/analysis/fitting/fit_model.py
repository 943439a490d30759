"""`gpusim.fit_model`: from a log with a row for each customer to a model that runs."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from gpusim.analysis.fitting.arrivals import ArrivalFit, rounded_schedule
from gpusim.analysis.fitting.distributions import MIN_VALUES, as_empirical, is_poor, ranked_fits, rounded
from gpusim.analysis.fitting.exposure import Arrivals, read_arrivals
from gpusim.analysis.fitting.patterns import Calendar
from gpusim.analysis.fitting.samples import Sample
from gpusim.analysis.fitting.visits import Visits, priorities_seen, read_visits, staffing_seen
from gpusim.data.format import Format
from gpusim.data.stamps import looks_like_dates
from gpusim.data.table import Key, Source, Table
from gpusim.data.typed import is_frame
from gpusim.errors import InputError
from gpusim.model.files.writing import model_text
from gpusim.model.model import Model
from gpusim.model.network import DEFAULT_CLASS
from gpusim.model.resolving.data_files import class_names
from gpusim.model.resolving.timeline import Timeline
from gpusim.results.digest import Row
from gpusim.results.display.words import Words
from gpusim.results.estimates import Estimate, t_quantile
from gpusim.results.files import check_output, write_atomically
from gpusim.results.result import Result
from gpusim.results.study import Study
from gpusim.runs.run import run

STATION = "service"
MIN_ABANDONED = 30  # for a patience of its own shape, or a class's own
COMPARED_VISITS = 4e6
DEFAULT_PERIODS = 24  # of a log whose times have no unit


class Log:
    """`options` are those of `fit_model`, with the Format's among them."""

    def __init__(self, source: Source, options: dict[str, Any]) -> None:
        format, get = Format.among(options), options.get
        table = Table(
            source,
            [get(key) for key in ("arrival", "start", "end", "day", "outcome", "class_column", "server")],
            format,
        )
        arrival, every = table.column(get("arrival")), get("every")
        time_unit = get("time_unit") or (
            "minutes" if not arrival.is_numeric or arrival.dated() else get("unit") or table.unit
        )
        if every is None and time_unit is None:
            every = float(f"{arrival.elapsed(None).max() / DEFAULT_PERIODS:.1g}")
        timeline, reading = (
            Timeline.of(time_unit, get("starts_at"), splits_dates=True),
            {key: get(key) for key in ("day", "unit", "empty_days")},
        )
        self.arrivals: Arrivals = read_arrivals(table, timeline, get("arrival"), count="rows", every=every, **reading)
        unit = (
            get("unit")
            or (
                timeline.earliest
                and arrival.is_numeric
                and {"serial": "days", "unix-ms": "ms"}.get(
                    format.dates or looks_like_dates(arrival.numbers()) or "", "s"
                )
            )
            or table.unit
        )
        self.visits: Visits = read_visits(
            table, get("arrival"), get("start"), get("end"), get("outcome"), unit, timeline.time_unit
        )
        if not self.visits.is_served.any():
            raise InputError(f"{table.path}: nobody was served; check the columns of starts and outcomes")
        self.calendar, self.server = (
            Calendar.of(self.arrivals, get("weekday")),
            None if get("server") is None else table.column(get("server")),
        )
        self.kinds = np.array(
            class_names(table.column(get("class_column")))
            if get("class_column") is not None
            else [DEFAULT_CLASS] * len(table.numbers)
        )

    def members(self) -> dict[str, np.ndarray]:
        """Of each class, by the path of its keys."""
        names = list(dict.fromkeys(self.kinds.tolist()))
        return {
            f"stations.{STATION}" + f".classes.{name}" * (name != DEFAULT_CLASS): self.kinds == name for name in names
        }


def _is_steady(arrivals: Arrivals) -> bool:
    """Whether one rate explains every period."""
    seen, watched = arrivals.counts.sum(axis=0), arrivals.exposure.sum(axis=0)
    expected = np.maximum(watched * seen.sum() / watched.sum(), 1e-9)
    return (
        arrivals.periods == 1 or stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), arrivals.periods - 1) > 0.01
    )


class _Builder:
    def __init__(self, log: Log) -> None:
        self.log, self.found = log, ArrivalFit(log.arrivals, log.calendar)
        self.assumptions: list[Row] = []
        self.warnings = list(log.arrivals.notes)

    def assume(self, what: str, how: str) -> None:
        self.assumptions.append({"part": what, "assumed": how})

    def rate(self, members: np.ndarray) -> Any:
        own, size = self.log.arrivals.only(members), self.found.gaps.batches.mean()
        if self.log.calendar.count == 1 and self.log.calendar.kinds.min() == 0 and _is_steady(self.log.arrivals):
            return rounded(own.counts.sum() / own.exposure.sum() / size)
        return rounded_schedule(self.found.schedule(own, size))

    def service(self, sample: Sample, whose: str) -> Any:
        x = sample.values
        best = ranked_fits(sample)[0] if len(np.unique(x[x > 0])) >= MIN_VALUES else None
        how = (
            best.family
            if best and not is_poor(best)
            else "the logged times themselves, since no distribution fits well"
        )
        self.assume(f"service{whose}", f"{how}; mean {x.mean():.4g} and sd {x.std():.4g} in {len(x):,} services")
        return best.spec if best and not is_poor(best) else as_empirical(x)

    def patience(self, sample: Sample, whose: str) -> Any:
        spec: Any
        if len(sample.complete) >= MIN_ABANDONED and len(np.unique(sample.complete)) > MIN_VALUES:
            best = ranked_fits(sample)[0]
            spec, family, mean = best.spec, best.family, best.moments[0]
        else:
            family, mean = "exponential", sample.values.sum() / len(sample.complete)
            spec = {"dist": family, "mean": rounded(mean)} if mean else 0
        self.assume(
            f"patience{whose}",
            f"{family} with mean {mean:.4g}, from {len(sample.complete):,} who abandoned and the waits of the rest",
        )
        return spec

    def flow(self, name: str) -> dict[str, Any]:
        visits, members, whose = self.log.visits, self.log.kinds == name, f" of {name}" * (name != DEFAULT_CLASS)
        served = members if (members & visits.is_served).any() else np.ones_like(members)
        flow = {"arrival_rate": self.rate(members), "service": self.service(visits.service_sample(served), whose)}
        if len((patience := visits.patience_sample(members)).complete):
            flow["patience"] = self.patience(patience, whose)
        return flow

    def servers(self) -> Any:
        log = self.log
        staff, unsure = staffing_seen(log.arrivals, log.visits, log.calendar, log.server)
        size = f"{staff.min()}" + f" to {staff.max()}" * bool(np.ptp(staff))
        self.assume(
            "servers",
            f"{size}: the number busy while someone queued"
            + f"; in {unsure} period(s) nobody did, so there may have been more" * bool(unsure),
        )
        return log.calendar.schedule(log.arrivals, staff, closes=False) if np.ptp(staff) else int(staff.max())

    def arrivals(self) -> dict[str, Any]:
        found, batch = self.found, self.found.gaps.batch
        is_constant = not isinstance(self.rate(self.log.kinds == self.log.kinds[0]), dict)
        how = (
            "at one rate, since the periods do not differ"
            if is_constant
            else f"at a rate for each period of {self.log.arrivals.step:g}"
        )
        self.assume(
            "arrivals", f"Poisson{f' bursts of {found.gaps.batches.mean():.3g} on average' if batch else ''}, {how}"
        )
        self.assume(
            "days",
            f"differ by a gamma factor with sd {found.factor['sd']:g}" if found.factor else "differ only by chance",
        )
        self.warnings += [] if batch else found.gaps.warning
        return {key: value for key, value in {"arrival_factor": found.factor, "batch": batch}.items() if value}

    def model(self) -> dict[str, Any]:
        log = self.log
        station, flows = (
            self.arrivals() | {"servers": self.servers()},
            {name: self.flow(name) for name in dict.fromkeys(log.kinds.tolist())},
        )
        ranks = priorities_seen(log.arrivals, log.visits, log.kinds)
        station |= (
            flows.pop(DEFAULT_CLASS, {})
            | ({"discipline": "priority"} if any(ranks.values()) else {})
            | ({"classes": flows} if flows else {})
        )
        self.assume(
            "order",
            "by priority: " + ", ".join(sorted(ranks, key=ranks.__getitem__))
            if any(ranks.values())
            else "first come, first served",
        )
        if refused := int((~log.visits.has_joined).sum()):
            self.warnings.append(
                f"{refused:,} were turned away or balked, but the model has no limit; add waiting_room or balking."
            )
        top = {key: value for key, value in self.found.top.items() if value} | {"drain": True}
        return top | {"classes": {name: {"priority": ranks[name]} for name in flows}, "stations": {STATION: station}}


def _logged(top: np.ndarray, bottom: np.ndarray, log: Log) -> Estimate:
    """A ratio, with its interval from the spread between days; or between twenty stretches, if the days are few."""
    arrivals, used = log.arrivals, log.calendar.kinds[log.arrivals.days.numbers] >= 0
    order = np.lexsort((arrivals.times, arrivals.days.numbers)).argsort()
    groups = arrivals.days.numbers if len(arrivals.counts) >= 8 else order * 20 // len(order)
    tops, bottoms = (
        np.bincount(groups[used], part[used])[np.unique(groups[used])] for part in (top * bottom, bottom * 1.0)
    )
    value, n = tops.sum() / bottoms.sum(), len(tops)
    half = t_quantile(0.95, n - 1) * np.sqrt(((tops - value * bottoms) ** 2).sum() * n / max(n - 1, 1)) / bottoms.sum()
    return Estimate(value, max(value - half, 0), value + half)


def _comparison(log: Log, result: Result) -> tuple[list[Row], str]:
    visits, everyone = log.visits, np.ones(len(log.kinds), bool)
    figures = {"mean_wait": (visits.waits, visits.has_joined), "p_wait": (visits.waits > 0, visits.has_joined)}
    figures |= (
        {"p_abandon": (visits.outcomes == "abandoned", everyone)} if (visits.outcomes == "abandoned").any() else {}
    )
    rows: list[Row] = []
    for scope, members in ({f"stations.{STATION}": everyone} | log.members()).items():
        for metric, (top, bottom) in figures.items() if (members & visits.has_joined).any() else ():
            real, simulated = _logged(top, bottom & members, log), result.estimate(f"{scope}.{metric}")
            agrees = not abs(real.estimate - simulated.estimate) > np.hypot(
                real.high - real.estimate, simulated.half_width
            )
            rows.append({"metric": f"{scope}.{metric}", "in the log": real, "in the model": simulated, "agree": agrees})
    in_log, in_model = (Words(result.model).figure("mean_wait", rows[0][key]) for key in ("in the log", "in the model"))
    verdict = (
        "which agree"
        if rows[0]["agree"]
        else "which differ: check the staffing first, and then any work between customers that the log omits"
    )
    return rows, f"The model's mean wait is {in_model} and the log's {in_log}, {verdict}."


def fit_model(
    log: Source,
    *,
    arrival: str | int,
    start: str | int,
    end: str | int,
    outcome: Key = None,
    class_column: Key = None,
    server: Key = None,
    day: Key = None,
    every: float | str | None = None,
    weekday: str | None = None,
    empty_days: str | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    starts_at: str | None = None,
    format: Format | None = None,
    write: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    backend: str = "auto",
) -> Study:
    """A whole model of one station, as the study's `model`: rates, day factor, service, patience and staffing.

    `arrival`, `start` and `end` are the columns of those times. The study says what was assumed, and how the model's
    waits compare with the log's. `write` is a path for the model file.
    """
    check_output(write, log)
    columns = {"arrival": arrival, "start": start, "end": end, "outcome": outcome, "class_column": class_column}
    days = {"day": day, "every": every, "weekday": weekday, "empty_days": empty_days, "starts_at": starts_at}
    given = {**columns, "server": server, **days, "unit": unit, "time_unit": time_unit, **asdict(format or Format())}
    options = {
        key: value
        for key, value in given.items()
        if value is not None and value is not False and (key, value) != ("skip", 0)
    }
    builder = _Builder(read := Log(log, options))
    source = (
        {}
        if is_frame(log)
        else {"fitted": {"log": _seen_from(Path(log), Path(write or "model.toml").parent)} | options}
    )
    model = Model.from_dict(builder.model() | source)
    if write:
        write_atomically(write, model_text(model, write).encode())
    result = run(model, int(np.clip(COMPARED_VISITS / model.expected_visits(), 32, 20_000)), seed=seed, backend=backend)
    rows, verdict = _comparison(read, result)
    findings = [*builder.found.findings(), verdict, *[f"The model is in {write}."] * bool(write)]
    tables, answer = (
        {"assumptions": builder.assumptions, "the model against the log": rows},
        {"agrees": rows[0]["agree"], "model": model.to_dict()},
    )
    return Study(
        "fitted model",
        "Model from a log",
        findings,
        answer,
        tables,
        builder.warnings + result.warnings,
        model,
        [result],
    )


def _seen_from(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return str(path.absolute())
