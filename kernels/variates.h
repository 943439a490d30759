// From a replication, a stream and an index to a variate. See docs/reproducibility.md.
#pragma once
#include "job.h"
#include "philox.h"

constexpr int HALF_TABLE = 32 * 16 + 1; // cubic pieces in each tail
constexpr int FIRST_PIECE = 126 << 4;   // the leading bits of 0.5f
constexpr float PIECE_STEP = 1.0f / (1 << 19);

INLINE const float *table_of(const Job &job, int table) {
  return job.array<float>(job.h->tables_at) + table * (2 * HALF_TABLE * 4);
}

// At least one tick: a continuous time is never 0, or an arrival could show in the observation at time 0.
template <class F> INLINE F cubic(const F c[4], F x, float scale) {
  return greater((((c[3] * x + c[2]) * x + c[1]) * x + c[0]) * scale, F{} + 1.0f);
}

// The float's exponent and four leading bits pick the piece; its other bits are the place within.
INLINE float quantile(const float *table, float scale, u32 u) {
  u32 upper = (u32)((int)u >> 31);
  u32 bits = bits_of((float)(int)(u ^ upper) + 0.5f);
  struct alignas(16) Piece {
    float c[4];
  } piece = ((const Piece *)table)[(bits >> 19) - FIRST_PIECE + (upper & HALF_TABLE)];
  return cubic(piece.c, (float)(int)(bits & 0x7ffff) * PIECE_STEP, scale);
}

INLINE i64 from_parts(const Job &job, const Stream &s, u32 u) {
  const Part *part = job.array<Part>(job.h->parts_at) + s.first;
  for (int n = s.parts; n > 1; n -= n >> 1)
    part += pick(part[n >> 1].from <= u, n >> 1, 0);
  if (part->table < 0)
    return part->value;
  u32 stretched = (u32)(((u - part->from) * part->stretch + (part->stretch >> 1)) >> 32);
  return nearest(quantile(table_of(job, part->table), part->scale, stretched));
}

INLINE i64 variate(const Job &job, const Stream &s, u32 u) {
  if (s.kind == TABLE)
    return nearest(quantile(table_of(job, s.first), s.scale, u));
  return s.kind == PARTS ? from_parts(job, s, u) : s.kind == UNIFORM ? u : s.value;
}

// The uniforms of N blocks of a stream, four to a block. `Word` is u32, or a vector on the host.
template <int N, class Word, class Long>
INLINE void uniforms(const Job &job, const Stream &s, Long replication, const Word block[N], Word c[][4]) {
  const bool paired = HAS_SAMPLING && job.h->sampling == ANTITHETIC;
  const Long source = paired ? replication >> 1 : replication;
  UNROLL for (int n = 0; n < N; n++) {
    c[n][0] = block[n];
    c[n][1] = Word{} + s.id;
    c[n][2] = (Word)source;
    c[n][3] = (Word)(source >> 32);
  }
  philox<N>(c, job.h->seed);
  if (paired)
    UNROLL for (int i = 0; i < 4 * N; i++) c[i / 4][i % 4] ^= (Word)(0 - (replication & 1));
  if (HAS_SAMPLING && s.stratum_bits) {
    Word stratum = (Word)(replication >> s.stratum_shift) << (32 - s.stratum_bits);
    c[0][0] = block[0] == 0 ? stratum | (c[0][0] & 0xffffffffu) >> s.stratum_bits : c[0][0];
  }
}
