"""The state of the event kernel. `state_layout.py` fills in a model's sizes and flags, and writes the structs.

A field with `only` takes no room in a model that has none of those flags: it reads as 0, and ignores what is written.
`Serial` counts visits, and has 32 bits unless a replication needs more. `NodeIndex` and `ClassIndex` are as narrow as
the model allows. All zeros is the state at time 0, and record 0 stands for nobody.
"""

from typing import NamedTuple

from gpusim.planning.flags import Flag


class Field(NamedTuple):
    kind: str  # its C++ type
    name: str
    length: str = ""  # the name of the size, if it is an array
    only: tuple[Flag, ...] = ()


class Struct(NamedTuple):
    """One with `columns` is kept in its plural, which has an array of that size for each field.

    Indexing such arrays takes no multiplication. The index gives the struct itself, with references for fields.
    """

    name: str
    fields: list[Field]
    alignment: int = 1
    columns: str = ""


# What nearly every event reads of a customer. A GPU thread works on a copy of it in registers.
CUSTOMER = Struct(
    "Customer",
    alignment=16,
    fields=[
        Field("i64", "arrived"),
        Field("i64", "work"),  # left to do; below 0 until it is known
        Field("i64", "entered", only=(Flag.SYSTEM, Flag.FORMULAS)),
        Field("i64", "total_wait", only=(Flag.SYSTEM,)),
        Field("i64", "deadline", only=(Flag.TIMEOUTS,)),
        Field("i64", "ranking", only=(Flag.RANKING,)),
        Field("i64", "wait"),  # a start from the line changes only what follows, and work that was not known
        Field("i64", "queue_area", only=(Flag.JOURNEY_QUEUES,)),  # the part of its waits so far that lies in the window
        Field("i64", "since", only=(Flag.SPELLS,)),  # in its present activity; without spells, see `since_of`
        # The station's clock when its service last went on, or when its repair ends:
        Field("i64", "mark", only=(Flag.INTERRUPTIONS,)),
        Field("i64", "life", only=(Flag.BREAKDOWNS,)),  # the work left in its server
        Field("i64", "started", only=(Flag.LOG,)),
        Field("Serial", "visit"),  # its number at the station
        # And at the node, which indexes its draws:
        Field("Serial", "number", only=(Flag.RULES, Flag.RETRIALS, Flag.ON_START, Flag.PROVISIONAL)),
        Field("Serial", "name", only=(Flag.LOG,)),
        Field("short", "interval", only=(Flag.INTERVALS,)),
        Field("short", "alternative", only=(Flag.POOLS,)),  # its first need, from the line's first
        Field("NodeIndex", "node"),
        Field("NodeIndex", "goal"),
        Field("u8", "activity"),
        Field("u8", "flags"),
        Field("u8", "outcome", only=(Flag.JUNCTIONS, Flag.FORKS)),  # of its last visit that was not to a junction
        Field("u8", "is_provisional", only=(Flag.PROVISIONAL,)),  # see admission.h
        Field("u8", "keeps_place", only=(Flag.PROVISIONAL,)),
        Field("u8", "risks_balking", only=(Flag.PROVISIONAL,)),
    ],
)

# What a customer carries, and a fork hands on to its copies.
BELONGINGS = Struct(
    "Belongings",
    alignment=16,
    fields=[
        Field("double", "attributes", "ATTRIBUTES", only=(Flag.ATTRIBUTES,)),
        Field("int", "amounts", "NEEDS", only=(Flag.AMOUNTS,)),
        Field("int", "kept", "POOLS", only=(Flag.KEEPING,)),
        Field("int", "family", only=(Flag.FORKS,)),  # the record of the customer it is a copy of
        Field("Serial", "copy", only=(Flag.LOGGED_FORKS,)),
        Field("short", "crew", only=(Flag.CREWS,)),  # the alternative that is repairing its server
        Field("ClassIndex", "kind", only=(Flag.FORMULAS, Flag.RULES, Flag.ON_ARRIVAL, Flag.ON_START)),
        Field("ClassIndex", "first_kind", only=(Flag.CLASS_CHANGES,)),
    ],
)

# A customer who has forked, until its copies are all gone.
FAMILY = Struct(
    "Family",
    fields=[
        Field("int", "passed", "POOLS", only=(Flag.KEEPING,)),  # kept by the copies that wait at the join
        Field("int", "copies"),
        Field("int", "alive"),
        Field("int", "gathered"),
        Field("int", "quorum"),  # 0 until a copy reaches a join
        Field("int", "site"),
        # The copy that has a place at the join, or is blocked for one:
        Field("int", "completer", only=(Flag.BLOCKING,)),
        Field("u8", "standing"),
        Field("u8", "has_failures"),
        Field("u8", "last_failure"),
    ],
)

HEAP_NODE = Struct(
    "HeapNode",
    alignment=16,
    fields=[
        Field("i64", "key"),
        Field("u64", "tie"),
        Field("u32", "last_tie"),
        Field("int", "child"),
        Field("int", "next"),
        Field("int", "previous"),  # or its parent, if it is the first child
    ],
)

# One for each customer, and before them one for each event that is not a customer's.
RECORD = Struct(
    "Record",
    fields=[
        Field("Customer", "customer"),
        Field("HeapNode", "event"),
        # In a sorted line, or among those who may be displaced:
        Field("HeapNode", "rank", only=(Flag.RANKING, Flag.PREEMPTION)),
        Field("HeapNode", "finish", only=(Flag.PACING,)),
        Field("Belongings", "belongings", only=(Flag.BELONGINGS,)),
        Field("Family", "family", only=(Flag.FORKS,)),
        Field("int", "next"),  # in a line, among the blocked, the spare servers or the free records
        Field("int", "previous", only=(Flag.LEAVERS, Flag.RANDOM)),  # in a line; or its place in a random one
        Field("u32", "slot", only=(Flag.TREE_SLOTS,)),  # of its latest event there
        Field("int", "shelves", "SHELVES", only=(Flag.RANDOM,)),  # record i holds the i-th customer of each random line
    ],
)

STATION_STATE = Struct(
    "StationState",
    columns="STATIONS",
    fields=[
        Field("i64", "duty_since", only=(Flag.DUTY,)),
        Field("i64", "clock", only=(Flag.PACING,)),  # the work that each service under way has had
        Field("i64", "clock_since", only=(Flag.PACING,)),
        Field("i64", "remainder", only=(Flag.SHARING,)),  # of dividing the work among those present
        Field("double", "fraction", only=(Flag.SPEED,)),  # of a tick of work
        Field("double", "speed", only=(Flag.SPEED,)),
        Field("double", "rate", only=(Flag.SPEED,)),  # of the clock
        Field("Serial", "visits"),
        Field("Serial", "uptimes", only=(Flag.BREAKDOWNS,)),
        Field("Serial", "repairs", only=(Flag.BREAKDOWNS,)),
        Field("int", "places", only=(Flag.LIMITS,)),  # see `places_of`
        Field("int", "servers"),
        Field("int", "busy"),  # blocked and broken ones too
        Field("int", "present", only=(Flag.SHARING, Flag.ORPHANED_REPAIRS)),  # see `present_at`
        Field("int", "queued"),
        Field("int", "provisional", only=(Flag.PROVISIONAL,)),  # of the queued
        Field("int", "incoming", only=(Flag.SHORTEST, Flag.PRESENT_FORMULAS)),  # routed here at this instant
        Field("int", "reserved", only=(Flag.BLOCKING,)),
        Field("int", "holding", only=(Flag.BLOCKING,)),  # servers here that are blocked
        Field("int", "first_blocked", only=(Flag.BLOCKING,)),  # on their way here
        Field("int", "last_blocked", only=(Flag.BLOCKING,)),
        Field("int", "broken", only=(Flag.BREAKDOWNS,)),
        Field("int", "spare", only=(Flag.BREAKDOWNS,)),  # a stack of records, each with the life of an idle server
        Field("int", "shift", only=(Flag.SHIFTS,)),
        Field("int", "victims", only=(Flag.PREEMPTION,)),  # heaps
        Field("int", "finishing", only=(Flag.PACING,)),
        Field("u8", "is_waking", only=(Flag.BLOCKING,)),
        Field("u8", "is_timed", only=(Flag.PACING,)),
        Field("u8", "has_passed", only=(Flag.LEVEL,)),
    ],
)

LINE_STATE = Struct(
    "LineState",
    fields=[
        Field("Serial", "picks", only=(Flag.RANDOM,)),
        Field("int", "first"),  # or the root of its heap
        Field("int", "last"),
        Field("int", "length", only=(Flag.RANDOM,)),
    ],
)

SOURCE_STATE = Struct(
    "SourceState",
    fields=[
        Field("Pace", "pace", only=(Flag.RATES,)),
        Field("i64", "record", only=(Flag.TRACE,)),
        Field("i64", "records_end", only=(Flag.TRACE,)),
        Field("double", "residue", only=(Flag.RATE_FORMULAS,)),  # of a unit exponential
        Field("double", "rate", only=(Flag.RATE_FORMULAS,)),  # per tick
        Field("double", "factor", only=(Flag.RATE_FORMULAS,)),
        Field("i64", "rate_since", only=(Flag.RATE_FORMULAS,)),
        Field("Serial", "gaps"),
        Field("Serial", "entries", only=(Flag.ATTRIBUTES,)),
        Field("int", "to_come", only=(Flag.BATCHES,)),
        Field("int", "to_place", only=(Flag.INITIAL,)),
        Field("u8", "is_crossing", only=(Flag.RATES,)),  # its event is the end of a period, and no arrival
        Field("u8", "is_timed", only=(Flag.RATE_FORMULAS,)),
    ],
)

POOL_STATE = Struct(
    "PoolState",
    columns="POOLS",
    fields=[
        Field("i64", "since", only=(Flag.POOLS,)),
        Field("int", "size", only=(Flag.POOLS,)),
        Field("int", "busy", only=(Flag.POOLS,)),
        Field("int", "fallen", only=(Flag.HAND_OVERS,)),  # free since this instant, and not yet given out
        Field("int", "shift", only=(Flag.POOL_SHIFTS,)),
        Field("int", "best_rank", only=(Flag.SERVES,)),
    ],
)

# The system itself. If it is small, it lies in a GPU's shared memory or on a CPU's stack.
CORE = Struct(
    "Core",
    alignment=8,
    fields=[
        Field("i64", "slot_keys", "SLOTS", only=(Flag.SCANNED_SLOTS,)),
        Field("double", "slot_tree", "TREE_NODES", only=(Flag.TREE_SLOTS,)),
        Field("u32", "slot_tags", "SLOTS", only=(Flag.SCANNED_SLOTS, Flag.TREE_SLOTS)),
        Field("StationStates", "stations"),
        Field("LineState", "lines", "LINE_ROOM"),  # see `leading_line`
        Field("u64", "occupied", "LINE_WORDS", only=(Flag.LINE_SETS,)),  # a bit for each line
        Field("u64", "ineligible", "LINE_WORDS", only=(Flag.MANAGED,)),  # see queue_sets.h
        Field("SourceState", "sources", "SOURCES"),
        Field("Serial", "arrivals", "NODES", only=(Flag.CLASSES,)),
        Field("PoolStates", "pools"),
        Field("double", "variables", "VARIABLES", only=(Flag.VARIABLES,)),
        Field("int", "parameters", "PARAMETERS", only=(Flag.PARAMETERS,)),
        Field("int", "turns", "ROUND_ROBINS", only=(Flag.ROUND_ROBINS,)),
        Field("int", "sampled", "SAMPLE", only=(Flag.SAMPLES,)),
    ],
)

# Over inner visits, or journeys, that have ended: see accounts.h.
OUTCOMES = Struct(
    "Outcomes",
    fields=[
        Field("u64", "wait"),
        Field("u64", "sojourn"),
        Field("Serial", "ended"),
        Field("Serial", "waited"),
        Field("Serial", "on_time", only=(Flag.TARGET,)),
        Field("Serial", "refused", only=(Flag.REFUSALS,)),  # never joined
        Field("Serial", "lost", only=(Flag.LIMITS,)),
        Field("Serial", "balked", only=(Flag.BALKING,)),
        Field("Serial", "abandoned", only=(Flag.PATIENCE,)),
        Field("Serial", "timed_out", only=(Flag.TIMEOUTS,)),
    ],
)

NODE_SUMS = Struct(
    "NodeSums",
    fields=[
        Field("Outcomes", "outcomes"),
        Field("u64", "blocked", only=(Flag.BLOCKING,)),
    ],
)

SITE_SUMS = Struct(
    "SiteSums",
    fields=[
        Field("Outcomes", "interval", only=(Flag.INTERVALS,)),  # the present one
        Field("u64", "duty", only=(Flag.DUTY,)),
        Field("u64", "shared_busy", only=(Flag.SHARING,)),
    ],
)

POOL_SUMS = Struct(
    "PoolSums",
    fields=[
        Field("u64", "busy"),
        Field("u64", "duty", only=(Flag.POOL_SHIFTS, Flag.SIZE_FORMULAS)),
    ],
)

MEASURE_SUMS = Struct(
    "MeasureSums",
    fields=[
        Field("double", "total"),
        Field("u64", "weight"),
    ],
)

# The sums that most events add to. They lie beside the Core, if both fit.
BOOKS = Struct(
    "Books",
    alignment=8,
    fields=[
        Field("NodeSums", "nodes", "ROWS"),
        Field("Outcomes", "journeys", "CLASSES", only=(Flag.SYSTEM,)),
        Field("SiteSums", "sites", "SITES", only=(Flag.INTERVALS, Flag.DUTY)),
        Field("PoolSums", "pools", "POOLS", only=(Flag.POOLS,)),
        Field("MeasureSums", "measures", "MEASURES", only=(Flag.MEASURES,)),
    ],
)

# What stays in registers during a launch, and is saved between launches.
PROGRESS = Struct(
    "Progress",
    fields=[
        Field("i64", "replication"),
        Field("i64", "now"),
        Field("i64", "observe_at"),
        Field("i64", "next_boundary"),  # no edge of the window, an interval or a batch comes up to then
        Field("i64", "fast_path_until"),  # nor an observation, nor an event outside the slots
        Field("i64", "first_key"),  # of the slots
        Field("i64", "heap_time"),  # of the first event in the heap
        Field("i64", "doubtful_time", only=(Flag.LEAVERS,)),  # no doubtful event is due before it
        Field("i64", "outstanding"),  # past the horizon: the followed journeys and counted visits that have not ended
        Field("SlotKeys", "keys", only=(Flag.SORTED_SLOTS,)),
        Field("i64", "epoch", only=(Flag.SORTED_SLOTS,)),
        Field("u64", "longest_span", only=(Flag.SORTED_SLOTS,)),  # of an event in a slot
        Field("i64", "entered", only=(Flag.CLOSING, Flag.LOG)),
        Field("i64", "last_exit", only=(Flag.CLOSING,)),
        Field("int", "moves", only=(Flag.MOVES,)),  # at this instant
        Field("int", "point"),  # the next to observe
        Field("int", "posted_points"),
        Field("int", "in_system"),
        # With every copy, family and repair that has lost its customer:
        Field("int", "live", only=(Flag.FORKS, Flag.ORPHANED_REPAIRS)),
        Field("int", "interval", only=(Flag.INTERVALS,)),
        # The first records, which are then not in the list and not marked ABSENT:
        Field("u32", "free_bits", only=(Flag.FREE_BITS,)),
        Field("int", "free_record"),
        Field("int", "records_used"),
        Field("int", "heap"),
        Field("u32", "free_slots", only=(Flag.SCANNED_SLOTS,)),
        Field("u32", "free_slot", only=(Flag.TREE_SLOTS,)),
        Field("int", "marks"),  # the flags of a visit that is counted by its arrival, and begins now
        Field("i64", "pending"),  # these stations may have a server free for their line
        Field("int", "pending_end", only=(Flag.DEFERRING,)),
        # The tags of up to two steps that come next, and skip the calendar:
        Field("u64", "carried", only=(Flag.CARRYING, Flag.FEED_FORWARD)),
        Field("u8", "is_unsettled", only=(Flag.DEFERRING,)),  # a managed station may be able to start someone
        Field("u8", "is_deferred", only=(Flag.DEFERRING,)),
        Field("int", "postponed", only=(Flag.HAND_OVERS,)),  # the first event that waits for the end of the hand-over
        Field("u8", "hand_over", only=(Flag.HAND_OVERS,)),
        Field("u8", "is_a_goal_hidden", only=(Flag.HAND_OVERS,)),  # someone is on the way to a junction that hides it
        Field("u8", "is_running"),
    ],
)

# What is worked out about a station in looking for customers who can never move.
STALL = Struct(
    "Stall",
    fields=[
        Field("int", "held"),  # servers, for good
        Field("u8", "has_movers"),
        Field("u8", "is_dead"),
    ],
)

# The rest of a replication, which few events touch.
LEDGER = Struct(
    "Ledger",
    fields=[
        Field("u64", "low", "ROW"),  # its sums, as they lie in the Tally
        Field("u64", "high", "ROW"),
        Field("i64", "group"),
        Field("i64", "cut_at"),
        Field("i64", "fewest"),  # left to follow so far; NEVER before the horizon
        Field("i64", "allowance"),
        Field("i64", "events_left"),
        Field("i64", "stuck_units", "POOLS", only=(Flag.POOLS,)),
        Field("double", "saved_variables", "VARIABLES", only=(Flag.FORESIGHT,)),  # see foresight.h
        Field("Serial", "copies", only=(Flag.LOGGED_FORKS,)),
        Field("Stall", "stalls", "STATIONS"),
        # The numbers present at the latest points, which are not in the Tally yet:
        Field("int", "observed", "OBSERVED"),
        Field("int", "renewals"),  # since anyone last ended
        Field("u8", "is_extended"),
    ],
)

# A page of one stream's draws.
DRAW_PAGE = Struct(
    "DrawPage",
    fields=[
        Field("i64", "number"),
        Field("i64", "values", "DRAWS_IN_PAGE"),
    ],
)

# The present page of each stream that a node draws from in turn.
NODE_PAGES = Struct(
    "NodePages",
    fields=[
        Field("i64", "gaps", "DRAWS_IN_PAGE"),
        Field("i64", "services", "DRAWS_IN_PAGE"),
        Field("i64", "goals", "DRAWS_IN_PAGE", only=(Flag.CHANCES,)),
        Field("i64", "patiences", "DRAWS_IN_PAGE", only=(Flag.PATIENCE,)),
        Field("i64", "timeouts", "DRAWS_IN_PAGE", only=(Flag.TIMEOUTS,)),
    ],
)

# One thread's storage. The customers' records follow it.
STORAGE = Struct(
    "Storage",
    alignment=16,
    fields=[
        Field("Progress", "progress"),
        Field("Core", "core"),
        Field("Books", "books"),
        Field("Ledger", "ledger"),
        Field("NodePages", "node_pages", "NODES", only=(Flag.PAGES,)),
        Field("DrawPage", "pages", "STREAMS", only=(Flag.PAGES,)),
    ],
)

# Each comes after those that it holds.
STRUCTS = (
    CUSTOMER,
    BELONGINGS,
    FAMILY,
    HEAP_NODE,
    RECORD,
    STATION_STATE,
    LINE_STATE,
    SOURCE_STATE,
    POOL_STATE,
    CORE,
    OUTCOMES,
    NODE_SUMS,
    SITE_SUMS,
    POOL_SUMS,
    MEASURE_SUMS,
    BOOKS,
    PROGRESS,
    STALL,
    LEDGER,
    DRAW_PAGE,
    NODE_PAGES,
    STORAGE,
)
