"""Stations at which nobody will ever be served again."""

import numpy as np

from gpusim.backends.twin.arrivals import Arrivals
from gpusim.backends.twin.state import ABSENT, BLOCKED, SHARING, WAITING, Rows, where
from gpusim.planning.layout import NEVER


class Stalls(Arrivals):
    def _stalls(self, r: Rows, *, by_blocking: bool) -> tuple[np.ndarray, np.ndarray]:
        """[row, station]: which will never serve again, and which of those are also full for good."""
        st, cu, fixed = self.station, self.customer, self.stations
        holding, servers = st.holding[r], np.where(st.shift[r] >= 0, fixed.most_servers, st.servers[r])
        full = self.is_full(r[:, None], np.arange(self.station_count))
        shut = (holding > 0) & full & (fixed.places_in_all == 1) & (st.queued[r] == 0)
        dead = (holding == st.busy[r]) & ((holding >= servers) | shut) & (holding >= by_blocking)
        i, c = np.nonzero(cu.doing[r] == WAITING)
        i, c = where(self.calendar.key(r[i], c) < NEVER, i, c)
        full[i, self.station_of(r[i], c)] = False  # someone will abandon
        i, c = np.nonzero(cu.doing[r] == BLOCKED)
        here, there = self.station_of(r[i], c), self.nodes.station[cu.goal[r[i], c]]
        while (freed := dead[i, here] & ~(dead & full)[i, there]).any():
            dead[i[freed], here[freed]] = False
        return dead, dead & full

    def deadlocked(self, r: Rows) -> Rows:
        return np.asarray(self._stalls(r, by_blocking=True)[1].any(axis=1))

    def hopeless(self, r: Rows) -> Rows:
        """Whether nobody who is being followed can ever move."""
        cu, (dead, sealed) = self.customer, self._stalls(r, by_blocking=False)
        followed = self.in_window(cu.arrived[r]) | (cu.followed[r] == 1) | bool(self.plan.closing)
        i, c = np.nonzero(followed & (cu.doing[r] != ABSENT))
        doing = cu.doing[r[i], c]
        idle = (doing == SHARING) | ((doing == WAITING) & (self.calendar.key(r[i], c) == NEVER))
        stuck = idle & dead[i, self.station_of(r[i], c)]
        held = doing == BLOCKED
        stuck[held] = sealed[i[held], self.nodes.station[cu.goal[r[i[held]], c[held]]]]
        return np.bincount(i[~stuck], minlength=len(r)) == 0
