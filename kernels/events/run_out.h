// Past the horizon: following the counted customers to their end, and giving up on those who will not reach it.
#pragma once
#include "events/deadlock.h"

enum Prospect { HOPELESS, DOUBTFUL, LIKELY, CERTAIN };

// Whether the customer will finish what is being followed. `is_crowding` says that the system has grown a lot.
INLINE Prospect prospect_of(const Replication &r, const Customer &c, bool is_crowding) {
  if (c.flags & STUCK || c.activity == FORKED)
    return HOPELESS;
  const NodeView node = r.node(c.node);
  const Prospect likely = is_crowding ? DOUBTFUL : LIKELY;
  Prospect visit = likely;
  if (is_timed(c) || (c.activity == BLOCKED && !r.defers()))
    visit = CERTAIN;
  else if ((c.activity == WAITING || c.activity == SHARING) && node.assurance() != UNKNOWN)
    visit = node.assurance() == IN_TURN || (node.assurance() == LIGHTLY_LOADED && !is_crowding) ? CERTAIN : DOUBTFUL;
  const bool is_enough = c.flags & COUNTED && r.counts(BY_ARRIVAL) && !r.closes();
  return is_enough || node.sure_exit() ? visit : minimum(visit, likely);
}

// Of everyone who is being followed.
INLINE Prospect best_prospect(const Replication &r) {
  find_stuck(r, false);
  const i64 at_horizon = (r.ledger.allowance - r.h.follow_limit()) / 100;
  const bool is_crowding = r.population() > 2 * at_horizon + 1000;
  Prospect best = HOPELESS;
  each_customer(r, [&](int, Customer &c) {
    if (r.closes() || c.flags & (COUNTED | FOLLOWED))
      best = maximum(best, prospect_of(r, c, is_crowding));
    c.flags &= ~STUCK;
  });
  return best;
}

// Whether to handle the event at `time`. The replication gives up when none of those followed can ever move, which it
// looks at after a short run of events in which none of them ended; or after a long one, unless one is sure to end.
INLINE bool follows(Replication &r, i64 time) {
  Ledger &ledger = r.ledger;
  const i64 left = r.closes() ? r.population() : r.counts(WHEN_FINISHED) ? 0 : r.outstanding;
  if (ledger.fewest == NEVER)
    ledger.allowance = r.h.follow_limit() + 100LL * r.population();
  if (left < ledger.fewest) {
    ledger.fewest = left;
    ledger.events_left = ledger.allowance;
    ledger.renewals = 0;
  }
  if (left == 0 || time >= NEVER)
    return false;
  const bool is_spent = ledger.events_left <= 0;
  const bool is_early = ledger.allowance - ledger.events_left == 32 + (ledger.allowance - r.h.follow_limit()) / 128;
  if (UNLIKELY(is_spent || (HAS_STALLS && is_early))) {
    const Prospect prospect = best_prospect(r);
    if (prospect == HOPELESS)
      return false;
    if (is_spent && prospect != CERTAIN && (prospect != LIKELY || ledger.renewals++ >= MAX_RENEWALS))
      return false;
    ledger.is_extended |= is_spent;
    ledger.events_left = is_spent ? ledger.allowance : ledger.events_left;
  }
  ledger.events_left--;
  return true;
}

// At the end: whether there is a deadlock, and why each counted visit that is left did not finish.
INLINE void explain_the_unfinished(Replication &r) {
  const bool any_counted = r.outstanding > 0 && !r.counts(WHEN_FINISHED);
  bool may_deadlock = HAS_POOLS;
  ROLLED for (Index s = 0; HAS_BLOCKING && s < r.h.stations(); s++) may_deadlock |= r.core.stations[s].holding > 0;
  ROLLED for (int pass = may_deadlock ? 0 : 1; pass < 1 + any_counted; pass++) {
    const bool by_holding = pass == 0, any_stuck = find_stuck(r, by_holding);
    if (by_holding)
      r.ledger.low[run_slot(r, DEADLOCKED)] = any_stuck;
    each_customer(r, [&](int, Customer &c) {
      if (!any_counted || !(c.flags & COUNTED) || c.flags & EXPLAINED)
        return;
      const bool is_starved = (c.activity == WAITING || c.activity == SHARING) && r.node(c.node).assurance() != IN_TURN;
      if (c.flags & STUCK || (is_starved && !by_holding)) {
        const StationTotal cause = by_holding ? IN_DEADLOCK : c.flags & STUCK ? STRANDED : STARVED;
        r.ledger.low[site_slot(r, r.station(r.station_of(c)).site(), cause)]++;
        c.flags |= EXPLAINED;
      }
    });
  }
}
