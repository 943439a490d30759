// The general event kernel. The HAS_ constants, generated from a model's structure, remove the
// features it does not use. A replication can stop after any event and go on in the next launch.
#pragma once
#include "events/stalls.h"

struct Events : Stalls {
  using Stalls::Stalls;

  INLINE void start() {
    now = observe_at = outstanding = in_system = entered = last_exit = 0;
    point = interval = customers_used = 0;
    free_customer = stale = -1;
    fewest = NEVER;
    cut_at = clipped = h.warmup;
    row = job.row(group = replication);
    running = 1;
    draws.reset(job);
    calendar.clear();
    for (int s = 0; s < h.stations; s++) {
      const Station &station = job.station(s);
      for (int w = 0; w < STATION_END; w++)
        at(s, (StationWord)w) = 0;
      at(s, SERVERS) = station.servers;
      at(s, DUTY_SINCE) = clipped;
      at(s, BLOCKED_HEAD) = -1;
      if ((at(s, SHIFT) = station.schedule) >= 0 && HAS_SHIFTS)
        set_timer(0, STAFFING, s, 0, s);
      if (is_ranked(station))
        ranked(station).clear();
      if (is_preemptive(station))
        victims(station).clear();
      if (is_sharing(station))
        at(s, SHARED_TIMER) = -1;
    }
    for (int n = 0; n < h.nodes; n++)
      open_source(n);
  }

  // Past the horizon: whether to go on following customers. The replication gives up on them
  // after a long run of events in which none of them ended, or after a short one if none can.
  INLINE bool follows(i64 time) {
    const i64 left = HAS_CLOSING && h.closing ? in_system : outstanding;
    if (fewest == NEVER)
      allowance = h.follow_limit + 100 * in_system;
    if (left < fewest) {
      fewest = left;
      events_left = allowance;
    }
    if (HAS_STALLS && allowance - events_left == 32 + (allowance - h.follow_limit) / 128 && hopeless())
      return false;
    return left > 0 && time < NEVER && events_left-- > 0;
  }

  // Handles the next event. Returns false when the replication is over.
  INLINE bool step() {
    tidy();
    const i64 time = HAS_CLOSING && stopped() && in_system == 0 ? NEVER : calendar.top_key();
    observe_before(lesser(time, NEVER));
    if (HAS_CUTS && h.cut == BATCHES)
      while (cut_at + h.batch_length < lesser(time, h.horizon))
        cut(cut_at + h.batch_length);
    // A transfer is not asked: it is usually part of the event before it, and must not differ when it is not.
    if (RARELY(time > h.horizon) && (time >= NEVER || calendar.tie(calendar.top()) >> 58 != TRANSFER) && !follows(time))
      return false;
    now = time;
    clipped = job.clip(now);
    if (HAS_INTERVALS)
      interval = interval_at(job, now, interval);

    stale = calendar.top();
    const i64 tie = calendar.tie(stale);
    int item = (int)calendar.item(stale), s = (int)(tie >> 40) & 0x3ffff;
    calendar.release(stale);
    Phase phase = (Phase)(tie >> 58);
    if (phase >= INITIAL) {
      item = on_source(item, phase);
    } else if (HAS_PATIENCE && phase == ABANDON) {
      on_abandon(item, s);
      return true;
    } else if (phase < ABANDON) {
      Activity from = is_sharing(job.station(s)) ? SHARING : IN_SERVICE;
      if (HAS_BLOCKING && phase == UNBLOCK) {
        if ((item = on_unblock(s)) < 0)
          return true;
        s = node_of(item).station;
        from = BLOCKED;
      } else if (HAS_SHIFTS && phase == STAFFING ? (on_staffing(s), true) : !on_service(item, s)) {
        start_from_line(s);
        return true;
      }
      item = depart(item, s, from);
      phase = TRANSFER;
    }
    if (item >= 0 && !failed)
      admit(item, phase);
    return true;
  }

  LARGE void finish() {
    u64 *run = row + job.run_sums();
    const bool early = stopped() && in_system == 0;
    now = early ? last_exit : greater(now, h.horizon);
    clipped = job.clip(now);
    if (HAS_BLOCKING)
      fetch_add(run + DEADLOCKED, deadlocked());
    if (HAS_CLOSING && h.closing) {
      job.add(run + FINISH, in_system ? now : last_exit);
      job.add(run + DURATION, clipped - h.warmup);
      fetch_add(run + CUT_SHORT, h.stop_after < NEVER && !stopped());
    }
    for (int c = 0; c < customers_used; c++) {
      const Activity activity = (Activity)at(c, ACTIVITY);
      if (activity == ABSENT)
        continue;
      if (activity == WAITING)
        at(c, DELAY) += greater(now - at(c, MARK), 1LL);
      change(c, activity, MOVING);
      if (activity != MOVING && activity != IN_ORBIT)
        end_visit(c, node_of(c).station, NEVER_FINISHED);
      end_journey(c, NEVER_FINISHED);
    }
    for (int s = 0; s < h.stations; s++) {
      u64 *sums = row + job.station_sums(s);
      account_duty(s);
      job.add_run_wait(sums, at(s, RUN_HIGH), at(s, RUN_LOW), at(s, RUN_ENDED));
      if (HAS_LEVEL)
        fetch_add(sums + PASSED, at(s, HAS_PASSED));
    }
    if (HAS_CUTS && h.cut != UNCUT)
      cut(h.horizon);
    running = 0;
  }
};

constexpr int STRIDE = 1;

INLINE void simulate(const Job &job, Memory memory, const Share &share) {
  static_assert(sizeof(Registers) <= 8 * SAVED_WORDS, "");
  Events e(job, memory);
  e.replication = share.first;
  if (share.resume) {
    load_words<Registers>(e, memory);
    e.row = job.row(e.group);
  }
  for (i64 budget = share.budget; e.replication < share.end && budget > 0 && !e.failed;) {
    if (!e.running) {
      e.start();
      budget -= job.h->points;
    }
    bool more = true;
    while (!e.failed && budget-- > 0 && (more = e.step())) {
    }
    if (!more) {
      e.finish();
      e.replication += share.stride;
    }
  }
  if (e.failed) // other threads may need another launch, and this one's storage is spoiled
    e.replication = share.end;
  save_words<Registers>(e, memory);
  if (e.replication < share.end)
    raise_to(job.out + PENDING, 1);
}
