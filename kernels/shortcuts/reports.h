// What the shortcut kernels add to the Tally only for some models.
#pragma once
#include "shortcuts/visits.h"
#include "tally/bins.h"

// `time_bin` of each lane.
#ifdef __CUDACC__
INLINE Wholes time_bins(Ticks time) { return time_bin(time); }
#else
INLINE Wholes time_bins(Ticks time) {
  const Ticks octave = spread(1 << 16), spread_out = time - 1 + greater(time - 1, octave);
  return (Wholes)(((Bits)spread_out >> 45) - ((Bits)octave >> 45) + 1);
}
#endif

// Adds the first `lanes` lanes of a batch at node `n` to its histogram of waits, or of stays.
// Lane `l` belongs to `replication + l * step`.
template <bool STAYS>
INLINE void count_times(const Job &job, int n, i64 replication, int step, int lanes, const Visits v[BATCH]) {
  const Ticks horizon = spread(job.h->horizon), warmup = spread(job.h->warmup);
  Wholes bins[BATCH];
  Count counts{};
  Ticks longest{};
  UNROLL for (int i = 0; i < BATCH; i++) {
    const Mask joins = MAY_LOSE ? v[i].admitted : v[i].came <= horizon;
    const Mask counted = HAS_WARMUP ? joins & (v[i].came >= warmup) : joins;
    const Ticks time = only(counted, (STAYS ? v[i].leaves : v[i].starts) - v[i].came);
    longest = greater(longest, time);
    bins[i] = time_bins(time);
    count(counts, counted);
  }
  end_stage(bins);
  for (int l = 0; l < lanes; l++) {
    const Counter counter = (STAYS ? sojourn_counter : wait_counter)(job, n, replication + l * step);
    if (counter.fits(lane(time_bins(longest), l)))
      counter.count_some<BATCH>(lane(counts, l), [&](int i) { return lane(bins[i], l); });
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
      if (lane(next, l) <= h.horizon)
        set_lane(end, l, interval_end(job, interval[l] = interval_at(job, lane(next, l), interval[l])));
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
        part.add_lane(job, interval_sums(job, s, replication + l * step, interval[l]), l);
    }
  }
}
