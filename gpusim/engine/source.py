"""Kernel variants, and the source text of each. No text of the user's enters it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from gpusim.engine.layout import KERNELS
from gpusim.engine.plan import FEATURES, Plan

HEAP = -1
POOL_SLOTS = (1, 2, 4, 8, 12, 16, 24)


def _slots(sizes: list[float]) -> int:
    if min(sizes) == math.inf:
        return 0
    return next((slots for slots in POOL_SLOTS if slots >= max(sizes)), HEAP)


@dataclass(frozen=True)
class Variant:
    fifo: bool
    features: frozenset[str] = frozenset()
    server_slots: int = 0
    place_slots: int = 0

    @classmethod
    def serving(cls, plans: Sequence[Plan], longest_fifo: float) -> "Variant":
        """One kernel for all these plans. The FIFO kernel cannot pause, so it is kept to short replications."""
        features = frozenset().union(*(plan.features for plan in plans))
        if all(
            plan.suits_fifo
            and plan.room.fifo_fits
            and plan.visits <= longest_fifo
            and ("PATIENCE" in plan.features) == ("PATIENCE" in features)
            for plan in plans
        ):
            servers, places = (_slots([plan.pools[i] for plan in plans]) for i in (0, 1))
            return cls(True, features - {"LIMITS"}, servers, places)
        return cls(False, features - {"PARTS"})

    def source(self, entry: str) -> str:
        """One joined string: CuPy's cache would not notice a change in an included file."""
        lines = [f"#define FIFO_KERNEL {int(self.fifo)}"]
        lines += [f"constexpr bool HAS_{name} = {str(name in self.features).lower()};" for name in FEATURES]
        lines.append(f"constexpr int SERVER_SLOTS = {self.server_slots}, PLACE_SLOTS = {self.place_slots};")
        return "\n".join([*lines, _joined(entry)])


@cache
def _joined(entry: str) -> str:
    # Both kernels' headers share job.h and base.h, which the platform headers include first.
    seen = set()

    def include(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (KERNELS / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda found: include(found[1]), text, flags=re.MULTILINE)

    return include(entry)
