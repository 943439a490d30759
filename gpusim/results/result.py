"""The outcome of a run."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusim.errors import InputError, require_share
from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import Diagnostic, texts_of
from gpusim.results.diagnostics.collect import diagnose_run
from gpusim.results.estimates import Array, Estimate, Statistic
from gpusim.results.loads import offered_loads
from gpusim.results.record import Record
from gpusim.results.saved import strict_json
from gpusim.tally.bins import FINEST_TICKS, RESOLUTION
from gpusim.tally.slots import MeasureTotal

if TYPE_CHECKING:
    from pandas import DataFrame


def frame(data: Any) -> "DataFrame":
    from pandas import DataFrame

    return DataFrame(data)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `gpusim.run` returns. Where a method takes a `station`, None means the whole system."""

    _record: Record

    def __repr__(self) -> str:
        return f"<gpusim.Result: {self.replications:,} replications, seed {self.seed}>"

    def __str__(self) -> str:
        from gpusim.results.display.text import as_text
        from gpusim.results.display.views import digest_of

        return as_text(digest_of(self._record, brief=True))

    def _repr_html_(self) -> str:
        from gpusim.results.display.html import as_fragment
        from gpusim.results.display.views import digest_of

        return as_fragment(digest_of(self._record, brief=True))

    @property
    def model(self) -> Model:
        return self._record.model

    @property
    def provenance(self) -> dict[str, Any]:
        return self._record.provenance

    @property
    def confidence(self) -> float:
        return self._record.confidence

    @property
    def replications(self) -> int:
        return self._record.tally.replications

    @property
    def seed(self) -> int:
        return self._record.legend.seed

    @property
    def sampling(self) -> str:
        return self._record.legend.sampling

    @property
    def backend(self) -> str:
        return self.provenance["backend"]

    @property
    def times(self) -> Array:
        """When the number present was observed."""
        return self._record.legend.clock.time(self._record.legend.times)

    @cached_property
    def _offered_loads(self) -> dict[str, float | None]:
        return offered_loads(self._record)

    @cached_property
    def _diagnostics(self) -> list[Diagnostic]:
        return diagnose_run(self._record)

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        return texts_of(self._diagnostics)

    def _level(self, confidence: float | None) -> float:
        require_share("confidence", confidence := self.confidence if confidence is None else confidence)
        return confidence

    def estimate(self, metric: str, *, confidence: float | None = None) -> Estimate:
        """One metric by its path, such as "stations.desk.mean_wait"."""
        return self._record.metrics[metric].estimate(self._level(confidence))

    def metrics(self, *, confidence: float | None = None) -> "DataFrame":
        """Every metric, indexed by its path."""
        metrics = self._record.metrics
        entries = metrics.entries(self._level(confidence))
        return frame({path: entries[recipe] for path, recipe in metrics.catalog.paths.items()}).T.rename_axis("metric")

    def counts(self, station: str | None = None) -> Array:
        """uint64 [time, number present]: how many replications were in that state."""
        return self._record.occupancy(station).counts

    def probabilities(self, station: str | None = None) -> Array:
        """[time, number present]."""
        return self._record.occupancy(station).probabilities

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
        return self._record.occupancy(station).probability_bounds(self._level(confidence), simultaneous, method)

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
        return frame({"time": self.times} | self._record.occupancy(station).mean(self._level(confidence), simultaneous))

    def number_quantile(
        self, level: float, station: str | None = None, *, confidence: float | None = None
    ) -> "DataFrame":
        """A quantile of the number present over time."""
        require_share("level", level)
        return frame({"time": self.times} | self._record.occupancy(station).quantile(level, self._level(confidence)))

    def by_interval(self, station: str, *, confidence: float | None = None) -> "DataFrame":
        """Waits, losses and service level by when customers arrived, a row for each interval and metric."""
        if not self._record.legend.intervals:
            raise InputError("this run kept no arrival intervals; set report_every in the model and run it again")
        rows = self._record.interval_rows(station, self._level(confidence))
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
        level, record = self._level(confidence), self._record
        legend, metrics = record.legend, record.metrics
        summary: dict[str, Any] = {"replications": self.replications, "seed": self.seed, "backend": self.backend}
        entries = metrics.entries(level)
        for scope, recipes in metrics.catalog.scopes.items():
            table = summary
            for key in scope:
                table = table.setdefault(key, {})
            table |= {name: entries[recipe] for name, recipe in recipes.items()}
        summary |= {"confidence": level, "sampling": self.sampling, "time_unit": self.model.time_unit}
        summary |= {"offered_load": self._offered_loads, "warnings": self.warnings}
        summary["diagnostics"] = [diagnostic.as_dict() for diagnostic in self._diagnostics]
        if legend.intervals:
            summary["by_interval"] = {name: record.interval_rows(name, level) for name in legend.stations}
        if legend.has_waits or legend.has_sojourns:
            summary["wait_resolution"] = {"relative": RESOLUTION, "absolute": FINEST_TICKS / legend.clock.per_unit}
        if legend.measures:
            summary["left_out"] = {
                name: int(metrics.total(MeasureTotal.LEFT_OUT, "measure", name)) for name in legend.measures
            }
        if record.job.get("precision"):
            summary["precision"] = record.job["precision"]
        return strict_json(summary | {"passed_over": self.provenance.get("passed_over", {})})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an HDF5 file. The path holds either what it held before or the whole new file, never part."""
        from gpusim.results.storage.writing import save_run

        save_run(self._record, path)


def record_of(result: Result) -> Record:
    """The inner interface: what the other layers of gpusim may know of a Result."""
    return result._record


def statistic_of(result: Result, metric: str) -> Statistic:
    return result._record.metrics[metric]


def path_of(result: Result, metric: str) -> str:
    return result._record.metrics.catalog.path(metric)
