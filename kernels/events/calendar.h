// The timers. A few lie in slots, where the first is quickly found; the rest, and any that tie, lie in a heap.
// Each owner has one timer at most. At one instant they go by phase, then by station and visit, or else by owner.
#pragma once
#include "events/heap.h"
#include "events/timer.h"
#ifdef __CUDACC__
#include "events/scanned_slots.h"
#else
#include "events/sorted_slots.h"
#endif

INLINE u64 place_of(int s, u64 visit) { return (u64)s << 40 | visit; }
INLINE u64 place_of(const Replication &r, const Customer &c) { return place_of(r.station_of(c), c.visit); }

INLINE u64 place_of_owner(const Replication &r, int owner) {
  if (owner >= FIRST_CUSTOMER)
    return place_of(r, r.records[owner].customer);
  if (HAS_PACING && owner >= PACERS && owner < WAKERS)
    return place_of(owner - PACERS, finishes(r)[r.core.stations[owner - PACERS].finishing].tie);
  return owner;
}

INLINE void clear_calendar(Replication &r) {
  clear_slots(r);
  r.heap = NOBODY;
  r.heap_time = NEVER;
  r.calm_until = -1;
}

// For a timer that is due now or will probably be cancelled, and would only crowd the slots.
INLINE void set_heap_timer(Replication &r, Timer timer, u64 place, u32 copy = 0) {
  if (RARELY(timer.time >= NEVER))
    return r.fail(OUT_OF_RANGE);
  r.heap = heap_insert(timers(r), r.heap, timer.owner, timer.time, (u64)timer.phase << 58 | place, copy);
  r.heap_time = lesser(r.heap_time, timer.time);
  r.calm_until = lesser(r.calm_until, timer.time - 1);
}

INLINE void set_timer(Replication &r, Timer timer, u64 place) {
  if (RARELY(!fits_a_slot(r, timer.time)))
    return set_heap_timer(r, timer, place);
  put_in_slot(r, timer);
}

INLINE void cancel_heap_timer(Replication &r, int owner) {
  r.heap = heap_remove(timers(r), r.heap, owner);
  r.heap_time = r.heap == NOBODY ? NEVER : timers(r)[r.heap].key;
}

INLINE void cancel_timer(Replication &r, int owner) {
  if (!empty_slot_of(r, owner))
    cancel_heap_timer(r, owner);
}

// Takes the first timer out of the calendar. With none left, its time is NEVER.
INLINE Timer take_timer(Replication &r) {
  for (Timer timer; !are_slots_empty(r) && (timer = first_in_slots(r)).time <= r.heap_time;) {
    if (!empty_first_slot(r) && timer.time < r.heap_time)
      return timer;
    set_heap_timer(r, timer, place_of_owner(r, timer.owner));
  }
  if (r.heap == NOBODY)
    return {NEVER, NO_PHASE, NOBODY};
  const Timer timer{r.heap_time, (Phase)(timers(r)[r.heap].tie >> 58), r.heap};
  cancel_heap_timer(r, timer.owner);
  return timer;
}

// The usual case of the same: it lies in a slot, is alone at its time, and nothing else comes before it.
INLINE bool take_calm_timer(Replication &r, Timer &timer) {
  timer = first_in_slots(r);
  if (RARELY(timer.time > r.calm_until))
    return false;
  if (!RARELY(empty_first_slot(r)))
    return true;
  set_heap_timer(r, timer, place_of_owner(r, timer.owner));
  return false;
}

// A customer's one timer: for `phase` at `time`, or for its deadline if that comes first. FOREVER sets none.
template <bool LASTING> INLINE void set_alarm(Replication &r, int id, Customer &c, i64 time, Phase phase) {
  const bool times_out = HAS_TIMEOUTS && c.deadline < time;
  const Timer timer{times_out ? (i64)c.deadline : time, times_out ? TIMEOUT : phase, id};
  if (LASTING && !RARELY(!fits_a_slot(r, timer.time)))
    put_in_slot(r, timer);
  else if (timer.time != FOREVER)
    set_heap_timer(r, timer, place_of(r, c));
  else
    return;
  c.flags |= TIMED;
}

template <bool LASTING> INLINE void cancel_alarm(Replication &r, int id, Customer &c) {
  if (c.flags & TIMED)
    LASTING ? cancel_timer(r, id) : cancel_heap_timer(r, id);
  c.flags &= ~TIMED;
}
