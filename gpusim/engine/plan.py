"""A Plan: a model, a seed and a way of sampling, as the flat arrays that every backend reads."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.engine.clock import Clock
from gpusim.engine.layout import NEVER, K
from gpusim.engine.tables import Table

UNLIMITED_SERVERS = 1 << 30
SAMPLINGS = ("independent", "antithetic", "stratified")
SAMPLING_BLOCK = {"independent": 1, "antithetic": 2, "stratified": 16}  # replications that belong together
FEW_GROUPS = 64


@dataclass
class Room:
    """How much storage a replication gets. It grows when one needs more; results never depend on it."""

    customers: int
    timers: int
    lines: list[int]
    widths: list[int]  # of the histograms
    log: int = 0
    shortcut_fits: bool = True


@dataclass
class Plan:
    header: dict[str, int]
    stations: np.ndarray
    nodes: np.ndarray
    streams: np.ndarray
    parts: np.ndarray
    segments: np.ndarray
    numbers: np.ndarray
    tables: dict[str, Table]
    clock: Clock
    visits: float  # expected in one replication
    room: Room
    logs: bool = False
    heavy_tails: dict[str, float] = field(default_factory=dict)  # the share of each mean that draws lack

    def __getattr__(self, name: str) -> Any:
        """The header's fields, such as `plan.horizon`."""
        try:
            return self.__dict__["header"][name]
        except KeyError:
            raise AttributeError(name) from None

    @cached_property
    def coefficients(self) -> np.ndarray:
        return np.array([table.coefficients for table in self.tables.values()], np.float32).reshape(-1, 4)

    @property
    def times(self) -> np.ndarray:
        """The observation times, in ticks."""
        return np.minimum(np.arange(self.points) * self.observe_every, self.horizon)

    @property
    def edges(self) -> np.ndarray:
        """The arrival intervals' edges, in ticks."""
        return self.numbers[self.interval_edges : self.interval_edges + self.intervals + 1]

    @property
    def station_sums(self) -> int:
        return (len(self.nodes) + self.system * self.classes) * K.TOTALS

    @property
    def run_sums(self) -> int:
        return self.station_sums + len(self.stations) * K.STATION_TOTALS

    @property
    def interval_shape(self) -> tuple[int, ...]:
        return self.interval_groups, len(self.stations), self.intervals, K.COMPLETED

    @property
    def histogram_shapes(self) -> list[tuple[int, int]]:
        """(groups, rows) of the occupancy of each station and the system, then of the waits at each node."""
        occupancy = (FEW_GROUPS if self.sampling else 1, self.points)
        return [occupancy] * (len(self.stations) + self.system) + [(FEW_GROUPS, 1)] * (len(self.nodes) * self.quantiles)

    @property
    def tally_words(self) -> int:
        cells = sum(
            groups * rows * width for (groups, rows), width in zip(self.histogram_shapes, self.room.widths, strict=True)
        )
        return 2 * (self.groups * self.row + math.prod(self.interval_shape)) + cells

    @property
    def is_deterministic(self) -> bool:
        """Whether nothing is drawn at random. Replications then differ only in the day they replay."""
        return bool((self.streams["kind"] == K.CONSTANT).all())

    @cached_property
    def features(self) -> frozenset[str]:
        """What the kernel must be able to do; each is a HAS_ constant in its source."""
        stations, nodes, discipline = self.stations, self.nodes, self.stations["discipline"]
        times = np.concatenate([nodes["gap"], nodes["service"], nodes["patience"]])
        used = {
            "WARMUP": self.warmup > 0,
            "SAMPLING": self.sampling,
            "SYSTEM": self.system,
            "CLOSING": self.closing,
            "CUTS": self.cut,
            "INTERVALS": self.intervals,
            "QUANTILES": self.quantiles,
            "LOG": self.logs,
            "PARTS": self.streams["kind"][times[times >= 0]] != K.TABLE,  # a time that is more than one table
            "TARGET": stations["wait_target"] >= 0,
            "LEVEL": stations["queue_level"] < NEVER,
            "LIMITS": stations["places"] < NEVER,
            "BLOCKING": stations["blocks"],
            "STALLS": stations["blocks"] | (stations["servers"] == 0) | (stations["schedule"] >= 0),
            "SHIFTS": stations["schedule"] >= 0,
            "BALKING": stations["balking_count"],
            "BREAKDOWNS": stations["uptime"] >= 0,
            "LIFO": discipline == K.LIFO,
            "RANDOM": discipline == K.RANDOM,
            "RANKS": discipline >= K.PRIORITY,
            "PREEMPTION": discipline == K.PREEMPTIVE,
            "SHARING": discipline == K.PROCESSOR_SHARING,
            "INITIAL": nodes["initial"],
            "TRACE": nodes["trace"] >= 0,
            "RATES": nodes["rates"] >= 0,
            "BATCHES": nodes["batch"] >= 0,
            "PATIENCE": nodes["patience"] >= 0,
            "RETRIALS": nodes["retry"] >= 0,
            "SHORTEST": nodes["shortest_count"],
            "ROUTING": (self.streams["kind"] != K.CONSTANT)[nodes["route"]]
            | (self.streams["value"][nodes["route"]] >= 0),
        }
        assert used.keys() == set(FEATURES)
        return frozenset(name for name, flags in used.items() if np.any(flags))

    @cached_property
    def kernel(self) -> str:
        """The fastest kernel that applies: "fifo", "network" or "event". All give the same bits."""
        if self.system:
            return "network" if self.features <= NETWORK_FEATURES and self.visits < 2e6 else "event"
        drawn = self.streams["kind"] != K.CONSTANT
        largest = max((table.largest for table in self.tables.values()), default=0)
        scale = max(self.streams["scale"][drawn].max(initial=0), self.parts["scale"].max(initial=0))
        value = max(self.streams["value"].max(), self.parts["value"].max(initial=0))
        simple = self.features <= FIFO_FEATURES and len(self.nodes) == 1 and self.nodes["gap"][0] >= 0
        fits = self.pools[1] > 0 and max(self.horizon, largest * float(scale), value) < 2**48
        return "fifo" if simple and fits else "event"

    @property
    def pools(self) -> tuple[float, float]:
        """The servers, and the places in all, of the first station; inf if unlimited."""
        station = self.stations[0]
        servers = math.inf if station["servers"] == UNLIMITED_SERVERS else int(station["servers"])
        if station["places"] == NEVER:
            return servers, math.inf
        return servers, int(station["places"]) + (0 if station["places_in_all"] else servers)


FIFO_FEATURES = frozenset({"WARMUP", "SAMPLING", "PARTS", "TARGET", "LIMITS", "INITIAL", "PATIENCE"})
NETWORK_FEATURES = FIFO_FEATURES - {"LIMITS"} | {"SYSTEM", "ROUTING"}
FEATURES = (
    *sorted(FIFO_FEATURES),
    *("SYSTEM", "CLOSING", "CUTS", "INTERVALS", "QUANTILES", "LOG", "LEVEL", "BLOCKING", "SHIFTS", "BALKING"),
    *("BREAKDOWNS", "LIFO", "RANDOM", "RANKS", "PREEMPTION", "SHARING", "TRACE", "RATES", "BATCHES", "RETRIALS"),
    *("SHORTEST", "ROUTING", "STALLS"),
)
