"""Stations whose services all run at one changing rate: under processor sharing, or with a speed."""

import math

from gpusim.backends.reference.events.world import Station
from gpusim.planning.codes import Discipline

PAUSED = 2.0**60  # a service that would take this many ticks gets no event


def advance_clock(station: Station, now: int) -> None:
    """Call before anything changes the rate. What is less than a tick of work is kept, so none is lost."""
    span, station.clock_since = now - station.clock_since, now
    if station.spec.speed >= 0:
        work = span * station.rate + station.fraction
        whole, station.fraction = math.floor(work), work - math.floor(work)
    else:
        shared = span * min(station.servers, station.present) + station.remainder
        whole, station.remainder = divmod(shared, station.present) if station.present else (0, 0)
    station.clock += whole


def time_to_next_finish(station: Station) -> int | None:
    """Also sets the rate. None if nothing is under way, or all is paused."""
    if not station.finishing:
        station.rate = station.fraction = 0.0
        return None
    left, working = max(station.finishing[0][0] - station.clock, 0), min(station.servers, station.present)
    if station.spec.speed < 0:
        shared = left * station.present - station.remainder
        return 0 if shared <= 0 else -(-shared // working) if working else None
    is_sharing = station.spec.discipline == Discipline.PROCESSOR_SHARING
    station.rate = station.speed * working / station.present if is_sharing else station.speed
    work = left - station.fraction
    return 0 if work <= 0 else round(work / station.rate) if work < station.rate * PAUSED else None
