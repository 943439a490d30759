// One replication under way: its model, its state, and its records of customers.
#pragma once
#include "generated/state.h"
#include "generated/views.h"
#include "random/variates.h"

// The order of events at one instant. Nothing starts between a staffing change and a completion that would not start
// after both, so staffing may go first. From SETTLE on they are never in the calendar: they continue an event in
// the next step.
enum EventKind {
  STAFFING,
  NO_KIND = STAFFING, // which is never carried on
  SERVICE,
  UNBLOCK,
  PARAMETER_CHANGE,
  START,
  ABANDON,
  TIMEOUT,
  TRANSFER,
  CONFIRM, // a provisional arrival: see admission.h
  RETRY,
  INITIAL,
  OUTSIDE,
  SETTLE,
  LOSE,
  BALK,
  PASS, // through a junction
  PART  // a copy ends at a join
};

enum Activity { ABSENT, MOVING, FORKED, IN_ORBIT, WAITING, IN_SERVICE, SHARING, BLOCKED, DOWN, AWAITING_CREW };

// The stages of a hand-over: see hand_over.h.
enum HandOver { NO_HAND_OVER, DUE, OPENING, CLOSED };

// A flag that the model has no use for is 0, and so costs nothing to set.
enum Flag {
  FOLLOWED = 1,                // its journey
  ADMITTED = HAS_REFUSALS * 2, // anywhere on its journey
  COUNTED = 4,                 // its visit
  STARTED = (HAS_TARGET || HAS_LOG || HAS_POOLS || HAS_PREEMPTION) * 8,
  TIMED = (HAS_LEAVERS || HAS_PACING || HAS_PREEMPTION) * 16, // see `is_timed`
  RESERVED = HAS_BLOCKING * 32,                               // a place at its goal
  ORPHANED = 64,                                              // a repair whose customer has timed out
  STUCK = 128,   // only while `find_stuck`'s answer is read, past the horizon
  INNER = STUCK, // up to the horizon: see accounts.h
  EXPLAINED = 32 // at the end, when nobody is on the way any more
};

INLINE bool is_timed(const Customer &c) {
  return TIMED ? c.flags & TIMED : c.activity == IN_SERVICE || c.activity == DOWN || c.activity == IN_ORBIT;
}

INLINE int present_at(const StationState &state) {
  return HAS_SHARING || HAS_ORPHANED_REPAIRS ? (int)state.present : state.busy + state.queued;
}

INLINE int waiting_at(const StationState &state) { return state.queued - state.provisional; }

// An event belongs to a record. Those that are no customer's come first: one for each station, pool, parameter or
// source that can have an event of that kind.
constexpr int NOBODY = 0;
constexpr int STARTER = 1;
constexpr int FIRST_STAFFING = 2;
constexpr int FIRST_POOL_STAFFING = FIRST_STAFFING + HAS_SHIFTS * STATIONS;
constexpr int FIRST_PARAMETER = FIRST_POOL_STAFFING + HAS_POOL_SHIFTS * POOLS;
constexpr int FIRST_VIRTUAL_CLOCK = FIRST_PARAMETER + HAS_PARAMETERS * PARAMETERS;
constexpr int FIRST_UNBLOCK = FIRST_VIRTUAL_CLOCK + HAS_PACING * STATIONS;
constexpr int FIRST_INITIAL = FIRST_UNBLOCK + HAS_BLOCKING * STATIONS;
constexpr int FIRST_OUTSIDE = FIRST_INITIAL + HAS_INITIAL * SOURCES;
static_assert(FIRST_CUSTOMER == FIRST_OUTSIDE + SOURCES, "");

constexpr i64 FOREVER = (i64)(~0ULL >> 1);

// These may run out of records, or meet a formula with no value, in the middle of a step.
constexpr bool MAY_FAIL_HALFWAY = HAS_FORKS || HAS_BREAKDOWNS || HAS_FORMULAS;

// Works something out, after which a GPU's threads meet again. Before an early return they would not by themselves.
template <class Find> INLINE auto converged(Find find) {
  const u32 warp = active_threads();
  const auto found = find();
  reconverge(warp);
  return found;
}

template <class T> INLINE void clear(T &object) {
  forget_memory();
  ROLLED for (int i = 0; i < (int)sizeof(T) / 8; i++)((u64 *)&object)[i] = 0;
  forget_memory();
}

struct Replication : Progress {
  const Job job;
  const HeaderView h;
  const i64 horizon, warmup, doors;
  Storage &storage;
  Core &core;
  Books &books;
  Ledger &ledger;
  Record *const records;
  int budget; // the steps left in this launch
  bool failed;

  INLINE Replication(const Job &job, Storage &storage, Core &core, Books &books, Record *records)
      : Progress{}, job(job), h{*job.h, 0}, horizon(job.h->horizon), warmup(HAS_WARMUP ? job.h->warmup : 0),
        doors(job.h->doors), storage(storage), core(core), books(books), ledger(storage.ledger), records(records),
        budget(0), failed(false) {}

  INLINE StationView station(Index i) const { return {job.station(i), i}; }
  INLINE NodeView node(Index i) const { return {job.node(i), i}; }
  INLINE SiteView site(Index i) const { return {job.array<Site>(h.sites_at())[i], i}; }
  INLINE LineView line(Index i) const { return {job.array<Line>(h.lines_at())[i], i}; }
  INLINE SourceView source(Index i) const { return {job.array<Source>(h.sources_at())[i], i}; }
  INLINE WatchedView watched(Index i) const { return {job.array<Watched>(h.watched_at())[i], i}; }
  INLINE SharedPoolView pool(Index i) const { return {job.array<SharedPool>(h.pools_at())[i], i}; }
  INLINE ScheduledParameterView parameter(Index i) const {
    return {job.array<ScheduledParameter>(h.parameters_at())[i], i};
  }
  INLINE MeasureView measure(Index i) const { return {job.array<Measure>(h.measures_at())[i], i}; }
  INLINE NeedView need(Index i) const { return {job.array<Need>(h.needs_at())[i], i}; }
  INLINE RuleView rule(Index i) const { return {job.array<Rule>(h.rules_at())[i], i}; }
  INLINE TargetView target(Index i) const { return {job.array<Target>(h.targets_at())[i], i}; }
  INLINE StepView step(Index i) const { return {job.array<Step>(h.steps_at())[i], i}; }
  INLINE FormulaView formula(Index i) const { return {job.array<Formula>(h.formulas_at())[i], i}; }
  INLINE int node_at(Index s, int kind) const { return (int)job.number(h.node_table() + s * h.classes() + kind); }

  INLINE bool is_preemptive(Index s) const { return HAS_PREEMPTION && station(s).discipline() == PREEMPTIVE; }
  INLINE bool is_sharing(Index s) const { return HAS_SHARING && station(s).discipline() == PROCESSOR_SHARING; }
  INLINE bool is_paced(Index s) const { return HAS_PACING && station(s).paced(); }
  INLINE bool is_managed(Index s) const { return HAS_MANAGED && station(s).managed(); }
  INLINE bool is_gated(Index s) const { return HAS_GATES && station(s).gated(); }
  INLINE bool admits_provisionally(Index s) const { return HAS_PROVISIONAL && station(s).provisional(); }
  INLINE bool hides_a_goal(Index s) const { return HAS_HAND_OVERS && HAS_JUNCTIONS && station(s).hides_a_goal(); }
  INLINE bool is_junction(Index s) const { return HAS_JUNCTIONS && station(s).junction(); }
  INLINE bool has_breakdowns(Index s) const { return HAS_BREAKDOWNS && station(s).uptime() >= 0; }
  INLINE bool has_system() const { return HAS_SYSTEM && h.system(); }
  INLINE bool defers() const { return HAS_DEFERRING && h.defers(); }
  INLINE bool feeds_forward() const { return HAS_FEED_FORWARD && h.feeds_forward(); }
  INLINE bool hands_over() const { return HAS_HAND_OVERS && h.hands_over(); }
  INLINE bool watches() const { return HAS_WATCHING && h.watches(); }
  INLINE bool closes() const { return HAS_CLOSING && h.closing(); }
  INLINE bool counts(CountingRule counting) const {
    return (HAS_COUNTING ? h.counting() : (int)BY_ARRIVAL) == counting;
  }

  INLINE i64 clip(i64 time) const { return minimum(HAS_WARMUP ? maximum(time, warmup) : time, horizon); }
  INLINE i64 clipped() const { return clip(now); }
  INLINE bool in_window() const { return marks & COUNTED; }
  INLINE bool past_warmup() const { return now <= horizon && (now > warmup || warmup == 0); }
  INLINE bool is_crowded() const { return heap_time == now; } // whether another event is due now
  INLINE bool is_stopped() const { return HAS_CLOSING && entered >= h.stop_after(); }
  INLINE int population() const { return HAS_FORKS || HAS_ORPHANED_REPAIRS ? live : in_system; }

  INLINE Belongings &belongings(Index id) const { return unwrapped(records[id].belongings); }
  INLINE Family &family(Index id) const { return unwrapped(records[id].family); }
  INLINE Index station_of(const Customer &c) const {
    ASSUME(c.node >= 0);
    return node(c.node).station();
  }

  INLINE i64 draw(int stream, Serial index) const {
    return draw_next(job, &storage.pages[HAS_PAGES ? stream : 0], stream, replication, index);
  }
  // For a draw that is made later than the customer's arrival, and so out of turn.
  INLINE i64 draw_late(int stream, Serial index) const {
    return draw_any(job, &storage.pages[HAS_PAGES ? stream : 0], stream, replication, index);
  }

  // Someone sets out for station s.
  INLINE void note_goal(Index s) {
    if (!hides_a_goal(s))
      return;
    is_a_goal_hidden = true;
    hand_over = maximum<int>(hand_over, DUE);
  }

  // Gives up on the range: the host runs it again with more room, or reports the error.
  INLINE void fail(Status status) {
    raise_to(job.out + status, status == FAULT ? ~(u64)replication : 1);
    failed = true;
    budget = 0;
  }

  INLINE static bool has_free_bit(Index id) { return HAS_FREE_BITS && id < FIRST_CUSTOMER + 32; }
  INLINE bool holds_customer(Index id) const {
    return !(has_free_bit(id) && free_bits >> (id - FIRST_CUSTOMER) & 1) && records[id].customer.activity != ABSENT;
  }

  // NOBODY if there is no room.
  INLINE Index new_record() {
    Index id = free_record;
    if (const u32 bits = free_bits) {
      id = FIRST_CUSTOMER + lowest_bit(bits);
      free_bits = bits & (bits - 1);
    } else if (id != NOBODY) {
      free_record = records[id].next;
    } else if (UNLIKELY((id = records_used++) >= FIRST_CUSTOMER + h.customer_room())) {
      fail(NEED_CUSTOMERS);
      return NOBODY;
    }
    return id;
  }
  INLINE void drop_record(Index id) {
    if (has_free_bit(id)) {
      free_bits += 1u << (id - FIRST_CUSTOMER);
      return;
    }
    records[id].customer.activity = ABSENT;
    records[id].next = free_record;
    free_record = id;
  }
  INLINE Index new_customer() {
    live++;
    return new_record();
  }
  INLINE void drop_customer(Index id) {
    live--;
    drop_record(id);
  }
};
