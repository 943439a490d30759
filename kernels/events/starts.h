// Starting whoever can start. A plain station looks after its own line. Managed stations share pools or follow
// formulas, so after any change the best of all their first customers starts, again and again.
#pragma once
#include "events/admission.h"
#include "events/sources.h"

// It is copied field by field, or GCC would take it through memory in vectors, which stalls.
struct Start {
  Index id, station, line, alternative, victim;

  INLINE Start(Index id = NOBODY, Index station = 0, Index line = 0, Index alternative = 0, Index victim = NOBODY)
      : id(id), station(station), line(line), alternative(alternative), victim(victim) {}
  INLINE Start(const Start &other) { *this = other; }
  INLINE void operator=(const Start &other) {
    id = other.id;
    station = other.station;
    line = other.line;
    alternative = other.alternative;
    victim = other.victim;
  }
};

INLINE void refresh_staff(Replication &r) {
  for (Index p = 0; HAS_SIZE_FORMULAS && p < r.h.pools(); p++) {
    if (Sight x(r); r.pool(p).formula() >= 0)
      if (const int size = count_of<POOL_SIZE>(x, r.pool(p).formula(), 1e9); size != r.core.pools[p].size)
        resize_pool(r, p, size);
  }
  for (int i = 0; HAS_STAFF_FORMULAS && i < r.h.watched(); i++) {
    const Index s = r.watched(i).station();
    if (Sight x(r, s); r.station(s).servers_formula() >= 0)
      if (const int servers = count_of<STAFF>(x, r.station(s).servers_formula(), 1e9);
          servers != r.core.stations[s].servers)
        set_servers(r, s, servers);
  }
}

// The first in the station's leading line, if there is a server for it.
INLINE Start start_in_turn(Replication &r, Index s) {
  const StationState state = r.core.stations[s];
  if (state.queued == 0)
    return {};
  const Index victim = victim_at(r, s);
  const bool has_freed_one = !MAY_START_SEVERAL && !HAS_LEAVERS;
  if (!has_freed_one && state.busy >= state.servers && victim == NOBODY)
    return {};
  const Index l = leading_line(r, s);
  const Index id = first_in(r, l);
  ASSUME(id != NOBODY);
  return {id, s, l, 0, victim};
}

// The first in a line of a managed station, if it can start.
INLINE Start managed_start(Replication &r, Index s, Index l) {
  const StationState state = r.core.stations[s];
  const bool is_crew = HAS_CREWS && l == r.station(s).crew_line();
  Start start;
  if (!is_crew && !(HAS_POOLS && r.station(s).has_needs()))
    start = l == leading_line(r, s) ? start_in_turn(r, s) : start;
  else if (is_crew || state.busy < state.servers)
    start = {first_in(r, l), s, l};
  if (start.id == NOBODY || (start.alternative = first_free(r, r.line(l), start.id)) == NO_FIT)
    return {};
  return is_crew || may_start(r, s, start.id) ? start : Start{};
}

// Whether a pool that this start would draw on serves another station first, where someone could start too.
// The first pass over the candidates only finds each pool's best rank.
INLINE bool is_outranked(Replication &r, const Start &start) {
  bool outranked = false;
  each_need(r, r.line(start.line), start.alternative, [&](Index need) {
    auto &best_rank = r.core.pools[r.need(need).pool()].best_rank;
    outranked |= best_rank < r.need(need).rank();
    best_rank = minimum<int>(best_rank, r.need(need).rank());
  });
  return outranked;
}

// A start that could be made, and how strong its claim is. A lower `rank` goes first.
struct Claim {
  Start start;
  i64 rank = FOREVER;
  i64 since = 0;
};

// By rank, and then by the longest wait.
INLINE bool waited_longer(const Replication &r, const Claim &claim, const Claim &other) {
  if (claim.rank != other.rank || claim.since != other.since)
    return claim.rank != other.rank ? claim.rank < other.rank : claim.since < other.since;
  if (claim.start.station != other.start.station)
    return HAS_RANKING && claim.start.station < other.start.station;
  return r.records[claim.start.id].customer.visit < r.records[other.start.id].customer.visit;
}

// For the heads of two lines at one station that has `order_by`.
INLINE bool sorts_first(const Replication &r, const Claim &claim, const Claim &other) {
  if (claim.rank != other.rank)
    return claim.rank < other.rank;
  return Heaps::precedes(ranks(r)[claim.start.id], ranks(r)[other.start.id]);
}

// By the pools' `serves`, then by priority, and then by the longest wait. The lines of a station with `order_by` first
// put one of their heads forward. Lines come station by station.
INLINE Start best_start(Replication &r) {
  Claim best, sorted;
  const auto consider = [&](const Claim &claim) {
    if (waited_longer(r, claim, best))
      best = claim;
  };
  for (Index p = 0; HAS_SERVES && p < r.h.pools(); p++)
    r.core.pools[p].best_rank = UNLIMITED;
  ROLLED for (int pass = 0; pass <= HAS_SERVES; pass++) {
    best.rank = sorted.rank = FOREVER;
    each_eligible_line(r, [&](Index l) {
      const Index s = r.line(l).station();
      if (is_closed(r, s) || (HAS_CREWS && r.hand_over == CLOSED && l == r.station(s).crew_line()))
        return;
      const Start start = managed_start(r, s, l);
      if (start.id == NOBODY) {
        if (!HAS_START_WHEN && !r.watches() && r.station(s).has_needs()) // formulas may change their minds at any time
          mark_ineligible(r, l);
        return;
      }
      const Customer &c = r.records[start.id].customer;
      const i64 rank = (HAS_SERVES && is_outranked(r, start)) * (i64)UNLIMITED + r.node(c.node).rank();
      const Claim claim{start, rank, since_of(c, WAITING)};
      if (!has_order(r.line(l), BY_FORMULA))
        return consider(claim);
      const bool is_same_station = sorted.rank != FOREVER && sorted.start.station == s;
      if (sorted.rank != FOREVER && !is_same_station)
        consider(sorted);
      if (!is_same_station || sorts_first(r, claim, sorted))
        sorted = claim;
    });
    if (HAS_RANKING && sorted.rank != FOREVER)
      consider(sorted);
  }
  return best.start;
}

INLINE Start next_start(Replication &r) {
  if (!MAY_START_SEVERAL) {
    const Index s = r.pending;
    r.pending = -1;
    return s >= 0 ? start_in_turn(r, s) : Start{};
  }
  while (r.pending >= 0) {
    const Index s = r.pending;
    if (const Start start = r.is_managed(s) ? Start{} : start_in_turn(r, s); start.id != NOBODY)
      return start;
    if (!r.is_managed(s))
      note_level(r, s);
    r.pending = HAS_DEFERRING && s + 1 < r.pending_end ? s + 1 : -1;
  }
  if (!HAS_MANAGED || !r.is_unsettled)
    return {};
  refresh_staff(r);
  return best_start(r);
}

// Whether the start has to wait for those who are on the move.
INLINE bool depends_on_movers(const Replication &r, const Start &start) {
  if (!HAS_HAND_OVERS || r.hand_over != OPENING)
    return false;
  return (r.is_a_goal_hidden && r.station(start.station).looks_past_a_junction()) ||
         takes_fallen_units(r, r.line(start.line), start.id, start.alternative);
}

INLINE void begin(Replication &r, const Start &start) {
  const Index s = start.station;
  if (HAS_PREEMPTION && start.victim != NOBODY)
    displace(r, start.victim, s);
  RegisterCopy<Customer, false> hand(r.records[start.id].customer);
  Customer &c = *hand;
  leave_line<true>(r, start.line, start.id);
  if (HAS_LEAVERS)
    unschedule_customer<false>(r, start.id, c);
  if (HAS_CREWS && start.line == r.station(s).crew_line()) {
    r.belongings(start.id).crew = (short)start.alternative;
    take_units(r, r.line(start.line), start.id, start.alternative);
    begin_repair(r, start.id, c, s);
  } else {
    if (HAS_PROVISIONAL && c.is_provisional)
      admit_provisional(r, start.id, c, s);
    r.core.stations[s].queued--;
    c.wait = (HAS_SPELLS ? c.wait : 0) + r.now - since_of(c, WAITING);
    change(r, c, WAITING, IN_SERVICE);
    begin_service(r, start.id, c, s, start.alternative);
  }
  hand.put_back(HAS_UNKNOWN_WORK || HAS_PROVISIONAL ? 0 : (int)((char *)&c.wait - (char *)&c));
}

// What follows from the state once nobody more can start.
INLINE void refresh_watched(Replication &r) {
  for (int i = 0; i < r.h.watched(); i++) {
    const Index s = r.watched(i).station();
    const StationState state = r.core.stations[s];
    if (is_closed(r, s))
      continue;
    note_level(r, s);
    if (const Index id = state.first_blocked; HAS_BLOCKING && r.is_gated(s) && id != NOBODY)
      if (const Customer &c = r.records[id].customer; !must_wait_for_room(r, id, c.goal, r.station_of(c)))
        wake(r, s);
    if (Sight x(r, s); has_speed(r, s) && state.finishing != NOBODY)
      if (const double speed = value_of<SPEED>(x, r.station(s).speed(), 0); speed != state.speed) {
        advance_clock(r, s);
        state.speed = speed;
        retime(r, s);
      }
  }
  refresh_rates(r);
}

INLINE void defer_starts(Replication &r) {
  if (!r.is_deferred)
    schedule_in_heap(r, {r.now, START, STARTER}, 0);
  r.is_deferred = true;
  r.pending = -1;
}
INLINE void resume_starts(Replication &r) {
  r.is_deferred = false;
  r.is_unsettled = true;
  r.pending = 0;
  r.pending_end = r.h.stations();
}

INLINE void start_all_who_can(Replication &r) {
  ROLLED while (!(MAY_FAIL_HALFWAY && r.failed)) {
    const Start start = next_start(r);
    if (start.id == NOBODY)
      break;
    if (depends_on_movers(r, start))
      close_for_movers(r);
    else
      begin(r, start);
    if (!MAY_START_SEVERAL)
      break;
  }
  close_for_movers(r);
  if (HAS_DEFERRING && (HAS_LEVEL || HAS_BLOCKING || HAS_SPEED || HAS_RATE_FORMULAS) && r.is_unsettled)
    refresh_watched(r);
  r.is_unsettled = false;
}

// After an event of this kind. Where the order could matter, starts wait for all else that ends at this instant.
// `has_mover` says that the customer in hand is on its way to a station.
INLINE void make_starts(Replication &r, EventKind kind, bool has_mover) {
  if (r.defers() && UNLIKELY(kind < START && r.is_crowded()))
    return defer_starts(r);
  r.is_unsettled = r.is_unsettled || r.watches();
  open_or_end_hand_over(r, has_mover);
  ROLLED do start_all_who_can(r);
  while (UNLIKELY(ends_hand_over(r, has_mover)))
    ;
}
