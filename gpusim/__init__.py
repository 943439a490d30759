"""Millions to billions of replications of a queueing model. What this module exports is the public API.

Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from gpusim.version import __version__ as __version__

if TYPE_CHECKING:
    from gpusim.analysis.accuracy.exact import exact, verify
    from gpusim.analysis.accuracy.planning import plan
    from gpusim.analysis.accuracy.steady import steady
    from gpusim.analysis.checks.doctor import doctor
    from gpusim.analysis.checks.overview import bench, check
    from gpusim.analysis.decisions.sweep import sweep
    from gpusim.analysis.experiments.compare import compare
    from gpusim.analysis.experiments.design import design
    from gpusim.analysis.experiments.risk import risk
    from gpusim.analysis.experiments.sensitivity import sensitivity
    from gpusim.analysis.real_data.fitting import fit, fit_arrivals
    from gpusim.analysis.real_data.turing import turing_score, turing_sheet
    from gpusim.analysis.real_data.validate import forecast, validate
    from gpusim.data.table import Format
    from gpusim.errors import BackendError, GpusimError, InputError
    from gpusim.examples import example
    from gpusim.model.distributions import (
        Constant,
        Discrete,
        Distribution,
        Empirical,
        Erlang,
        Exponential,
        Gamma,
        Hyperexponential,
        Lognormal,
        Mixture,
        Normal,
        Pareto,
        Scipy,
        Triangular,
        Uniform,
        Weibull,
    )
    from gpusim.model.loading import load_model
    from gpusim.model.model import Model
    from gpusim.model.parts import Breakdowns, CustomerClass, Flow, Retrial, Schedule, Shortest, Station, Trace
    from gpusim.report.export import export
    from gpusim.report.page import write_report
    from gpusim.report.plots import plot
    from gpusim.results.estimates import Estimate
    from gpusim.results.hdf5 import load_result
    from gpusim.results.result import Result
    from gpusim.results.study import Study
    from gpusim.runs.merge import merge
    from gpusim.runs.replay import replay
    from gpusim.runs.run import run

_MODULES = {
    "analysis.experiments.compare": "compare",
    "analysis.experiments.design": "design",
    "analysis.checks.doctor": "doctor",
    "analysis.accuracy.exact": "exact verify",
    "analysis.real_data.fitting": "fit fit_arrivals",
    "analysis.checks.overview": "bench check",
    "analysis.accuracy.planning": "plan",
    "analysis.experiments.risk": "risk",
    "analysis.experiments.sensitivity": "sensitivity",
    "analysis.accuracy.steady": "steady",
    "analysis.decisions.sweep": "sweep",
    "analysis.real_data.turing": "turing_score turing_sheet",
    "analysis.real_data.validate": "forecast validate",
    "data.table": "Format",
    "errors": "BackendError GpusimError InputError",
    "examples": "example",
    "model.distributions": (
        "Constant Discrete Distribution Empirical Erlang Exponential Gamma Hyperexponential "
        "Lognormal Mixture Normal Pareto Scipy Triangular Uniform Weibull"
    ),
    "model.loading": "load_model",
    "model.model": "Model",
    "model.parts": "Breakdowns CustomerClass Flow Retrial Schedule Shortest Station Trace",
    "report.export": "export",
    "report.page": "write_report",
    "report.plots": "plot",
    "results.estimates": "Estimate",
    "results.hdf5": "load_result",
    "results.result": "Result",
    "results.study": "Study",
    "runs.merge": "merge",
    "runs.replay": "replay",
    "runs.run": "run",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = sorted(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'gpusim' has no attribute {name!r}")
        return getattr(_import_module(f"gpusim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
