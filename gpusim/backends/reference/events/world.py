"""The state of one replication."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

from gpusim.backends.reference.events.calendar import Calendar, Event
from gpusim.planning.plan import Plan
from gpusim.tally.slots import Outcome


class Activity:
    """Plain numbers, since an Enum's members are slow to look up."""

    MOVING, FORKED, IN_ORBIT, WAITING, IN_SERVICE, SHARING, BLOCKED, DOWN, AWAITING_CREW = range(9)


class Stage:
    """Of a hand-over: see hand_over.py."""

    NONE, DUE, OPENING, CLOSED = range(4)


AWAY = (Activity.MOVING, Activity.FORKED, Activity.IN_ORBIT)  # from every station
Units = dict[int, int]  # by pool


class Spec:
    """A Plan's records as plain objects, such as `spec.Node[0].service`, and its header as `spec.horizon`."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        vars(self).update(plan.header)
        for record, array in plan.arrays.items():
            names = array.dtype.names or ()
            if record not in ("Part", "Stream"):
                setattr(self, record, [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in array.tolist()])

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def run_from(self, record: str, first: int) -> list[Any]:
        """The records from `first` to the next that is marked as the last."""
        rows = getattr(self, record)
        found: list[Any] = []
        while first >= 0 and not (found and found[-1].last):
            found.append(rows[first + len(found)])
        return found


@dataclass(slots=True, eq=False)
class Line:
    spec: Any
    alternatives: list[list[Any]]  # of needs
    members: list[Any] = field(default_factory=list)
    length: int = 0
    picks: int = 0


@dataclass(slots=True, eq=False)
class Station:
    number: int
    spec: Any
    lines: list[Line]
    crew_line: Line | None
    servers: int
    busy: int = 0  # blocked and broken ones too
    present: int = 0
    queued: int = 0
    provisional: int = 0  # of the queued: see admission.py
    visits: int = 0
    incoming: int = 0
    reserved: int = 0
    holding: int = 0  # servers here that are blocked
    broken: int = 0
    blocked: deque["Customer"] = field(default_factory=deque)  # on their way here
    is_waking: bool = False
    working: dict["Customer", None] = field(default_factory=dict)  # only under preemption
    spare_lives: list[int] = field(default_factory=list)
    uptimes: int = 0
    repairs: int = 0
    shift: int = -1
    duty_since: int = 0
    has_passed: bool = False
    # Under processor sharing or with a speed, a clock tells the work that each service under way has had.
    clock: int = 0
    clock_since: int = 0
    remainder: int = 0
    fraction: float = 0.0
    speed: float = 0.0
    rate: float = 0.0
    finishing: list[tuple[int, int, "Customer"]] = field(default_factory=list)  # sorted
    event: Event | None = None

    @property
    def waiting(self) -> int:
        return self.queued - self.provisional


@dataclass(slots=True, eq=False)
class Node:
    number: int
    spec: Any
    station: Station
    line: Line
    arrivals: int = 0


@dataclass(slots=True, eq=False)
class Pool:
    number: int
    spec: Any
    size: int
    shift: int
    busy: int = 0
    fallen: int = 0  # free since this instant, and not yet given out
    since: int = 0


@dataclass(slots=True, eq=False)
class Family:
    """Of a customer who has forked."""

    copies: int
    alive: int
    gathered: int = 0
    quorum: int = 0
    site: int = -1
    completer: "Customer | None" = None  # the copy that has a place at the join, or is blocked for one
    has_joined: bool = False
    has_failed: bool = False
    last_failure: int | None = None
    passed: Units = field(default_factory=dict)  # kept by the copies that wait at the join


class Risks(NamedTuple):
    """What may still turn an arrival away."""

    of_loss: bool
    of_balking: bool


@dataclass(slots=True, eq=False)
class Customer:
    node: Node
    name: int
    entered: int
    kind: int
    first_kind: int
    is_followed: bool
    interval: int
    attributes: list[float]
    work: int = -1  # left to do; below 0 until it is known
    was_admitted: bool = False
    total_wait: int = 0
    queue_area: int = 0  # the part of its waits so far that lies in the window
    outcome: int = Outcome.WAS_SERVED  # of its last visit that was not to a junction
    kept: Units = field(default_factory=dict)
    parent: "Customer | None" = None
    family: Family | None = None
    copy: int = 0
    # The present visit.
    activity: int = Activity.MOVING
    since: int = 0
    arrived: int = 0
    started: int = -1
    wait: int = 0
    visit: int = 0  # its number at the station
    number: int = 0  # and at the node
    is_counted: bool = False
    has_place: bool = False  # at its goal
    provisional: Risks | None = None  # while it is in line and not yet admitted
    goal: Any = None  # a Node, a rule that forks, or None to leave
    amounts: dict[int, int] = field(default_factory=dict)  # by the formula that gave them
    needs: list[Any] = field(default_factory=list)  # the alternative that it holds
    crew: list[Any] = field(default_factory=list)
    place: Any = None  # in its line
    rank: tuple[float, ...] = ()
    mark: int = 0  # the station's clock when its service last went on
    life: int = 0  # the work left in its server
    is_orphaned: bool = False  # a repair whose customer has timed out
    event: Event | None = None
    deadline: Event | None = None

    @property
    def order(self) -> tuple[int, int]:
        return self.node.station.number, self.visit


class World:
    def __init__(self, spec: Spec, replication: int, draw: Callable[[int, int], int]) -> None:
        self.spec, self.replication, self.draw = spec, replication, draw
        self.calendar, self.now = Calendar(), 0
        lines = [Line(line, _alternatives(spec, line)) for line in spec.Line]
        self.stations = [
            Station(
                s,
                own,
                lines[own.first_line :][: own.lines],
                lines[own.crew_line] if own.crew_line >= 0 else None,
                own.servers,
            )
            for s, own in enumerate(spec.Station)
        ]
        self.nodes = [Node(n, own, self.stations[own.station], lines[own.line]) for n, own in enumerate(spec.Node)]
        self.pools = [Pool(p, own, own.size, own.schedule) for p, own in enumerate(spec.SharedPool)]
        self.watched = [self.stations[own.station] for own in spec.Watched]
        self.variables = [0.0] * spec.variables
        self.turns: dict[int, int] = {}
        self.sources: list[Any] = []
        self.customers: dict[Customer, None] = {}  # with every copy, family and orphaned repair
        self.openings: set[int] = set()  # stations that may have a server free for their line
        self.in_system = self.entered = self.outstanding = self.last_exit = self.copies = self.moves = 0
        self.interval = 0
        self.hand_over = Stage.NONE
        self.is_a_goal_hidden = False  # someone is on the way to a junction that hides it
        self.postponed: list[Event] = []  # until the hand-over ends

    def node_at(self, station: int, kind: int) -> Node:
        return self.nodes[self.spec.plan.numbers[self.spec.node_table + station * self.spec.classes + kind]]

    def clip(self, time: int) -> int:
        warmup, horizon = self.spec.warmup, self.spec.horizon
        return warmup if time < warmup else time if time < horizon else horizon

    @property
    def in_window(self) -> bool:
        return self.spec.warmup <= self.now <= self.spec.horizon

    @property
    def is_stopped(self) -> bool:
        return self.entered >= self.spec.stop_after


def _alternatives(spec: Spec, line: Any) -> list[list[Any]]:
    found, first = [], line.first_need
    while first < line.first_need + line.needs:
        found.append(spec.run_from("Need", first))
        first += len(found[-1])
    return found


def amount_of(customer: Customer, need: Any) -> int:
    return need.amount if need.formula < 0 else customer.amounts[need.formula]
