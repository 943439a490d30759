"""Formulas that read `waited` or `age` where it is always 0."""

from collections.abc import Iterator

from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic
from gpusim.model.theory.flows import flows_of

ON_ARRIVAL = ("on_arrival", "patience", "timeout", "balking", "order_by", "needs", "if_full")
ORDER_BY_REMEDY = (
    'Use `time`, the time of arrival: the order by "time" is the longest wait first, and "time - 5 * '
    "is_class('gold')\" gives a class a head start of 5."
)


def _station_and_key(model: Model, path: str) -> tuple[str, str] | None:
    """Of a formula under `stations`, whether it is a class's or not."""
    names = [name for name in model.stations if path.startswith(f"stations.{name}.")]
    if not names:
        return None
    name = max(names, key=len)
    rest = path.removeprefix(f"stations.{name}.")
    for kind in model.stations[name].classes:
        rest = rest.removeprefix(f"classes.{kind}.")
    return name, rest.partition(".")[0]


def _is_only_entered_from_outside(model: Model, name: str) -> bool:
    retries = any(node.flow.retrial for node in flows_of(model).at(name))
    return not retries and not flows_of(model).feeding_stations(name)


def _zero_clocks(model: Model, path: str) -> tuple[str, ...]:
    """The clocks that stand at 0 when the formula at this path is worked out."""
    if path.startswith("attributes."):
        return ("waited", "age")
    stations = [m.at for name, m in model.measures.items() if m.at and path.rpartition(".")[0] == f"measures.{name}"]
    found = _station_and_key(model, path)
    if found and (found[1] in ON_ARRIVAL or model.stations[found[0]].is_junction):
        stations = [found[0]]
    if not stations:
        return ()
    return ("waited", "age") if _is_only_entered_from_outside(model, stations[0]) else ("waited",)


def _remedy(path: str, clock: str) -> str:
    if path.endswith(".order_by"):
        return ORDER_BY_REMEDY
    if clock == "waited":
        return "To use the wait at an earlier station, store it in an attribute in that station's on_start."
    return "Read it where the customer has been in the system for a while, or remove it."


def _stopped_clock(model: Model, path: str, formula: Formula) -> Iterator[Diagnostic]:
    if formula.names.isdisjoint(("waited", "age")):
        return
    for clock in _zero_clocks(model, path):
        if clock in formula.names:
            when = "on arrival, before any wait" if clock == "waited" else "as the customer enters the system"
            cause = f"{path} reads `{clock}`, which is always 0 there, since the formula is worked out once, {when}."
            yield Diagnostic(Code.ALWAYS_ZERO, path, cause, _remedy(path, clock))


def stopped_clocks(model: Model) -> Iterator[Diagnostic]:
    for path, formula in model.formulas.items():
        yield from _stopped_clock(model, path, formula)
