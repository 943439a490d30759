"""The list of every warning that goes with a result."""

from gpusim.model.theory.diagnostics.collect import diagnose_model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic
from gpusim.results.diagnostics.counts import cut_short, late_visits, undefined_measures, uneven_days
from gpusim.results.diagnostics.forks import hidden_waits, missed_joins
from gpusim.results.diagnostics.intervals import heavy_tailed_draws, rough_intervals
from gpusim.results.diagnostics.job import about_the_job
from gpusim.results.diagnostics.overload import growing_queues
from gpusim.results.diagnostics.shares import shares_of_unlimited_servers
from gpusim.results.diagnostics.unfinished import about_the_unfinished
from gpusim.results.diagnostics.warmup import start_up_bias
from gpusim.results.record import Record

# What a run shows about its model. `check` asks its pilot the same.
BEHAVIOR_CHECKS = (growing_queues, about_the_unfinished, missed_joins, hidden_waits, shares_of_unlimited_servers)
# What holds only for this run, with its number of replications.
RUN_CHECKS = (cut_short, undefined_measures, uneven_days, late_visits, heavy_tailed_draws)
NEVER_SETTLES = (Code.OVERLOAD, Code.STRANDED, Code.DEADLOCK)


def diagnose_behavior(record: Record) -> list[Diagnostic]:
    return [diagnostic for check in BEHAVIOR_CHECKS for diagnostic in check(record)]


def gravest_first(diagnostics: list[Diagnostic]) -> list[Diagnostic]:
    """A screen shows only the first few. Code lists the kinds in this order."""
    order = list(Code)
    return sorted(diagnostics, key=lambda diagnostic: order.index(diagnostic.code))


def diagnose_run(record: Record) -> list[Diagnostic]:
    found = list(about_the_job(record))
    if not record.tally.replications:
        return found
    found += gravest_first([*diagnose_model(record.model), *diagnose_behavior(record)])
    found += [diagnostic for check in RUN_CHECKS for diagnostic in check(record)]
    if not any(diagnostic.code in NEVER_SETTLES for diagnostic in found):  # no warm-up would be long enough
        found += start_up_bias(record)
    return [*found, *rough_intervals(record)]
