// Counting into a Tally's histograms.
#pragma once
#include "plan/job.h"

// One histogram, at the group of one replication. A value past its width asks for a wider one.
struct Counter {
  const Job &job;
  u64 *cells;
  i64 at, width, last_group;
  int which;

  INLINE Counter(const Job &job, int which, i64 replication, int rows) : job(job), which(which) {
    const Histogram &g = job.array<Histogram>(job.h->histograms_at)[which];
    cells = job.out + job.h->cells_at;
    width = g.width;
    last_group = g.groups - 1;
    at = g.at + (replication & (g.groups - 1)) * rows * width;
  }
  // Of a histogram with one row: the same for a replication that comes `by` after this one.
  INLINE Counter later(i64 replication, int by) const {
    Counter other = *this;
    other.at += (((replication + by) & last_group) - (replication & last_group)) * width;
    return other;
  }
  INLINE bool fits(i64 value) const {
    if (UNLIKELY(value >= width))
      raise_to(job.out + STATUSES + which, value + 1);
    return value < width;
  }
  INLINE void count(int row, i64 value) const {
    if (fits(value))
      job.cells.count(cells, at + row * width + value);
  }
  // Of a time or a measure.
  INLINE void count_bin(i64 bin) const {
    if (fits(bin))
      job.cells.count_bin(cells, at + bin);
  }
  // In the first row, `some` of N values that fit. The rest are 0, and are taken back.
  template <int N, class Values> INLINE void count_some(i64 some, Values value) const {
    if constexpr (N > 1) {
      u64 *const row = cells + at;
      UNROLL for (int i = 0; i < N; i++) row[value(i)]++;
      row[0] -= N - some;
    } else if (some) {
      job.cells.count_bin(cells, at + value(0));
    }
  }
  // A value in every row. The largest must fit.
  template <class Values> INLINE void count_rows(i64 rows, Values value) const {
    if constexpr (LANES > 1) {
      u64 *first = cells + at;
      UNROLL_SOME for (i64 row = 0; row < rows; row++, first += width) first[value(row)]++;
    } else {
      for (i64 row = 0, first = at; row < rows; row++, first += width)
        job.cells.count(cells, first + value(row));
    }
  }
};
