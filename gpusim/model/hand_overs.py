"""Where the order of events at one instant can show in a model. docs/metrics.md gives that order.

The engines take extra steps only there, and a stored run predates a correction of the order only there.
"""

from functools import cached_property

from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.names import FIRST_IN_LINE, MEASURED, WATCHED, Sight, formulas_of
from gpusim.model.parts import Station

BETWEEN_INSTANTS = (MEASURED["time"], MEASURED["replication"])  # these measures never see anyone on the move


def is_dispatched(station: Station) -> bool:
    """Whether its starts are weighed against other stations', whenever anything changes."""
    has_crew = bool(station.breakdowns and station.breakdowns.needs)
    return station.is_gated or has_crew or isinstance(station.servers, Formula)


class HandOvers:
    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    def _lookups(self) -> list[tuple[str, str, Sight]]:
        """Each use of a function such as `present('oven')` that is worked out within an instant."""
        return [
            (*leaf.value, sight)
            for _, formula, sight in formulas_of(self.model)
            for leaf in formula.tree.leaves()
            if leaf.operation == "call" and sight not in BETWEEN_INSTANTS
        ]

    def read_by(self, function: str) -> set[str]:
        """The names that formulas give to this function."""
        return {name for used, name, _ in self._lookups if used == function}

    @cached_property
    def _has_watchers(self) -> bool:
        return any(sight in (WATCHED, FIRST_IN_LINE) for _, _, sight in formulas_of(self.model))

    def admits_provisionally(self, name: str) -> bool:
        """Whether an arrival there may have to join the line before it is known to wait, and that could show."""
        station = self.model.stations[name]
        if not is_dispatched(station) or station.discipline == "processor_sharing" or not self._has_watchers:
            return False
        may_refuse = station.waiting_room is not None or station.may_balk
        changes_the_state = bool(station.on_arrival) or name in self.read_by("present")
        return name in self.read_by("waiting") or (may_refuse and changes_the_state)
