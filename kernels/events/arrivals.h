// A customer's arrival at a station.
#pragma once
#include "events/features/fork_join.h"
#include "events/starts.h"

// What comes of a transfer before the arrival itself. Returns whether the customer goes on to arrive.
INLINE bool end_transfer(Replication &r, Index id, Customer &c, Index s) {
  if (HAS_UNKNOWN_WORK)
    c.work = -1;
  if (HAS_MOVES && UNLIKELY(++r.moves > MAX_MOVES) && r.moves - 1 > MAX_MOVES + 16LL * r.in_system)
    r.fail(FAULT);
  return !HAS_FORKS || r.station(s).join() == 0 || passes_join(r, id, c, s);
}

// Every draw is indexed by the arrival's number at its node, whatever becomes of the arrival. Returns that number.
INLINE Serial begin_visit(Replication &r, Index id, Customer &c, Index s, bool was_routed) {
  int marks = !r.counts(BY_JOURNEY) ? r.marks : c.flags & FOLLOWED ? r.marks | COUNTED : 0;
  marks &= r.is_sharing(s) ? ~INNER : ~0;
  r.outstanding += r.counts(BY_JOURNEY) && marks && r.now > r.horizon;
  c.flags = (c.flags & (FOLLOWED | ADMITTED)) | marks;
  c.arrived = r.now;
  c.since = r.now;
  c.wait = 0;
  c.visit = r.core.stations[s].visits++;
  if (!r.counts(BY_JOURNEY))
    c.interval = (short)r.interval;
  Sight x(r, s, id, c);
  if (HAS_STATION_MEASURES && marks & COUNTED && r.station(s).measured())
    take_measures<AT_STATION>(x, r.station(s).site(), 1);
  c.node = c.goal;
  Serial number = take_number(r, c.node, c.visit);
  if (HAS_ON_ARRIVAL && r.node(c.node).on_arrival() >= 0) {
    assign<ON_ARRIVAL>(x, r.node(c.node).on_arrival(), number);
    if (HAS_CLASS_CHANGES && r.belongings(id).kind != r.node(c.node).kind()) {
      c.node = (NodeIndex)r.node_at(s, r.belongings(id).kind);
      number = take_number(r, c.node, c.visit);
    }
    r.core.stations[s].incoming += was_routed; // it stays in the staff's `present`
    refresh_staff(r);
    r.core.stations[s].incoming -= was_routed;
  }
  c.number = number;
  return number;
}

// The value of `order_by`, as a whole number in the same order.
INLINE i64 ranking_of(Sight &x) {
  const i64 bits = (i64)bits_of(value_of<RANKING>(x, x.r.station(x.here).order_by()) + 0.0);
  return bits ^ (bits >> 63 & FOREVER);
}

INLINE void stand_in_line(Replication &r, Index id, Customer &c, Index s, Serial number) {
  const NodeView node = r.node(c.node);
  Sight x(r, s, id, c);
  u64 tie = c.visit;
  if (HAS_RANKING && r.station(s).order_by() >= 0) {
    c.ranking = ranking_of(x);
    tie = node.tie() >= 0 ? r.draw(node.tie(), number) : r.station(s).discipline() == LIFO ? ~tie : tie;
  }
  c.activity = WAITING;
  r.core.stations[s].present++;
  r.core.stations[s].queued++;
  join_line(r, node.line(), id, c, tie);
}

// Returns the kind of event that continues this one, if any.
INLINE EventKind arrive(Replication &r, Index id, Customer &c, EventKind kind) {
  if (HAS_PROVISIONAL && kind == CONFIRM)
    return confirm(r, id, c);
  const Index s = r.node(c.goal).station();
  if (HAS_RETRIALS && kind == RETRY)
    change(r, c, IN_ORBIT, MOVING);
  if (HAS_ROUTING && kind == TRANSFER && !end_transfer(r, id, c, s)) {
    c.goal = LEAVES;
    return PART;
  }
  const bool has_place = c.flags & RESERVED;
  const Serial number = begin_visit(r, id, c, s, kind == TRANSFER);
  const NodeView node = r.node(c.node);
  c.goal = (NodeIndex)draw_goal(r, node, number);
  if (r.is_junction(s))
    return PASS;

  Sight x(r, s, id, c);
  work_out_amounts(x, r.line(node.line()));
  const Entry entry = entry_of(r, id, c.node, has_place);
  const Risks risks{!has_place, kind != INITIAL};
  const Risks present_risks = entry.is_provisional ? risks_of_provisional(r, s, risks) : risks;
  const EventKind refusal = converged([&] { return refusal_of(x, node, number, present_risks, entry.could_start()); });
  if (refusal != NO_KIND)
    return refusal;

  if (!entry.is_provisional)
    admit<false>(x, c, number);
  if (entry.is_direct) {
    if (r.is_sharing(s))
      advance_clock(r, s);
    if (HAS_RANKING && r.is_preemptive(s) && r.station(s).order_by() >= 0) // it may yet be put in line
      c.ranking = ranking_of(x);
    r.core.stations[s].present++;
    c.activity = r.is_sharing(s) ? SHARING : IN_SERVICE;
    begin_service(r, id, c, s, entry.alternative);
  } else {
    if (!entry.is_provisional)
      start_patience<false>(x, c, number);
    stand_in_line(r, id, c, s, number);
    if (entry.is_provisional)
      make_provisional(r, id, c, s, risks);
    const bool may_pass_the_first = HAS_AMOUNTS || HAS_START_WHEN || r.watches(); // otherwise it needs the same
    if (r.is_preemptive(s) || (r.is_managed(s) && may_pass_the_first) || is_closed(r, s)) {
      note_opening(r, s);
      return SETTLE;
    }
    note_level(r, s);
  }
  if (has_place && r.is_gated(s)) // the next who is blocked on it may fit too
    note_opening(r, s);
  return r.watches() || r.is_unsettled || is_handing_over(r) ? SETTLE : NO_KIND;
}
