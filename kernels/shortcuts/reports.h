// What the shortcut kernels add to the Tally only for some models.
#pragma once
#include "shortcuts/visits.h"
#include "tally/bins.h"

// Adds the first `lanes` lanes of a batch at node `n` to its histogram of waits, or of stays.
// Lane `l` belongs to `replication + l * step`.
template <bool STAYS>
INLINE void count_times(const Job &job, int n, i64 replication, int step, int lanes, const Visits v[BATCH]) {
  const Ticks horizon = spread(job.h->horizon), warmup = spread(job.h->warmup);
  Wholes times[BATCH]; // negative if not counted
  UNROLL for (int i = 0; i < BATCH; i++) {
    const Mask joins = MAY_LOSE ? v[i].admitted : v[i].came <= horizon;
    const Ticks end = STAYS ? v[i].leaves : v[i].starts;
    times[i] = (joins & (v[i].came >= warmup)) ? wholes(end - v[i].came) : Wholes{} - 1;
  }
  for (int l = 0; l < lanes; l++) {
    const Counter counter = (STAYS ? sojourn_counter : wait_counter)(job, n, replication + l * step);
    for (int i = 0; i < BATCH; i++)
      if (const i64 time = lane(times[i], l); time >= 0)
        counter.count(0, time_bin(time));
  }
}

// The same for the arrival intervals of station `s`, an interval of each lane at a time.
// `interval` holds the last one that each lane reached.
INLINE void count_intervals(const Job &job, int s, i64 replication, int step, int lanes, const Visits v[BATCH],
                            int interval[LANES]) {
  const Header &h = *job.h;
  const Ticks beyond = spread(h.horizon + 1);
  for (Ticks next = v[0].came; any(next < beyond);) { // each lane's first visit that is still to add
    Ticks end = beyond;
    UNROLL for (int l = 0; l < LANES; l++) {
      if (lane(next, l) <= h.horizon && (interval[l] = interval_at(job, lane(next, l), interval[l])) + 1 < h.intervals)
        set_lane(end, l, job.number(h.interval_edges + interval[l] + 1));
    }
    const Ticks start = greater(next, spread(h.warmup));
    VisitSums part;
    next = beyond;
    UNROLL for (int i = BATCH - 1; i >= 0; i--) {
      part.add<true>(job, job.station(s), v[i], (v[i].came >= start) & (v[i].came < end));
      next = choose(v[i].came >= end, v[i].came, next);
    }
    UNROLL for (int l = 0; l < LANES; l++) {
      if (l < lanes)
        part.add_lane(job, interval_sums(job, s, replication + l * step, interval[l]), l, COMPLETED);
    }
  }
}

// For a model that drains: its last customer left at `last_exit`.
INLINE void add_closing(const Job &job, u64 *row, i64 last_exit) {
  if (HAS_CLOSING && job.h->closing) {
    job.add(row + job.run_sums() + FINISH, last_exit);
    job.add(row + job.run_sums() + DURATION, job.h->horizon - job.h->warmup);
  }
}
