"""The search for a staffing: period by period, or shift by shift."""

import math
from collections.abc import Sequence

import numpy as np

from gpusim.analysis.decisions.constraints import Constraint
from gpusim.analysis.decisions.roster import Roster
from gpusim.analysis.decisions.search import Effects, Move, Point, Search, move_rows, moved, solve
from gpusim.analysis.decisions.shifts import Shift
from gpusim.analysis.decisions.trials import Trials
from gpusim.model.model import Model
from gpusim.results.record import Record

GRADES = np.r_[np.arange(-4, 4, 0.25), 4, 6, 8, 12, 16, 32]  # staff beyond the load, in its square roots
REMEMBERED = 3  # mean stays, for which a period's staff still shows


class ByPeriod(Search):
    """A point is the staffing, flattened."""

    def __init__(self, trials: Trials, constraints: Sequence[Constraint], roster: Roster, ample: Record) -> None:
        super().__init__(trials, constraints)
        self.roster, self.ample = roster, ample
        self.most = np.repeat([post.most(roster.model) for post in roster.posts], roster.shape[1])

    def staffing(self, point: Point) -> np.ndarray:
        return np.reshape(point, self.roster.shape)

    def model_at(self, point: Point) -> Model:
        return self.roster.model.with_values(self.roster.values(self.staffing(point)))

    def cost_of(self, point: Point, record: Record) -> float:
        return float((self.staffing(point) * self.roster.weights).sum())

    def moves(self, point: Point, step: int) -> list[Move]:
        levels = [
            (i, int(np.clip(value + change, 0, self.most[i])))
            for change in (-step, step)
            for i, value in enumerate(point)
        ]
        return [(i, level) for i, level in levels if level != point[i]]

    def removals(self, point: Point) -> list[Point]:
        return [moved(point, [(i, value - 1)]) for i, value in enumerate(point) if value]

    def staying_late(self, point: Point) -> Point:
        """With someone on duty at the end, at every post."""
        staffing = self.staffing(point)
        staffing[:, -1] = np.maximum(staffing[:, -1], 1)
        return tuple(staffing.ravel().tolist())

    def first_guess(self, count: int) -> Point:
        """The square-root rule, with the least grade that seems to do."""
        load = self.roster.offered(self.ample).ravel()
        levels = [np.clip(np.ceil(load + grade * np.sqrt(load)), 1, self.most).astype(int) for grade in GRADES]
        points = list(dict.fromkeys(tuple(level.tolist()) for level in levels))
        for stride in (8, 1):
            tried = points[::-stride][::-1]
            ranks = [look.rank(self.safety) for look in self.look(tried, count)]
            at = points.index(tried[ranks.index(min(ranks))])
            points = points[max(at - stride + 1, 0) : at + 1]
        return points[-1]

    def _reach(self) -> tuple[int, int]:
        """The periods before and after its own in which a period's staff shows."""
        stays = [self.ample.metrics[f"stations.{name}.mean_sojourn"].value for name in self.ample.busiest_first()]
        periods = np.nansum(stays) / np.diff(self.roster.edges).min()
        return math.ceil(periods) + (len(stays) > 1), math.ceil(REMEMBERED * periods) + 1

    def effects(self, point: Point, step: int, count: int) -> Effects:
        """Where each margin belongs to an interval, periods that lie far enough apart are moved in one trial."""
        (before, after), periods = self._reach(), self.roster.shape[1]
        spacing = before + after + 1
        if 2 * spacing > periods or not all(constraint.in_each_interval for constraint in self.constraints):
            return super().effects(point, step, count)
        moves = self.moves(point, step)
        last = periods - 1  # its staff decides whether anyone from any interval is stranded, so it is moved alone
        batches: dict[tuple[int, int, bool], list[Move]] = {}
        for i, level in moves:
            post, period = divmod(i, periods)
            turn = spacing if period == last else period % spacing
            batches.setdefault((post, turn, level > point[i]), []).append((i, level))
        base, *looks = self.look([point, *(moved(point, batch) for batch in batches.values())], count)
        edges = self.ample.legend.clock.time(np.array(self.ample.legend.edges))
        owner = np.r_[np.tile(self.roster.period_at((edges[1:] + edges[:-1]) / 2), len(self.constraints)), last]
        changes = {}
        for batch, look in zip(batches.values(), looks, strict=True):
            for i, level in batch:
                period = i % periods
                is_reached = (period == last) | ((period - before <= owner) & (owner <= period + after))
                changes[i, level] = np.where(is_reached, look.margins - base.margins, 0)
        costs = [self.roster.weights.flat[i] * (level - point[i]) for i, level in moves]
        return Effects(moves, np.array(costs), np.array([changes[move] for move in moves]).T)


class ByShift(Search):
    """A point is the number on each shift. Effects are those of the periods, which the shifts must cover."""

    def __init__(self, periods: ByPeriod, shifts: list[Shift]) -> None:
        super().__init__(periods.trials, periods.constraints)
        self.periods, self.roster, self.shifts = periods, periods.roster, shifts
        cover = np.zeros((*self.roster.shape, len(shifts)), int)
        for i, shift in enumerate(shifts):
            cover[shift.post, :, i] = shift.covers(self.roster.middles)
        self.cover = cover.reshape(-1, len(shifts))
        self.costs, self.most = (np.array([getattr(shift, key) for shift in shifts], float) for key in ("cost", "most"))
        self.prices = self.costs / (self.costs.max() or 1) + 1e-6  # so that a free shift is not filled for nothing

    def on_duty(self, point: Point) -> Point:
        return tuple((self.cover @ point).tolist())

    def staffing(self, point: Point) -> np.ndarray:
        return self.periods.staffing(self.on_duty(point))

    def model_at(self, point: Point) -> Model:
        return self.periods.model_at(self.on_duty(point))

    def cost_of(self, point: Point, record: Record) -> float:
        return float(self.costs @ point)

    def moves(self, point: Point, step: int) -> list[Move]:
        return [(i, value - 1) for i, value in enumerate(point) if value]

    def removals(self, point: Point) -> list[Point]:
        return [moved(point, [move]) for move in self.moves(point, 1)]

    def covering(self, required: np.ndarray) -> Point:
        """The cheapest shifts that give each period its staff, or come nearest."""
        return tuple(solve(self.prices, self.cover, required.ravel(), len(self.cover), self.most).tolist())

    def staying_late(self, point: Point) -> Point:
        """Where nobody is on duty at the end, with one more in the last period that a shift can cover."""
        required = self.staffing(point)
        can_be_covered = (self.cover @ (self.most > 0)).reshape(self.roster.shape)
        for staff, covered in zip(required, can_be_covered, strict=True):
            if covered.any() and not staff[-1]:
                staff[np.flatnonzero(covered)[-1]] += 1
        return self.covering(required)

    def effects(self, point: Point, step: int, count: int) -> Effects:
        return self.periods.effects(self.on_duty(point), step, count)

    def propose(self, point: Point, slack: np.ndarray, effects: Effects, most_moves: int) -> Point:
        on_duty, (rows, least, elastic) = self.on_duty(point), move_rows(effects, slack, most_moves)
        changes = np.zeros((len(on_duty), len(effects.moves)))
        for k, (i, level) in enumerate(effects.moves):
            changes[i, k] = level - on_duty[i]
        rows = np.block([[np.zeros((len(rows), len(point))), rows], [self.cover, -changes]])
        ones = np.ones(len(effects.moves))
        found = solve(np.r_[self.prices, 1e-7 * ones], rows, np.r_[least, on_duty], elastic, np.r_[self.most, ones])
        return tuple(found[: len(point)].tolist())
