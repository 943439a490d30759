"""The combinations of some factors' levels, and the search among them for contenders."""

import math
from itertools import product
from typing import Any

import numpy as np

from gpusim.analysis import factors as factoring
from gpusim.analysis.decisions.constraints import Constraint
from gpusim.analysis.decisions.objective import Cost, Objective
from gpusim.analysis.decisions.search import Move, Point, Search, moved
from gpusim.analysis.decisions.trials import Trials, in_blocks
from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.results.record import Record

MAX_IN_FULL = 128  # combinations that all contend
FEW_LEVELS = 8  # of a factor whose levels have no order
SAMPLED, STARTS, CONTENDERS = 48, 3, 40
ROUGH, FINE = 32, 8  # how many times fewer replications than a careful look


class Space(Search):
    """A point is the place of each factor's level."""

    def __init__(
        self,
        trials: Trials,
        constraints: list[Constraint],
        model: Model,
        levels: dict[str, list[Any]],
        objective: Objective,
    ) -> None:
        super().__init__(trials, constraints)
        self.model, self.objective = model, objective
        self.levels = {path: sorted(own) if all(map(factoring.is_number, own)) else own for path, own in levels.items()}
        self.sizes = [len(own) for own in levels.values()]
        self.safety = 0.5

    def values(self, point: Point) -> dict[str, Any]:
        return {path: own[i] for (path, own), i in zip(self.levels.items(), point, strict=True)}

    def model_at(self, point: Point) -> Model:
        return factoring.variants_at(self.model, [self.values(point)])[0]

    def is_valid(self, point: Point) -> bool:
        try:
            self.model_at(point)
        except InputError as error:
            self.problem = self.problem or str(error)
            return False
        return True

    def cost(self, point: Point, record: Record) -> Cost:
        return self.objective.cost(factoring.numeric_levels(self.values(point), record.model), record)

    def cost_of(self, point: Point, record: Record) -> float:
        return float(self.cost(point, record).statistic.value)

    def moves(self, point: Point, step: int) -> list[Move]:
        """`step` is that of the longest list of levels. Among a few that are not numbers, any is a move away."""
        moves = []
        for i, own in enumerate(self.levels.values()):
            if len(own) <= FEW_LEVELS and not all(map(factoring.is_number, own)):
                reached = list(range(len(own)))
            else:
                size = math.ceil(step * len(own) / max(self.sizes))
                reached = [max(point[i] - size, 0), min(point[i] + size, len(own) - 1)]
            moves += [(i, place) for place in reached if place != point[i]]
        return moves

    def contenders(self, careful: int) -> list[Point]:
        """All the valid points if they are few, or else the best that descents from several starts have seen."""
        if math.prod(self.sizes) <= MAX_IN_FULL:
            return [point for point in product(*map(range, self.sizes)) if self.is_valid(point)]
        rough = in_blocks(max(careful / ROUGH, 64))
        fine = in_blocks(max(careful / FINE, 64))
        rng = np.random.default_rng(self.trials.seed)
        cube = [
            ((rng.permutation(SAMPLED) + rng.random(SAMPLED)) * size / SAMPLED).astype(int).tolist()
            for size in self.sizes
        ]
        corners = [tuple(round(share * (size - 1)) for size in self.sizes) for share in (0, 0.5, 1)]
        sample = [*corners, *zip(*cube, strict=True)]
        looks = dict(zip(sample, self.look(sample, rough), strict=True))
        valid = [point for point, look in looks.items() if not look.problem]
        if not valid:
            return []
        for start in sorted(valid, key=lambda point: looks[point].rank(self.safety))[:STARTS]:
            self.descend(start, max(max(self.sizes) // 4, 1), rough)
        best = self.descend(self.best(rough), 2 if max(self.sizes) > 30 else 1, fine)
        self.look(self._swaps(best), rough)
        self.look(self._leaders(rough, CONTENDERS), fine)
        return self._leaders(fine, CONTENDERS)

    def _swaps(self, point: Point) -> list[Point]:
        """Two moves at once, as when one factor must rise for another to fall."""
        moves = self.moves(point, 1)
        return [moved(point, [a, b]) for a in moves for b in moves if a[0] < b[0]][: 8 * CONTENDERS]

    def _leaders(self, count: int, most: int) -> list[Point]:
        """The cheapest of those that may meet the constraints, and some that surely do."""
        seen = {point: look for (point, own), look in self.looks.items() if own == count and not look.problem}
        hopeful, safe = (sorted(seen, key=lambda point: seen[point].rank(safety)) for safety in (-2.5, 3))
        return list(dict.fromkeys([*safe[: most // 4], *hopeful]))[:most]
