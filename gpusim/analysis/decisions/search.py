"""Searching a space of whole numbers that is too large to try: by the effects of single moves, combined by MILP."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from gpusim.analysis.decisions.checkpoint import fingerprint
from gpusim.analysis.decisions.constraints import Constraint
from gpusim.analysis.decisions.trials import Trials, in_blocks, replications_to_confirm
from gpusim.analysis.decisions.unfinished import unfinished_share
from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.results.record import Record
from gpusim.runs.session import MANY_VARIANTS

Point = tuple[int, ...]
Move = tuple[int, int]  # a coordinate and its new value
MAX_STEPS, PATIENCE = 80, 3  # of a descent in all, and without a better point before it takes smaller ones
MANY_MOVES, FEW_MOVES = 10**6, 3  # in one step
FAR = 6.0  # a margin, as `Look` has them, that is as good as infinite
SOLVER = {"node_limit": 300, "mip_rel_gap": 1e-4}


@dataclass(frozen=True)
class Look:
    """What some replications showed of a point. Margins are scaled and compressed, so that effects roughly add."""

    cost: float
    margins: np.ndarray
    errors: np.ndarray
    to_confirm: float  # the replications that would show the constraints to hold
    problem: str = ""  # why the point is no valid model, if it is none

    def as_lists(self) -> list[Any]:
        return [self.cost, self.margins.tolist(), self.errors.tolist(), self.to_confirm]

    @classmethod
    def from_lists(cls, cost: float, margins: list[float], errors: list[float], to_confirm: float) -> "Look":
        return cls(cost, np.array(margins), np.array(errors), to_confirm)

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
        self.number = next(trials.searches)
        self.problem = ""  # with the first point that was no valid model

    @abstractmethod
    def model_at(self, point: Point) -> Model:
        """Raises an InputError if the point is no valid model."""

    @abstractmethod
    def cost_of(self, point: Point, record: Record) -> float: ...

    @abstractmethod
    def moves(self, point: Point, step: int) -> list[Move]: ...

    def margins_of(self, record: Record) -> list[tuple[np.ndarray, np.ndarray]]:
        """With their errors. The last is that the unfinished leave no constrained figure without a bound."""
        pairs = []
        for constraint in self.constraints:
            margins, errors = constraint.guiding_margins(record)
            pairs.append((margins / constraint.scale, errors / constraint.scale))
        is_unbounded = any(constraint.is_unbounded(record) for constraint in self.constraints)
        last = -1 - unfinished_share(record) if is_unbounded else 1.0
        return [*pairs, (np.array([last]), np.zeros(1))]

    def look_at(self, point: Point, record: Record) -> Look:
        margins, errors = map(np.concatenate, zip(*self.margins_of(record), strict=True))
        compressed = np.clip(np.arcsinh(margins), -FAR, FAR)
        to_confirm = replications_to_confirm(self.constraints, record)
        return Look(self.cost_of(point, record), compressed, errors / np.hypot(1, margins), to_confirm)

    def _evaluate(self, points: dict[str, Point], count: int) -> dict[str, list[Any] | str]:
        """By the name of each point's run, its look, or why it is no valid model."""
        found: dict[str, list[Any] | str] = {}
        models = {}
        for name, point in points.items():
            try:
                models[name] = self.model_at(point)
            except InputError as error:
                found[name] = str(error)
        for name, record in zip(models, self.trials.run(models, range(count)), strict=True):
            found[name] = self.look_at(points[name], record).as_lists()
        return found

    def look(self, points: Sequence[Point], count: int) -> list[Look]:
        new = [point for point in dict.fromkeys(points) if (point, count) not in self.looks]
        problems = {}
        for start in range(0, len(new), MANY_VARIANTS):
            named = {fingerprint([self.number, point, count]): point for point in new[start : start + MANY_VARIANTS]}
            found = self.trials.remembered(list(named), partial(self._evaluate, named, count))
            self.trials.checkpoint.forget(named)
            for name, point in named.items():
                if isinstance(found[name], str):
                    problems[point] = found[name]
                else:
                    self.looks[point, count] = Look.from_lists(*found[name])
                    self.width = len(self.looks[point, count].margins)
        for point, problem in problems.items():
            self.looks[point, count] = Look(math.inf, np.full(self.width, -2 * FAR), np.zeros(self.width), 0, problem)
            self.problem = self.problem or problem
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
        for _ in range(MAX_STEPS):
            walked.add((point, step, most_moves))
            effects = self.effects(point, step, in_blocks(effects_count or count))
            slack = self.look([point], count)[0].slack(self.safety)
            key = ["proposal", self.number, point, step, most_moves, count, effects_count]
            point = tuple(self.trials.remembered(key, partial(self.propose, point, slack, effects, most_moves)))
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
        options=dict(SOLVER),  # SciPy takes the node limit out of the dict that it is given
    )
    return np.zeros(count, int) if found.x is None else found.x[:count].round().astype(int)
