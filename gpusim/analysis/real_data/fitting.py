"""From a column of times to a distribution, and from an arrival log to a rate schedule."""

import json
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, stats

from gpusim.data.table import Format, Table
from gpusim.data.units import DAY, clock_text, seconds_in, unit_name
from gpusim.errors import InputError
from gpusim.model.resolve import Resolver
from gpusim.model.timeline import Timeline
from gpusim.results.estimates import Estimate, mean_interval
from gpusim.results.study import Study

SEARCHED = 20_000  # order statistics that a numerical search looks at; the ranking uses every value
Candidate = tuple[str, dict[str, float], Callable[[np.ndarray], np.ndarray], Callable[[np.ndarray], np.ndarray]]


def toml_text(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_text(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_text, value)) + "]"
    return json.dumps(value) if isinstance(value, str) else f"{value:.6g}"


def _search(log_density: Callable[..., np.ndarray], start: Sequence[float]) -> np.ndarray:
    """The positive parameters of greatest likelihood."""
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda p: np.nan_to_num(-log_density(*np.exp(p)).mean(), nan=1e9, posinf=1e9),
            np.log(start),
            method="Nelder-Mead",
            options={"initial_simplex": np.log(start) + np.eye(len(start) + 1, len(start)) / 2},
        )
    return np.exp(found.x)


def _candidates(x: np.ndarray) -> Iterator[Candidate]:
    """Maximum-likelihood fits to sorted positive values."""
    few, mean, sd = x[np.linspace(0, len(x) - 1, min(len(x), SEARCHED)).astype(int)], x.mean(), x.std()

    def scipy(name: str, frozen: Any, **parameters: float) -> Candidate:
        return name, parameters, frozen.logpdf, frozen.cdf

    yield scipy("exponential", stats.expon(scale=mean), mean=mean)
    shape = stats.gamma.fit(x, floc=0)[0] if sd > 1e-4 * mean else (mean / sd) ** 2
    yield scipy("gamma", stats.gamma(shape, scale=mean / shape), mean=mean, sd=mean / math.sqrt(shape))
    frozen = stats.lognorm(np.log(x).std(), scale=np.exp(np.log(x).mean()))
    yield scipy("lognormal", frozen, mean=frozen.mean(), sd=frozen.std())
    shape, scale = _search(lambda k, s: stats.weibull_min.logpdf(few, k, scale=s), [mean / sd, mean])
    yield scipy("weibull", stats.weibull_min(shape, scale=scale), shape=shape, scale=scale)
    center, width = _search(lambda m, s: stats.norm.logpdf(few, m, s) - stats.norm.logcdf(m / s), [mean, sd])
    yield scipy("normal", stats.truncnorm(-center / width, np.inf, center, width), mean=center, sd=width)
    yield scipy("uniform", stats.uniform(x[0], np.ptp(x) * (1 + 1e-12)), low=x[0], high=x[-1])
    shape = 1 / np.log(x / x[0]).mean()
    yield scipy("pareto", stats.pareto(shape, scale=x[0]), shape=shape, scale=x[0])

    def triangle(below: float, odds: float, above: float) -> tuple[float, float, float]:
        return odds / (1 + odds), (low := max(x[0] - below, 0)), x[-1] + above - low

    peak, low, width = triangle(*_search(lambda *p: stats.triang.logpdf(few, *triangle(*p)), [sd / 10, 1, sd / 10]))
    yield scipy("triangular", stats.triang(peak, low, width), low=low, mode=low + peak * width, high=low + width)

    def phases(function: Any, t: np.ndarray, m: float, excess: float) -> np.ndarray:
        first = (1 + math.sqrt(excess / (excess + 2))) / 2
        return first * function(t, scale=m / 2 / first) + (1 - first) * function(t, scale=m / 2 / (1 - first))

    if sd > mean:
        m, excess = _search(lambda *p: np.log(phases(stats.expon.pdf, few, *p)), [mean, (sd / mean) ** 2 - 1])
        parameters = {"mean": m, "sd": m * math.sqrt(1 + excess)}
        yield (
            "hyperexponential",
            parameters,
            lambda t: np.log(phases(stats.expon.pdf, t, m, excess)),
            lambda t: phases(stats.expon.cdf, t, m, excess),
        )


def fit(
    data: str | os.PathLike[str] | Sequence[float] | np.ndarray,
    *,
    column: str | int | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    format: Format | None = None,
) -> Study:
    """Ranks distributions fitted to times in a file's `column`, or to the values themselves, by AIC.

    `unit` is that of the numbers in the file, and `time_unit` that of the model.
    """
    time_unit = time_unit and unit_name(time_unit)
    if isinstance(data, str | os.PathLike):
        values = Table(Path(data), [column], format).column(column).durations(time_unit, unit)
    else:
        values = np.asarray(data, float).ravel()
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError("data: times must be finite and 0 or more; remove the others")
    x = np.sort(values[values > 0])
    if len(np.unique(x)) < 5:
        raise InputError(
            f"there are only {len(np.unique(x))} different positive values, too few to fit; use "
            "`empirical` or `discrete`"
        )
    zeros, steps = 1 - len(x) / len(values), np.arange(len(x) + 1) / len(x)
    fits = []
    with np.errstate(all="ignore"):
        for name, parameters, log_density, cdf in _candidates(x):
            spec: dict[str, Any] = {"dist": name} | {key: float(f"{value:.6g}") for key, value in parameters.items()}
            if zeros:
                spec = {
                    "dist": "mixture",
                    "components": [0, spec],
                    "probabilities": [round(zeros, 6), round(1 - zeros, 6)],
                }
            below, aic = cdf(x), 2 * len(parameters) - 2 * log_density(x).sum()
            if np.isfinite([aic, *parameters.values()]).all():
                fits.append((aic, name, max((steps[1:] - below).max(), (below - steps[:-1]).max()), spec, cdf))
    fits.sort(key=lambda found: found[0])
    least, name, distance, spec, cdf = fits[0]
    rows = [
        {"distribution": n, "ΔAIC": aic - least, "KS distance": d, "line": toml_text(s)} for aic, n, d, s, _ in fits
    ]
    findings = [
        f"Of {len(fits)} distributions, {name} fits these {len(values):,} values best (mean "
        f"{values.mean():.4g}, sd {values.std(ddof=1):.4g})."
    ]
    warnings = [f"{zeros:.1%} of the values are 0, so each line is a mixture with 0."] * bool(zeros)
    if distance > max(0.02, 1.1 / math.sqrt(len(x))):
        warnings.append(
            f"Even the best fit is {distance:.1%} off the data's distribution; consider `empirical` with "
            "the file itself."
        )
    if abs(lag := np.corrcoef(values[:-1], values[1:])[0, 1]) > max(3 / math.sqrt(len(values)), 0.05):
        warnings.append(
            f"Successive values are correlated ({lag:.2f}), but draws will be independent; a trace keeps their order."
        )
    at = np.unique(np.quantile(x, np.linspace(0, 0.995, 200), method="inverted_cdf"))
    curve = {"value": at, "data": np.searchsorted(x, at, side="right") / len(x), "fitted": cdf(at)}
    answer = {"best": spec, "paste": f"service = {toml_text(spec)}", "curve": curve, "time_unit": time_unit or unit}
    return Study("fit", "Fitted distributions", findings, answer, {"ranking": rows}, warnings)


def fit_arrivals(
    log: str | os.PathLike[str],
    *,
    arrival: str | int,
    every: float | str | None = None,
    day: str | int | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    starts_at: str | None = None,
    format: Format | None = None,
    confidence: float = 0.95,
) -> Study:
    """A rate for each period of length `every` (an hour by default), averaged over the days of an arrival log."""
    timeline = Timeline.of(time_unit, starts_at)
    resolver = Resolver(timeline, Path())
    spec = {"file": log, "arrival": arrival, "day": day, "unit": unit} | asdict(format or Format())
    spec = {key: value for key, value in spec.items() if value is not None}
    trace = resolver.trace(spec | {"split": resolver.trace_table(spec).column(arrival).has_stamps})
    times = trace["arrivals"]
    if every is None and timeline.time_unit is None:
        raise InputError("every: say how long a period is, such as --every 60")
    step = resolver.time("1 hour" if every is None else every)
    if not isinstance(step, int | float) or not 0 < step < math.inf or times.max() / step > 10_000:
        raise InputError(f"every: {every!r} must be a positive time that gives at most 10,000 periods")
    days = trace.get("days", np.zeros(len(times), int))
    counts = np.zeros((days.max() + 1, int(times.max() // step) + 1))
    np.add.at(counts, (days, (times // step).astype(int)), 1)
    rates, n = counts / step, len(counts)
    rows = []
    for i, column in enumerate(rates.T):
        if n > 1:
            rate = mean_interval(column.mean(), column.var(ddof=1), n, confidence)
        else:  # Garwood's interval for a Poisson count
            low, high = (
                stats.gamma.ppf([(1 - confidence) / 2, (1 + confidence) / 2], [counts[0, i], counts[0, i] + 1]) / step
            )
            rate = Estimate(column[0], np.nan_to_num(low), high)
        rows.append(
            {"start": i * step, "arrivals": int(counts[:, i].sum()), "rate": rate._replace(low=max(rate.low, 0))}
        )
    horizon = len(rows) * step
    schedule = {"at": [*(row["start"] for row in rows), horizon], "values": [*rates.mean(axis=0).tolist(), 0]}
    lines = [f"arrival_rate = {toml_text(schedule)}"]
    top = {"horizon": horizon, "time_unit": timeline.time_unit}
    if timeline.earliest:
        top["starts_at"] = clock_text(timeline.origin_or(min(timeline.earliest)))
    totals = counts.sum(axis=1)
    findings = [
        f"{len(times):,} arrivals over {n} day(s): {totals.mean():.5g} a day, in {len(rows)} periods of {step:g}."
    ]
    answer: dict[str, Any] = {"arrival_rate": schedule, **top}
    if n > 1 and stats.chi2.sf(totals.var() * n / totals.mean(), n - 1) < 0.01:
        sd = math.sqrt(totals.var(ddof=1) - totals.mean()) / totals.mean()
        answer["arrival_factor"] = {"dist": "gamma", "mean": 1, "sd": float(f"{sd:.3g}")}
        lines.append(f"arrival_factor = {toml_text(answer['arrival_factor'])}")
        findings.append(
            f"Days differ more than Poisson arrivals would, by {sd:.0%} (sd), so an arrival_factor is given too."
        )
    whole_day = timeline.time_unit and horizon * seconds_in(timeline.time_unit) >= DAY
    warnings = ["The log may end partway through the last period, whose rate is then too low."] * (
        n == 1 and not whole_day
    )
    heading = [f"{key} = {toml_text(value)}" for key, value in top.items() if value]
    answer["paste"] = "\n".join([*heading, "", "[stations.NAME]", *lines])
    return Study(
        "arrivals", "Arrival rates", findings, answer, {"rates": rows}, warnings, settings={"confidence": confidence}
    )
