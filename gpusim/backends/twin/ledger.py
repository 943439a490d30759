"""Building a Tally from arrays."""

import math

import numpy as np

from gpusim.backends.backend import check_histograms
from gpusim.backends.twin.draws import LOW
from gpusim.planning.layout import K
from gpusim.planning.plan import Plan
from gpusim.tally.tally import Tally, sorted_log, trimmed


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
        self.plan = plan
        self.sums = WideSums(plan.groups * plan.row)
        self.intervals = WideSums(math.prod(plan.interval_shape))
        self.histograms = [np.zeros((*shape, 1), np.uint64) for shape in plan.histogram_shapes]
        self.log = [np.zeros((0, K.LOG_FIELDS), np.int64)]

    def row(self, groups: np.ndarray) -> np.ndarray:
        return groups % self.plan.groups * self.plan.row

    def count(self, which: int, replications: np.ndarray, rows: np.ndarray | int, values: np.ndarray) -> None:
        counts = self.histograms[which]
        if (needed := int(values.max(initial=0)) + 1) > counts.shape[2]:
            widths = [h.shape[2] for h in self.histograms]
            widths[which] = needed * 5 // 4
            check_histograms(self.plan, widths)
            counts = self.histograms[which] = np.pad(counts, ((0, 0), (0, 0), (0, widths[which] - counts.shape[2])))
        groups, height, width = counts.shape
        np.add.at(counts.reshape(-1), ((replications % groups * height + rows) * width + values).ravel(), np.uint64(1))

    def add_run_waits(self, at: np.ndarray, waits: np.ndarray, customers: np.ndarray) -> None:
        """Each replication's own mean wait, from the low and high words of its total."""
        mean = waits[0] // np.maximum(customers, 1).astype(np.uint64)
        for i in np.flatnonzero(waits[1]):
            mean[i] = (int(waits[1, i]) << 64 | int(waits[0, i])) // int(customers[i])
        self.sums.add(at + K.RUNS, customers > 0)
        self.sums.add(at + K.RUN_WAIT, mean)
        self.sums.add_product(at + K.RUN_WAIT_SQUARED, mean, mean)

    def tally(self, replications: range) -> Tally:
        plan = self.plan
        return Tally(
            ((replications.start, replications.stop),),
            self.sums.words().reshape(2, plan.groups, plan.row),
            self.intervals.words().reshape(2, *plan.interval_shape),
            tuple(map(trimmed, self.histograms)),
            sorted_log(np.concatenate(self.log)),
        )
