// The event kernel: the general engine, compiled for a model's structure. The HAS_ constants remove the features that
// it does not use. A replication can stop after any step and go on in the next launch.
#pragma once
#include "events/arrivals.h"
#include "events/departures.h"
#include "events/following.h"
#include "events/observations.h"

INLINE void open_stations(Replication &r) {
  ROLLED for (int l = 0; HAS_MANAGED && l < r.h.lines(); l++) if (!r.is_managed(r.line(l).station())) thwart(r, l);
  ROLLED for (int s = 0; s < r.h.stations(); s++) {
    r.core.stations[s].servers = (int)r.station(s).servers();
    r.core.stations[s].places = places_of(r, s);
    r.core.stations[s].shift = r.station(s).schedule();
    if (HAS_SHIFTS && r.station(s).schedule() >= 0)
      set_heap_timer(r, {0, STAFFING, STAFFERS + s}, STAFFERS + s);
  }
  ROLLED for (int p = 0; HAS_POOLS && p < r.h.pools(); p++) {
    r.core.pools[p].size = (int)r.pool(p).size();
    r.core.pools[p].since = r.warmup;
    r.core.pools[p].shift = r.pool(p).schedule();
    if (HAS_POOL_SHIFTS && r.pool(p).schedule() >= 0)
      set_heap_timer(r, {0, STAFFING, POOL_STAFFERS + p}, POOL_STAFFERS + p);
  }
  ROLLED for (int d = 0; HAS_DIALS && d < r.h.dials(); d++) {
    r.core.dials[d] = r.dial(d).schedule();
    r.core.variables[r.dial(d).variable()] = next_period(r, r.core.dials[d], {0, DIAL, DIALERS + d}).level;
  }
}

// The Books and the Ledger's sums are empty, as storage starts and as a replication leaves them.
INLINE void start(Replication &r) {
  const i64 replication = r.replication;
  (Progress &)r = {};
  r.replication = r.ledger.group = replication;
  r.ledger.cut_at = r.warmup;
  r.quiet_until = r.pending = -1;
  r.records_used = FIRST_CUSTOMER;
  r.is_running = true;
  r.ledger.is_extended = 0;
  r.ledger.copies = 0;
  r.ledger.fewest = NEVER;
  clear(r.core);
  clear_calendar(r);
  ROLLED for (int stream = 0; HAS_PAGES && stream < r.h.streams(); stream++) r.storage.pages[stream].number = -1;
  open_stations(r);
  if (Sight x(r); HAS_VARIABLES)
    assign<AT_START>(x, r.h.at_start(), 0);
  ROLLED for (int source = 0; source < r.h.sources(); source++) open_source(r, source);
  if (r.watches())
    defer_starts(r);
}

INLINE void move_clock(Replication &r, i64 time) {
  if (HAS_TIME_MEASURES && r.clip(time) > r.clipped())
    take_measures<OVER_TIME>(Sight(r), -1, r.clip(time) - r.clipped());
  if (HAS_LOOPS && time > r.now)
    r.moves = 0;
  r.now = time;
}

// What the measures of a whole replication read of its state is kept as it stands now.
INLINE void keep_final_state(Replication &r) {
  if (Sight x(r); HAS_END_MEASURES)
    assign<AT_HORIZON>(x, r.h.at_horizon(), 0);
}

// Whether visits may be inner. The sums of their stays then fit the Books, and are wanted only at the end.
INLINE bool has_inner_visits(const Replication &r) {
  return !(HAS_CUTS && r.h.cut() != UNCUT) && high_product(r.horizon, r.h.customer_room()) == 0;
}

// Marks the visits that begin at `time`. Returns the time up to which the same marks hold.
INLINE i64 mark_visits(Replication &r, i64 time) {
  if (time > r.horizon && r.marks)
    each_customer(r, [&](int, Customer &c) {
      leave_inner(r, c);
      r.outstanding += (c.flags & COUNTED) != 0;
    });
  const bool is_open = time > r.warmup || r.warmup == 0;
  r.marks = time < r.warmup || time > r.horizon ? 0 : is_open && has_inner_visits(r) ? COUNTED | INNER : COUNTED;
  return is_open ? r.horizon : time < r.warmup ? r.warmup - 1 : r.warmup;
}

// Whatever lies between the last event and this one. Returns whether the replication goes on.
INLINE bool catch_up(Replication &r, Timer timer) {
  observe_before(r, timer.time);
  r.quiet_until = lesser(r.observe_at, lesser(mark_visits(r, timer.time), ready_slots(r, timer.time)));
  if (HAS_CUTS && r.h.cut() == BATCHES) {
    const i64 length = r.h.batch_length();
    ROLLED while (r.ledger.cut_at + length < lesser(timer.time, r.horizon)) cut(r, r.ledger.cut_at + length);
    r.quiet_until = lesser(r.quiet_until, r.ledger.cut_at + length);
  }
  if (HAS_INTERVALS && r.interval + 1 < r.h.intervals()) {
    if (const int interval = interval_at(r.job, timer.time, r.interval); interval != r.interval) {
      close_interval(r);
      r.interval = interval;
    }
    r.quiet_until = lesser(r.quiet_until, r.job.number(r.h.interval_edges() + r.interval + 1) - 1);
  }
  // A transfer or a start is not asked: it is usually part of the event before it, and must not differ when it is not.
  if (timer.time <= r.horizon || timer.phase == TRANSFER || timer.phase == START)
    return true;
  if (HAS_END_MEASURES && r.ledger.fewest == NEVER && !r.closes()) {
    move_clock(r, r.horizon);
    keep_final_state(r);
  }
  return follows(r, timer.time);
}

// A timer that is not a customer's own. Returns the customer whose turn it makes it, if any.
INLINE int on_timer(Replication &r, Timer timer) {
  if (HAS_PACING && timer.phase == SERVICE)
    return first_to_finish(r, timer.owner - PACERS);
  if (HAS_BLOCKING && timer.phase == UNBLOCK)
    return on_unblock(r, timer.owner - WAKERS);
  if (HAS_DEFERRING && timer.phase == START) {
    resume_starts(r);
  } else if (const int d = timer.owner - DIALERS; HAS_DIALS && timer.phase == DIAL) {
    r.core.variables[r.dial(d).variable()] = next_period(r, r.core.dials[d], timer).level;
  } else if (const int p = timer.owner - POOL_STAFFERS; HAS_POOL_SHIFTS && p >= 0) {
    resize_pool(r, p, (int)next_period(r, r.core.pools[p].shift, timer).servers);
  } else if (const int s = timer.owner - STAFFERS; HAS_SHIFTS) {
    set_servers(r, s, (int)next_period(r, r.core.stations[s].shift, timer).servers);
    note_opening(r, s);
  }
  return NOBODY;
}

// Finds the next event, and moves the clock to it. Returns false when the replication is over.
INLINE bool advance(Replication &r, Timer &timer) {
  if (RARELY(r.carried)) {
    timer = take_carried(r);
    return true;
  }
  const bool is_over = r.is_stopped() && r.population() == 0;
  timer = {NEVER, NO_PHASE, NOBODY};
  if (RARELY(together([&] { return is_over || !take_timer(r, timer); }))) {
    if (timer.time > r.quiet_until && !catch_up(r, timer))
      return false;
    r.calm_until = lesser(r.quiet_until, first_outside_slots(r) - 1);
  }
  move_clock(r, timer.time);
  return true;
}

// One flat step, so that a GPU's threads meet again at each stage: whose turn it is, their departure, the starts that
// it allows, and their arrival.
INLINE void step(Replication &r, Timer timer, bool is_new) {
  const u32 warp = active_threads();
  Phase phase = timer.phase;
  const bool only_arrives = is_new || phase == TRANSFER || (HAS_RETRIALS && phase == RETRY);
  const bool is_own = !HAS_OTHER_TIMERS || timer.owner >= FIRST_CUSTOMER;
  Newcomer newcomer{};
  int id = timer.owner;
  ASSUME(id != NOBODY || HAS_CARRYING);
  if (!MAY_START_SEVERAL)
    r.pending = -1; // as the last step left it, which the compiler cannot see
  if (is_new)
    id = on_source(r, timer, newcomer) ? r.new_customer() : NOBODY;
  else if (RARELY(!is_own) && phase != SETTLE)
    id = on_timer(r, timer);
  rejoin(warp);

  InHand<Customer> hand(r.records[id].customer, id != NOBODY && !is_new);
  Customer &c = *hand;
  Fate fate = id == NOBODY ? IS_GONE : MOVES;
  if (is_new && id != NOBODY)
    enter(r, id, c, newcomer);
  else if (is_own)
    c.flags &= ~TIMED;

  if (!only_arrives && id != NOBODY)
    fate = depart(r, id, c, phase);
  if ((HAS_DEFERRING || HAS_BREAKDOWNS) && fate == STAYS) { // the starts may look at it, or change it
    hand.put_back();
    fate = IS_GONE;
  }
  rejoin(warp);

  if (!only_arrives) {
    if (HAS_GATES && fate == MOVES) // starts there look at who is on the way
      note_on_the_way(r, c, 1);
    make_starts(r, phase);
    if (fate == MOVES && RARELY(r.is_crowded())) {
      note_on_the_way(r, c, !HAS_GATES);
      set_heap_timer(r, {r.now, TRANSFER, id}, place_of(r, c));
      fate = STAYS;
    }
  }
  if (fate == MOVES && (phase == TRANSFER || (HAS_GATES && !only_arrives)))
    note_on_the_way(r, c, -1);
  rejoin(warp);

  if (fate == MOVES && !(MAY_FAIL_HALFWAY && r.failed)) {
    phase = arrive(r, id, c, only_arrives ? phase : TRANSFER);
    if (phase != NO_PHASE)
      carry(r, phase, phase == SETTLE ? NOBODY : id);
  }
  rejoin(warp);
  if (fate != IS_GONE)
    hand.put_back();
}

// A CPU may have a copy of the step for each of the two usual events, in which much falls away.
INLINE void step(Replication &r, Timer timer) {
  const bool is_new = timer.phase == OUTSIDE || (HAS_INITIAL && timer.phase == INITIAL);
  if (COPIES_STEP && timer.phase == OUTSIDE) {
    step(r, {timer.time, OUTSIDE, timer.owner}, true);
  } else if (COPIES_STEP && timer.phase == SERVICE) {
    ASSUME(HAS_PACING || timer.owner >= FIRST_CUSTOMER);
    step(r, {timer.time, SERVICE, timer.owner}, false);
  } else {
    step(r, timer, is_new);
  }
}

// Those who are left have their time counted, and are unfinished.
INLINE void close_out(Replication &r, int id, Customer &c) {
  const Activity activity = (Activity)c.activity;
  c.flags &= ~STUCK;
  if (activity == WAITING)
    c.wait += greater(r.now - since_of(c, WAITING), 1LL);
  change(r, c, activity, activity);
  if (HAS_GHOSTS && c.flags & GHOST)
    return;
  if (activity >= WAITING)
    end_visit<true>(r, id, c, r.station_of(c), NEVER_FINISHED);
  if (HAS_FORKS && (r.belongings(id).family != NOBODY || has_joined(r, id, c)))
    return;
  c.flags |= activity == FORKED ? ADMITTED : 0;
  end_journey<true>(r, id, c, NEVER_FINISHED);
}

// Once a launch and at the end: a count cannot come near wrapping in between.
INLINE void check_counts(Replication &r) {
  u64 visits = 0, most = 0;
  ROLLED for (int s = 0; s < r.h.stations(); s++) {
    visits = greater<u64>(visits, r.core.stations[s].visits);
    most = greater<u64>(most, greater<u64>(r.core.stations[s].uptimes, r.core.stations[s].visits));
  }
  ROLLED for (int source = 0; source < r.h.sources(); source++) most = greater<u64>(most, r.core.sources[source].gaps);
  if (visits > (u64)r.h.most_visits())
    r.fail(EXPLODED);
  else if (most > (HAS_LONG_COUNTS ? 1ULL << 34 : 1ULL << 31))
    r.fail(HAS_LONG_COUNTS ? OUT_OF_RANGE : NEED_LONG_COUNTS);
}

INLINE void finish(Replication &r) {
  const bool is_early = r.is_stopped() && r.population() == 0;
  move_clock(r, is_early ? r.now : greater(r.now, r.horizon));
  if (r.closes()) {
    keep_final_state(r);
    enter_in_ledger(r, run_slot(r, FINISH), r.in_system ? r.now : (i64)r.last_exit);
    enter_in_ledger(r, run_slot(r, DURATION), r.clipped() - r.warmup);
    enter_in_ledger(r, run_slot(r, CUT_SHORT), r.h.stop_after() < NEVER && !r.is_stopped());
  }
  enter_in_ledger(r, run_slot(r, EXTENDED), r.ledger.is_extended);
  explain_the_unfinished(r);
  each_customer(r, [&](int id, Customer &c) { close_out(r, id, c); });
  ROLLED for (int s = 0; (HAS_DUTY || HAS_LEVEL) && s < r.h.stations(); s++) {
    account_duty(r, s);
    r.ledger.low[site_slot(r, r.station(s).site(), PASSED)] |= r.core.stations[s].has_passed;
  }
  ROLLED for (int p = 0; HAS_POOLS && p < r.h.pools(); p++) account_pool(r, p);
  if (HAS_CUTS && r.h.cut() != UNCUT)
    end_batch(r, r.horizon);
  post_observations(r);
  post_to_tally(r, true);
  if (const u64 peak = r.records_used - FIRST_CUSTOMER; peak > r.job.out[PEAK])
    raise_to(r.job.out + PEAK, peak);
  r.is_running = false;
}

constexpr int STRIDE = 1;

// The parts of the storage come as separate arguments, so that the compiler knows that they do not overlap.
APART void run_share(Job job, const Header *__restrict__ plan, Storage *__restrict__ kept, Work work,
                     const Share share) {
  Storage &storage = *kept;
  job.h = plan;
  Nearby<Core, IS_CORE_NEARBY> core(storage.core, work, NEARBY_BYTES, 0);
  Nearby<Books, ARE_BOOKS_NEARBY> books(storage.books, work, NEARBY_BYTES, sizeof(Core));
  Replication r(job, storage, *core, *books, (Record *)(kept + 1));
  r.replication = share.first;
  if (share.resume)
    (Progress &)r = storage.progress;
  for (r.budget = (int)lesser<i64>(share.budget, 1 << 30); r.replication < share.end && r.budget > 0;) {
    if (!r.is_running) {
      start(r);
      r.budget = r.failed ? 0 : greater(r.budget - job.h->points, 1);
    }
    bool more = true;
    while (more && --r.budget >= 0) {
      const u32 warp = active_threads();
      Timer timer;
      more = advance(r, timer);
      rejoin(warp);
      if (more)
        step(r, timer);
      rejoin(warp);
    }
    check_counts(r);
    if (!more && !r.failed) {
      finish(r);
      r.replication += share.stride;
    }
  }
  if (r.failed) // other threads may need another launch, and this one's storage is spoiled
    r.replication = share.end;
  storage.progress = r;
  core.put_back();
  books.put_back();
  if (r.replication < share.end)
    raise_to(job.out + PENDING, 1);
}

INLINE void simulate(const Job &job, Work work, const Share &share) {
  const i64 records = FIRST_CUSTOMER + job.h->customer_room;
  Storage *const storage = (Storage *)work.own(sizeof(Storage) + records * sizeof(Record));
  run_share(job, job.h, storage, work, share);
}
