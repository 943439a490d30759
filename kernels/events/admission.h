// Refusing or admitting an arrival.
//
// At some stations that has to wait until the starts have been made. The arrival is then provisional: it stands in
// line, but formulas do not see it waiting. If it starts, it is admitted. If not, a CONFIRM event at the same instant
// decides.
#pragma once
#include "events/draws.h"
#include "events/hand_over.h"
#include "events/capacity.h"

// A time that the arrival draws by its number. One that is drawn late may no longer be on the node's page.
template <bool IS_LATE, class Page>
INLINE i64 time_drawn(const Replication &r, const Page &page, int stream, Serial number) {
  return IS_LATE ? r.draw_late(stream, number) : time_in_turn(r, page, stream, number);
}

// When a patience or a timeout runs out.
template <bool IS_LATE, class Page>
INLINE i64 limit_of(Sight &x, const Page &page, int stream, int formula, Serial number) {
  if (stream >= 0)
    return x.r.now + time_drawn<IS_LATE>(x.r, page, stream, number);
  const i64 span = HAS_FORMULAS && formula >= 0 ? ticks_of<LIMIT>(x, formula) : FOREVER;
  return span == FOREVER ? FOREVER : x.r.now + span;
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
                         : r.job.number(station.balking() + minimum(r.core.stations[x.here].queued, last));
  return r.draw(node.balk(), number) < chance;
}

// How an arrival that is not refused would enter its station.
struct Entry {
  int alternative;     // with which it could start at once, or NO_FIT
  bool is_direct;      // it starts without joining the line
  bool is_provisional; // it joins the line before it is admitted

  INLINE bool could_start() const { return alternative != NO_FIT; }
};

INLINE Entry entry_of(Replication &r, Index id, Index n, bool has_place) {
  const Index s = r.node(n).station();
  if (r.is_sharing(s))
    return {0, true, false};
  const bool is_promised = has_place && was_promised_a_start(r, s);
  const bool awaits_others = is_closed(r, s) && !is_promised;
  const int alternative = awaits_others ? NO_FIT : immediate_start(r, n, id, 0, is_promised);
  // Where formulas follow the state, the line decides even for one who could start: the arrival changes that state.
  const bool line_decides = r.watches() && r.is_managed(s) && !is_promised;
  const bool is_direct = alternative != NO_FIT && !line_decides;
  const bool may_yet_start = alternative != NO_FIT || is_closed(r, s);
  return {alternative, is_direct, r.admits_provisionally(s) && !is_direct && may_yet_start};
}

// What may still turn an arrival away.
struct Risks {
  bool of_loss, of_balking;
};

// LOSE, BALK or NO_KIND.
INLINE EventKind refusal_of(Sight &x, NodeView node, Serial number, Risks risks, bool at_once) {
  if (UNLIKELY(HAS_LIMITS && risks.of_loss && is_full(x.r, x.here, 0, at_once)))
    return LOSE;
  return !at_once && risks.of_balking && balks(x, node, number) ? BALK : NO_KIND;
}

template <bool IS_LATE> INLINE void admit(Sight &x, Customer &c, Serial number) {
  Replication &r = x.r;
  const NodeView node = r.node(c.node);
  c.flags |= ADMITTED;
  if (!HAS_UNKNOWN_WORK || (node.service() >= 0 && (!HAS_TRACE || c.work < 0)))
    c.work = time_drawn<IS_LATE>(r, pages_of(r, node.i).services, node.service(), number);
  if (HAS_TIMEOUTS)
    c.deadline = limit_of<IS_LATE>(x, pages_of(r, node.i).timeouts, node.timeout(), node.timeout_formula(), number);
}

// Schedules the event of one who has been admitted and has to wait.
template <bool IS_LATE> INLINE void start_patience(Sight &x, Customer &c, Serial number) {
  Replication &r = x.r;
  const NodeView node = r.node(c.node);
  i64 gives_up = FOREVER;
  if (HAS_PATIENCE)
    gives_up = limit_of<IS_LATE>(x, pages_of(r, node.i).patiences, node.patience(), node.patience_formula(), number);
  if (HAS_LEAVERS)
    schedule_customer<false>(r, x.id, c, gives_up, ABANDON);
}

// Those that need not wait for the starts. No start frees a place where places are counted in all.
INLINE Risks risks_of_provisional(const Replication &r, Index s, Risks risks) {
  return {risks.of_loss && r.station(s).places_in_all(), false};
}

// A place to wait in that was kept for it stays so until it is decided on.
INLINE void make_provisional(Replication &r, Index id, Customer &c, Index s, Risks risks) {
  c.is_provisional = true;
  c.keeps_place = !risks.of_loss && !r.station(s).places_in_all();
  c.risks_balking = risks.of_balking;
  r.core.stations[s].provisional++;
  r.core.stations[s].reserved += c.keeps_place;
  schedule_in_heap(r, {r.now, CONFIRM, id}, place_of(r, c));
  c.flags |= TIMED;
}

// Calls `decide` with the station as the customer found it, which is without any provisional arrival.
template <class Decide> INLINE void end_provisional(Replication &r, Customer &c, Index s, Decide decide) {
  const StationState state = r.core.stations[s];
  const int provisional = state.provisional;
  state.reserved -= c.keeps_place;
  state.provisional = 0;
  state.queued -= provisional;
  state.present -= provisional;
  decide();
  state.provisional = provisional - 1;
  state.queued += provisional;
  state.present += provisional;
  c.is_provisional = false;
  wake_by_event(r, s);
}

// It is about to start.
INLINE void admit_provisional(Replication &r, Index id, Customer &c, Index s) {
  Sight x(r, s, id, c);
  end_provisional(r, c, s, [&] { admit<true>(x, c, c.number); });
}

// It could not start. Returns the kind of event that continues this one.
INLINE EventKind confirm(Replication &r, Index id, Customer &c) {
  const Index s = r.station_of(c);
  Sight x(r, s, id, c);
  EventKind refusal = NO_KIND;
  end_provisional(r, c, s, [&] {
    refusal = refusal_of(x, r.node(c.node), c.number, {!c.keeps_place, c.risks_balking != 0}, false);
    if (refusal != NO_KIND)
      return;
    admit<true>(x, c, c.number);
    start_patience<true>(x, c, c.number);
  });
  note_opening(r, s);
  if (refusal == NO_KIND)
    return SETTLE;
  leave_line<false>(r, r.node(c.node).line(), id);
  r.core.stations[s].queued--;
  r.core.stations[s].present--;
  c.activity = MOVING;
  return refusal;
}
