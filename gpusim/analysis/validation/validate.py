"""Holding a model, or a forecast made with it, against real data."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from gpusim.analysis.validation import hypotheses
from gpusim.analysis.validation.observations import Data, Observed, Reading, Response, read_observed
from gpusim.analysis.validation.plausibility import plausibility
from gpusim.analysis.validation.simulated import simulate_responses
from gpusim.data.format import Format
from gpusim.data.table import Key
from gpusim.errors import InputError, whole_number
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import texts_of
from gpusim.model.theory.diagnostics.traces import late_records
from gpusim.results.digits import interval_text, percent
from gpusim.results.estimates import Estimate, mean_interval
from gpusim.results.files import is_hdf5
from gpusim.results.loading import load_result
from gpusim.results.study import Study
from gpusim.runs.precision import Tolerance
from gpusim.runs.settings import Settings, Where, seed_or_fresh

SIMULATED_DAYS, REPLAYS, MAX_DAYS = 1000, 199, 10**6
FEW_EVENTS = 5
SHAPE_TESTS = ("Kolmogorov-Smirnov", "Kleijnen")


def _verdict(
    name: str, difference: Estimate, real: float, tolerance: Tolerance | None, events: float
) -> tuple[str, str]:
    """`difference` is the model less reality. `events` are the real days on which a response that is mostly 0 was
    not."""
    size = f"the model's {name} differs from the real {real:.4g} by {interval_text(difference)}"
    size += f" ({difference.estimate / real:+.1%})" if real else ""
    if events < FEW_EVENTS and difference.low <= 0 <= difference.high and (tolerance is None or tolerance.relative):
        return (
            "inconclusive",
            f"The data cannot judge the model, with an event on only {events:g} day(s): {size}, which may be chance.",
        )
    if tolerance is None:
        if difference.low > 0 or difference.high < 0:
            return (
                "differs",
                f"The model does not match the data: {size}. Give a tolerance to judge whether that matters.",
            )
        return "consistent", f"The model is consistent with the data: {size}, which may be chance."
    limit, allowed = (
        tolerance.amount * (abs(real or difference.estimate) if tolerance.relative else 1),
        tolerance.show(tolerance.amount),
    )
    if -limit <= difference.low and difference.high <= limit:
        return "valid", f"The model is valid to within {allowed}: {size}."
    if difference.low > limit or difference.high < -limit:
        return "invalid", f"The model is off by more than {allowed}: {size}."
    return (
        "inconclusive",
        f"The data cannot tell whether the model is within {allowed}: {size}. More days would settle it.",
    )


def _paired_days(model: Model, observed: Observed) -> list[int]:
    """The trace's day for each real figure."""
    trace = model.traces[0]
    if observed.days is None or trace.dates is None:
        if len(observed.values) != trace.day_count:
            raise InputError(
                f"the trace has {trace.day_count} day(s) but the data has {len(observed.values):,} figures; name the "
                "data's day column with --day, or split the trace into days"
            )
        return list(range(trace.day_count))
    if unknown := [day for day in observed.days if day not in trace.dates]:
        raise InputError(
            f"the data has the day {unknown[0]!r}, which the trace lacks (it has {trace.dates[0]} to "
            f"{trace.dates[-1]}); make them agree"
        )
    return [trace.dates.index(day) for day in observed.days]


def _stored_forecast(source: Any) -> Study | None:
    if isinstance(source, str | os.PathLike) and is_hdf5(Path(source)):
        source = load_result(source)
        if not isinstance(source, Study):
            raise InputError("give a model file, or a file written by `gpusim forecast`, not the result of a run")
    if isinstance(source, Study) and source.kind != "forecast":
        raise InputError(f"give a model or a forecast, not a {source.kind} study")
    return source if isinstance(source, Study) else None


@dataclass
class _Comparison:
    tests: list[hypotheses.Test]
    difference: Estimate  # reality less the model
    simulated: np.ndarray
    series: np.ndarray  # that should have no autocorrelation
    backend: str
    how: str
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # by real day
    answer: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def _by_pairs(model: Model, response: Response, observed: Observed, count: int, settings: Settings) -> _Comparison:
    x, which, total = observed.values, _paired_days(model, observed), model.traces[0].day_count
    twice, backend = simulate_responses(model, response, 2 * total, settings)
    varies = not np.array_equal(twice[:total], twice[total:], equal_nan=True)
    y = simulate_responses(model, response, total * count, settings)[0] if varies else twice[:total]
    replays = y.reshape(-1, total)[:, which]
    if (empty := np.isnan(replays).all(axis=0)).any():
        raise InputError(
            f"the model counts nobody on day {(observed.days or range(1, total + 1))[int(empty.argmax())]}; "
            "check its horizon and starts_at"
        )
    tests, difference = hypotheses.paired_tests(x, replays, settings.confidence, np.random.default_rng(settings.seed))
    means = low = high = np.nanmean(replays, axis=0)
    if varies:
        percentile, low, high = hypotheses.andronov(x, replays, settings.confidence)
        tests.append(percentile)
    how, columns = (
        "paired by day with the model run on that day's recorded arrivals",
        {"simulated": means, "replays from": low, "replays to": high},
    )
    warnings = [f"{total - len(x)} day(s) of the trace have no real figure and are not tested."] * (total > len(x))
    return _Comparison(
        tests,
        difference,
        y,
        x - means,
        backend,
        how,
        columns,
        {"simulated": means.mean()},
        [*warnings, *texts_of(late_records(model))],
    )


def _by_samples(x: np.ndarray, y: np.ndarray, backend: str, settings: Settings) -> _Comparison:
    warnings: list[str] = []
    known = _known(y, warnings)
    tests, difference = hypotheses.two_sample_tests(x, known, settings.confidence, np.random.default_rng(settings.seed))
    answer = {"simulated": known.mean(), "simulated_quantiles": np.quantile(known, np.linspace(0, 1, 201))}
    return _Comparison(tests, difference, y, x, backend, f"against {len(y):,} simulated ones", {}, answer, warnings)


def _study(
    model: Model, response: str, observed: Observed, found: _Comparison, tolerance: Tolerance | None, settings: Settings
) -> Study:
    x, confidence, name = observed.values, settings.confidence, Response.parse(response, model).name
    difference = Estimate(-found.difference.estimate, -found.difference.high, -found.difference.low)
    is_rare = 0.5 < (found.simulated == 0).mean() < 1
    verdict, finding = _verdict(
        name, difference, float(x.mean()), tolerance, int(np.count_nonzero(x)) if is_rare else math.inf
    )
    findings = [finding, f"This rests on {len(x):,} real days, {found.how}, at {percent(confidence)} confidence."]
    findings += [
        f"The {test.name} test does find a difference (p = {test.p_value:.2g}), perhaps in how much days vary."
        for test in found.tests
        if test.name in SHAPE_TESTS
        and test.p_value < 1 - confidence
        and verdict in ("consistent", "valid", "inconclusive")
    ]
    lag, p = hypotheses.autocorrelation(found.series)
    if p < 0.05:
        found.warnings.append(
            f"The real series is autocorrelated (lag 1: {lag:.2f}), but the tests take days as independent; "
            "average over longer periods."
        )
    tests = [
        {
            "test": t.name,
            "statistic": t.statistic,
            "p-value": t.p_value,
            "rejects": bool(t.p_value < 1 - confidence),
            "compares": t.note,
        }
        for t in found.tests
    ]
    days = [
        {"day": day, "real": x[i]} | {key: own[i] for key, own in found.columns.items()}
        for i, day in enumerate(observed.days or range(1, len(x) + 1))
    ]
    answer = {
        "response": response,
        "paired": bool(found.columns),
        "verdict": verdict,
        "difference": difference,
        "real": x.mean(),
    } | found.answer
    used = {
        "seed": settings.seed,
        "replications": len(found.simulated),
        "backend": found.backend,
        "confidence": confidence,
    }
    return Study(
        "validate", "Validation", findings, answer, {"tests": tests, "days": days}, found.warnings, model, settings=used
    )


def validate(
    model: ModelLike | Study,
    data: Data | None = None,
    *,
    response: str | None = None,
    column: Key = None,
    day: Key = None,
    weight: Key = None,
    unit: str | None = None,
    empty_days: str | None = None,
    format: Format | None = None,
    tolerance: str | float | None = None,
    replications: float | None = None,
    seed: int | None = None,
    confidence: float = 0.95,
    **where: Unpack[Where],
) -> Study:
    """Tests a model, or a saved forecast, against real responses: one figure a day, "mean_wait" by default.

    `data` is a file or a frame (with `column`, and `day` if its rows are customers, or intervals with a `weight`), the
    figures, or a dict of them by day. If the model replays a trace, days are paired, and `replications` is per day.
    With no data it checks plausibility. `backend`, `threads`, `devices` and `scheduler` are as for `run`.
    """
    settings = Settings.of({"seed": seed_or_fresh(seed), "confidence": confidence, **where})
    count = replications and whole_number("replications", replications, 20, MAX_DAYS)
    forecast = _stored_forecast(model)
    loaded = forecast.model if forecast else None if isinstance(model, Study) else load_model(model)
    assert loaded is not None
    if data is None:
        if forecast:
            raise InputError("a forecast is tested against later data; give it with --data")
        return plausibility(loaded, int(count or 10_000), settings)
    if forecast and response not in (None, forecast.answer["response"]):
        raise InputError(f"response: the forecast is of {forecast.answer['response']}, not {response}; leave it out")
    response = forecast.answer["response"] if forecast else response or "mean_wait"
    wanted, margin = (
        Response.parse(response, loaded),
        None if tolerance is None else Tolerance.parse(tolerance, "tolerance"),
    )
    observed = read_observed(data, wanted, loaded, Reading(column, day, weight, unit, empty_days, format))
    if not 3 <= len(x := observed.values) <= MAX_DAYS:
        raise InputError(
            f"the data has {len(x):,} day(s), and the tests take 3 to {MAX_DAYS:,}; give one figure a day, "
            "or name the day column"
        )
    if forecast:
        found = _by_samples(x, np.array(forecast.answer["values"], float), forecast.settings["backend"], settings)
    elif loaded.traces:
        found = _by_pairs(loaded, wanted, observed, int(count or REPLAYS), settings)
    else:
        found = _by_samples(x, *simulate_responses(loaded, wanted, int(count or SIMULATED_DAYS), settings), settings)
    study = _study(loaded, response, observed, found, margin, settings)
    if forecast:
        study.title, study.findings[0] = "Forecast test", study.findings[0].replace("model", "forecast")
    return study


def _known(y: np.ndarray, warnings: list[str]) -> np.ndarray:
    known = y[np.isfinite(y)]
    if len(known) < 3:
        raise InputError("the model counts nobody at that station; check its arrivals, warmup and horizon")
    warnings += [f"{len(y) - len(known):,} simulated days had nobody to count and are left out."] * (
        len(known) < len(y)
    )
    return known


def forecast(
    model: ModelLike,
    changes: Mapping[str, Any] | None = None,
    *,
    response: str = "mean_wait",
    replications: float = SIMULATED_DAYS,
    seed: int | None = None,
    confidence: float = 0.95,
    **where: Unpack[Where],
) -> Study:
    """Predicts a day's response after `changes` (values by dotted path). Save it, and later give it to `validate`."""
    settings = Settings.of({"seed": seed_or_fresh(seed), "confidence": confidence, **where})
    before = load_model(model)
    after = load_model(before, values=changes)
    count = whole_number("replications", replications, 20, MAX_DAYS)
    wanted = Response.parse(response, after)
    y, ran = simulate_responses(after, wanted, count, settings)
    warnings: list[str] = []
    known = _known(y, warnings)
    mean = mean_interval(known.mean(), known.var(ddof=1), len(known), confidence)
    low, high = np.quantile(known, [(1 - confidence) / 2, (1 + confidence) / 2])
    findings = [
        f"A day's {wanted.name} will average {interval_text(mean)}, and lie between {low:.3g} and {high:.3g} "
        f"on {percent(confidence)} of days."
    ]
    row: dict[str, Any] = {"response": response, "mean": mean, "a day from": low, "a day to": high}
    if changes:
        shift = _known(y - simulate_responses(before, wanted, count, settings)[0], [])
        row["change"] = mean_interval(shift.mean(), shift.var(ddof=1), len(shift), confidence)
        findings.append(f"That is a change of {interval_text(row['change'])}.")
    used = {"seed": settings.seed, "replications": count, "backend": ran, "confidence": confidence}
    return Study(
        "forecast", "Forecast", findings, row | {"values": known}, {"forecast": [row]}, warnings, after, settings=used
    )
