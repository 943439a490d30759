"""The words of a kernel's output and storage, where Python and the kernels must agree on them."""

from gpusim.tally.enumeration import Enumeration, auto


class Status(Enumeration, count_name="STATUSES"):
    """The first words of the output. A word for each histogram follows them."""

    PENDING = auto()
    # From here to LOGGED, any that is set means that a replication was given up.
    OUT_OF_RANGE = auto()
    NEED_CUSTOMERS = auto()
    NEED_SERVERS = auto()
    NEED_LONG_COUNTS = auto()
    FAULT = auto()  # the complement of a replication in which a formula had no value
    EXPLODED = auto()
    LOGGED = auto()
    PEAK = auto()


class Layout(Enumeration):
    """Of a thread's storage in the recursion kernels, which assert that their structs fit."""

    SAVED_WORDS = 24
    SUMS_WORDS = 10
    PACE_WORDS = 5
    ROSTER_WORDS = 4
    RING_WORDS = 3
    # The network kernel gives each node some words, the last of them for a small pool of servers, and then some pages.
    TRAVEL_WORDS = 72
    POOL_WORDS = 9
    TRAVEL_PAGES = 6
    PAGE = 64
    LEAF_BITS = 14
    # The most places that the FIFO kernel keeps in registers, if their times rise.
    MAX_SHIFTED = 12
    MAX_SHIFTED_ON_DEVICE = 2
    # The network kernel's vectors of arrivals, its page of handovers, and the words of a handover and a traveler.
    AGENDA_ROWS = 8
    HANDOVERS = 32
    HANDOVER_WORDS = 3
    TRAVELER_WORDS = 6
    # The length of each word's array. A traveler's words then fall in different sets of a cache.
    HANDOVER_ROOM = 40
    TRAVELER_ROOM = 8296
