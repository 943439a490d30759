// Arrivals from outside, and initial customers.
#pragma once
#include "events/calendar/calendar.h"
#include "events/draws.h"
#include "events/statistics/posting.h"
#include "formulas/assignments.h"

INLINE bool is_traced(NodeView node) { return HAS_TRACE && node.trace_width() > 0; }
INLINE bool is_scheduled(NodeView node) { return HAS_RATES && node.rates() >= 0; }
INLINE bool follows_formula(NodeView node) { return HAS_RATE_FORMULAS && node.rate_formula() >= 0; }

// A rate that a formula changes is spent like a scheduled one: exactly, from one unit exponential.
INLINE i64 arrival_at_rate(const Replication &r, const SourceState &state) {
  const bool comes = state.residue < state.rate * (TWO_TO_62 / 4);
  return comes ? r.now + maximum(round_even(state.residue / state.rate), 1LL) : NEVER;
}

INLINE void bring_at(Replication &r, Index source, i64 time) {
  const bool comes = time <= r.doors;
  r.core.sources[source].is_timed = comes;
  if (comes)
    schedule(r, {time, OUTSIDE, FIRST_OUTSIDE + source}, FIRST_OUTSIDE + source);
}

// The end of a scheduled period is an event of its own, so that each event is a bounded step.
INLINE void plan_arrival(Replication &r, Index source) {
  const NodeView node = r.node(r.source(source).node());
  SourceState &state = r.core.sources[source];
  const bool needs_gap = !is_traced(node) && !state.is_crossing;
  const i64 gap = needs_gap ? draw_gap(r, node, state.gaps++) : 0;
  i64 time = r.now;
  if (is_traced(node)) {
    state.gaps++;
    time = state.record < state.records_end ? r.job.number(state.record) : NEVER;
  } else if (is_scheduled(node)) {
    Pace &pace = unwrapped(state.pace);
    pace.residue = needs_gap ? gap : pace.residue;
    state.is_crossing = !pace.spend(r.job, time);
  } else if (follows_formula(node)) {
    state.residue = (double)gap * UNIT;
    state.rate_since = r.now;
    time = arrival_at_rate(r, state);
  } else {
    time += gap;
  }
  bring_at(r, source, time);
}

INLINE void refresh_rates(Replication &r) {
  for (Index source = 0; HAS_RATE_FORMULAS && source < r.h.sources(); source++) {
    const NodeView node = r.node(r.source(source).node());
    if (!follows_formula(node) || r.is_stopped())
      continue;
    SourceState &state = r.core.sources[source];
    Sight x(r, node.station());
    const double rate = value_of<RATE>(x, node.rate_formula(), 0) * state.factor / r.h.per_unit();
    if (rate == state.rate)
      continue;
    state.residue = maximum(state.residue - (double)(r.now - state.rate_since) * state.rate, 0.0);
    state.rate = rate;
    state.rate_since = r.now;
    if (state.to_come > 0)
      continue;
    if (state.is_timed)
      unschedule(r, FIRST_OUTSIDE + source);
    bring_at(r, source, arrival_at_rate(r, state));
  }
}

INLINE i64 factor_of(Replication &r, NodeView node) {
  if (!HAS_FORMULAS || node.factor_formula() < 0)
    return single_draw(r.job, node.factor(), r.replication, 0);
  Sight x(r, node.station());
  return round_even(value_of<FACTOR>(x, node.factor_formula(), 0, 1e9) / UNIT);
}

INLINE void open_source(Replication &r, Index source) {
  const NodeView node = r.node(r.source(source).node());
  SourceState &state = r.core.sources[source];
  state.gaps = (Serial)node.initial();
  state.to_place = (int)node.initial();
  if (HAS_INITIAL && node.initial())
    schedule_in_heap(r, {0, INITIAL, FIRST_INITIAL + source}, source);
  if (is_traced(node)) {
    const i64 day = node.trace() + r.replication % r.h.days();
    state.record = r.job.number(day);
    state.records_end = r.job.number(day + 1);
  } else if (is_scheduled(node) || follows_formula(node)) {
    const i64 factor = factor_of(r, node);
    state.factor = (double)factor * UNIT;
    if (is_scheduled(node))
      unwrapped(state.pace).start(r.job, node.rates(), factor);
  }
  if (is_traced(node) || node.gap() >= 0)
    plan_arrival(r, source);
}

// Who a source's event brings, and from which record of its trace.
struct Newcomer {
  Index source;
  i64 record;
};

// Returns whether someone comes. A batch comes one by one.
INLINE bool on_outside(Replication &r, Newcomer &newcomer) {
  const NodeView node = r.node(r.source(newcomer.source).node());
  SourceState &state = r.core.sources[newcomer.source];
  int coming = state.to_come;
  if (coming == 0 && !state.is_crossing) {
    coming = HAS_BATCHES && node.batch() >= 0 ? (int)r.draw(node.batch(), state.gaps - 1) : 1;
    if (HAS_CUTS && r.h.cut() == CYCLES && coming && r.population() == 0 && r.now <= r.horizon)
      cut(r, r.now);
  }
  newcomer.record = is_traced(node) ? (i64)state.record : -1;
  state.to_come = maximum(coming - 1, 0);
  if (HAS_BATCHES && coming > 1) {
    schedule_in_heap(r, {r.now, OUTSIDE, FIRST_OUTSIDE + newcomer.source}, FIRST_OUTSIDE + newcomer.source);
  } else {
    state.record += node.trace_width();
    plan_arrival(r, newcomer.source);
  }
  return coming > 0;
}

INLINE bool on_source(Replication &r, Event event, Newcomer &newcomer) {
  const bool is_initial = HAS_INITIAL && event.kind == INITIAL;
  newcomer = {event.owner - (is_initial ? FIRST_INITIAL : FIRST_OUTSIDE), -1};
  if (r.is_stopped())
    return false;
  if (is_initial && --r.core.sources[newcomer.source].to_place > 0)
    schedule_in_heap(r, event, newcomer.source);
  return is_initial || on_outside(r, newcomer);
}

// The customer enters the system, on its way to its first station.
INLINE void enter(Replication &r, Index id, Customer &c, Newcomer newcomer) {
  const Index n = r.source(newcomer.source).node();
  const NodeView node = r.node(n);
  const bool followed = r.has_system() && r.in_window() && node.can_leave();
  r.in_system++;
  r.moves = 0;
  c.node = c.goal = (NodeIndex)n;
  c.activity = MOVING;
  c.flags = followed ? FOLLOWED : 0;
  c.outcome = WAS_SERVED;
  c.is_provisional = false;
  c.entered = r.now;
  c.total_wait = 0;
  c.queue_area = 0;
  if (HAS_ATTRIBUTES)
    c.wait = 0;
  if (HAS_UNKNOWN_WORK)
    c.work = HAS_TRACE && newcomer.record >= 0 ? r.job.number(newcomer.record + 1) : -1;
  c.interval = (short)r.interval;
  c.name = (Serial)r.entered++;
  if (!HAS_BELONGINGS)
    return;
  RegisterCopy<Belongings, false> hand(r.belongings(id), false);
  Belongings &belongings = *hand = {};
  belongings.kind = (ClassIndex)node.kind();
  belongings.first_kind = (ClassIndex)node.kind();
  hand.put_back();
  if (Sight x(r, -1, id, c); HAS_ATTRIBUTES)
    assign<ON_ENTRY>(x, node.on_entry(), r.core.sources[newcomer.source].entries++, newcomer.record);
}
