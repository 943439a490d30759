// How a CPU thread draws: Philox and the quantile table on vectors.
#pragma once
#include "variates.h"

constexpr int CHUNK = 8;

INLINE Wide lane_numbers(u64 first) {
  Wide w;
  UNROLL for (int l = 0; l < LANES; l++) w[l] = l;
  return w + first;
}

INLINE Floats quantile(const float *table, float scale, Words u) {
  Words upper = u >> 31;
  Words bits = (Words)(__builtin_convertvector(u ^ upper, Floats) + 0.5f);
  Floats c[4];
  coefficients(table, (bits >> 19) - FIRST_PIECE + (upper & HALF_TABLE), c);
  return cubic(c, __builtin_convertvector(bits & 0x7ffff, Floats) * PIECE_STEP, scale);
}

// For the FIFO kernel: draws `index` to `index + CHUNK - 1` of LANES replications.
INLINE void draw_chunk(const Job &job, int stream, i64 replication, i64 index, Ticks x[CHUNK]) {
  const Stream &s = job.stream(stream);
  if (s.kind == CONSTANT) {
    UNROLL for (int i = 0; i < CHUNK; i++) x[i] = spread(s.value);
    return;
  }
  Wide block[CHUNK / 4], c[CHUNK / 4][4];
  UNROLL for (int n = 0; n < CHUNK / 4; n++) block[n] = Wide{} + (u64)(index / 4 + n);
  uniforms<CHUNK / 4>(job, s, lane_numbers(replication), block, c);
  if (HAS_PARTS && s.kind == PARTS) {
    for (int i = 0; i < CHUNK; i++)
      for (int l = 0; l < LANES; l++)
        set_lane(x[i], l, from_parts(job, s, (u32)c[i / 4][i % 4][l]));
    return;
  }
  UNROLL for (int i = 0; i < CHUNK; i += 2) {
    Floats f = quantile(table_of(job, s.first), s.scale, pack(c[i / 4][i % 4], c[i / 4][i % 4 + 1]));
    x[i] = widen(f, 0) + ROUNDER - ROUNDER;
    x[i + 1] = widen(f, 1) + ROUNDER - ROUNDER;
  }
}

// For the event kernel: each stream buffers 32 draws, made along its own counter.
struct Draws {
  struct Buffer {
    i64 page, unused;
    union {
      u32 words[32];
      float times[32];
    };
  } *buffers;
  static_assert(sizeof(Buffer) == 8 * BUFFER_WORDS, "");

  INLINE Draws(const Job &job, Memory memory) : buffers((Buffer *)&memory[job.h->buffers_at]) {}
  INLINE void reset(const Job &job) {
    for (int i = 0; i < job.h->streams; i++)
      buffers[i].page = -1;
  }

  static __attribute__((noinline)) void refill(Job job, const Stream &s, i64 replication, i64 page, Buffer &b) {
    constexpr int N = 8 / LANES;
    Wide block[N], c[N][4];
    UNROLL for (int n = 0; n < N; n++) block[n] = lane_numbers(8 * page + n * LANES);
    uniforms<N>(job, s, Wide{} + (u64)replication, block, c);
    UNROLL for (int i = 0; i < 4 * N; i += 2) {
      Words u = pack(c[i % N][i / N], c[i % N + 1][i / N]);
      if (s.kind == TABLE)
        u = (Words)quantile(table_of(job, s.first), s.scale, u);
      __builtin_memcpy(b.words + i * LANES, &u, sizeof u);
    }
    b.page = page;
  }

  INLINE i64 draw(const Job &job, int stream, i64 replication, i64 index) const {
    const Stream &s = job.stream(stream);
    if (s.kind == CONSTANT)
      return s.value;
    Buffer &b = buffers[stream];
    if (RARELY(b.page != index >> 5))
      refill(job, s, replication, index >> 5, b);
    int at = (index & 3) * 8 + (index >> 2 & 7); // stored word by word, not block by block
    return s.kind == TABLE ? nearest(b.times[at]) : s.kind == PARTS ? from_parts(job, s, b.words[at]) : b.words[at];
  }
};
