"""What a kernel may be built with. Each flag is a constant in its source, such as HAS_TIMEOUTS.

No other name is defined there, so a misspelled flag fails to compile.
"""

from enum import StrEnum, auto
from typing import Any


class Flag(StrEnum):
    @staticmethod
    def _generate_next_value_(name: str, *_: Any) -> str:
        return name

    # Of the run. features.py finds these, and those of the next four groups, in a Plan.
    WARMUP = auto()
    SAMPLING = auto()  # antithetic or stratified
    SYSTEM = auto()  # the whole system is tallied apart from its one station
    CLOSING = auto()  # a replication ends when the system is empty
    COUNTING = auto()  # customers are not counted by their arrival at each station
    INTERVALS = auto()
    QUANTILES = auto()  # of waits
    SOJOURN_QUANTILES = auto()
    JOURNEY_QUEUES = auto()  # journeys sum their own time in queues
    CUTS = auto()  # into batches or cycles
    LOG = auto()

    # Of arrivals and visits
    CLASSES = auto()  # several at one station
    PARTS = auto()  # a time that is more than one quantile table
    INITIAL = auto()
    SOURCES = auto()  # several, or initial customers
    TRACE = auto()
    RATES = auto()  # an arrival rate has a schedule or a factor
    BATCHES = auto()
    BALKING = auto()
    PATIENCE = auto()
    TIMEOUTS = auto()
    RETRIALS = auto()

    # Of stations and pools
    COPIES = auto()
    TARGET = auto()  # `wait_target`
    LEVEL = auto()  # `queue_level`
    LIMITS = auto()  # on the places
    BLOCKING = auto()
    FEED_FORWARD = auto()  # the blocking is in a plain line or tree
    STALLS = auto()  # a customer may never be able to move
    UNLIMITED = auto()  # servers
    SHIFTS = auto()
    BREAKDOWNS = auto()
    CREWS = auto()  # a repair needs units of a pool
    JUNCTIONS = auto()
    GATES = auto()  # a free server may not be enough to start
    MANAGED = auto()  # a station's starts are weighed against other stations'
    DEFERRING = auto()  # starts wait for all that ends at the same instant
    HAND_OVERS = auto()  # see kernels/events/hand_over.h
    PROVISIONAL = auto()  # see kernels/events/admission.h
    FORESIGHT = auto()  # see kernels/events/foresight.h
    PRIORITIES = auto()
    PREEMPTION = auto()
    SHARING = auto()  # processor sharing
    LIFO = auto()
    RANDOM = auto()
    POOLS = auto()
    KEEPING = auto()  # `keep`
    SERVES = auto()
    POOL_SHIFTS = auto()

    # Of routing
    ROUTING = auto()
    CHANCES = auto()  # the next node is drawn on arrival
    RULES = auto()
    SHORTEST = auto()
    SAMPLES = auto()  # the shortest of a sample
    ROUND_ROBINS = auto()
    FORKS = auto()
    CLASS_CHANGES = auto()
    LOOPS = auto()  # a customer may come back to a station at one instant

    # Of formulas
    FORMULAS = auto()
    VARIABLES = auto()
    ATTRIBUTES = auto()
    PARAMETERS = auto()  # that follow a schedule
    ON_ARRIVAL = auto()
    ON_START = auto()
    WATCHING = auto()  # some formula follows the state
    PRESENT_FORMULAS = auto()  # one reads `present` while someone may be on the way there
    SERVICE_FORMULAS = auto()
    RATE_FORMULAS = auto()
    STAFF_FORMULAS = auto()
    SIZE_FORMULAS = auto()  # of a pool
    SPEED = auto()
    START_WHEN = auto()
    AMOUNTS = auto()  # in `needs`
    RANKING = auto()  # `order_by`
    MEASURES = auto()
    EXIT_MEASURES = auto()
    STATION_MEASURES = auto()
    TIME_MEASURES = auto()
    END_MEASURES = auto()

    # These follow from those above, by the tables in backends/compiled/event_build.py.
    REFUSALS = auto()
    LEAVERS = auto()
    PACING = auto()
    INTERRUPTIONS = auto()
    SPELLS = auto()
    UNKNOWN_WORK = auto()
    LINE_SETS = auto()
    DUTY = auto()
    BELONGINGS = auto()
    CARRYING = auto()
    OTHER_EXITS = auto()
    OTHER_EVENTS = auto()
    ORPHANED_REPAIRS = auto()
    LOGGED_FORKS = auto()
    MOVES = auto()

    # How the event kernel is built
    LONG_COUNTS = auto()  # visits are numbered in 64 bits
    PAGES = auto()  # draws are made a page at a time, on a CPU
    FREE_BITS = auto()  # the first free records are bits in a register, on a GPU
    SORTED_SLOTS = auto()
    SCANNED_SLOTS = auto()
    TREE_SLOTS = auto()

    # How a recursion kernel is built
    SERIES = auto()
    NO_ROOM = auto()  # some station has no place to wait in
    HELD_STAYS = auto()  # a place is held for the whole stay, and not only for the wait
    RISING_PLACES = auto()  # places fall free in the order of arrival
    SPARE_PLACES = auto()  # it keeps more places than some plan has
    FEW_PRESENT = auto()  # the number present fits a byte
