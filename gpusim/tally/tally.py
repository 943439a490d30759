"""A Tally: everything counted over some replications, in integers that add exactly in any order.

Replication r adds its sums to group r modulo the number of groups. Groups are independent, so the
spread among them gives the interval of any estimate, and variants of a model pair up group by group.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gpusim.tally.legend import SIGNS, Label, Legend
from gpusim.tally.slots import LogField

Ranges = tuple[tuple[int, int], ...]  # sorted, disjoint, half-open


def joined(ranges: Iterable[tuple[int, int]]) -> Ranges:
    result: list[tuple[int, int]] = []
    for start, stop in sorted(ranges):
        if result and start < result[-1][1]:
            raise ValueError(f"replications {start:,} to {min(stop, result[-1][1]) - 1:,} would be counted twice")
        if result and start == result[-1][1]:
            result[-1] = (result[-1][0], stop)
        elif start < stop:
            result.append((start, stop))
    return tuple(result)


def gaps(ranges: Ranges, start: int, stop: int) -> Ranges:
    """The parts of [start, stop) that `ranges` do not cover."""
    edges = [start, *(min(max(edge, start), stop) for pair in ranges for edge in pair), stop]
    return tuple((a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b)


def _zeros(*shape: int) -> np.ndarray:
    """Read-only, and taking no memory."""
    return np.ndarray(shape, np.uint64, bytes(8), strides=[0] * len(shape))


def _add_wide(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    total = a + b
    total[1] += total[0] < a[0]
    return total


def _add_padded(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    narrow, wide = sorted((a, b), key=lambda counts: counts.shape[-1])
    total, width = np.empty(wide.shape, wide.dtype), narrow.shape[-1]
    np.add(narrow, wide[..., :width], out=total[..., :width])
    total[..., width:] = wide[..., width:]
    return total


def _add_logs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Each is sorted, and they share no replication."""
    if not len(a) or not len(b):
        return max(a, b, key=len)
    both = np.concatenate([a, b])
    is_in_order = a[-1, LogField.LOG_REPLICATION] < b[0, LogField.LOG_REPLICATION]
    return both if is_in_order else both[np.argsort(both[:, LogField.LOG_REPLICATION], kind="stable")]


def trimmed(counts: np.ndarray) -> np.ndarray:
    used = np.flatnonzero(counts.any(axis=(0, 1)))
    return counts[..., : used[-1] + 1 if len(used) else 1]


def widened(counts: np.ndarray, width: int) -> np.ndarray:
    """With empty columns added, to be at least this wide."""
    return np.pad(counts, ((0, 0), (0, 0), (0, max(width - counts.shape[2], 0))))


def as_floats(wide: np.ndarray) -> np.ndarray:
    """Contiguous, whatever the order of `wide` in memory."""
    return np.ascontiguousarray(wide[0] + wide[1] * 2.0**64 if wide[1].max(initial=0) else wide[0], float)


@dataclass(frozen=True, eq=False)
class Tally:
    ranges: Ranges
    sums: np.ndarray  # uint64 [low and high word, group, slot]
    intervals: np.ndarray  # uint64 [low and high word, group, station, interval, slot]
    histograms: tuple[np.ndarray, ...]  # uint64 [group, row, value], without empty last columns
    log: np.ndarray  # int64 [visit, field], sorted; empty unless the Plan logs

    @classmethod
    def empty(cls, legend: Legend) -> "Tally":
        return cls(
            (),
            _zeros(2, legend.groups, legend.row),
            _zeros(2, *legend.interval_shape),
            tuple(np.zeros((*shape, 1), np.uint64) for shape in legend.histograms.values()),
            np.zeros((0, LogField.count()), np.int64),
        )

    @property
    def replications(self) -> int:
        return sum(stop - start for start, stop in self.ranges)

    def group_sizes(self, groups: int) -> np.ndarray:
        group = np.arange(groups)
        sizes = np.zeros(groups)
        for start, stop in self.ranges:
            sizes += (stop - start) // groups + ((group - start % groups) % groups < (stop - start) % groups)
        return sizes

    def histogram(self, legend: Legend, label: Label) -> np.ndarray:
        """As quantiles and files have it: that of a measure has a row for each sign."""
        if label[0] != "measure":
            return self.histograms[legend.histogram_index[label]]
        rows = [self.histograms[legend.histogram_index[(*label[:2], sign)]] for sign in SIGNS]
        width = max(row.shape[-1] for row in rows)
        return np.concatenate([widened(row, width) for row in rows], axis=1)

    def __add__(self, other: "Tally") -> "Tally":
        if not self.ranges:
            return other
        return Tally(
            joined(self.ranges + other.ranges),
            _add_wide(self.sums, other.sums),
            _add_wide(self.intervals, other.intervals),
            tuple(_add_padded(a, b) for a, b in zip(self.histograms, other.histograms, strict=True)),
            _add_logs(self.log, other.log),
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tally):
            return NotImplemented
        mine, theirs = ((t.sums, t.intervals, t.log, *t.histograms) for t in (self, other))
        return self.ranges == other.ranges and len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))


def sorted_log(log: np.ndarray) -> np.ndarray:
    order = (
        LogField.LOG_VISIT,
        LogField.LOG_NODE,
        LogField.LOG_LEFT,
        LogField.LOG_ARRIVED,
        LogField.LOG_CUSTOMER,
        LogField.LOG_REPLICATION,
    )
    return log[np.lexsort(log.T[list(order)])] if len(log) else np.zeros((0, LogField.count()), np.int64)
