"""Joins that can never be met, or that no fork leads to."""

import math
from collections.abc import Iterator

from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic, in_words, no_effect
from gpusim.model.theory.forks import ForkPoint, fork_points

CONSEQUENCE = "The copies end there, and the system's figures count such a customer as served."


def _unmet(join: str, cause: str, remedy: str) -> Diagnostic:
    return Diagnostic(Code.JOIN_NOT_MET, f"stations.{join}.join", f"{cause} {CONSEQUENCE}", remedy)


def _parted_copies(fork: ForkPoint) -> Diagnostic | None:
    """The first copy to come to a join makes it the only one for them all."""
    sent = [copies for copies in fork.copies if copies.count.low >= 1 and copies.joins]
    for first in sent:
        for second in sent:
            if first.joins.isdisjoint(second.joins):
                cause = (
                    f"The copies from {fork.node.station} come to different joins, at {in_words(first.joins)} and at "
                    f"{in_words(second.joins)}, and the copies of one fork can only meet at one."
                )
                return _unmet(min(first.joins), cause, "Lead them to the same join, or fork again for each join.")
    return None


def _too_few_copies(model: Model, fork: ForkPoint, join: str) -> Diagnostic | None:
    needed = model.stations[join].join
    most = sum(copies.count.high for copies in fork.copies if join in copies.joins)
    astray = [copies.station for copies in fork.copies if copies.count.low >= 1 and join not in copies.joins]
    if needed is True and astray:
        cause = (
            f"The join at {join} is never met: it waits for all the copies from {fork.node.station}, and the one sent "
            f"to {astray[0]} never comes there."
        )
        instead = f"write join = {math.floor(most)}" if 1 <= most < math.inf else "fork it off beforehand"
        return _unmet(join, cause, f"Route that copy to {join} too, or {instead}.")
    if needed is not True and most < needed:
        cause = (
            f"The join at {join} is never met: it waits for {needed} copies, and at most {math.floor(most)} of those "
            f"from {fork.node.station} can come there."
        )
        return _unmet(join, cause, "Lower join, or send more copies.")
    return None


def unmet_joins_of(model: Model, fork: ForkPoint) -> list[Diagnostic]:
    parted = _parted_copies(fork)
    if parted:
        return [parted]
    return list(filter(None, (_too_few_copies(model, fork, join) for join in sorted(fork.joins))))


def unmet_joins(model: Model) -> Iterator[Diagnostic]:
    forks = fork_points(model)
    for fork in forks:
        yield from unmet_joins_of(model, fork)
    joined = {join for fork in forks for join in fork.joins}
    for name, station in model.stations.items():
        if station.join and name not in joined and model.traffic.at[name]:
            remedy = "Route to the stations before it with { all = [...] }, or remove it."
            yield no_effect(f"stations.{name}.join", "the copies of no fork come here", remedy)
