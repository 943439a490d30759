"""Runs that are not whole, or that today's gpusim would not repeat."""

from collections.abc import Iterator

from gpusim.model.hand_overs import has_forks
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic
from gpusim.results.record import Record


def _unfinished_run(record: Record) -> Diagnostic:
    planned = "" if record.job.get("precision") else f" of {record.wanted:,}"
    remedy = "Run it again to get the rest." if record.job.get("unsaved") else "--resume goes on from here."
    cause = f"This run is unfinished, at {record.tally.replications:,}{planned} replications."
    return Diagnostic(Code.PARTIAL_RUN, "", cause, remedy)


def about_the_job(record: Record) -> Iterator[Diagnostic]:
    job = record.job
    precision = job.get("precision") or {}
    if precision.get("stopped") == "cap":
        yield Diagnostic(
            Code.PRECISION_NOT_REACHED,
            "",
            f"The run stopped at its cap of {record.tally.replications:,} replications, short of the precision asked "
            f"for: {precision['holding_back']}.",
            "Raise the cap (-n), or ask for less precision.",
        )
    elif record.is_unfinished:
        yield _unfinished_run(record)
    if job.get("mixed_tables"):
        yield Diagnostic(
            Code.MIXED_BUILDS,
            "",
            "The parts were made with builds of NumPy or SciPy whose last digits differ. The figures are sound, but an "
            "unbroken run or a replay may not give the same bits.",
            "Make all parts with one installation if you need that.",
        )
    if job["shard"]:
        index, count = job["shard"]
        cause = f"This is shard {index}/{count} of a larger run."
        yield Diagnostic(Code.PARTIAL_RUN, "", cause, "`gpusim merge` joins the shards.")
    if job.get("corrected"):
        cause = f"This result is from before a correction: {job['corrected']}."
        yield Diagnostic(Code.OUTDATED_RESULT, "", cause, "Run it again.")
    elif job.get("possibly_corrected"):
        cause = f"This result is from before a correction that may change it: {job['possibly_corrected']}."
        yield Diagnostic(Code.OUTDATED_RESULT, "", cause, "Run it again.")
    if not record.legend.has_journey_queues and (record.model.changes_classes or has_forks(record.model)):
        cause = (
            "This result is from before a correction to the system's mean_queue, which here counts each copy of a "
            "fork, and counts customers under their present class."
        )
        yield Diagnostic(Code.OUTDATED_RESULT, "system.mean_queue", cause, "Run it again if you need that figure.")
