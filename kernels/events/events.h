// The event kernel: the general engine, compiled for a model's structure. The HAS_ constants remove the features that
// it does not use. A replication can stop after any step and go on in the next launch.
#pragma once
#include "events/clock.h"
#include "events/step.h"

INLINE void open_stations(Replication &r) {
  ROLLED for (Index l = 0; HAS_MANAGED && l < r.h.lines(); l++) {
    if (!r.is_managed(r.line(l).station()))
      mark_ineligible(r, l);
  }
  ROLLED for (Index s = 0; s < r.h.stations(); s++) {
    r.core.stations[s].servers = (int)r.station(s).servers();
    r.core.stations[s].places = places_of(r, s);
    r.core.stations[s].shift = r.station(s).schedule();
    if (HAS_SHIFTS && r.station(s).schedule() >= 0)
      schedule_in_heap(r, {0, STAFFING, FIRST_STAFFING + s}, FIRST_STAFFING + s);
  }
  ROLLED for (Index p = 0; HAS_POOLS && p < r.h.pools(); p++) {
    r.core.pools[p].size = (int)r.pool(p).size();
    r.core.pools[p].since = r.warmup;
    r.core.pools[p].shift = r.pool(p).schedule();
    if (HAS_POOL_SHIFTS && r.pool(p).schedule() >= 0)
      schedule_in_heap(r, {0, STAFFING, FIRST_POOL_STAFFING + p}, FIRST_POOL_STAFFING + p);
  }
  ROLLED for (int d = 0; HAS_PARAMETERS && d < r.h.parameters(); d++) {
    r.core.parameters[d] = r.parameter(d).schedule();
    r.core.variables[r.parameter(d).variable()] =
        next_period(r, r.core.parameters[d], {0, PARAMETER_CHANGE, FIRST_PARAMETER + d}).level;
  }
}

// The Books and the Ledger's sums are empty, as storage starts and as a replication leaves them.
INLINE void start(Replication &r) {
  const i64 replication = r.replication;
  (Progress &)r = {};
  r.replication = r.ledger.group = replication;
  r.ledger.cut_at = r.warmup;
  r.next_boundary = r.pending = -1;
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
  ROLLED for (Index source = 0; source < r.h.sources(); source++) open_source(r, source);
  if (r.watches())
    defer_starts(r);
}

// A family that is unfinished has waited as long as the one of its copies that has waited most.
INLINE void pass_queue_area_up(Replication &r, Index id, const Customer &c) {
  const i64 area = c.queue_area + (c.activity == WAITING ? time_since(r, since_of(c, WAITING)) : 0);
  ROLLED while (is_copy(r, id, r.records[id].customer)) {
    id = r.belongings(id).family;
    Customer &family = r.records[id].customer;
    family.queue_area = maximum<i64>(family.queue_area, area);
  }
}

// Those who are left have their time counted, and are unfinished.
INLINE void close_out(Replication &r, Index id, Customer &c) {
  const Activity activity = (Activity)c.activity;
  c.flags &= ~STUCK;
  if (activity == WAITING)
    c.wait += maximum(r.now - since_of(c, WAITING), 1LL);
  change(r, c, activity, activity);
  if (HAS_ORPHANED_REPAIRS && c.flags & ORPHANED)
    return;
  if (activity >= WAITING)
    end_visit<true>(r, id, c, r.station_of(c), NEVER_FINISHED);
  if (!has_journey(r, id, c))
    return;
  c.flags |= activity == FORKED ? ADMITTED : 0;
  end_journey<true>(r, id, c, NEVER_FINISHED);
}

// Once a launch and at the end: a count cannot come near wrapping in between.
INLINE void check_counts(Replication &r) {
  u64 visits = 0, most = 0;
  ROLLED for (Index s = 0; s < r.h.stations(); s++) {
    visits = maximum<u64>(visits, r.core.stations[s].visits);
    most = maximum<u64>(most, maximum<u64>(r.core.stations[s].uptimes, r.core.stations[s].visits));
  }
  ROLLED for (Index source = 0; source < r.h.sources(); source++) most =
      maximum<u64>(most, r.core.sources[source].gaps);
  if (visits > (u64)r.h.most_visits())
    r.fail(EXPLODED);
  else if (most > (HAS_LONG_COUNTS ? 1ULL << 34 : 1ULL << 31))
    r.fail(HAS_LONG_COUNTS ? OUT_OF_RANGE : NEED_LONG_COUNTS);
}

INLINE void finish(Replication &r) {
  const bool is_early = r.is_stopped() && r.population() == 0;
  move_clock(r, is_early ? r.now : maximum(r.now, r.horizon));
  if (r.closes()) {
    keep_final_state(r);
    enter_in_ledger(r, run_slot(r, FINISH), r.in_system ? r.now : (i64)r.last_exit);
    enter_in_ledger(r, run_slot(r, DURATION), r.clipped() - r.warmup);
    enter_in_ledger(r, run_slot(r, CUT_SHORT), r.h.stop_after() < NEVER && !r.is_stopped());
  }
  enter_in_ledger(r, run_slot(r, EXTENDED), r.ledger.is_extended);
  explain_the_unfinished(r);
  if (HAS_FORKS && HAS_JOURNEY_QUEUES)
    each_customer(r, [&](Index id, Customer &c) { pass_queue_area_up(r, id, c); });
  each_customer(r, [&](Index id, Customer &c) { close_out(r, id, c); });
  ROLLED for (Index s = 0; (HAS_DUTY || HAS_LEVEL) && s < r.h.stations(); s++) {
    account_duty(r, s);
    r.ledger.low[site_slot(r, r.station(s).site(), PASSED)] |= r.core.stations[s].has_passed;
  }
  ROLLED for (Index p = 0; HAS_POOLS && p < r.h.pools(); p++) account_pool(r, p);
  if (HAS_CUTS && r.h.cut() != UNCUT)
    end_batch(r, r.horizon);
  post_observations(r);
  post_to_tally(r, true);
  if (const u64 peak = r.records_used - FIRST_CUSTOMER; peak > r.job.out[PEAK])
    raise_to(r.job.out + PEAK, peak);
  r.is_running = false;
}

// A replication's start or finish. A large kernel compiles sooner with them outside the event loop's function, and the
// copy leaves `r` in registers.
template <void END(Replication &)> OUT_OF_LINE void call_out_of_line(Replication &r) { END(r); }
template <void END(Replication &)> INLINE void at_one_end(Replication &r) {
  if constexpr (ARE_ENDS_OUT_OF_LINE) {
    Replication copy = r;
    call_out_of_line<END>(copy);
    (Progress &)r = copy;
    r.budget = copy.budget;
    r.failed = copy.failed;
    forget_opening(r);
  } else {
    END(r);
  }
}

constexpr int STRIDE = 1;

// The plan and the storage come as arguments of their own, so that the compiler knows that they do not overlap.
OUT_OF_LINE void run_share(Job job, const Header *__restrict__ plan, Storage *__restrict__ kept, Work work,
                           const Share share) {
  Storage &storage = *kept;
  job.h = plan;
  FastStorage<Core, IS_CORE_FAST> core(storage.core, work, FAST_BYTES, 0);
  FastStorage<Books, ARE_BOOKS_FAST> books(storage.books, work, FAST_BYTES, sizeof(Core));
  Replication r(job, storage, *core, *books, (Record *)(kept + 1));
  r.replication = share.first;
  if (share.resume)
    (Progress &)r = storage.progress;
  for (r.budget = (int)minimum<i64>(share.budget, 1 << 30); r.replication < share.end && r.budget > 0;) {
    if (!r.is_running) {
      at_one_end<start>(r);
      r.budget = r.failed ? 0 : maximum(r.budget - job.h->points, 1);
    }
    bool more = true;
    while (more && --r.budget >= 0) {
      const u32 warp = active_threads();
      Event event;
      more = advance(r, event);
      reconverge(warp);
      if (more)
        step(r, event);
      reconverge(warp);
    }
    forget_opening(r);
    check_counts(r);
    if (!more && !r.failed) {
      at_one_end<finish>(r);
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
