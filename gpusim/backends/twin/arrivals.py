"""Outside arrivals and admission, for a batch of replications."""

import numpy as np

from gpusim.backends.twin import state
from gpusim.backends.twin.ledger import NeedsRoom
from gpusim.backends.twin.state import INITIAL, MOVING, OUTSIDE, TRANSFER, Rows, where
from gpusim.backends.twin.stations import Stations
from gpusim.planning.layout import NEVER, K

UNIT, FAR = np.float32(2.0**-30), np.float32(NEVER // 2)


def _single(x: np.ndarray) -> np.ndarray:
    return x.astype(np.float32)


def _nearest(x: np.ndarray) -> np.ndarray:
    return np.rint(np.minimum(x, FAR)).astype(np.int64)


class Arrivals(Stations):
    def stopped(self, r: Rows) -> Rows:
        return self.run.entered[r] >= self.plan.stop_after

    def next_timed_arrival(self, r: Rows, n: Rows) -> Rows:
        """Spends a unit exponential at each period's rate in turn; a period's end is an event of its own."""
        no, now = self.node, self.run.now[r]
        rf, nf = where(no.crossing[r, n] == 0, r, n)
        no.residue[rf, nf] = self.count_draw(rf, nf, self.nodes.gap, no.gaps)
        period, end, factor = self.plan.segments[no.period[r, n]], no.period_end[r, n], no.factor[r, n]
        with np.errstate(over="ignore"):
            gap = _single(no.residue[r, n]) * UNIT * (_single(2**60 // np.maximum(factor, 1)) * UNIT) * period["mean"]
            spent = _nearest(_single(end - now) * period["rate"] * _single(factor))
        gap = np.maximum(gap, 1)
        within = (period["rate"] > 0) & (gap < FAR) & (now + _nearest(gap) < end)
        no.crossing[r, n] = ~within
        rc, nc, spent, following = where(~within & (period["next"] >= 0), r, n, spent, period["next"])
        no.residue[rc, nc] = np.maximum(no.residue[rc, nc] - spent, 0)
        no.period[rc, nc] = following
        no.period_end[rc, nc] = np.minimum(no.period_end[rc, nc] + self.plan.segments["length"][following], NEVER)
        return np.where(factor == 0, NEVER, np.where(within, now + _nearest(gap), end))

    def plan_arrival(self, r: Rows, n: Rows) -> None:
        no, time = self.node, np.full(len(r), NEVER)
        traced, timed = self.nodes.trace[n] >= 0, self.nodes.rates[n] >= 0
        if (more := traced & (no.period[r, n] < no.period_end[r, n])).any():
            time[more] = self.plan.numbers[no.period[r[more], n[more]]]
        if timed.any():
            time[timed] = self.next_timed_arrival(r[timed], n[timed])
        if (plain := ~timed & (self.nodes.gap[n] >= 0)).any():
            time[plain] = self.run.now[r[plain]] + self.count_draw(r[plain], n[plain], self.nodes.gap, no.gaps)
        r, n, time = where(time <= self.plan.doors, r, n, time)
        self.set_timer(r, self.first_source + 2 * n, time, OUTSIDE, n)

    def open_source(self, r: Rows, number: int) -> None:
        no, node, n = self.node, self.plan.nodes[number], np.full(len(r), number)
        no.gaps[r, n] = no.to_place[r, n] = node["initial"]
        if node["initial"]:
            self.set_timer(r, self.first_source + 2 * n + 1, self.run.now[r], INITIAL, n)
        if node["trace"] >= 0:
            day = node["trace"] + self.replications % self.plan.days
            no.period[r, n], no.period_end[r, n] = self.plan.numbers[day], self.plan.numbers[day + 1]
        elif node["rates"] >= 0:
            no.factor[r, n] = self.draw(r, self.nodes.factor[n], np.zeros_like(r))
            no.period[r, n], no.period_end[r, n] = node["rates"], self.plan.segments["length"][node["rates"]]
        self.plan_arrival(r, n)

    def enter(self, r: Rows, n: Rows, recorded_service: Rows | int, phase: int) -> None:
        cu, run = self.customer, self.run
        if (run.in_system[r] == self.room).any():
            self.plan.room.customers = max(self.plan.room.customers, 2 * self.room)
            raise NeedsRoom
        c = self.vacant[r, run.in_system[r]]
        cu.node[r, c], cu.work[r, c], cu.name[r, c], cu.entered[r, c] = n, recorded_service, run.entered[r], run.now[r]
        cu.total_wait[r, c] = cu.admitted[r, c] = 0
        cu.followed[r, c] = self.in_window(run.now[r]) * self.nodes.can_leave[n] * self.plan.system
        run.outstanding[r] += cu.followed[r, c]
        run.in_system[r] += 1
        run.entered[r] += 1
        self.admit(r, c, phase)

    def on_initial(self, r: Rows, n: Rows) -> None:
        r, n = where(~self.stopped(r), r, n)
        self.node.to_place[r, n] -= 1
        rm, nm = where(self.node.to_place[r, n] > 0, r, n)
        self.set_timer(rm, self.first_source + 2 * nm + 1, self.run.now[rm], INITIAL, nm)
        self.enter(r, n, -1, INITIAL)

    def on_outside(self, r: Rows, n: Rows) -> None:
        no, run = self.node, self.run
        r, n = where(~self.stopped(r), r, n)
        coming = no.to_come[r, n]
        fresh = (coming == 0) & (no.crossing[r, n] == 0)
        coming[fresh] = 1
        if (batch := fresh & (self.nodes.batch[n] >= 0)).any():
            coming[batch] = self.draw(r[batch], self.nodes.batch[n[batch]], no.gaps[r[batch], n[batch]] - 1)
        if self.plan.cut == K.CYCLES:
            empty = r[fresh & (coming > 0) & (run.in_system[r] == 0) & (run.now[r] <= self.plan.horizon)]
            self.cut(empty, run.now[empty])
        service = np.full(len(r), -1)
        if (traced := self.nodes.trace[n] >= 0).any():
            no.period[r[traced], n[traced]] += 2
            service[traced] = self.plan.numbers[no.period[r[traced], n[traced]] - 1]
        no.to_come[r, n] = np.maximum(coming - 1, 0)
        if (more := coming > 1).any():
            self.set_timer(r[more], self.first_source + 2 * n[more], run.now[r[more]], OUTSIDE, n[more])
        self.plan_arrival(r[~more], n[~more])
        r, n, service = where(coming > 0, r, n, service)
        self.enter(r, n, service, OUTSIDE)

    def turn_away(self, r: Rows, c: Rows, s: Rows, number: Rows, outcome: int) -> None:
        self.end_visit(r, c, s, outcome)
        n = self.customer.node[r, c]
        retries = self.nodes.retry[n] >= 0
        retries[retries] = self.draw(*where(retries, r, self.nodes.retry[n], number)) == 1
        self.end_journey(r[~retries], c[~retries], outcome)
        self.wake(r, s)
        r, c, s, n, number = where(retries, r, c, s, n, number)
        self.change(r, c, state.IN_ORBIT)
        back = self.run.now[r] + self.draw(r, self.nodes.retry_delay[n], number)
        self.set_timer(r, c, back, state.RETRY, s, self.customer.visit[r, c])

    def admit(self, r: Rows, c: Rows, phase: int) -> None:
        cu, st, run, fixed = self.customer, self.station, self.run, self.stations
        n, s = cu.node[r, c], self.station_of(r, c)
        number = self.node.number[r, n]
        self.node.number[r, n] += 1
        self.change(r, c, MOVING)
        cu.visit[r, c], cu.arrived[r, c], cu.interval[r, c] = st.visits[r, s], run.now[r], run.interval[r]
        cu.wait[r, c], cu.started[r, c] = 0, -1
        st.visits[r, s] += 1
        run.outstanding[r] += self.in_window(run.now[r])
        if phase == TRANSFER:
            st.incoming[r, s] -= 1
            cu.work[r, c] = -1

        all_busy = st.busy[r, s] >= st.servers[r, s]
        lost = self.is_full(r, s) & ~((fixed.blocks[s] == 1) & (phase == TRANSFER))
        balks = ~lost & all_busy & (fixed.balking_count[s] > 0) & (phase != INITIAL)
        if balks.any():
            rb, sb, nb, ib = where(balks, r, s, n, number)
            chance = self.plan.numbers[fixed.balking[sb] + np.minimum(st.queued[rb, sb], fixed.balking_count[sb] - 1)]
            balks[balks] = self.draw(rb, self.nodes.balk[nb], ib) < chance
        for refused, outcome in ((lost, K.WAS_LOST), (balks, K.HAS_BALKED)):
            if refused.any():
                self.turn_away(r[refused], c[refused], s[refused], number[refused], outcome)

        r, c, s, n, number, all_busy = where(~lost & ~balks, r, c, s, n, number, all_busy)
        cu.admitted[r, c] = 1
        drawn = cu.work[r, c] < 0
        cu.work[r[drawn], c[drawn]] = self.draw(*where(drawn, r, self.nodes.service[n], number))
        cu.goal[r, c] = self.draw(r, self.nodes.route[n], number)
        self.advance_sharing(r, s)
        st.present[r, s] += 1
        if (shares := self.uses(s, K.PROCESSOR_SHARING)).any():
            rs, cs, ss = where(shares, r, c, s)
            self.change(rs, cs, state.SHARING)
            cu.started[rs, cs] = run.now[rs]
            self.line.set(self.index(rs, ss), cs, st.virtual[rs, ss] + cu.work[rs, cs], cu.visit[rs, cs])
            self.time_sharing(rs, ss)
        if (starts := ~shares & ~all_busy).any():
            self.take_server(*where(starts, r, c, s))
        if (waits := ~shares & all_busy).any():
            r, c, s, n, number = where(waits, r, c, s, n, number)
            self.enqueue(r, c, s)
            rp, cp, sp, patience, number = where(self.nodes.patience[n] >= 0, r, c, s, self.nodes.patience[n], number)
            self.set_timer(rp, cp, run.now[rp] + self.draw(rp, patience, number), state.ABANDON, sp, cu.visit[rp, cp])
            self.start_from_line(r, s)
            st.passed[r, s] |= (st.queued[r, s] > fixed.queue_level[s]) & (run.now[r] <= self.plan.horizon)
