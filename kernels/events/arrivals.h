// Outside arrivals, and a customer's admission to a station.
#pragma once
#include "events/departures.h"
#include "random/pace.h"

struct Arrivals : Departures {
  using Departures::Departures;

  INLINE static bool is_traced(const Node &node) { return HAS_TRACE && node.trace >= 0; }
  INLINE static bool is_timed(const Node &node) { return HAS_RATES && node.rates >= 0; }
  INLINE bool stopped() const { return HAS_CLOSING && entered >= h.stop_after; }

  INLINE Pace pace(int n) const { return {memory.from(words_of(n) + PACE)}; }

  // A period's end is a timer of its own (CROSSING), so one event is always a bounded step.
  INLINE i64 next_timed_arrival(int n, const Node &node) {
    if (!at(n, CROSSING))
      pace(n).at[Pace::RESIDUE] = draw(node.gap, at(n, GAPS)++);
    i64 time = now;
    at(n, CROSSING) = !pace(n).spend(job, time);
    return time;
  }

  LARGE void plan_arrival(int n) {
    const Node &node = job.node(n);
    i64 time;
    if (is_traced(node))
      time = at(n, RECORD) < at(n, RECORDS_END) ? job.number(at(n, RECORD)) : NEVER;
    else if (is_timed(node))
      time = next_timed_arrival(n, node);
    else
      time = now + draw(node.gap, at(n, GAPS)++);
    if (time <= h.doors)
      set_timer(time, OUTSIDE, n, 0, n);
  }

  INLINE void open_source(int n) {
    const Node &node = job.node(n);
    for (int w = 0; w < NODE_END; w++)
      at(n, (NodeWord)w) = 0;
    if ((at(n, GAPS) = at(n, TO_PLACE) = node.initial))
      set_timer(0, INITIAL, n, 0, n);
    if (is_traced(node)) {
      const i64 day = node.trace + replication % h.days;
      at(n, RECORD) = job.number(day);
      at(n, RECORDS_END) = job.number(day + 1);
    } else if (is_timed(node)) {
      pace(n).start(job, node, replication);
    }
    if (is_traced(node) || node.gap >= 0)
      plan_arrival(n);
  }

  INLINE int enter(int n, i64 recorded_service) {
    const int c = new_customer();
    if (c < 0)
      return c;
    in_system++;
    at(c, NODE) = n;
    if (HAS_TRACE)
      at(c, WORK) = recorded_service;
    if (HAS_LOG)
      at(c, NAME) = entered;
    if (HAS_LOG || HAS_CLOSING)
      entered++;
    if (has_system()) {
      at(c, ENTERED) = now;
      at(c, TOTAL_DELAY) = 0;
      outstanding += at(c, JOURNEY) = in_window(now) && job.node(n).can_leave ? FOLLOWED : 0;
    }
    return c;
  }

  // A source's timer fired. Returns the customer who arrives, if any; a batch comes one by one.
  INLINE int on_source(int n, Phase phase) {
    const Node &node = job.node(n);
    if (stopped())
      return -1;
    if (HAS_INITIAL && phase == INITIAL) {
      if (--at(n, TO_PLACE))
        set_timer(0, INITIAL, n, 0, n);
      return enter(n, -1);
    }
    i64 coming = 1, service = -1;
    if (HAS_BATCHES && at(n, TO_COME))
      coming = at(n, TO_COME);
    else if (is_timed(node) && at(n, CROSSING))
      coming = 0;
    else {
      if (HAS_BATCHES && node.batch >= 0)
        coming = draw(node.batch, at(n, GAPS) - 1);
      if (HAS_CUTS && h.cut == CYCLES && coming && in_system == 0 && now <= h.horizon)
        cut(now);
    }
    if (is_traced(node))
      service = job.number((at(n, RECORD) += 2) - 1);
    if (HAS_BATCHES && (at(n, TO_COME) = greater(coming - 1, 0LL)))
      set_timer(now, OUTSIDE, n, 0, n);
    else
      plan_arrival(n);
    return coming ? enter(n, service) : -1;
  }

  LARGE void turn_away(int c, int s, i64 number, Outcome outcome) {
    const Node &node = node_of(c);
    end_visit(c, s, outcome);
    if (HAS_RETRIALS && node.retry >= 0 && draw(node.retry, number)) {
      begin(c, IN_ORBIT);
      set_timer(now + draw(node.retry_delay, number), RETRY, s, at(c, VISIT), c);
    } else {
      end_journey(c, outcome);
    }
    wake(s);
  }

  // Every draw is indexed by the arrival's number at this node, whatever becomes of the arrival.
  INLINE void admit(int c, Phase phase) {
    const int n = (int)at(c, NODE);
    const Node &node = job.node(n);
    const int s = node.station;
    const Station &station = job.station(s);
    const i64 number = at(n, NUMBER)++;
    if (RARELY((at(c, VISIT) = at(s, VISITS)++) >> 34))
      return fail(OUT_OF_RANGE);
    at(c, ARRIVED) = now;
    at(c, DELAY) = 0;
    if (HAS_TARGET || HAS_LOG)
      at(c, STARTED) = -1;
    if (HAS_INTERVALS)
      at(c, INTERVAL) = interval;
    if (HAS_RETRIALS && phase == RETRY)
      change(c, IN_ORBIT, MOVING);
    if (HAS_TRACE && phase == TRANSFER)
      at(c, WORK) = -1;
    outstanding += in_window(now);

    if ((HAS_BLOCKING || HAS_SHORTEST) && phase == TRANSFER)
      at(s, INCOMING)--;
    const bool reserved = HAS_BLOCKING && phase == TRANSFER && station.blocks;
    const bool all_busy = at(s, BUSY) >= at(s, SERVERS);
    const bool lost = HAS_LIMITS && !reserved && is_full(s, 0);
    if (lost ||
        (HAS_BALKING && all_busy && station.balking_count && phase != INITIAL &&
         draw(node.balk, number) < job.number(station.balking + lesser<i64>(at(s, QUEUED), station.balking_count - 1))))
      return turn_away(c, s, number, lost ? WAS_LOST : HAS_BALKED);

    if ((HAS_RANKS || HAS_RANDOM || HAS_BREAKDOWNS) && station.line_room && at(s, PRESENT) + 1 >= station.line_room)
      return fail(STATUSES + s);
    if (has_system())
      at(c, JOURNEY) |= ADMITTED;
    if (!HAS_TRACE || at(c, WORK) < 0)
      at(c, WORK) = draw(node.service, number);
    if (HAS_ROUTING)
      at(c, GOAL) = draw(node.route, number);
    if (is_sharing(station)) {
      advance_sharing(s);
      at(s, PRESENT)++;
      at(c, STARTED) = now;
      begin(c, SHARING);
      if (RARELY(at(s, VIRTUAL) + at(c, WORK) >= NEVER))
        return fail(OUT_OF_RANGE);
      at(c, PLACE) = ranked(station).add(at(s, VIRTUAL) + at(c, WORK), at(c, VISIT), c);
      return time_sharing(s);
    }
    at(s, PRESENT)++;
    if (!all_busy) {
      begin(c, IN_SERVICE);
      return take_server(c, s);
    }
    begin(c, WAITING);
    enqueue(c, s);
    if (HAS_PATIENCE)
      at(c, TIMER) = node.patience < 0 ? -1 : set_timer(now + draw(node.patience, number), ABANDON, s, at(c, VISIT), c);
    if (is_preemptive(station))
      start_from_line(s);
    if (HAS_LEVEL && at(s, QUEUED) > station.queue_level && now <= h.horizon)
      at(s, HAS_PASSED) = 1;
  }
};
