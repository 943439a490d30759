// How a GPU thread draws: one Philox block at a time, in registers.
#pragma once
#include "random/variates.h"

constexpr int CHUNK = 4, BATCH = 1;

// For the FIFO kernel: draws `index` to `index + CHUNK - 1` of N streams. Floats take half the registers of ticks.
template <int N> struct Chunks {
  Either<HAS_PARTS, Ticks, float>::type x[N][CHUNK];

  INLINE Chunks(const Job &job, const int streams[], i64 replication, int index) {
    UNROLL for (int k = 0; k < N; k++) {
      const Stream &s = job.stream(streams[k]);
      const Block u(job, s, replication, (u32)index >> 2);
      UNROLL for (int i = 0; i < CHUNK; i++) {
        if constexpr (HAS_PARTS)
          x[k][i] = variate(job, s, u[i]);
        else
          x[k][i] = quantile(table_of(job, s.first), s.scale, u[i]);
      }
    }
  }
  INLINE Ticks get(int k, int i) const { return HAS_PARTS ? (Ticks)x[k][i] : nearest((float)x[k][i]); }
};

// For the event kernel. Making a block again is cheaper than keeping it in global memory, so there are no pages.
template <int SIZE> INLINE void fill_page(const Job &, int, i64, u64, i64 *) {}
template <class Page> INLINE i64 draw_next(const Job &job, Page *, int stream, i64 replication, u64 index) {
  return single_draw(job, stream, replication, index);
}
template <class Page> INLINE i64 draw_any(const Job &job, Page *, int stream, i64 replication, u64 index) {
  return single_draw(job, stream, replication, index);
}
