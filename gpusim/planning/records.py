"""The records of a Plan. The kernels get each as a C++ struct, with the fields in this order.

Times are in ticks. A `row` is a class at a site, for which the Tally has sums.
"""

from gpusim.planning.fields import NONE, Double, Float, Int, Int64, PlanRecord, Structural, UInt32, UInt64

Row = dict[str, int | float]  # some fields of a record, while it is being put together


class Header(PlanRecord):
    """What holds for the whole Plan, and where its arrays lie."""

    seed: UInt64 = 0
    horizon: Int64 = 0
    warmup: Int64 = 0
    observe_every: Int64 = 0
    observe_inverse: UInt64 = 0  # floor((2^64 - 1) / observe_every)
    observe_rate: Double = 0  # 1 / observe_every, for the host
    per_unit: Double = 0  # ticks in a unit of time
    doors: Int64 = 0  # no outside arrival comes after this time
    stop_after: Int64 = 0
    follow_limit: Int64 = 0
    most_visits: Int64 = 0  # to one station, past which the replication has exploded
    batch_length: Int64 = 0
    points: Int = 0
    stations: Structural = 0
    sites: Structural = 0
    nodes: Structural = 0
    rows: Structural = 0
    classes: Structural = 0
    lines: Structural = 0
    sources: Structural = 0
    watched: Structural = 0
    pools: Structural = 0
    parameters: Structural = 0  # that follow a schedule
    measures: Structural = 0
    attributes: Structural = 0
    streams: Structural = 0
    system: Structural = 0  # whether the whole system is tallied apart from its one station
    defers: Structural = 0  # whether starts wait for all that ends at the same instant
    feeds_forward: Structural = 0  # whether it is a plain line or tree in which some station blocks
    hands_over: Structural = 0  # whether some station awaits movers: see kernels/events/hand_over.h
    watches: Structural = 0  # whether some formula follows the state
    journey_queues: Structural = 0  # whether journeys have a QUEUE_AREA of their own
    closing: Structural = 0
    counting: Structural = 0
    cut: Structural = 0
    at_start: Structural = NONE  # first step
    at_horizon: Structural = NONE
    quantiles: Structural = 0
    sojourn_quantiles: Structural = 0
    sampling: Int = 0
    days: Int = 0
    intervals: Int = 0
    interval_ends: Int = 0  # index into the numbers
    node_table: Int = 0  # index into the numbers: the node of each station and class
    groups: Int = 0  # each a power of two
    interval_groups: Int = 0
    row: Structural = 0  # sums in a group
    # Byte offsets from this header.
    stations_at: Int = 0
    sites_at: Int = 0
    nodes_at: Int = 0
    lines_at: Int = 0
    sources_at: Int = 0
    watched_at: Int = 0
    pools_at: Int = 0
    parameters_at: Int = 0
    measures_at: Int = 0
    needs_at: Int = 0
    rules_at: Int = 0
    targets_at: Int = 0
    steps_at: Int = 0
    formulas_at: Int = 0
    streams_at: Int = 0
    segments_at: Int = 0
    histograms_at: Int = 0
    tables_at: Int = 0
    parts_at: Int = 0
    real_parts_at: Int = 0
    reals_at: Int = 0
    numbers_at: Int = 0
    first_wait: Int = 0  # histograms
    first_sojourn: Int = 0
    customer_room: Int = 0
    passes: Int = 0  # a CPU thread takes a range in passes, each over replications that are this far apart
    log_room: Int = 0
    # For the recursion kernels: room, and word offsets into a thread's storage.
    server_room: Int = 0
    source_room: Int = 0
    first_source: Int = 0
    turns: Int = 0
    cost: Int = 0  # the steps expected in one call of `replicate`
    changes_at: Int64 = 0
    calendar_at: Int64 = 0
    customers_at: Int64 = 0
    line_at: Int64 = 0
    people_at: Int64 = 0
    schedules_at: Int64 = 0
    added_at: Int64 = 0
    own_at: Int64 = 0
    # Word offsets into the output.
    sums_at: Int64 = 0
    carries: Int64 = 0  # from a sum to its upper 64 bits
    intervals_at: Int64 = 0
    cells_at: Int64 = 0
    log_at: Int64 = 0
    # For the choice of a kernel and of its flags.
    variables: int = 0
    loops: bool = False  # whether a customer may come back to a station within one instant
    log: bool = False
    is_series: bool = False


class Station(PlanRecord):
    """One copy of a station."""

    servers: Int64 = 0
    places: Int64 = 0  # waiting places, or places in all if `places_in_all`
    wait_target: Int64 = NONE
    queue_level: Int64 = 0
    most_servers: Int64 = 0
    most_present: Int64 = 0  # with the most servers
    held_places: Int64 = 0  # in a recursion kernel's pool: `most_present`, or those to wait in if it `holds_line`
    # For the network kernel: word offsets into a thread's storage.
    line_at: Int64 = 0
    places_at: Int64 = 0
    level_at: Int64 = 0
    roster_at: Int64 = 0
    site: Structural = 0
    places_in_all: Structural = 0
    discipline: Structural = 0
    blocks: Structural = 0
    junction: Structural = 0
    has_needs: Structural = 0
    gated: Structural = 0  # a free server may not be enough to start
    managed: Structural = 0  # its starts are weighed against other stations', whenever anything changes
    is_foreseen: Structural = 0  # what an arrival will need there has to be worked out ahead
    awaits_movers: Structural = 0  # in a hand-over
    hides_a_goal: Structural = 0  # it is a junction before a station whose `present` some gate reads
    looks_past_a_junction: Structural = 0  # its gate does so
    provisional: Structural = 0  # its arrivals may be: see kernels/events/admission.h
    paced: Structural = 0  # its services run on a clock of their own
    varies: Structural = 0  # its servers do
    measured: Structural = 0
    first_line: Structural = 0  # they go by priority
    lines: Structural = 0
    crew_line: Structural = NONE
    uptime: Structural = NONE  # streams
    repair: Structural = NONE
    servers_formula: Structural = NONE
    balking_formula: Structural = NONE
    speed: Structural = NONE
    start_when: Structural = NONE
    order_by: Structural = NONE
    holds_line: Int = 0  # the places to wait in are a fixed number, so a recursion kernel can keep to those
    join: Int = 0  # how many copies are enough, or ALL_COPIES; 0 for no join
    schedule: Int = NONE  # first segment
    balking: Int = 0  # index into the numbers
    balking_count: Int = 0


class Site(PlanRecord):
    """A station as it is reported, with all its copies."""

    first: Structural  # station
    copies: Structural


class Node(PlanRecord):
    """A class at one copy of a station."""

    initial: Int64
    # An index into the numbers: days + 1 offsets of records, each an arrival, a service and some attributes.
    trace: Int64 = NONE
    rates: Int = NONE  # first segment
    releases: Int = NONE  # index into the numbers
    release_count: Structural = 0
    trace_width: Structural = 0
    station: Structural
    row: Structural
    line: Structural
    kind: Structural  # the customer class
    rank: Structural  # of its priority
    can_leave: Structural
    goal: Structural = NONE  # the node that the served go to, LEAVES, or DRAWN from `route`; rules overrule it
    assurance: Int
    sure_exit: Int
    # Streams.
    gap: Structural = NONE
    factor: Structural = NONE
    batch: Structural = NONE
    service: Structural = NONE
    patience: Structural = NONE
    timeout: Structural = NONE
    balk: Structural = NONE
    route: Structural = NONE
    retry: Structural = NONE
    retry_delay: Structural = NONE
    tie: Structural = NONE
    # Formulas.
    rate_formula: Structural = NONE
    factor_formula: Structural = NONE
    service_formula: Structural = NONE
    patience_formula: Structural = NONE
    timeout_formula: Structural = NONE
    # First steps.
    on_entry: Structural = NONE
    on_arrival: Structural = NONE
    on_start: Structural = NONE
    # First rules.
    routing: Structural = NONE
    if_full: Structural = NONE
    if_abandoned: Structural = NONE
    if_timed_out: Structural = NONE


class Source(PlanRecord):
    """A node with outside arrivals or initial customers."""

    node: Structural


class Watched(PlanRecord):
    """A station that is managed or has a speed."""

    station: Structural


class Line(PlanRecord):
    """One queue."""

    station: Structural
    order: Structural
    first_need: Structural
    needs: Structural  # over all alternatives
    pick: Structural = NONE  # stream
    shelf: Structural = NONE  # which of the lines that are drawn from at random


class Need(PlanRecord):
    """The units of one pool in one alternative."""

    amount: Int
    is_one: Structural
    pool: Structural
    formula: Structural
    keep: Structural
    rank: Structural  # of the station in the pool's `serves`
    last: Structural  # of its alternative


class SharedPool(PlanRecord):
    """A pool of units that stations share."""

    size: Int64
    most: Int64
    schedule: Int
    users: Int  # index into the numbers: a bit for each line that needs it
    first_users: Structural  # the first FEW_LINES of those bits
    is_kept: Structural  # by anyone
    formula: Structural
    varies: Structural


class ScheduledParameter(PlanRecord):
    """A parameter that follows a schedule. Formulas read it as a variable."""

    schedule: Int
    variable: Structural


class Rule(PlanRecord):
    """One routing rule."""

    when: Structural
    set: Structural  # first step
    choice: Structural
    stream: Structural = NONE  # gives a target or LEAVES by chance, or breaks ties among the shortest
    copy: Structural = NONE  # the stream that picks one of a target's copies
    first_target: Structural
    targets: Structural
    first_sampler: Structural = NONE  # a stream for each of the sample
    sample: Structural = NONE
    turn: Structural = NONE  # which round robin
    last: Structural = 0


class Target(PlanRecord):
    """A station that a rule may send customers to."""

    station: Structural
    copies: Structural
    count: Structural = NONE  # a formula, for a fork


class Step(PlanRecord):
    """One entry of an assignment: a formula, a draw from some real parts, or a draw of a class."""

    setting: Structural
    index: Structural = NONE
    formula: Structural = NONE
    stream: Structural = NONE
    column: Structural = NONE  # of a trace's record, which then overrules the rest
    last: Structural = 0
    first_part: Int = NONE
    parts: Int = NONE


class Measure(PlanRecord):
    """One measure of the user's."""

    role: Structural
    site: Structural
    value: Structural
    when: Structural
    histogram: Structural


class Formula(PlanRecord):
    """Where one has its code and its numbers."""

    code: Structural  # its case in the generated source
    first_real: Structural


class Stream(PlanRecord, alignment=16):
    """A GPU thread fetches it 16 bytes at a time."""

    id: UInt32 = 0
    kind: Int = 0
    first: Int = 0  # table, or first part
    scale: Float = 0
    value: Int64 = 0
    parts: Int = 0
    few_atoms: Int = 0  # whether comparing with every part beats a search, as for most routing
    stratum_shift: Int = 0
    stratum_bits: Int = 0


class Part(PlanRecord):
    """One atom or component of a distribution; it owns the uniforms from `first_uniform` up to the next part's."""

    value: Int64  # the atom, or the component's shift
    stretch: UInt64  # maps those uniforms back onto 32 bits
    first_uniform: UInt32
    table: Int
    scale: Float


class RealPart(PlanRecord):
    """The same for an assigned draw, which is not rounded."""

    value: Double
    scale: Double
    least: Double
    most: Double
    stretch: UInt64
    first_uniform: UInt32
    table: Int


class Segment(PlanRecord):
    """One period of a schedule."""

    length: Int64 = 0
    servers: Int64 = 0
    level: Double = 0  # of a parameter
    rate: Float = 0  # per tick
    mean: Float = 0
    next: Int = NONE


class Histogram(PlanRecord):
    """Where one lies in the output."""

    at: Int64  # first cell
    groups: Int
    width: Int


class Slice(PlanRecord):
    """Where one model's data lies in the buffers of a launch."""

    plan: Int64
    out: Int64
    work: Int64
