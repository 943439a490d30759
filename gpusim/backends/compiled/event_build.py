"""The event kernel, compiled for the structure that some plans share. No text of the user's enters its source."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from gpusim.backends.compiled.codegen.formula_source import Code, formulas_source
from gpusim.backends.compiled.codegen.source import joined_source
from gpusim.backends.compiled.codegen.state_layout import State, rounded_up
from gpusim.backends.compiled.codegen.views import views_source
from gpusim.backends.compiled.structure import Structure
from gpusim.planning.flags import Flag

DRAWS_IN_PAGE = 64
MAX_STACK_BYTES = 32 * 1024  # of a CPU thread
OBSERVED = 1024  # numbers present that a replication keeps before it adds them to the Tally
BACKLOG_WORDS = 4096  # of a GPU thread: see kernels/platform/backlog.h
MAX_LANES = 4
MAX_FAST_BYTES = 768  # of shared memory for a GPU thread: a block of 64 then stays within 48 KiB
ONLY_FOR_RECURSIONS = frozenset({Flag.SOURCES, Flag.UNLIMITED})
SLOT_FLAGS = {"sorted": Flag.SORTED_SLOTS, "scanned": Flag.SCANNED_SLOTS, "tree": Flag.TREE_SLOTS}
SLOT_COUNTS = (4, 6, 8, 12, 16, 24)  # few, so that models of about one size share a kernel
TREE_SIZES = (64, 256, 1024, 4096)  # for more events than that, on a CPU
SLOTS_OF_A_LARGE_MODEL = 12  # on a GPU
MAX_LINES_TO_SCAN = 4
MAX_FEATURES_TO_COPY = (33, 23)  # for a first and a second copy of the step, which would take too long to compile
MAX_FEATURES_IN_ONE_PIECE = 18  # past that a CPU's kernel has its start and finish apart, to compile sooner
# Each holds if any of the features that it lists does.
IMPLIED = {
    Flag.REFUSALS: (Flag.LIMITS, Flag.BALKING),
    Flag.LEAVERS: (Flag.PATIENCE, Flag.TIMEOUTS, Flag.PROVISIONAL),
    Flag.PACING: (Flag.SHARING, Flag.SPEED),
    Flag.INTERRUPTIONS: (Flag.PREEMPTION, Flag.BREAKDOWNS),
    Flag.SPELLS: (Flag.INTERRUPTIONS, Flag.PACING),
    Flag.UNKNOWN_WORK: (Flag.TRACE, Flag.SERVICE_FORMULAS),
    Flag.LINE_SETS: (Flag.MANAGED,),
    Flag.DUTY: (Flag.SHIFTS, Flag.SHARING, Flag.STAFF_FORMULAS),
    Flag.BELONGINGS: (Flag.FORMULAS, Flag.RULES, Flag.ON_ARRIVAL, Flag.ON_START, Flag.ATTRIBUTES, Flag.POOLS),
    Flag.CARRYING: (Flag.REFUSALS, Flag.JUNCTIONS, Flag.FORKS, Flag.PREEMPTION, Flag.MANAGED, Flag.WATCHING),
    Flag.OTHER_EXITS: (Flag.REFUSALS, Flag.LEAVERS, Flag.JUNCTIONS, Flag.FORKS),
    Flag.OTHER_EVENTS: (
        Flag.PACING,
        Flag.BLOCKING,
        Flag.DEFERRING,
        Flag.SHIFTS,
        Flag.POOL_SHIFTS,
        Flag.PARAMETERS,
        Flag.CARRYING,
    ),
}
# Each holds if all of them do.
COMBINED = {
    Flag.ORPHANED_REPAIRS: (Flag.BREAKDOWNS, Flag.TIMEOUTS),
    Flag.LOGGED_FORKS: (Flag.LOG, Flag.FORKS),
    Flag.MOVES: (Flag.LOOPS, Flag.ROUTING),
}
# The events that are not a customer's: a feature, and the size that counts its owners.
OWNERS = {
    Flag.SHIFTS: "STATIONS",
    Flag.POOL_SHIFTS: "POOLS",
    Flag.PARAMETERS: "PARAMETERS",
    Flag.PACING: "STATIONS",
    Flag.BLOCKING: "STATIONS",
    Flag.INITIAL: "SOURCES",
}


@dataclass(frozen=True, eq=False)
class EventBuild:
    structures: frozenset[Structure]
    on_host: bool
    kernel = "event"

    def _most(self, size: str) -> int:
        return max(1, *(dict(structure.sizes)[size] for structure in self.structures))

    @cached_property
    def slots(self) -> tuple[str, int]:
        """Which kind of slots the calendar has, and how many."""
        events = self._most("EVENTS")
        few = next((count for count in SLOT_COUNTS if count >= events), 0)
        if not self.on_host:
            return "scanned", few or SLOTS_OF_A_LARGE_MODEL
        if few:
            return "sorted", rounded_up(few, MAX_LANES)
        return "tree", next((count for count in TREE_SIZES if count >= events), TREE_SIZES[-1])

    @cached_property
    def features(self) -> frozenset[Flag]:
        features = {SLOT_FLAGS[self.slots[0]]}.union(*(structure.features for structure in self.structures))
        features |= {Flag.PAGES if self.on_host else Flag.FREE_BITS}
        features |= {Flag.LINE_SETS} if self._most("MAX_LINES") > MAX_LINES_TO_SCAN else set()
        features -= ONLY_FOR_RECURSIONS
        for name, causes in IMPLIED.items():
            features |= set() if features.isdisjoint(causes) else {name}
        return frozenset(features | {name for name, causes in COMBINED.items() if features.issuperset(causes)})

    @cached_property
    def sizes(self) -> dict[str, int]:
        sizes = {name: self._most(name) for name, _ in next(iter(self.structures)).sizes if name != "EVENTS"}
        sizes |= {"SLOTS": self.slots[1], "TREE_NODES": 2 * self.slots[1], "LINE_WORDS": -(-sizes["LINES"] // 64)}
        sizes["LINE_ROOM"] = sizes["LINES"] + (Flag.LINE_SETS not in self.features) * max(sizes["MAX_LINES"] - 2, 0)
        sizes["OBSERVED"] = max(OBSERVED, sizes["SITES"] + 1)
        owners = 2 + sizes["SOURCES"] + sum(sizes[size] for feature, size in OWNERS.items() if feature in self.features)
        return sizes | {"DRAWS_IN_PAGE": DRAWS_IN_PAGE, "FIRST_CUSTOMER": owners}

    @cached_property
    def state(self) -> State:
        return State(self.features, self.sizes)

    @cached_property
    def formulas(self) -> tuple[Code, ...]:
        return tuple(sorted({code for structure in self.structures for code in structure.codes}))

    def work_bytes(self, customers: int) -> int:
        return self.state.size("Storage") + (self.sizes["FIRST_CUSTOMER"] + customers) * self.state.size("Record")

    @cached_property
    def fast_storage(self) -> tuple[int, int]:
        """How many of the Core and the Books lie in shared memory or on the stack, and a thread's bytes there.

        The bytes are an odd number of words, so that the same field of neighboring threads falls in different banks.
        """
        core, books = self.state.size("Core"), self.state.size("Books")
        most = MAX_STACK_BYTES if self.on_host else MAX_FAST_BYTES
        choices = ((2, (core + books) // 8 * 8 | 8), (1, core // 8 * 8 | 8))
        return next((choice for choice in choices if choice[1] <= most), (0, 0))

    @cached_property
    def backlog_words(self) -> int:
        measures = [
            at for structure in self.structures for at in dict(structure.columns).get(("Measure", "histogram"), ())
        ]
        has_bins = (
            not self.features.isdisjoint({Flag.QUANTILES, Flag.SOJOURN_QUANTILES}) or max(measures, default=-1) >= 0
        )
        return BACKLOG_WORDS * (has_bins and not self.on_host)

    @cached_property
    def source(self) -> str:
        columns = [
            dict(structure.columns)
            | {("Formula", "code"): tuple(self.formulas.index(code) for code in structure.codes)}
            for structure in self.structures
        ]
        generated = {
            "generated/state.h": self.state.source,
            "generated/slots.h": f'#include "events/calendar/{self.slots[0]}_slots.h"\n',
            "generated/views.h": views_source(columns),
            "generated/formulas.h": formulas_source(self.formulas),
        }
        count, size = self.fast_storage
        constants = self.sizes | {"IS_CORE_FAST": count > 0, "ARE_BOOKS_FAST": count > 1, "FAST_BYTES": size}
        constants["STEP_COPIES"] = self.on_host * sum(len(self.features) <= most for most in MAX_FEATURES_TO_COPY)
        constants["ARE_ENDS_OUT_OF_LINE"] = self.on_host and len(self.features) > MAX_FEATURES_IN_ONE_PIECE
        constants |= {"SLOT_BITS": max(self.slots[1] - 1, 31).bit_length(), "RESIDENT_BLOCKS": 2}
        constants["BACKLOG_WORDS"] = self.backlog_words
        return joined_source(
            "entry.cpp" if self.on_host else "entry.cu", ["events/events.h"], self.features, constants, generated
        )


@lru_cache(maxsize=256)
def event_build_for(structures: frozenset[Structure], on_host: bool) -> EventBuild:
    return EventBuild(structures, on_host)
