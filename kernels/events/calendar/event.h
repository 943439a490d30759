// An event, as the calendar hands it out.
#pragma once
#include "events/replication.h"

struct Event {
  i64 time;
  EventKind kind;
  Index owner;
};

// A tag is an event without its time. The kinds that only continue an event take one bit more than the slots need.
constexpr int KIND_BITS = 4, CARRIED_KIND_BITS = 5;
static_assert(SETTLE <= 1 << KIND_BITS && PART < 1 << CARRIED_KIND_BITS, "");
template <int BITS = KIND_BITS> INLINE u32 tag_of(Event event) { return (u32)event.owner << BITS | event.kind; }
template <int BITS = KIND_BITS> INLINE Event event_of(i64 time, u32 tag) {
  return {time, (EventKind)(tag & ((1 << BITS) - 1)), (Index)(tag >> BITS)};
}

// Makes this the next step, at the same instant. One that was carried before comes after it.
INLINE void carry(Replication &r, EventKind kind, Index owner) {
  r.carried = (HAS_FEED_FORWARD ? r.carried << 32 : 0) | tag_of<CARRIED_KIND_BITS>({r.now, kind, owner});
}
INLINE Event take_carried(Replication &r) {
  const u64 tags = r.carried;
  r.carried = HAS_FEED_FORWARD ? tags >> 32 : 0;
  return event_of<CARRIED_KIND_BITS>(r.now, (u32)tags);
}
