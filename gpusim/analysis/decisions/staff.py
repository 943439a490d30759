"""`gpusim.staff`: the cheapest staffing that meets some constraints."""

import math
import os
from dataclasses import asdict, replace
from typing import Unpack

import numpy as np

from gpusim.analysis.common import Names, listed, measured_for
from gpusim.analysis.decisions.checkpoint import checkpointed
from gpusim.analysis.decisions.constraints import Constraint, parse_constraints, verdict
from gpusim.analysis.decisions.roster import Post, Roster, posts_of
from gpusim.analysis.decisions.search import Point
from gpusim.analysis.decisions.shifts import Shift, Shifts, read_shifts
from gpusim.analysis.decisions.staff_answer import Answer, impossible
from gpusim.analysis.decisions.staffing import ByPeriod, ByShift
from gpusim.analysis.decisions.trials import Confirmation, Trials, in_blocks, watched_trials
from gpusim.analysis.decisions.unfinished import counting_everyone
from gpusim.analysis.decisions.unknown_values import has_unfinished
from gpusim.errors import InputError
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.model.files.writing import model_text
from gpusim.model.model import Model, files_of
from gpusim.results.files import check_outputs, write_atomically
from gpusim.results.record import Record
from gpusim.results.study import Study
from gpusim.runs.settings import Options, Settings

ROUGH, FOR_EFFECTS = 16, 4  # how many times fewer replications than a careful look
MAX_ATTEMPTS = 6  # to confirm
MAX_REMOVALS = 200  # that are tried one by one


def _interval_edges(record: Record) -> list[float]:
    return record.legend.clock.time(np.array(record.legend.edges)).tolist()


def _period_edges(record: Record) -> np.ndarray:
    """The intervals. Those in the warm-up count nobody, so they are staffed as the first that does."""
    model = record.model
    return np.array([0, *(edge for edge in _interval_edges(record)[:-1] if edge > model.warmup), model.horizon])


def _with_shift_edges(roster: Roster, shifts: list[Shift]) -> Roster:
    times = np.r_[roster.edges, [time for shift in shifts for spell in shift.spells for time in spell]]
    return replace(roster, edges=np.unique([float(f"{time:.12g}") for time in np.clip(times, 0, roster.model.horizon)]))


def _ends_unstaffed(search: ByPeriod | ByShift, point: Point) -> bool:
    return not search.staffing(point)[:, -1].all()


def _trimmed(search: ByPeriod | ByShift, point: Point, careful: int, *, keep_the_end: bool = False) -> Point:
    """Removes one person at a time, while any can go."""
    while len(removals := search.removals(point)) <= MAX_REMOVALS:
        if keep_the_end:
            removals = [fewer for fewer in removals if not _ends_unstaffed(search, fewer)]
        rough = search.look(removals, in_blocks(careful / ROUGH))
        hopeful = [fewer for fewer, look in zip(removals, rough, strict=True) if not look.rank(-4)[0]]
        ranks = [look.rank(search.safety) for look in search.look([point, *hopeful], careful)]
        if not (at := ranks.index(min(ranks))):
            break
        point = hopeful[at - 1]
    return point


def _repaired(search: ByPeriod | ByShift, point: Point, failed: Record, safety: float, careful: int) -> Point:
    slack = search.look_at(point, failed).slack(safety)
    effects = search.effects(point, 1, in_blocks(careful / FOR_EFFECTS))
    return search.propose(point, slack, effects, len(slack) + len(point))


def _confirmed(
    search: ByPeriod | ByShift, point: Point, careful: int, *, all_must_finish: bool
) -> tuple[Point, Confirmation]:
    """A plan that fails is repaired by what its confirmation showed, and tried on fresh replications again.

    A plan that ends with nobody on duty may strand a customer too rarely for the search to see. Where that would break
    a constraint, it gets the longest confirmation.
    """
    for attempt in range(1, MAX_ATTEMPTS + 1):
        may_strand = all_must_finish and _ends_unstaffed(search, point)
        needed = math.inf if may_strand else search.look([point], careful)[0].to_confirm
        confirmation = search.trials.confirm(search.model_at(point), search.constraints, needed, careful)
        if confirmation.is_met or attempt == MAX_ATTEMPTS:
            break
        if may_strand and has_unfinished(confirmation.record):
            repaired = _trimmed(search, search.staying_late(point), careful, keep_the_end=True)
        else:
            repaired = _repaired(search, point, confirmation.record, 3.5 + attempt / 2, careful)
        is_stuck = repaired == point and not verdict(search.constraints, confirmation.record)[0]
        if search.look([repaired], careful)[0].problem or is_stuck:
            break
        point = repaired
    return point, confirmation


def _spare(search: ByPeriod | ByShift, point: Point, careful: int) -> int | None:
    """How many single removals were not seen to fail. None if there are too many to try."""
    if len(removals := search.removals(point)) > MAX_REMOVALS:
        return None
    rough = search.look(removals, in_blocks(careful / ROUGH))
    hopeful = [fewer for fewer, look in zip(removals, rough, strict=True) if not look.rank(-4)[0]]
    return sum(not look.rank(-2)[0] for look in search.look(hopeful, careful))


def _search(
    trials: Trials, constraints: list[Constraint], roster: Roster, ample: Record, shifts: list[Shift], careful: int
) -> Answer:
    rough, for_effects = in_blocks(careful / ROUGH), in_blocks(careful / FOR_EFFECTS)
    search: ByPeriod | ByShift
    search = periods = ByPeriod(trials, constraints, roster, ample)
    point = periods.first_guess(rough)
    point = periods.descend(point, max(round(math.sqrt(max(point)) / 3), 1), rough)
    if shifts:
        fine = _with_shift_edges(roster, shifts)
        search = ByShift(ByPeriod(trials, constraints, fine, ample), shifts)
        point = search.descend(search.covering(periods.staffing(point)[:, roster.period_at(fine.middles)]), 1, rough)
    if search.look([point], rough)[0].problem:
        raise InputError(
            "no staffing that was tried makes a valid model; check capacity and initial against the shifts"
        )
    point = _trimmed(search, search.descend(point, 1, careful, for_effects), careful)
    all_must_finish = any(constraint.allows_no_unfinished(ample) for constraint in constraints)
    point, confirmation = _confirmed(search, point, careful, all_must_finish=all_must_finish)
    spare = _spare(search, point, careful) if confirmation.is_met else None
    cost, people = search.cost_of(point, confirmation.record), list(zip(shifts, point, strict=False))
    return Answer(search.roster, search.staffing(point), people, cost, constraints, confirmation, spare, search.problem)


def _study(
    trials: Trials,
    model: Model,
    posts: list[Post],
    constraints: Names,
    each_interval: bool,
    shifts: list[Shift],
    replications: float | None,
) -> Study:
    blank = trials.blank(model)
    trials.planning["edges"] = _interval_edges(blank)
    if each_interval and not blank.legend.intervals:
        raise InputError("each_interval: the model has no intervals; set report_every, such as 30")
    bounds = parse_constraints(constraints, blank, each_interval=each_interval)
    if each_interval and not any(bound.in_each_interval for bound in bounds):
        raise InputError(
            f"each_interval: {bounds[0].path} is not kept by interval; constrain a station's service_level, mean_wait, "
            "mean_sojourn, p_wait or losses, or leave out --each-interval"
        )
    roster = Roster(model, posts, _period_edges(blank))
    careful = trials.careful(model, replications)
    unlimited = model.with_values({post.path: math.inf for post in posts})
    (ample,) = trials.run({"unlimited staff": unlimited}, range(in_blocks(careful / FOR_EFFECTS)))
    if study := impossible(roster, bounds, ample):
        return study
    return _search(trials, bounds, roster, ample, shifts, careful).study(trials, each_interval)


def staff(
    model: ModelLike,
    *,
    station: Names = None,
    pool: Names = None,
    constraints: Names = None,
    each_interval: bool = False,
    shifts: Shifts | None = None,
    write: str | os.PathLike[str] | None = None,
    replications: float | None = None,
    **options: Unpack[Options],
) -> Study:
    """The cheapest staffing of each reporting interval that meets `constraints`, such as "service_level >= 80%".

    With `each_interval` they must hold in every interval, and not only over the day. `shifts` is a table of those
    that may be worked. `write` is a path for the staffed model. `replications` are those of one look in the search;
    the plan is then confirmed on others.
    """
    settings = Settings.of(options)
    written = measured_for(load_model(model), listed(constraints))
    model, warnings = counting_everyone(written)
    if not constraints:
        raise InputError('say what must hold, such as --constraint "service_level >= 80%"')
    posts = posts_of(model, listed(station), listed(pool))
    allowed = [] if shifts is None else read_shifts(shifts, model, posts)
    question = {
        "stations and pools to staff": [post.path for post in posts],
        "constraints": [listed(constraints), each_interval],
        "shifts": list(map(asdict, allowed)),
        "replications": replications and settings.count("replications", replications, 32),
    }
    with checkpointed("staff", model, question, settings, shifts) as checkpoint, watched_trials(checkpoint) as trials:
        check_outputs({"write": write, "output": settings.output}, shifts, *files_of(model))
        study = checkpoint.finished
        if study is None:
            study = _study(trials, model, posts, constraints, each_interval, allowed, replications)
            study.warnings += warnings
            if write and not study.answer["confirmed"]:
                study.warnings.append(f"{write} was not written, since no plan was confirmed.")
            checkpoint.finish(study)
        if write and study.answer["confirmed"]:
            write_atomically(write, model_text(written.with_values(study.answer["values"]), write).encode())
        return study
