"""Keys that can have no effect as written."""

from collections.abc import Iterator

from gpusim.model.exits import Fork
from gpusim.model.model import Model
from gpusim.model.pools import alternatives_of
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic


def _idle_at(model: Model, name: str) -> Iterator[str]:
    station, flows = model.stations[name], [node.flow for node in model.traffic.at[name]]
    refuses = station.is_limited or station.may_balk
    if any(flow.retrial and flow.patience and not flow.if_abandoned for flow in flows):
        yield (
            "retrial: only those who are lost or balk retry, and never those who run out of patience; to bring "
            "them back, send them with if_abandoned to a station that delays them"
        )
    elif any(flow.retrial for flow in flows) and not refuses:
        yield "retrial: does nothing, since nobody is refused here; give waiting_room, capacity or balking"
    for key, cause in (("if_abandoned", "patience"), ("if_timed_out", "timeout")):
        if any(getattr(flow, key) for flow in flows) and not any(getattr(flow, cause) for flow in flows):
            yield f"{key}: does nothing without a {cause}; give one, or remove it"
    if any(flow.if_full for flow in flows) and not refuses:
        yield "if_full: does nothing, since nobody is refused here; give waiting_room, capacity or balking"
    needed = {pool for flow in flows for units in alternatives_of(flow.needs) for pool in units}
    for pool in sorted({pool for flow in flows for pool in flow.keep or ()} - needed):
        yield f"keep: does nothing for {pool}, which is not taken here; add it to needs"
    for pool in sorted(
        {p for f in flows for p in f.release or ()} - {p for node in model.nodes for p in node.flow.keep or ()}
    ):
        yield f"release: does nothing for {pool}, which nobody keeps; add it to keep where it is taken"
    if station.join and not any(
        isinstance(r.to, Fork) for n in model.nodes for b in n.branches for r in n.rules(b.exit).values()
    ):
        yield "join: does nothing, since nobody forks; route somewhere with { all = [...] }"


def idle_keys(model: Model) -> Iterator[Diagnostic]:
    for name in model.stations:
        if not model.traffic.at[name]:
            cause = f"No customer can reach {name}."
            yield Diagnostic(Code.UNREACHABLE, f"stations.{name}", cause, "Route customers to it, or remove it.")
        for problem in _idle_at(model, name):
            cause, _, remedy = problem.partition("; ")
            path = f"stations.{name}.{problem.partition(':')[0]}"
            yield Diagnostic(Code.NO_EFFECT, path, f"stations.{name}.{cause}.", f"{remedy.capitalize()}.")
    needs = [node.flow.needs for node in model.nodes] + [
        s.breakdowns.needs for s in model.stations.values() if s.breakdowns
    ]
    for pool in model.pools.keys() - {pool for need in needs for units in alternatives_of(need) for pool in units}:
        yield Diagnostic(
            Code.NO_EFFECT,
            f"pools.{pool}",
            f"pools.{pool}: nobody needs it.",
            "Name it in a station's needs, or remove it.",
        )
