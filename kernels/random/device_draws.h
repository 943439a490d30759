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

constexpr int VISIT_PAGE = DEVICE_PAGE;

// Writes the page that holds draw `index`.
template <int PAGE> INLINE void fill(const Job &job, int stream, i64 replication, i64 index, Memory to) {
  static_assert(PAGE == 4, "a page is one block");
  const Stream &s = job.stream(stream);
  const Block u(job, s, replication, (u32)(index >> 2));
  UNROLL for (int i = 0; i < PAGE; i++) to[i] = variate(job, s, u[i]);
}

// For the event kernel. Recomputing a block is cheaper than keeping it in global memory.
struct Draws {
  INLINE Draws(const Job &, Memory) {}
  INLINE void reset(const Job &) {}
  INLINE i64 draw(const Job &job, int stream, i64 replication, i64 index) const {
    return single_draw(job, stream, replication, index);
  }
};
