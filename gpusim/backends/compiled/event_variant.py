"""The event kernel, compiled for the structure that some plans share. No text of the user's enters its source."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from gpusim.backends.compiled.formula_source import formulas_source
from gpusim.backends.compiled.shape import Shape
from gpusim.backends.compiled.source import joined_source
from gpusim.backends.compiled.state import State, rounded_up
from gpusim.backends.compiled.views import views_source

DRAWS_IN_PAGE = 64
MOST_STACK_BYTES = 3072  # with the rest, within a page: Windows wants larger frames probed
MOST_LANES = 4
MOST_NEARBY_BYTES = 768  # of shared memory for a GPU thread: a block of 64 then stays within 48 KiB
ONLY_FOR_SHORTCUTS = frozenset({"SOURCES", "UNLIMITED"})
OF_HOST, OF_DEVICE = frozenset({"PAGES", "SORTED_SLOTS"}), frozenset({"SCANNED_SLOTS"})
# Each holds if any of the features that it lists does.
IMPLIED = {
    "REFUSALS": ("LIMITS", "BALKING"),
    "LEAVERS": ("PATIENCE", "TIMEOUTS"),
    "PACING": ("SHARING", "SPEED"),
    "INTERRUPTIONS": ("PREEMPTION", "BREAKDOWNS"),
    "SPELLS": ("INTERRUPTIONS", "PACING"),
    "UNKNOWN_WORK": ("TRACE", "SERVICE_FORMULAS"),
    "DUTY": ("SHIFTS", "SHARING", "STAFF_FORMULAS"),
    "BELONGINGS": ("FORMULAS", "RULES", "ON_ARRIVAL", "ON_START", "ATTRIBUTES", "POOLS"),
    "CARRYING": ("REFUSALS", "JUNCTIONS", "FORKS", "PREEMPTION", "MANAGED", "WATCHING"),
    "OTHER_EXITS": ("REFUSALS", "LEAVERS", "JUNCTIONS", "FORKS"),
    "OTHER_TIMERS": ("PACING", "BLOCKING", "DEFERRING", "SHIFTS", "POOL_SHIFTS", "DIALS", "CARRYING"),
}
COMBINED = {"GHOSTS": ("BREAKDOWNS", "TIMEOUTS"), "LOGGED_FORKS": ("LOG", "FORKS")}  # if all do
# The timers that are not a customer's: a feature, and the size that counts its owners.
OWNERS = {
    "SHIFTS": "STATIONS",
    "POOL_SHIFTS": "POOLS",
    "DIALS": "DIALS",
    "PACING": "STATIONS",
    "BLOCKING": "STATIONS",
    "INITIAL": "SOURCES",
}


@dataclass(frozen=True, eq=False)
class EventVariant:
    shapes: frozenset[Shape]
    on_host: bool
    kernel = "event"

    @cached_property
    def features(self) -> frozenset[str]:
        features = set(OF_HOST if self.on_host else OF_DEVICE).union(*(shape.features for shape in self.shapes))
        features -= ONLY_FOR_SHORTCUTS
        for name, causes in IMPLIED.items():
            features |= set() if features.isdisjoint(causes) else {name}
        return frozenset(features | {name for name, causes in COMBINED.items() if features.issuperset(causes)})

    @cached_property
    def sizes(self) -> dict[str, int]:
        each = [dict(shape.sizes) for shape in self.shapes]
        sizes = {name: max(1, *(own[name] for own in each)) for name in each[0]}
        sizes["SLOTS"] = rounded_up(sizes["SLOTS"], MOST_LANES if self.on_host else 1)
        owners = 2 + sizes["SOURCES"] + sum(sizes[size] for feature, size in OWNERS.items() if feature in self.features)
        return sizes | {"DRAWS_IN_PAGE": DRAWS_IN_PAGE, "FIRST_CUSTOMER": owners}

    @cached_property
    def state(self) -> State:
        return State(self.features, self.sizes)

    @cached_property
    def codes(self) -> dict[tuple[int, str], int]:
        return {code: i for i, code in enumerate(sorted({code for shape in self.shapes for code in shape.codes}))}

    def work_bytes(self, customers: int) -> int:
        return self.state.size("Storage") + (self.sizes["FIRST_CUSTOMER"] + customers) * self.state.size("Record")

    @cached_property
    def nearby(self) -> tuple[int, int]:
        """How many of the Core and the Books lie in shared memory, and a thread's bytes there.

        The bytes are an odd number of words, so that the same field of neighboring threads falls in different banks.
        """
        core, books = self.state.size("Core"), self.state.size("Books")
        most = MOST_STACK_BYTES if self.on_host else MOST_NEARBY_BYTES
        choices = ((2, (core + books) // 8 * 8 | 8), (1, core // 8 * 8 | 8))
        return next((choice for choice in choices if choice[1] <= most), (0, 0))

    @cached_property
    def source(self) -> str:
        columns = [
            dict(shape.columns) | {("Formula", "code"): tuple(self.codes[code] for code in shape.codes)}
            for shape in self.shapes
        ]
        generated = {
            "generated/state.h": self.state.source,
            "generated/views.h": views_source(columns),
            "generated/formulas.h": formulas_source(list(self.codes)),
        }
        count, size = self.nearby
        constants = self.sizes | {"IS_CORE_NEARBY": count > 0, "ARE_BOOKS_NEARBY": count > 1, "NEARBY_BYTES": size}
        constants |= {"RESIDENT_BLOCKS": 2, "PLACE_SLOTS": 0}
        return joined_source(
            "entry.cpp" if self.on_host else "entry.cu", ["events/events.h"], self.features, constants, generated
        )


@lru_cache(maxsize=256)
def event_variant(shapes: frozenset[Shape], on_host: bool) -> EventVariant:
    return EventVariant(shapes, on_host)
