// Finding the customers who can never move again.
#pragma once
#include "events/features/fork_join.h"
#include "events/capacity.h"

template <class Use> INLINE void each_customer(const Replication &r, Use use) {
  ROLLED for (Index id = FIRST_CUSTOMER; id < r.records_used; id++) {
    if (r.holds_customer(id))
      use(id, r.records[id].customer);
  }
}

// Supposes that everyone with no event is stuck, and then takes back what does not hold, until nothing changes.
// `by_holding` leaves out want of staff, so that those who remain are in a deadlock.
struct Stalls {
  Replication &r;
  const bool by_holding;

  INLINE i64 most_units(Index p) const {
    const bool is_final = HAS_POOL_SHIFTS && r.pool(p).schedule() >= 0 && r.core.pools[p].shift < 0;
    return is_final ? r.core.pools[p].size : r.pool(p).most();
  }
  INLINE bool could_have_units(Index l, Index id) const {
    auto fits = [&](bool beside_stuck) {
      auto has = [&](Index p, int amount) { return amount <= most_units(p) - beside_stuck * r.ledger.stuck_units[p]; };
      return first_fit(r, r.line(l), id, has) != NO_FIT;
    };
    return !HAS_POOLS || fits(true) || (by_holding && !fits(false));
  }

  INLINE bool could_find_room(Index id, Index goal) const {
    const Index to = r.node(goal).station();
    const Stall &stall = r.ledger.stalls[to];
    if (!is_full(r, to, 0, false) || stall.has_movers)
      return true;
    const bool is_behind_others = r.is_gated(to) && r.core.stations[to].queued > 0;
    if (stall.is_dead || is_behind_others)
      return false;
    return foresee(r, id, goal, [&](Index n, Index trial) { return could_have_units(r.node(n).line(), trial); });
  }

  INLINE bool could_move(Index id, const Customer &c) const {
    const Index s = r.station_of(c), l = r.node(c.node).line();
    if (c.activity == BLOCKED)
      return could_find_room(id, c.goal);
    if (HAS_CREWS && c.activity == AWAITING_CREW)
      return could_have_units(r.station(s).crew_line(), id);
    if (c.activity == FORKED || r.ledger.stalls[s].is_dead)
      return false;
    const bool in_turn = HAS_POOLS && c.activity == WAITING && r.line(l).order() == OLDEST_FIRST;
    const int first = in_turn ? r.core.lines[l].first : id;
    return could_have_units(l, id) && (is_timed(r.records[first].customer) || could_have_units(l, first));
  }

  INLINE void add_holdings(Index id, const Customer &c) const {
    const bool holds_server = c.activity == BLOCKED || c.activity == AWAITING_CREW;
    r.ledger.stalls[r.station_of(c)].held += holds_server;
    ROLLED for (Index p = 0; HAS_KEEPING && p < r.h.pools(); p++) {
      const int passed = HAS_FORKS && c.activity == FORKED ? r.family(id).passed[p] : 0;
      r.ledger.stuck_units[p] += r.belongings(id).kept[p] + passed;
    }
    if (const LineView line = r.line(r.node(c.node).line()); HAS_POOLS && holds_server && !(c.flags & ORPHANED))
      each_need(r, line, c.alternative,
                [&](Index need) { r.ledger.stuck_units[r.need(need).pool()] += amount_of(r, id, line, need); });
  }

  // A station is dead if every server it will ever have is held for good, or it has none.
  INLINE void survey() const {
    ROLLED for (Index s = 0; s < r.h.stations(); s++) r.ledger.stalls[s] = {};
    ROLLED for (Index p = 0; HAS_POOLS && p < r.h.pools(); p++) r.ledger.stuck_units[p] = 0;
    each_customer(r, [&](Index id, const Customer &c) {
      if (c.flags & STUCK)
        add_holdings(id, c);
      else if (c.activity >= WAITING)
        r.ledger.stalls[r.station_of(c)].has_movers = true;
    });
    ROLLED for (Index s = 0; s < r.h.stations(); s++) {
      const StationView station = r.station(s);
      const StationState state = r.core.stations[s];
      const int held = r.ledger.stalls[s].held;
      const bool is_final = HAS_SHIFTS && station.schedule() >= 0 && state.shift < 0;
      const bool is_shut = held > 0 && station.places_in_all() && state.queued == 0 && is_full(r, s, 0, false);
      const bool all_held = held >= (is_final ? state.servers : station.most_servers()) || is_shut;
      r.ledger.stalls[s].is_dead = held == state.busy && all_held && (held > 0 || !by_holding);
    }
  }

  // Returns whether it was stuck.
  INLINE bool set_free(Index id) const {
    u8 &flags = r.records[id].customer.flags;
    const bool was_stuck = flags & STUCK;
    flags &= ~STUCK;
    return was_stuck;
  }

  // Marks them STUCK. Returns whether there are any. A family is stuck only if all its copies are.
  INLINE bool find() const {
    each_customer(r, [&](int, Customer &c) {
      const bool is_idle = c.activity >= WAITING && c.activity != IN_SERVICE && !is_timed(c);
      c.flags = is_idle || c.activity == FORKED ? c.flags | STUCK : c.flags & ~STUCK;
    });
    bool changed = true, any = false;
    ROLLED while (changed) {
      survey();
      changed = any = false;
      each_customer(r, [&](Index id, Customer &c) {
        changed |= c.flags & STUCK && could_move(id, c) && set_free(id);
        any |= c.flags & STUCK && c.activity != FORKED;
        if (HAS_FORKS && !(c.flags & STUCK) && is_copy(r, id, c))
          changed |= set_free(r.belongings(id).family);
      });
    }
    return any;
  }
};

// Taking a copy keeps the replication itself in registers.
OUT_OF_LINE bool find_stuck(Replication r, bool by_holding) { return Stalls{r, by_holding}.find(); }
