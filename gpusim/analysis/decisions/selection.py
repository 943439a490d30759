"""Ranking and selection: successive elimination on common random numbers.

Each round doubles the replications of those who are left. The chance of error is shared out among the rounds, and in
each among the statements that could wrongly drop the best: one for each constraint of each contender, and one for each
contender against the best.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial

from gpusim.analysis.decisions.constraints import Constraint, standing, verdict, why_the_unfinished_fail
from gpusim.analysis.decisions.objective import Cost
from gpusim.analysis.decisions.search import Point
from gpusim.analysis.decisions.trials import Trials, in_blocks
from gpusim.model.model import Model
from gpusim.results.estimates import t_quantile
from gpusim.results.record import Record
from gpusim.runs.precision import Tolerance

ROUNDS, CAREFUL_ROUND = 8, 4  # that one has the replications of a careful look
MIN_REPLICATIONS = 64


@dataclass(frozen=True, eq=False)
class Contender:
    point: Point
    record: Record
    cost: Cost
    standing: str  # whether it meets the constraints: "yes", "no" or "unsure"


@dataclass(frozen=True)
class Selection:
    contenders: list[Contender]
    best: Contender | None  # the cheapest that surely meets the constraints
    unsettled: list[Contender]  # those that might beat it by more than the tolerance
    ties: list[Contender]  # the others that were not shown to be worse


@dataclass(frozen=True)
class Round:
    """How things stand after one. Contenders go by their numbers."""

    standings: list[str]
    left: list[int]
    best: int | None
    unsettled: list[int]
    ties: list[int]


def _least_excess(one: Cost, other: Cost, tail: float) -> float:
    """A one-sided bound on how much more the first costs."""
    gap = 0.0 if one.value == other.value else one.value - other.value
    if math.isinf(one.value) or math.isinf(other.value):
        return gap
    error, freedom = one.excess_over(other).spread()
    return gap - t_quantile(1 - 2 * tail, freedom) * float(error)


class Contest:
    def __init__(
        self,
        trials: Trials,
        models: Mapping[Point, Model],
        constraints: Sequence[Constraint],
        cost_of: Callable[[Point, Record], Cost],
        tolerance: Tolerance,
    ) -> None:
        self.trials = trials
        self.points = list(models)
        self.models = list(models.values())
        self.constraints = constraints
        self.cost_of = cost_of
        self.tolerance = tolerance
        self.tail = (1 - trials.level) / (ROUNDS * len(models) * (len(constraints) + 1))
        self.number = next(trials.searches)

    def _name(self, contender: int) -> str:
        return f"contender {contender} in search {self.number}"

    def _standing(self, before: str, record: Record) -> str:
        """A verdict stands, unless customers who never finish have turned up since."""
        if before == "yes" and not why_the_unfinished_fail(self.constraints, record):
            return before
        return standing(*verdict(self.constraints, record), self.tail)

    def _play(self, before: Round, replications: range, done_before: int) -> dict[str, object]:
        records = self.trials.run({self._name(i): self.models[i] for i in before.left}, replications, done_before)
        standings = list(before.standings)
        costs = {}
        for i, record in zip(before.left, records, strict=True):
            standings[i] = self._standing(standings[i], record)
            costs[i] = self.cost_of(self.points[i], record)
        hopeful = [i for i in before.left if standings[i] != "no" and not costs[i].problem]
        sure = [i for i in hopeful if standings[i] == "yes"]
        if not sure:
            return asdict(Round(standings, hopeful, None, hopeful, []))
        best = min(sure, key=lambda i: float(costs[i].statistic.value))
        excess = {i: _least_excess(costs[i], costs[best], self.tail) for i in hopeful}
        left = [i for i in hopeful if not excess[i] > 0]
        slack = self.tolerance.amount * (abs(costs[best].value) if self.tolerance.relative else 1)
        unsettled = [i for i in left if excess[i] < (0 if costs[i].statistic.groups.deterministic else -slack)]
        ties = [i for i in left if i != best and standings[i] == "yes" and excess[i] >= -slack]
        return asdict(Round(standings, left, best, unsettled, ties))

    def select(self, careful: int, first_round: int = 0) -> Selection:
        fewest = in_blocks(max(careful >> CAREFUL_ROUND, MIN_REPLICATIONS))
        fresh = self.trials.fresh(fewest << ROUNDS - 1)
        everyone = list(range(len(self.points)))
        last = Round(["unsure"] * len(everyone), everyone, None, everyone, [])
        done = 0
        for number in range(first_round, ROUNDS):
            play = partial(self._play, last, fresh[: fewest << number], done)
            last = Round(**self.trials.remembered(["round", self.number, number], play))
            done = fewest << number
            if not last.unsettled:
                break
        contenders = []
        for i, point in enumerate(self.points):
            record = self.trials.checkpoint.runs[self._name(i)]
            contenders.append(Contender(point, record, self.cost_of(point, record), last.standings[i]))
        best = None if last.best is None else contenders[last.best]
        return Selection(contenders, best, [contenders[i] for i in last.unsettled], [contenders[i] for i in last.ties])
