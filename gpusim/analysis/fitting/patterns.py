"""How a log differs from Poisson arrivals at a rate for each period: weekdays, busy days and bursts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from gpusim.analysis.fitting.distributions import rounded
from gpusim.analysis.fitting.exposure import Arrivals
from gpusim.analysis.fitting.samples import step_of
from gpusim.data.days import WEEK, weekday_of
from gpusim.errors import InputError, suggest

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
LEVEL = 0.01  # of the tests
BURSTY, REGULAR = 1.15, 0.8  # the sd of the gaps over their mean
TOGETHER = 0.2  # of the mean gap: arrivals this close are taken as one batch


def differ_by_weekday(arrivals: Arrivals) -> bool:
    """By the F test of a quasi-Poisson model of the daily counts."""
    if arrivals.days.ordinals is None:
        return False
    weekday, seen, expected = (
        weekday_of(arrivals.days.ordinals),
        arrivals.counts.sum(axis=1),
        arrivals.exposure @ arrivals.rates(),
    )
    kinds, expected = len(set(weekday.tolist())), np.maximum(expected, 1e-9)
    if kinds < 2 or len(seen) < kinds + 5:
        return False
    fitted = np.maximum(expected * np.bincount(weekday, seen)[weekday] / np.bincount(weekday, expected)[weekday], 1e-9)
    between, within = (
        ((fitted - expected) ** 2 / expected).sum() / (kinds - 1),
        ((seen - fitted) ** 2 / fitted).sum() / (len(seen) - kinds),
    )
    return bool(stats.f.sf(between / max(within, 1), kinds - 1, len(seen) - kinds) < LEVEL)


@dataclass(frozen=True)
class Calendar:
    """Which of the model's days each day of the log stands for: one, one for each weekday, or none (-1)."""

    kinds: np.ndarray
    count: int

    @classmethod
    def of(cls, arrivals: Arrivals, weekday: str | None) -> "Calendar":
        """`weekday` is one of them, "each" or "average". By default it is "each" if they differ."""
        ordinals, asked = (
            arrivals.days.ordinals,
            (weekday or ("each" if differ_by_weekday(arrivals) else "average")).lower(),
        )
        if asked == "average":
            return cls(np.zeros(len(arrivals.counts), int), 1)
        named = [i for i, name in enumerate(WEEKDAYS) if len(asked) >= 3 and name.lower().startswith(asked)]
        if not named and asked != "each":
            raise InputError(
                f"weekday: {weekday!r} is not known; {suggest(asked, [*map(str.lower, WEEKDAYS), 'each', 'average'])}"
            )
        if (
            ordinals is None
            or not math.isfinite(arrivals.day_length)
            or (named and named[0] not in weekday_of(ordinals))
        ):
            raise InputError(
                "weekday: the log has no "
                f"{WEEKDAYS[named[0]] if named and ordinals is not None else 'dates with clock times'}; leave it out"
            )
        return cls((weekday_of(ordinals) == named[0]) - 1, 1) if named else cls(weekday_of(ordinals), WEEK)

    def rates(self, arrivals: Arrivals, day_weights: np.ndarray | float = 1.0) -> np.ndarray:
        """[the model's day, period]."""
        return np.array([arrivals.rates((self.kinds == kind) * day_weights) for kind in range(self.count)])

    def horizon(self, arrivals: Arrivals) -> float:
        return float(arrivals.edges[-1] if self.count == 1 else self.count * arrivals.day_length)

    def schedule(self, arrivals: Arrivals, levels: np.ndarray, *, closes: bool = True) -> dict[str, list[float]]:
        """After each day's last period the level is 0, or else holds on."""
        points: dict[float, float] = {}
        for kind, own in enumerate(levels.tolist()):
            points |= zip(
                (arrivals.edges + (kind and kind * arrivals.day_length)).tolist(), own + [0] * closes, strict=False
            )
        return {"at": [float(f"{time:.12g}") for time in points], "values": list(points.values())}


def day_factor(arrivals: Arrivals, calendar: Calendar, batching: float) -> float | None:
    """The sd of the days' own levels, if they differ by more than chance. `batching` is what bursts add to chance."""
    used = calendar.kinds >= 0
    seen, expected = (
        arrivals.counts.sum(axis=1)[used],
        (arrivals.exposure * calendar.rates(arrivals)[calendar.kinds]).sum(axis=1)[used],
    )
    freedom, squares = len(seen) - len(set(calendar.kinds[used].tolist())), (seen - expected) ** 2
    if freedom < 1 or stats.chi2.sf((squares / np.maximum(expected, 1e-9)).sum() / batching, freedom) >= LEVEL:
        return None
    variance = (squares.sum() * len(seen) / freedom - batching * expected.sum()) / (expected**2).sum()
    return float(f"{math.sqrt(variance):.3g}") if variance > 0 else None


@dataclass(frozen=True)
class Gaps:
    """Between successive arrivals, in units of what the rate leads one to expect."""

    lengths: np.ndarray

    @classmethod
    def of(cls, arrivals: Arrivals) -> "Gaps":
        if arrivals.weights is not None:
            return cls(np.zeros(0))
        rates, day = arrivals.rates(), arrivals.days.numbers
        spread = step_of(arrivals.times) * np.random.default_rng(0).random(len(day))  # undoes the ties of rounding
        level = arrivals.counts.sum(axis=1) / np.maximum(arrivals.exposure @ rates, 1e-300)
        clock = (
            np.interp(arrivals.times + spread, arrivals.edges, np.r_[0, (rates * np.diff(arrivals.edges)).cumsum()])
            * level[day]
        )
        order = np.lexsort((clock, day))
        return cls(np.diff(clock[order])[np.diff(day[order]) == 0])

    @property
    def variation(self) -> float | None:
        """The sd over the mean, if that is clearly not the 1 of Poisson arrivals."""
        if len(self.lengths) < 30 or not self.lengths.any():
            return None
        ratio = float(self.lengths.std() / self.lengths.mean())
        return ratio if abs(ratio - 1) > 4 / math.sqrt(len(self.lengths)) and not REGULAR < ratio < BURSTY else None

    @property
    def batches(self) -> np.ndarray:
        """Their sizes, if the arrivals are bursty."""
        if (self.variation or 1) <= 1:
            return np.ones(1)
        near = TOGETHER * self.lengths.mean()
        # Batches also follow one another closely by chance, as often as the longer gaps imply.
        chance = -math.expm1(-near / (self.lengths[self.lengths > near].mean() - near))
        close = np.sort(self.lengths[self.lengths <= near])
        by_chance = min(round(chance / (1 - chance) * (len(self.lengths) - len(close))), len(close) - 1)
        apart = self.lengths > (close[-by_chance - 1] if len(close) else near)
        return np.diff(np.r_[-1, np.flatnonzero(apart), len(apart)])

    @property
    def batch(self) -> dict[str, Any] | None:
        sizes, counts = np.unique(self.batches, return_counts=True)
        chances = [rounded(count / counts.sum()) for count in counts]
        return (
            {
                "dist": "discrete",
                "values": sizes.tolist(),
                "probabilities": [*chances[:-1], round(1 - sum(chances[:-1]), 12)],
            }
            if sizes.max() > 1
            else None
        )

    @property
    def warning(self) -> list[str]:
        if (ratio := self.variation) is None:
            return []
        figure = f"the sd of their gaps is {ratio:.2g} times the mean, against 1"
        if ratio < 1:
            return [
                f"Arrivals are more regular than Poisson ones ({figure}), "
                "so the model's waits will be too long; a `trace` keeps their timing."
            ]
        return [
            f"Arrivals are burstier than Poisson ones ({figure}), "
            "so with these rates alone the model's waits will be too "
            f"short, by a factor that may reach {(ratio**2 + 1) / 2:.2g} or more. Use the log as a `trace`, or `batch` "
            f"(bursts average {self.batches.mean():.3g} arrivals); if the rate only changes quickly, shorten --every."
        ]
