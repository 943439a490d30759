// Units of shared pools: taking them, keeping them and giving them back.
#pragma once
#include "events/statistics/accounts.h"
#include "events/queue_sets.h"

constexpr int NO_FIT = -1;

// The first alternative of the line's needs for which `has(pool, amount)` holds throughout, or NO_FIT.
template <class Has> INLINE int first_fit(const Replication &r, LineView line, Index id, Has has) {
  int alternative = 0;
  bool fits = true;
  UNROLL for (int i = 0; i < HAS_POOLS * NEEDS; i++) {
    if (i == line.needs())
      break;
    const Index need = line.first_need() + i;
    const int amount = amount_of(r, id, line, need);
    fits &= amount == 0 || has(r.need(need).pool(), amount);
    if (r.need(need).last()) {
      if (fits)
        return alternative;
      alternative = i + 1;
      fits = true;
    }
  }
  return alternative == 0 ? 0 : NO_FIT;
}

INLINE int first_free(const Replication &r, LineView line, Index id) {
  return first_fit(r, line, id,
                   [&](Index p, int amount) { return amount <= r.core.pools[p].size - r.core.pools[p].busy; });
}

INLINE void use_units(Replication &r, Index p, int amount) {
  account_pool(r, p);
  r.core.pools[p].busy += amount;
  if (UNLIKELY(amount > 0 && r.core.pools[p].busy < 0))
    r.fail(OUT_OF_RANGE);
}
INLINE void give_back(Replication &r, Index p, int amount) {
  use_units(r, p, -amount);
  if (r.hands_over() && amount > 0) {
    r.core.pools[p].fallen += amount;
    r.hand_over = maximum<int>(r.hand_over, DUE);
  }
  reconsider_users(r, p);
  r.is_unsettled = true;
}

INLINE void take_units(Replication &r, LineView line, Index id, int alternative) {
  each_need(r, line, alternative, [&](Index need) { use_units(r, r.need(need).pool(), amount_of(r, id, line, need)); });
}

// At the end of a service or a repair.
INLINE void put_down_units(Replication &r, LineView line, Index id, int alternative) {
  each_need(r, line, alternative, [&](Index need) {
    const Index p = r.need(need).pool(), amount = amount_of(r, id, line, need);
    if (HAS_KEEPING && r.need(need).keep())
      r.belongings(id).kept[p] += amount;
    else
      give_back(r, p, amount);
  });
}

template <class Units> INLINE void release(Replication &r, Units &units, Index p) {
  if (units[p] > 0)
    give_back(r, p, units[p]);
  units[p] = 0;
}
template <class Units> INLINE void release_all(Replication &r, Units &units) {
  for (Index p = 0; HAS_KEEPING && p < r.h.pools(); p++) {
    if (r.pool(p).is_kept())
      release(r, units, p);
  }
}
template <class Units> INLINE void hand_over(const Replication &r, Units &from, Units &to) {
  for (Index p = 0; HAS_KEEPING && p < r.h.pools(); p++) {
    to[p] += from[p];
    from[p] = 0;
  }
}

INLINE void resize_pool(Replication &r, Index p, int size) {
  account_pool(r, p);
  r.core.pools[p].size = size;
  reconsider_users(r, p);
  r.is_unsettled = true;
}
