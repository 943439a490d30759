"""A Plan while it is being written: its lists of records, and what all their writers share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from gpusim.model.hand_overs import HandOvers
from gpusim.model.model import Model
from gpusim.model.parts.distributions import Distribution
from gpusim.model.parts.quantile_functions import Law
from gpusim.model.parts.schedules import Schedule
from gpusim.planning import records
from gpusim.planning.codes import Special
from gpusim.planning.expressions import Expressions
from gpusim.planning.fields import NONE, PlanRecord
from gpusim.planning.numbering import Numbering
from gpusim.planning.records import Row
from gpusim.planning.streams import Name, Streams
from gpusim.tally.clock import NEVER, Clock
from gpusim.tally.tables import Table

AnyRecord = TypeVar("AnyRecord", bound=PlanRecord)


def staff_count(level: float) -> int:
    return int(min(level, Special.UNLIMITED))


class PlanBuilder:
    def __init__(self, model: Model, clock: Clock, tables: dict[str, Table]) -> None:
        self.model, self.clock = model, clock
        self.numbering, self.streams = Numbering(model), Streams(tables)
        self.expressions = Expressions(self.numbering, self.streams)
        self.hand_overs = HandOvers(model)
        self._rows: dict[type[PlanRecord], list[Any]] = defaultdict(list)
        self.numbers = [np.zeros(0, np.int64)]
        self.number_count = 0
        self.made: dict[object, int] = {}  # what the copies of a station, or its classes, have in common

    def rows(self, record: type[AnyRecord]) -> list[AnyRecord]:
        return self._rows[record]

    def add(self, record: type[PlanRecord], rows: Sequence[Mapping[str, float]]) -> int:
        """Returns the index of the first, or NONE. A field that the record does not have raises a TypeError."""
        first = len(self._rows[record])
        self._rows[record] += [record(**row) for row in rows]
        return first if rows else NONE

    def store(self, values: Any) -> int:
        self.numbers.append(np.asarray(values, np.int64).ravel())
        self.number_count += len(self.numbers[-1])
        return self.number_count - len(self.numbers[-1])

    def times(self, name: Name, what: object) -> int:
        """The stream of a time, or -1 if it is not drawn."""
        if not isinstance(what, Distribution | Law):
            return -1
        return self.streams.add(name, what if isinstance(what, Law) else what.law, self.clock.per_unit, self.clock.many)

    def _level(self, field: str, value: float) -> Row:
        if field != "rate":
            return {field: staff_count(value) if field == "servers" else value}
        rate = value / self.clock.per_unit
        return {"rate": rate, "mean": 1 / rate} if rate > 1e-30 else {}  # else not one arrival in 1e12 replications

    def schedule(self, schedule: Schedule, field: str) -> int:
        """Its first segment. `field` is "servers", "rate" or "level"."""
        key = field, schedule.at, schedule.values, schedule.repeat
        if key not in self.made:
            first = self.made[key] = len(self.rows(records.Segment))
            edges = [self.clock.ticks(t) for t in (*schedule.at, schedule.repeat or 0)]
            for i, value in enumerate(schedule.values):
                last = i == len(schedule.values) - 1
                holds_on = last and not schedule.repeat
                row: Row = {"length": NEVER if holds_on else edges[i + 1] - edges[i]}
                row["next"] = -1 if holds_on else first if last else first + i + 1
                self.add(records.Segment, [row | self._level(field, value)])
        return self.made[key]

    def shifts(self, staffing: Schedule) -> int:
        return self.schedule(staffing, "servers") if len(staffing.values) > 1 else -1
