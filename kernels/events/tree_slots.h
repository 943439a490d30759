// The calendar's slots on a CPU, for a model with many timers: the leaves of a tournament tree.
// A key holds a time above its slot. The tag of a free slot holds the next free one.
#pragma once
#include "events/timer.h"

constexpr int SLOT_BITS = __builtin_ctz(SLOTS);
constexpr i64 TOO_LATE = FOREVER >> SLOT_BITS, EMPTY_KEY = TOO_LATE << SLOT_BITS;
static_assert(SLOTS == 1 << SLOT_BITS && TREE_NODES == 2 * SLOTS, "");

INLINE u32 slot_of(i64 key) { return key & (SLOTS - 1); }

INLINE void clear_slots(Replication &r) {
  for (int i = 0; i < TREE_NODES; i++)
    r.core.slot_tree[i] = EMPTY_KEY;
  for (int slot = 0; slot < SLOTS; slot++)
    r.core.slot_tags[slot] = slot + 1;
  r.first_key = EMPTY_KEY;
}
INLINE i64 ready_slots(Replication &, i64) { return TOO_LATE - 1; }

INLINE bool are_slots_empty(const Replication &r) { return r.first_key == EMPTY_KEY; }
INLINE bool fits_a_slot(const Replication &r, i64 time) {
  return r.free_slot < SLOTS && time != r.now && time < TOO_LATE;
}
INLINE Timer first_in_slots(const Replication &r) {
  return timer_of(r.first_key >> SLOT_BITS, r.core.slot_tags[slot_of(r.first_key)]);
}

INLINE void set_leaf(Replication &r, u64 slot, i64 key) {
  u64 i = SLOTS + slot;
  UNROLL for (int level = 0; level < SLOT_BITS; level++, i >>= 1) {
    r.core.slot_tree[i] = key;
    key = lesser(key, r.core.slot_tree[i ^ 1]);
  }
  r.first_key = key;
}

INLINE void put_in_slot(Replication &r, Timer timer) {
  const u32 slot = r.records[timer.owner].slot = r.free_slot;
  r.free_slot = r.core.slot_tags[slot];
  r.core.slot_tags[slot] = tag_of(timer);
  set_leaf(r, slot, timer.time << SLOT_BITS | slot);
}

INLINE void empty_slot(Replication &r, u32 slot) {
  r.core.slot_tags[slot] = r.free_slot;
  r.free_slot = slot;
  set_leaf(r, slot, EMPTY_KEY);
}

// Returns whether the next is due at the same time.
INLINE bool empty_first_slot(Replication &r) {
  const i64 key = r.first_key;
  empty_slot(r, slot_of(key));
  return (key ^ r.first_key) >> SLOT_BITS == 0;
}

// Returns whether the owner had one.
INLINE bool empty_slot_of(Replication &r, Index owner) {
  const u32 slot = r.records[owner].slot;
  const bool is_own = r.core.slot_tree[SLOTS + slot] != EMPTY_KEY && timer_of(0, r.core.slot_tags[slot]).owner == owner;
  if (is_own)
    empty_slot(r, slot);
  return is_own;
}
