"""Running until the intervals are as narrow as the user asked."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpusim.errors import InputError
from gpusim.results.diagnostics.intervals import doubt_about
from gpusim.results.estimates import FEW_EVENTS, divide
from gpusim.results.result import Result, record_of

FIRST_LOOK = 256
DEFAULT_CAP = 10**8
DOUBTED = 1.2  # the least shortfall of an interval that may not hold
Targets = str | Sequence[str] | Mapping[str, str | float]
_STATES = re.compile(r"(?:(system)\.|stations\.(.+)\.)?(?:probabilities|p(\d{1,9}))")


@dataclass(frozen=True)
class Tolerance:
    amount: float
    relative: bool

    @classmethod
    def parse(cls, value: str | float, field: str = "precision") -> "Tolerance":
        """ "1%" is relative to the estimate; a bare number is in the metric's own units."""
        text = str(value).strip()
        try:
            amount = float(text.removesuffix("%"))
        except ValueError:
            amount = math.nan
        if not 0 < amount < math.inf:
            raise InputError(f"{field}: {value!r} must be a positive number (absolute) or a percentage such as 1%")
        return cls(amount / 100, True) if text.endswith("%") else cls(amount, False)

    def show(self, amount: float) -> str:
        return f"±{100 * amount:.3g}%" if self.relative else f"±{amount:.3g}"


@dataclass(frozen=True)
class Standing:
    target: str
    tolerance: Tolerance
    achieved: float  # inf if there is nothing yet to judge by
    doubt: str | None = None  # why the interval may not hold
    is_unseen: bool = False  # the width then falls in proportion to the replications, and not to their root

    @property
    def shortfall(self) -> float:
        return max(self.achieved / self.tolerance.amount, DOUBTED if self.doubt else 0)

    def need(self, done: int) -> float:
        """The replications that should reach the tolerance."""
        return done * self.shortfall ** (1 if self.is_unseen else 2)

    def __str__(self) -> str:
        if self.achieved == math.inf:
            return f"{self.target} was never seen"
        if self.doubt:
            return f"{self.target} {self.doubt}"
        show = self.tolerance.show
        return f"{self.target} is at {show(self.achieved)} against {show(self.tolerance.amount)}"


def parse_targets(precision: str | float | None, targets: Targets | None) -> dict[str, Tolerance]:
    """Each target with its tolerance. "PATH=2%" gives one target a tolerance of its own."""
    if not targets:
        if precision is None:
            return {}
        Tolerance.parse(precision)
        raise InputError("precision needs a target; name one, such as --target stations.NAME.mean_wait")
    if not isinstance(targets, Mapping):
        pairs = [text.rpartition("=") for text in ([targets] if isinstance(targets, str) else targets)]
        targets = {path if mark else own: own if mark else "" for path, mark, own in pairs}
    parsed = {}
    for path, own in targets.items():
        if own == "" and precision is None:
            raise InputError(f"target {path} needs a precision; give one, such as --precision 1%")
        parsed[path] = Tolerance.parse(own if own != "" or precision is None else precision)
    return parsed


def check_target(result: Result, target: str) -> None:
    if found := _STATES.fullmatch(target):
        if found[2]:
            record_of(result).require_station(found[2])
    else:
        record_of(result).metrics.catalog.path(target)


def standing(result: Result, target: str, tolerance: Tolerance) -> Standing:
    """How wide the target's interval is; for state probabilities, the widest after time 0."""
    if found := _STATES.fullmatch(target):
        occupancy = record_of(result).occupancy(found[2])
        p, low, high = (x[1:] for x in (occupancy.probabilities, *occupancy.probability_bounds(result.confidence)))
        first = int(found[3] or 0)
        if first >= p.shape[1]:
            return Standing(target, tolerance, math.inf)
        p, half = (x[:, first : first + 1 if found[3] else None] for x in (p, (high - low) / 2))
        widths = np.where(half == 0, 0, np.nan_to_num(divide(half, p), nan=math.inf)) if tolerance.relative else half
        time, state = np.unravel_index(np.argmax(widths), widths.shape)
        where = f"{target} (state {first + state} at time {result.times[time + 1]:g})"
        return Standing(where, tolerance, float(widths[time, state]))
    statistic = record_of(result).metrics[target]
    value, _, _ = estimate = statistic.estimate(result.confidence)
    if statistic.kind == "exact" or statistic.groups.deterministic:
        return Standing(target, tolerance, 0.0)
    # A mean of zeros proves nothing. A share's interval is sound even then.
    if math.isnan(estimate.half_width) or (value == 0 and (tolerance.relative or not estimate.half_width)):
        return Standing(target, tolerance, math.inf)
    is_unseen = statistic.kind in ("share", "chance") and not tolerance.relative and statistic.events() < FEW_EVENTS / 3
    width = estimate.half_width / (abs(value) if tolerance.relative else 1)
    return Standing(target, tolerance, width, doubt_about(statistic), bool(is_unseen))


def next_look(done: int, shortfall: float = 1.0) -> int:
    """Looks lie on a fixed grid, 16 to each doubling, so that a run overshoots by 6% at most.

    Those below half the projected need are passed over.
    """
    at_least = max(done + 1, min(done * min(shortfall, 10) ** 2 / 2, 4 * done), FIRST_LOOK)
    step = 1 << (int(at_least).bit_length() - 5)
    return math.ceil(at_least / step) * step
