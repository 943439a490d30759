"""Holding a model, or a forecast made with it, against real data."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpusim.analysis import hypotheses
from gpusim.analysis.real_data.observations import Data, Observed, Response, read_observed, simulate_responses
from gpusim.analysis.real_data.plausibility import plausibility
from gpusim.data.table import Format
from gpusim.errors import InputError, whole_number
from gpusim.model.loading import ModelLike, load_model
from gpusim.model.model import Model
from gpusim.results.digits import interval_text, percent
from gpusim.results.estimates import Estimate, mean_interval
from gpusim.results.files import is_hdf5
from gpusim.results.hdf5 import load_result
from gpusim.results.study import Study
from gpusim.runs.precision import Tolerance
from gpusim.runs.session import Settings, seed_or_fresh

SIMULATED_DAYS, REPLAYS, MOST_DAYS = 1000, 199, 10**6
SHAPE_TESTS = ("Kolmogorov-Smirnov", "Kleijnen")


def _verdict(name: str, difference: Estimate, real: float, tolerance: Tolerance | None) -> tuple[str, str]:
    """`difference` is the model less reality."""
    size = f"the model's {name} differs from the real {real:.4g} by {interval_text(difference)}"
    size += f" ({difference.estimate / real:+.1%})" if real else ""
    if tolerance is None:
        if difference.low > 0 or difference.high < 0:
            return (
                "differs",
                f"The model does not match the data: {size}. Give a tolerance to judge whether that matters.",
            )
        return "consistent", f"The model is consistent with the data: {size}, which may be chance."
    limit, allowed = tolerance.amount * (abs(real) if tolerance.relative else 1), tolerance.show(tolerance.amount)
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


def validate(
    model: ModelLike | Study,
    data: Data | None = None,
    *,
    response: str | None = None,
    column: str | int | None = None,
    day: str | int | None = None,
    unit: str | None = None,
    format: Format | None = None,
    tolerance: str | float | None = None,
    replications: float | None = None,
    seed: int | None = None,
    backend: str = "auto",
    confidence: float = 0.95,
) -> Study:
    """Tests a model, or a saved forecast, against real responses: one figure a day, "mean_wait" by default.

    `data` is a file (with `column`, and `day` if its rows are customers), the figures, or a dict of them by day. If
    the model replays a trace, days are paired, and `replications` is per day. With no data it checks plausibility.
    """
    settings = Settings(seed=seed_or_fresh(seed), backend=backend, confidence=confidence)
    assert settings.seed is not None
    count = replications and whole_number("replications", replications, 20, MOST_DAYS)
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
    observed = read_observed(data, wanted, loaded, column, day, unit, format)
    x, rng, paired = observed.values, np.random.default_rng(settings.seed), bool(loaded.traces) and not forecast
    if not 3 <= len(x) <= MOST_DAYS:
        raise InputError(
            f"the data has {len(x):,} day(s), and the tests take 3 to {MOST_DAYS:,}; give one figure a day, "
            "or name the day column"
        )
    days: list[dict[str, Any]] = [
        {"day": name, "real": value} for name, value in zip(observed.days or range(1, len(x) + 1), x, strict=True)
    ]
    answer: dict[str, Any] = {"response": response, "paired": paired}
    warnings = []

    if paired:
        which, total = _paired_days(loaded, observed), loaded.traces[0].day_count
        twice, ran = simulate_responses(loaded, wanted, 2 * total, settings.seed, backend)
        varies = not np.array_equal(twice[:total], twice[total:], equal_nan=True)
        y = (
            simulate_responses(loaded, wanted, total * int(count or REPLAYS), settings.seed, backend)[0]
            if varies
            else twice[:total]
        )
        replays = y.reshape(-1, total)[:, which]
        if (empty := np.isnan(replays).all(axis=0)).any():
            raise InputError(
                f"the model counts nobody on day {days[int(empty.argmax())]['day']}; check its horizon and starts_at"
            )
        tests, difference = hypotheses.paired_tests(x, replays, confidence, rng)
        means = low = high = np.nanmean(replays, axis=0)
        if varies:
            percentile, low, high = hypotheses.andronov(x, replays, confidence)
            tests.append(percentile)
        days = [
            row | {"simulated": m, "replays from": a, "replays to": b}
            for row, m, a, b in zip(days, means, low, high, strict=True)
        ]
        warnings += [f"{total - len(x)} day(s) of the trace have no real figure and are not tested."] * (total > len(x))
        late = sum(int((np.array(trace.arrivals) > loaded.horizon).sum()) for trace in loaded.traces)
        warnings += [f"{late:,} recorded arrivals come after the horizon and are not counted; lengthen it."] * bool(
            late
        )
        series, simulated = x - means, float(means.mean())
    else:
        if forecast:
            y, ran = np.array(forecast.answer["values"], float), forecast.settings["backend"]
        else:
            y, ran = simulate_responses(loaded, wanted, int(count or SIMULATED_DAYS), settings.seed, backend)
        known = _known(y, warnings)
        tests, difference = hypotheses.two_sample_tests(x, known, confidence, rng)
        answer["simulated_quantiles"] = np.quantile(known, np.linspace(0, 1, 201))
        series, simulated = x, float(known.mean())

    difference = Estimate(-difference.estimate, -difference.high, -difference.low)
    verdict, finding = _verdict(wanted.name, difference, float(x.mean()), margin)
    findings = [finding.replace("model", "forecast") if forecast else finding]
    how = (
        "paired by day with the model run on that day's recorded arrivals"
        if paired
        else f"against {len(y):,} simulated ones"
    )
    findings.append(f"This rests on {len(x):,} real days, {how}, at {percent(confidence)} confidence.")
    for test in tests:
        if (
            test.name in SHAPE_TESTS
            and test.p_value < 1 - confidence
            and verdict in ("consistent", "valid", "inconclusive")
        ):
            findings.append(
                f"The {test.name} test does find a difference (p = {test.p_value:.2g}), perhaps in how much days vary."
            )
    lag, p = hypotheses.autocorrelation(series)
    if p < 0.05:
        warnings.append(
            f"The real series is autocorrelated (lag 1: {lag:.2f}), but the tests take days as independent; "
            "average over longer periods."
        )
    rows = [
        {
            "test": t.name,
            "statistic": t.statistic,
            "p-value": t.p_value,
            "rejects": bool(t.p_value < 1 - confidence),
            "compares": t.note,
        }
        for t in tests
    ]
    answer |= {"verdict": verdict, "difference": difference, "real": x.mean(), "simulated": simulated}
    used = {"seed": settings.seed, "replications": len(y), "backend": ran, "confidence": confidence}
    title = "Forecast test" if forecast else "Validation"
    return Study("validate", title, findings, answer, {"tests": rows, "days": days}, warnings, loaded, settings=used)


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
    backend: str = "auto",
    confidence: float = 0.95,
) -> Study:
    """Predicts a day's response after `changes` (values by dotted path). Save it, and later give it to `validate`."""
    settings = Settings(seed=seed_or_fresh(seed), backend=backend, confidence=confidence)
    assert settings.seed is not None
    before = load_model(model)
    after, count = before.with_values(changes or {}), whole_number("replications", replications, 20, MOST_DAYS)
    wanted = Response.parse(response, after)
    y, ran = simulate_responses(after, wanted, count, settings.seed, backend)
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
        shift = _known(y - simulate_responses(before, wanted, count, settings.seed, backend)[0], [])
        row["change"] = mean_interval(shift.mean(), shift.var(ddof=1), len(shift), confidence)
        findings.append(f"That is a change of {interval_text(row['change'])}.")
    used = {"seed": settings.seed, "replications": count, "backend": ran, "confidence": confidence}
    return Study(
        "forecast", "Forecast", findings, row | {"values": known}, {"forecast": [row]}, warnings, after, settings=used
    )
