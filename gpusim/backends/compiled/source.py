"""Kernel variants, and the source text of each. No text of the user's enters it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from gpusim.planning.layout import KERNELS, K
from gpusim.planning.plan import FEATURES, UNLIMITED_SERVERS, Plan

STORED = -1  # the slots of a pool whose size is not fixed when compiling
MOST_LEAVES = 1 << (K.LEAF_BITS - 1)
NETWORK_SHAPES = ("CLASSES", "SOURCES", "UNLIMITED")  # features that only the network kernel asks about
POOL_SLOTS = {"fifo": (1, 2, 4, 8, 12, 16, 24), "network": (1, 2, 3, 4, 6, 8)}
HEADERS = {
    "fifo": ("fifo/fifo.h", "shortcuts/shortcut.h"),
    "network": ("network/network.h", "shortcuts/shortcut.h"),
    "event": ("events/events.h",),
}


def _slots(kernel: str, sizes: Sequence[float]) -> int:
    if min(sizes) == math.inf:
        return 0
    return next((slots for slots in POOL_SLOTS[kernel] if slots >= max(sizes)), STORED)


@dataclass(frozen=True)
class Variant:
    kernel: str
    features: frozenset[str] = frozenset()
    server_slots: int = 0
    place_slots: int = 0
    level_slots: int = 0

    @classmethod
    def serving(cls, plans: Sequence[Plan], most_visits: float) -> "Variant":
        """One kernel for all these plans. Only the event kernel can pause, so it takes all long replications."""
        features = frozenset().union(*(plan.features for plan in plans))
        kernels = {plan.kernel if plan.room.shortcut_fits and plan.visits <= most_visits else "event" for plan in plans}
        general = shortcut = cls("event", features - {"PARTS", *NETWORK_SHAPES})
        if kernels == {"fifo"} and len({"PATIENCE" in plan.features for plan in plans}) == 1:
            servers, places, level = (_slots("fifo", [plan.pools[i] for plan in plans]) for i in range(3))
            servers = STORED if "SHIFTS" in features else servers
            shortcut = cls("fifo", features - {"LIMITS", "STALLS", *NETWORK_SHAPES}, servers, places, level)
        elif kernels == {"network"}:
            counts = [n for plan in plans for n in plan.stations["most_servers"] if n != UNLIMITED_SERVERS]
            shortcut = cls("network", features - {"PARTS", "ROUTING", "STALLS"}, _slots("network", [1, *counts]))
        return shortcut if max(map(shortcut._leaves, plans)) <= MOST_LEAVES else general

    def _leaves(self, plan: Plan) -> float:
        """The size of the largest tree that a shortcut kernel needs, with the room that the run has asked for."""
        room = plan.room
        if self.kernel == "network":
            return max(room.customers, 2 * len(plan.nodes), room.timers * (self.server_slots == STORED))
        slots, rooms = (self.server_slots, self.place_slots, self.level_slots), (room.timers, *[room.customers] * 2)
        return max(min(plan.pools[i], rooms[i]) if slots[i] == STORED else 0 for i in range(3))

    def source(self, entry: str) -> str:
        """One joined string: CuPy's cache would not notice a change in an included file."""
        flags = {f"HAS_{name}": name in self.features for name in FEATURES}
        plain = self.server_slots == 1 and self.place_slots != STORED and not self.features
        flags["SMALL_KERNEL"] = self.kernel == "fifo" and plain  # fits in 64 registers
        lines = [f"constexpr bool {name} = {str(value).lower()};" for name, value in flags.items()]
        lines.append(f"constexpr int SERVER_SLOTS = {self.server_slots}, PLACE_SLOTS = {self.place_slots};")
        lines.append(f"constexpr int LEVEL_SLOTS = {self.level_slots};")
        size = len(self.features) + 4 * ("PREEMPTION" in self.features)  # which adds code wherever a service starts
        lines.append(f"#define MANY_FEATURES {int(size > 12)}")
        return "\n".join([*lines, _joined(entry, self.kernel)])


@cache
def _joined(entry: str, kernel: str) -> str:
    seen = set()

    def include(name: str) -> str:
        if name == "kernel.h":
            return "".join(map(include, HEADERS[kernel]))
        if name in seen:
            return ""
        seen.add(name)
        text = (KERNELS / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)".*$', lambda found: include(found[1]), text, flags=re.MULTILINE)

    return include(f"platform/{entry}")
