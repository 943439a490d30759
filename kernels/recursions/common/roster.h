// A staffing schedule, for the kernels that know a whole visit on arrival. The pool holds the servers on duty; one who
// goes off duty is the first to fall free, and is the first to come back.
#pragma once
#include "recursions/common/pool.h"

// Counts the changes of rate or staff in a replication, which is left to the event kernel if they are too many: that
// kernel can pause, and past the horizon it might stop following customers.
struct Allowance {
  Memory left; // two words

  INLINE void start(const Header &h) const {
    left[0] = 1 << 16;
    left[1] = h.follow_limit / 2;
  }
  INLINE bool take(bool past_horizon, i64 steps = 1) const { return (left[past_horizon] -= steps) >= 0; }
  // A step is two events. The event kernel allows 100 more for each who is present at the horizon, whose visit takes
  // one.
  INLINE void add_for(i64 present) const { left[1] += 49 * present; }
  INLINE bool overdrawn() const { return (left[0] | left[1]) < 0; }
};

INLINE i64 first_off_duty(const Job &job, const Station &station) {
  return HAS_SHIFTS && station.schedule >= 0 ? station.most_servers - job.segment(station.schedule).servers : 0;
}

struct Roster {
  // From OFF_DUTY on, a word for each server: when one who is off duty finishes their last customer.
  enum Word { CHANGE_AT, SHIFT, ON_DUTY, DUTY_AREA, OFF_DUTY };
  static_assert((int)OFF_DUTY <= ROSTER_WORDS, "");
  Memory at;

  // The pool starts without the `first_off_duty`.
  INLINE void start(const Job &job, const Station &station) const {
    at[CHANGE_AT] = NEVER;
    at[DUTY_AREA] = 0;
    if (station.schedule < 0)
      return;
    const Segment &shift = job.segment(station.schedule);
    ROLLED for (i64 server = at[ON_DUTY] = shift.servers; server < station.most_servers; server++)
        at[OFF_DUTY + server] = 0;
    begin_shift(job, shift, 0);
  }
  INLINE void begin_shift(const Job &job, const Segment &shift, i64 t) const {
    const i64 end = shift.next >= 0 ? minimum(t + shift.length, NEVER) : NEVER;
    at[DUTY_AREA] += shift.servers * (job.clip(end) - job.clip(t));
    at[SHIFT] = shift.next;
    at[CHANGE_AT] = end;
  }

  // Makes the changes up to `now`, and for a customer `arriving` then, up to the start of their service. Those who
  // come later start no sooner, so none of them sees a change too early.
  INLINE void catch_up(const Job &job, Times pool, i64 now, bool arriving, Allowance allowance) const {
    const Header &h = *job.h;
    for (i64 t; (t = at[CHANGE_AT]) < NEVER && (t <= now || (arriving && t <= pool.earliest()));) {
      if (!allowance.take(t > h.horizon))
        return;
      const Segment &shift = job.segment((int)at[SHIFT]);
      auto until = [&](i64 end) { return job.clip(maximum(end, t)) - job.clip(t); };
      i64 &servers = at[ON_DUTY];
      for (; servers > shift.servers; pool.hold(Times::UNUSED))
        at[DUTY_AREA] += until(at[OFF_DUTY + --servers] = pool.earliest());
      for (int slot = 0; servers < shift.servers; servers++) {
        at[DUTY_AREA] -= until(at[OFF_DUTY + servers]);
        pool.add(maximum(at[OFF_DUTY + servers], t), slot);
      }
      begin_shift(job, shift, t);
    }
  }
};
