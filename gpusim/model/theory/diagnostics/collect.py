"""The list of everything that can be said against a valid model before it is run."""

from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.amounts import cut_fractions, impossible_needs, truncated_normals
from gpusim.model.theory.diagnostics.classes import classes_set_on_entry
from gpusim.model.theory.diagnostics.clocks import stopped_clocks
from gpusim.model.theory.diagnostics.conditions import misleading_conditions
from gpusim.model.theory.diagnostics.diagnostic import Diagnostic
from gpusim.model.theory.diagnostics.idle_keys import idle_keys
from gpusim.model.theory.diagnostics.joins import unmet_joins
from gpusim.model.theory.diagnostics.order import misleading_orders
from gpusim.model.theory.diagnostics.overload import overload_diagnostics
from gpusim.model.theory.diagnostics.readings import doubtful_readings
from gpusim.model.theory.diagnostics.traces import late_records
from gpusim.model.theory.memo import once_per_model

CHECKS = (
    doubtful_readings,
    overload_diagnostics,
    impossible_needs,
    unmet_joins,
    late_records,
    idle_keys,
    stopped_clocks,
    misleading_orders,
    misleading_conditions,
    cut_fractions,
    truncated_normals,
    classes_set_on_entry,
)


@once_per_model
def diagnose_model(model: Model) -> tuple[Diagnostic, ...]:
    """A key that several classes share is named once."""
    return tuple(dict.fromkeys(diagnostic for check in CHECKS for diagnostic in check(model)))
