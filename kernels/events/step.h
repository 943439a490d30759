// One event.
#pragma once
#include "events/arrivals.h"
#include "events/departures.h"

// A timer that is not a customer's own. Returns the customer whose turn it makes it, if any.
INLINE Index on_timer(Replication &r, Timer timer) {
  if (HAS_PACING && timer.phase == SERVICE)
    return first_to_finish(r, timer.owner - PACERS);
  if (HAS_BLOCKING && timer.phase == UNBLOCK)
    return on_unblock(r, timer.owner - WAKERS);
  if (HAS_DEFERRING && timer.phase == START) {
    resume_starts(r);
  } else if (const int d = timer.owner - DIALERS; HAS_DIALS && timer.phase == DIAL) {
    r.core.variables[r.dial(d).variable()] = next_period(r, r.core.dials[d], timer).level;
  } else if (const Index p = timer.owner - POOL_STAFFERS; HAS_POOL_SHIFTS && p >= 0) {
    resize_pool(r, p, (int)next_period(r, r.core.pools[p].shift, timer).servers);
  } else if (const Index s = timer.owner - STAFFERS; HAS_SHIFTS) {
    set_servers(r, s, (int)next_period(r, r.core.stations[s].shift, timer).servers);
    note_opening(r, s);
  }
  return NOBODY;
}

// Whether the starts that a departure allows look at who is on the way.
constexpr bool STARTS_SEE_MOVERS = HAS_GATES || HAS_PRESENT_FORMULAS;

// One flat step, so that a GPU's threads meet again at each stage: whose turn it is, their departure, the starts that
// it allows, and their arrival.
INLINE void step(Replication &r, Timer timer, bool is_new) {
  const u32 warp = active_threads();
  Phase phase = timer.phase;
  const bool only_arrives =
      is_new || phase == TRANSFER || (HAS_RETRIALS && phase == RETRY) || (HAS_PROVISIONAL && phase == CONFIRM);
  const bool is_own = !HAS_OTHER_TIMERS || timer.owner >= FIRST_CUSTOMER;
  Newcomer newcomer{};
  Index id = timer.owner;
  ASSUME(id != NOBODY || HAS_CARRYING);
  forget_opening(r);
  if (is_new)
    id = on_source(r, timer, newcomer) ? r.new_customer() : NOBODY;
  else if (UNLIKELY(!is_own) && phase != SETTLE)
    id = on_timer(r, timer);
  reconverge(warp);

  RegisterCopy<Customer, true> hand(r.records[id].customer, id != NOBODY && !is_new);
  Customer &c = *hand;
  Fate fate = id == NOBODY ? IS_GONE : MOVES;
  if (is_new && id != NOBODY)
    enter(r, id, c, newcomer);
  else if (is_own)
    c.flags &= ~TIMED;

  if (!only_arrives && id != NOBODY)
    fate = depart(r, id, c, phase);
  if ((HAS_DEFERRING || HAS_BREAKDOWNS) && fate == STAYS) { // the starts may look at it, or change it
    hand.put_back();
    fate = IS_GONE; // from the hand
  }
  reconverge(warp);

  if (!only_arrives) {
    if (STARTS_SEE_MOVERS && fate == MOVES)
      note_on_the_way(r, c, 1);
    make_starts(r, phase, fate == MOVES);
    if (fate == MOVES && UNLIKELY(r.is_crowded())) {
      note_on_the_way(r, c, !STARTS_SEE_MOVERS);
      set_heap_timer(r, {r.now, TRANSFER, id}, place_of(r, c));
      fate = STAYS;
    }
  }
  if (fate == MOVES && (phase == TRANSFER || (STARTS_SEE_MOVERS && !only_arrives)))
    note_on_the_way(r, c, -1);
  reconverge(warp);

  if (fate == MOVES && !(MAY_FAIL_HALFWAY && r.failed)) {
    phase = arrive(r, id, c, only_arrives ? phase : TRANSFER);
    if (phase != NO_PHASE)
      carry(r, phase, phase == SETTLE ? NOBODY : id);
  }
  reconverge(warp);
  if (fate != IS_GONE)
    hand.put_back();
}

// A CPU may have a copy of the step for each of the two usual events, in which much falls away.
INLINE void step(Replication &r, Timer timer) {
  if (UNLIKELY(must_postpone(r, timer))) {
    postpone(r, timer);
    timer = {timer.time, SETTLE, NOBODY};
  }
  const bool is_new = timer.phase == OUTSIDE || (HAS_INITIAL && timer.phase == INITIAL);
  if (STEP_COPIES >= 1 && timer.phase == OUTSIDE) {
    step(r, {timer.time, OUTSIDE, timer.owner}, true);
  } else if (STEP_COPIES >= 2 && timer.phase == SERVICE) {
    ASSUME(HAS_PACING || timer.owner >= FIRST_CUSTOMER);
    step(r, {timer.time, SERVICE, timer.owner}, false);
  } else {
    step(r, timer, is_new);
  }
}
