// The timers. A few lie in slots, which are scanned; the rest, and any that tie, lie in a heap.
// Each owner has one timer at most. At one instant they go by phase, then by station and visit, or else by owner.
#pragma once
#include "events/heap.h"

constexpr int SLOT_BITS = 5, PHASE_BITS = 4;
constexpr i64 TOO_LATE = FOREVER >> SLOT_BITS, EMPTY_KEY = TOO_LATE << SLOT_BITS;
static_assert(SLOTS >= 2 && SLOTS < 1 << SLOT_BITS, "");

struct Timer {
  i64 time;
  Phase phase;
  int owner;
};

INLINE u64 place_of(int s, u64 visit) { return (u64)s << 40 | visit; }
INLINE u64 place_of(const Replication &r, const Customer &c) { return place_of(r.station_of(c), c.visit); }

INLINE u64 place_of_owner(const Replication &r, int owner) {
  if (owner >= FIRST_CUSTOMER)
    return place_of(r, r.records[owner].customer);
  if (HAS_PACING && owner >= PACERS && owner < WAKERS)
    return place_of(owner - PACERS, finishes(r)[r.core.stations[owner - PACERS].finishing].tie);
  return owner;
}

template <int FIRST, int COUNT> INLINE i64 least_key(const i64 *keys) {
  if constexpr (COUNT == 1)
    return keys[FIRST];
  else
    return lesser(least_key<FIRST, COUNT / 2>(keys), least_key<FIRST + COUNT / 2, COUNT - COUNT / 2>(keys));
}
INLINE int slot_of(i64 key) { return (int)key & ((1 << SLOT_BITS) - 1); }

// The first slot is found as soon as one is emptied, and then kept up to date, so that the next event need not wait.
INLINE void find_first_slot(Replication &r) {
  r.first_key = least_key<0, SLOTS>(r.core.slot_keys);
  r.first_tag = r.core.slot_tags[slot_of(r.first_key)];
}

INLINE void clear_calendar(Replication &r) {
  UNROLL for (int slot = 0; slot < SLOTS; slot++) r.core.slot_keys[slot] = EMPTY_KEY;
  r.first_key = EMPTY_KEY;
  r.free_slots = (1u << SLOTS) - 1;
  r.heap = NOBODY;
  r.heap_time = NEVER;
}

// For a timer that is due now or will probably be cancelled, and would only crowd the slots.
INLINE void set_heap_timer(Replication &r, Timer timer, u64 place, u32 copy = 0) {
  if (RARELY(timer.time >= NEVER))
    return r.fail(OUT_OF_RANGE);
  r.heap = heap_insert(timers(r), r.heap, timer.owner, timer.time, (u64)timer.phase << 58 | place, copy);
  r.heap_time = lesser(r.heap_time, timer.time);
  r.is_crowded |= timer.time == r.now;
}

INLINE void set_timer(Replication &r, Timer timer, u64 place) {
  if (RARELY(r.free_slots == 0 || timer.time == r.now || timer.time >= TOO_LATE))
    return set_heap_timer(r, timer, place);
  const int slot = lowest_bit(r.free_slots);
  const i64 key = r.core.slot_keys[slot] = timer.time << SLOT_BITS | slot;
  const u32 tag = r.core.slot_tags[slot] = (u32)timer.owner << PHASE_BITS | timer.phase;
  r.free_slots &= r.free_slots - 1;
  r.first_tag = unpredictably(key < r.first_key, tag, r.first_tag);
  r.first_key = lesser(key, r.first_key);
}

INLINE void empty_slot(Replication &r, int slot) {
  r.core.slot_keys[slot] = EMPTY_KEY;
  r.free_slots |= 1u << slot;
  find_first_slot(r);
}
INLINE Timer first_in_slots(const Replication &r) {
  return {r.first_key >> SLOT_BITS, (Phase)(r.first_tag & ((1 << PHASE_BITS) - 1)), (int)(r.first_tag >> PHASE_BITS)};
}

INLINE void cancel_heap_timer(Replication &r, int owner) {
  r.heap = heap_remove(timers(r), r.heap, owner);
  r.heap_time = r.heap == NOBODY ? NEVER : timers(r)[r.heap].key;
}

INLINE void cancel_timer(Replication &r, int owner) {
  u32 found = 0;
  UNROLL for (int slot = 0; slot < SLOTS; slot++) found |= (u32)(r.core.slot_tags[slot] >> PHASE_BITS == (u32)owner)
                                                           << slot;
  if (found &= ~r.free_slots)
    empty_slot(r, lowest_bit(found));
  else
    cancel_heap_timer(r, owner);
}

// Takes the first timer out of the calendar. With none left, its time is NEVER.
INLINE Timer take_timer(Replication &r) {
  r.is_crowded = false;
  for (Timer timer; (timer = first_in_slots(r)).time <= r.heap_time && timer.time != TOO_LATE;) {
    empty_slot(r, slot_of(r.first_key));
    if (!RARELY(r.first_key >> SLOT_BITS == timer.time || r.heap_time == timer.time))
      return timer;
    set_heap_timer(r, timer, place_of_owner(r, timer.owner));
  }
  if (r.heap == NOBODY)
    return {NEVER, NO_PHASE, NOBODY};
  const Timer timer{r.heap_time, (Phase)(timers(r)[r.heap].tie >> 58), r.heap};
  cancel_heap_timer(r, timer.owner);
  r.is_crowded = r.heap_time == timer.time;
  return timer;
}

// A customer's one timer: for `phase` at `time`, or for its deadline if that comes first. FOREVER sets none.
template <bool LASTING> INLINE void set_alarm(Replication &r, int id, Customer &c, i64 time, Phase phase) {
  const bool times_out = HAS_TIMEOUTS && c.deadline < time;
  const Timer timer{times_out ? (i64)c.deadline : time, times_out ? TIMEOUT : phase, id};
  if (timer.time == FOREVER)
    return;
  c.flags |= TIMED;
  LASTING ? set_timer(r, timer, place_of(r, c)) : set_heap_timer(r, timer, place_of(r, c));
}

template <bool LASTING> INLINE void cancel_alarm(Replication &r, int id, Customer &c) {
  if (c.flags & TIMED)
    LASTING ? cancel_timer(r, id) : cancel_heap_timer(r, id);
  c.flags &= ~TIMED;
}
