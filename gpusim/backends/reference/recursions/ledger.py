"""Building a Tally from arrays."""

import math

import numpy as np

from gpusim.backends.backend import check_histograms
from gpusim.backends.reference.draws import LOW
from gpusim.backends.reference.events.running_sums import Totals
from gpusim.planning.plan import Plan
from gpusim.tally.slots import StationTotal
from gpusim.tally.tally import Tally, sorted_log, trimmed, widened


class NeedsRoom(Exception):
    """The Plan's room has been changed; run the batch again."""


class WideSums:
    """128-bit sums, as four 32-bit digits that each have room to run over."""

    def __init__(self, size: int) -> None:
        self.digits = np.zeros((5, size), np.uint64)

    def add(self, at: np.ndarray, values: np.ndarray, digit: int = 0) -> None:
        if values.dtype == bool:
            np.add.at(self.digits[0], at[values], np.uint64(1))
            return
        values = values.astype(np.uint64)
        np.add.at(self.digits[digit], at, values & LOW)
        np.add.at(self.digits[digit + 1], at, values >> 32)

    def add_whole(self, at: list[int], values: list[int]) -> None:
        """Python's integers, of any size that fits."""
        for digit in range(4):
            self.add(
                np.array(at, int), np.array([value >> 32 * digit & 0xFFFFFFFF for value in values], np.uint64), digit
            )

    def add_product(self, at: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
        a, b = a.astype(np.uint64), b.astype(np.uint64)
        for i, x in enumerate((a & LOW, a >> 32)):
            for j, y in enumerate((b & LOW, b >> 32)):
                self.add(at, x * y, i + j)

    def words(self) -> np.ndarray:
        d = self.digits
        for i in range(3):
            d[i + 1] += d[i] >> 32
            d[i] &= LOW
        return np.stack([d[0] | d[1] << 32, d[2] | d[3] << 32])


class Ledger:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.legend = plan, plan.legend
        self.sums = WideSums(self.legend.groups * self.legend.row)
        self.intervals = WideSums(math.prod(self.legend.interval_shape))
        self.histograms = [np.zeros((*shape, 1), np.uint64) for shape in self.legend.histograms.values()]
        self.log: list[list[int]] = []

    def row(self, groups: np.ndarray) -> np.ndarray:
        return groups % self.legend.groups * self.legend.row

    def count(
        self, which: int, replications: np.ndarray, rows: np.ndarray, values: np.ndarray, times: np.ndarray | int = 1
    ) -> None:
        counts = self.histograms[which]
        if (needed := int(values.max(initial=0)) + 1) > counts.shape[2]:
            widths = [h.shape[2] for h in self.histograms]
            widths[which] = needed * 5 // 4
            check_histograms(self.plan, widths)
            counts = self.histograms[which] = widened(counts, widths[which])
        groups, height, width = counts.shape
        np.add.at(
            counts.reshape(-1), ((replications % groups * height + rows) * width + values).ravel(), np.uint64(times)
        )

    def add_run_waits(self, at: np.ndarray, waits: np.ndarray, customers: np.ndarray) -> None:
        """Each replication's own mean wait."""
        mean = waits // np.maximum(customers, 1)
        self.sums.add(at + StationTotal.RUNS, customers > 0)
        self.sums.add(at + StationTotal.RUN_WAIT, mean)
        self.sums.add_product(at + StationTotal.RUN_WAIT_SQUARED, mean, mean)

    def add_totals(self, totals: Totals) -> None:
        """What the event loop counted."""
        sums = {
            group * self.legend.row + slot: x for group, row in totals.sums.items() for slot, x in enumerate(row) if x
        }
        for wide, found in ((self.sums, sums), (self.intervals, totals.intervals)):
            wide.add_whole(list(found), list(found.values()))
        cells = np.array([(*cell, times) for cell, times in totals.cells.items()], np.int64).reshape(-1, 5)
        for which in np.unique(cells[:, 0]):
            self.count(which, *cells[cells[:, 0] == which, 1:].T)
        self.log = totals.log

    def tally(self, replications: range) -> Tally:
        legend = self.legend
        return Tally(
            ((replications.start, replications.stop),),
            self.sums.words().reshape(2, legend.groups, legend.row),
            self.intervals.words().reshape(2, *legend.interval_shape),
            tuple(map(trimmed, self.histograms)),
            sorted_log(np.array(self.log, np.int64)),
        )
