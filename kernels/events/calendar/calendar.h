// The timers. A few lie in slots, where the first is quickly found; the rest, and any that tie, lie in a heap.
// Each owner has one timer at most. At one instant they go by phase, then by station and visit, or else by owner.
#pragma once
#include "events/calendar/heap.h"
#include "events/calendar/event.h"
#include "generated/slots.h" // stands for one of the *_slots.h

INLINE u64 place_of(Index s, u64 visit) { return (u64)s << 40 | visit; }
INLINE u64 place_of(const Replication &r, const Customer &c) { return place_of(r.station_of(c), c.visit); }

INLINE u64 place_of_owner(const Replication &r, Index owner) {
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
  r.doubtful_time = NEVER;
  r.calm_until = -1;
  timers(r)[NOBODY].next = NOBODY;
}

INLINE u64 tie_of(Timer timer, u64 place) { return (u64)timer.phase << 58 | place; }
INLINE Phase phase_in_heap(const Replication &r, Index owner) { return (Phase)(timers(r)[owner].tie >> 58); }

INLINE void set_heap_timer(Replication &r, Timer timer, u64 place, u32 copy = 0) {
  if (UNLIKELY(timer.time >= NEVER))
    return r.fail(OUT_OF_RANGE);
  r.heap = heap_insert(timers(r), r.heap, timer.owner, timer.time, tie_of(timer, place), copy);
  r.heap_time = minimum(r.heap_time, timer.time);
  r.calm_until = minimum(r.calm_until, timer.time - 1);
}

INLINE void set_timer(Replication &r, Timer timer, u64 place) {
  if (UNLIKELY(!fits_a_slot(r, timer.time)))
    return set_heap_timer(r, timer, place);
  put_in_slot(r, timer);
}

INLINE void cancel_heap_timer(Replication &r, Index owner) {
  r.heap = heap_remove(timers(r), r.heap, owner);
  r.heap_time = r.heap == NOBODY ? NEVER : timers(r)[r.heap].key;
}

INLINE void cancel_timer(Replication &r, Index owner) {
  if (!empty_slot_of(r, owner))
    cancel_heap_timer(r, owner);
}

// The timer of one who waits is doubtful: it will probably be cancelled. Such timers lie unsorted in a list, which
// record 0 heads, until one of them may be next.
constexpr int DOUBTFUL_MARK = -1; // in place of a child
constexpr int MAX_DOUBTFUL = 12;

INLINE void unlink(Heaps nodes, HeapNode node) {
  nodes[node.next].previous = node.previous;
  nodes[node.previous].next = node.next;
}

INLINE void set_doubtful_timer(Replication &r, Timer timer, u64 place) {
  if (UNLIKELY(timer.time == r.now || timer.time >= NEVER))
    return set_heap_timer(r, timer, place);
  const Heaps nodes = timers(r);
  const int next = nodes[NOBODY].next;
  nodes[timer.owner] = {timer.time, tie_of(timer, place), 0, DOUBTFUL_MARK, next, NOBODY};
  nodes[next].previous = nodes[NOBODY].next = timer.owner;
  r.doubtful_time = minimum<i64>(r.doubtful_time, timer.time);
  r.calm_until = minimum(r.calm_until, timer.time - 1);
}

INLINE void cancel_doubtful_timer(Replication &r, Index owner) {
  if (const HeapNode node = timers(r)[owner]; UNLIKELY(node.child != DOUBTFUL_MARK))
    cancel_heap_timer(r, owner);
  else
    unlink(timers(r), node);
}

// Moves those that are due by `time` to the heap, and the tail of a long list, which would be slow to go through.
INLINE void sort_doubtful_timers(Replication &r, i64 time) {
  const Heaps nodes = timers(r);
  r.doubtful_time = NEVER;
  ROLLED for (Index owner = nodes[NOBODY].next, kept = 0; owner != NOBODY;) {
    const HeapNode node = nodes[owner];
    if (node.key > time && kept++ < MAX_DOUBTFUL) {
      r.doubtful_time = minimum<i64>(r.doubtful_time, node.key);
    } else {
      unlink(nodes, node);
      r.heap = heap_insert(nodes, r.heap, owner, node.key, node.tie, 0);
      r.heap_time = minimum(r.heap_time, node.key);
    }
    owner = node.next;
  }
}

// No timer outside the slots is due before this.
INLINE i64 first_outside_slots(const Replication &r) {
  return HAS_LEAVERS ? minimum<i64>(r.heap_time, r.doubtful_time) : r.heap_time;
}

INLINE bool do_slots_come_first(Replication &r) {
  const i64 time = are_slots_empty(r) ? NEVER : first_in_slots(r).time;
  if (HAS_LEAVERS && r.doubtful_time <= minimum(time, r.heap_time))
    sort_doubtful_timers(r, minimum(time, r.heap_time));
  return time < r.heap_time;
}

// With none left, its time is NEVER.
INLINE Timer take_heap_timer(Replication &r) {
  for (Timer tied; !are_slots_empty(r) && (tied = first_in_slots(r)).time == r.heap_time;) {
    empty_first_slot(r);
    set_heap_timer(r, tied, place_of_owner(r, tied.owner));
  }
  if (r.heap == NOBODY)
    return {NEVER, NO_PHASE, NOBODY};
  const Timer timer{r.heap_time, phase_in_heap(r, r.heap), r.heap};
  cancel_heap_timer(r, timer.owner);
  return timer;
}

// Takes the first timer out of the calendar. Returns whether all is calm: it came from a slot by `calm_until`.
INLINE bool take_timer(Replication &r, Timer &timer) {
  timer = first_in_slots(r);
  const bool is_calm = timer.time <= r.calm_until;
  if (converged([&] { return LIKELY(is_calm) || do_slots_come_first(r); })) {
    if (LIKELY(!empty_first_slot(r)))
      return is_calm;
    set_heap_timer(r, timer, place_of_owner(r, timer.owner));
  }
  timer = take_heap_timer(r);
  return false;
}

// A customer's one timer: for `phase` at `time`, or for its deadline if that comes first. FOREVER sets none.
template <bool LASTING> INLINE void set_alarm(Replication &r, Index id, Customer &c, i64 time, Phase phase) {
  const bool times_out = HAS_TIMEOUTS && c.deadline < time;
  const Timer timer{times_out ? (i64)c.deadline : time, times_out ? TIMEOUT : phase, id};
  if (LASTING && LIKELY(fits_a_slot(r, timer.time)))
    put_in_slot(r, timer);
  else if (timer.time == FOREVER)
    return;
  else if (LASTING)
    set_heap_timer(r, timer, place_of(r, c));
  else
    set_doubtful_timer(r, timer, place_of(r, c));
  c.flags |= TIMED;
}

template <bool LASTING> INLINE void cancel_alarm(Replication &r, Index id, Customer &c) {
  if (c.flags & TIMED)
    LASTING ? cancel_timer(r, id) : cancel_doubtful_timer(r, id);
  c.flags &= ~TIMED;
}
