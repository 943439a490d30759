"""A Plan: a model, a seed and a way of sampling, as the flat arrays that every backend reads."""

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.planning.codes import Role, Special, StreamKind
from gpusim.planning.expressions import Expression
from gpusim.planning.features import RECURSION_FEATURES, SERIES_FEATURES, flags_of, outside_sources
from gpusim.planning.flags import Flag
from gpusim.planning.storage_sizes import Room
from gpusim.tally.clock import NEVER
from gpusim.tally.legend import Legend
from gpusim.tally.slots import LogField
from gpusim.tally.tables import Table

RECURSION_TICKS = 2**48  # the recursion kernels find a time's observation through a double
MAX_SLOTS = 4096  # in a pool that is held whole: one that follows a schedule, or a network's places


@dataclass(eq=False)
class Plan:
    legend: Legend
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]  # by the name of their record in records.py
    numbers: np.ndarray
    expressions: list[Expression]
    tables: dict[str, Table]
    visits: float  # expected in one replication
    room: Room
    prepared: dict[object, Any] = field(default_factory=dict)  # what backends make of it, kept for the next range

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"prepared": {}}

    def with_seed(self, seed: int) -> "Plan":
        """A copy with a Room of its own, and with what has been worked out so far."""
        for cached in ("flags", "features", "kernel", "pools", "coefficients"):
            getattr(self, cached)
        plan = copy.copy(self)
        plan.legend = replace(self.legend, seed=seed)
        plan.header = self.header | {"seed": seed}
        plan.room = replace(self.room, widths=list(self.room.widths))
        return plan

    @property
    def stations(self) -> np.ndarray:
        return self.arrays["Station"]

    @property
    def nodes(self) -> np.ndarray:
        return self.arrays["Node"]

    @property
    def streams(self) -> np.ndarray:
        return self.arrays["Stream"]

    @property
    def log_width(self) -> int:
        return LogField.count() + self.header["attributes"] + self.header["pools"]

    @cached_property
    def most_present(self) -> list[int]:
        """At each site, and then in the system."""
        return [
            *(
                self.stations["most_present"][self.arrays["Site"]["first"]].astype(object)
                * self.arrays["Site"]["copies"].tolist()
            ),
            NEVER,
        ]

    @cached_property
    def coefficients(self) -> np.ndarray:
        return np.array([table.coefficients for table in self.tables.values()], np.float32).reshape(-1, 4)

    @cached_property
    def flags(self) -> dict[Flag, bool]:
        return flags_of(self.header, self.arrays, self.expressions)

    @cached_property
    def features(self) -> frozenset[Flag]:
        return frozenset(name for name, is_used in self.flags.items() if is_used)

    @cached_property
    def kernel(self) -> str:
        """The fastest kernel that applies on a CPU: "fifo", "network", "series" or "event". All give the same bits."""
        if not self._known_on_arrival or self.legend.horizon >= RECURSION_TICKS:
            return "event"
        if len(self.nodes) > 1 or self.legend.system:
            limits = np.concatenate([self.stations["held_places"], self.stations["queue_level"]])
            fits = self.visits < 2e6 and limits[limits < NEVER].max(initial=0) <= MAX_SLOTS
            return ("series" if self._is_series else "network") if fits else "event"
        drawn, parts = self.streams["kind"] != StreamKind.CONSTANT, self.arrays["Part"]
        largest = max((table.largest for table in self.tables.values()), default=0)
        scale = max(self.streams["scale"][drawn].max(initial=0), parts["scale"].max(initial=0))
        value = max(self.streams["value"].max(initial=0), parts["value"].max(initial=0))
        if Flag.TRACE in self.features:  # its services are among the numbers
            value = max(value, self.numbers.max())
        fits = largest * float(scale) + value < RECURSION_TICKS
        return "fifo" if fits and len(outside_sources(self.nodes)) else "event"

    @property
    def _is_series(self) -> bool:
        return bool(self.header["is_series"]) and self.features <= SERIES_FEATURES

    @property
    def _known_on_arrival(self) -> bool:
        """Whether a visit's whole course follows from those who came before, and every visit ends."""
        if not (self._is_series or self.features <= RECURSION_FEATURES) or self.header["stop_after"] < NEVER:
            return False
        if any(expression.role != Role.AT_END for expression in self.expressions):
            return False
        segments = self.arrays["Segment"]
        for station in self.stations[self.stations["schedule"] >= 0]:
            last = station["schedule"]
            while segments["next"][last] > last:
                last += 1
            closes = segments["next"][last] < 0 and segments["servers"][last] == 0
            if closes or station["most_servers"] > MAX_SLOTS:
                return False
        return bool(self.stations["most_servers"].all() and self.stations["most_present"].all())

    @cached_property
    def pools(self) -> tuple[float, float, float]:
        """The first station's most servers, held places and queue level; inf if it has no such limit."""
        first = self.stations[0]
        servers, places, level = (int(first[field]) for field in ("most_servers", "held_places", "queue_level"))
        return (
            math.inf if servers == Special.UNLIMITED else servers,
            math.inf if places == NEVER else places,
            math.inf if level == NEVER else level,
        )
