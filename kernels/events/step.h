// One event.
#pragma once
#include "events/arrivals.h"
#include "events/departures.h"

// An event that is not a customer's own. Returns the customer whose turn it makes it, if any.
INLINE Index on_event(Replication &r, Event event) {
  if (HAS_PACING && event.kind == SERVICE)
    return first_to_finish(r, event.owner - FIRST_VIRTUAL_CLOCK);
  if (HAS_BLOCKING && event.kind == UNBLOCK)
    return on_unblock(r, event.owner - FIRST_UNBLOCK);
  if (HAS_DEFERRING && event.kind == START) {
    resume_starts(r);
  } else if (const int d = event.owner - FIRST_PARAMETER; HAS_PARAMETERS && event.kind == PARAMETER_CHANGE) {
    r.core.variables[r.parameter(d).variable()] = next_period(r, r.core.parameters[d], event).level;
  } else if (const Index p = event.owner - FIRST_POOL_STAFFING; HAS_POOL_SHIFTS && p >= 0) {
    resize_pool(r, p, (int)next_period(r, r.core.pools[p].shift, event).servers);
  } else if (const Index s = event.owner - FIRST_STAFFING; HAS_SHIFTS) {
    set_servers(r, s, (int)next_period(r, r.core.stations[s].shift, event).servers);
    note_opening(r, s);
  }
  return NOBODY;
}

// Whether the starts that a departure allows look at who is on the way.
constexpr bool STARTS_SEE_MOVERS = HAS_GATES || HAS_PRESENT_FORMULAS;

// One flat step, so that a GPU's threads meet again at each stage: whose turn it is, their departure, the starts that
// it allows, and their arrival.
INLINE void step(Replication &r, Event event, bool is_new) {
  const u32 warp = active_threads();
  EventKind kind = event.kind;
  const bool only_arrives =
      is_new || kind == TRANSFER || (HAS_RETRIALS && kind == RETRY) || (HAS_PROVISIONAL && kind == CONFIRM);
  const bool is_own = !HAS_OTHER_EVENTS || event.owner >= FIRST_CUSTOMER;
  Newcomer newcomer{};
  Index id = event.owner;
  ASSUME(id != NOBODY || HAS_CARRYING);
  forget_opening(r);
  if (is_new)
    id = on_source(r, event, newcomer) ? r.new_customer() : NOBODY;
  else if (UNLIKELY(!is_own) && kind != SETTLE)
    id = on_event(r, event);
  reconverge(warp);

  RegisterCopy<Customer, true> hand(r.records[id].customer, id != NOBODY && !is_new);
  Customer &c = *hand;
  Fate fate = id == NOBODY ? IS_GONE : MOVES;
  if (is_new && id != NOBODY)
    enter(r, id, c, newcomer);
  else if (is_own)
    c.flags &= ~TIMED;

  if (!only_arrives && id != NOBODY)
    fate = depart(r, id, c, kind);
  if ((HAS_DEFERRING || HAS_BREAKDOWNS) && fate == STAYS) { // the starts may look at it, or change it
    hand.put_back();
    fate = IS_GONE; // from the hand
  }
  reconverge(warp);

  if (!only_arrives) {
    if (STARTS_SEE_MOVERS && fate == MOVES)
      note_on_the_way(r, c, 1);
    make_starts(r, kind, fate == MOVES);
    if (fate == MOVES && UNLIKELY(r.is_crowded())) {
      note_on_the_way(r, c, !STARTS_SEE_MOVERS);
      schedule_in_heap(r, {r.now, TRANSFER, id}, place_of(r, c));
      fate = STAYS;
    }
  }
  if (fate == MOVES && (kind == TRANSFER || (STARTS_SEE_MOVERS && !only_arrives)))
    note_on_the_way(r, c, -1);
  reconverge(warp);

  if (fate == MOVES && !(MAY_FAIL_HALFWAY && r.failed)) {
    kind = arrive(r, id, c, only_arrives ? kind : TRANSFER);
    if (kind != NO_KIND)
      carry(r, kind, kind == SETTLE ? NOBODY : id);
  }
  reconverge(warp);
  if (fate != IS_GONE)
    hand.put_back();
}

// A CPU may have a copy of the step for each of the two usual events, in which much falls away.
INLINE void step(Replication &r, Event event) {
  if (UNLIKELY(must_postpone(r, event))) {
    postpone(r, event);
    event = {event.time, SETTLE, NOBODY};
  }
  const bool is_new = event.kind == OUTSIDE || (HAS_INITIAL && event.kind == INITIAL);
  if (STEP_COPIES >= 1 && event.kind == OUTSIDE) {
    step(r, {event.time, OUTSIDE, event.owner}, true);
  } else if (STEP_COPIES >= 2 && event.kind == SERVICE) {
    ASSUME(HAS_PACING || event.owner >= FIRST_CUSTOMER);
    step(r, {event.time, SERVICE, event.owner}, false);
  } else {
    step(r, event, is_new);
  }
}
