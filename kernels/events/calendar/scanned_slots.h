// The calendar's slots on a GPU. They lie in shared memory in any order, and are scanned when one is emptied.
#pragma once
#include "events/calendar/numbered_slots.h"

static_assert(SLOTS >= 2 && SLOTS < 1 << SLOT_BITS, "");

template <int FIRST, int COUNT> INLINE i64 least_key(const i64 *keys) {
  if constexpr (COUNT == 1)
    return keys[FIRST];
  else
    return minimum(least_key<FIRST, COUNT / 2>(keys), least_key<FIRST + COUNT / 2, COUNT - COUNT / 2>(keys));
}

INLINE void clear_slots(Replication &r) {
  UNROLL for (int slot = 0; slot < SLOTS; slot++) r.core.slot_keys[slot] = EMPTY_KEY;
  r.first_key = EMPTY_KEY;
  r.free_slots = (1u << SLOTS) - 1;
}

INLINE bool fits_a_slot(const Replication &r, i64 time) { return r.free_slots != 0 && fits_a_key(r, time); }

INLINE void put_in_slot(Replication &r, Event event) {
  const int slot = lowest_bit(r.free_slots);
  r.first_key = minimum(r.core.slot_keys[slot] = key_in(slot, event.time), r.first_key);
  r.core.slot_tags[slot] = tag_of(event);
  r.free_slots &= r.free_slots - 1;
}

INLINE void empty_slot(Replication &r, u32 slot) {
  r.core.slot_keys[slot] = EMPTY_KEY;
  r.free_slots |= 1u << slot;
  r.first_key = least_key<0, SLOTS>(r.core.slot_keys);
}

// Returns whether the owner had one.
INLINE bool empty_slot_of(Replication &r, Index owner) {
  u32 found = 0;
  UNROLL for (int slot = 0; slot < SLOTS; slot++) {
    found |= (u32)(r.core.slot_tags[slot] >> KIND_BITS == (u32)owner) << slot;
  }
  if (found &= ~r.free_slots)
    empty_slot(r, lowest_bit(found));
  return found != 0;
}
