// The FIFO kernel's changes of rate and staff. All lanes go on together between changes, and singly across one.
#pragma once
#include "random/pace.h"
#include "recursions/common/roster.h"

struct Schedules {
  Memory memory;            // an Allowance that the lanes share, and then each lane's Pace and Roster
  Ticks period_end, change; // the first is 0 while nobody can arrive
  Singles slowness, mean;

  INLINE Schedules(Memory memory) : memory(memory) {}
  INLINE Allowance allowance() const { return {memory}; }
  INLINE Memory pace(int l) const { return memory.from(2 + l * PACE_WORDS); }
  INLINE Roster roster(const Job &job, int l) const {
    return {memory.from(2 + LANES * PACE_WORDS + l * (ROSTER_WORDS + job.h->server_room))};
  }

  INLINE void start(const Job &job, i64 replication) {
    allowance().start(*job.h);
    period_end = change = Ticks{};
    slowness = mean = Singles{};
    for (int l = 0; l < LANES; l++) {
      if (Pace own; HAS_RATES && job.node(0).rates >= 0) {
        own.start(job, job.node(0), replication + l);
        save_words(own, pace(l));
      }
      if (HAS_SHIFTS)
        roster(job, l).start(job, job.station(0));
    }
    if (HAS_SHIFTS)
      change = spread(roster(job, 0).at[Roster::CHANGE_AT]);
  }

  // The arrival after the one at `now`, or a time just past the horizon.
  INLINE Ticks next_arrival(const Job &job, Ticks now, Ticks drawn) {
    const Ticks horizon = spread(job.h->horizon);
    Ticks next = now + nearest(minimum(gap_at(singles(drawn), slowness, mean), Singles{} + (float)(1LL << 50)));
    if (UNLIKELY(any((next >= period_end) & (now <= horizon)))) {
      Schedules copy = *this; // so that this one stays in registers
      next = copy.cross(job, now, drawn, next);
      *this = copy;
    }
    return minimum(next, horizon + 1);
  }
  OUT_OF_LINE Ticks cross(const Job &job, Ticks now, Ticks drawn, Ticks next) {
    for (int l = 0; l < LANES; l++) {
      i64 time = lane(now, l);
      if (lane(next, l) < lane(period_end, l) || time > job.h->horizon)
        continue;
      Pace own;
      load_words(own, pace(l));
      own.residue = lane(drawn, l);
      while (!own.spend(job, time) && time <= job.h->horizon && allowance().take(false)) {
      }
      save_words(own, pace(l));
      set_lane(next, l, time);
      set_lane(period_end, l, own.current(job).rate > 0 ? own.end : 0);
      set_lane(slowness, l, own.slowness());
      set_lane(mean, l, own.current(job).mean);
    }
    return next;
  }

  // Brings the servers up to date for those who arrive `now`.
  template <class Servers> INLINE void staff(const Job &job, Servers &servers, Ticks now, Mask arrives) {
    const Mask due = arrives & (maximum(servers.earliest(), now) >= change);
    if (UNLIKELY(any(due))) {
      change = change_staff(job, memory, change, servers.stored(), now, due);
      servers.reload();
    }
  }
  // Returns the next changes. It takes copies, so that the caller's state stays in registers.
  OUT_OF_LINE static Ticks change_staff(const Job &job, Memory memory, Ticks change, StoredPools servers, Ticks now,
                                        Mask due) {
    const Schedules own(memory);
    ASSUME(SERVER_SLOTS == STORED || (servers.slots == SERVER_SLOTS && servers.sorted));
    for (u32 left = lanes_of(due); left; left &= left - 1) {
      const int l = LANES > 1 ? lowest_bit(left) : 0;
      const Roster roster = own.roster(job, l);
      roster.catch_up(job, servers.of(l), lane(now, l), true, own.allowance());
      set_lane(change, l, roster.at[Roster::CHANGE_AT]);
    }
    return change;
  }
};
