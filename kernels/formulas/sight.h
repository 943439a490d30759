// What a formula can see, and what is made of its value. The formulas themselves are generated.
#pragma once
#include "events/replication.h"
#include "formulas/arithmetic.h"

INLINE int amount_of(const Replication &r, Index id, LineView line, Index need) {
  const bool worked_out = HAS_AMOUNTS && r.need(need).formula() >= 0;
  if (worked_out)
    return r.belongings(id).amounts[need - line.first_need()];
  return r.need(need).is_one() ? 1 : r.need(need).amount();
}

// Calls `use` with each need of one alternative.
template <class Use> INLINE void each_need(const Replication &r, LineView line, int alternative, Use use) {
  for (Index need = line.first_need() + alternative; line.needs() > 0; need++) {
    use(need);
    if (r.need(need).last())
      break;
  }
}

struct Sight : Arithmetic {
  Replication &r;
  int here, id;
  i64 entered = 0, wait = 0;
  // A customer who has been served is still at the station while it is routed, and is left out of the state.
  int leaving_line = -1, alternative = 0;

  INLINE Sight(Replication &r, int here = -1, Index id = NOBODY) : r(r), here(here), id(id) {}
  INLINE Sight(Replication &r, int here, Index id, const Customer &c)
      : r(r), here(here), id(id), entered(c.entered), wait(c.wait) {}

  INLINE double variable(int i) const { return r.core.variables[i]; }
  INLINE double attribute(int i) const { return r.belongings(id).attributes[i]; }
  INLINE double is_class(int kind) const { return r.belongings(id).kind == kind; }
  INLINE double time() const { return (double)r.now / r.h.per_unit(); }
  INLINE double age() const { return (double)(r.now - entered) / r.h.per_unit(); }
  INLINE double waited() const { return (double)wait / r.h.per_unit(); }

  template <class Count> INLINE static double over(int first, int copies, Count count) {
    i64 total = 0;
    ROLLED for (Index s = first; s < first + copies; s++) total += count(s);
    return (double)total;
  }
  INLINE int own(Index s) const { return leaving_line >= 0 && s == here; }
  INLINE double present(int first, int copies) const {
    return over(first, copies, [&](Index s) {
      const StationState state = r.core.stations[s];
      return present_at(state) + state.incoming - own(s);
    });
  }
  INLINE double waiting(int first, int copies) const {
    return over(first, copies, [&](Index s) { return waiting_at(r.core.stations[s]); });
  }
  INLINE double busy(int first, int copies) const {
    return over(first, copies, [&](Index s) {
      const StationState state = r.core.stations[s];
      return r.is_sharing(s) ? minimum(state.servers, present_at(state) - own(s))
                             : state.busy - state.holding - state.broken - own(s);
    });
  }
  INLINE double free(int pool) const {
    int units = r.core.pools[pool].size - r.core.pools[pool].busy;
    if (leaving_line >= 0)
      each_need(r, r.line(leaving_line), alternative, [&](Index need) {
        if (r.need(need).pool() == pool && !r.need(need).keep())
          units += amount_of(r, id, r.line(leaving_line), need);
      });
    return maximum(units, 0);
  }
  INLINE double total(int slot) const {
    return (double)r.ledger.high[slot] * (4 * TWO_TO_62) + (double)r.ledger.low[slot];
  }
  INLINE double measured(int m) const { return r.books.measures[m].total; }
  INLINE double weight(int m) const { return (double)r.books.measures[m].weight; }
};

// The formula with this code, among those of its role. `k` holds its numbers.
template <Role ROLE> INLINE double worked_out(Sight &x, int code, const double *k);
#include "generated/formulas.h"

// A formula's value, which must be from `least` to `most`.
template <Role ROLE> INLINE double value_of(Sight &x, int index, double least = -LARGEST, double most = LARGEST) {
  Replication &r = x.r;
  const FormulaView formula = r.formula(index);
  const double value = worked_out<ROLE>(x, formula.code(), r.job.array<double>(r.h.reals_at()) + formula.first_real());
  if (!UNLIKELY(x.is_faulty || !(value >= least && value <= most)) || x.is_undefined)
    return value;
  r.fail(FAULT);
  return 0;
}

// Counts round down.
template <Role ROLE> INLINE int count_of(Sight &x, int formula, double most) {
  return (int)value_of<ROLE>(x, formula, 0, most);
}

// Times round to ticks. One that is beyond the clock gives FOREVER.
template <Role ROLE> INLINE i64 ticks_of(Sight &x, int formula) {
  const double ticks = value_of<ROLE>(x, formula, -0.5 / x.r.h.per_unit()) * x.r.h.per_unit();
  return ticks < TWO_TO_62 / 2 ? round_even(maximum(ticks, 0.0)) : FOREVER;
}
