// Counting a visit, or a journey, when it ends.
#pragma once
#include "events/statistics/accounts.h"

// How one visit or journey ended.
struct Ending {
  Outcome outcome;
  bool joined, on_time;
  u64 wait, sojourn;

  INLINE void add_to(Outcomes &sums) const {
    if (HAS_REFUSALS && UNLIKELY(outcome == WAS_LOST || outcome == HAS_BALKED)) {
      sums.lost += outcome == WAS_LOST;
      sums.balked += outcome == HAS_BALKED;
      sums.refused += !joined;
      if (!joined)
        return;
    }
    sums.ended++;
    sums.waited += wait > 0;
    sums.on_time += on_time;
    sums.abandoned += outcome == HAS_ABANDONED;
    sums.timed_out += outcome == HAS_TIMED_OUT;
    sums.wait += wait;
    sums.sojourn += sojourn;
  }
  // The same, straight to the Totals.
  template <class Add> INLINE void each_total(Add add) const {
    add(ARRIVALS, 1);
    if (outcome != WAS_SERVED)
      add((Total)(ARRIVALS + (int)outcome), 1);
    if (!joined)
      return;
    add(WAITED, wait > 0);
    add(ON_TIME, on_time);
    if (outcome != NEVER_FINISHED) {
      add(ENDED, 1);
      add(WAIT, wait);
      add(SOJOURN, sojourn);
    }
  }
};

template <class Add> INLINE void each_total(const Outcomes &sums, Add add) {
  add(ARRIVALS, (u64)sums.ended + sums.refused);
  add(LOST, sums.lost);
  add(BALKED, sums.balked);
  add(ABANDONED, sums.abandoned);
  add(TIMED_OUT, sums.timed_out);
  add(ENDED, sums.ended);
  add(WAITED, sums.waited);
  add(ON_TIME, sums.on_time);
  add(WAIT, sums.wait);
  add(SOJOURN, sums.sojourn);
}

INLINE auto ledger_adder(Replication &r, Index row) {
  return [&r, row](Total total, u64 x) { enter_in_ledger(r, node_slot(row, total), x); };
}

INLINE auto interval_adder(const Replication &r, int site, int interval) {
  return [&job = r.job, sums = interval_sums(r.job, site, r.replication, interval)](Total total, u64 x) {
    if (x)
      job.add(sums + total, x);
  };
}

// The Books hold only the present interval's inner visits. Any other goes straight to the Tally.
INLINE void count_in_interval(Replication &r, int site, int interval, const Ending &ending, bool is_inner) {
  if (is_inner && interval == r.interval)
    ending.add_to(unwrapped(r.books.sites[site].interval));
  else
    ending.each_total(interval_adder(r, site, interval));
}

INLINE void close_interval(Replication &r) {
  ROLLED for (int site = 0; HAS_INTERVALS && r.h.intervals() && site < r.h.sites(); site++) {
    Outcomes &sums = unwrapped(r.books.sites[site].interval);
    each_total(sums, interval_adder(r, site, r.interval));
    sums = {};
  }
}

INLINE bool is_counted(const Replication &r, const Customer &c, Flag flag, Outcome outcome) {
  return c.flags & flag && !(r.counts(WHEN_FINISHED) && (r.now > r.horizon || outcome == NEVER_FINISHED));
}

// `has_units` says whether the customer holds those of its alternative.
INLINE void log_visit(Replication &r, Index id, const Customer &c, Outcome outcome, bool has_units) {
  const u64 i = fetch_add(r.job.out + LOGGED, 1);
  if (i >= (u64)r.h.log_room())
    return;
  const int family = HAS_FORKS ? (int)r.belongings(id).family : NOBODY;
  const i64 fields[LOG_FIELDS] = {r.replication,
                                  (i64)c.name,
                                  c.node,
                                  (i64)c.visit,
                                  c.arrived,
                                  c.flags & STARTED ? (i64)c.started : -1,
                                  r.now,
                                  c.wait,
                                  outcome,
                                  is_counted(r, c, COUNTED, outcome),
                                  HAS_FORKS ? (i64)r.belongings(id).copy : 0,
                                  family != NOBODY ? (i64)r.belongings(family).copy : -1};
  u64 *const row = r.job.out + r.h.log_at() + i * (LOG_FIELDS + r.h.attributes() + r.h.pools());
  u64 *const units = row + LOG_FIELDS + r.h.attributes();
  UNROLL for (int field = 0; field < LOG_FIELDS; field++) row[field] = fields[field];
  ROLLED for (int a = 0; HAS_ATTRIBUTES && a < r.h.attributes(); a++) row[LOG_FIELDS + a] =
      bits_of(r.belongings(id).attributes[a]);
  ROLLED for (Index p = 0; HAS_KEEPING && p < r.h.pools(); p++) units[p] = r.belongings(id).kept[p];
  if (const LineView line = r.line(r.node(c.node).line()); HAS_POOLS && has_units)
    each_need(r, line, c.alternative, [&](Index need) { units[r.need(need).pool()] += amount_of(r, id, line, need); });
}

// Enters a visit or a journey that is not inner, and began at `start`.
INLINE void enter_ending(Replication &r, Index row, i64 start, const Ending &ending, bool counted) {
  const auto add = ledger_adder(r, row);
  if (const i64 span = time_since(r, start); span > 0)
    add(NUMBER_AREA, span);
  if (ending.outcome == WAS_SERVED && r.past_warmup())
    add(COMPLETED, 1);
  if (counted)
    ending.each_total(add);
}

template <bool AT_THE_END> INLINE void end_visit(Replication &r, Index id, Customer &c, Index s, Outcome outcome) {
  const Index row = r.node(c.node).row();
  const bool is_inner = !AT_THE_END && c.flags & INNER, counted = is_inner || is_counted(r, c, COUNTED, outcome);
  const bool joined = outcome != WAS_LOST && outcome != HAS_BALKED;
  const bool on_time = HAS_TARGET && c.flags & STARTED && c.wait <= r.station(s).wait_target();
  const Ending ending{outcome, joined, on_time, (u64)c.wait, (u64)(r.now - c.arrived)};
  c.total_wait += c.wait;
  if (HAS_LOG && (c.arrived <= r.horizon || c.flags & COUNTED))
    log_visit(r, id, c, outcome, c.flags & STARTED);
  if (UNLIKELY(!is_inner)) {
    r.outstanding -= c.flags & COUNTED && r.now > r.horizon;
    enter_ending(r, row, c.arrived, ending, counted);
  } else {
    ending.add_to(r.books.nodes[row].outcomes);
  }
  c.flags &= ~(COUNTED | INNER);
  if (HAS_INTERVALS && counted && r.h.intervals())
    count_in_interval(r, r.station(s).site(), c.interval, ending, is_inner);
  if (AT_THE_END || !counted || !joined || r.is_junction(s))
    return;
  if (HAS_QUANTILES && r.h.quantiles())
    wait_counter(r.job, row, r.replication).count_bin(time_bin(ending.wait));
  if (HAS_SOJOURN_QUANTILES && r.h.sojourn_quantiles())
    sojourn_counter(r.job, row, r.replication).count_bin(time_bin(ending.sojourn));
}

// The customer leaves the system, or the replication ends with it there.
template <bool AT_THE_END> INLINE void end_journey(Replication &r, Index id, const Customer &c, Outcome outcome) {
  r.in_system--;
  r.last_exit = r.now;
  if (!r.has_system())
    return;
  const int kind = HAS_CLASS_CHANGES ? (int)r.belongings(id).first_kind : r.node(c.node).kind();
  const Index row = r.h.rows() + kind;
  if (HAS_JOURNEY_QUEUES && r.h.journey_queues())
    enter_in_ledger(r, node_slot(row, QUEUE_AREA), c.queue_area);
  const bool joined = !HAS_REFUSALS || c.flags & ADMITTED || outcome == WAS_SERVED;
  const Ending ending{outcome, joined, false, (u64)c.total_wait, (u64)(r.now - c.entered)};
  const bool is_inner =
      !AT_THE_END && LIKELY(c.flags & FOLLOWED) && LIKELY(r.marks & INNER) && (joined || ending.sojourn == 0);
  const bool counted = is_inner || is_counted(r, c, FOLLOWED, outcome);
  if (UNLIKELY(!is_inner)) {
    r.outstanding -= c.flags & FOLLOWED && r.now > r.horizon;
    enter_ending(r, row, c.entered, ending, counted);
  } else {
    ending.add_to(r.books.journeys[kind]);
  }
  if (AT_THE_END || !counted)
    return;
  if (HAS_SOJOURN_QUANTILES && joined && r.h.sojourn_quantiles())
    sojourn_counter(r.job, row, r.replication).count_bin(time_bin(ending.sojourn));
  if (HAS_EXIT_MEASURES)
    take_measures<AT_EXIT>(Sight(r, -1, id, c), -1, 1);
}
