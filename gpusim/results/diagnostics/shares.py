"""Shares of the servers' time that read 0 only because a station with needs has unlimited servers."""

import math
from collections.abc import Iterator

from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic
from gpusim.results.record import Record
from gpusim.tally.slots import Total

SHARES = {"blocked_share": (Total.BLOCKED_AREA, "blocked"), "down_share": (Total.DOWN_AREA, "held up by repairs")}


def shares_of_unlimited_servers(record: Record) -> Iterator[Diagnostic]:
    metrics = record.metrics
    for name, station in record.model.stations.items():
        if not station.has_needs or station.servers != math.inf:
            continue
        for metric, (slot, state) in SHARES.items():
            area = metrics.total_at(slot, name)
            if area:
                yield Diagnostic(
                    Code.MISLEADING_METRIC,
                    f"stations.{name}.{metric}",
                    f"{metric} at {name} is 0 only because its servers are unlimited: on average "
                    f"{area / metrics.total_duration():.2g} customers are {state} there, and that time counts in "
                    "their pools' utilization.",
                    "To see the share, set servers to the most that the pools let it serve at once.",
                )
