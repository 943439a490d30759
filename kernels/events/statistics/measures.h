// The user's own metrics.
#pragma once
#include "formulas/sight.h"
#include "tally/measures.h"

INLINE int measure_slot(const Replication &r, int m);

// Adds each measure of this role and site, with a weight of one customer or replication, or of some ticks.
template <Role ROLE> INLINE void take_measures(const Sight &sight, int site, u64 weight) {
  Replication &r = sight.r;
  for (int m = 0; m < r.h.measures(); m++) {
    const MeasureView measure = r.measure(m);
    if (measure.role() != ROLE || measure.site() != site)
      continue;
    Sight x = sight;
    const bool applies = measure.when() < 0 || value_of<ROLE>(x, measure.when()) != 0;
    const double value = applies ? value_of<ROLE>(x, measure.value(), -LARGEST_MEASURE, LARGEST_MEASURE) : 0;
    if (ROLE == AT_END && x.is_undefined) {
      r.ledger.low[measure_slot(r, m) + LEFT_OUT]++;
    } else if (applies) {
      r.books.measures[m].total += value * (double)weight;
      r.books.measures[m].weight += weight;
      if (measure.histogram() >= 0)
        count_value(r.job, measure.histogram(), r.replication, value);
    }
  }
}

INLINE void post_measure(Replication &r, int m) {
  const MeasureSums sums = r.books.measures[m];
  u64 *const slots = r.ledger.low + measure_slot(r, m);
  each_measure_total(sums.total, sums.weight, [&](int total, u64 x) { slots[total] = x; });
}
