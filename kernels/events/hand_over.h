// A hand-over: units that fall free are given out after those who move at that instant have joined their next lines.
// A gate that reads `present` likewise waits for one who passes a junction on the way to that station.
//
// A hand-over opens with the starts that do not depend on the movers, in the usual order. From the first start that
// does, the stations that await movers are closed, until nothing more moves at this instant. Nobody gives up there
// meanwhile.
#pragma once
#include "events/calendar/calendar.h"
#include "events/features/pools.h"

INLINE bool is_handing_over(const Replication &r) { return HAS_HAND_OVERS && r.hand_over >= OPENING; }
INLINE bool is_closed(const Replication &r, Index s) {
  return HAS_HAND_OVERS && r.hand_over == CLOSED && r.station(s).awaits_movers();
}

// Whether an event that may move someone is still due at this instant.
INLINE bool is_a_move_due(const Replication &r) { return r.is_crowded() && kind_in_heap(r, r.heap) <= TRANSFER; }

// Whether a start with this alternative would take a unit that has just fallen free.
INLINE bool takes_fallen_units(const Replication &r, LineView line, Index id, int alternative) {
  bool takes = false;
  each_need(r, line, alternative, [&](Index need) {
    const PoolState pool = r.core.pools[r.need(need).pool()];
    const int amount = amount_of(r, id, line, need);
    takes |= amount > 0 && amount > pool.size - pool.busy - pool.fallen;
  });
  return takes;
}

// Whether this is the patience or the timeout of one who may yet get the units.
INLINE bool must_postpone(const Replication &r, Event event) {
  if (!HAS_LEAVERS || !is_handing_over(r) || (event.kind != ABANDON && event.kind != TIMEOUT))
    return false;
  const Customer &c = r.records[event.owner].customer;
  return c.activity == WAITING && is_closed(r, r.station_of(c));
}

// Postponed events are linked through their heap nodes.
INLINE void postpone(Replication &r, Event event) {
  HeapNode &node = events(r)[event.owner];
  node.tie = tie_of(event, 0);
  node.next = r.postponed;
  r.postponed = event.owner;
}

INLINE void end_hand_over(Replication &r) {
  for (Index p = 0; HAS_POOLS && p < r.h.pools(); p++)
    r.core.pools[p].fallen = 0;
  r.hand_over = NO_HAND_OVER;
  r.is_a_goal_hidden = false;
  r.is_unsettled = true;
  ROLLED while (HAS_LEAVERS && r.postponed != NOBODY) {
    const Index id = r.postponed;
    r.postponed = events(r)[id].next;
    schedule_in_heap(r, {r.now, kind_in_heap(r, id), id}, place_of(r, r.records[id].customer));
  }
}

// Before the starts. `has_mover` says that the customer in hand is on its way.
INLINE void open_or_end_hand_over(Replication &r, bool has_mover) {
  if (!HAS_HAND_OVERS || r.hand_over == NO_HAND_OVER)
    return;
  if (!has_mover && !is_a_move_due(r))
    end_hand_over(r);
  else if (r.hand_over == DUE)
    r.hand_over = OPENING;
}

INLINE void close_for_movers(Replication &r) {
  if (is_handing_over(r))
    r.hand_over = CLOSED;
}

// After the starts, which may have cancelled the last move that was due. Returns whether that ends the hand-over.
INLINE bool ends_hand_over(Replication &r, bool has_mover) {
  if (!is_handing_over(r) || has_mover || is_a_move_due(r))
    return false;
  end_hand_over(r);
  return true;
}
