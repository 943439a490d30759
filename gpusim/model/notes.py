"""What can be said against a valid model before it is run: overload, lost records, and keys that do nothing."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from gpusim.model.exits import Fork
from gpusim.model.model import Model
from gpusim.model.pools import alternatives_of


def is_relieved(model: Model, name: str) -> bool:
    """Whether a long queue there sheds customers."""
    station = model.stations[name]
    return (
        station.is_limited or station.may_balk or any(n.flow.patience or n.flow.timeout for n in model.traffic.at[name])
    )


def always_come_back(model: Model, name: str) -> bool:
    flows = [node.flow for node in model.traffic.at[name]]
    return all(f.retrial and f.retrial.probability == 1 and not (f.patience or f.timeout) for f in flows)


def about_the_loads(model: Model, loads: Mapping[str, float | None] | None = None) -> Iterator[str]:
    for name, load in (loads or model.offered_loads()).items():
        is_stuck = not is_relieved(model, name) or always_come_back(model, name)
        if load is not None and load >= 1 - 1e-12 and is_stuck and not model.traces:
            yield (
                f"{name} is offered {load:.3g} times what it can serve, so it has no steady state: these figures "
                "hold for this horizon only." + " Check the units of its rates and times." * (load > 5)
            )


def about_the_traces(model: Model) -> Iterator[str]:
    for trace in model.traces:
        if late := int((np.array(trace.arrivals) > model.horizon).sum()):
            yield (
                f"{late:,} of {len(trace.arrivals):,} recorded arrivals come after the horizon and are not counted; "
                f"a horizon of {math.ceil(max(trace.arrivals)):g} takes them all."
            )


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


def idle_keys(model: Model) -> Iterator[str]:
    for name in model.stations:
        yield from (f"stations.{name}.{problem}." for problem in _idle_at(model, name))
    needs = [node.flow.needs for node in model.nodes] + [
        s.breakdowns.needs for s in model.stations.values() if s.breakdowns
    ]
    for pool in model.pools.keys() - {pool for need in needs for units in alternatives_of(need) for pool in units}:
        yield f"pools.{pool}: nobody needs it; name it in a station's needs, or remove it."


def surprises(model: Model) -> Iterator[str]:
    """Keys that do something, but perhaps not what was meant. Only `check` tells of these."""
    for name, station in model.stations.items():
        nodes = model.traffic.at[name]
        if station.discipline == "processor_sharing" and station.waiting_room is not None:
            yield (
                f"At {name} nobody waits under processor_sharing: waiting_room only limits how many share the servers, "
                f"to servers + waiting_room = {station.places(max(station.staffing.values)):g}. "
                "capacity says that directly."
            )
        if (
            len({node.priority for node in nodes}) > 1
            and station.discipline in ("fifo", "lifo", "random")
            and not station.has_needs
        ):
            yield (
                f"At {name} the classes' priorities do nothing under {station.discipline}; "
                'discipline = "priority" uses them.'
            )
        if station.servers == math.inf and not station.is_gated and any(node.flow.patience for node in nodes):
            yield f"At {name} patience does nothing, since the servers are unlimited; timeout also limits the service."


def notes_on(model: Model) -> list[str]:
    return [*about_the_traces(model), *about_the_loads(model), *idle_keys(model)]
