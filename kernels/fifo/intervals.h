// The FIFO kernel's sums by arrival interval. The replication's own sums do the counting, and what they have gained is
// added whenever a lane leaves its interval.
#pragma once
#include "shortcuts/reports.h"

struct Intervals {
  Memory added; // the replication's VisitSums, as far as they are added to intervals
  Ticks end;    // of each lane's present interval; NEVER for the last
  int present[LANES];

  INLINE Intervals(Memory memory) : added(memory) {}
  INLINE void start(const Job &job) {
    save_words(VisitSums{}, added);
    end = spread(interval_end(job, 0));
    UNROLL for (int l = 0; l < LANES; l++) present[l] = 0;
  }
  INLINE bool is_left_by(Ticks now) const { return any(now >= end); }

  INLINE void catch_up(const Job &job, i64 replication, int lanes, const VisitSums &sums) const {
    VisitSums earlier;
    load_words(earlier, added);
    const VisitSums gained = sums.since(earlier);
    save_words(sums, added);
    for (int l = 0; l < lanes; l++)
      add_to_interval(job, interval_sums(job, 0, replication + l, present[l]), gained,
                      [l](auto all) { return lane(all, l); });
  }

  // For a batch in which some lane leaves its interval. `before` are the replication's sums without that batch.
  INLINE void cross(const Job &job, i64 replication, int lanes, const Visits batch[BATCH], const VisitSums &before) {
    do {
      VisitSums sums = before;
      const Ticks next =
          BATCH > 1 ? add_between(job, job.station(0), batch, spread(job.h->warmup), end, sums) : batch[0].came;
      catch_up(job, replication, lanes, sums);
      UNROLL for (int l = 0; l < LANES; l++) {
        present[l] = interval_at(job, lane(only(batch[BATCH - 1].came >= end, next), l), present[l]);
        set_lane(end, l, interval_end(job, present[l]));
      }
    } while (BATCH > 1 && is_left_by(batch[BATCH - 1].came));
  }
};
static_assert(sizeof(VisitSums) <= 8 * SUMS_WORDS * LANES, "");
