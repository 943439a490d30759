// Starting, interrupting and sharing service.
#pragma once
#include "events/lines.h"

struct Servers : Lines {
  using Lines::Lines;

  // Runs the service until it ends or the server fails. Ties go to the service.
  INLINE void run(int c, int s) {
    const Station &station = job.station(s);
    const i64 span = breaks(station) ? lesser(at(c, WORK), at(c, LIFE)) : at(c, WORK);
    const int timer = set_timer(now + span, SERVICE, s, at(c, VISIT), c);
    if (HAS_PREEMPTION || HAS_BREAKDOWNS)
      at(c, MARK) = now;
    if (is_preemptive(station)) {
      at(c, TIMER) = timer;
      at(c, PLACE) = victims(station).add(-node_of(c).rank, -at(c, VISIT), c);
    }
  }
  INLINE void pause(int c, const Station &station) const {
    if (HAS_PREEMPTION || HAS_BREAKDOWNS)
      at(c, WORK) -= now - at(c, MARK);
    if (breaks(station))
      at(c, LIFE) -= now - at(c, MARK);
    if (is_preemptive(station))
      victims(station).remove((int)at(c, PLACE));
  }

  LARGE void take_server(int c, int s) {
    const Station &station = job.station(s);
    account_duty(s);
    at(s, BUSY)++;
    if ((HAS_TARGET || HAS_LOG) && at(c, STARTED) < 0)
      at(c, STARTED) = now;
    if (breaks(station))
      at(c, LIFE) = at(s, SPARE) ? lives(station)[--at(s, SPARE)] : draw(station.uptime, at(s, UPTIMES)++);
    run(c, s);
  }
  INLINE void free_server(int c, int s) const {
    account_duty(s);
    at(s, BUSY)--;
    if (breaks(job.station(s)))
      lives(job.station(s))[at(s, SPARE)++] = at(c, LIFE);
  }

  // Nobody is displaced in overtime, where nothing may start, nor at the instant they finish.
  INLINE bool displace(int s) {
    const Station &station = job.station(s);
    if (!is_preemptive(station) || at(s, BUSY) != at(s, SERVERS))
      return false;
    const Tournament serving = victims(station);
    if (ranked(station).top_key() >= -serving.top_key())
      return false;
    const int c = (int)serving.item(serving.top());
    if (calendar.key((int)at(c, TIMER)) == now)
      return false;
    cancel(at(c, TIMER));
    pause(c, station);
    free_server(c, s);
    change(c, IN_SERVICE, WAITING);
    enqueue(c, s);
    return true;
  }

  LARGE void start_from_line(int s) {
    while (at(s, QUEUED) > 0 && !failed && (at(s, BUSY) < at(s, SERVERS) || displace(s))) {
      const int c = next_in_line(s);
      dequeue(c, s);
      if (HAS_PATIENCE)
        cancel(at(c, TIMER));
      change(c, WAITING, IN_SERVICE);
      take_server(c, s);
    }
  }

  // Processor sharing runs on virtual time: the service each customer present has had. SPARE holds
  // the remainder of the division, so no work is lost. Call before anything changes the rate.
  INLINE void advance_sharing(int s) const {
    account_duty(s);
    const i64 present = at(s, PRESENT);
    const i64 work = (now - at(s, SHARED_SINCE)) * lesser(at(s, SERVERS), present) + at(s, SPARE);
    at(s, SHARED_SINCE) = now;
    at(s, VIRTUAL) += present ? work / present : 0;
    at(s, SPARE) = present ? work % present : 0;
  }
  LARGE void time_sharing(int s) {
    cancel(at(s, SHARED_TIMER));
    const i64 present = at(s, PRESENT), rate = lesser(at(s, SERVERS), present);
    if (present == 0)
      return;
    const Tournament line = ranked(job.station(s));
    const i64 left = greater(line.top_key() - at(s, VIRTUAL), 0LL);
    if (RARELY(left > NEVER / 2 / present))
      return fail(OUT_OF_RANGE);
    const i64 work = left * present - at(s, SPARE);
    if (work <= 0 || rate > 0)
      at(s, SHARED_TIMER) = set_timer(now + (work > 0 ? (work + rate - 1) / rate : 0), SERVICE, s, line.tie(line.top()),
                                      (int)line.item(line.top()));
  }
};
