// The calendar's slots on a GPU. They lie in shared memory in any order, and are scanned when one is emptied.
// A key holds a time above its slot.
#pragma once
#include "events/timer.h"

constexpr int SLOT_BITS = 5;
constexpr i64 TOO_LATE = FOREVER >> SLOT_BITS, EMPTY_KEY = TOO_LATE << SLOT_BITS;
static_assert(SLOTS >= 2 && SLOTS < 1 << SLOT_BITS, "");

template <int FIRST, int COUNT> INLINE i64 least_key(const i64 *keys) {
  if constexpr (COUNT == 1)
    return keys[FIRST];
  else
    return lesser(least_key<FIRST, COUNT / 2>(keys), least_key<FIRST + COUNT / 2, COUNT - COUNT / 2>(keys));
}
INLINE int slot_of(i64 key) { return (int)key & ((1 << SLOT_BITS) - 1); }

INLINE void clear_slots(Replication &r) {
  UNROLL for (int slot = 0; slot < SLOTS; slot++) r.core.slot_keys[slot] = EMPTY_KEY;
  r.first_key = EMPTY_KEY;
  r.free_slots = (1u << SLOTS) - 1;
}
INLINE i64 ready_slots(Replication &, i64) { return TOO_LATE - 1; }

INLINE bool are_slots_empty(const Replication &r) { return r.first_key == EMPTY_KEY; }
INLINE bool fits_a_slot(const Replication &r, i64 time) {
  return r.free_slots != 0 && time != r.now && time < TOO_LATE;
}
INLINE Timer first_in_slots(const Replication &r) {
  return timer_of(r.first_key >> SLOT_BITS, r.core.slot_tags[slot_of(r.first_key)]);
}

INLINE void put_in_slot(Replication &r, Timer timer) {
  const int slot = lowest_bit(r.free_slots);
  r.first_key = lesser(r.core.slot_keys[slot] = timer.time << SLOT_BITS | slot, r.first_key);
  r.core.slot_tags[slot] = tag_of(timer);
  r.free_slots &= r.free_slots - 1;
}

INLINE void empty_slot(Replication &r, int slot) {
  r.core.slot_keys[slot] = EMPTY_KEY;
  r.free_slots |= 1u << slot;
  r.first_key = least_key<0, SLOTS>(r.core.slot_keys);
}

// Returns whether the next is due at the same time.
INLINE bool empty_first_slot(Replication &r) {
  const i64 key = r.first_key;
  empty_slot(r, slot_of(key));
  return (key ^ r.first_key) >> SLOT_BITS == 0;
}

// Returns whether the owner had one.
INLINE bool empty_slot_of(Replication &r, Index owner) {
  u32 found = 0;
  UNROLL for (int slot = 0; slot < SLOTS; slot++) {
    found |= (u32)(r.core.slot_tags[slot] >> PHASE_BITS == (u32)owner) << slot;
  }
  if (found &= ~r.free_slots)
    empty_slot(r, lowest_bit(found));
  return found != 0;
}
