// A timer, as the calendar hands it out.
#pragma once
#include "events/replication.h"

struct Timer {
  i64 time;
  Phase phase;
  int owner;
};

// A tag is a timer without its time.
constexpr int PHASE_BITS = 4;
INLINE u32 tag_of(Timer timer) { return (u32)timer.owner << PHASE_BITS | timer.phase; }
INLINE Timer timer_of(i64 time, u32 tag) {
  return {time, (Phase)(tag & ((1 << PHASE_BITS) - 1)), (int)(tag >> PHASE_BITS)};
}
