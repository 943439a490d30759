// Where a visit goes in the Tally by its wait or sojourn, and by when it came; and a measure by its value.
#pragma once
#include "tally/counter.h"

// Bin 0 is no time at all. Then come 128 bins of 512 ticks, and 128 bins to each octave above them.
INLINE i64 time_bin(i64 time) {
  const i64 shift = top_bit(time | 1 << 16) - 7;
  return 1 + 128 * (shift - 9) + ((time - 1) >> shift);
}
// The same from the bits of a double that is not negative, with 128 bins of 2^-23 at the bottom.
INLINE i64 real_bin(u64 bits) {
  constexpr u64 BOTTOM = (1023ULL - 16) << 52;
  if (LIKELY(bits - 1 >= BOTTOM)) // which takes in 0, so that the branch can be predicted
    return pick(bits, 129 + (i64)((bits - 1 - BOTTOM) >> 45), 0);
  const double bins = double_of(bits) * (1 << 23);
  return (i64)bins + ((double)(i64)bins < bins);
}

// The histograms are of each site's and the system's occupancy, then of waits, then of sojourns, then of measures.
INLINE Counter wait_counter(const Job &job, int row, i64 replication) {
  return {job, job.h->first_wait + row, replication, 1};
}
// The rows of the classes in the whole system follow those of the nodes.
INLINE Counter sojourn_counter(const Job &job, int row, i64 replication) {
  return {job, job.h->first_sojourn + row, replication, 1};
}

INLINE u64 *interval_sums(const Job &job, int station, i64 replication, i64 interval) {
  const Header &h = *job.h;
  const i64 block = (replication & (h.interval_groups - 1)) * h.sites + station;
  return job.out + h.intervals_at + (block * h.intervals + interval) * COMPLETED;
}

// The first time past an interval. The last one takes in the horizon.
INLINE i64 interval_end(const Job &job, int interval) { return job.number(job.h->interval_ends + interval); }

// The interval that holds a `time` up to the horizon, looking on from an earlier one.
INLINE int interval_at(const Job &job, i64 time, int interval) {
  while (time >= interval_end(job, interval))
    interval++;
  return interval;
}
