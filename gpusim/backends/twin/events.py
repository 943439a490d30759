"""The event loop: each step handles the next event of every replication in the batch."""

from collections.abc import Callable

import numpy as np

from gpusim.backends.twin import state
from gpusim.backends.twin.ledger import Ledger
from gpusim.backends.twin.stalls import Stalls
from gpusim.backends.twin.state import Rows, where
from gpusim.planning.layout import NEVER, K
from gpusim.planning.plan import Plan


class Events(Stalls):
    def start(self, r: Rows) -> None:
        st, run = self.station, self.run
        run.clipped[:] = run.cut_at[:] = st.duty_since[:] = self.plan.warmup
        run.group[:], run.fewest[:] = self.replications, NEVER
        st.servers[:], st.shift[:] = self.stations.servers, self.stations.schedule
        self.times = np.append(self.plan.times, NEVER)
        for s in np.flatnonzero(self.stations.schedule >= 0):
            self.set_timer(r, np.full(len(r), self.first_station + s), run.now, state.STAFFING, np.full(len(r), s))
        for n in range(len(self.plan.nodes)):
            self.open_source(r, n)

    def observe_before(self, r: Rows, time: Rows) -> None:
        run = self.run
        while (due := self.times[run.point[r]] < time).any():
            r, time = where(due, r, time)
            levels = [*self.station.present[r].T, run.in_system[r]][: self.station_count + self.plan.system]
            for which, level in enumerate(levels):
                self.ledger.count(which, self.replications[r], run.point[r], level)
            run.point[r] += 1

    def follows(self, r: Rows, time: Rows) -> Rows:
        """Past the horizon: whether anyone is left to follow, and one of them has ended lately."""
        run = self.run
        left = (run.in_system if self.plan.closing else run.outstanding)[r]
        first = r[run.fewest[r] == NEVER]
        run.allowance[first] = self.plan.follow_limit + 100 * run.in_system[first]
        run.events_left[r] = np.where(left < run.fewest[r], run.allowance[r], run.events_left[r]) - 1
        run.fewest[r] = np.minimum(run.fewest[r], left)
        goes_on = (left > 0) & (time < NEVER) & (run.events_left[r] >= 0)
        fruitless = run.allowance[r] - run.events_left[r] - 1
        if (doubtful := fruitless == 32 + (run.allowance[r] - self.plan.follow_limit) // 128).any():
            goes_on[doubtful] &= ~self.hopeless(r[doubtful])
        return goes_on

    def step(self, r: Rows) -> Rows:
        """Returns the rows that are still running."""
        plan, run = self.plan, self.run
        time, tie, slot = self.calendar.top(r)
        time[self.stopped(r) & (run.in_system[r] == 0)] = NEVER
        self.observe_before(r, time)
        while (
            plan.cut == K.BATCHES and (due := run.cut_at[r] + plan.batch_length < np.minimum(time, plan.horizon)).any()
        ):
            self.cut(r[due], run.cut_at[r[due]] + plan.batch_length)
        if (late := time > plan.horizon).any():
            # The kernel makes a transfer part of the event before it whenever no other is due.
            asked = late & (tie >> 58 != state.TRANSFER)
            goes_on = ~asked
            goes_on[asked] = self.follows(r[asked], time[asked])
            r, time, tie, slot = where(goes_on & (time < NEVER), r, time, tie, slot)
        run.now[r], run.clipped[r] = time, self.clip(time)
        if plan.intervals:
            run.interval[r] = np.searchsorted(plan.edges[1:-1], time, side="right")
        self.calendar.clear(r, slot)
        phases, places = tie >> 58, tie >> 40 & 0x3FFFF
        for phase in np.unique(phases).tolist():
            rows, c, place = where(phases == phase, r, slot, places)
            match phase:
                case state.STAFFING:
                    self.on_staffing(rows, place)
                case state.SERVICE:
                    self.on_service(rows, c, place)
                case state.UNBLOCK:
                    self.on_unblock(rows, place)
                case state.ABANDON:
                    self.on_abandon(rows, c, place)
                case state.INITIAL:
                    self.on_initial(rows, place)
                case state.OUTSIDE:
                    self.on_outside(rows, place)
                case _:
                    self.admit(rows, c, phase)
        return r

    def finish(self, r: Rows) -> None:
        plan, run, cu, sums = self.plan, self.run, self.customer, self.ledger.sums
        at = self.row(r) + plan.run_sums
        run.now[:] = np.where(self.stopped(r) & (run.in_system == 0), run.last_exit, np.maximum(run.now, plan.horizon))
        run.clipped[:] = self.clip(run.now)
        if "BLOCKING" in plan.features:
            sums.add(at + K.DEADLOCKED, self.deadlocked(r))
        if plan.closing:
            sums.add(at + K.FINISH, np.where(run.in_system > 0, run.now, run.last_exit))
            sums.add(at + K.DURATION, run.clipped - plan.warmup)
            sums.add(at + K.CUT_SHORT, ~self.stopped(r) & (plan.stop_after < NEVER))
        for slot in np.flatnonzero(cu.doing.any(axis=0)):
            rows = np.flatnonzero(cu.doing[:, slot])
            c, doing = np.full(len(rows), slot), cu.doing[rows, slot]
            cu.wait[rows, c] += np.maximum(run.now[rows] - cu.queued[rows, c], 1) * (doing == state.WAITING)
            self.change(rows, c, state.MOVING)
            rv, cv = where((doing != state.MOVING) & (doing != state.IN_ORBIT), rows, c)
            self.end_visit(rv, cv, self.station_of(rv, cv), K.NEVER_FINISHED)
            self.end_journey(rows, c, K.NEVER_FINISHED)
        waits = self.run_waits.words().reshape(2, len(r), -1)
        for s in range(self.station_count):
            self.account_duty(r, np.full(len(r), s))
            at = self.row(r) + plan.station_sums + s * K.STATION_TOTALS
            self.ledger.add_run_waits(at, waits[:, :, s], self.station.ended[:, s])
            sums.add(at + K.PASSED, self.station.passed[:, s])
        if plan.cut:
            self.cut(r, np.full(len(r), plan.horizon))


def simulate(plan: Plan, ledger: Ledger, replications: np.ndarray, check_cancelled: Callable[[], None]) -> None:
    engine = Events(plan, ledger, replications)
    everyone = running = np.arange(len(replications))
    engine.start(everyone)
    while len(running := engine.step(running)):
        check_cancelled()
    engine.finish(everyone)
