// Every way out of a station: served, refused, abandoned or timed out; and being blocked on the way.
#pragma once
#include "events/statistics/endings.h"
#include "events/features/fork_join.h"
#include "events/capacity.h"
#include "events/routes.h"

// What became of the customer in hand.
enum Fate { STAYS, MOVES, IS_GONE };

// A service event is due. Returns whether the service is over; if not, the server failed or has been repaired.
INLINE bool finish_service(Replication &r, Index id, Customer &c, Index s, Fate &fate) {
  if (r.has_breakdowns(s) && c.activity == DOWN) {
    fate = end_repair(r, id, c, s) ? STAYS : IS_GONE;
    return false;
  }
  pause(r, id, c, s);
  if (r.has_breakdowns(s) && c.work > 0) {
    break_down(r, id, c, s);
    return false;
  }
  return true;
}

// Whether one who has been served has to wait for a place. Those blocked on a station go there in turn.
INLINE bool is_held_back(Replication &r, Index id, const Customer &c, Index s) {
  if (!HAS_BLOCKING || c.goal < 0)
    return false;
  const Index to = r.node(c.goal).station();
  if (nears_blocking_join(r, id, to) && !claims_join(r, id, to))
    return false;
  const bool is_behind = r.core.stations[to].first_blocked != NOBODY && (r.feeds_forward() || to != s);
  return r.station(to).blocks() && (must_wait_for_room(r, id, c.goal, s) || is_behind);
}

// It keeps its server meanwhile.
INLINE void block(Replication &r, Index id, Customer &c, Index s) {
  const StationState state = r.core.stations[r.node(c.goal).station()];
  change(r, c, IN_SERVICE, BLOCKED);
  r.core.stations[s].holding++;
  r.records[id].next = NOBODY;
  if (state.first_blocked != NOBODY)
    r.records[state.last_blocked].next = id;
  else
    state.first_blocked = id;
  state.last_blocked = id;
  if (r.is_paced(s))
    retime(r, s);
}

// Returns the blocked customer who may now move to s, or NOBODY.
INLINE Index on_unblock(Replication &r, Index s) {
  const StationState state = r.core.stations[s];
  state.is_waking = false;
  const Index id = state.first_blocked;
  if (id == NOBODY)
    return NOBODY;
  const Index from = r.station_of(r.records[id].customer);
  if (must_wait_for_room(r, id, r.records[id].customer.goal, from))
    return NOBODY;
  state.first_blocked = r.records[id].next;
  r.core.stations[from].holding--;
  wake_by_event(r, s);
  return id;
}

// Takes the customer out of the line, or off its server.
INLINE void vacate(Replication &r, Index id, Customer &c, Index s, Activity from, EventKind kind) {
  const StationState state = r.core.stations[s];
  if (HAS_LEAVERS && from == WAITING) {
    leave_line<false>(r, r.node(c.node).line(), id);
    state.queued--;
    c.wait += r.now - since_of(c, WAITING);
  } else if (HAS_ORPHANED_REPAIRS && from >= DOWN) {
    leave_orphaned_repair(r, id, c, s);
    from = MOVING;
  } else {
    if (HAS_TIMEOUTS && kind == TIMEOUT)
      pause(r, id, c, s);
    if (!r.is_sharing(s))
      free_server(r, c, s);
  }
  const bool retimes = r.is_paced(s) && (from == IN_SERVICE || from == SHARING);
  state.present--;
  change(r, c, from, MOVING);
  if (retimes)
    retime(r, s);
}

// Gives back the units of this visit, and those that the station releases.
INLINE void leave_units(Replication &r, Index id, const Customer &c) {
  const NodeView node = r.node(c.node);
  if (c.flags & STARTED)
    put_down_units(r, r.line(node.line()), id, c.alternative);
  for (int i = 0; HAS_KEEPING && i < node.release_count(); i++)
    release_kept(r, id, (int)r.job.number(node.releases() + i));
}

// `is_there` says that it still holds its server.
INLINE void choose_goal(Replication &r, Index id, Customer &c, Index s, Outcome outcome, bool is_there) {
  const NodeView node = r.node(c.node);
  const int rules = outcome == WAS_SERVED      ? node.routing()
                    : outcome == HAS_ABANDONED ? node.if_abandoned()
                    : outcome == HAS_TIMED_OUT ? node.if_timed_out()
                                               : node.if_full();
  if (HAS_RULES && rules >= 0) {
    Sight x(r, s, id, c);
    x.leaving_line = is_there ? node.line() : -1;
    x.alternative = c.alternative;
    c.goal = (NodeIndex)follow_rules(x, rules, c.number);
  } else if (outcome != WAS_SERVED) {
    c.goal = LEAVES;
  }
}

INLINE bool tries_again(Replication &r, Index id, Customer &c) {
  const NodeView node = r.node(c.node);
  if (!HAS_RETRIALS || node.retry() < 0 || !r.draw(node.retry(), c.number))
    return false;
  c.activity = IN_ORBIT;
  c.goal = c.node;
  c.flags |= TIMED;
  schedule_in_heap(r, {r.now + r.draw(node.retry_delay(), c.number), RETRY, id}, place_of(r, c));
  return true;
}

// A copy that needs no place at a blocking join gets there at once, so that the next copy knows whether it needs one.
INLINE bool ends_at_join(Replication &r, Index id, Customer &c) {
  const Index to = r.node(c.goal).station();
  if (!nears_blocking_join(r, id, to) || r.family(r.belongings(id).family).completer == id)
    return false;
  passes_join(r, id, c, to);
  return true;
}

// Sends the customer to its goal. `has_place` says that it would have waited for one there.
INLINE Fate send_on(Replication &r, Index id, Customer &c, Outcome outcome, bool has_place, bool at_join) {
  if (HAS_FORKS && has_place && c.goal >= 0 && ends_at_join(r, id, c)) {
    c.goal = LEAVES;
    at_join = true;
  }
  if (HAS_ROUTING && c.goal >= 0) {
    const Index to = r.node(c.goal).station();
    r.note_goal(to);
    c.flags |= has_place && r.station(to).blocks() ? RESERVED : 0;
    if (c.flags & RESERVED && was_promised_a_start(r, to)) // nobody may take the units before it gets there
      r.hand_over = CLOSED;
    return MOVES;
  }
  if (HAS_FORKS && c.goal < LEAVES && fork(r, id, c, r.rule(rule_of_fork(c.goal))))
    return STAYS;
  if (HAS_KEEPING)
    release_all(r, r.belongings(id).kept);
  if (ends_journey(r, id, c, outcome, at_join))
    end_journey<false>(r, id, c, outcome);
  r.drop_customer(id);
  return IS_GONE;
}

// Ends the visit, and returns whether the customer has gone into orbit.
INLINE bool leave_station(Replication &r, Index id, Customer &c, Index s, Outcome outcome, EventKind kind) {
  const bool is_refused = HAS_REFUSALS && (outcome == WAS_LOST || outcome == HAS_BALKED);
  const bool is_plain = !HAS_SHARING && ((!HAS_LEAVERS && !HAS_BLOCKING) || kind == SERVICE);
  if (!is_refused && !r.is_junction(s))
    vacate(r, id, c, s, is_plain ? IN_SERVICE : (Activity)c.activity, kind);
  end_visit<false>(r, id, c, s, outcome);
  if (HAS_POOLS && !is_refused)
    leave_units(r, id, c);
  if (!r.is_junction(s))
    c.outcome = outcome;
  wake(r, s);
  return is_refused && tries_again(r, id, c);
}

INLINE Outcome outcome_of(EventKind kind) {
  if (HAS_REFUSALS && (kind == LOSE || kind == BALK))
    return kind == LOSE ? WAS_LOST : HAS_BALKED;
  if (HAS_TIMEOUTS && kind == TIMEOUT)
    return HAS_TIMED_OUT;
  return HAS_PATIENCE && kind == ABANDON ? HAS_ABANDONED : WAS_SERVED;
}

// The customer's visit ends, or at least its service is interrupted.
INLINE Fate depart(Replication &r, Index id, Customer &c, EventKind kind) {
  const Index s = r.station_of(c);
  const bool parts = HAS_FORKS && kind == PART, is_served = (!HAS_OTHER_EXITS && !HAS_BLOCKING) || kind == SERVICE;
  const Outcome outcome = outcome_of(kind);
  const bool may_open = !HAS_CARRYING || kind < LOSE;
  if (MAY_START_SEVERAL && may_open)
    note_opening(r, s);
  if (Fate fate = STAYS; is_served && !finish_service(r, id, c, s, fate))
    return fate;
  // One who was served is routed from its server, which it may have to keep. Anyone else has left by then.
  if (is_served)
    choose_goal(r, id, c, s, WAS_SERVED, true);
  if (HAS_BLOCKING && UNLIKELY(converged([&] { return is_served && is_held_back(r, id, c, s); }))) {
    block(r, id, c, s);
    return STAYS;
  }
  if (!MAY_START_SEVERAL && may_open) // then only leaving makes an opening
    note_opening(r, s);
  if (!parts && leave_station(r, id, c, s, outcome, kind))
    return STAYS;
  const bool has_place = is_served || kind == UNBLOCK;
  if (HAS_OTHER_EXITS && !has_place && !parts)
    choose_goal(r, id, c, s, outcome, false);
  const Outcome last = HAS_JUNCTIONS || HAS_FORKS ? (Outcome)(u8)c.outcome : outcome;
  return send_on(r, id, c, last, has_place, parts);
}
