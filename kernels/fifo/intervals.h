// The FIFO kernel's sums by arrival interval. While every lane stays in one interval, the replication's own sums do
// the counting, and what they gained is added when a lane leaves it.
#pragma once
#include "shortcuts/reports.h"

struct Intervals {
  Memory added; // the replication's VisitSums, as far as they are added to intervals
  Ticks end;    // of each lane's present interval
  int present[LANES];

  INLINE Intervals(Memory memory) : added(memory) {}
  INLINE void start() {
    save_words(VisitSums{}, added);
    end = Ticks{};
    UNROLL for (int l = 0; l < LANES; l++) present[l] = 0;
  }
  INLINE bool is_left_by(Ticks now) const { return any(now >= end); }

  INLINE void catch_up(const Job &job, i64 replication, int lanes, const VisitSums &sums) const {
    VisitSums earlier;
    load_words(earlier, added);
    const VisitSums gained = sums.since(earlier);
    for (int l = 0; l < lanes; l++)
      gained.add_lane(job, interval_sums(job, 0, replication + l, present[l]), l);
  }

  // For a batch in which some lane leaves its interval. `before` and `after` are the replication's sums around it.
  INLINE void cross(const Job &job, i64 replication, int lanes, const Visits batch[BATCH], const VisitSums &before,
                    const VisitSums &after) {
    catch_up(job, replication, lanes, before);
    count_intervals(job, 0, replication, 1, lanes, batch, present);
    save_words(after, added);
    UNROLL for (int l = 0; l < LANES; l++) {
      const bool is_over = lane(batch[BATCH - 1].came, l) > job.h->horizon;
      set_lane(end, l, is_over ? NEVER : interval_end(job, present[l]));
    }
  }
};
static_assert(sizeof(VisitSums) <= 8 * SUMS_WORDS * LANES, "");
