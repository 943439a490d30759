"""The numbers that stand for choices in a Plan's records."""

from gpusim.tally.enumeration import Enumeration, auto


class StreamKind(Enumeration):
    CONSTANT = auto()
    TABLE = auto()  # one quantile table, scaled
    PARTS = auto()  # atoms and components, each with its chance
    UNIFORM = auto()  # the raw 32 bits


class Discipline(Enumeration):
    FIFO = auto()
    LIFO = auto()
    RANDOM = auto()
    # From here on a station may have a queue for each priority.
    PRIORITY = auto()
    PREEMPTIVE = auto()
    PROCESSOR_SHARING = auto()


class Order(Enumeration):
    """Within one queue."""

    OLDEST_FIRST = auto()
    NEWEST_FIRST = auto()
    AT_RANDOM = auto()
    BY_FORMULA = auto()


class Sampling(Enumeration):
    INDEPENDENT = auto()
    ANTITHETIC = auto()
    STRATIFIED = auto()


class CountingRule(Enumeration):
    """The values of the key `counting`, in their order."""

    BY_ARRIVAL = auto()
    BY_JOURNEY = auto()
    WHEN_FINISHED = auto()


class Assurance(Enumeration):
    """Whether one who waits is sure to be served: see starvation.py."""

    OVERTAKEN = auto()
    UNKNOWN = auto()
    LIGHTLY_LOADED = auto()
    IN_TURN = auto()


class Choice(Enumeration):
    """How a routing rule picks among its targets."""

    BY_CHANCE = auto()
    SHORTEST = auto()
    ROUND_ROBIN = auto()
    FORK = auto()


class Setting(Enumeration):
    """What one step of an assignment sets."""

    VARIABLE = auto()
    ATTRIBUTE = auto()
    CLASS = auto()


class Role(Enumeration):
    """Where a formula is worked out."""

    # In assignments
    AT_START = auto()
    ON_ENTRY = auto()
    ON_ARRIVAL = auto()
    ON_START = auto()
    ON_EXIT = auto()
    AT_HORIZON = auto()
    # As the value of a key
    FACTOR = auto()
    RATE = auto()
    STAFF = auto()
    POOL_SIZE = auto()
    SPEED = auto()
    START_WHEN = auto()
    BALKING = auto()
    AMOUNT = auto()
    LIMIT = auto()  # patience and timeout
    RANKING = auto()
    WORK = auto()
    WHEN = auto()
    COPIES = auto()
    # In the four kinds of measure
    AT_EXIT = auto()
    AT_STATION = auto()
    OVER_TIME = auto()
    AT_END = auto()


class Special(Enumeration):
    """Values that stand in place of a count or of a node."""

    UNLIMITED = 1 << 30  # servers or units
    LEAVES = -1  # the customer leaves the system
    DRAWN = -2  # the next node is drawn from the stream `route`
    ALL_COPIES = -1  # a join waits for them all


class Limit(Enumeration):
    """Both engines keep to these."""

    MAX_MOVES = 1_000_000  # at one instant
    MAX_RENEWALS = 16  # of the allowance of events past the horizon, while nobody finishes
    FEW_LINES = 16  # queues whose bits a pool's record holds itself
