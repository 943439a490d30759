"""A start from empty that still shows in the figures after the warm-up."""

import math
from collections.abc import Iterator

import numpy as np

from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic
from gpusim.model.theory.long_run import aims_at_the_long_run, relaxations
from gpusim.results.diagnostics.intervals import MAX_WATCHED, MIN_REPLICATIONS
from gpusim.results.record import Record

REMEDY = "`gpusim steady` finds a longer one."
MIN_POINTS = 6


def _drift(record: Record, station: str) -> float:
    """How far the mean number present lies from its late level, if it is surely still moving."""
    legend = record.legend
    curve = record.occupancy(station).since(int(np.searchsorted(legend.times, legend.warmup))).mean(0.95)
    mean = curve["estimate"]
    if len(mean) < MIN_POINTS:
        return 0.0
    early = mean[: len(mean) // 2].mean()
    late = mean[len(mean) // 2 :].mean()
    noise = math.sqrt(curve["variance"].max() / record.tally.replications)
    if abs(mean[0] - late) > 4 * noise > 0 or abs(early - late) > 2.5 * noise > 0:
        return float(np.trapezoid(mean) / (len(mean) - 1) - late)
    return 0.0


def _unsettled_queues(record: Record) -> Iterator[Diagnostic]:
    """By the curve itself, or by theory for a busy queue. The furthest from its level comes first."""
    model = record.model
    starts_empty = not any(node.flow.initial for node in model.nodes)
    expected = {r.station: -r.shortfall(model.warmup, model.horizon) for r in relaxations(model) if starts_empty}
    stations = record.busiest_first()[:MAX_WATCHED]
    biases = {name: max(_drift(record, name), expected.get(name, 0.0), key=abs) for name in stations}
    for name, bias in sorted(biases.items(), key=lambda item: -abs(item[1])):
        if abs(bias) > record.metrics[f"stations.{name}.mean_number"].spread()[0] / 2 > 0:
            cause = (
                f"The warm-up is too short for this precision: {name} has not settled by then, which shifts its "
                f"mean_number by about {bias:+.2g} or more."
            )
            yield Diagnostic(Code.SHORT_WARMUP, "warmup", cause, REMEDY)


def _unworn_servers(record: Record) -> Iterator[Diagnostic]:
    for name, station in record.model.stations.items():
        uptime = station.breakdowns.uptime.law if station.breakdowns else None
        if uptime and uptime.rate is None and record.model.warmup < uptime.mean:
            cause = f"The warm-up is too short: the servers at {name} start new, and few have worn out by then."
            yield Diagnostic(Code.SHORT_WARMUP, "warmup", cause, REMEDY)


def start_up_bias(record: Record) -> list[Diagnostic]:
    """One warning at most, if the start shifts a mean by enough to matter."""
    if not aims_at_the_long_run(record.model) or record.tally.replications < MIN_REPLICATIONS:
        return []
    first = next(_unsettled_queues(record), None) or next(_unworn_servers(record), None)
    return [first] if first else []
