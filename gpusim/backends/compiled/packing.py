"""A Plan and its Room as the bytes a kernel reads, and the kernel's output as a Tally."""

import math
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from gpusim.backends.backend import OUT_OF_RANGE, check_histograms, explosion
from gpusim.backends.compiled.codegen.formula_source import codes_of
from gpusim.backends.compiled.codegen.state_layout import rounded_up
from gpusim.backends.compiled.codegen.words import Status
from gpusim.backends.compiled.recursion_build import Build, RecursionBuild
from gpusim.backends.compiled.recursion_storage import recursion_storage
from gpusim.backends.compiled.structure import first_reals
from gpusim.errors import InputError
from gpusim.planning import records
from gpusim.planning.fields import array_of
from gpusim.planning.plan import Plan
from gpusim.tally.legend import FEW_GROUPS
from gpusim.tally.tally import Tally, sorted_log, trimmed

# The header's field for each array is its name here, and "_at".
ARRAYS = {"stations": "Station", "sites": "Site", "nodes": "Node", "lines": "Line", "sources": "Source"}
ARRAYS |= {
    "watched": "Watched",
    "pools": "SharedPool",
    "parameters": "ScheduledParameter",
    "measures": "Measure",
    "needs": "Need",
}
ARRAYS |= {"rules": "Rule", "targets": "Target", "steps": "Step", "streams": "Stream", "segments": "Segment"}
ARRAYS |= {"parts": "Part", "real_parts": "RealPart"}
MAX_PLAN_BYTES = 2**31 - 1


class Packed:
    def __init__(self, plan: Plan, build: Build, replications: range) -> None:
        self.plan, self.build, self.replications = plan, build, replications
        room = self.room = replace(plan.room, widths=list(plan.room.widths))
        check_histograms(plan, room.widths)
        if plan.header["log"]:
            room.log = max(room.log, int(len(replications) * (1.2 * plan.visits + 64)))
        arrays = {name: plan.arrays[record] for name, record in ARRAYS.items()}
        self.header: dict[str, Any] = plan.header | {"passes": 1}
        if isinstance(build, RecursionBuild):
            storage = recursion_storage(plan, build, room)
            self.work_words, self.change_bytes, arrays["stations"] = (
                storage.words,
                storage.change_bytes,
                storage.stations,
            )
            self.header |= storage.header
        else:
            self.work_words, self.change_bytes = build.work_bytes(room.customers) // 8, 0
        # Group by group, a CPU finds the histograms of times in its cache.
        has_quantiles = plan.legend.has_waits or plan.legend.has_sojourns or plan.legend.binned_measures
        if build.on_host and has_quantiles and len(replications) >= 4 * FEW_GROUPS:
            self.header["passes"] = FEW_GROUPS
        places = zip(codes_of(plan), first_reals(plan), strict=True)
        formulas = [records.Formula(code=build.formulas.index(code), first_real=at) for code, at in places]
        arrays["formulas"] = array_of(records.Formula, formulas)
        arrays["reals"] = np.array([number for one in plan.expressions for number in one.numbers], float)
        arrays |= {"histograms": self._lay_out_output(), "tables": plan.coefficients, "numbers": plan.numbers}
        self.blob = self._blob(arrays)

    def _lay_out_output(self) -> np.ndarray:
        """Returns the Histogram records."""
        legend, header, room = self.plan.legend, self.header, self.room
        self.shapes = [(*shape, width) for shape, width in zip(legend.histograms.values(), room.widths, strict=True)]
        self.starts = [0, *accumulate(map(math.prod, self.shapes))]
        header["first_wait"] = len(legend.stations) + legend.system
        header["first_sojourn"] = header["first_wait"] + header["quantiles"] * header["rows"]
        self.occupancy_cells = self.starts[header["first_wait"]]
        header["sums_at"] = self.status_words = Status.count() + len(self.shapes)
        header["intervals_at"] = header["sums_at"] + legend.groups * legend.row
        header["carries"] = legend.groups * legend.row + math.prod(legend.interval_shape)
        header["cells_at"] = header["sums_at"] + 2 * header["carries"]
        header["log_at"] = header["cells_at"] + self.starts[-1]
        self.out_words = header["log_at"] + room.log * self.plan.log_width
        rows = [
            records.Histogram(at=at, groups=groups, width=width)
            for at, (groups, _, width) in zip(self.starts, self.shapes, strict=False)
        ]
        return array_of(records.Histogram, rows)

    def _blob(self, arrays: dict[str, np.ndarray]) -> np.ndarray:
        header, step = self.header, self.plan.legend.observe_every
        header |= {"customer_room": self.room.customers, "log_room": self.room.log}
        header |= {"observe_inverse": (2**64 - 1) // step, "observe_rate": 1 / step}
        size = aligned(records.Header.dtype.itemsize)
        arrays = {name: array for name, array in arrays.items() if array.size}
        for name, array in arrays.items():
            header[f"{name}_at"], size = size, size + aligned(array.nbytes)
        if size > MAX_PLAN_BYTES:
            raise InputError(f"the model's data takes {size / 2**30:.1f} GiB, and the limit is 2; use a shorter trace")
        return as_bytes([array_of(records.Header, [records.Header(**header)]), *arrays.values()])

    def has_failed(self, status: np.ndarray) -> bool:
        """Whether a replication was given up. Too narrow a histogram lets it go on, to learn the width."""
        return bool(status[Status.OUT_OF_RANGE : Status.LOGGED].any())

    def faulty_replication(self, status: np.ndarray) -> int | None:
        """One in which a formula had no value. Running out of room can look like that, and is mended first."""
        is_cramped = status[Status.NEED_CUSTOMERS : Status.FAULT].any()
        return int(~status[Status.FAULT]) if status[Status.FAULT] and not is_cramped else None

    def make_room(self, status: np.ndarray) -> bool:
        """Grows the Plan's room as the kernel asked. Returns whether the range must run again."""
        used, room, widths = self.room, self.plan.room, status[Status.count() : self.status_words]
        if status[Status.EXPLODED]:
            raise explosion(self.plan)
        if status[Status.OUT_OF_RANGE]:
            if self.build.kernel == "event":
                raise InputError(OUT_OF_RANGE)
            room.recursion_fits = False
        if status[Status.NEED_CUSTOMERS]:
            room.customers = max(room.customers, used.customers * (4 if self.build.kernel == "event" else 2))
        if status[Status.NEED_SERVERS]:
            room.servers = max(room.servers, 2 * used.servers)
        room.long_counts |= bool(status[Status.NEED_LONG_COUNTS])
        for h in np.flatnonzero(widths):
            room.widths[h] = max(room.widths[h], int(widths[h]) * 5 // 4 + 8)
        room.log = int(status[Status.LOGGED]) if status[Status.LOGGED] > used.log else 0
        return self.has_failed(status) or bool(widths.any() or room.log)

    def tally(self, out: np.ndarray) -> Tally:
        legend, header, width = self.plan.legend, self.header, self.plan.log_width
        wide, sums = out[header["sums_at"] : header["cells_at"]].reshape(2, -1), legend.groups * legend.row
        cells = out[header["cells_at"] :]
        log = out[header["log_at"] :][: int(out[Status.LOGGED]) * width]
        return Tally(
            ((self.replications.start, self.replications.stop),),
            wide[:, :sums].reshape(2, legend.groups, legend.row),
            wide[:, sums:].reshape(2, *legend.interval_shape),
            tuple(
                trimmed(cells[at:][: math.prod(s)].reshape(s)) for at, s in zip(self.starts, self.shapes, strict=False)
            ),
            sorted_log(log.astype(np.int64).reshape(-1, width)),
        )


def aligned(size: int) -> int:
    return rounded_up(size, 16)


def as_bytes(arrays: list[np.ndarray]) -> np.ndarray:
    """The arrays end to end, each starting at a multiple of 16 bytes."""
    return np.frombuffer(
        bytearray().join(array.tobytes().ljust(aligned(array.nbytes), b"\0") for array in arrays), np.uint8
    )
