// Where a visit goes in the Tally by its wait, and by when it came.
#pragma once
#include "plan/job.h"

// Bin 0 is no wait. Then come 128 bins of 512 ticks, and 128 bins to each octave above them.
INLINE i64 wait_bin(i64 wait) {
  const int shift = greater(top_bit((wait - 1) | 1) - 7, 9);
  return pick(wait > 0, 1 + 128 * (shift - 9) + ((wait - 1) >> shift), 0);
}
INLINE Counter wait_counter(const Job &job, int node, i64 replication) {
  return {job, job.h->stations + job.h->system + node, replication, 1};
}

INLINE u64 *interval_sums(const Job &job, int station, i64 replication, i64 interval) {
  const Header &h = *job.h;
  const i64 block = (replication & (h.interval_groups - 1)) * h.stations + station;
  return job.out + h.intervals_at + (block * h.intervals + interval) * COMPLETED;
}

// The interval that holds `time`, looking on from an earlier one.
INLINE int interval_at(const Job &job, i64 time, int interval) {
  while (interval + 1 < job.h->intervals && time >= job.number(job.h->interval_edges + interval + 1))
    interval++;
  return interval;
}
