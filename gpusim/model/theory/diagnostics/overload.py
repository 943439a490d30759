"""Overload that theory proves. results/diagnostics/overload.py finds the rest in a run."""

import math
from collections.abc import Iterator

from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic, in_words
from gpusim.model.theory.levels import settled_from
from gpusim.model.theory.stability import ResourceLoad, proven_overloads, trapped_sources

SUSPICIOUS_LOAD = 5  # more often a slip of units than a real queue


def more_capacity(table: str, load: float) -> str:
    """The remedy for a station or a pool that cannot keep up."""
    more = "more units" if table == "pools" else "more servers"
    if load > SUSPICIOUS_LOAD:
        return f"Check that its rates and times are in the same unit of time; if they are, give it {more} or less work."
    return f"Give it {more} or less work."


def _cause(model: Model, overload: ResourceLoad) -> str:
    subject = f"Pool {overload.name}" if overload.table == "pools" else f"Station {overload.name}"
    offered = f"it is offered {overload.load:.3g} times what it can serve"
    if overload.load == math.inf:
        offered = "its service times have no finite mean"
    if not overload.is_long_run:
        return f"{subject} is overloaded: up to the horizon {offered}, so a backlog is left at the end."
    start = settled_from(model)
    since = f"from time {start:g} on, " if start else ""
    queue = f"the queue at {in_words(overload.stations)}" if overload.table == "pools" else "the queue for it"
    return (
        f"{subject} is overloaded: {since}{offered}, so {queue} keeps growing. "
        "There is no steady state, and figures hold for this horizon only."
    )


def overload_diagnostics(model: Model) -> Iterator[Diagnostic]:
    """Where nobody is on duty, the customers are stranded instead."""
    for overload in proven_overloads(model):
        if overload.capacity:
            path = f"{overload.table}.{overload.name}"
            yield Diagnostic(Code.OVERLOAD, path, _cause(model, overload), more_capacity(overload.table, overload.load))
    for node in trapped_sources(model)[:1]:
        yield Diagnostic(
            Code.OVERLOAD,
            node.path,
            f"The system is overloaded: customers keep arriving at {node.station} and can never leave, so there is no "
            "steady state.",
            "Let some leave in a station's routing, or bring them in once with initial.",
        )
