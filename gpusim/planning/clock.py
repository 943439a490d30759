"""Choosing how long a tick is for a model."""

import math
from dataclasses import dataclass

import numpy as np

from gpusim.errors import InputError
from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.schedules import Schedule, as_schedule
from gpusim.tally.clock import Clock
from gpusim.tally.tables import Table

LONGEST = 2e17  # ticks in the horizon, or in any one time; the clock holds 23 times as many
FINE, COARSE = 7, 3  # digits below the shortest typical time: wanted, and least accepted


@dataclass(frozen=True)
class Sighting:
    """What a pilot saw of the times that formulas hide, each with its path, and of the visits in a replication."""

    typical: tuple[tuple[float, str], ...]
    longest: tuple[tuple[float, str], ...]
    visits: float


def _spans(schedule: Schedule) -> list[float]:
    return np.diff([*schedule.at, *([schedule.repeat] if schedule.repeat else [])]).tolist()


def choose_clock(model: Model, tables: dict[str, Table], sighting: Sighting | None = None) -> Clock:
    """The power of ten that resolves the shortest typical time to 7 digits, or to fewer if the longest needs it."""
    typical = [(model.observe_every or model.horizon / 100, "observe_every")]
    longest = [(model.horizon, "horizon")]
    if sighting:
        typical, longest = [*typical, *sighting.typical], [*longest, *sighting.longest]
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
    (short, short_path), (long, long_path) = min(typical), max(longest)
    order = math.floor(math.log10(short) + 1e-9)
    digits = min(FINE - order, math.floor(math.log10(LONGEST / long)))
    if digits < COARSE - order or abs(digits) > 40:
        raise InputError(
            f"{long_path} reaches {long:.3g} while {short_path} is about {short:.3g}: too wide a range for the "
            "clock, which spans 13 orders of magnitude; shorten the first, or lengthen the second or make it 0"
        )
    return Clock(digits)
