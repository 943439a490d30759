"""start_when, speed and release, where they do something other than what they seem to."""

import math
from collections.abc import Iterator

from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.shortages import can_pause
from gpusim.model.theory.values import calls_in, sample_values


def _waits_for_someone_at(model: Model, name: str, other: str) -> bool:
    """Whether start_when is false for as long as nobody waits at the other station."""
    condition = model.stations[name].start_when
    is_instant = all(node.mean_service == 0 for node in flows_of(model).at(other))
    functions = ("waiting", "present") if is_instant else ("waiting",)
    calls = calls_in(condition) & {(function, other) for function in functions}
    if condition is None or not calls:
        return False
    return not any(sample_values(model, condition, dict.fromkeys(calls, 0.0)))


def _one_sided_matches(model: Model) -> Iterator[Diagnostic]:
    conditional = [name for name, station in model.stations.items() if station.start_when is not None]
    for i, name in enumerate(conditional):
        for other in conditional[i + 1 :]:
            if _waits_for_someone_at(model, name, other) and _waits_for_someone_at(model, other, name):
                yield Diagnostic(
                    Code.ONE_SIDED_MATCH,
                    f"stations.{name}.start_when",
                    f"The start_when at {name} and the one at {other} each wait for someone at the other station, but "
                    "they do not start in pairs: once one customer has started, the partner's condition can be false "
                    "again, and the partner stays.",
                    "Count the pairs in a variable: let one side's on_start add 1, and let the other side start when "
                    "it is above 0 and take 1 off.",
                )


def _held_resumption(model: Model, name: str) -> Iterator[Diagnostic]:
    """on_start runs only at the first start, but start_when is asked at every one."""
    station = model.stations[name]
    nodes = flows_of(model).at(name)
    if station.start_when is None or station.discipline != "preemptive" or len({n.priority for n in nodes}) < 2:
        return
    changed = sorted(station.start_when.names.intersection(key for node in nodes for key in node.flow.on_start or {}))
    if changed:
        path = f"stations.{name}.start_when"
        yield Diagnostic(
            Code.HELD_RESUMPTION,
            path,
            f"{path} must also hold for a displaced customer to resume. It reads {changed[0]}, which on_start has "
            "already changed for that customer, who may then wait for ever.",
            "Set an attribute such as started = 1 in on_start, and begin the condition with `started or`.",
        )


def _exempts_the_started(model: Model, name: str) -> bool:
    """Whether start_when reads an attribute that on_start sets, as the remedy above has it."""
    condition = model.stations[name].start_when
    marks = {key for node in flows_of(model).at(name) for key in node.flow.on_start or {} if key in model.attributes}
    return condition is not None and not marks.isdisjoint(condition.names)


def _pauses(model: Model, name: str) -> Iterator[Diagnostic]:
    if can_pause(model, name) and model.stations[name].servers != math.inf:
        yield Diagnostic(
            Code.MISLEADING_METRIC,
            f"stations.{name}.speed",
            f"The speed at {name} can be 0. A paused customer keeps the server, so that time counts in utilization.",
            f"For the servers at work, add a measure with per = \"time\" of busy('{name}') times whether the speed is "
            "above 0.",
        )


def _kept_by_the_refused(model: Model, name: str) -> Iterator[Diagnostic]:
    flows = flows_of(model)
    for node in flows.at(name):
        goes_on = [branch for branch in node.branches if branch.exit == "if_full" and branch.goals]
        if not node.flow.release or not (flows.turns_away(node) or model.stations[name].may_balk):
            continue
        later = flows.downstream(goal for branch in goes_on for goal in branch.goals)
        released_later = {pool for key in later for pool in flows.nodes[key].flow.release or ()}
        takes_time = any(not model.stations[station].is_junction for station, _ in later)
        if takes_time and not released_later.issuperset(node.flow.release):
            path = node.path_of("release")
            yield Diagnostic(
                Code.NO_EFFECT,
                path,
                f"{path} has no effect on those who are lost or balk there: they take their units along to if_full.",
                "If they should give them back, send them through a junction with the same release.",
            )


def misleading_conditions(model: Model) -> Iterator[Diagnostic]:
    yield from _one_sided_matches(model)
    for name in model.stations:
        if not _exempts_the_started(model, name):
            yield from _held_resumption(model, name)
        yield from _pauses(model, name)
        yield from _kept_by_the_refused(model, name)
