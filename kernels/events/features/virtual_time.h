// Stations whose services all run at one changing rate: under processor sharing, or with a `speed`.
//
// Such a station keeps a clock of the work that each service has had, and one event for the first to finish.
#pragma once
#include "events/statistics/accounts.h"
#include "events/calendar/calendar.h"

INLINE bool has_speed(const Replication &r, Index s) { return HAS_SPEED && r.station(s).speed() >= 0; }

// Call before anything changes the rate. What is less than a tick of work is kept, so none is lost.
INLINE void advance_clock(Replication &r, Index s) {
  account_duty(r, s);
  const StationState state = r.core.stations[s];
  const i64 span = r.now - state.clock_since;
  state.clock_since = r.now;
  if (has_speed(r, s)) {
    const double work = (double)span * state.rate + state.fraction, whole = round_down(work);
    state.clock += (i64)whole;
    state.fraction = work - whole;
  } else {
    const i64 work = span * minimum(state.servers, present_at(state)) + state.remainder;
    state.clock += present_at(state) ? work / present_at(state) : 0;
    state.remainder = present_at(state) ? work % present_at(state) : 0;
  }
}

// How long `left` ticks of work take at the station's rate, which this also sets; FOREVER if it is paused.
INLINE i64 time_for(Replication &r, Index s, i64 left) {
  const StationState state = r.core.stations[s];
  const i64 present = present_at(state), working = minimum(state.servers, present_at(state));
  if (has_speed(r, s)) {
    state.rate = r.is_sharing(s) ? state.speed * (double)working / (double)present : (double)state.speed;
    const double work = (double)left - state.fraction;
    return work <= 0 ? 0 : work < state.rate * (TWO_TO_62 / 4) ? round_even(work / state.rate) : FOREVER;
  }
  if (UNLIKELY(left > NEVER / 2 / present))
    return r.fail(OUT_OF_RANGE), FOREVER;
  const i64 work = left * present - state.remainder;
  return work <= 0 ? 0 : working > 0 ? (work + working - 1) / working : FOREVER;
}

// Call after.
INLINE void retime(Replication &r, Index s) {
  const StationState state = r.core.stations[s];
  if (state.is_timed)
    unschedule(r, FIRST_VIRTUAL_CLOCK + s);
  state.is_timed = false;
  if (state.finishing == NOBODY) {
    state.rate = 0;
    state.fraction = 0;
    return;
  }
  const HeapNode first = finishes(r)[state.finishing];
  const i64 span = time_for(r, s, maximum(first.key - state.clock, 0LL));
  state.is_timed = span != FOREVER;
  if (span != FOREVER)
    schedule(r, {r.now + span, SERVICE, FIRST_VIRTUAL_CLOCK + s}, place_of(s, first.tie));
}

// The station's event is due. Returns who has done their work, whatever rounding says.
INLINE int first_to_finish(Replication &r, Index s) {
  const StationState state = r.core.stations[s];
  state.is_timed = false;
  advance_clock(r, s);
  if (const i64 due = finishes(r)[state.finishing].key; has_speed(r, s) && state.clock < due) {
    state.clock = due;
    state.fraction = 0;
  }
  return state.finishing;
}
