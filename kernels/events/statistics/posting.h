// From a replication's own sums to the Tally: when it ends, or at the end of a batch or a cycle of one long run.
#pragma once
#include "events/statistics/endings.h"

// Of inner visits or journeys.
INLINE void post_outcomes(Replication &r, Index row, const Outcomes &sums) {
  const auto post = ledger_adder(r, row);
  each_total(sums, post);
  post(COMPLETED, (u64)sums.ended + sums.refused - sums.lost - sums.balked - sums.abandoned - sums.timed_out);
  post(NUMBER_AREA, sums.sojourn);
}

INLINE void post_books(Replication &r) {
  ROLLED for (Index row = 0; row < r.h.rows(); row++) {
    const NodeSums &sums = r.books.nodes[row];
    const auto post = ledger_adder(r, row);
    post_outcomes(r, row, sums.outcomes);
    post(QUEUE_AREA, sums.outcomes.wait);
    post(BUSY_AREA, sums.outcomes.sojourn - sums.outcomes.wait - sums.blocked);
    post(BLOCKED_AREA, sums.blocked);
  }
  ROLLED for (int kind = 0; r.has_system() && kind < r.h.classes(); kind++) {
    post_outcomes(r, r.h.rows() + kind, r.books.journeys[kind]);
  }
  ROLLED for (int site = 0; HAS_DUTY && site < r.h.sites(); site++) {
    enter_in_ledger(r, site_slot(r, site, DUTY), r.books.sites[site].duty);
    enter_in_ledger(r, site_slot(r, site, SHARED_BUSY), r.books.sites[site].shared_busy);
  }
  ROLLED for (Index p = 0; HAS_POOLS && p < r.h.pools(); p++) {
    enter_in_ledger(r, pool_slot(r, p, POOL_BUSY), r.books.pools[p].busy);
    enter_in_ledger(r, pool_slot(r, p, POOL_DUTY), r.books.pools[p].duty);
  }
}

// Each site's own mean wait in this replication, and its square.
INLINE void post_mean_waits(Replication &r) {
  ROLLED for (int site = 0, n = 0; site < r.h.sites(); site++) {
    u64 high = 0, low = 0, ended = 0;
    ROLLED for (; n < r.h.nodes() && r.station(r.node(n).station()).site() == site; n++) {
      if (r.node(n).station() != r.site(site).first())
        continue;
      const int wait = node_slot(r.node(n).row(), WAIT);
      high += r.ledger.high[wait] + ((low += r.ledger.low[wait]) < r.ledger.low[wait]);
      ended += r.ledger.low[node_slot(r.node(n).row(), ENDED)];
    }
    const u64 mean = mean_of(high, low, ended);
    r.ledger.low[site_slot(r, site, RUNS)] = ended > 0;
    r.ledger.low[site_slot(r, site, RUN_WAIT)] = mean;
    r.ledger.low[site_slot(r, site, RUN_WAIT_SQUARED)] = mean * mean;
    r.ledger.high[site_slot(r, site, RUN_WAIT_SQUARED)] = high_product(mean, mean);
  }
}

// Leaves the Books and the Ledger's sums empty.
INLINE void post_to_tally(Replication &r, bool is_last) {
  close_interval(r);
  post_books(r);
  if (is_last)
    post_mean_waits(r);
  if (HAS_END_MEASURES && is_last)
    take_measures<AT_END>(Sight(r), -1, 1);
  ROLLED for (int m = 0; HAS_MEASURES && m < r.h.measures(); m++) post_measure(r, m);
  u64 *const sums = r.job.row(r.ledger.group++);
  ROLLED for (int slot = 0; slot < r.h.row(); slot++) {
    const u64 low = r.ledger.low[slot], high = r.ledger.high[slot];
    if (low | high) {
      r.job.add(sums + slot, low);
      if (UNLIKELY(high))
        fetch_add(sums + slot + r.h.carries(), high);
      r.ledger.low[slot] = r.ledger.high[slot] = 0;
    }
  }
  clear(r.books);
}

// In one long run, a batch or a regeneration cycle ends and the next group takes the sums.
INLINE void end_batch(Replication &r, i64 time) {
  enter_in_ledger(r, run_slot(r, DURATION), time - r.ledger.cut_at);
  enter_in_ledger(r, run_slot(r, CUTS), 1);
  r.ledger.cut_at = time;
}
INLINE void cut(Replication &r, i64 time) {
  end_batch(r, time);
  post_to_tally(r, false);
}
