"""Classes that the System table does not show, since it goes by the class at entry."""

from collections.abc import Iterator

from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic, in_words


def classes_set_on_entry(model: Model) -> Iterator[Diagnostic]:
    for node in model.nodes:
        drawn = {kind for _, kind in node.entries if kind != node.kind}
        if drawn and (node.flow.has_source or node.flow.initial):
            yield Diagnostic(
                Code.MISLEADING_METRIC,
                f"stations.{node.station}.on_arrival.class",
                f"The system's figures by class count a customer under the class in which it entered, which is "
                f"{node.kind} here, and not under {in_words(drawn, 'or')}, which on_arrival at "
                f"{node.station} sets. The stations' figures do go by the new class.",
                "For the system by class, give each class arrivals of its own, or add a measure whose `when` reads "
                "is_class.",
            )
