// Rules: where a customer goes next.
#pragma once
#include "events/foresight.h"

// A goal is a node, LEAVES, or below that a rule that forks.
INLINE int forking_goal(int rule) { return LEAVES - 1 - rule; }
INLINE int rule_of_fork(Index goal) { return LEAVES - 1 - goal; }

constexpr int MAX_LOAD = 0x7fffffff;

INLINE int scaled(i64 uniform, int count) { return (int)(uniform * count >> 32); }

// Whether those on duty at s could serve this customer, once they were free.
INLINE bool is_staffed_for(Replication &r, Index id, Index s) {
  if (r.core.stations[s].servers == 0)
    return false;
  if (!HAS_POOLS || !r.station(s).has_needs())
    return true;
  const auto are_on_duty = [&](Index p, int amount) { return amount <= r.core.pools[p].size; };
  return foresee(r, id, r.node_at(s, r.belongings(id).kind), [&](Index n, Index trial) {
    return first_fit(r, r.line(r.node(n).line()), trial, are_on_duty) != NO_FIT;
  });
}

// Of `count` stations, the one with the fewest present or on their way. One that is not staffed comes last.
template <class Stations>
INLINE int least_loaded(Replication &r, Index id, int count, Stations station, i64 tie_breaker) {
  auto load_of = [&](int i) {
    const StationState state = r.core.stations[station(i)];
    return present_at(state) + state.incoming + (is_staffed_for(r, id, station(i)) ? 0 : (int)UNLIMITED);
  };
  int fewest = MAX_LOAD, ties = 0;
  for (int i = 0; i < count; i++) {
    const int load = load_of(i);
    ties = load < fewest ? 1 : ties + (load == fewest);
    fewest = minimum(fewest, load);
  }
  int i = 0;
  for (int skip = scaled(tie_breaker, ties); load_of(i) != fewest || skip-- > 0;)
    i++;
  return station(i);
}

// The sample is drawn by Floyd's method. If no station in it is staffed, all the stations are looked at.
INLINE int shortest(Replication &r, Index id, RuleView rule, Serial number) {
  const i64 tie_breaker = r.draw_late(rule.stream(), number);
  auto listed = [&](int i) { return r.target(rule.first_target() + i).station(); };
  if (HAS_SAMPLES && rule.sample() > 0) {
    for (int i = 0; i < rule.sample(); i++) {
      const int top = rule.targets() - rule.sample() + i;
      int chosen = scaled(r.draw_late(rule.first_sampler() + i, number), top + 1);
      bool is_taken = false;
      for (int earlier = 0; earlier < i; earlier++)
        is_taken |= r.core.sampled[earlier] == chosen;
      r.core.sampled[i] = is_taken ? top : chosen;
    }
    const Index s = least_loaded(r, id, rule.sample(), [&](int i) { return listed(r.core.sampled[i]); }, tie_breaker);
    if (is_staffed_for(r, id, s))
      return s;
  }
  return least_loaded(r, id, rule.targets(), listed, tie_breaker);
}

// A station, or LEAVES.
INLINE int destination(Replication &r, Index id, RuleView rule, Serial number) {
  if (HAS_SHORTEST && rule.choice() == SHORTEST)
    return shortest(r, id, rule, number);
  if (HAS_ROUND_ROBINS && rule.choice() == ROUND_ROBIN) {
    const int turn = r.core.turns[rule.turn()];
    r.core.turns[rule.turn()] = turn + 1 < rule.targets() ? turn + 1 : 0;
    return r.target(rule.first_target() + turn).station();
  }
  const int chosen = rule.stream() >= 0 ? (int)r.draw_late(rule.stream(), number) : rule.targets() - 1;
  if (chosen < 0)
    return LEAVES;
  const TargetView target = r.target(rule.first_target() + chosen);
  return target.station() + (target.copies() > 1 ? scaled(r.draw_late(rule.copy(), number), target.copies()) : 0);
}

// The goal that the first rule that holds gives.
INLINE int follow_rules(Sight &x, int first_rule, Serial number) {
  Replication &r = x.r;
  int i = first_rule;
  for (; r.rule(i).when() >= 0 && value_of<WHEN>(x, r.rule(i).when()) == 0; i++)
    if (r.rule(i).last())
      return LEAVES;
  const RuleView rule = r.rule(i);
  assign<ON_EXIT>(x, rule.set(), number);
  if (HAS_FORKS && rule.choice() == FORK)
    return forking_goal(i);
  const Index s = destination(r, x.id, rule, number);
  return s == LEAVES ? LEAVES : r.node_at(s, r.belongings(x.id).kind);
}
