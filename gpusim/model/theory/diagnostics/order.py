"""Priorities and disciplines that do not order a line as they seem to."""

from collections.abc import Iterator

from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic, no_effect
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.values import calls_in
from gpusim.model.theory.waits import why_no_line
from gpusim.model.theory.work import pools_of

BY_PRIORITY = ("priority", "preemptive")


def _priorities_at(model: Model, name: str) -> set[int]:
    return {node.priority for node in flows_of(model).at(name)}


def _unused_priorities(model: Model) -> Iterator[Diagnostic]:
    """A station that ignores them is no mistake as long as another uses them. Pools always do."""
    mixed = [name for name, station in model.stations.items() if not station.is_junction]
    mixed = [name for name in mixed if len(_priorities_at(model, name)) > 1]
    pooled = {node.priority for node in model.nodes if pools_of(node)}
    if not mixed or len(pooled) > 1 or any(model.stations[name].discipline in BY_PRIORITY for name in mixed):
        return
    first = next((name for name in mixed if not why_no_line(model.stations[name])), mixed[0])
    yield Diagnostic(
        Code.NO_EFFECT,
        f"stations.{first}.discipline",
        f"The classes' priorities have no effect, since no station uses them: {first} serves by "
        f"{model.stations[first].discipline}.",
        'Set discipline = "priority" or "preemptive" where they should count.',
    )


def _idle_discipline(model: Model, name: str) -> Iterator[Diagnostic]:
    station = model.stations[name]
    path = f"stations.{name}.discipline"
    if station.discipline not in BY_PRIORITY or len(_priorities_at(model, name)) != 1 or station.has_needs:
        return
    if station.discipline == "preemptive" and station.order_by is not None:
        yield Diagnostic(
            Code.NO_EFFECT,
            path,
            f'{path} = "preemptive" never preempts here: only a class of higher priority displaces a customer, and '
            "order_by only sorts those who wait.",
            "To preempt, set classes of different priority in on_arrival.",
        )
    else:
        because = f'"{station.discipline}" goes by the priorities of classes, and all who come here have the same'
        yield no_effect(path, because, "Give the classes different priorities, or remove it.")


def _idle_order_by(model: Model, name: str) -> Iterator[Diagnostic]:
    station = model.stations[name]
    if station.order_by is None:
        return
    path = f"stations.{name}.order_by"
    no_line = why_no_line(station)
    constants = model.parameters.keys() - {path.removeprefix("parameters.") for path in model.schedules}
    if no_line:
        yield no_effect(path, no_line, "Remove it.")
    elif station.order_by.names <= constants and not calls_in(station.order_by):
        yield no_effect(path, "it is the same for every customer", "Let it read an attribute, or remove it.")


def _order_within_classes_only(model: Model, name: str) -> Iterator[Diagnostic]:
    """With needs each class has its own line, and the first in each compete by who has waited longest."""
    station = model.stations[name]
    if not station.has_needs or station.discipline not in ("lifo", "random") or station.order_by is not None:
        return
    if len(flows_of(model).at(name)) > len(_priorities_at(model, name)):
        path = f"stations.{name}.discipline"
        instead = 'order_by = "-time"' if station.discipline == "lifo" else "order_by with a random attribute"
        yield Diagnostic(
            Code.ORDER_WITHIN_CLASS,
            path,
            f'{path} = "{station.discipline}" holds only within each class, since the station has needs. Between '
            "classes of equal priority the longest wait goes first.",
            f"Use {instead} to order them all.",
        )


def _blocked_in_one_line(model: Model, name: str) -> Iterator[Diagnostic]:
    flows = flows_of(model)
    different_needs = {frozenset(pools_of(node)) for node in flows.at(name)}
    if name in flows.blocking and model.stations[name].waiting_room == 0 and len(different_needs) > 1:
        yield Diagnostic(
            Code.ORDER_WITHIN_CLASS,
            f"stations.{name}.waiting_room",
            f"Those who are blocked before {name} move in the order they were blocked, so one whose own pool is free "
            "stays behind one of another class whose pool is not.",
            "If they should pass, give each class a station of its own.",
        )


def misleading_orders(model: Model) -> Iterator[Diagnostic]:
    yield from _unused_priorities(model)
    for name in model.stations:
        yield from _idle_discipline(model, name)
        yield from _idle_order_by(model, name)
        yield from _order_within_classes_only(model, name)
        yield from _blocked_in_one_line(model, name)
