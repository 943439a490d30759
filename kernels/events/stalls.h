// Finding stations at which nobody will ever be served again.
#pragma once
#include "events/arrivals.h"

struct Stalls : Arrivals {
  using Arrivals::Arrivals;

  // DEAD: every server it will ever have is blocked for good, or it has none. SEALED: dead, and full for good.
  enum Stall { ALIVE, DEAD, SEALED };

  INLINE bool will_abandon(int c) const { return HAS_PATIENCE && at(c, ACTIVITY) == WAITING && at(c, TIMER) >= 0; }
  INLINE bool held_for_good(int c) const { return at(job.node((int)at(c, GOAL)).station, STALL) == SEALED; }

  // Supposes the worst of each station, then takes back what does not hold. `by_blocking` leaves out want of staff.
  LARGE void find_stalls(bool by_blocking) const {
    for (int s = 0; s < h.stations; s++) {
      const Station &station = job.station(s);
      const i64 servers = at(s, SHIFT) >= 0 ? station.most_servers : at(s, SERVERS), holding = at(s, HOLDING);
      const bool full = is_full(s, 0), shut = holding && full && station.places_in_all && at(s, QUEUED) == 0;
      const bool dead = holding == at(s, BUSY) && (holding >= servers || shut) && (holding || !by_blocking);
      at(s, STALL) = !dead ? ALIVE : full ? SEALED : DEAD;
    }
    for (bool changed = true; changed;) {
      changed = false;
      for (int c = 0; c < customers_used; c++) {
        const i64 most = at(c, ACTIVITY) == BLOCKED && !held_for_good(c) ? ALIVE : will_abandon(c) ? DEAD : SEALED;
        i64 &stall = at(node_of(c).station, STALL);
        changed |= most < stall;
        stall = lesser(stall, most);
      }
    }
  }

  // Whether some stations are full and blocked only by one another.
  INLINE bool deadlocked() const {
    find_stalls(true);
    bool any_sealed = false;
    for (int s = 0; s < h.stations; s++)
      any_sealed |= at(s, STALL) == SEALED;
    return any_sealed;
  }

  // Whether nobody who is being followed can ever move.
  LARGE bool hopeless() const {
    find_stalls(false);
    for (int c = 0; c < customers_used; c++) {
      const i64 activity = at(c, ACTIVITY);
      if (activity == ABSENT ||
          !(h.closing || in_window(at(c, ARRIVED)) || (has_system() && at(c, JOURNEY) & FOLLOWED)))
        continue;
      const bool idle = (activity == WAITING || activity == SHARING) && !will_abandon(c);
      if (activity == BLOCKED ? !held_for_good(c) : !idle || at(node_of(c).station, STALL) == ALIVE)
        return false;
    }
    return true;
  }
};
