"""Ranking and selection: successive elimination on common random numbers.

Each round doubles the replications of those who are left. The chance of error is shared out among the rounds, and in
each among the statements that could wrongly drop the best: one for each constraint of each contender, and one for each
contender against the best.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpusim.analysis.decisions.goals import Constraint, verdict
from gpusim.analysis.decisions.trials import Trials, in_blocks
from gpusim.model.model import Model
from gpusim.results.estimates import Statistic, combined, stacked, t_quantile
from gpusim.results.record import Record
from gpusim.runs.precision import Tolerance

ROUNDS, FIRST_ROUND = 8, 16  # the first has this many times fewer replications than a careful look
FEWEST = 64


@dataclass
class Contender:
    number: int
    record: Record
    cost: Statistic
    standing: str = "unsure"  # whether it meets the constraints: "yes", "no" or "unsure"
    is_dropped: bool = False


@dataclass(frozen=True)
class Selection:
    contenders: list[Contender]
    best: Contender | None  # the cheapest that surely meets the constraints
    unsettled: list[Contender]  # those that might beat it by more than the tolerance
    ties: list[Contender]  # the others that were not shown to be worse


def _excess(one: Contender, other: Contender, tail: float) -> tuple[float, float]:
    """One-sided bounds on how much more the first costs."""
    gap = float(f"{one.cost.value:.12g}") - float(f"{other.cost.value:.12g}")
    if not math.isfinite(gap):
        return gap, gap
    error, freedom = combined(np.array([1, -1]), stacked([one.cost, other.cost])).spread()
    half = t_quantile(1 - 2 * tail, freedom) * float(error)
    return gap - half, gap + half


def select(
    trials: Trials,
    models: Sequence[Model],
    constraints: Sequence[Constraint],
    cost_of: Callable[[int, Record], Statistic],
    tolerance: Tolerance,
    careful: int,
) -> Selection:
    first = in_blocks(max(careful / FIRST_ROUND, FEWEST))
    fresh, tail = (
        trials.fresh(first << ROUNDS - 1),
        (1 - trials.level) / (ROUNDS * len(models) * (len(constraints) + 1)),
    )
    left = everyone = [
        Contender(i, record, cost_of(i, record)) for i, record in enumerate(trials.run(models, fresh[:first]))
    ]
    for done in range(ROUNDS):
        for contender in (contender for contender in left if contender.standing == "unsure"):
            is_met, doubt = verdict(constraints, contender.record)
            contender.standing = "unsure" if doubt > tail else "yes" if is_met else "no"
        best = min((c for c in left if c.standing == "yes"), key=lambda c: float(c.cost.value), default=None)
        excess = {c.number: _excess(c, best, tail)[0] if best else -math.inf for c in left}
        for contender in left:
            contender.is_dropped = contender.standing == "no" or excess[contender.number] > 0
        left = [contender for contender in left if not contender.is_dropped]
        slack = tolerance.amount * (abs(float(best.cost.value)) if best and tolerance.relative else 1)
        unsettled = [c for c in left if excess[c.number] < -slack * (not c.cost.groups.deterministic)]
        if not unsettled or done == ROUNDS - 1:
            break
        for contender, record in zip(
            left, trials.extend([c.record for c in left], fresh[first << done : first << done + 1]), strict=True
        ):
            contender.record, contender.cost = record, cost_of(contender.number, record)
    ties = [c for c in left if c is not best and c.standing == "yes" and excess[c.number] >= -slack]
    return Selection(everyone, best, unsettled, ties)
