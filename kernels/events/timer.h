// A timer, as the calendar hands it out.
#pragma once
#include "events/replication.h"

struct Timer {
  i64 time;
  Phase phase;
  Index owner;
};

// A tag is a timer without its time.
constexpr int PHASE_BITS = 4;
static_assert(PART < 1 << PHASE_BITS, "");
INLINE u32 tag_of(Timer timer) { return (u32)timer.owner << PHASE_BITS | timer.phase; }
INLINE Timer timer_of(i64 time, u32 tag) {
  return {time, (Phase)(tag & ((1 << PHASE_BITS) - 1)), (Index)(tag >> PHASE_BITS)};
}

// Makes this the next step, at the same instant. One that was carried before comes after it.
INLINE void carry(Replication &r, Phase phase, Index owner) {
  r.carried = (HAS_FEED_FORWARD ? r.carried << 32 : 0) | tag_of({r.now, phase, owner});
}
INLINE Timer take_carried(Replication &r) {
  const u64 tags = r.carried;
  r.carried = HAS_FEED_FORWARD ? tags >> 32 : 0;
  return timer_of(r.now, (u32)tags);
}
