"""A Plan and its Room as the bytes a kernel reads, and the kernel's output as a Tally."""

import copy
import math
from typing import Any

import numpy as np

from gpusim.backends.backend import OUT_OF_RANGE, check_histograms
from gpusim.backends.compiled.source import STORED, Variant
from gpusim.errors import InputError
from gpusim.planning.layout import NEVER, RECORDS, K, records
from gpusim.planning.plan import Plan
from gpusim.planning.planner import power_of_two
from gpusim.tally.tally import Tally, sorted_log, trimmed

MOST_LANES = 4
# A GPU thread runs short FIFO replications several at a time, if their changes still fit in shared memory.
SHORT_VISITS, MOST_TURNS, CHANGE_BYTES = 200, 3, 224


class Packed:
    def __init__(self, plan: Plan, variant: Variant, replications: range, *, buffered: bool) -> None:
        """`buffered` adds what only the CPU needs: SIMD lanes, and buffers of draws."""
        self.plan, self.variant, self.replications = plan, variant, replications
        room = self.room = copy.deepcopy(plan.room)
        check_histograms(plan, room.widths)
        if plan.logs:
            room.log = max(room.log, int(len(replications) * (1.2 * plan.visits + 64)))
        stations = plan.stations.copy()
        if variant.kernel != "event":  # a pool that follows a schedule is held whole
            room.timers = power_of_two(stations["most_servers"][stations["schedule"] >= 0].max(initial=room.timers))
        self.header: dict[str, Any] = plan.header | {
            "stations": len(stations),
            "nodes": len(plan.nodes),
            "streams": len(plan.streams),
            "customer_room": room.customers,
            "timer_room": room.timers,
            "log_room": room.log,
            "observe_inverse": (2**64 - 1) // plan.observe_every,
            "observe_rate": 1 / plan.observe_every,
        }
        header, self.change_bytes = self.header, 0
        if variant.kernel == "fifo":
            self.work_words = self._fifo_storage(buffered)
        elif variant.kernel == "network":
            self.work_words = self._network_storage(stations, buffered)
        else:
            self.work_words = self._event_storage(stations, buffered * len(plan.streams) * K.BUFFER_WORDS)

        header["steps"] = int(min(plan.visits + plan.points, 2**28)) * header.get("turns", 1)

        shapes = self.shapes = [
            (*shape, width) for shape, width in zip(plan.histogram_shapes, room.widths, strict=True)
        ]
        self.starts = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        self.occupancy_cells = self.starts[len(stations) + plan.system]
        self.status_words = K.STATUSES + len(stations) + len(shapes)
        header["sums_at"] = self.status_words
        header["intervals_at"] = header["sums_at"] + plan.groups * plan.row
        header["carries"] = plan.groups * plan.row + math.prod(plan.interval_shape)
        header["cells_at"] = header["sums_at"] + 2 * header["carries"]
        header["log_at"] = header["cells_at"] + self.starts[-1]
        self.out_words = header["log_at"] + room.log * K.LOG_FIELDS

        histograms = [{"at": at, "groups": s[0], "width": s[2]} for at, s in zip(self.starts, shapes, strict=False)]
        arrays = {
            "stations": stations,
            "nodes": plan.nodes,
            "streams": plan.streams,
            "segments": plan.segments,
            "histograms": records("Histogram", histograms),
            "tables": plan.coefficients,
            "parts": plan.parts,
            "numbers": plan.numbers,
        }
        size = aligned(RECORDS["Header"].itemsize)
        for name, array in arrays.items():
            header[f"{name}_at"], size = size, size + aligned(array.nbytes)
        self.blob = as_bytes(
            [
                np.array([tuple(header.get(f, 0) for f in RECORDS["Header"].names or ())], RECORDS["Header"]),
                *arrays.values(),
            ]
        )

    def _fifo_storage(self, buffered: bool) -> int:
        plan, header, lanes = self.plan, self.header, MOST_LANES if buffered else 1
        each = (plan.points + 1) * (1 if self.variant.place_slots > 0 else 2)
        header["turns"] = 1 if buffered or plan.visits > SHORT_VISITS else min(MOST_TURNS, max(CHANGE_BYTES // each, 1))
        self.change_bytes = header["turns"] * each
        header["changes_at"] = K.SAVED_WORDS + header["turns"] * K.PARKED_WORDS
        changes = (plan.points + 1) * header["turns"]
        at = header["changes_at"] + (changes * lanes if buffered else -(-changes // 2))
        for name, slots, room in (
            ("calendar_at", self.variant.server_slots, self.room.timers),
            ("customers_at", self.variant.place_slots, self.room.customers),
            ("line_at", self.variant.level_slots, self.room.customers),
        ):
            header[name], at = at, at + lanes * (pool_words(room) if slots == STORED else slots)
        header["schedules_at"] = at
        if "SHIFTS" in self.variant.features:
            return at + 2 + lanes * (K.PACE_WORDS + K.ROSTER_WORDS + self.room.timers)
        return at + ("RATES" in self.variant.features) * (2 + lanes * K.PACE_WORDS)

    def _network_storage(self, stations: np.ndarray, buffered: bool) -> int:
        plan, room, header = self.plan, self.room, self.header
        header["customer_room"] = room.customers = max(room.customers, 32)  # as many as the kernel unrolls
        first, last = np.flatnonzero(plan.nodes["gap"] >= 0)[[0, -1]] if (plan.nodes["gap"] >= 0).any() else (0, 0)
        header["first_source"] = first
        header["source_room"] = power_of_two(
            last + 1 + (len(plan.nodes) if "INITIAL" in self.variant.features else -first)
        )
        node_size = K.TRAVEL_WORDS + K.TRAVEL_PAGES * (K.HOST_PAGE if buffered else K.DEVICE_PAGE)
        at = K.SAVED_WORDS + len(plan.nodes) * node_size
        for station in stations:
            servers, places, level = station[["most_servers", "most_present", "queue_level"]].item()
            slots = min(servers, room.timers) if self.variant.server_slots == STORED else self.variant.server_slots
            for name, words in (
                ("line_at", pool_words(slots)),
                ("places_at", pool_words(places) if places < NEVER else 0),
                ("level_at", 1 + pool_words(level) if level < NEVER else 0),
                ("roster_at", K.ROSTER_WORDS + int(station["schedule"] >= 0) * servers),
            ):
                station[name], at = at, at + words
        if self.variant.server_slots != STORED:
            nodes_at = K.SAVED_WORDS + np.arange(len(plan.nodes)) * node_size
            stations["line_at"][plan.nodes["station"]] = nodes_at + K.TRAVEL_WORDS - K.POOL_WORDS
        header["changes_at"] = at
        header["calendar_at"] = at + (MOST_LANES if buffered else 1) * (plan.points + 1) * len(stations)
        header["customers_at"] = header["calendar_at"] + 2 * header["source_room"]
        return header["customers_at"] + 8 * room.customers

    def _event_storage(self, stations: np.ndarray, buffers: int) -> int:
        plan, room, header = self.plan, self.room, self.header
        at = header["calendar_at"] = K.SAVED_WORDS + len(stations) * K.STATION_WORDS + len(plan.nodes) * K.NODE_WORDS
        at += 6 * room.timers
        for station, slots in zip(stations, room.lines, strict=True):
            discipline = station["discipline"]
            words = 13 if station["uptime"] >= 0 else 12 if discipline == K.PREEMPTIVE else 6 * (discipline >= K.RANDOM)
            station["line_at"], station["line_room"] = at, slots if words else 0
            at += int(words) * slots
        header["buffers_at"] = at
        header["customers_at"] = at + buffers
        return header["customers_at"] + room.customers * K.CUSTOMER_WORDS

    def has_failed(self, status: np.ndarray) -> bool:
        """Whether a replication was given up. Too narrow a histogram lets it go on, to learn the width."""
        return bool(status[K.OUT_OF_RANGE : K.LOGGED].any() or status[K.STATUSES :][: len(self.room.lines)].any())

    def make_room(self, status: np.ndarray) -> bool:
        """Grows the Plan's room as the kernel asked. Returns whether the range must run again."""
        used, room = self.room, self.plan.room
        lines, widths = np.split(status[K.STATUSES : self.status_words], [len(room.lines)])
        if status[K.OUT_OF_RANGE]:
            if self.variant.kernel == "event":
                raise InputError(OUT_OF_RANGE)
            room.shortcut_fits = False
        if status[K.NEED_CUSTOMERS]:
            room.customers = max(room.customers, 2 * used.customers)
        if status[K.NEED_TIMERS]:
            room.timers = max(room.timers, 2 * used.timers)
        for s in np.flatnonzero(lines):
            room.lines[s] = max(room.lines[s], 2 * used.lines[s])
            room.customers = max(room.customers, room.lines[s])
        for h in np.flatnonzero(widths):
            room.widths[h] = max(room.widths[h], int(widths[h]) * 5 // 4 + 8)
        room.log = int(status[K.LOGGED]) if status[K.LOGGED] > used.log else 0
        return self.has_failed(status) or bool(widths.any() or room.log)

    def tally(self, out: np.ndarray) -> Tally:
        plan, header = self.plan, self.header
        wide = out[header["sums_at"] : header["cells_at"]].reshape(2, -1)
        cells = out[header["cells_at"] :]
        log = out[header["log_at"] :][: int(out[K.LOGGED]) * K.LOG_FIELDS]
        return Tally(
            ((self.replications.start, self.replications.stop),),
            wide[:, : plan.groups * plan.row].reshape(2, plan.groups, plan.row).copy(),
            wide[:, plan.groups * plan.row :].reshape(2, *plan.interval_shape).copy(),
            tuple(
                trimmed(cells[at:][: math.prod(s)].reshape(s)) for at, s in zip(self.starts, self.shapes, strict=False)
            ),
            sorted_log(log.astype(np.int64).reshape(-1, K.LOG_FIELDS)),
        )


def pool_words(slots: int) -> int:
    return 2 * power_of_two(max(slots, 2))


def aligned(size: int) -> int:
    return -(-size // 16) * 16


def as_bytes(arrays: list[np.ndarray]) -> np.ndarray:
    """The arrays end to end, each starting at a multiple of 16 bytes."""
    blob = np.zeros(sum(aligned(array.nbytes) for array in arrays), np.uint8)
    at = 0
    for array in arrays:
        blob[at : at + array.nbytes] = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        at += aligned(array.nbytes)
    return blob
