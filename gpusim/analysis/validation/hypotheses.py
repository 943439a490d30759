"""The statistical tests of validation. `x` is always the real sample and `y` the simulated one."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from gpusim.results.estimates import Estimate, divide, t_quantile

RESAMPLES = 1999
FEW_DAYS, OFTEN = 10, 0.2


class Test(NamedTuple):
    name: str
    statistic: float
    p_value: float
    note: str = ""


def _from_scipy(name: str, found: Any, note: str) -> Test:
    return Test(name, found.statistic, found.pvalue, note)


def _moments(samples: list[np.ndarray]) -> tuple[float, float, float, float]:
    """Of the first mean less any second: value, standard error, skewness and Welch's degrees of freedom."""
    signs = (1, -1)[: len(samples)]
    variances = [s.var(ddof=1) / len(s) for s in samples]
    value, error = sum(sign * s.mean() for sign, s in zip(signs, samples, strict=True)), math.sqrt(sum(variances))
    if error <= 1e-12 * max(np.abs(s).max() for s in samples):
        return value, 0.0, 0.0, math.inf
    third = sum(sign * ((s - s.mean()) ** 3).mean() / len(s) ** 2 for sign, s in zip(signs, samples, strict=True))
    return (
        value,
        error,
        third / error**3,
        error**4 / sum(v * v / (len(s) - 1) for v, s in zip(variances, samples, strict=True)),
    )


def johnson(samples: list[np.ndarray], confidence: float) -> tuple[Test, Estimate]:
    """Johnson's skewness-corrected t, with Hall's cubic term, which makes it monotone and so gives an interval."""
    value, error, skew, freedom = _moments(samples)
    if not error:
        return Test("Johnson's t", math.nan, float(value == 0)), Estimate(value, value, value)
    t = value / error
    statistic = t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6

    def inverse(q: float) -> float:
        return q if abs(skew) < 1e-9 else 3 / skew * (math.cbrt(1 + skew * (q - skew / 6)) - 1)

    q = t_quantile(confidence, freedom)
    interval = Estimate(value, value - error * inverse(q), value - error * inverse(-q))
    return Test(
        "Johnson's t", statistic, 2 * stats.t.sf(abs(statistic), freedom), "means, corrected for skewness"
    ), interval


def bootstrap(samples: list[np.ndarray], rng: np.random.Generator) -> Test:
    """Studentized, and symmetric."""
    value, error, _, _ = _moments(samples)
    shifts, variances = np.zeros(RESAMPLES), np.zeros(RESAMPLES)
    for sign, sample in zip((1, -1), samples, strict=False):
        step = max(2_000_000 // len(sample), 1)
        for start in range(0, RESAMPLES, step):
            drawn = rng.choice(sample, (min(step, RESAMPLES - start), len(sample)))
            shifts[start : start + step] += sign * (drawn.mean(axis=1) - sample.mean())
            variances[start : start + step] += drawn.var(axis=1, ddof=1) / len(sample)
    if not error:
        return Test("bootstrap", math.nan, math.nan)
    beyond = (np.abs(shifts) >= abs(value / error) * np.sqrt(variances)).sum()
    return Test("bootstrap", value / error, (beyond + 1) / (RESAMPLES + 1), "means, by resampling")


def jackknife(x: np.ndarray, y: np.ndarray) -> Test:
    """On the logarithm of each mean."""
    pseudo = []
    for sample in (x, y):
        without = (sample.sum() - sample) / (len(sample) - 1)
        if without.min() <= 0:
            return Test("jackknife", math.nan, math.nan, "needs positive means")
        pseudo.append(len(sample) * math.log(sample.mean()) - (len(sample) - 1) * np.log(without))
    return _from_scipy("jackknife", stats.ttest_ind(*pseudo, equal_var=False), "ratio of the means")


def chi_square(x: np.ndarray, y: np.ndarray) -> Test:
    cells = int(np.clip(min(len(x), len(y)) // 5, 2, 10))
    edges = np.unique(np.quantile(np.r_[x, y], np.arange(1, cells) / cells))
    table = np.array([np.bincount(np.searchsorted(edges, s), minlength=len(edges) + 1) for s in (x, y)])
    found = stats.chi2_contingency(table[:, table.any(axis=0)], correction=False)
    return _from_scipy("chi-square", found, "whole distributions")


def is_thin(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether the real days are too few, or too often 0 or 1, for their own variance to be relied on."""
    return len(x) < FEW_DAYS or np.isin(y[np.isfinite(y)], [0, 1]).mean() > OFTEN


def monte_carlo(value: float, null: np.ndarray, own: Estimate, confidence: float) -> tuple[Test, Estimate]:
    """`null` are the differences that a true model would give. The interval covers both theirs and the data's `own`."""
    slack, tail = 1e-12 * np.abs(null).max(), (1 - confidence) / 2
    beyond = min((null >= value - slack).sum(), (null <= value + slack).sum())
    low, high = np.quantile(null, tail, method="lower") - slack, np.quantile(null, 1 - tail, method="higher") + slack
    test = Test(
        "Monte Carlo",
        value,
        min(2 * (beyond + 1) / (len(null) + 1), 1),
        "the mean, against those of as many simulated days",
    )
    return test, Estimate(value, min(own.low, value - high), max(own.high, value - low))


def two_sample_tests(
    x: np.ndarray, y: np.ndarray, confidence: float, rng: np.random.Generator
) -> tuple[list[Test], Estimate]:
    """The tests, and the interval for the real mean less the simulated one."""
    main, difference = johnson([x, y], confidence)
    if is_thin(x, y):
        values, counts = np.unique(y, return_counts=True)
        means = (
            rng.multinomial(len(x), counts / len(y), RESAMPLES) @ values / len(x)
            if len(x) > len(values)
            else rng.choice(y, (RESAMPLES, len(x))).mean(axis=1)
        )
        main, difference = monte_carlo(
            difference.estimate, (means - y.mean()) * math.sqrt(1 + len(x) / len(y)), difference, confidence
        )
    with warnings.catch_warnings(action="ignore"):  # SciPy warns of constant samples, and returns NaN
        return [
            main,
            _from_scipy("pooled t", stats.ttest_ind(x, y), "means, given equal variances"),
            _from_scipy("Welch's t", stats.ttest_ind(x, y, equal_var=False), "means"),
            jackknife(x, y),
            bootstrap([x, y], rng),
            _from_scipy("Wilcoxon", stats.mannwhitneyu(x, y), "ranks"),
            _from_scipy("Kolmogorov-Smirnov", stats.ks_2samp(x, y), "whole distributions"),
            chi_square(x, y),
        ], difference


def _regression(name: str, response: np.ndarray, regressor: np.ndarray, note: str) -> Test:
    """The F test that intercept and slope are both 0."""
    if not response.any() or not np.ptp(regressor):
        return Test(name, math.nan, 1.0 if not response.any() else math.nan, note)
    centered = regressor - regressor.mean()
    left = response - response.mean() - centered * (centered @ response) / (centered @ centered)
    if left @ left <= 1e-24 * response @ response:
        return Test(name, math.inf, 0.0, note)
    statistic = (response @ response - left @ left) / 2 / (left @ left / (len(left) - 2))
    return Test(name, statistic, stats.f.sf(statistic, 2, len(left) - 2), note)


def kleijnen(x: np.ndarray, y: np.ndarray) -> Test:
    if positive := min(x.min(), y.min()) > 0:
        x, y = np.log(x), np.log(y)
    return _regression(
        "Kleijnen",
        x - y,
        x + y,
        "means and variances" + (", on logarithms" if positive else " (zeros rule out logarithms)"),
    )


def naive_regression(x: np.ndarray, y: np.ndarray) -> Test:
    return _regression("naive regression", y - x, x, "rejects valid models too often; do not rely on it")


def andronov(x: np.ndarray, replays: np.ndarray, confidence: float) -> tuple[Test, np.ndarray, np.ndarray]:
    """Whether each day's real output falls among the replays ([replay, day]) of its input as often as it should."""
    counts = np.isfinite(replays).sum(axis=0)
    trimmed = np.maximum((counts + 1) * (1 - confidence) / 2 + 1e-9, 1).astype(int)
    ordered, days = np.sort(replays, axis=0), np.arange(len(x))
    low, high = ordered[trimmed - 1, days], ordered[counts - trimmed, days]
    outside, chance = int(((x < low) | (x > high)).sum()), float(np.minimum(2 * trimmed / (counts + 1), 1).mean())
    # The mid-p value, since with few days the plain binomial one rejects far less often than it says.
    p = stats.binom.sf(outside, len(x), chance) + stats.binom.pmf(outside, len(x), chance) / 2
    return Test("Andronov", outside, p, f"days outside their replays' range; {chance * len(x):.2g} expected"), low, high


def paired_tests(
    x: np.ndarray, replays: np.ndarray, confidence: float, rng: np.random.Generator
) -> tuple[list[Test], Estimate]:
    """The regressions take one replay a day, which varies as a real day does; the rest take the mean of all."""
    mean, single = np.nanmean(replays, axis=0), replays[np.isfinite(replays).argmax(axis=0), np.arange(len(x))]
    main, difference = johnson([x - mean], confidence)
    if len(replays) > 1 and is_thin(x, replays):
        main, difference = monte_carlo(
            difference.estimate, np.nan_to_num(replays - mean).mean(axis=1), difference, confidence
        )
    with warnings.catch_warnings(action="ignore"):
        tests = [main, _from_scipy("paired t", stats.ttest_rel(x, mean), "means"), bootstrap([x - mean], rng)]
        return [*tests, kleijnen(x, single), naive_regression(x, single)], difference


def autocorrelation(x: np.ndarray) -> tuple[float, float]:
    """At lag 1, with the Ljung-Box p-value."""
    centered, n = x - x.mean(), len(x)
    if n < 8 or not np.ptp(x):
        return 0.0, 1.0
    lag = float(divide(centered[1:] @ centered[:-1], centered @ centered))
    return lag, float(stats.chi2.sf(n * (n + 2) * lag**2 / (n - 1), 1))
