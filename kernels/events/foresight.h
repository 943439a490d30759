// What a customer will need at a station that it has not reached yet.
#pragma once
#include "events/features/pools.h"
#include "formulas/assignments.h"

INLINE void work_out_amounts(Sight &x, LineView line) {
  for (int i = 0; HAS_AMOUNTS && i < line.needs(); i++)
    if (const int formula = x.r.need(line.first_need() + i).formula(); formula >= 0)
      x.r.belongings(x.id).amounts[i] = count_of<AMOUNT>(x, formula, 1e9);
}

// Calls `look(node, id)` with the customer as it would be if it arrived at node `goal` now: after `on_arrival`, and
// with its amounts worked out. That is tried on record 0, with the draws of the next arrival there, and is then undone.
template <class Look> INLINE bool foresee(Replication &r, Index id, Index goal, Look look) {
  const Index s = r.node(goal).station();
  const bool is_tried = HAS_FORESIGHT && r.station(s).is_foreseen();
  Index node = goal;
  if (is_tried) {
    for (int i = 0; HAS_VARIABLES && i < VARIABLES; i++)
      r.ledger.saved_variables[i] = r.core.variables[i];
    r.belongings(NOBODY) = r.belongings(id);
    Sight x(r, s, NOBODY);
    x.entered = r.records[id].customer.entered;
    if (HAS_ON_ARRIVAL)
      assign<ON_ARRIVAL>(x, r.node(goal).on_arrival(), HAS_CLASSES ? r.core.arrivals[goal] : r.core.stations[s].visits);
    if (HAS_CLASS_CHANGES && r.belongings(NOBODY).kind != r.node(goal).kind())
      node = r.node_at(s, r.belongings(NOBODY).kind);
    work_out_amounts(x, r.line(r.node(node).line()));
  }
  const bool seen = look(node, is_tried ? NOBODY : id);
  for (int i = 0; is_tried && HAS_VARIABLES && i < VARIABLES; i++)
    r.core.variables[i] = r.ledger.saved_variables[i];
  return seen;
}
