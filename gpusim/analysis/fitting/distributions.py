"""`gpusim.fit`: ranking the distributions that could stand for some times."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.analysis.fitting.families import FAMILIES, Parameters, exact_fits
from gpusim.analysis.fitting.samples import Sample
from gpusim.data.format import Format
from gpusim.data.table import Key, Source, Table, is_table
from gpusim.data.units import seconds_in, unit_name
from gpusim.errors import InputError
from gpusim.model.files.writing import toml_value
from gpusim.results.study import Study

MIN_VALUES = 5
MEAN_OFF, SD_OFF = 0.1, 2.0  # a share, and a factor, beyond which a fit is not offered
FOR_PATIENCE = ("exponential", "gamma", "lognormal", "weibull", "hyperexponential")
SIMPLER = 2.0  # in AIC, by which a fit of patience must beat the exponential, since it is carried far beyond the data


def rounded(value: float) -> float:
    return float(f"{value:.6g}")


@dataclass(frozen=True)
class Fit:
    sample: Sample
    family: str
    parameters: Parameters
    atom: float  # the chance of exactly 0
    aic: float

    @property
    def spec(self) -> dict[str, Any]:
        spec = {"dist": self.family} | {key: rounded(value) for key, value in self.parameters.items()}
        mixture = {
            "dist": "mixture",
            "components": [0, spec],
            "probabilities": [round(self.atom, 6), round(1 - round(self.atom, 6), 6)],
        }
        return mixture if self.atom else spec

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self.atom + (1 - self.atom) * FAMILIES[self.family](**self.parameters).cdf(x)

    @cached_property
    def moments(self) -> tuple[float, float]:
        mean, variance = np.nan_to_num(FAMILIES[self.family](**self.parameters).stats(), nan=math.inf, posinf=math.inf)
        kept = 1 - self.atom
        return float(kept * mean), float(np.sqrt(kept * variance + self.atom * kept * mean**2)) if math.isfinite(
            variance
        ) else math.inf

    @cached_property
    def distance(self) -> float:
        """Kolmogorov and Smirnov's, between the values that could have been logged."""
        (times, shares), half, reach = self.sample.curve, self.sample.step / 2, self.sample.reach
        below = np.where(times > 0, self.cdf(times - half), 0)
        return float(
            np.maximum(np.abs(shares - self.cdf(times + half)), np.abs(np.r_[0, shares[:-1]] - below))[:reach].max()
        )

    @property
    def is_offered(self) -> bool:
        """Whether it gives about the data's load, and about their spread in a sample of this size."""
        if self.sample.is_cut_short is not None:
            return True
        x, (mean, sd) = self.sample.values, self.moments
        if sd > x.std() and self.family in ("pareto", "lognormal", "weibull") and not self.atom:
            sd = FAMILIES[self.family](**self.parameters).ppf((np.arange(len(x)) + 0.5) / len(x)).std()
        return bool(abs(mean - x.mean()) <= MEAN_OFF * x.mean() and 1 / SD_OFF <= sd / x.std() <= SD_OFF)


def _by_cells(sample: Sample, family: str, start: Parameters) -> Fit:
    """Zeros are taken as short times rounded down, unless a chance of exactly 0 explains them much better."""
    cells, zeros, fits = sample.cells, float((sample.complete == 0).sum() / len(sample.values)), []
    if family in ("uniform", "triangular"):
        start = start | {
            "low": max(sample.complete[0] - sample.step / 2, 0),
            "high": sample.complete[-1] + sample.step / 2,
        }
    for atom in (0.0, *(zeros * np.array([0.5, 0.8, 1]) if zeros else ())):
        parameters = cells.refit(family, start, atom)
        aic = 2 * len(start) + 10 * bool(atom) - 2 * cells.log_likelihood(FAMILIES[family](**parameters), atom)
        fits.append(Fit(sample, family, parameters, atom, aic if math.isfinite(aic) else math.inf))
    return min(fits, key=lambda fit: fit.aic)


def ranked_fits(sample: Sample) -> list[Fit]:
    """The best first, and those that are not offered last."""
    x, is_censored = sample.complete[sample.complete > 0], sample.is_cut_short is not None
    if (count := len(np.unique(x))) < MIN_VALUES:
        raise InputError(
            f"there are only {count} different positive values{' of those who abandoned' * is_censored}, "
            "too few to fit; use `empirical` or `discrete`"
        )
    with np.errstate(all="ignore"):
        if is_censored:
            mean = sample.values.sum() / len(sample.complete)
            starts = {"exponential": {"mean": mean}, "weibull": {"shape": 1.0, "scale": mean}}
            fits = [
                _by_cells(sample, family, starts.get(family, {"mean": mean, "sd": 1.3 * mean}))
                for family in FOR_PATIENCE
            ]
        elif sample.step:
            fits = [_by_cells(sample, *start) for start in exact_fits(x)]
        else:
            atom = 1 - len(x) / len(sample.values)
            fits = [
                Fit(sample, name, own, atom, 2 * len(own) - 2 * FAMILIES[name](**own).logpdf(x).sum())
                for name, own in exact_fits(x)
            ]
        fits = [fit for fit in fits if np.isfinite([fit.aic, *fit.parameters.values()]).all()]
        return sorted(
            fits,
            key=lambda fit: (not fit.is_offered, fit.aic - SIMPLER * (is_censored and fit.family == "exponential")),
        )


def is_poor(fit: Fit) -> bool:
    return not fit.is_offered or fit.distance > max(
        0.02, (1.1 if fit.sample.is_cut_short is None else 2) / math.sqrt(len(fit.sample.complete))
    )


def sample_in(table: Table, column: Key, outcome: Key, unit: str | None, time_unit: str | None) -> Sample:
    values = table.column(column).durations(time_unit, unit)
    if outcome is None:
        return Sample(values)
    outcomes = table.column(outcome).outcomes()
    joined = ~np.isin(outcomes, ["lost", "balked"])
    return Sample(values[joined], outcomes[joined] != "abandoned")


def _findings(sample: Sample, fits: list[Fit]) -> list[str]:
    x, best = sample.values, fits[0]
    if sample.is_cut_short is not None:
        return [
            f"Of {len(fits)} distributions of patience, {best.family} fits best, with a mean of {best.moments[0]:.4g}. "
            f"{len(sample.complete):,} of {len(x):,} abandoned, "
            f"after {sample.complete.mean():.4g} on average; the rest had "
            "more patience than their wait.",
            f"The waits show it only up to about {sample.curve[0][sample.reach - 1]:.4g}; "
            "beyond that the fit is a guess.",
        ]
    about = f"these {len(x):,} values"
    moments = f"(mean {x.mean():.4g}, sd {x.std(ddof=1):.4g})"
    findings = [
        f"Of {len(fits)} distributions, {best.family} fits {about} best {moments}."
        if best.is_offered
        else f"No distribution suits {about} {moments}, so they are used as they are."
    ]
    findings += [f"They are rounded to steps of {sample.step:.4g}, which the fits allow for."] * bool(sample.step)
    return findings + [
        f"{fit.family} has a better likelihood, but is not offered: "
        f"its mean is {fit.moments[0]:.4g} and its sd {fit.moments[1]:.4g}."
        for fit in sorted(fits, key=lambda fit: fit.aic)[:1]
        if fit is not best
    ]


def _warnings(sample: Sample, best: Fit) -> list[str]:
    x = sample.values
    warnings = [f"{best.atom:.1%} of the values are 0, so each line is a mixture with 0."] * bool(best.atom)
    if best.is_offered and is_poor(best):
        remedy = (
            "compare the two in its plot"
            if sample.is_cut_short is not None
            else "consider `empirical` with the file itself"
        )
        warnings.append(f"Even the best fit is {best.distance:.1%} off the data's distribution; {remedy}.")
    if sample.is_cut_short is None and abs(lag := np.corrcoef(x[:-1], x[1:])[0, 1]) > max(3 / math.sqrt(len(x)), 0.05):
        warnings.append(
            f"Successive values are correlated ({lag:.2f}), but draws will be independent; a trace keeps their order."
        )
    return warnings


def as_empirical(values: np.ndarray, most: int = 200) -> dict[str, Any]:
    """At most this many values, with the same mean."""
    count = min(len(values), most)
    sums = np.interp(
        np.linspace(0, len(values), count + 1), np.arange(len(values) + 1), np.r_[0, np.sort(values).cumsum()]
    )
    return {"dist": "empirical", "values": [rounded(max(mean, 0)) for mean in np.diff(sums) * count / len(values)]}


def fit(
    data: Source,
    *,
    column: Key = None,
    outcome: Key = None,
    unit: str | None = None,
    time_unit: str | None = None,
    format: Format | None = None,
) -> Study:
    """Ranks distributions fitted to times in a `column` of a file or a frame, or to the values themselves, by AIC.

    `unit` is that of the numbers in the file, and `time_unit` that of the model. With an `outcome` column the times
    are waits, and what is fitted is patience.
    """
    time_unit = time_unit or unit
    time_unit = time_unit and unit_name(time_unit)
    if is_table(data):
        sample = sample_in(Table(data, [column, outcome], format), column, outcome, unit, time_unit)
    else:
        if column is not None or outcome is not None or format:
            raise InputError("column, outcome and format are for a file or a frame; give one, or leave them out")
        values = np.asarray(data, float).ravel() * (
            seconds_in(unit) / seconds_in(time_unit) if unit and time_unit else 1
        )
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError("data: times must be finite and 0 or more; remove the others")
        sample = Sample(values)
    fits, is_censored = ranked_fits(sample), sample.is_cut_short is not None
    best, least = fits[0], min(fit.aic for fit in fits)
    rows = [
        {"distribution": fit.family, "ΔAIC": fit.aic - least, "KS distance": fit.distance}
        | {
            key: value if math.isfinite(value) else "infinite"
            for key, value in zip(("mean", "sd"), fit.moments, strict=True)
        }
        | {"line": toml_value(fit.spec) if fit.is_offered else "not offered: too far from the data's mean or sd"}
        for fit in fits
    ]
    times, shares = (part[: sample.reach] for part in sample.curve)
    shown = np.unique(np.searchsorted(shares, np.linspace(0, 0.995, 200) * shares[-1]))
    curve = {"value": times[shown], "data": shares[shown], "fitted": best.cdf(times[shown] + sample.step / 2)}
    spec = best.spec if best.is_offered else as_empirical(sample.values)
    answer: dict[str, Any] = {
        "best": spec,
        "paste": f"{'patience' if is_censored else 'service'} = {toml_value(spec)}",
        "curve": curve,
    }
    answer |= {
        "time_unit": time_unit,
        "is_censored": is_censored,
        "mean": best.moments[0] if best.is_offered else sample.values.mean(),
    }
    summary = [
        {
            "values": len(sample.values),
            "mean": sample.values.mean(),
            "sd": sample.values.std(ddof=1),
            "longest": sample.values.max(),
        }
    ]
    return Study(
        "fit",
        "Fitted distributions",
        _findings(sample, fits),
        answer,
        {"ranking": rows, "the data": summary},
        _warnings(sample, best),
    )
