"""`gpusim.optimize`: the best values of some factors, where there are too many combinations to try."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from gpusim.analysis import factors as factoring
from gpusim.analysis.common import Names, listed, measured_for
from gpusim.analysis.decisions.checkpoint import checkpointed
from gpusim.analysis.decisions.constraints import parse_constraints, standing, verdict
from gpusim.analysis.decisions.objective import Objective
from gpusim.analysis.decisions.optimize_answer import Outcome
from gpusim.analysis.decisions.selection import CAREFUL_ROUND, Contender, Contest
from gpusim.analysis.decisions.space import Space
from gpusim.analysis.decisions.trials import replications_to_confirm, watched_trials
from gpusim.analysis.decisions.unfinished import counting_everyone
from gpusim.errors import InputError
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.results.study import Study
from gpusim.runs.precision import Tolerance
from gpusim.runs.settings import Options, Settings

MAX_FACTORS = 100
MAX_SELECTIONS = 3


def _outcome(space: Space, tolerance: Tolerance, careful: int) -> Outcome:
    """A winner that fresh replications refute is struck off, and the others contend again from a later round."""
    trials, constraints = space.trials, space.constraints
    models = {point: space.model_at(point) for point in space.contenders(careful)}
    if not models:
        raise InputError(space.problem)
    refuted: list[Contender] = []
    while True:
        contest = Contest(trials, models, constraints, space.cost, tolerance)
        selection = contest.select(careful, CAREFUL_ROUND if refuted else 0)
        best = selection.best
        if best is None:
            space.objective.require_a_value([one.cost for one in [*selection.contenders, *refuted]])
            return Outcome(space, selection, tolerance, refuted, None)
        needed = replications_to_confirm(constraints, best.record)
        confirmation = trials.confirm(models.pop(best.point), constraints, needed, careful)
        is_met, doubt = verdict(constraints, confirmation.record)
        cost = space.cost(best.point, confirmation.record)
        if is_met and not cost.problem:
            return Outcome(space, selection, tolerance, refuted, confirmation)
        refuted.append(Contender(best.point, confirmation.record, cost, standing(is_met, doubt, 1 - trials.level)))
        if not models or len(refuted) == MAX_SELECTIONS:
            return Outcome(space, selection, tolerance, refuted, None)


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
    contenders get from a sixteenth of that to eight times as many. If none is shown to meet the constraints, or the
    objective has no value there, `answer["best"]` is None.
    """
    if (minimize is None) == (maximize is None):
        raise InputError(
            'give either minimize or maximize, such as --minimize "20 * stations.desk.servers + mean_wait"'
        )
    text = minimize or maximize or ""
    slack = Tolerance.parse(tolerance, "tolerance")
    settings = Settings.of(options)
    model, warnings = counting_everyone(measured_for(load_model(model), [text, *listed(constraints)]))
    levels = factoring.levels_of(factors, 1, are_all_run=False)
    if len(levels) > MAX_FACTORS:
        raise InputError(
            f"there are {len(levels):,} factors, and the limit is {MAX_FACTORS}; screen them with sensitivity first"
        )
    question = {
        "factors": levels,
        "objective": [minimize, maximize],
        "constraints": listed(constraints),
        "tolerance": slack,
        "replications": replications and settings.count("replications", replications, 32),
    }
    with checkpointed("optimize", model, question, settings) as checkpoint, watched_trials(checkpoint) as trials:
        if checkpoint.finished:
            return checkpoint.finished
        blank = trials.blank(model)
        objective = Objective(text, minimize is None, list(levels), blank)
        space = Space(trials, parse_constraints(constraints, blank), model, levels, objective)
        study = _outcome(space, slack, trials.careful(model, replications)).study()
        study.warnings += warnings
        if space.problem:
            study.warnings.append(f"Some combinations are no valid model, and were passed over: {space.problem}")
        return checkpoint.finish(study)
