// Arrivals at a rate that changes. The method is exact: a unit exponential is spent at each period's rate in turn.
#pragma once
#include "random/variates.h"

constexpr float UNIT = 1.0f / (1 << 30); // factors and unit exponentials are drawn in these units

template <class F> INLINE F gap_at(F residue, F slowness, F mean) {
  return maximum(residue * UNIT * slowness * mean, F{} + 1.0f);
}

// One source's place in its schedule.
struct Pace {
  i64 period;
  i64 end;
  i64 residue;
  i64 inverse_factor;
  i64 factor;

  INLINE void start(const Job &job, int first_period, i64 its_factor) {
    *this = {first_period, job.segment(first_period).length, 0, its_factor ? (1LL << 60) / its_factor : 0, its_factor};
  }
  INLINE void start(const Job &job, const Node &node, i64 replication) {
    start(job, node.rates, single_draw(job, node.factor, replication, 0));
  }
  INLINE const Segment &current(const Job &job) const { return job.segment((int)period); }
  INLINE float slowness() const { return (float)inverse_factor * UNIT; }

  // Moves `now` to the arrival and returns true, or else to the start of the next period, which may be NEVER.
  INLINE bool spend(const Job &job, i64 &now) {
    const Segment &segment = current(job);
    const float gap = gap_at((float)residue, slowness(), segment.mean);
    if (inverse_factor && segment.rate > 0 && gap < (float)(NEVER / 2) && now + nearest(gap) < end) {
      now += nearest(gap);
      return true;
    }
    if (inverse_factor == 0 || segment.next < 0) {
      now = NEVER;
      return false;
    }
    const float spent = (float)(end - now) * segment.rate * (float)factor;
    residue -= minimum(nearest(minimum(spent, (float)(NEVER / 2))), residue);
    period = segment.next;
    now = end;
    end = minimum(end + job.segment(segment.next).length, NEVER);
    return false;
  }
};
static_assert(sizeof(Pace) == 8 * PACE_WORDS, "");
