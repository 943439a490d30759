"""The outcome of a run."""

import itertools
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusim.errors import InputError, require_share, suggest
from gpusim.model.model import Model
from gpusim.planning.plan import SAMPLINGS, Plan
from gpusim.results.cautions import cautions
from gpusim.results.estimates import Array, Estimate, Statistic
from gpusim.results.metrics import Metrics
from gpusim.results.occupancy import Occupancy
from gpusim.results.quantiles import FINEST_TICKS, RESOLUTION
from gpusim.results.saved import Shown, strict_json
from gpusim.tally.tally import Tally

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_PADDED_STATES = 1024


def frame(data: Any) -> "DataFrame":
    from pandas import DataFrame

    return DataFrame(data)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """What `gpusim.run` returns. Where a method takes a `station`, None means the whole system."""

    model: Model
    _plan: Plan
    _tally: Tally
    # What the run set out to do: "planned" [first, end), "shard" [i, n] or None, "precision" or None.
    _job: dict[str, Any]
    provenance: dict[str, Any] = field(default_factory=dict)
    confidence: float = 0.95

    def __repr__(self) -> str:
        return f"<gpusim.Result: {self.replications:,} replications, seed {self.seed}>"

    @property
    def replications(self) -> int:
        return self._tally.replications

    @property
    def seed(self) -> int:
        return self._plan.seed

    @property
    def sampling(self) -> str:
        return SAMPLINGS[self._plan.sampling]

    @property
    def backend(self) -> str:
        return self.provenance["backend"]

    @property
    def times(self) -> Array:
        """When the number present was observed."""
        return self._plan.clock.time(self._plan.times)

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        return list(cautions(self._metrics, self._job))

    @cached_property
    def _metrics(self) -> Metrics:
        return Metrics(self.model, self._plan, self._tally)

    def _station_index(self, station: str) -> int:
        if station not in self.model.stations:
            raise InputError(f"no station {station!r}; {suggest(station, self.model.stations)}")
        return list(self.model.stations).index(station)

    def _occupancy(self, station: str | None) -> Occupancy:
        if station is None and not self._plan.system:
            station = next(iter(self.model.stations))
        counts = self._tally.histograms[len(self.model.stations) if station is None else self._station_index(station)]
        if station is not None:
            spec = self.model.stations[station]
            if (states := spec.places(max(spec.staffing.values)) + 1) <= MOST_PADDED_STATES:
                counts = np.pad(counts, ((0, 0), (0, 0), (0, max(int(states) - counts.shape[2], 0))))
        return Occupancy(counts, self._metrics.groups_of(len(counts)))

    def _path(self, metric: str) -> str:
        """The full path of a metric. A bare name will do when there is one station."""
        paths = self._metrics.paths
        short = f"stations.{next(iter(self.model.stations))}.{metric}" if len(self.model.stations) == 1 else ""
        for path in (metric, short, f"stations.{metric}"):
            if path in paths:
                return path
        same_name = [path for path in paths if path.endswith(f".{metric}")]
        hint = "; it needs wait_target in the model" if metric.endswith("service_level") and not same_name else ""
        remedy = (
            f"write its path, such as {same_name[0]}"
            if same_name
            else suggest(short if "." not in metric else metric, paths)
        )
        raise InputError(f"no metric {metric!r}{hint}; {remedy}")

    def _statistic(self, metric: str) -> Statistic:
        return self._metrics.paths[self._path(metric)]()

    def _level(self, confidence: float | None) -> float:
        require_share("confidence", confidence := self.confidence if confidence is None else confidence)
        return confidence

    def estimate(self, metric: str, *, confidence: float | None = None) -> Estimate:
        """One metric by its path, such as "stations.desk.mean_wait"."""
        return self._statistic(metric).estimate(self._level(confidence))

    def _entry(self, statistic: Statistic, confidence: float) -> dict[str, float]:
        entry = statistic.estimate(confidence)._asdict()
        if self._plan.sampling:
            entry["variance_ratio"] = statistic.variance_ratio()
        return entry

    def metrics(self, *, confidence: float | None = None) -> "DataFrame":
        """Every metric, indexed by its path."""
        level = self._level(confidence)
        return frame({path: self._entry(make(), level) for path, make in self._metrics.paths.items()}).T.rename_axis(
            "metric"
        )

    def counts(self, station: str | None = None) -> Array:
        """uint64 [time, number present]: how many replications were in that state."""
        return self._occupancy(station).counts

    def probabilities(self, station: str | None = None) -> Array:
        """[time, number present]."""
        return self._occupancy(station).probabilities

    def probability_intervals(
        self,
        station: str | None = None,
        *,
        confidence: float | None = None,
        simultaneous: bool = False,
        method: str | None = None,
    ) -> tuple[Array, Array]:
        """Lower and upper bounds on `probabilities`: at each time, or for each state's whole curve at once.

        `method` is "wilson" (the default at each time) or "clopper-pearson" (the default for a whole curve).
        """
        return self._occupancy(station).probability_bounds(self._level(confidence), simultaneous, method)

    def states(
        self, station: str | None = None, *, confidence: float | None = None, simultaneous: bool = False
    ) -> "DataFrame":
        """The state probabilities with their intervals, a row for each time and number present."""
        p = self.probabilities(station)
        low, high = self.probability_intervals(station, confidence=confidence, simultaneous=simultaneous)
        time, number = np.meshgrid(self.times, np.arange(p.shape[1]), indexing="ij")
        columns = {
            "time": time,
            "number": number,
            "count": self.counts(station),
            "estimate": p,
            "low": low,
            "high": high,
        }
        return frame({name: column.ravel() for name, column in columns.items()})

    def mean_number(
        self, station: str | None = None, *, confidence: float | None = None, simultaneous: bool = False
    ) -> "DataFrame":
        """The mean number present over time, with its band and the variance."""
        return frame({"time": self.times} | self._occupancy(station).mean(self._level(confidence), simultaneous))

    def number_quantile(
        self, level: float, station: str | None = None, *, confidence: float | None = None
    ) -> "DataFrame":
        """A quantile of the number present over time."""
        require_share("level", level)
        return frame({"time": self.times} | self._occupancy(station).quantile(level, self._level(confidence)))

    def _interval_rows(self, station: str, confidence: float) -> list[dict[str, Any]]:
        edges = self._plan.clock.time(self._plan.edges).tolist()
        rows: list[dict[str, Any]] = [{"start": start, "end": end} for start, end in itertools.pairwise(edges)]
        for name, make in self._metrics.by_interval(self._station_index(station)).items():
            statistic = make()
            for row, *figures in zip(rows, statistic.value, *statistic.bounds(confidence), strict=True):
                row[name] = Estimate(*map(float, figures))
        return rows

    def by_interval(self, station: str, *, confidence: float | None = None) -> "DataFrame":
        """Waits, losses and service level by when customers arrived, a row for each interval and metric."""
        if not self._plan.intervals:
            raise InputError("this run kept no arrival intervals; set report_every in the model and run it again")
        rows = self._interval_rows(station, self._level(confidence))
        return frame(
            [
                {"start": row["start"], "end": row["end"], "metric": name, **value._asdict()}
                for row in rows
                for name, value in row.items()
                if isinstance(value, Estimate)
            ]
        )

    def summary(self, *, confidence: float | None = None) -> dict[str, Any]:
        """The dict that `--json` prints. What cannot be estimated is None."""
        level, plan = self._level(confidence), self._plan
        summary: dict[str, Any] = {"replications": self.replications, "seed": self.seed, "backend": self.backend}
        for scope, recipes in self._metrics.scopes.items():
            table = summary
            for key in scope:
                table = table.setdefault(key, {})
            table |= {name: self._entry(make(), level) for name, make in recipes.items()}
        summary |= {"confidence": level, "sampling": self.sampling, "time_unit": self.model.time_unit}
        summary |= {"offered_load": self.model.offered_loads(), "warnings": self.warnings}
        if plan.intervals:
            summary["by_interval"] = {name: self._interval_rows(name, level) for name in self.model.stations}
        if plan.quantiles:
            summary["wait_resolution"] = {"relative": RESOLUTION, "absolute": FINEST_TICKS / plan.clock.per_unit}
        if self._job.get("precision"):
            summary["precision"] = self._job["precision"]
        return strict_json(summary | {"passed_over": self.provenance.get("passed_over", {})})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an HDF5 file. The path holds either what it held before or the whole new file, never part."""
        from gpusim.results.hdf5 import save

        save(self, path)
