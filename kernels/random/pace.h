// Arrivals at a rate that changes. The method is exact: a unit exponential is spent at each period's rate in turn.
#pragma once
#include "random/variates.h"

constexpr float UNIT = 1.0f / (1 << 30); // factors and unit exponentials are drawn in these units

template <class F> INLINE F gap_at(F residue, F slowness, F mean) {
  return greater(residue * UNIT * slowness * mean, F{} + 1.0f);
}

// One source's words of storage.
struct Pace {
  enum Word { PERIOD, END, RESIDUE, SLOWNESS, FACTOR, WORDS };
  static_assert((int)WORDS <= PACE_WORDS, "");
  Memory at;

  INLINE void start(const Job &job, const Node &node, i64 replication) const {
    const i64 factor = at[FACTOR] = single_draw(job, node.factor, replication, 0);
    at[SLOWNESS] = factor ? (1LL << 60) / factor : 0;
    at[PERIOD] = node.rates;
    at[END] = job.segment(node.rates).length;
  }
  INLINE const Segment &period(const Job &job) const { return job.segment((int)at[PERIOD]); }
  INLINE float slowness() const { return (float)at[SLOWNESS] * UNIT; }

  // Moves `now` to the arrival and returns true, or else to the start of the next period, which may be NEVER.
  INLINE bool spend(const Job &job, i64 &now) const {
    const Segment &current = period(job);
    const float gap = gap_at((float)at[RESIDUE], slowness(), current.mean);
    const i64 end = at[END];
    if (at[SLOWNESS] && current.rate > 0 && gap < (float)(NEVER / 2) && now + nearest(gap) < end) {
      now += nearest(gap);
      return true;
    }
    if (at[SLOWNESS] == 0 || current.next < 0) {
      now = NEVER;
      return false;
    }
    const float spent = (float)(end - now) * current.rate * (float)at[FACTOR];
    at[RESIDUE] -= lesser(nearest(lesser(spent, (float)(NEVER / 2))), at[RESIDUE]);
    at[PERIOD] = current.next;
    at[END] = lesser(end + job.segment(current.next).length, NEVER);
    now = end;
    return false;
  }
};
