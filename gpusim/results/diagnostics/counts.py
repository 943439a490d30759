"""Customers, visits and replications that the figures leave out."""

from collections.abc import Iterator

from gpusim.model.network import leading_to
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic
from gpusim.results.diagnostics.intervals import MAX_WATCHED
from gpusim.results.record import Record
from gpusim.results.spread import spread_names
from gpusim.tally.slots import MeasureTotal, RunTotal, Total

NOTICEABLE = 0.01  # share of visits or replications that are left out


def late_visits(record: Record) -> Iterator[Diagnostic]:
    """After the doors close, those still inside make visits that are not counted."""
    model = record.model
    if not model.drain or model.counting != "arrivals" or not record.legend.system:
        return
    inside = {name: record.occupancy(name).probabilities[-1] for name in model.stations}
    edges = [(node.key, goal) for node in model.nodes for goal in node.goals]
    for name in record.busiest_first()[:MAX_WATCHED]:
        feeders = {station for station, _ in leading_to([origin for origin, goal in edges if goal[0] == name], edges)}
        coming = sum(float(inside[feeder] @ range(len(inside[feeder]))) for feeder in feeders)
        counted = record.metrics.total_at(Total.ARRIVALS, name) / record.tally.replications
        if coming > NOTICEABLE * counted:
            yield Diagnostic(
                Code.LATE_VISITS,
                f"stations.{name}",
                f"At the horizon {coming:.3g} customers may still be on their way to {name}, beside the {counted:.3g} "
                "visits counted there. Their visits, the last of the day, are not counted.",
                'counting = "journeys" counts them.',
            )
            return


def cut_short(record: Record) -> Iterator[Diagnostic]:
    short = int(record.metrics.total(RunTotal.CUT_SHORT, "run"))
    if short:
        yield Diagnostic(
            Code.CUT_SHORT,
            "horizon",
            f"In {short:,} of {record.tally.replications:,} replications the horizon came before customer "
            f"{record.model.stop_after:,}.",
            "Lengthen the horizon.",
        )


def undefined_measures(record: Record) -> Iterator[Diagnostic]:
    replications = record.tally.replications
    for name in record.legend.measures:
        left_out = record.metrics.total(MeasureTotal.LEFT_OUT, "measure", name)
        tolerated = NOTICEABLE * replications if name in spread_names(record.model) else 0
        if left_out > tolerated:
            yield Diagnostic(
                Code.UNDEFINED_MEASURE,
                f"measures.{name}",
                f"measures.{name} is undefined in {left_out:,.0f} of {replications:,} replications, "
                "which it leaves out.",
                "Read it as a figure for the other replications alone.",
            )


def uneven_days(record: Record) -> Iterator[Diagnostic]:
    replications = record.tally.replications
    days = record.legend.days
    if days > 1 and replications % days and NOTICEABLE * replications < days:
        cause = f"{replications:,} replications do not cover the {days} recorded days equally."
        yield Diagnostic(Code.UNEVEN_DAYS, "", cause, f"Use a multiple of {days}.")
