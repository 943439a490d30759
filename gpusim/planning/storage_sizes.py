"""How much storage a replication gets. It grows when one needs more; results never depend on it."""

import math
from dataclasses import dataclass

from gpusim.model.model import Model
from gpusim.tally.bins import time_bin, value_bin
from gpusim.tally.legend import Label, Legend

MAX_SHORT_COUNT = 10**9  # expected visits for which counts of 32 bits are tried


@dataclass
class Room:
    customers: int
    servers: int  # in a recursion kernel's pool
    busy: int  # servers that are seldom all busy at once
    widths: list[int]  # of the histograms
    long_counts: bool = False
    log: int = 0
    recursion_fits: bool = True
    is_sized: bool = False


def power_of_two(at_least: float) -> int:
    return 1 << max(math.ceil(at_least) - 1, 0).bit_length()


def _most_present(model: Model, name: str, visits: float) -> int:
    station, nodes = model.stations[name], model.traffic.at[name]
    work, servers = model.traffic.work(name), station.copies * max(station.staffing.values)
    busy = min(work, servers, visits) if math.isfinite(work) else 0
    guess = station.copies * sum(node.flow.initial for node in nodes) + busy + 6 * math.sqrt(busy) + 24
    if 0 < work < servers < math.inf and not any(node.flow.patience for node in nodes):
        guess += min(12 * work / (servers - work), visits / 8)  # the queue's geometric tail
    return int(min(guess, station.copies * station.places(max(station.staffing.values))))


def _seldom_busy(model: Model, visits: float) -> int:
    works = [(model.traffic.work(name), s.copies * max(s.staffing.values)) for name, s in model.stations.items()]
    busy = sum(min(work, servers) if math.isfinite(work) else min(servers, 4) for work, servers in works)
    return math.ceil(min(busy + 1.5 * math.sqrt(busy), visits))


def first_room(model: Model, legend: Legend, visits: float) -> Room:
    """A guess, which a sizing run then mends."""
    most = {name: _most_present(model, name, visits) for name in model.stations}
    servers = sum(min(most[name], max(station.staffing.values)) for name, station in model.stations.items())
    binned = {
        "value": value_bin(4 * model.horizon),
        "negative": 0,
        "wait": time_bin(legend.horizon // 8),
        "sojourn": time_bin(legend.horizon),
    }
    present: dict[Label, int] = {("station", name): count for name, count in most.items()} | {
        ("system",): sum(most.values())
    }
    return Room(
        customers=power_of_two(sum(most.values()) + 2),
        servers=power_of_two(max(servers, 1) + 1),
        busy=_seldom_busy(model, visits),
        widths=[
            1 + (present[label[:-1]] if label[-1] == "present" else binned[label[-1]]) for label in legend.histograms
        ],
        long_counts=visits > MAX_SHORT_COUNT,
    )
