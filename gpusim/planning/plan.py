"""A Plan: a model, a seed and a way of sampling, as the flat arrays that every backend reads."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.planning.clock import Clock
from gpusim.planning.layout import NEVER, K
from gpusim.planning.tables import Table

UNLIMITED_SERVERS: int = K.UNLIMITED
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
            "CLASSES": len(set(nodes["station"])) < len(nodes),  # at one station
            "PARTS": self.streams["kind"][times[times >= 0]] != K.TABLE,  # a time that is more than one table
            "TARGET": stations["wait_target"] >= 0,
            "LEVEL": stations["queue_level"] < NEVER,
            "LIMITS": stations["places"] < NEVER,
            "BLOCKING": stations["blocks"],
            "STALLS": stations["blocks"] | (stations["servers"] == 0) | (stations["schedule"] >= 0),
            "UNLIMITED": stations["most_servers"] == UNLIMITED_SERVERS,
            "SHIFTS": stations["schedule"] >= 0,
            "BALKING": stations["balking_count"],
            "BREAKDOWNS": stations["uptime"] >= 0,
            "LIFO": discipline == K.LIFO,
            "RANDOM": discipline == K.RANDOM,
            "RANKS": discipline >= K.PRIORITY,
            "PREEMPTION": discipline == K.PREEMPTIVE,
            "SHARING": discipline == K.PROCESSOR_SHARING,
            "INITIAL": nodes["initial"],
            "SOURCES": nodes["initial"].any() or (nodes["gap"] >= 0).sum() > 1,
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
        if not self._known_on_arrival or self.horizon >= SHORTCUT_TICKS:
            return "event"
        if len(self.nodes) > 1 or self.system:
            limits = np.concatenate([self.stations["most_present"], self.stations["queue_level"]])
            return "network" if self.visits < 2e6 and limits[limits < NEVER].max(initial=0) <= MOST_SLOTS else "event"
        drawn = self.streams["kind"] != K.CONSTANT
        largest = max((table.largest for table in self.tables.values()), default=0)
        scale = max(self.streams["scale"][drawn].max(initial=0), self.parts["scale"].max(initial=0))
        value = max(self.streams["value"].max(), self.parts["value"].max(initial=0))
        fits = max(largest * float(scale), value) < SHORTCUT_TICKS
        return "fifo" if fits and self.nodes["gap"][0] >= 0 else "event"

    @property
    def _known_on_arrival(self) -> bool:
        """Whether a visit's whole course follows from those who came before, and every visit ends."""
        if not self.features <= SHORTCUT_FEATURES or self.stop_after < NEVER:
            return False
        for station in self.stations[self.stations["schedule"] >= 0]:
            last = station["schedule"]
            while self.segments["next"][last] > last:
                last += 1
            closes = self.segments["next"][last] < 0 and self.segments["servers"][last] == 0
            places_vary = station["places"] < NEVER and not station["places_in_all"]
            if closes or places_vary or station["most_servers"] > MOST_SLOTS:
                return False
        return bool(self.stations["most_servers"].all() and self.stations["most_present"].all())

    @property
    def pools(self) -> tuple[float, float, float]:
        """The first station's most servers, places in all and queue level; inf if it has no such limit."""
        servers, places, level = self.stations[["most_servers", "most_present", "queue_level"]][0].item()
        return (
            math.inf if servers == UNLIMITED_SERVERS else servers,
            math.inf if places == NEVER else places,
            math.inf if level == NEVER else level,
        )


SHORTCUT_TICKS = 2**48  # the shortcut kernels find a time's observation through a double
MOST_SLOTS = 4096  # in a pool that is held whole: one that follows a schedule, or a network's places
PLAIN_FEATURES = frozenset(
    {"WARMUP", "SAMPLING", "PARTS", "TARGET", "LIMITS", "INITIAL", "SOURCES", "UNLIMITED", "PATIENCE"}
)
SHORTCUT_FEATURES = PLAIN_FEATURES | {
    *("SYSTEM", "ROUTING", "CLASSES", "CLOSING", "INTERVALS", "QUANTILES", "LEVEL", "SHIFTS", "STALLS", "RATES"),
}
FEATURES = (
    *sorted(SHORTCUT_FEATURES),
    *("CUTS", "LOG", "BLOCKING", "BALKING", "BREAKDOWNS", "LIFO", "RANDOM", "RANKS", "PREEMPTION", "SHARING"),
    *("TRACE", "BATCHES", "RETRIALS", "SHORTEST"),
)
