"""A thread's storage in the recursion kernels, whose words are interleaved across SIMD lanes or GPU threads."""

from dataclasses import dataclass, field

import numpy as np

from gpusim.backends.compiled.codegen.words import Layout
from gpusim.backends.compiled.event_build import MAX_LANES
from gpusim.backends.compiled.recursion_build import STORED, RecursionBuild
from gpusim.planning.features import outside_sources
from gpusim.planning.flags import Flag
from gpusim.planning.plan import Plan
from gpusim.planning.storage_sizes import Room, power_of_two
from gpusim.tally.clock import NEVER
from gpusim.tally.slots import Total

# A GPU thread runs short FIFO replications several at a time, if their changes still fit in shared memory.
SHORT_VISITS, MAX_TURNS, CHANGE_BYTES = 200, 3, 224


def _pool_words(slots: int) -> int:
    return 2 * power_of_two(max(slots, 2))


@dataclass
class RecursionStorage:
    """Hands out words one after another, and notes where in the fields of the header and the stations."""

    stations: np.ndarray
    header: dict[str, int] = field(default_factory=dict)
    words: int = Layout.SAVED_WORDS
    change_bytes: int = 0

    def take(self, words: int) -> int:
        self.words += words
        return self.words - words


def _fifo(storage: RecursionStorage, plan: Plan, build: RecursionBuild, room: Room) -> None:
    header, lanes, points = storage.header, MAX_LANES if build.on_host else 1, plan.legend.points
    each = (points + 1) * (1 if build.has_few_present else 2)
    is_long = build.on_host or plan.visits > SHORT_VISITS or Flag.MEASURES in build.features
    turns = header["turns"] = 1 if is_long else min(MAX_TURNS, max(CHANGE_BYTES // each, 1))
    storage.change_bytes, changes = turns * each, (points + 1) * turns
    storage.take(turns * Layout.SUMS_WORDS)
    header["added_at"] = storage.take(lanes * Total.COMPLETED * (Flag.INTERVALS in build.features))
    header["changes_at"] = storage.take(changes * lanes if build.on_host else -(-changes // 2))
    for name, slots, size in (
        ("calendar_at", build.server_slots, room.servers),
        ("customers_at", build.place_slots, room.customers),
        ("line_at", build.level_slots, room.customers),
    ):
        header[name] = storage.take(
            lanes * (_pool_words(size) if slots == STORED else slots + (Flag.SHIFTS in build.features))
        )
    roster = (Flag.SHIFTS in build.features) * (Layout.ROSTER_WORDS + room.servers)
    header["schedules_at"] = storage.take(
        2 + lanes * (Layout.PACE_WORDS + roster) if build.features & {Flag.RATES, Flag.SHIFTS} else 0
    )


def _network(storage: RecursionStorage, plan: Plan, build: RecursionBuild, room: Room) -> None:
    header, stations, nodes = storage.header, storage.stations, plan.nodes
    first, last = sources[[0, -1]] if len(sources := outside_sources(nodes)) else (0, 0)
    header["first_source"] = first
    header["source_room"] = power_of_two(max(last + 1 + (len(nodes) if Flag.INITIAL in build.features else -first), 2))
    node_size = Layout.TRAVEL_WORDS + Layout.TRAVEL_PAGES * Layout.PAGE
    nodes_at = storage.take(len(nodes) * node_size) + np.arange(len(nodes)) * node_size
    for station in stations:
        servers, places, level = (int(station[key]) for key in ("most_servers", "held_places", "queue_level"))
        slots = min(servers, room.servers) if build.server_slots == STORED else build.server_slots
        station["line_at"] = storage.take(_pool_words(slots))
        station["places_at"] = storage.take(Layout.RING_WORDS + (_pool_words(places) if places < NEVER else 1))
        station["level_at"] = storage.take(1 + _pool_words(level) if level < NEVER else 0)
        station["roster_at"] = storage.take(Layout.ROSTER_WORDS + int(station["schedule"] >= 0) * servers)
    if build.server_slots != STORED:
        stations["line_at"][nodes["station"]] = nodes_at + Layout.TRAVEL_WORDS - Layout.POOL_WORDS
    header["changes_at"] = storage.take(MAX_LANES * (plan.legend.points + 1) * len(stations))
    header["calendar_at"] = storage.take(2 * header["source_room"])
    if build.kernel == "network":
        header["customers_at"] = storage.take(3 * room.customers)
        header["people_at"] = storage.take(
            Layout.HANDOVER_WORDS * Layout.HANDOVER_ROOM + Layout.TRAVELER_WORDS * Layout.TRAVELER_ROOM
        )


def recursion_storage(plan: Plan, build: RecursionBuild, room: Room) -> RecursionStorage:
    """May raise `room` to what the kernel needs at least: a pool that follows a schedule is held whole."""
    storage, stations = RecursionStorage(plan.stations.copy()), plan.stations
    room.servers = power_of_two(stations["most_servers"][stations["schedule"] >= 0].max(initial=room.servers))
    (_fifo if build.kernel == "fifo" else _network)(storage, plan, build, room)
    rows = (Flag.MEASURES in build.features) * (MAX_LANES if build.on_host else 1)
    storage.header["own_at"] = storage.take(rows * plan.legend.row)
    cost = int(min(plan.visits + plan.legend.points, 2**28)) * storage.header.get("turns", 1)
    storage.header |= {"server_room": room.servers, "cost": cost}
    return storage
