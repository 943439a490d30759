// The events. A few lie in slots, where the first is quickly found; the rest, and any that tie, lie in a heap.
// Each owner has one event at most. At one instant they go by kind, then by station and visit, or else by owner.
#pragma once
#include "events/calendar/heap.h"
#include "events/calendar/event.h"
#include "generated/slots.h" // stands for one of the *_slots.h

INLINE u64 place_of(Index s, u64 visit) { return (u64)s << 40 | visit; }
INLINE u64 place_of(const Replication &r, const Customer &c) { return place_of(r.station_of(c), c.visit); }

INLINE u64 place_of_owner(const Replication &r, Index owner) {
  if (owner >= FIRST_CUSTOMER)
    return place_of(r, r.records[owner].customer);
  if (HAS_PACING && owner >= FIRST_VIRTUAL_CLOCK && owner < FIRST_UNBLOCK)
    return place_of(owner - FIRST_VIRTUAL_CLOCK,
                    finishes(r)[r.core.stations[owner - FIRST_VIRTUAL_CLOCK].finishing].tie);
  return owner;
}

INLINE void clear_calendar(Replication &r) {
  clear_slots(r);
  r.heap = NOBODY;
  r.heap_time = NEVER;
  r.doubtful_time = NEVER;
  r.fast_path_until = -1;
  events(r)[NOBODY].next = NOBODY;
}

INLINE u64 tie_of(Event event, u64 place) { return (u64)event.kind << 58 | place; }
INLINE EventKind kind_in_heap(const Replication &r, Index owner) { return (EventKind)(events(r)[owner].tie >> 58); }

INLINE void schedule_in_heap(Replication &r, Event event, u64 place, u32 copy = 0) {
  if (UNLIKELY(event.time >= NEVER))
    return r.fail(OUT_OF_RANGE);
  r.heap = heap_insert(events(r), r.heap, event.owner, event.time, tie_of(event, place), copy);
  r.heap_time = minimum(r.heap_time, event.time);
  r.fast_path_until = minimum(r.fast_path_until, event.time - 1);
}

INLINE void schedule(Replication &r, Event event, u64 place) {
  if (UNLIKELY(!fits_a_slot(r, event.time)))
    return schedule_in_heap(r, event, place);
  put_in_slot(r, event);
}

INLINE void unschedule_in_heap(Replication &r, Index owner) {
  r.heap = heap_remove(events(r), r.heap, owner);
  r.heap_time = r.heap == NOBODY ? NEVER : events(r)[r.heap].key;
}

INLINE void unschedule(Replication &r, Index owner) {
  if (!empty_slot_of(r, owner))
    unschedule_in_heap(r, owner);
}

// The event of one who waits is doubtful: it will probably be cancelled. Such events lie unsorted in a list, which
// record 0 heads, until one of them may be next.
constexpr int DOUBTFUL_MARK = -1; // in place of a child
constexpr int MAX_DOUBTFUL = 12;

INLINE void unlink(Heaps nodes, HeapNode node) {
  nodes[node.next].previous = node.previous;
  nodes[node.previous].next = node.next;
}

INLINE void schedule_doubtful(Replication &r, Event event, u64 place) {
  if (UNLIKELY(event.time == r.now || event.time >= NEVER))
    return schedule_in_heap(r, event, place);
  const Heaps nodes = events(r);
  const int next = nodes[NOBODY].next;
  nodes[event.owner] = {event.time, tie_of(event, place), 0, DOUBTFUL_MARK, next, NOBODY};
  nodes[next].previous = nodes[NOBODY].next = event.owner;
  r.doubtful_time = minimum<i64>(r.doubtful_time, event.time);
  r.fast_path_until = minimum(r.fast_path_until, event.time - 1);
}

INLINE void unschedule_doubtful(Replication &r, Index owner) {
  if (const HeapNode node = events(r)[owner]; UNLIKELY(node.child != DOUBTFUL_MARK))
    unschedule_in_heap(r, owner);
  else
    unlink(events(r), node);
}

// Moves those that are due by `time` to the heap, and the tail of a long list, which would be slow to go through.
INLINE void sort_doubtful_events(Replication &r, i64 time) {
  const Heaps nodes = events(r);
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

// No event outside the slots is due before this.
INLINE i64 first_outside_slots(const Replication &r) {
  return HAS_LEAVERS ? minimum<i64>(r.heap_time, r.doubtful_time) : r.heap_time;
}

INLINE bool do_slots_come_first(Replication &r) {
  const i64 time = are_slots_empty(r) ? NEVER : first_in_slots(r).time;
  if (HAS_LEAVERS && r.doubtful_time <= minimum(time, r.heap_time))
    sort_doubtful_events(r, minimum(time, r.heap_time));
  return time < r.heap_time;
}

// With none left, its time is NEVER.
INLINE Event take_heap_event(Replication &r) {
  for (Event tied; !are_slots_empty(r) && (tied = first_in_slots(r)).time == r.heap_time;) {
    empty_first_slot(r);
    schedule_in_heap(r, tied, place_of_owner(r, tied.owner));
  }
  if (r.heap == NOBODY)
    return {NEVER, NO_KIND, NOBODY};
  const Event event{r.heap_time, kind_in_heap(r, r.heap), r.heap};
  unschedule_in_heap(r, event.owner);
  return event;
}

// Takes the first event out of the calendar. Returns whether it came from a slot by `fast_path_until`.
INLINE bool take_event(Replication &r, Event &event) {
  event = first_in_slots(r);
  const bool is_on_fast_path = event.time <= r.fast_path_until;
  if (converged([&] { return LIKELY(is_on_fast_path) || do_slots_come_first(r); })) {
    if (LIKELY(!empty_first_slot(r)))
      return is_on_fast_path;
    schedule_in_heap(r, event, place_of_owner(r, event.owner));
  }
  event = take_heap_event(r);
  return false;
}

// A customer's one event: for `kind` at `time`, or for its deadline if that comes first. FOREVER sets none.
template <bool LASTING> INLINE void schedule_customer(Replication &r, Index id, Customer &c, i64 time, EventKind kind) {
  const bool times_out = HAS_TIMEOUTS && c.deadline < time;
  const Event event{times_out ? (i64)c.deadline : time, times_out ? TIMEOUT : kind, id};
  if (LASTING && LIKELY(fits_a_slot(r, event.time)))
    put_in_slot(r, event);
  else if (event.time == FOREVER)
    return;
  else if (LASTING)
    schedule_in_heap(r, event, place_of(r, c));
  else
    schedule_doubtful(r, event, place_of(r, c));
  c.flags |= TIMED;
}

template <bool LASTING> INLINE void unschedule_customer(Replication &r, Index id, Customer &c) {
  if (c.flags & TIMED)
    LASTING ? unschedule(r, id) : unschedule_doubtful(r, id);
  c.flags &= ~TIMED;
}
