// The FIFO kernel's sums by arrival interval. The replication's own sums do the counting, and what they have gained is
// added whenever a lane leaves its interval.
#pragma once
#include "recursions/common/reports.h"

struct Intervals {
  Memory added; // each of the replication's Totals, as far as it is added to intervals
  Ticks end;    // of each lane's present interval
  Count present;

  INLINE Intervals(Memory memory) : added(memory) {}
  INLINE void forget_sums() const {
    VisitSums{}.each_by_interval([&](Total total, Wholes zero) { added.set_lanes(total * LANES, zero); });
  }
  INLINE void start(const Job &job) {
    forget_sums();
    end = spread(interval_end(job, 0));
    present = Count{};
  }
  INLINE static Ticks inside(const Job &job, Ticks time) { return minimum(time, spread(job.h->horizon)); }
  INLINE bool is_left_by(const Job &job, Ticks time) const { return any(inside(job, time) >= end); }

  INLINE void catch_up(const Job &job, i64 replication, int lanes, const VisitSums &sums) const {
    const Count numbers = present; // a copy to take lanes from, so that the rest stays in registers
    Wholes gained[COMPLETED];
    sums.each_by_interval([&](Total total, Wholes all) {
      gained[total] = all - added.lanes(total * LANES);
      added.set_lanes(total * LANES, all);
    });
    u64 *own[LANES]; // found together, so that the header is read once
    UNROLL for (int l = 0; l < LANES; l++) own[l] = interval_sums(job, 0, replication + l, lane(numbers, l));
    UNROLL for (int l = 0; l < LANES; l++) {
      if (l < lanes)
        sums.each_by_interval(
            [&](Total total, Wholes) { add_to_interval(job, own[l], total, lane(gained[total], l)); });
    }
  }

  INLINE void move_to(const Job &job, Ticks time) {
    do {
      count(present, inside(job, time) >= end);
      Ticks ends;
      UNROLL for (int l = 0; l < LANES; l++) set_lane(ends, l, interval_end(job, (int)lane((Count)present, l)));
      end = ends;
    } while (UNLIKELY(is_left_by(job, time)));
  }

  // For a batch in which some lane leaves its interval. `before` are the replication's sums without that batch.
  INLINE void cross(const Job &job, i64 replication, int lanes, const Visits batch[BATCH], const VisitSums &before) {
    const Ticks last = batch[BATCH - 1].came;
    do {
      end_stage(*batch); // or some of this would be done ahead, for every batch
      VisitSums sums = before;
      const Ticks next = BATCH > 1 ? add_between(job, job.station(0), batch, spread(job.h->warmup), end, sums) : last;
      catch_up(job, replication, lanes, sums);
      move_to(job, only(last >= end, next));
    } while (BATCH > 1 && is_left_by(job, last));
  }
};
