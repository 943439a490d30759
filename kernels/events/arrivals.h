// A customer's arrival at a station.
#pragma once
#include "events/families.h"
#include "events/starts.h"

// What comes of a transfer before the arrival itself. Returns whether the customer goes on to arrive.
INLINE bool end_transfer(Replication &r, Index id, Customer &c, Index s) {
  if (HAS_UNKNOWN_WORK)
    c.work = -1;
  if (HAS_MOVES && RARELY(++r.moves > MOST_MOVES) && r.moves - 1 > MOST_MOVES + 16LL * r.in_system)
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

INLINE void work_out_amounts(Sight &x, LineView line) {
  for (int i = 0; HAS_AMOUNTS && i < line.needs(); i++)
    if (const int formula = x.r.need(line.first_need() + i).formula(); formula >= 0)
      x.r.belongings(x.id).amounts[i] = count_of<AMOUNT>(x, formula, 1e9);
}

// For one who cannot start at once.
INLINE bool balks(Sight &x, NodeView node, Serial number) {
  Replication &r = x.r;
  if (!HAS_BALKING || node.balk() < 0)
    return false;
  const StationView station = r.station(x.here);
  const int last = station.balking_count() - 1;
  const i64 chance = HAS_FORMULAS && station.balking_formula() >= 0
                         ? round_even(value_of<BALKING>(x, station.balking_formula(), 0, 1) * 4294967296.0)
                         : r.job.number(station.balking() + lesser(r.core.stations[x.here].queued, last));
  return r.draw(node.balk(), number) < chance;
}

// When a patience or a timeout runs out.
template <class Page> INLINE i64 limit_of(Sight &x, const Page &page, int stream, int formula, Serial number) {
  if (stream >= 0)
    return x.r.now + time_in_turn(x.r, page, stream, number);
  const i64 span = HAS_FORMULAS && formula >= 0 ? ticks_of<LIMIT>(x, formula) : FOREVER;
  return span == FOREVER ? FOREVER : x.r.now + span;
}

// The value of `order_by`, as a whole number in the same order.
INLINE i64 ranking_of(Sight &x) {
  const i64 bits = (i64)bits_of(value_of<RANKING>(x, x.r.station(x.here).order_by()) + 0.0);
  return bits ^ (bits >> 63 & FOREVER);
}

INLINE void wait_in_line(Replication &r, Index id, Customer &c, Index s, Serial number) {
  const NodeView node = r.node(c.node);
  Sight x(r, s, id, c);
  u64 tie = c.visit;
  if (HAS_RANKING && r.station(s).order_by() >= 0) {
    c.ranking = ranking_of(x);
    tie = node.tie() >= 0 ? r.draw(node.tie(), number) : r.station(s).discipline() == LIFO ? ~tie : tie;
  }
  const i64 gives_up =
      HAS_PATIENCE ? limit_of(x, pages_of(r, node.i).patiences, node.patience(), node.patience_formula(), number)
                   : FOREVER;
  if (HAS_LEAVERS)
    set_alarm<false>(r, id, c, gives_up, ABANDON);
  c.activity = WAITING;
  r.core.stations[s].present++;
  r.core.stations[s].queued++;
  join_line(r, node.line(), id, c, tie);
}

// Returns the phase in which the event goes on, if it does.
INLINE Phase arrive(Replication &r, Index id, Customer &c, Phase phase) {
  const Index s = r.node(c.goal).station();
  if (HAS_RETRIALS && phase == RETRY)
    change(r, c, IN_ORBIT, MOVING);
  if (HAS_ROUTING && phase == TRANSFER && !end_transfer(r, id, c, s)) {
    if (HAS_BLOCKING && c.flags & RESERVED) // it does not take the place that was kept for it
      wake_by_timer(r, s);
    c.goal = LEAVES;
    return PART;
  }
  const bool has_place = c.flags & RESERVED;
  const Serial number = begin_visit(r, id, c, s, phase == TRANSFER);
  const NodeView node = r.node(c.node);
  c.goal = (NodeIndex)draw_goal(r, node, number);
  if (r.is_junction(s))
    return PASS;

  Sight x(r, s, id, c);
  work_out_amounts(x, r.line(node.line()));
  const int alternative = r.is_sharing(s) ? 0 : immediate_start(r, c.node, id, true);
  const bool at_once = alternative != NO_FIT;
  const Phase refusal = together([&] {
    if (RARELY(HAS_LIMITS && !has_place && is_full(r, s, 0, at_once)))
      return LOSE;
    return !at_once && phase != INITIAL && balks(x, node, number) ? BALK : NO_PHASE;
  });
  if (refusal != NO_PHASE)
    return refusal;

  c.flags |= ADMITTED;
  if (!HAS_UNKNOWN_WORK || (node.service() >= 0 && (!HAS_TRACE || c.work < 0)))
    c.work = time_in_turn(r, pages_of(r, node.i).services, node.service(), number);
  if (HAS_TIMEOUTS)
    c.deadline = limit_of(x, pages_of(r, node.i).timeouts, node.timeout(), node.timeout_formula(), number);
  // Where formulas follow the state, the line decides even for one who could start: the arrival changes that state.
  if (at_once && (r.is_sharing(s) || !r.watches() || !r.is_managed(s))) {
    if (r.is_sharing(s))
      advance_clock(r, s);
    if (HAS_RANKING && r.is_preemptive(s) && r.station(s).order_by() >= 0) // it may yet be put in line
      c.ranking = ranking_of(x);
    r.core.stations[s].present++;
    c.activity = r.is_sharing(s) ? SHARING : IN_SERVICE;
    begin_service(r, id, c, s, alternative);
  } else {
    wait_in_line(r, id, c, s, number);
    const bool may_pass_the_first = HAS_AMOUNTS || HAS_START_WHEN || r.watches(); // otherwise it needs the same
    if (r.is_preemptive(s) || (r.is_managed(s) && may_pass_the_first)) {
      note_opening(r, s);
      return SETTLE;
    }
    note_level(r, s);
  }
  if (has_place && r.is_gated(s)) // the next who is blocked on it may fit too
    note_opening(r, s);
  return r.watches() || r.is_unsettled ? SETTLE : NO_PHASE;
}
