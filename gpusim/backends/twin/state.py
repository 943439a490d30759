"""The event engine's arrays, and what it counts.

Every method takes parallel arrays: `r` (rows of the batch, none twice), `c` (a customer of each), and
`s` or `n` (a station or a node of each).
"""

from types import SimpleNamespace

import numpy as np

from gpusim.backends.backend import OUT_OF_RANGE
from gpusim.backends.twin.draws import Draws
from gpusim.backends.twin.ledger import Ledger, WideSums
from gpusim.backends.twin.mintable import MinTable
from gpusim.errors import InputError
from gpusim.planning.layout import NEVER, K
from gpusim.planning.plan import Plan

Rows = np.ndarray
STAFFING, SERVICE, UNBLOCK, ABANDON, TRANSFER, RETRY, INITIAL, OUTSIDE = range(8)
ABSENT, MOVING, SHARING = range(3)
WAITING, IN_SERVICE, BLOCKED, DOWN, IN_ORBIT = K.QUEUE_AREA, K.BUSY_AREA, K.BLOCKED_AREA, K.DOWN_AREA, K.ORBIT_AREA

CUSTOMER = (
    "node doing since visit arrived started queued resumed work life wait goal place interval "
    "name entered followed admitted total_wait"
)
STATION = (
    "servers busy present queued visits incoming shift duty_since blockings holding picks idle uptimes repairs "
    "passed ended virtual spare shared_since"
)
NODE = "number gaps to_come to_place period period_end crossing residue factor"
RUN = "now clipped point interval outstanding in_system entered last_exit cut_at group allowance fewest events_left"


def _arrays(names: str, *shape: int) -> SimpleNamespace:
    return SimpleNamespace(**{name: np.zeros(shape, np.int64) for name in names.split()})


def _columns(table: np.ndarray) -> SimpleNamespace:
    return SimpleNamespace(
        **{f: table[f].astype(np.promote_types(table[f].dtype, "i8")) for f in table.dtype.names or ()}
    )


def where(mask: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    return [array[mask] for array in arrays]


class State:
    def __init__(self, plan: Plan, ledger: Ledger, replications: np.ndarray) -> None:
        self.plan, self.ledger, self.replications = plan, ledger, replications
        rows, self.room = len(replications), plan.room.customers
        self.stations, self.nodes = _columns(plan.stations), _columns(plan.nodes)
        self.station_count = len(plan.stations)
        self.customer = _arrays(CUSTOMER, rows, self.room)
        self.station = _arrays(STATION, rows, self.station_count)
        self.node = _arrays(NODE, rows, len(plan.nodes))
        self.run = _arrays(RUN, rows)
        self.vacant = np.tile(np.arange(self.room), (rows, 1))  # customer slots; those in use come first
        self.run_waits = WideSums(rows * self.station_count)
        self.draw = Draws(plan, replications)
        # A timer for each customer, two for each node (INITIAL, OUTSIDE) and two for each station.
        self.first_source = self.room
        self.first_station = self.room + 2 * len(plan.nodes)
        self.calendar = MinTable(rows, self.first_station + 2 * self.station_count)

    def set_timer(self, r: Rows, slot: Rows, time: Rows, phase: int, place: Rows, visit: Rows | int = 0) -> None:
        if (time >= NEVER).any():
            raise InputError(OUT_OF_RANGE)
        self.calendar.set(r, slot, time, phase << 58 | place << 40 | visit)

    def station_of(self, r: Rows, c: Rows) -> Rows:
        return self.nodes.station[self.customer.node[r, c]]

    def clip(self, time: Rows) -> Rows:
        return np.clip(time, self.plan.warmup, self.plan.horizon)

    def in_window(self, time: Rows) -> Rows:
        return (time >= self.plan.warmup) & (time <= self.plan.horizon)

    def row(self, r: Rows) -> Rows:
        return self.ledger.row(self.run.group[r])

    def change(self, r: Rows, c: Rows, activity: int) -> None:
        """Ends what these customers were doing, adding its time to its sum."""
        cu, clipped = self.customer, self.run.clipped[r]
        was = cu.doing[r, c]
        if (timed := was >= WAITING).any():
            at = self.row(r) + cu.node[r, c] * K.TOTALS + was
            self.ledger.sums.add(at[timed], (clipped - cu.since[r, c])[timed])
        cu.doing[r, c], cu.since[r, c] = activity, clipped

    def account_duty(self, r: Rows, s: Rows) -> None:
        if not {"SHIFTS", "SHARING"} & self.plan.features:
            return
        st = self.station
        span = self.run.clipped[r] - st.duty_since[r, s]
        st.duty_since[r, s] = self.run.clipped[r]
        at = self.row(r) + self.plan.station_sums + s * K.STATION_TOTALS
        on_duty = np.maximum(st.servers[r, s], st.busy[r, s]) * (self.stations.schedule[s] >= 0)
        shared = np.minimum(st.servers[r, s], st.present[r, s]) * (self.stations.discipline[s] == K.PROCESSOR_SHARING)
        self.ledger.sums.add_product(at + K.DUTY, on_duty, span)
        self.ledger.sums.add_product(at + K.SHARED_BUSY, shared, span)

    def _add_stay(self, r: Rows, at: Rows, since: Rows, outcome: int) -> None:
        now = self.run.now[r]
        self.ledger.sums.add(at + K.NUMBER_AREA, self.run.clipped[r] - self.clip(since))
        if outcome == K.WAS_SERVED:
            self.ledger.sums.add(at + K.COMPLETED, (now > (self.plan.warmup or -1)) & (now <= self.plan.horizon))

    @staticmethod
    def _add_outcome(
        sums: WideSums, at: Rows, outcome: int, joined: Rows, wait: Rows, stay: Rows, on_time: Rows
    ) -> None:
        everyone = np.ones(len(at), bool)
        sums.add(at + K.ARRIVALS, everyone)
        if outcome != K.WAS_SERVED:
            sums.add(at + (K.LOST, K.BALKED, K.ABANDONED, K.UNFINISHED)[outcome - K.WAS_LOST], everyone)
        sums.add(at + K.WAITED, joined & (wait > 0))
        sums.add(at + K.ON_TIME, joined & on_time)
        if outcome != K.NEVER_FINISHED:
            sums.add(at + K.ENDED, joined)
            sums.add(at + K.WAIT, wait * joined)
            sums.add(at + K.SOJOURN, stay * joined)

    def end_visit(self, r: Rows, c: Rows, s: Rows, outcome: int) -> None:
        plan, ledger, cu = self.plan, self.ledger, self.customer
        at = self.row(r) + cu.node[r, c] * K.TOTALS
        self._add_stay(r, at, cu.arrived[r, c], outcome)
        cu.total_wait[r, c] += cu.wait[r, c]
        if plan.logs:
            visit = [field[r, c] for field in (cu.name, cu.node, cu.visit, cu.arrived, cu.started)]
            log = np.column_stack(
                [self.replications[r], *visit, self.run.now[r], cu.wait[r, c], np.full(len(r), outcome)]
            )
            ledger.log.append(log[cu.arrived[r, c] <= plan.horizon])
        r, c, s, at = where(self.in_window(cu.arrived[r, c]), r, c, s, at)
        self.run.outstanding[r] -= 1
        now, wait, replications = self.run.now[r], cu.wait[r, c], self.replications[r]
        joined = np.full(len(r), outcome not in (K.WAS_LOST, K.HAS_BALKED))
        on_time = (cu.started[r, c] >= 0) & (wait <= self.stations.wait_target[s])
        facts = outcome, joined, wait, now - cu.arrived[r, c], on_time
        self._add_outcome(ledger.sums, at, *facts)
        if plan.intervals:
            index = replications % plan.interval_groups, s, cu.interval[r, c], 0
            self._add_outcome(ledger.intervals, np.asarray(np.ravel_multi_index(index, plan.interval_shape)), *facts)
        if outcome not in (K.WAS_SERVED, K.HAS_ABANDONED):
            return
        self.station.ended[r, s] += 1
        self.run_waits.add(r * self.station_count + s, wait)
        if plan.quantiles:
            shift = np.maximum(np.searchsorted(1 << np.arange(63), wait - 1, side="right") - 8, 9)
            bins = np.where(wait > 0, 1 + 128 * (shift - 9) + ((wait - 1) >> shift), 0)
            for n in set(cu.node[r, c].tolist()):
                own = cu.node[r, c] == n
                ledger.count(self.station_count + plan.system + n, replications[own], 0, bins[own])

    def end_journey(self, r: Rows, c: Rows, outcome: int) -> None:
        cu, run = self.customer, self.run
        if self.plan.system:
            at = self.row(r) + (len(self.plan.nodes) + self.nodes.kind[cu.node[r, c]]) * K.TOTALS
            self._add_stay(r, at, cu.entered[r, c], outcome)
            rf, cf, at = where(cu.followed[r, c] == 1, r, c, at)
            run.outstanding[rf] -= 1
            stay, never = run.now[rf] - cu.entered[rf, cf], np.zeros(len(rf), bool)
            self._add_outcome(
                self.ledger.sums, at, outcome, cu.admitted[rf, cf] == 1, cu.total_wait[rf, cf], stay, never
            )
        run.in_system[r] -= 1
        run.last_exit[r] = run.now[r]
        self.vacant[r, run.in_system[r]] = c
        cu.doing[r, c] = ABSENT

    def cut(self, r: Rows, time: Rows) -> None:
        at = self.row(r) + self.plan.run_sums
        self.ledger.sums.add(at + K.DURATION, time - self.run.cut_at[r])
        self.ledger.sums.add(at + K.CUTS, np.ones(len(r), bool))
        self.run.cut_at[r] = time
        self.run.group[r] += 1
