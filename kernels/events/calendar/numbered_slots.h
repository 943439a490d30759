// What the scanned slots and the tree share: a key holds a time above the number of its slot, which holds the tag.
#pragma once
#include "events/calendar/event.h"

constexpr i64 TOO_LATE = NEVER >> SLOT_BITS, EMPTY_KEY = TOO_LATE << SLOT_BITS;

INLINE void empty_slot(Replication &r, u32 slot);

INLINE u32 slot_of(i64 key) { return (u32)key & ((1 << SLOT_BITS) - 1); }
INLINE i64 key_in(u32 slot, i64 time) { return time << SLOT_BITS | slot; }
INLINE bool fits_a_key(const Replication &r, i64 time) { return time != r.now && time < TOO_LATE; }

INLINE i64 ready_slots(Replication &, i64) { return TOO_LATE - 1; }
INLINE bool are_slots_empty(const Replication &r) { return r.first_key == EMPTY_KEY; }
INLINE Event first_in_slots(const Replication &r) {
  return event_of(r.first_key >> SLOT_BITS, r.core.slot_tags[slot_of(r.first_key)]);
}

// Returns whether the next is due at the same time.
INLINE bool empty_first_slot(Replication &r) {
  const i64 key = r.first_key;
  empty_slot(r, slot_of(key));
  return (key ^ r.first_key) >> SLOT_BITS == 0;
}
