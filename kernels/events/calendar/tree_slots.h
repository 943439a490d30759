// The calendar's slots on a CPU, for a model with many events: the leaves of a tournament tree.
// The tag of a free slot holds the next free one.
#pragma once
#include "events/calendar/numbered_slots.h"

static_assert(SLOTS == 1 << SLOT_BITS && TREE_NODES == 2 * SLOTS, "");

INLINE void clear_slots(Replication &r) {
  for (int i = 0; i < TREE_NODES; i++)
    r.core.slot_tree[i] = comparable(EMPTY_KEY);
  for (int slot = 0; slot < SLOTS; slot++)
    r.core.slot_tags[slot] = slot + 1;
  r.first_key = EMPTY_KEY;
}

INLINE bool fits_a_slot(const Replication &r, i64 time) { return r.free_slot < SLOTS && fits_a_key(r, time); }

INLINE void put_in_slot(Replication &r, Event event) {
  const u32 slot = r.records[event.owner].slot = r.free_slot;
  r.free_slot = r.core.slot_tags[slot];
  r.core.slot_tags[slot] = tag_of(event);
  r.first_key = minimum(r.first_key, key_in(slot, event.time));
  const double key = comparable(key_in(slot, event.time));
  u64 i = SLOTS + slot;
  UNROLL for (int level = 0; level < SLOT_BITS; level++, i >>= 1) r.core.slot_tree[i] =
      minimum(key, r.core.slot_tree[i]);
}

INLINE void empty_slot(Replication &r, u32 slot) {
  r.core.slot_tags[slot] = r.free_slot;
  r.free_slot = slot;
  double least = comparable(EMPTY_KEY);
  u64 i = SLOTS + slot;
  UNROLL for (int level = 0; level < SLOT_BITS; level++, i >>= 1) {
    r.core.slot_tree[i] = least;
    least = minimum(least, r.core.slot_tree[i ^= 1]);
  }
  r.first_key = (i64)bits_of(least) - KEY_LEAD;
}

// Returns whether the owner had one.
INLINE bool empty_slot_of(Replication &r, Index owner) {
  const u32 slot = r.records[owner].slot;
  const bool is_own =
      r.core.slot_tree[SLOTS + slot] < comparable(EMPTY_KEY) && event_of(0, r.core.slot_tags[slot]).owner == owner;
  if (is_own)
    empty_slot(r, slot);
  return is_own;
}
