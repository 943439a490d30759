"""The list of everything that can be said against a valid model before it is run."""

from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import Diagnostic
from gpusim.model.theory.diagnostics.idle_keys import idle_keys
from gpusim.model.theory.diagnostics.overload import overload_diagnostics
from gpusim.model.theory.diagnostics.readings import doubtful_readings
from gpusim.model.theory.diagnostics.traces import late_records

CHECKS = (doubtful_readings, overload_diagnostics, late_records, idle_keys)


def diagnose_model(model: Model) -> list[Diagnostic]:
    return [diagnostic for check in CHECKS for diagnostic in check(model)]
