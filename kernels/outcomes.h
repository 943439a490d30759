// What one visit or journey adds to the Tally when it is counted by itself.
#pragma once
#include "job.h"

// Bin 0 is no wait. Then come 128 bins of 512 ticks, and 128 bins to each octave above them.
INLINE void count_wait(const Job &job, int node, i64 replication, i64 wait) {
  const int shift = greater(top_bit((wait - 1) | 1) - 7, 9);
  const i64 bin = pick(wait > 0, 1 + 128 * (shift - 9) + ((wait - 1) >> shift), 0);
  Counter(job, job.h->stations + job.h->system + node, replication, 1).count(0, bin);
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

INLINE void add_outcome(const Job &job, u64 *sums, Outcome outcome, bool joined, i64 wait, i64 sojourn, bool on_time) {
  fetch_add(sums + ARRIVALS, 1);
  if (outcome != WAS_SERVED)
    fetch_add(sums + ARRIVALS + (int)outcome, 1);
  if (!joined)
    return;
  fetch_add(sums + WAITED, wait > 0);
  if (HAS_TARGET)
    fetch_add(sums + ON_TIME, on_time);
  if (outcome != NEVER_FINISHED) {
    fetch_add(sums + ENDED, 1);
    job.add(sums + WAIT, wait);
    job.add(sums + SOJOURN, sojourn);
  }
}
