"""The events to come, in the order of docs/metrics.md."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any

from gpusim.backends.backend import OUT_OF_RANGE
from gpusim.errors import InputError
from gpusim.tally.clock import NEVER
from gpusim.tally.enumeration import Enumeration, auto


class EventKind(Enumeration):
    """Staffing may go before completions, since nothing starts between the two that would not start after both."""

    NONE = auto()
    STAFFING = auto()
    SERVICE = auto()
    UNBLOCK = auto()
    PARAMETER_CHANGE = auto()
    START = auto()
    ABANDON = auto()
    TIMEOUT = auto()
    TRANSFER = auto()
    CONFIRM = auto()
    RETRY = auto()
    INITIAL = auto()
    OUTSIDE = auto()


Event = list[Any]  # time, kind, order within the kind, a serial number, the action or None, and its subject
TIME, KIND, ACTION, SUBJECT = 0, 1, 4, 5
NO_EVENT: Event = [NEVER, EventKind.NONE, (), 0, None, None]


class Calendar:
    def __init__(self) -> None:
        self.events: list[Event] = []
        self.serials = count()

    def add(self, time: int, kind: int, order: tuple[int, ...], action: Callable[..., None], subject: object) -> Event:
        if time >= NEVER:
            raise InputError(OUT_OF_RANGE)
        event = [time, kind, order, next(self.serials), action, subject]
        heappush(self.events, event)
        return event

    def first(self) -> Event:
        while self.events and self.events[0][ACTION] is None:
            heappop(self.events)
        return self.events[0] if self.events else NO_EVENT

    def put_back(self, event: Event) -> None:
        heappush(self.events, event)

    def remove_first(self) -> None:
        heappop(self.events)


def cancel(event: Event | None) -> None:
    if event:
        event[ACTION] = None


def is_pending(event: Event | None) -> bool:
    return event is not None and event[ACTION] is not None
