"""Waiting, service and leaving, at the stations of a batch of replications."""

import numpy as np

from gpusim.backends.backend import OUT_OF_RANGE
from gpusim.backends.twin import state
from gpusim.backends.twin.ledger import Ledger
from gpusim.backends.twin.mintable import MinTable
from gpusim.backends.twin.state import BLOCKED, DOWN, IN_SERVICE, MOVING, SERVICE, WAITING, Rows, State, where
from gpusim.errors import InputError
from gpusim.planning.layout import NEVER, K
from gpusim.planning.plan import Plan


class Stations(State):
    def __init__(self, plan: Plan, ledger: Ledger, replications: np.ndarray) -> None:
        super().__init__(plan, ledger, replications)
        lines = len(replications) * self.station_count

        def size(feature: str) -> tuple[int, int]:
            return lines, self.room if feature in plan.features else 1

        self.line = MinTable(lines, self.room)
        self.victims = MinTable(*size("PREEMPTION"))
        self.blocked = MinTable(*size("BLOCKING"))
        self.hat = np.zeros(size("RANDOM"), np.int64)  # the line that `random` draws from
        self.lives = np.zeros(size("BREAKDOWNS"), np.int64)  # the time to failure left in idle servers

    def index(self, r: Rows, s: Rows) -> Rows:
        return r * self.station_count + s

    def uses(self, s: Rows, discipline: int) -> Rows:
        return self.stations.discipline[s] == discipline

    def is_full(self, r: Rows, s: Rows, leaving: Rows | int = 0) -> Rows:
        st, fixed = self.station, self.stations
        taken = st.present[r, s] - leaving + st.incoming[r, s] * fixed.blocks[s]
        seats = np.where(fixed.places_in_all[s], 0, np.maximum(st.servers[r, s], st.busy[r, s] - leaving))
        return taken >= fixed.places[s] + seats

    def enqueue(self, r: Rows, c: Rows, s: Rows) -> None:
        cu = self.customer
        self.change(r, c, WAITING)
        cu.queued[r, c] = self.run.now[r]
        rank = self.nodes.rank[cu.node[r, c]] * (self.stations.discipline[s] >= K.PRIORITY)
        self.line.set(self.index(r, s), c, rank, np.where(self.uses(s, K.LIFO), -1, 1) * cu.visit[r, c])
        if (drawn := self.uses(s, K.RANDOM)).any():
            rd, cd, sd = where(drawn, r, c, s)
            cu.place[rd, cd] = self.station.queued[rd, sd]
            self.hat[self.index(rd, sd), cu.place[rd, cd]] = cd
        self.station.queued[r, s] += 1

    def dequeue(self, r: Rows, c: Rows, s: Rows) -> None:
        cu = self.customer
        self.station.queued[r, s] -= 1
        cu.wait[r, c] += self.run.now[r] - cu.queued[r, c]
        self.line.clear(self.index(r, s), c)
        if (drawn := self.uses(s, K.RANDOM)).any():
            r, c, s = where(drawn, r, c, s)
            last = self.hat[self.index(r, s), self.station.queued[r, s]]
            cu.place[r, last] = cu.place[r, c]
            self.hat[self.index(r, s), cu.place[r, c]] = last

    def count_draw(self, r: Rows, s: Rows, streams: Rows, counter: np.ndarray) -> Rows:
        counter[r, s] += 1
        return self.draw(r, streams[s], counter[r, s] - 1)

    def resume(self, r: Rows, c: Rows, s: Rows) -> None:
        cu = self.customer
        self.change(r, c, IN_SERVICE)
        cu.resumed[r, c] = self.run.now[r]
        span = np.where(self.stations.uptime[s] >= 0, np.minimum(cu.work[r, c], cu.life[r, c]), cu.work[r, c])
        self.set_timer(r, c, self.run.now[r] + span, SERVICE, s, cu.visit[r, c])
        if (exposed := self.uses(s, K.PREEMPTIVE)).any():
            r, c, s = where(exposed, r, c, s)
            self.victims.set(self.index(r, s), c, -self.nodes.rank[cu.node[r, c]], -cu.visit[r, c])

    def pause(self, r: Rows, c: Rows, s: Rows) -> None:
        done = self.run.now[r] - self.customer.resumed[r, c]
        self.customer.work[r, c] -= done
        self.customer.life[r, c] -= done
        if (exposed := self.uses(s, K.PREEMPTIVE)).any():
            self.victims.clear(*where(exposed, self.index(r, s), c))

    def take_server(self, r: Rows, c: Rows, s: Rows) -> None:
        cu, st = self.customer, self.station
        self.account_duty(r, s)
        st.busy[r, s] += 1
        cu.started[r, c] = np.where(cu.started[r, c] < 0, self.run.now[r], cu.started[r, c])
        if (breaks := self.stations.uptime[s] >= 0).any():
            worn = breaks & (st.idle[r, s] > 0)
            rb, cb, sb = where(breaks & ~worn, r, c, s)
            cu.life[rb, cb] = self.count_draw(rb, sb, self.stations.uptime, st.uptimes)
            rb, cb, sb = where(worn, r, c, s)
            st.idle[rb, sb] -= 1
            cu.life[rb, cb] = self.lives[self.index(rb, sb), st.idle[rb, sb]]
        self.resume(r, c, s)

    def free_server(self, r: Rows, c: Rows, s: Rows) -> None:
        self.account_duty(r, s)
        self.station.busy[r, s] -= ~self.uses(s, K.PROCESSOR_SHARING)
        if (breaks := self.stations.uptime[s] >= 0).any():
            r, c, s = where(breaks, r, c, s)
            self.lives[self.index(r, s), self.station.idle[r, s]] = self.customer.life[r, c]
            self.station.idle[r, s] += 1

    def displace(self, r: Rows, s: Rows) -> None:
        st = self.station
        r, s = where(self.uses(s, K.PREEMPTIVE) & (st.busy[r, s] == st.servers[r, s]), r, s)
        key, _, c = self.victims.top(self.index(r, s))
        r, c, s = where(self.line.top(self.index(r, s))[0] < -key, r, c, s)
        r, c, s = where(self.calendar.key(r, c) > self.run.now[r], r, c, s)
        if len(r):
            self.calendar.clear(r, c)
            self.pause(r, c, s)
            self.free_server(r, c, s)
            self.enqueue(r, c, s)

    def start_from_line(self, r: Rows, s: Rows) -> None:
        st = self.station
        while True:
            r, s = where(st.queued[r, s] > 0, r, s)
            if len(r) and "PREEMPTION" in self.plan.features:
                self.displace(r, s)
            r, s = where(st.busy[r, s] < st.servers[r, s], r, s)
            if not len(r):
                return
            c = self.line.top(self.index(r, s))[2]
            if (drawn := self.uses(s, K.RANDOM)).any():
                rd, sd = where(drawn, r, s)
                u = self.count_draw(rd, sd, self.stations.pick, st.picks)
                c[drawn] = self.hat[self.index(rd, sd), u * st.queued[rd, sd] >> 32]
            self.dequeue(r, c, s)
            self.take_server(r, c, s)  # its timer replaces the one for abandoning

    def advance_sharing(self, r: Rows, s: Rows) -> None:
        """Brings virtual time up to now, and takes back the timer of whoever would finish next."""
        if not (sharing := self.uses(s, K.PROCESSOR_SHARING)).any():
            return
        st, (r, s) = self.station, where(sharing, r, s)
        self.account_duty(r, s)
        present = st.present[r, s]
        work = (self.run.now[r] - st.shared_since[r, s]) * np.minimum(st.servers[r, s], present) + st.spare[r, s]
        st.shared_since[r, s] = self.run.now[r]
        gain, st.spare[r, s] = np.divmod(work * (present > 0), np.maximum(present, 1))
        st.virtual[r, s] += gain
        self.calendar.clear(*where(present > 0, r, self.line.top(self.index(r, s))[2]))

    def time_sharing(self, r: Rows, s: Rows) -> None:
        st = self.station
        if not (sharing := self.uses(s, K.PROCESSOR_SHARING) & (st.present[r, s] > 0)).any():
            return
        r, s = where(sharing, r, s)
        due, visit, c = self.line.top(self.index(r, s))
        present, left = st.present[r, s], np.maximum(due - st.virtual[r, s], 0)
        if (left > NEVER // 2 // present).any():
            raise InputError(OUT_OF_RANGE)
        work, rate = np.maximum(left * present - st.spare[r, s], 0), np.minimum(st.servers[r, s], present)
        r, c, s, visit, work, rate = where((work == 0) | (rate > 0), r, c, s, visit, work, rate)
        self.set_timer(r, c, self.run.now[r] - work // -np.maximum(rate, 1), SERVICE, s, visit)

    def wake(self, r: Rows, s: Rows) -> None:
        if "BLOCKING" in self.plan.features:
            r, s = where(self.blocked.top(self.index(r, s))[0] < NEVER, r, s)
            self.set_timer(r, self.first_station + self.station_count + s, self.run.now[r], state.UNBLOCK, s)

    def depart(self, r: Rows, c: Rows, s: Rows) -> None:
        cu = self.customer
        self.free_server(r, c, s)
        self.station.present[r, s] -= 1
        self.change(r, c, MOVING)
        self.end_visit(r, c, s, K.WAS_SERVED)
        self.time_sharing(r, s)
        self.wake(r, s)
        self.start_from_line(r, s)
        if (leaves := cu.goal[r, c] < 0).any():
            self.end_journey(r[leaves], c[leaves], K.WAS_SERVED)
        if not leaves.all():
            r, c, s = where(~leaves, r, c, s)
            cu.node[r, c] = cu.goal[r, c]
            self.station.incoming[r, self.station_of(r, c)] += 1
            self.set_timer(r, c, self.run.now[r], state.TRANSFER, s, cu.visit[r, c])

    def choose_shortest(self, r: Rows, c: Rows) -> None:
        cu = self.customer
        at = cu.node[r, c]
        for n in set(at[self.nodes.shortest_count[at] > 0].tolist()):
            rn, cn = where(at == n, r, c)
            choices = self.plan.numbers[self.nodes.shortest[n] :][: self.nodes.shortest_count[n]]
            there = rn[:, None], self.nodes.station[choices]
            loads = self.station.present[there] + self.station.incoming[there]
            tied = (loads == loads.min(axis=1, keepdims=True)).cumsum(axis=1)
            cu.goal[rn, cn] = choices[(tied > (cu.goal[rn, cn] * tied[:, -1] >> 32)[:, None]).argmax(axis=1)]

    def on_service(self, r: Rows, c: Rows, s: Rows) -> None:
        cu, st = self.customer, self.station
        all_r, all_s, doing = r, s, cu.doing[r, c]
        self.advance_sharing(r, s)
        if (shared := doing == state.SHARING).any():
            self.line.clear(*where(shared, self.index(r, s), c))
        self.pause(*where(doing == IN_SERVICE, r, c, s))
        repaired, fails = doing == DOWN, (doing == IN_SERVICE) & (cu.work[r, c] > 0)
        if repaired.any():
            rb, cb, sb = where(repaired, r, c, s)
            cu.life[rb, cb] = self.count_draw(rb, sb, self.stations.uptime, st.uptimes)
            self.resume(rb, cb, sb)
        if fails.any():
            rb, cb, sb = where(fails, r, c, s)
            self.change(rb, cb, DOWN)
            back = self.run.now[rb] + self.count_draw(rb, sb, self.stations.repair, st.repairs)
            self.set_timer(rb, cb, back, SERVICE, sb, cu.visit[rb, cb])
        r, c, s = where(~repaired & ~fails, r, c, s)
        self.choose_shortest(r, c)
        if "BLOCKING" in self.plan.features:
            to = self.nodes.station[cu.goal[r, c]]
            behind = (to != s) & (self.blocked.top(self.index(r, to))[0] < NEVER)
            held = (cu.goal[r, c] >= 0) & (self.stations.blocks[to] == 1) & (behind | self.is_full(r, to, to == s))
            rb, cb, sb, to = where(held, r, c, s, to)
            self.change(rb, cb, BLOCKED)
            st.holding[rb, sb] += 1
            st.blockings[rb, to] += 1
            self.blocked.set(self.index(rb, to), cb, st.blockings[rb, to])
            r, c, s = where(~held, r, c, s)
        self.depart(r, c, s)
        self.start_from_line(all_r, all_s)

    def on_unblock(self, r: Rows, to: Rows) -> None:
        key, _, c = self.blocked.top(self.index(r, to))
        r, c, to = where(key < NEVER, r, c, to)
        s = self.station_of(r, c)
        r, c, s, to = where(~self.is_full(r, to, s == to), r, c, s, to)
        self.blocked.clear(self.index(r, to), c)
        self.station.holding[r, s] -= 1
        self.wake(r, to)
        self.depart(r, c, s)

    def on_abandon(self, r: Rows, c: Rows, s: Rows) -> None:
        self.dequeue(r, c, s)
        self.station.present[r, s] -= 1
        self.change(r, c, MOVING)
        self.end_visit(r, c, s, K.HAS_ABANDONED)
        self.end_journey(r, c, K.HAS_ABANDONED)
        self.wake(r, s)

    def on_staffing(self, r: Rows, s: Rows) -> None:
        self.advance_sharing(r, s)
        self.account_duty(r, s)
        shift = self.plan.segments[self.station.shift[r, s]]
        self.station.servers[r, s], self.station.shift[r, s] = shift["servers"], shift["next"]
        rn, sn, length = where(shift["next"] >= 0, r, s, shift["length"])
        self.set_timer(rn, self.first_station + sn, self.run.now[rn] + length, state.STAFFING, sn)
        self.time_sharing(r, s)
        self.wake(r, s)
        self.start_from_line(r, s)
