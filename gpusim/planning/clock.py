"""The integer clock: how long a tick is for a model, and times in ticks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.model.parts import Schedule, as_schedule
from gpusim.model.shapes import Law
from gpusim.planning.tables import Table

LONGEST = 2e17  # ticks in the horizon, or in any one time; the clock holds 23 times as many
FINE, COARSE = 7, 3  # digits below the shortest typical time: wanted, and least accepted


@dataclass(frozen=True)
class Clock:
    digits: int  # a tick is 10 ** -digits units of time

    @property
    def per_unit(self) -> float:
        return float(f"1e{self.digits}")

    def ticks(self, time: float) -> int:
        return round(Decimal(repr(float(time))).scaleb(self.digits))

    def step(self, time: float) -> int:
        """Rounded up, so that three steps of 1/3 reach 1."""
        return math.ceil(Decimal(f"{time:.14g}").scaleb(self.digits))

    def many(self, times: np.ndarray) -> np.ndarray:
        scaled = np.asarray(times, float) * self.per_unit
        if scaled.size and scaled.max() > 2**50:  # where a double's own rounding would show
            return np.array([self.ticks(time) for time in times], np.int64)
        return np.rint(scaled).astype(np.int64)

    def time(self, ticks: np.ndarray) -> np.ndarray:
        return ticks / self.per_unit if self.digits >= 0 else ticks * float(f"1e{-self.digits}")


def timed_laws(model: Model) -> Iterator[tuple[str, Law]]:
    """Every distribution of a time in the model, with its path."""
    for node in model.nodes:
        flow = node.flow
        found = {"interarrival": flow.interarrival, "service": flow.service, "patience": flow.patience}
        found["retrial.delay"] = flow.retrial.delay if flow.retrial else None
        yield from ((f"{node.path}.{key}", d.law) for key, d in found.items() if d)
    for name, station in model.stations.items():
        if station.breakdowns:
            yield f"stations.{name}.breakdowns.uptime", station.breakdowns.uptime.law
            yield f"stations.{name}.breakdowns.repair", station.breakdowns.repair.law


def _spans(schedule: Schedule) -> list[float]:
    return np.diff([*schedule.at, *([schedule.repeat] if schedule.repeat else [])]).tolist()


def choose_clock(model: Model, tables: dict[str, Table]) -> Clock:
    """The power of ten that resolves the shortest typical time to 7 digits, or to fewer if the longest needs it."""
    typical = [(model.observe_every or model.horizon / 100, "observe_every")]
    longest = [(model.horizon, "horizon")]
    for path, law in timed_laws(model):
        typical += [(min(c.mean, c.scale), path) for c in law.components]
        longest += [(c.scale * tables[c.shape.key].largest, path) for c in law.components]
        if law.values.any():
            typical.append((float(law.values[law.values > 0].mean()), path))
            longest.append((float(law.values.max()), path))
    schedules = [(f"stations.{name}.servers", station.staffing) for name, station in model.stations.items()]
    for node in model.nodes:
        if node.flow.arrival_rate is not None:
            rates = as_schedule(node.flow.arrival_rate)
            schedules.append((f"{node.path}.arrival_rate", rates))
            if fastest := max(rates.values):
                typical.append((1 / fastest, f"{node.path}.arrival_rate"))
                longest.append((24 / fastest, f"{node.path}.arrival_rate"))
        if trace := node.flow.trace:
            scales = [model.horizon * trace.day_count / len(trace.arrivals), float(np.mean(trace.services or [0]))]
            typical += [(scale, f"{node.path}.trace") for scale in scales if scale]
            longest.append((max(trace.arrivals + (trace.services or ())), f"{node.path}.trace"))
    for path, schedule in schedules:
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
