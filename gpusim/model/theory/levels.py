"""The levels of a model's schedules: in the long run, or on average up to the horizon."""

import math
from dataclasses import dataclass
from itertools import pairwise

from gpusim.formulas.parse import Formula
from gpusim.formulas.spans import Span
from gpusim.model.model import Model
from gpusim.model.network import Node, mean_of
from gpusim.model.parts.schedules import Schedule, as_schedule
from gpusim.model.theory.values import span_of_value

# Schedules count as settled if they make their last change within this share of the horizon.
SETTLED_BY = 0.8
SETTLED_BY_IF_DRAINED = 0.5  # a late rush is then ended by closing the doors

Staff = float | Schedule | Formula


def longest_cycle(model: Model) -> float:
    """Among the schedules that repeat; 0 if none does."""
    return max((schedule.repeat or 0.0 for schedule in model.schedules.values()), default=0.0)


def settled_from(model: Model) -> float | None:
    """The time from which schedules only hold on or repeat. None if the horizon shows too little of that."""
    last_change = max((s.at[-1] for s in model.schedules.values() if not s.repeat), default=0.0)
    latest = model.horizon * (SETTLED_BY_IF_DRAINED if model.drain else SETTLED_BY)
    if model.traces or last_change > latest or longest_cycle(model) > model.horizon:
        return None
    return last_change


def final_level(level: float | Schedule) -> float:
    """The most that it ever is again, once it has settled."""
    schedule = as_schedule(level)
    return max(schedule.values) if schedule.repeat else schedule.values[-1]


@dataclass(frozen=True)
class Levels:
    """Means over the long run, or else from 0 to the horizon."""

    model: Model
    is_long_run: bool

    def mean(self, level: float | Schedule) -> float:
        schedule = as_schedule(level)
        if not self.is_long_run:
            return schedule.total(self.model.horizon) / self.model.horizon
        if schedule.repeat:
            return schedule.total(schedule.repeat) / schedule.repeat
        return schedule.values[-1]

    def staff(self, staff: Staff) -> Span:
        """Bounds on the mean number of servers, or of a pool's units."""
        if isinstance(staff, Formula):
            return span_of_value(self.model, staff)
        return Span.of(self.mean(staff))

    def leavers(self, staff: Staff) -> float:
        """How many servers or units go off duty in a unit of time."""
        if not isinstance(staff, Schedule) or (self.is_long_run and not staff.repeat):
            return 0.0
        levels = [*staff.values, staff.values[0]] if staff.repeat else staff.values
        falls = sum(before - after for before, after in pairwise(levels) if before > after)
        return falls / min(staff.repeat or math.inf, self.model.horizon)

    def outside_rate(self, node: Node) -> float:
        """Customers a unit of time to all copies of the station. NaN for a formula."""
        flow = node.flow
        copies = self.model.stations[node.station].copies
        if isinstance(flow.arrival_rate, Schedule):
            return copies * mean_of(flow.batch, 1.0) * mean_of(flow.arrival_factor, 1.0) * self.mean(flow.arrival_rate)
        return copies * node.outside_rate(self.model.horizon)
