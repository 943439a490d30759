// From a replication, a stream and an index to a variate. See docs/reproducibility.md.
#pragma once
#include "plan/job.h"
#include "random/philox.h"

constexpr int HALF_TABLE = 32 * 16 + 1; // cubic pieces in each tail
constexpr int FIRST_PIECE = 126 << 4;   // the leading bits of 0.5f
constexpr float PIECE_STEP = 1.0f / (1 << 19);

INLINE const float *table_of(const Job &job, int table) {
  return job.array<float>(job.h->tables_at) + table * (2 * HALF_TABLE * 4);
}

template <class F> INLINE F cubic(const F c[4], F x) { return ((c[3] * x + c[2]) * x + c[1]) * x + c[0]; }
// At least one tick: a continuous time is never 0, or an arrival could show in the observation at time 0.
template <class F> INLINE F in_ticks(F value, float scale) { return maximum(value * scale, F{} + 1.0f); }

// The float's exponent and four leading bits pick the piece; its other bits are the place within.
INLINE float table_value(const float *table, u32 u) {
  u32 upper = (u32)((int)u >> 31);
  u32 bits = bits_of((float)(int)(u ^ upper) + 0.5f);
  struct alignas(16) Piece {
    float c[4];
  } piece = ((const Piece *)table)[(bits >> 19) - FIRST_PIECE + (upper & HALF_TABLE)];
  return cubic(piece.c, (float)(int)(bits & 0x7ffff) * PIECE_STEP);
}
INLINE float quantile(const float *table, float scale, u32 u) { return in_ticks(table_value(table, u), scale); }

// The atom or component that owns a uniform, and what is left of that uniform.
template <class P> INLINE const P &part_for(const P *part, int parts, u32 u) {
  for (int n = parts; n > 1; n -= n >> 1)
    part += pick(part[n >> 1].first_uniform <= u, n >> 1, 0);
  return *part;
}
template <class P> INLINE u32 stretched(const P &part, u32 u) {
  return (u32)(((u - part.first_uniform) * part.stretch + (part.stretch >> 1)) >> 32);
}

INLINE i64 from_parts(const Job &job, const Stream &s, u32 u) {
  const Part &part = part_for(job.array<Part>(job.h->parts_at) + s.first, s.parts, u);
  if (part.table < 0)
    return part.value;
  return maximum(part.value + nearest(quantile(table_of(job, part.table), part.scale, stretched(part, u))), 1LL);
}

INLINE i64 variate(const Job &job, const Stream &s, u32 u) {
  if (s.kind == TABLE)
    return nearest(quantile(table_of(job, s.first), s.scale, u));
  return s.kind == PARTS ? from_parts(job, s, u) : s.kind == UNIFORM ? u : s.value;
}

// The uniforms of N blocks, each of its own stream, four to a block. `Word` is u32, or a vector on the host.
template <int N, class Word, class Long>
INLINE void uniforms(const Job &job, const Stream *const s[N], Long replication, const Word block[N], Word c[][4]) {
  const bool paired = HAS_SAMPLING && job.h->sampling == ANTITHETIC;
  const Long source = paired ? replication >> 1 : replication;
  UNROLL for (int n = 0; n < N; n++) {
    c[n][0] = block[n];
    c[n][1] = Word{} + s[n]->id;
    c[n][2] = narrow(source);
    c[n][3] = narrow(source >> 32);
  }
  if constexpr (sizeof(Word) > 4)
    philox<N>(c, (const Word *)job.round_keys);
  else
    philox<N>(c, Key{job.seed});
  if (paired)
    UNROLL for (int i = 0; i < 4 * N; i++) c[i / 4][i % 4] ^= 0 - (narrow(replication) & 1);
  UNROLL for (int n = 0; n < N; n++) if (HAS_SAMPLING && s[n]->stratum_bits) {
    const Word stratum = narrow(replication >> s[n]->stratum_shift) << (32 - s[n]->stratum_bits);
    c[n][0] = block[n] == 0 ? stratum | c[n][0] >> s[n]->stratum_bits : c[n][0];
  }
}

// The four uniforms of one block, for one replication.
struct Block {
  u32 c[1][4];
  INLINE Block(const Job &job, const Stream &s, i64 replication, u32 number) {
    const Stream *const one[1] = {&s};
    uniforms<1>(job, one, (u64)replication, &number, c);
  }
  INLINE u32 operator[](int i) const { return c[0][i]; }
};

// One draw, for which a whole block is made. IS_TABLED says that the stream is known to be one table.
template <bool IS_TABLED = false> INLINE i64 single_draw(const Job &job, int stream, i64 replication, i64 index) {
  const Stream s = job.stream(stream);
  if (!IS_TABLED && s.kind == CONSTANT)
    return s.value;
  const Block block(job, s, replication, (u32)(index >> 2));
  const u32 u = index & 2 ? (index & 1 ? block[3] : block[2]) : (index & 1 ? block[1] : block[0]);
  return IS_TABLED ? nearest(quantile(table_of(job, s.first), s.scale, u)) : variate(job, s, u);
}
