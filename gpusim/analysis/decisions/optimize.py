"""`gpusim.optimize`: the best values of some factors, where there are too many combinations to try."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, Unpack

import numpy as np

from gpusim.analysis import factors as factoring
from gpusim.analysis.common import Names, finished, listed, measured_for
from gpusim.analysis.decisions.goals import Constraint, Objective, missed_intervals, parse_constraints
from gpusim.analysis.decisions.search import Move, Point, Search, moved
from gpusim.analysis.decisions.selection import Contender, Selection, select
from gpusim.analysis.decisions.trials import Trials, confidence_text, in_blocks
from gpusim.errors import InputError
from gpusim.model.loading import ModelLike, load_model
from gpusim.model.model import Model
from gpusim.results.digest import Row
from gpusim.results.digits import interval_text, percent
from gpusim.results.display.words import Words
from gpusim.results.estimates import Statistic
from gpusim.results.files import claimed
from gpusim.results.record import Record
from gpusim.results.result import Result
from gpusim.results.study import Study
from gpusim.runs.precision import Tolerance
from gpusim.runs.settings import Options, Settings

MOST_FACTORS, MOST_IN_FULL = 100, 128  # and the most combinations that all contend
SAMPLED, STARTS, CONTENDERS = 48, 3, 40
ROUGH, FINE = 32, 8  # how many times fewer replications than a careful look
MOST_ROWS = 15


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
        self.model, self.objective, self.problem = model, objective, ""
        self.levels = {path: sorted(own) if all(map(factoring.is_number, own)) else own for path, own in levels.items()}
        self.sizes = [len(own) for own in levels.values()]
        self.safety = 0.5

    def values(self, point: Point) -> dict[str, Any]:
        return {path: own[i] for (path, own), i in zip(self.levels.items(), point, strict=True)}

    def model_at(self, point: Point) -> Model | None:
        try:
            return factoring.variants_at(self.model, [self.values(point)])[0]
        except InputError as error:
            self.problem = self.problem or str(error)
            return None

    def cost(self, point: Point, record: Record) -> Statistic:
        levels = factoring.numeric_levels(self.values(point), record.model)
        if words := [path for path in self.objective.factors.values() if path not in levels]:
            raise InputError(f"the objective reads {words[0]}, whose levels are not all numbers; leave it out")
        return self.objective.cost(levels, record)

    def cost_of(self, point: Point, record: Record) -> float:
        return float(self.cost(point, record).value)

    def moves(self, point: Point, step: int) -> list[Move]:
        """`step` is that of the longest list of levels. Among a few that are not numbers, any is a move away."""
        moves = []
        for i, own in enumerate(self.levels.values()):
            size, is_unordered = (
                -(-step * len(own) // max(self.sizes)),
                len(own) <= 8 and not all(map(factoring.is_number, own)),
            )
            reached = (
                range(len(own)) if is_unordered else (min(max(point[i] + k * size, 0), len(own) - 1) for k in (-1, 1))
            )
            moves += [(i, place) for place in reached if place != point[i]]
        return moves

    def contenders(self, careful: int) -> list[Point]:
        """All the valid points if they are few, or else the best that descents from several starts have seen."""
        if math.prod(self.sizes) <= MOST_IN_FULL:
            return [point for point in product(*map(range, self.sizes)) if self.model_at(point)]
        rough, fine, rng = (
            in_blocks(max(careful / ROUGH, 64)),
            in_blocks(max(careful / FINE, 64)),
            np.random.default_rng(self.trials.seed),
        )
        cube = [
            ((rng.permutation(SAMPLED) + rng.random(SAMPLED)) * size / SAMPLED).astype(int).tolist()
            for size in self.sizes
        ]
        corners = [tuple(round(share * (size - 1)) for size in self.sizes) for share in (0, 0.5, 1)]
        sample = [*corners, *zip(*cube, strict=True)]
        looks = dict(zip(sample, self.look(sample, rough), strict=True))
        valid = [point for point, look in looks.items() if look.record]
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
        seen = {point: look for (point, own), look in self.looks.items() if own == count and look.record}
        hopeful, safe = (sorted(seen, key=lambda point: seen[point].rank(safety)) for safety in (-2.5, 3))
        return list(dict.fromkeys([*safe[: most // 4], *hopeful]))[:most]


def _row(space: Space, point: Point, contender: Contender, paths: list[str]) -> Row:
    record = contender.record
    objective = contender.cost.scaled(space.objective.sign).estimate(record.confidence)
    row = {path: factoring.shown(level) for path, level in space.values(point).items()} | {"objective": objective}
    row |= {path: record.estimate(path) for path in paths} | (
        {"meets": contender.standing} if space.constraints else {}
    )
    return row | {"replications": record.tally.replications}


def _guarantee(space: Space, points: list[Point], selection: Selection, tolerance: Tolerance) -> list[str]:
    total, level = math.prod(space.sizes), percent(space.trials.level)
    among = f"all {len(points):,} variants" if total <= MOST_IN_FULL else f"the {len(points)} contenders"
    within = f" by more than {tolerance.show(tolerance.amount)[1:]}" * bool(space.objective.paths)
    if selection.unsettled:
        names = "; ".join(factoring.label(space.values(points[c.number])) for c in selection.unsettled[:3])
        findings = [
            f"With {level} confidence none of {among} beats it{within}, "
            f"except {len(selection.unsettled)} too close to call: {names}."
        ]
    else:
        findings = [
            f"With {level} confidence none of "
            f"{among}{' that meets the constraints' * bool(space.constraints)} beats it{within}."
        ]
    if total > MOST_IN_FULL:
        tried = len({point for point, _ in space.looks})
        findings.append(
            f"They are the best of {tried:,} that a search tried, out of {total:,.0f}; "
            "one that it did not try may be better."
        )
    if selection.ties:
        findings.append(
            "As good, or too close to tell: "
            f"{'; '.join(factoring.label(space.values(points[c.number])) for c in selection.ties[:3])}."
        )
    return findings


def _study(space: Space, points: list[Point], selection: Selection, tolerance: Tolerance, careful: int) -> Study:
    words, objective, best, constraints = Words(space.model), space.objective, selection.best, list(space.constraints)
    paths = list(dict.fromkeys([*(constraint.path for constraint in constraints), *objective.paths.values()]))
    ranked = sorted(
        selection.contenders,
        key=lambda c: (c is not best, -c.record.tally.replications, c.standing == "no", float(c.cost.value)),
    )
    tables = {"contenders": [_row(space, points[c.number], c, paths) for c in ranked[:MOST_ROWS]]}
    goal, extreme = (
        " and ".join(c.in_words(words) for c in constraints),
        f"{'highest' if objective.sign < 0 else 'lowest'} {objective.text}",
    )
    answer: dict[str, Any] = {
        "question": words.short(f"What gives the {extreme}" + f", so that {goal}" * bool(goal) + "?")
    }
    answer |= {
        "factors": list(space.levels),
        "metrics": paths,
        "bounds": {c.path: c.bound for c in constraints},
        "best": None,
        "confirmed": False,
    }
    if best is None:
        findings = [
            f"No variant was shown to make it so that {goal}; widen the factors' ranges, or use more replications."
        ]
        return Study(
            "optimize", "Optimization", findings, answer, tables, model=space.model, results=[Result(ranked[0].record)]
        )
    confirmation, values = space.trials.confirm(best.record, constraints, careful), space.values(points[best.number])
    record, result = confirmation.record, Result(confirmation.record)
    value = space.cost(points[best.number], record).scaled(objective.sign).estimate(record.confidence)
    findings = [
        f"The {extreme} found{f' with which {goal}' * bool(goal)} is {interval_text(value)}, "
        f"with {factoring.label(values)}."
    ]
    findings += _guarantee(space, points, selection, tolerance)
    if constraints:
        held = f"the confidence that every constraint holds is {confidence_text(confirmation.confidence)}"
        findings.append(
            f"On {record.tally.replications:,} fresh replications "
            f"{held}{'' if confirmation.is_met else ', which is too little to rely on'}."
        )
    ties = [
        {path: factoring.shown(level) for path, level in space.values(points[c.number]).items()} for c in selection.ties
    ]
    answer |= {
        "best": {path: factoring.shown(level) for path, level in values.items()},
        "objective": value,
        "ties": ties,
    }
    answer |= {
        "confirmed": confirmation.is_met,
        "confidence": confirmation.confidence,
        "replications_spent": space.trials.spent,
    }
    findings = list(map(words.short, [*findings, *missed_intervals(constraints, record)]))
    return Study("optimize", "Optimization", findings, answer, tables, list(result.warnings), space.model, [result])


def optimize(
    model: ModelLike,
    factors: Mapping[str, Iterable[Any]],
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    constraints: Names = None,
    tolerance: str | float = "1%",
    replications: float | None = None,
    **options: Unpack[Options],
) -> Study:
    """The levels of the factors that `minimize` or `maximize` a formula of factors and metrics, under `constraints`.

    Objectives that differ by less than `tolerance` count as equal. `replications` are those of one careful look;
    contenders get from a sixteenth of that to eight times as many.
    """
    if (minimize is None) == (maximize is None):
        raise InputError(
            'give either minimize or maximize, such as --minimize "20 * stations.desk.servers + mean_wait"'
        )
    text, slack = minimize or maximize or "", Tolerance.parse(tolerance, "tolerance")
    settings, model = Settings.of(options), measured_for(load_model(model), [text, *listed(constraints)])
    if len(levels := factoring.levels_of(factors, 1, are_all_run=False)) > MOST_FACTORS:
        raise InputError(
            f"there are {len(levels):,} factors, and the limit is {MOST_FACTORS}; screen them with sensitivity first"
        )
    trials = Trials(settings)
    blank, careful = trials.blank(model), trials.careful(model, replications)
    space = Space(
        trials,
        parse_constraints(constraints, blank),
        model,
        levels,
        Objective(text, minimize is None, list(levels), blank),
    )
    with claimed(settings.output):
        if not (points := space.contenders(careful)):
            raise InputError(space.problem)
        models = factoring.variants_at(model, [space.values(point) for point in points])
        selection = select(
            trials, models, space.constraints, lambda i, record: space.cost(points[i], record), slack, careful
        )
        study = _study(space, points, selection, slack, careful)
        study.warnings += [f"Some combinations are no valid model, and were passed over: {space.problem}"] * bool(
            space.problem
        )
        return finished(study, settings)
