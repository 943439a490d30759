"""A Record: all that a run leaves. It is what the other layers see of a Result, and what a file stores."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from gpusim.errors import InputError, suggest
from gpusim.model.model import Model
from gpusim.model.parts.pools import alternatives_of
from gpusim.results.estimates import Estimate
from gpusim.results.metrics import Metrics
from gpusim.results.occupancy import Occupancy
from gpusim.results.spread import spread_names
from gpusim.tally.legend import SAMPLING_BLOCK, Legend
from gpusim.tally.tables import Table
from gpusim.tally.tally import Tally, widened

MAX_PADDED_STATES = 1024


def shard_range(planned: list[int], shard: list[int] | None, sampling: str) -> range:
    """The replications of one shard. Antithetic pairs and sets of strata stay together."""
    first, end = planned
    if shard is None:
        return range(first, end)
    block = SAMPLING_BLOCK[sampling]
    start, stop = (first + (end - first) // block * i // shard[1] * block for i in (shard[0], shard[0] + 1))
    return range(start, stop)


@dataclass(frozen=True, eq=False)
class Record:
    model: Model
    legend: Legend
    tables: dict[str, Table]
    tally: Tally
    job: dict[str, Any]  # what the run set out to do: see docs/format.md
    provenance: dict[str, Any] = field(default_factory=dict)
    confidence: float = 0.95

    @cached_property
    def metrics(self) -> Metrics:
        return Metrics(self.model, self.legend, self.tally)

    @cached_property
    def idle_measures(self) -> set[str]:
        """Those of the spread between days that follow a metric which the model rules out."""
        metrics, followed = self.metrics, spread_names(self.model)
        return {
            name for name, path in followed.items() if path in metrics.catalog.paths and metrics[path].kind == "exact"
        }

    @property
    def wanted(self) -> int:
        return len(shard_range(self.job["planned"], self.job["shard"], self.legend.sampling))

    @property
    def is_unfinished(self) -> bool:
        stopped = (self.job.get("precision") or {}).get("stopped")
        return stopped == "interrupted" or (stopped != "cap" and self.tally.replications < self.wanted)

    def require_station(self, station: str) -> None:
        if station not in self.model.stations:
            raise InputError(f"no station {station!r}; {suggest(station, self.model.stations)}")

    def occupancy(self, station: str | None) -> Occupancy:
        """None means the whole system."""
        if station is None and self.legend.system:
            counts = self.tally.histograms[self.legend.histogram_index["system", "present"]]
            return Occupancy(counts, self.metrics.groups_of(len(counts)))
        self.require_station(station := self.legend.stations[0] if station is None else station)
        counts, spec = (
            self.tally.histograms[self.legend.histogram_index["station", station, "present"]],
            self.model.stations[station],
        )
        if (states := spec.copies * spec.places(max(spec.staffing.values)) + 1) <= MAX_PADDED_STATES:
            counts = widened(counts, int(states))
        return Occupancy(counts, self.metrics.groups_of(len(counts)))

    def estimate(self, metric: str) -> Estimate:
        return self.metrics[metric].estimate(self.confidence)

    def interval_rows(self, station: str, confidence: float) -> list[dict[str, Any]]:
        self.require_station(station)
        edges = self.legend.clock.time(np.array(self.legend.edges)).tolist()
        rows: list[dict[str, Any]] = [{"start": start, "end": end} for start, end in pairwise(edges)]
        for name, statistic in self.metrics.by_interval(station).items():
            for row, *figures in zip(rows, statistic.value, *statistic.bounds(confidence), strict=True):
                row[name] = Estimate(*map(float, figures))
        return rows

    def busiest_first(self) -> list[str]:
        """The stations that serve, by their utilization, or else that of the pools they need, and then by their
        queues."""

        def pressure(name: str) -> tuple[float, float]:
            pools = {
                p for node in self.metrics.catalog.at[name] for units in alternatives_of(node.flow.needs) for p in units
            }
            paths = [f"stations.{name}.utilization", *(f"pools.{pool}.utilization" for pool in pools)]
            busy = max(float(self.metrics[path].value) for path in paths)
            return 0 if math.isnan(busy) else busy, float(self.metrics[f"stations.{name}.mean_queue"].value)

        serving = [name for name in self.legend.stations if not self.metrics.catalog.is_junction(name)]
        return sorted(serving, key=pressure, reverse=True) if len(serving) > 1 else serving
