// Whether a station has a server, or a place, for one more.
#pragma once
#include "events/foresight.h"
#include "events/servers.h"

INLINE bool may_start(Replication &r, Index s, Index id) {
  if (!HAS_START_WHEN || r.station(s).start_when() < 0)
    return true;
  Sight x(r, s, id);
  return value_of<START_WHEN>(x, r.station(s).start_when()) != 0;
}

// The alternative with which a customer of node n would start at once, or NO_FIT. `leaving` is 1 for one who would
// give up a server there to come back. One who `is_promised` a start passes those who have joined the line since.
INLINE int immediate_start(Replication &r, Index n, Index id, int leaving, bool is_promised) {
  const Index s = r.node(n).station(), l = r.node(n).line();
  const StationState state = r.core.stations[s];
  if (state.busy - leaving >= state.servers)
    return NO_FIT;
  if (!r.is_managed(s))
    return 0;
  const bool is_first = r.station(s).has_needs() ? is_empty(r, l) : state.queued == 0;
  const int alternative = is_first || is_promised ? first_free(r, r.line(l), id) : NO_FIT;
  return alternative != NO_FIT && may_start(r, s, id) ? alternative : NO_FIT;
}

// Whether the station's places can be counted together with its servers.
INLINE bool counts_all_places(const Replication &r, Index s) {
  const bool are_servers_plain = !HAS_SHIFTS && !HAS_STAFF_FORMULAS && !HAS_ORPHANED_REPAIRS && !HAS_GATES;
  return are_servers_plain || r.station(s).places_in_all();
}
INLINE int places_of(const Replication &r, Index s) {
  const StationView station = r.station(s);
  const bool adds_servers = counts_all_places(r, s) && !station.places_in_all();
  return (int)minimum<i64>(station.places() + (adds_servers ? station.servers() : 0), UNLIMITED);
}

// `at_once` counts only where a free server is not enough to start, since there it is no place for a customer either.
INLINE bool is_full(const Replication &r, Index s, int leaving, bool at_once) {
  const StationState state = r.core.stations[s];
  if (counts_all_places(r, s))
    return present_at(state) - leaving + state.reserved >= state.places;
  if (r.is_gated(s))
    return state.queued + state.reserved - (at_once && state.reserved == 0) >= state.places;
  const int taken = HAS_ORPHANED_REPAIRS && !r.is_sharing(s) ? state.queued + state.busy : present_at(state);
  return taken - leaving + state.reserved - maximum(state.servers, state.busy - leaving) >= state.places;
}

// Whether one who has been served at `from` would find no place at its goal.
INLINE bool must_wait_for_room(Replication &r, Index id, Index goal, Index from) {
  const Index to = r.node(goal).station();
  const bool returns = !r.feeds_forward() && to == from;
  if (!r.is_gated(to) || is_full(r, to, returns, false) == is_full(r, to, returns, true))
    return is_full(r, to, returns, false);
  if (r.hand_over != NO_HAND_OVER && r.station(to).awaits_movers()) // those in line get freed units first
    return true;
  return !foresee(r, id, goal,
                  [&](Index n, Index trial) { return immediate_start(r, n, trial, returns, false) != NO_FIT; });
}

// For one who has been given a place at s: whether that was only because it could start at once.
INLINE bool was_promised_a_start(const Replication &r, Index s) {
  return HAS_HAND_OVERS && HAS_BLOCKING && r.station(s).awaits_movers() && is_full(r, s, 0, false);
}

// Counts a customer as on the way to its goal, or with -1 as no longer so. One who arrives before anyone looks is not.
INLINE void note_on_the_way(Replication &r, const Customer &c, int change) {
  const StationState state = r.core.stations[r.node(c.goal).station()];
  state.incoming += change;
  state.reserved += c.flags & RESERVED ? change : 0;
}

INLINE void note_level(Replication &r, Index s) {
  if (HAS_LEVEL && waiting_at(r.core.stations[s]) > r.station(s).queue_level() && r.now <= r.horizon)
    r.core.stations[s].has_passed = true;
}
