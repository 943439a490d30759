// How a measure's values and sums go into the Tally.
#pragma once
#include "formulas/arithmetic.h"
#include "tally/bins.h"

// Up to here a replication's sum fits its three digits.
constexpr double LARGEST_MEASURE = 1e18;

// The histogram of negative values follows the other.
INLINE void count_value(const Job &job, int histogram, i64 replication, double value) {
  Counter(job, histogram + (value < 0), replication, 1).count_bin(real_bin(bits_of(magnitude(value))));
}

// Calls `add` with each MeasureTotal of one replication's sum, which it splits into whole digits: they add exactly in
// any order. One value is too small for the first digit.
template <bool IS_ONE_VALUE = false, class Add> INLINE void each_measure_total(double total, u64 weight, Add add) {
  add(WEIGHT, weight);
  double left = IS_ONE_VALUE ? magnitude(total) : magnitude(total) / TWO_TO_62;
  UNROLL for (int digit = IS_ONE_VALUE; digit < 3; digit++) {
    const i64 whole = (i64)left;
    add((total < 0 ? MINUS_HUGE : PLUS_HUGE) + digit, (u64)whole);
    left = (left - (double)whole) * TWO_TO_62;
  }
}
