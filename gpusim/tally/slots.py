"""The slots of a Tally. Times are in ticks.

Result files name their slots, so slots may be added or moved, but a name keeps its meaning.
"""

from gpusim.tally.enumeration import Enumeration, auto


class Outcome(Enumeration):
    """How a visit or a journey ends."""

    WAS_SERVED = auto()
    WAS_LOST = auto()
    HAS_BALKED = auto()
    HAS_ABANDONED = auto()
    NEVER_FINISHED = auto()
    HAS_TIMED_OUT = auto()


class Cut(Enumeration):
    """What the groups of a Tally hold: whole replications, or the batches or cycles of one long run."""

    UNCUT = auto()
    BATCHES = auto()
    CYCLES = auto()


class Total(Enumeration, count_name="TOTALS"):
    """The sums of each node (a class at a station), and of each class in the whole system."""

    # These are over the counted customers, and are also kept by arrival interval.
    ARRIVALS = auto()
    LOST = auto()
    BALKED = auto()
    ABANDONED = auto()
    UNFINISHED = auto()
    TIMED_OUT = auto()
    ENDED = auto()
    WAITED = auto()
    ON_TIME = auto()
    WAIT = auto()
    SOJOURN = auto()
    # These are over the measured window. An area is a number of customers, summed over time.
    COMPLETED = auto()
    NUMBER_AREA = auto()
    QUEUE_AREA = auto()
    BUSY_AREA = auto()
    BLOCKED_AREA = auto()
    DOWN_AREA = auto()
    ORBIT_AREA = auto()


class StationTotal(Enumeration, count_name="STATION_TOTALS"):
    """The sums of each station, over all its classes and copies."""

    RUNS = auto()  # the replications that have a mean wait
    RUN_WAIT = auto()  # the sum of those means
    RUN_WAIT_SQUARED = auto()
    DUTY = auto()  # the servers on duty, summed over time
    SHARED_BUSY = auto()  # the busy ones, under processor sharing
    PASSED = auto()  # the replications in which the queue passed `queue_level`
    # These say why visits were left unfinished. The rest of those were only slow.
    STARVED = auto()
    STRANDED = auto()
    IN_DEADLOCK = auto()


class RunTotal(Enumeration, count_name="RUN_TOTALS"):
    """The sums over whole replications."""

    DURATION = auto()
    FINISH = auto()
    DEADLOCKED = auto()
    CUT_SHORT = auto()
    CUTS = auto()
    EXTENDED = auto()  # the replications that went on past `follow_limit`


class PoolTotal(Enumeration, count_name="POOL_TOTALS"):
    """The units of each pool, summed over time."""

    POOL_BUSY = auto()
    POOL_DUTY = auto()


class MeasureTotal(Enumeration, count_name="MEASURE_TOTALS"):
    """A replication's sum of a measure is split by its sign, and into digits worth 2^62, 1 and 2^-62."""

    WEIGHT = auto()
    LEFT_OUT = auto()
    PLUS_HUGE = auto()
    PLUS_WHOLE = auto()
    PLUS_FRACTION = auto()
    MINUS_HUGE = auto()
    MINUS_WHOLE = auto()
    MINUS_FRACTION = auto()


class LogField(Enumeration, count_name="LOG_FIELDS"):
    """A visit in the log. The bits of each attribute, and the units held of each pool, follow these."""

    LOG_REPLICATION = auto()
    LOG_CUSTOMER = auto()
    LOG_NODE = auto()
    LOG_VISIT = auto()
    LOG_ARRIVED = auto()
    LOG_STARTED = auto()
    LOG_LEFT = auto()
    LOG_WAIT = auto()
    LOG_OUTCOME = auto()
    LOG_COUNTED = auto()
    LOG_COPY = auto()
    LOG_FAMILY = auto()
