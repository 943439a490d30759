// The user's own metrics.
#pragma once
#include "formulas/sight.h"
#include "tally/bins.h"

// Up to here a replication's sum fits its three digits.
constexpr double LARGEST_MEASURE = 1e18;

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
        Counter(r.job, measure.histogram(), r.replication, 2).count(value < 0, real_bin(bits_of(magnitude(value))));
    }
  }
}

// Writes a measure's sum into the Ledger as whole digits, which add exactly in any order.
INLINE void post_measure(Replication &r, int m) {
  const MeasureSums sums = r.books.measures[m];
  u64 *const slots = r.ledger.low + measure_slot(r, m), *const digits =
                                                            slots + (sums.total < 0 ? MINUS_HUGE : PLUS_HUGE);
  slots[WEIGHT] = sums.weight;
  double left = magnitude(sums.total) / TWO_TO_62;
  ROLLED for (int digit = 0; digit < 3; digit++) {
    const double whole = round_down(left);
    digits[digit] = (u64)(i64)whole;
    left = (left - whole) * TWO_TO_62;
  }
}
