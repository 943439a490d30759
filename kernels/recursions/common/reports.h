// What the recursion kernels add to the Tally only for some models.
#pragma once
#include "recursions/common/visits.h"
#include "tally/bins.h"

// `time_bin` of each lane.
#ifdef __CUDACC__
INLINE Wholes time_bins(Ticks time) { return time_bin(time); }
#else
INLINE Wholes time_bins(Ticks time) {
  const Ticks octave = spread(1 << 16), spread_out = time - 1 + maximum(time - 1, octave);
  return (Wholes)(((Bits)spread_out >> 45) - ((Bits)octave >> 45) + 1);
}
#endif

// Adds the first `lanes` lanes of a batch at node `n` to its histogram of waits, or of stays.
// Lane `l` belongs to `replication + l * step`.
template <bool STAYS>
INLINE void count_times(const Job &job, int n, i64 replication, int step, int lanes, const Visits v[BATCH]) {
  Wholes bins[BATCH];
  Count counts{};
  Ticks longest{};
  UNROLL for (int i = 0; i < BATCH; i++) {
    const Mask counted = is_counted(*job.h, v[i]) & (MAY_LOSE ? v[i].admitted : EVERY);
    const Ticks time = only(counted, (STAYS ? v[i].leaves : v[i].starts) - v[i].came);
    longest = maximum(longest, time);
    bins[i] = time_bins(time);
    count(counts, counted);
  }
  end_stage(bins);
  const Counter first = (STAYS ? sojourn_counter : wait_counter)(job, n, replication);
  const bool do_all_fit = LANES > 1 && !any(time_bins(longest) >= first.width);
  UNROLL for (int l = 0; l < LANES; l++) {
    if (l < lanes && (LIKELY(do_all_fit) || first.fits(lane(time_bins(longest), l))))
      first.later(replication, l * step).count_some<BATCH>(lane(counts, l), [&](int i) { return lane(bins[i], l); });
  }
}

// Adds to `sums` the visits of a batch that came from `start` until `end`. Returns when the next came, or NEVER.
INLINE Ticks add_between(const Job &job, const Station &station, const Visits v[BATCH], Ticks start, Ticks end,
                         VisitSums &sums) {
  const Ticks last = minimum(end, spread(job.h->horizon + 1));
  Ticks next = spread(NEVER);
  for (int i = BATCH - 1; i >= 0; i--) {
    sums.add(station, v[i], (v[i].came >= start) & (v[i].came < last));
    next = choose(v[i].came >= end, v[i].came, next);
  }
  return next;
}

INLINE void add_to_interval(const Job &job, u64 *interval, Total total, u64 x) {
  if (total == WAIT || total == SOJOURN)
    job.add(interval + total, x);
  else
    fetch_add(interval + total, x); // a number of customers cannot overflow
}
