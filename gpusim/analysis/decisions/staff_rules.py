"""The rules that a staffing follows beside its constraints, in words. docs/decisions.md lists them too."""

import math
from collections.abc import Iterator, Sequence

from gpusim.analysis.decisions.constraints import Constraint
from gpusim.analysis.decisions.roster import Roster
from gpusim.analysis.decisions.unknown_values import is_about_time
from gpusim.results.display.words import Words
from gpusim.results.record import Record


def _about_the_periods(roster: Roster, *, has_shifts: bool) -> Iterator[str]:
    model = roster.model
    if has_shifts:
        yield "A shift costs the same, however little of it lies within the model's time."
    elif roster.shape[1] == 1:
        yield "Staffing is the same throughout; with report_every it can change."
    else:
        yield "Staffing changes only from one reporting interval to the next."
        if model.warmup:
            yield "The warm-up is staffed as the first interval after it."
    if roster.shape[1] > 1 or has_shifts:
        yield "Whoever is on duty at the horizon stays for those who are left, at no cost."


def _about_the_posts(roster: Roster) -> Iterator[str]:
    model = roster.model
    for post in roster.posts:
        if math.isfinite(post.most(model)):
            yield f"{post.name} gets no more servers than its capacity of {post.most(model):g}."
        if post.copies(model) > 1:
            yield f"Each of the {post.copies(model)} copies of {post.name} gets the same staff, and the cost is of all."


def _about_the_constraints(constraints: Sequence[Constraint], record: Record) -> Iterator[str]:
    names = [Words(record.model).name(one.path) for one in constraints]
    if any(map(is_about_time, names)):
        yield "One who never finishes counts as slower than any target."
    for constraint in constraints:
        if constraint.allows_no_unfinished(record):
            metric = Words(record.model).short(constraint.path)
            yield f"The limit on {metric} holds only if everyone finishes, which may take staff after closing."
    if not all(names):
        yield "Where a measure is not known because someone never finishes, it is taken at its worst."
    by_interval = [one.margins(record)[0] for one in constraints if one.in_each_interval]
    if any((margins == math.inf).any() for margins in by_interval):
        yield "An interval in which nobody arrives has no constraint."


def rules_of(roster: Roster, constraints: Sequence[Constraint], record: Record, *, has_shifts: bool) -> list[str]:
    """Those that bear on this question."""
    return [
        *_about_the_periods(roster, has_shifts=has_shifts),
        *_about_the_posts(roster),
        *_about_the_constraints(constraints, record),
    ]
