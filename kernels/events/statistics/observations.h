// The number present at each site, and in the system, at the time points. They wait in the Ledger until the
// replication ends: a GPU's threads each reach a point at another step, but end together.
#pragma once
#include "events/replication.h"
#include "tally/counter.h"

INLINE int observed_at_a_point(const Replication &r) { return r.h.sites() + r.has_system(); }

INLINE void post_observations(Replication &r) {
  ROLLED for (int site = 0; site < observed_at_a_point(r); site++) {
    const Counter counter(r.job, site, r.replication, r.h.points());
    const int *present = r.ledger.observed + site;
    ROLLED for (int point = r.posted_points; point < r.point; point++, present += observed_at_a_point(r)) {
      counter.count(point, *present);
    }
  }
  r.posted_points = r.point;
}

INLINE void observe(Replication &r, int *present) {
  for (int site = 0; site < r.h.sites(); site++) {
    int total = 0;
    for (int copy = 0; copy < r.site(site).copies(); copy++)
      total += present_at(r.core.stations[r.site(site).first() + copy]);
    present[site] = total;
  }
  if (r.has_system())
    present[r.h.sites()] = r.in_system;
}

INLINE void observe_before(Replication &r, i64 time) {
  ROLLED while (r.observe_at < time) {
    const int used = (r.point++ - r.posted_points) * observed_at_a_point(r);
    const bool has_more = r.point < r.h.points();
    observe(r, r.ledger.observed + used);
    if (UNLIKELY(used + 2 * observed_at_a_point(r) > OBSERVED))
      post_observations(r);
    r.observe_at = has_more ? minimum(r.observe_at + r.h.observe_every(), r.horizon) : NEVER;
  }
}
