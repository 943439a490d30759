// How a GPU thread draws: one Philox block at a time, in registers.
#pragma once
#include "variates.h"

constexpr int CHUNK = 4;

// For the FIFO kernel: draws `index` to `index + CHUNK - 1` of N streams. Floats take half the registers of ticks.
template <int N> struct Chunks {
  Either<HAS_PARTS, Ticks, float>::type x[N][CHUNK];

  INLINE Chunks(const Job &job, const int streams[], i64 replication, int index) {
    UNROLL for (int k = 0; k < N; k++) {
      const Stream &s = job.stream(streams[k]);
      u32 block[1] = {(u32)index >> 2}, c[1][4];
      uniforms<1>(job, s, (u64)replication, block, c);
      UNROLL for (int i = 0; i < CHUNK; i++) {
        if constexpr (HAS_PARTS)
          x[k][i] = variate(job, s, c[0][i]);
        else
          x[k][i] = quantile(table_of(job, s.first), s.scale, c[0][i]);
      }
    }
  }
  INLINE Ticks get(int k, int i) const { return HAS_PARTS ? (Ticks)x[k][i] : nearest((float)x[k][i]); }
};

// For the other kernels. Recomputing a block is cheaper than keeping it in global memory.
struct Draws {
  INLINE Draws(const Job &, Memory) {}
  INLINE void reset(const Job &) {}

  // Writes the page that holds draw `index`.
  static constexpr int PAGE = 4;
  INLINE static void fill(const Job &job, int stream, i64 replication, i64 index, Memory to) {
    u32 block[1] = {(u32)(index >> 2)}, c[1][4];
    uniforms<1>(job, job.stream(stream), (u64)replication, block, c);
    UNROLL for (int i = 0; i < PAGE; i++) to[i] = variate(job, job.stream(stream), c[0][i]);
  }
  INLINE i64 draw(const Job &job, int stream, i64 replication, i64 index) const {
    const Stream &s = job.stream(stream);
    if (s.kind == CONSTANT)
      return s.value;
    u32 block[1] = {(u32)(index >> 2)}, c[1][4];
    uniforms<1>(job, s, (u64)replication, block, c);
    return variate(job, s, index & 2 ? (index & 1 ? c[0][3] : c[0][2]) : (index & 1 ? c[0][1] : c[0][0]));
  }
};
