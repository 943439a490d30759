// The calendar's slots on a CPU. They lie sorted in a few vectors, so that an event goes in or out with no branch.
//
// A key holds the time since an epoch above the event's tag. Its bits are those of a normal double, since doubles have
// a vector min and max. Key i is in vector i % KEY_ROWS, so that moving all keys by one place takes one shuffle.
#pragma once
#include "events/calendar/event.h"

constexpr int TAG_BITS = 24, KEY_ROWS = SLOTS / LANES;
constexpr i64 EMPTY_KEY = 1LL << 62;               // a bit that no other key has
constexpr i64 EPOCH_LEAD = 1LL << (52 - TAG_BITS); // keeps every key above the subnormal doubles
constexpr i64 EPOCH_LENGTH = 1LL << (60 - TAG_BITS);
static_assert(SLOTS % LANES == 0, "");

INLINE Ticks in_every_lane(i64 key) { return (Ticks)(Wholes{} + key); }
INLINE i64 first_lane(Ticks keys) { return ((Wholes)keys)[0]; }

INLINE void clear_slots(Replication &r) {
  UNROLL for (Index row = 0; row < KEY_ROWS; row++) r.keys.rows[row] = in_every_lane(EMPTY_KEY);
  r.first_key = EMPTY_KEY;
  r.epoch = -EPOCH_LEAD;
  r.longest_span = FIRST_CUSTOMER + r.h.customer_room() <= 1 << (TAG_BITS - KIND_BITS) ? EPOCH_LENGTH : 0;
}

// Moves the epoch up to `time`, before which no event is due. Returns the time up to which it will serve.
INLINE i64 ready_slots(Replication &r, i64 time) {
  const Wholes shift = Wholes{} + (i64)((u64)(time - EPOCH_LEAD - r.epoch) << TAG_BITS);
  UNROLL for (Index row = 0; row < KEY_ROWS; row++) {
    const Wholes keys = (Wholes)r.keys.rows[row];
    r.keys.rows[row] = (Ticks)(keys - (shift & (keys != EMPTY_KEY)));
  }
  r.first_key = first_lane(r.keys.rows[0]);
  r.epoch = time - EPOCH_LEAD;
  if (time >= NEVER - 2 * EPOCH_LENGTH) // only the heap looks out for the end of the clock
    r.longest_span = 0;
  return time + EPOCH_LENGTH;
}

INLINE bool are_slots_empty(const Replication &r) { return r.first_key == EMPTY_KEY; }
INLINE bool fits_a_slot(const Replication &r, i64 time) {
  return LIKELY((u64)(time - r.now - 1) < r.longest_span) &&
         LIKELY(last_lane_has(r.keys.rows[KEY_ROWS - 1], EMPTY_KEY));
}
INLINE Event first_in_slots(const Replication &r) {
  return event_of((r.first_key >> TAG_BITS) + r.epoch, (u32)r.first_key & ((1 << TAG_BITS) - 1));
}

INLINE void put_in_slot(Replication &r, Event event) {
  const i64 key = ((event.time - r.epoch) << TAG_BITS) + ((i64)event.owner << KIND_BITS) + event.kind;
  const Ticks incoming = in_every_lane(key);
  Ticks before = shifted_up(r.keys.rows[KEY_ROWS - 1], incoming);
  UNROLL for (Index row = 0; row < KEY_ROWS; row++) {
    const Ticks old = r.keys.rows[row];
    r.keys.rows[row] = minimum(maximum(before, incoming), old);
    before = old;
  }
  r.first_key = minimum(key, r.first_key);
}

// Each key that `moves` gives way to the next.
template <class Moves> INLINE void close_up(Replication &r, Moves moves) {
  const Ticks last = shifted_down(r.keys.rows[0], EMPTY_KEY);
  UNROLL for (Index row = 0; row < KEY_ROWS; row++) {
    r.keys.rows[row] = moves(r.keys.rows[row], row + 1 < KEY_ROWS ? r.keys.rows[row + 1] : last);
  }
  r.first_key = first_lane(r.keys.rows[0]);
}

// Returns whether the next is due at the same time.
INLINE bool empty_first_slot(Replication &r) {
  const i64 key = r.first_key;
  close_up(r, [](Ticks, Ticks next) { return next; });
  return (u64)(key ^ r.first_key) < 1 << TAG_BITS;
}

// Returns whether the owner had one.
INLINE bool empty_slot_of(Replication &r, Index owner) {
  Wholes found{};
  UNROLL for (Index row = 0; row < KEY_ROWS; row++) {
    const Wholes keys = (Wholes)r.keys.rows[row];
    found |= keys & ((keys & ((1 << TAG_BITS) - (1 << KIND_BITS))) == (i64)owner << KIND_BITS);
  }
  const i64 key = sum_of(found);
  if (key != 0)
    close_up(r, [gone = in_every_lane(key)](Ticks own, Ticks next) { return choose(own < gone, own, next); });
  return key != 0;
}
