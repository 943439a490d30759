"""A Legend says what each number in a Tally is. A Plan has one and a result file stores one."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpusim.tally.clock import Clock
from gpusim.tally.enumeration import Enumeration
from gpusim.tally.slots import Cut, MeasureTotal, PoolTotal, RunTotal, StationTotal, Total

SAMPLINGS = ("independent", "antithetic", "stratified")
SAMPLING_BLOCK = {"independent": 1, "antithetic": 2, "stratified": 16}  # replications that belong together
FEW_GROUPS = 64
Label = tuple[str, ...]  # what a slot or a histogram belongs to, and then its own name


def slot_names(slots: type[Enumeration]) -> list[str]:
    return [name.lower() for name in slots.members]


INTERVAL_SLOTS = slot_names(Total)[: Total.COMPLETED]

SIGNS = ("value", "negative")  # how the labels of a measure's two histograms end


@dataclass(frozen=True, kw_only=True)
class Legend:
    """Times are in ticks."""

    seed: int
    sampling: str
    tick_digits: int
    horizon: int
    warmup: int
    observe_every: int
    edges: tuple[int, ...]  # of the arrival intervals; none if there are none
    stations: tuple[str, ...]
    nodes: tuple[tuple[str, str], ...]  # a station and a class
    classes: tuple[str, ...]
    system: bool  # whether the whole system is tallied apart from its one station
    groups: int
    interval_groups: int
    closing: bool  # whether a replication ends when the system is empty
    days: int  # of a trace
    is_deterministic: bool
    has_waits: bool  # histograms of them
    has_sojourns: bool = False
    has_journey_queues: bool = False  # journeys sum their own time in line, as forks or changes of class require
    pools: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    binned_measures: tuple[str, ...] = ()
    cut: int = Cut.UNCUT  # into the batches or cycles of one long run
    heavy_tails: dict[str, float] = field(default_factory=dict, compare=False)  # the share of a mean that draws lack

    @property
    def clock(self) -> Clock:
        return Clock(self.tick_digits)

    @property
    def points(self) -> int:
        return -(-self.horizon // self.observe_every) + 1

    @property
    def times(self) -> np.ndarray:
        """Of the observations."""
        return np.minimum(np.arange(self.points) * self.observe_every, self.horizon)

    @property
    def intervals(self) -> int:
        return max(len(self.edges) - 1, 0)

    @cached_property
    def _owners(self) -> dict[Label, type[Enumeration]]:
        """What has sums, in the kernels' order, and its slots."""
        owners: dict[Label, type[Enumeration]] = {("node", *node): Total for node in self.nodes}
        owners |= {("journey", kind): Total for kind in self.classes * self.system}
        owners |= {("station", name): StationTotal for name in self.stations} | {("run",): RunTotal}
        owners |= {("pool", name): PoolTotal for name in self.pools}
        return owners | {("measure", name): MeasureTotal for name in self.measures}

    @cached_property
    def _starts(self) -> dict[Label, int]:
        starts = {}
        at = 0
        for owner, slots in self._owners.items():
            starts[owner] = at
            at += slots.count()
        return starts | {(): at}

    def first_slot(self, *owner: str) -> int:
        """Such as `first_slot("station", "desk") + StationTotal.DUTY`."""
        return self._starts[owner]

    @property
    def row(self) -> int:
        return self._starts[()]

    @property
    def slots(self) -> list[Label]:
        return [(*owner, name) for owner, slots in self._owners.items() for name in slot_names(slots)]

    @property
    def interval_shape(self) -> tuple[int, ...]:
        return self.interval_groups, len(self.stations), self.intervals, Total.COMPLETED

    @cached_property
    def histograms(self) -> dict[Label, tuple[int, int]]:
        """The groups and rows of each, in the kernels' order."""
        occupancy, binned = (1 if self.sampling == "independent" else FEW_GROUPS, self.points), (FEW_GROUPS, 1)
        nodes = [("node", *node) for node in self.nodes]
        journeys = [("journey", kind) for kind in self.classes * self.system]
        shapes: dict[Label, tuple[int, int]] = {("station", name, "present"): occupancy for name in self.stations}
        shapes |= {("system", "present"): occupancy} if self.system else {}
        shapes |= {(*owner, "wait"): binned for owner in nodes * self.has_waits}
        shapes |= {(*owner, "sojourn"): binned for owner in [*nodes, *journeys] * self.has_sojourns}
        # Few measures have negative values, so those have a histogram of their own, which can stay narrow.
        return shapes | {("measure", name, sign): binned for name in self.binned_measures for sign in SIGNS}

    @cached_property
    def histogram_index(self) -> dict[Label, int]:
        return {label: i for i, label in enumerate(self.histograms)}

    def words(self, widths: list[int]) -> int:
        """The size of a Tally with histograms this wide."""
        cells = sum(math.prod(shape) * width for shape, width in zip(self.histograms.values(), widths, strict=True))
        return 2 * (self.groups * self.row + math.prod(self.interval_shape)) + cells
