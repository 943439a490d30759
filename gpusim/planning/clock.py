"""Choosing how long a tick is for a model."""

import math
from dataclasses import dataclass

import numpy as np

from gpusim.errors import InputError
from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.parts.schedules import Schedule, as_schedule
from gpusim.tally.clock import Clock
from gpusim.tally.tables import Table

LONGEST = 2e17  # ticks in the horizon, or in any one time; the clock holds 23 times as many
FINE, COARSE = 7, 3  # digits below the shortest typical time: wanted, and least accepted
MAX_DIGITS = 40  # in the length of a tick, either way
SHORTEST_HORIZON = 1e-31
EXTREME = 1e100  # no time can be counted that is this long, or this many times shorter than 1


@dataclass(frozen=True)
class TimeScales:
    """What a scale run saw of the times that formulas hide, each with its path, and of the visits in a replication."""

    typical: tuple[tuple[float, str], ...]
    longest: tuple[tuple[float, str], ...]
    visits: float


def _spans(schedule: Schedule) -> list[float]:
    return np.diff([*schedule.at, *([schedule.repeat] if schedule.repeat else [])]).tolist()


def choose_clock(model: Model, tables: dict[str, Table], time_scales: TimeScales | None = None) -> Clock:
    """The power of ten that resolves the shortest typical time to 7 digits, or to fewer if the longest needs it."""
    too_short = InputError(f"horizon: {model.horizon:g} is too short for the clock to count; lengthen it")
    if model.horizon < SHORTEST_HORIZON:
        raise too_short
    typical = [(model.observe_every or model.horizon / 100, "observe_every")]
    longest = [(model.horizon, "horizon")]
    if time_scales:
        typical, longest = [*typical, *time_scales.typical], [*longest, *time_scales.longest]
    for path, law in model.timed_laws():
        typical += [(min(c.mean, c.scale), path) for c in law.components]
        longest += [(c.shift + c.scale * tables[c.shape.key].largest, path) for c in law.components]
        if law.values.any():
            typical.append((float(law.values[law.values > 0].mean()), path))
            longest.append((float(law.values.max()), path))
    for node in model.nodes:
        if not isinstance(node.flow.arrival_rate, Formula | None):
            rates = as_schedule(node.flow.arrival_rate)
            if fastest := max(rates.values):
                typical.append((1 / fastest, f"{node.path}.arrival_rate"))
                longest.append((24 / fastest, f"{node.path}.arrival_rate"))
        if trace := node.flow.trace:
            scales = [model.horizon * trace.day_count / len(trace.arrivals), float(np.mean(trace.services or [0]))]
            typical += [(scale, f"{node.path}.trace") for scale in scales if scale]
            longest.append((max(trace.arrivals + (trace.services or ())), f"{node.path}.trace"))
    for path, schedule in model.schedules.items():
        if spans := _spans(schedule):
            typical.append((min(spans), path))
            longest.append((sum(spans), path))
    clock = _clock_for(min(typical), max(longest))
    if clock.ticks(model.horizon) == 0:
        raise too_short
    return clock


def _in_words(time: float, path: str, verb: str) -> str:
    """The times of a rate are the gaps between its arrivals."""
    if path.endswith(".arrival_rate"):
        return f"{path} leaves gaps of {time:.3g}"
    return f"{path} {verb} {time:.3g}"


def _clock_for(shortest: tuple[float, str], longest: tuple[float, str]) -> Clock:
    short, short_path = shortest
    long, long_path = longest
    if short > 1 / EXTREME and long < EXTREME:
        order = math.floor(math.log10(short) + 1e-9)
        digits = min(FINE - order, math.floor(math.log10(LONGEST / long)))
        if digits >= COARSE - order and abs(digits) <= MAX_DIGITS:
            return Clock(digits)
    if short_path.endswith(".arrival_rate"):
        remedy = f"lower that rate from {1 / short:.3g}"
    else:
        remedy = "lengthen the second or make it 0"
    raise InputError(
        f"{_in_words(long, long_path, 'reaches')} while {_in_words(short, short_path, 'is about')}: too wide a range "
        f"for the clock, which spans 13 orders of magnitude; shorten the first, or {remedy}"
    )
