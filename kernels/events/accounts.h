// What the event kernel adds to the Tally. Time averages are summed customer by customer.
#pragma once
#include "events/state.h"
#include "tally/bins.h"

struct Accounts : State {
  using State::State;

  INLINE bool has_system() const { return HAS_SYSTEM && h.system; }
  INLINE u64 *sums_of(int c) const { return row + at(c, NODE) * TOTALS; }
  INLINE bool past_warmup() const { return now <= h.horizon && (!HAS_WARMUP || now > h.warmup || h.warmup == 0); }

  INLINE void begin(int c, Activity activity) const {
    at(c, ACTIVITY) = activity;
    at(c, SINCE) = clipped;
  }
  INLINE void change(int c, Activity from, Activity to) const {
    if (from >= WAITING)
      job.add(sums_of(c) + from, clipped - at(c, SINCE));
    begin(c, to);
  }

  // Call before the servers, the number busy or (when sharing) the number present changes.
  INLINE void account_duty(int s) const {
    const Station &station = job.station(s);
    const bool scheduled = HAS_SHIFTS && station.schedule >= 0;
    const bool sharing = HAS_SHARING && station.discipline == PROCESSOR_SHARING;
    if (!scheduled && !sharing)
      return;
    const i64 span = clipped - at(s, DUTY_SINCE);
    at(s, DUTY_SINCE) = clipped;
    if (scheduled)
      job.add_product(row + job.station_sums(s) + DUTY, greater(at(s, SERVERS), at(s, BUSY)), span);
    if (sharing)
      job.add_product(row + job.station_sums(s) + SHARED_BUSY, lesser(at(s, SERVERS), at(s, PRESENT)), span);
  }

  INLINE void add_outcome(u64 *sums, Outcome outcome, bool joined, i64 wait, i64 sojourn, bool on_time) const {
    fetch_add(sums + ARRIVALS, 1);
    if (outcome != WAS_SERVED)
      fetch_add(sums + ARRIVALS + (int)outcome, 1);
    if (!joined)
      return;
    fetch_add(sums + WAITED, wait > 0);
    if (HAS_TARGET)
      fetch_add(sums + ON_TIME, on_time);
    if (outcome != NEVER_FINISHED) {
      fetch_add(sums + ENDED, 1);
      job.add(sums + WAIT, wait);
      job.add(sums + SOJOURN, sojourn);
    }
  }

  INLINE void log(int c, Outcome outcome) const {
    const u64 i = fetch_add(job.out + LOGGED, 1);
    if (i >= (u64)h.log_room)
      return;
    const i64 record[LOG_FIELDS] = {replication,    at(c, NAME), at(c, NODE),  at(c, VISIT), at(c, ARRIVED),
                                    at(c, STARTED), now,         at(c, DELAY), outcome};
    UNROLL for (int f = 0; f < LOG_FIELDS; f++) job.out[h.log_at + i * LOG_FIELDS + f] = record[f];
  }

  LARGE void end_visit(int c, int s, Outcome outcome) {
    u64 *sums = sums_of(c);
    const i64 arrived = at(c, ARRIVED), wait = at(c, DELAY);
    const bool joined = outcome != WAS_LOST && outcome != HAS_BALKED;
    job.add(sums + NUMBER_AREA, clipped - job.clip(arrived));
    if (outcome == WAS_SERVED)
      fetch_add(sums + COMPLETED, past_warmup());
    if (HAS_SYSTEM)
      at(c, TOTAL_DELAY) += wait;
    if (HAS_LOG && arrived <= h.horizon)
      log(c, outcome);
    if (!in_window(arrived))
      return;
    outstanding--;
    const bool on_time = HAS_TARGET && at(c, STARTED) >= 0 && wait <= job.station(s).wait_target;
    add_outcome(sums, outcome, joined, wait, now - arrived, on_time);
    if (HAS_INTERVALS && h.intervals)
      add_outcome(interval_sums(job, s, replication, at(c, INTERVAL)), outcome, joined, wait, now - arrived, on_time);
    if (!joined || outcome == NEVER_FINISHED)
      return;
    at(s, RUN_ENDED)++;
    const u64 low = (u64)at(s, RUN_LOW) + wait;
    at(s, RUN_LOW) = (i64)low;
    if (RARELY(low < (u64)wait))
      at(s, RUN_HIGH)++;
    if (HAS_QUANTILES && h.quantiles)
      wait_counter(job, (int)at(c, NODE), replication).count(0, wait_bin(wait));
  }

  // The customer leaves the system, or the replication ends with them in it.
  LARGE void end_journey(int c, Outcome outcome) {
    if (has_system()) {
      u64 *sums = row + (h.nodes + node_of(c).kind) * TOTALS;
      job.add(sums + NUMBER_AREA, clipped - job.clip(at(c, ENTERED)));
      if (outcome == WAS_SERVED)
        fetch_add(sums + COMPLETED, past_warmup());
      if (at(c, JOURNEY) & FOLLOWED) {
        outstanding--;
        add_outcome(sums, outcome, at(c, JOURNEY) & ADMITTED, at(c, TOTAL_DELAY), now - at(c, ENTERED), false);
      }
    }
    in_system--;
    last_exit = now;
    free_up(c);
  }

  INLINE void observe_before(i64 time) {
    while (RARELY(observe_at < time)) {
      for (int s = 0; s < h.stations; s++)
        Counter(job, s, replication, h.points).count(point, at(s, PRESENT));
      if (has_system())
        Counter(job, h.stations, replication, h.points).count(point, in_system);
      observe_at = ++point < h.points ? lesser(observe_at + h.observe_every, h.horizon) : NEVER;
    }
  }

  // In one long run, a batch or a regeneration cycle ends and the next group takes the sums.
  INLINE void cut(i64 time) {
    job.add(row + job.run_sums() + DURATION, time - cut_at);
    fetch_add(row + job.run_sums() + CUTS, 1);
    cut_at = time;
    row = job.row(++group);
  }
};
