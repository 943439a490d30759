// What a replication counts as it goes.
//
// Time averages are summed in the Ledger, customer by customer and spell by spell, each clipped to the window. Most
// visits need none of that. They are INNER: counted, and wholly inside the window. The Books hold only their outcomes,
// waits and stays, from which their share of the time averages follows. The same goes for journeys.
#pragma once
#include "events/statistics/measures.h"

INLINE int node_slot(Index row, Total total) { return row * TOTALS + total; }
INLINE int site_slot(const Replication &r, int site, StationTotal total) {
  return (r.h.rows() + r.h.system() * r.h.classes()) * TOTALS + site * STATION_TOTALS + total;
}
INLINE int run_slot(const Replication &r, RunTotal total) { return site_slot(r, r.h.sites(), RUNS) + total; }
INLINE int pool_slot(const Replication &r, int pool, PoolTotal total) {
  return run_slot(r, RUN_TOTALS) + pool * POOL_TOTALS + total;
}
INLINE int measure_slot(const Replication &r, int m) {
  return pool_slot(r, r.h.pools(), POOL_BUSY) + m * MEASURE_TOTALS;
}

INLINE void accumulate(Replication &r, u64 &sum, u64 x, int slot) {
  if (UNLIKELY((sum += x) < x))
    r.ledger.high[slot]++;
}
INLINE void accumulate(Replication &, Absent<u64> &, u64, int) {}
template <class Sum> INLINE void accumulate_product(Replication &r, Sum &sum, u32 count, u64 span, int slot) {
  if (UNLIKELY(span >> 32))
    r.ledger.high[slot] += high_product(count, span);
  accumulate(r, sum, count * span, slot);
}
INLINE void enter_in_ledger(Replication &r, int slot, u64 x) { accumulate(r, r.ledger.low[slot], x, slot); }

// When the customer began this activity. Unless a service can be interrupted or paced, its other times tell.
INLINE i64 since_of(const Customer &c, Activity activity) {
  if (HAS_SPELLS)
    return c.since;
  return c.arrived + (activity >= IN_SERVICE ? c.wait : 0) + (HAS_BLOCKING && activity == BLOCKED ? c.work : 0);
}
INLINE i64 time_since(const Replication &r, i64 time) { return r.clipped() - r.clip(time); }

// TOTALS if it has none.
INLINE Total area_of(Activity activity) {
  if (activity == WAITING || activity == IN_SERVICE)
    return activity == WAITING ? QUEUE_AREA : BUSY_AREA;
  if (HAS_BLOCKING && activity == BLOCKED)
    return BLOCKED_AREA;
  return HAS_BREAKDOWNS && activity >= DOWN ? DOWN_AREA : HAS_RETRIALS && activity == IN_ORBIT ? ORBIT_AREA : TOTALS;
}

// Ends the customer's activity `from`, and begins another.
INLINE void change(Replication &r, Customer &c, Activity from, Activity to) {
  const Index row = r.node(c.node).row();
  if (HAS_JOURNEY_QUEUES && from == WAITING)
    c.queue_area += time_since(r, since_of(c, from));
  if (UNLIKELY(!(c.flags & INNER))) {
    if (const i64 span = time_since(r, since_of(c, from)); span > 0 && area_of(from) != TOTALS)
      enter_in_ledger(r, node_slot(row, area_of(from)), span);
  } else if (HAS_BLOCKING && from == BLOCKED) {
    r.books.nodes[row].blocked += r.now - since_of(c, from);
  }
  c.activity = to;
  c.since = r.now;
}

// The visit turns out not to be inner. Enters the spells that it has had.
INLINE void leave_inner(Replication &r, Customer &c) {
  if (!(c.flags & INNER))
    return;
  const Index row = r.node(c.node).row();
  enter_in_ledger(r, node_slot(row, QUEUE_AREA), c.wait);
  enter_in_ledger(r, node_slot(row, BUSY_AREA), since_of(c, (Activity)c.activity) - c.arrived - c.wait);
  c.flags &= ~INNER;
}

// Call before the servers, the number busy or (when sharing) the number present changes.
INLINE void account_duty(Replication &r, Index s) {
  if (!HAS_DUTY || (!r.station(s).varies() && !r.is_sharing(s)))
    return;
  const StationState state = r.core.stations[s];
  const int site = r.station(s).site();
  const i64 span = time_since(r, state.duty_since);
  state.duty_since = r.now;
  SiteSums &sums = r.books.sites[site];
  if (r.station(s).varies())
    accumulate_product(r, sums.duty, maximum(state.servers, state.busy), span, site_slot(r, site, DUTY));
  if (r.is_sharing(s))
    accumulate_product(r, sums.shared_busy, minimum(state.servers, present_at(state)), span,
                       site_slot(r, site, SHARED_BUSY));
}

// The same for a pool.
INLINE void account_pool(Replication &r, Index p) {
  const PoolState pool = r.core.pools[p];
  const i64 span = r.clipped() - pool.since;
  pool.since = r.clipped();
  accumulate_product(r, r.books.pools[p].busy, pool.busy, span, pool_slot(r, p, POOL_BUSY));
  if (r.pool(p).varies())
    accumulate_product(r, r.books.pools[p].duty, maximum(pool.size, pool.busy), span, pool_slot(r, p, POOL_DUTY));
}
