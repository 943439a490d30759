// A timer, as the calendar hands it out.
#pragma once
#include "events/replication.h"

struct Timer {
  i64 time;
  Phase phase;
  Index owner;
};

// A tag is a timer without its time. The phases that only carry an event on take one bit more than the slots need.
constexpr int PHASE_BITS = 4, CARRIED_PHASE_BITS = 5;
static_assert(SETTLE <= 1 << PHASE_BITS && PART < 1 << CARRIED_PHASE_BITS, "");
template <int BITS = PHASE_BITS> INLINE u32 tag_of(Timer timer) { return (u32)timer.owner << BITS | timer.phase; }
template <int BITS = PHASE_BITS> INLINE Timer timer_of(i64 time, u32 tag) {
  return {time, (Phase)(tag & ((1 << BITS) - 1)), (Index)(tag >> BITS)};
}

// Makes this the next step, at the same instant. One that was carried before comes after it.
INLINE void carry(Replication &r, Phase phase, Index owner) {
  r.carried = (HAS_FEED_FORWARD ? r.carried << 32 : 0) | tag_of<CARRIED_PHASE_BITS>({r.now, phase, owner});
}
INLINE Timer take_carried(Replication &r) {
  const u64 tags = r.carried;
  r.carried = HAS_FEED_FORWARD ? tags >> 32 : 0;
  return timer_of<CARRIED_PHASE_BITS>(r.now, (u32)tags);
}
