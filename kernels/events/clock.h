// Moving the clock to the next event, and what lies between events: observations, the window's edges and intervals.
#pragma once
#include "events/run_out.h"
#include "events/hand_over.h"
#include "events/statistics/observations.h"
#include "events/sources.h"

INLINE void move_clock(Replication &r, i64 time) {
  if (HAS_TIME_MEASURES && r.clip(time) > r.clipped())
    take_measures<OVER_TIME>(Sight(r), -1, r.clip(time) - r.clipped());
  if (HAS_MOVES && time > r.now)
    r.moves = 0;
  r.now = time;
}

// What the measures of a whole replication read of its state is kept as it stands now.
INLINE void keep_final_state(Replication &r) {
  if (Sight x(r); HAS_END_MEASURES)
    assign<AT_HORIZON>(x, r.h.at_horizon(), 0);
}

// Whether visits may be inner. The sums of their stays then fit the Books, and are wanted only at the end.
INLINE bool has_inner_visits(const Replication &r) {
  return !(HAS_CUTS && r.h.cut() != UNCUT) && high_product(r.horizon, r.h.customer_room()) == 0;
}

// Marks the visits that begin at `time`. Returns the time up to which the same marks hold.
INLINE i64 mark_visits(Replication &r, i64 time) {
  if (time > r.horizon && r.marks)
    each_customer(r, [&](Index id, Customer &c) {
      leave_inner(r, c);
      r.outstanding += ((c.flags & COUNTED) != 0) + (c.flags & FOLLOWED && has_journey(r, id, c));
    });
  const bool is_open = time > r.warmup || r.warmup == 0;
  r.marks = time < r.warmup || time > r.horizon ? 0 : is_open && has_inner_visits(r) ? COUNTED | INNER : COUNTED;
  return is_open ? r.horizon : time < r.warmup ? r.warmup - 1 : r.warmup;
}

// Whatever but observations lies between the last event and this one. Returns whether the replication goes on.
INLINE bool catch_up(Replication &r, Event event) {
  r.next_boundary = minimum(mark_visits(r, event.time), ready_slots(r, event.time));
  if (HAS_CUTS && r.h.cut() == BATCHES) {
    const i64 length = r.h.batch_length();
    ROLLED while (r.ledger.cut_at + length < minimum(event.time, r.horizon)) cut(r, r.ledger.cut_at + length);
    r.next_boundary = minimum(r.next_boundary, r.ledger.cut_at + length);
  }
  if (HAS_INTERVALS && r.interval + 1 < r.h.intervals()) {
    if (const int interval = interval_at(r.job, minimum(event.time, r.horizon), r.interval); interval != r.interval) {
      close_interval(r);
      r.interval = interval;
    }
    r.next_boundary = minimum(r.next_boundary, interval_end(r.job, r.interval) - 1);
  }
  // A sequel is not asked: it is usually part of the event before it, and must not differ when it is not.
  const bool is_sequel = event.kind == TRANSFER || event.kind == START || (HAS_PROVISIONAL && event.kind == CONFIRM);
  if (event.time <= r.horizon || is_sequel || is_handing_over(r))
    return true;
  if (HAS_END_MEASURES && r.ledger.fewest == NEVER && !r.closes()) {
    move_clock(r, r.horizon);
    keep_final_state(r);
  }
  return follows(r, event.time);
}

// Finds the next event, and moves the clock to it. Returns false when the replication is over.
INLINE bool advance(Replication &r, Event &event) {
  if (UNLIKELY(r.carried)) {
    event = take_carried(r);
    return true;
  }
  const bool is_over = r.is_stopped() && r.population() == 0;
  event = {NEVER, NO_KIND, NOBODY};
  if (UNLIKELY(converged([&] { return is_over || !take_event(r, event); }))) {
    observe_before(r, event.time);
    if (event.time > r.next_boundary && !catch_up(r, event))
      return false;
    r.fast_path_until = minimum(minimum(r.observe_at, r.next_boundary), first_outside_slots(r) - 1);
  }
  move_clock(r, event.time);
  return true;
}
