"""The list of every warning that goes with a result."""

from gpusim.model.theory.diagnostics.collect import diagnose_model
from gpusim.model.theory.diagnostics.diagnostic import Diagnostic
from gpusim.results.diagnostics.counts import cut_short, late_visits, undefined_measures, uneven_days
from gpusim.results.diagnostics.intervals import heavy_tailed_draws, rough_intervals
from gpusim.results.diagnostics.job import about_the_job
from gpusim.results.diagnostics.unfinished import about_the_unfinished
from gpusim.results.diagnostics.warmup import start_up_bias
from gpusim.results.record import Record

COUNT_CHECKS = (about_the_unfinished, cut_short, undefined_measures, uneven_days, late_visits)
INTERVAL_CHECKS = (heavy_tailed_draws, start_up_bias, rough_intervals)


def diagnose_run(record: Record) -> list[Diagnostic]:
    found = list(about_the_job(record))
    if not record.tally.replications:
        return found
    found += [diagnostic for check in COUNT_CHECKS for diagnostic in check(record)]
    found += diagnose_model(record.model)
    found += [diagnostic for check in INTERVAL_CHECKS for diagnostic in check(record)]
    return found
