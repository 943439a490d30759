"""Overload that theory proves."""

from collections.abc import Iterator

from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic
from gpusim.model.theory.stability import always_come_back, is_relieved


def overload_diagnostics(model: Model) -> Iterator[Diagnostic]:
    for name, load in model.offered_loads().items():
        is_stuck = not is_relieved(model, name) or always_come_back(model, name)
        if load is not None and load >= 1 - 1e-12 and is_stuck and not model.traces:
            yield Diagnostic(
                Code.OVERLOAD,
                f"stations.{name}",
                f"{name} is overloaded: it is offered {load:.3g} times what it can serve, so it has no steady state.",
                "Add servers or lower the load, and check the units of its rates and times.",
            )
