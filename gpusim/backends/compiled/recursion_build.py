"""Choosing the kernel for some plans, and the builds of the recursion kernels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpusim.backends.compiled import event_build as events
from gpusim.backends.compiled.codegen.formula_source import Code, codes_of, formulas_source
from gpusim.backends.compiled.codegen.source import joined_source
from gpusim.backends.compiled.codegen.words import Layout
from gpusim.backends.compiled.structure import structure_of
from gpusim.planning.codes import Special
from gpusim.planning.flags import Flag
from gpusim.planning.plan import Plan
from gpusim.tally.clock import NEVER

STORED = -1  # the slots of a pool whose size is not fixed when compiling
MAX_LEAVES = 1 << (Layout.LEAF_BITS - 1)
ONLY_FOR_NETWORKS = (Flag.CLASSES, Flag.SOURCES, Flag.UNLIMITED)  # features that only the network kernel asks about
FIFO_DRAWS = frozenset({Flag.PATIENCE, Flag.TRACE})  # features that all the plans of a FIFO kernel have, or none
HEADERS = {
    "fifo": "recursions/fifo/fifo.h",
    "network": "recursions/network/network.h",
    "series": "recursions/network/series.h",
}
POOL_SLOTS = {"fifo": (1, 2, 4, 8, 12, 16, 24), "network": (1, 2, 3, 4, 6, 8)}
LONGEST_ON_HOST, LONGEST_ON_DEVICE = 2e7, 2e4  # visits in a replication, for a kernel that cannot pause


def _do_places_rise(features: frozenset[Flag]) -> bool:
    """Places in a line fall free in the order of arrival, unless some abandon. In a series all places do."""
    return Flag.SERIES in features or features.isdisjoint({Flag.PATIENCE, Flag.HELD_STAYS})


@dataclass(frozen=True)
class RecursionBuild:
    kernel: str
    on_host: bool = True
    features: frozenset[Flag] = frozenset()
    server_slots: int = 0
    place_slots: int = 0
    level_slots: int = 0
    formulas: tuple[Code, ...] = ()  # of measures by replication
    backlog_words = 0  # it cannot pause for its backlog to be counted

    def leaves(self, plan: Plan) -> float:
        """The size of the largest tree that it needs, with the room that the run has asked for."""
        room = plan.room
        if self.kernel == "series":
            return 0
        if self.kernel == "network":
            return max(room.customers, 2 * len(plan.nodes), room.servers * (self.server_slots == STORED))
        slots, rooms = (self.server_slots, self.place_slots, self.level_slots), (room.servers, *[room.customers] * 2)
        return max(min(plan.pools[i], rooms[i]) if slots[i] == STORED else 0 for i in range(3))

    @property
    def has_few_present(self) -> bool:
        """Whether the number present fits a byte."""
        return min(self.place_slots, self.server_slots) > 0 and Flag.SHIFTS not in self.features

    @property
    def resident_blocks(self) -> int:
        """The most that leave a GPU thread enough registers: 72, 128 or 255."""
        if self.server_slots == 1 and self.place_slots != STORED and not self.features:
            return 7
        words = self.server_slots + self.level_slots + self.place_slots + 3 * len(self.features)  # roughly
        return 4 if words <= 27 and self.features.isdisjoint({Flag.SHIFTS, Flag.RATES, Flag.INTERVALS}) else 2

    @property
    def source(self) -> str:
        constants = {
            "SERVER_SLOTS": self.server_slots,
            "PLACE_SLOTS": self.place_slots,
            "LEVEL_SLOTS": self.level_slots,
            "RESIDENT_BLOCKS": self.resident_blocks,
            "BACKLOG_WORDS": self.backlog_words,
        }
        implied = {Flag.FEW_PRESENT: self.has_few_present, Flag.RISING_PLACES: _do_places_rise(self.features)}
        features = self.features | {name for name, holds in implied.items() if holds}
        headers = [HEADERS[self.kernel], "recursions/common/loop.h"]
        generated = {"generated/formulas.h": formulas_source(self.formulas)}
        return joined_source("entry.cpp" if self.on_host else "entry.cu", headers, features, constants, generated)


Build = RecursionBuild | events.EventBuild


def _slots(kernel: str, sizes: Sequence[float]) -> int:
    if min(sizes) == math.inf:
        return 0
    return next((slots for slots in POOL_SLOTS[kernel] if slots >= max(sizes)), STORED)


def _room_features(plans: Sequence[Plan]) -> set[Flag]:
    features = set()
    for plan in plans:
        for places, holds_line in plan.stations[["held_places", "holds_line"]].tolist():
            if places == 0:
                features.add(Flag.NO_ROOM)
            if places < NEVER and not holds_line:
                features.add(Flag.HELD_STAYS)
    return features


def _fifo(
    plans: Sequence[Plan], on_host: bool, features: frozenset[Flag], formulas: tuple[Code, ...]
) -> RecursionBuild:
    servers, places, level = (_slots("fifo", [plan.pools[i] for plan in plans]) for i in range(3))
    servers = servers or STORED * (Flag.SHIFTS in features)
    features = (features - {Flag.LIMITS, Flag.STALLS, *ONLY_FOR_NETWORKS}) | _room_features(plans)
    if _do_places_rise(features) and 0 < places <= (Layout.MAX_SHIFTED if on_host else Layout.MAX_SHIFTED_ON_DEVICE):
        sizes = {int(plan.pools[1]) for plan in plans}
        if len(sizes) == 1 and 0 not in sizes:
            places = sizes.pop()
        else:
            features |= {Flag.SPARE_PLACES}
    return RecursionBuild("fifo", on_host, features, servers, places, level, formulas)


def _network(
    kernel: str, plans: Sequence[Plan], features: frozenset[Flag], formulas: tuple[Code, ...]
) -> RecursionBuild:
    counts = [n for plan in plans for n in plan.stations["most_servers"] if n != Special.UNLIMITED]
    features -= {Flag.PARTS, Flag.ROUTING, Flag.CHANCES, Flag.STALLS, Flag.FEED_FORWARD}
    features |= _room_features(plans) | ({Flag.SERIES} if kernel == "series" else set())
    return RecursionBuild(kernel, True, features, _slots("network", [1, *counts]), formulas=formulas)


def _recursion_build(plans: Sequence[Plan], on_host: bool) -> RecursionBuild | None:
    features = frozenset().union(*(plan.features for plan in plans))
    longest = LONGEST_ON_HOST if on_host else LONGEST_ON_DEVICE
    kernels = {plan.kernel if plan.room.recursion_fits and plan.visits <= longest else "event" for plan in plans}
    formulas = tuple(sorted({code for plan in plans for code in codes_of(plan)}))
    if kernels == {"fifo"} and len({plan.features & FIFO_DRAWS for plan in plans}) == 1:
        return _fifo(plans, on_host, features, formulas)
    if on_host and kernels == {"series"}:
        return _network("series", plans, features, formulas)
    if on_host and kernels <= {"network", "series"} and Flag.BLOCKING not in features:
        return _network("network", plans, features, formulas)
    return None


def build_for(plans: Sequence[Plan], *, on_host: bool) -> Build:
    """One kernel for all these plans. Only the event kernel can pause, so it takes all long replications."""
    recursion = _recursion_build(plans, on_host)
    if recursion and max(map(recursion.leaves, plans)) <= MAX_LEAVES:
        return recursion
    return events.event_build_for(frozenset(map(structure_of, plans)), on_host)
