// How a recursion kernel adds one replication's sums to the Tally, and takes the measures by replication from them.
#pragma once
#include "tally/measures.h"

struct Row {
  const Job &job;
  const i64 replication;
  const Memory own; // the same sums, of this replication alone, if measures read them; zeros between replications
  u64 *const sums = job.row(replication);
  const int first_measure = HAS_MEASURES ? job.run_sums() + RUN_TOTALS : 0;

  // For a number of customers or replications, which cannot overflow.
  INLINE void count(int slot, u64 x) const {
    fetch_add(sums + slot, x);
    keep(slot, x);
  }
  INLINE void add(int slot, u64 x) const {
    job.add(sums + slot, x);
    keep(slot, x);
  }
  INLINE void keep(int slot, u64 x) const {
    if (HAS_MEASURES && UNLIKELY((own[slot] = (i64)((u64)own[slot] + x)) < 0))
      raise_to(job.out + OUT_OF_RANGE, 1);
  }

  // The replication's own mean wait at a station, from its 128-bit total, and the square of it.
  INLINE void add_mean_wait(int s, u64 high, u64 low, u64 customers) const {
    if (customers == 0)
      return;
    const u64 mean = mean_of(high, low, customers);
    count(job.station_sums(s) + RUNS, 1);
    add(job.station_sums(s) + RUN_WAIT, mean);
    job.add_product(sums + job.station_sums(s) + RUN_WAIT_SQUARED, mean, mean);
  }

  // For a model that drains: its last customer left at `last_exit`.
  INLINE void add_closing(i64 last_exit) const {
    if (HAS_CLOSING && job.h->closing) {
      add(job.run_sums() + FINISH, last_exit);
      add(job.run_sums() + DURATION, job.h->horizon - job.h->warmup);
    }
  }

  INLINE int measure_slot(int m) const { return first_measure + m * MEASURE_TOTALS; }
};

// What a measure by replication can see. In the place of its sum, `own` holds the bits of its value.
struct Sight : Arithmetic {
  const Row &row;

  INLINE Sight(const Row &row) : row(row) {}
  INLINE double total(int slot) const { return (double)row.own[slot]; }
  INLINE double measured(int m) const { return double_of(row.own[row.measure_slot(m) + PLUS_WHOLE]); }
  INLINE double weight(int m) const { return (double)row.own[row.measure_slot(m) + WEIGHT]; }
};

template <Role ROLE> INLINE double worked_out(Sight &x, int code, const double *k);
#include "generated/formulas.h"

INLINE double value_of(Sight &x, int index, double limit) {
  const Job &job = x.row.job;
  const Formula &formula = job.array<Formula>(job.h->formulas_at)[index];
  const double value = worked_out<AT_END>(x, formula.code, job.array<double>(job.h->reals_at) + formula.first_real);
  if (!UNLIKELY(x.is_faulty || !(magnitude(value) <= limit)) || x.is_undefined)
    return value;
  raise_to(job.out + FAULT, ~(u64)x.row.replication);
  return 0;
}

INLINE void take_measure(const Row &row, int m) {
  const Job &job = row.job;
  const Measure &measure = job.array<Measure>(job.h->measures_at)[m];
  u64 *const sums = row.sums + row.measure_slot(m);
  Sight x(row);
  const bool applies = measure.when < 0 || value_of(x, measure.when, LARGEST) != 0;
  const double value = applies ? value_of(x, measure.value, LARGEST_MEASURE) : 0;
  const bool has_value = applies && !x.is_undefined;
  row.own[row.measure_slot(m) + WEIGHT] = has_value;
  row.own[row.measure_slot(m) + PLUS_WHOLE] = has_value ? (i64)bits_of(0 + value) : 0;
  if (x.is_undefined)
    fetch_add(sums + LEFT_OUT, 1);
  if (!has_value)
    return;
  each_measure_total<true>(value, 1, [&](int total, u64 digit) { job.add(sums + total, digit); });
  if (measure.histogram >= 0)
    count_value(job, measure.histogram, row.replication, value);
}

// Call when all else is added.
INLINE void take_measures(const Row &row) {
  ROLLED for (int m = 0; HAS_MEASURES && m < row.job.h->measures; m++) take_measure(row, m);
  for (int slot = 0, end = row.measure_slot(0); HAS_MEASURES && slot < end; slot++)
    row.own[slot] = 0;
}
