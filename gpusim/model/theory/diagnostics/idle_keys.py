"""Keys that can have no effect, since what they govern never happens."""

from collections.abc import Iterator

from gpusim.model.model import Model
from gpusim.model.network import Node
from gpusim.model.parts.pools import alternatives_of
from gpusim.model.parts.routing import EXITS
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic, no_effect
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.shortages import needs_at
from gpusim.model.theory.values import calls_in, span_of_value
from gpusim.model.theory.waits import why_no_line
from gpusim.model.theory.work import pools_of

GIVE_A_LIMIT = "Give waiting_room, capacity or balking, or remove it."


def _first_with(nodes: list[Node], key: str) -> str | None:
    """The path of the key, where some class has it."""
    return next((node.path_of(key) for node in nodes if getattr(node.flow, key)), None)


def _idle_ways_out(model: Model, name: str, nodes: list[Node]) -> Iterator[Diagnostic]:
    station = model.stations[name]
    refuses = station.is_limited or station.may_balk
    retrial = _first_with(nodes, "retrial")
    if retrial and not refuses:
        remedy = GIVE_A_LIMIT
        if _first_with(nodes, "patience") and not _first_with(nodes, "if_abandoned"):
            remedy = "To bring back those who give up, send them with if_abandoned to a station that delays them."
        yield no_effect(retrial, "only those who are lost or balk retry, and nobody is refused here", remedy)
    for key, limit in (("if_abandoned", "patience"), ("if_timed_out", "timeout")):
        path = _first_with(nodes, key)
        if path and not _first_with(nodes, limit):
            yield no_effect(path, f"there is no {limit}", "Give one, or remove it.")
    if_full = _first_with(nodes, "if_full")
    if if_full and not refuses:
        yield no_effect(if_full, "nobody is refused here", GIVE_A_LIMIT)
    elif if_full and not station.may_balk and not any(map(flows_of(model).turns_away, nodes)):
        because = "those who find it full wait at the station before it"
        yield no_effect(if_full, because, 'Set when_full = "lose" here to turn them away.')


def _idle_rules(nodes: list[Node]) -> Iterator[Diagnostic]:
    for node in nodes:
        for exit in EXITS:
            rules = node.rules(exit)
            paths = list(rules)
            last = next((i for i, rule in enumerate(rules.values()) if rule.when is None), len(paths))
            if last + 1 < len(paths):
                yield no_effect(
                    node.path_of(paths[last + 1]),
                    "the rule before it has no `when` and so always holds",
                    "Put the rule with no `when` last.",
                )


def _idle_patience(model: Model, name: str, nodes: list[Node]) -> Iterator[Diagnostic]:
    no_line = why_no_line(model.stations[name])
    for node in nodes:
        patience = node.flow.patience
        timeout = node.flow.timeout
        if patience and no_line:
            remedy = "Remove it." if timeout else "To limit the service too, use timeout."
            yield no_effect(node.path_of("patience"), no_line, remedy)
        elif patience and timeout and span_of_value(model, patience).low > span_of_value(model, timeout).high:
            yield no_effect(node.path_of("patience"), "the timeout always comes first", "Shorten it, or remove it.")


def _idle_balking(model: Model, name: str) -> Iterator[Diagnostic]:
    """Balking is asked only of one who has a place, and cannot start at once."""
    station = model.stations[name]
    path = f"stations.{name}.balking"
    remedy = "To refuse customers while a server is free, send them through a junction whose routing has a `when`."
    no_line = why_no_line(station)
    if station.may_balk and no_line:
        yield no_effect(path, f"it is only for those who would have to wait, and {no_line}", remedy)
    elif ("busy", name) in calls_in(station.balking) and _is_full_whenever_anyone_waits(model, name):
        cause = f"{path} is worked out only when every server is taken, so busy('{name}') is always the same there."
        yield Diagnostic(Code.NO_EFFECT, path, cause, remedy)


def _is_full_whenever_anyone_waits(model: Model, name: str) -> bool:
    station = model.stations[name]
    has_fixed_servers = isinstance(station.servers, int | float)
    return has_fixed_servers and not (station.is_gated or station.breakdowns or flows_of(model).blockers(name))


def _idle_units(model: Model, nodes: list[Node]) -> Iterator[Diagnostic]:
    needed = {pool for node in nodes for pool in pools_of(node)}
    kept = {pool for node in model.nodes for pool in node.flow.keep or ()}
    for node in nodes:
        for pool in sorted(set(node.flow.keep or ()) - needed):
            yield no_effect(node.path_of("keep"), f"{pool} is not taken here", "Add it to needs.")
        for pool in sorted(set(node.flow.release or ()) - kept):
            yield no_effect(node.path_of("release"), f"nobody keeps {pool}", "Add it to keep where it is taken.")


def _uses(model: Model, station: str, pool: str) -> bool:
    return any(pool in amounts for needs in needs_at(model, station) for amounts in alternatives_of(needs))


def _idle_pools(model: Model) -> Iterator[Diagnostic]:
    for name, pool in model.pools.items():
        users = [station for station in model.stations if _uses(model, station, name)]
        if not users:
            yield no_effect(f"pools.{name}", "nobody needs it", "Name it in a station's needs, or remove it.")
            continue
        for station in pool.serves:
            if station not in users:
                cause = f"pools.{name}.serves lists {station}, which does not need this pool."
                yield Diagnostic(Code.NO_EFFECT, f"pools.{name}.serves", cause, f"Add it to the needs at {station}.")


def _unreached(model: Model, name: str) -> Iterator[Diagnostic]:
    kinds = {node.kind for node in model.traffic.at[name]}
    if not kinds:
        cause = f"No customer can reach {name}."
        yield Diagnostic(Code.UNREACHABLE, f"stations.{name}", cause, "Route customers to it, or remove it.")
        return
    for kind in model.stations[name].classes:
        if kind not in kinds:
            cause = f"No customer of class {kind} can reach {name}, so its keys there have no effect."
            remedy = "Give the class arrivals, or set it in an assignment on the way."
            yield Diagnostic(Code.UNREACHABLE, f"stations.{name}.classes.{kind}", cause, remedy)


def idle_keys(model: Model) -> Iterator[Diagnostic]:
    for name in model.stations:
        nodes = flows_of(model).at(name)
        yield from _unreached(model, name)
        yield from _idle_ways_out(model, name, nodes)
        yield from _idle_rules(nodes)
        yield from _idle_patience(model, name, nodes)
        yield from _idle_balking(model, name)
        yield from _idle_units(model, nodes)
    yield from _idle_pools(model)
