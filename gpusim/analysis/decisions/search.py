"""Searching a space of whole numbers that is too large to try: by the effects of single moves, combined by MILP."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from gpusim.analysis.decisions.goals import Constraint
from gpusim.analysis.decisions.trials import Trials, in_blocks
from gpusim.model.model import Model
from gpusim.results.record import Record

Point = tuple[int, ...]
Move = tuple[int, int]  # a coordinate and its new value
MOST_STEPS, PATIENCE = 80, 3  # of a descent in all, and without a better point before it takes smaller ones
MANY_MOVES, FEW_MOVES = 10**6, 3  # in one step
FAR = 6.0  # a margin, as `Look` has them, that is as good as infinite
SOLVER = {"node_limit": 300, "mip_rel_gap": 1e-4}


@dataclass(frozen=True)
class Look:
    """What some replications showed of a point. Margins are scaled and compressed, so that effects roughly add."""

    record: Record | None  # None if the point is no valid model
    cost: float
    margins: np.ndarray
    errors: np.ndarray

    def slack(self, safety: float) -> np.ndarray:
        return self.margins - safety * self.errors

    def rank(self, safety: float) -> tuple[float, float]:
        """Less is better."""
        return float(np.maximum(-self.slack(safety), 0).sum()), self.cost


@dataclass(frozen=True)
class Effects:
    moves: list[Move]
    costs: np.ndarray
    margins: np.ndarray  # [margin, move]


class Search(ABC):
    def __init__(self, trials: Trials, constraints: Sequence[Constraint]) -> None:
        self.trials, self.constraints = trials, constraints
        self.looks: dict[tuple[Point, int], Look] = {}
        self.safety = 1.0  # standard errors by which a constraint must be met
        self.width = 0  # the number of margins

    @abstractmethod
    def model_at(self, point: Point) -> Model | None: ...

    @abstractmethod
    def cost_of(self, point: Point, record: Record) -> float: ...

    @abstractmethod
    def moves(self, point: Point, step: int) -> list[Move]: ...

    def margins_of(self, record: Record) -> list[tuple[np.ndarray, np.ndarray]]:
        pairs = [(constraint.margins(record), constraint.scale) for constraint in self.constraints]
        return [(margin / scale, error / scale) for (margin, error), scale in pairs]

    def look_at(self, point: Point, record: Record) -> Look:
        margins, errors = (np.concatenate([[], *(pair[i] for pair in self.margins_of(record))]) for i in (0, 1))
        self.width = len(margins)
        return Look(
            record, self.cost_of(point, record), np.clip(np.arcsinh(margins), -FAR, FAR), errors / np.hypot(1, margins)
        )

    def look(self, points: Sequence[Point], count: int) -> list[Look]:
        models = {point: self.model_at(point) for point in dict.fromkeys(points) if (point, count) not in self.looks}
        valid = {point: model for point, model in models.items() if model}
        for point, record in zip(valid, self.trials.run(list(valid.values()), range(count)), strict=True):
            self.looks[point, count] = self.look_at(point, record)
        hopeless = Look(None, math.inf, np.full(self.width, -2 * FAR), np.zeros(self.width))
        self.looks |= {(point, count): hopeless for point in models.keys() - valid.keys()}
        return [self.looks[point, count] for point in points]

    def best(self, count: int) -> Point:
        seen = {point: look for (point, own), look in self.looks.items() if own == count}
        return min(seen, key=lambda point: seen[point].rank(self.safety))

    def effects(self, point: Point, step: int, count: int) -> Effects:
        moves = self.moves(point, step)
        base, *looks = self.look([point, *(moved(point, [move]) for move in moves)], count)
        usable = {move: look for move, look in zip(moves, looks, strict=True) if math.isfinite(look.cost - base.cost)}
        margins = np.array([look.margins - base.margins for look in usable.values()]).reshape(len(usable), self.width)
        return Effects(list(usable), np.array([look.cost - base.cost for look in usable.values()]), margins.T)

    def propose(self, point: Point, slack: np.ndarray, effects: Effects, most_moves: int) -> Point:
        """The moves that should cost least and meet the constraints, or come nearest to them."""
        if not effects.moves:
            return point
        scale = np.abs(effects.costs).max() or 1
        chosen = solve(
            effects.costs / scale + 1e-6, *move_rows(effects, slack, most_moves), np.ones(len(effects.moves))
        )
        return moved(point, [move for move, is_chosen in zip(effects.moves, chosen, strict=True) if is_chosen])

    def descend(self, start: Point, step: int, count: int, effects_count: int | None = None) -> Point:
        """Walks from proposal to proposal, even through points that fail, and takes smaller steps when that stalls."""
        point = best = start
        most_moves, stalled, walked = MANY_MOVES, 0, set[tuple[Point, int, int]]()
        for _ in range(MOST_STEPS):
            walked.add((point, step, most_moves))
            effects = self.effects(point, step, in_blocks(effects_count or count))
            point = self.propose(point, self.look([point], count)[0].slack(self.safety), effects, most_moves)
            new, old = self.look([point, best], count)
            best, stalled = (point, 0) if new.rank(self.safety) < old.rank(self.safety) else (best, stalled + 1)
            if stalled >= PATIENCE or (point, step, most_moves) in walked:
                if step == 1 and most_moves < MANY_MOVES:
                    break
                point, stalled = best, 0
                step, most_moves = (
                    (step // 2, most_moves) if step > 1 else (1, FEW_MOVES if len(start) > FEW_MOVES else 1)
                )
        return best


def moved(point: Point, moves: Sequence[Move]) -> Point:
    new = dict(moves)
    return tuple(new.get(i, value) for i, value in enumerate(point))


def move_rows(effects: Effects, slack: np.ndarray, most_moves: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Rows and their least values: the margins, which may give at a price; one move to a coordinate; few in all."""
    coordinates = np.array([i for i, _ in effects.moves])
    rows = np.vstack(
        [effects.margins, -1.0 * (np.unique(coordinates)[:, None] == coordinates), -np.ones(len(coordinates))]
    )
    return rows, np.r_[-slack, -np.ones(len(set(coordinates))), -most_moves], len(slack)


def solve(costs: np.ndarray, rows: np.ndarray, least: np.ndarray, elastic: int, most: np.ndarray) -> np.ndarray:
    """Whole numbers from 0 to `most`. The first `elastic` rows may fall short, at a far greater cost."""
    price, count = 1e4 * np.abs(costs).max(), len(costs)
    found = milp(
        np.r_[costs, np.full(elastic, price)],
        constraints=LinearConstraint(np.hstack([rows, np.eye(len(rows), elastic)]), least),
        integrality=np.r_[np.ones(count), np.zeros(elastic)],
        bounds=Bounds(0, np.r_[most, np.full(elastic, np.inf)]),
        options=SOLVER,
    )
    return np.zeros(count, int) if found.x is None else found.x[:count].round().astype(int)
