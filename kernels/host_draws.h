// How a CPU thread draws: Philox and the quantile table on vectors.
// Each stage finishes a whole batch before the next begins; run together, they wait on one another's latency.
#pragma once
#include "variates.h"

constexpr int CHUNK = 8;

INLINE Wide lane_numbers(u64 first) {
  Wide w;
  UNROLL for (int l = 0; l < LANES; l++) w[l] = l;
  return w + first;
}

struct Places {
  Words pieces; // offsets into the table, in floats
  Floats within;

  INLINE void set(Words u) {
    Words upper = u >> 31;
    Words bits = (Words)(__builtin_convertvector(u ^ upper, Floats) + 0.5f);
    pieces = ((bits >> 19) - FIRST_PIECE + (upper & HALF_TABLE)) << 2;
    within = __builtin_convertvector(bits & 0x7ffff, Floats) * PIECE_STEP;
  }
  INLINE Floats quantiles(const float *table, float scale) const {
    Floats c[4];
    coefficients(table, (const u32 *)&pieces, c);
    return cubic(c, within, scale);
  }
};

// Keeps the compiler from pulling the next stage's work into this one.
INLINE void end_stage(void *batch) { asm volatile("" : : "r"(batch) : "memory"); }

template <int N>
INLINE void draw_chunks(const Job &job, const int streams[], i64 replication, i64 index, Ticks x[][CHUNK]) {
  Places places[N][CHUNK / 2];
  Wide block[CHUNK / 4];
  UNROLL for (int n = 0; n < CHUNK / 4; n++) block[n] = Wide{} + (u64)(index / 4 + n);
  for (int k = 0; k < N; k++) {
    const Stream &s = job.stream(streams[k]);
    if (HAS_PARTS && s.kind == CONSTANT) {
      UNROLL for (int i = 0; i < CHUNK; i++) x[k][i] = spread(s.value);
      continue;
    }
    Wide c[CHUNK / 4][4];
    uniforms<CHUNK / 4>(job, s, lane_numbers(replication), block, c);
    if (HAS_PARTS && s.kind == PARTS) {
      UNROLL for (int i = 0; i < CHUNK; i++) x[k][i] = (Ticks)c[i / 4][i % 4];
      for (int i = 0; i < CHUNK; i++)
        for (int l = 0; l < LANES; l++)
          set_lane(x[k][i], l, from_parts(job, s, (u32)((Wide)x[k][i])[l]));
      continue;
    }
    UNROLL for (int i = 0; i < CHUNK; i += 2) places[k][i / 2].set(pack(c[i / 4][i % 4], c[i / 4][i % 4 + 1]));
  }
  end_stage(places);
  for (int k = 0; k < N; k++) {
    const Stream &s = job.stream(streams[k]);
    const float *table = table_of(job, s.first), scale = s.scale;
    if (!HAS_PARTS || s.kind == TABLE)
      UNROLL for (int i = 0; i < CHUNK; i += 2) widen(places[k][i / 2].quantiles(table, scale), x[k] + i);
  }
  end_stage(x);
}

// For the FIFO kernel: draws `index` to `index + CHUNK - 1` of N streams, for LANES replications.
template <int N> struct Chunks {
  Ticks x[N][CHUNK];
  INLINE Chunks(const Job &job, const int streams[], i64 replication, int index) {
    draw_chunks<N>(job, streams, replication, index, x);
  }
  INLINE Ticks get(int k, int i) const { return x[k][i]; }
};

// For the other kernels: each stream buffers a page of draws, made along its own counter.
struct Draws {
  static constexpr int PAGE = 32;
  struct Buffer {
    i64 page, values[PAGE];
  } *buffers;
  static_assert(sizeof(Buffer) == 8 * BUFFER_WORDS, "");

  INLINE Draws(const Job &job, Memory memory) : buffers((Buffer *)&memory[job.h->buffers_at]) {}
  INLINE void reset(const Job &job) {
    for (int i = 0; i < job.h->streams; i++)
      buffers[i].page = -1;
  }

  // Writes the page that holds draw `index`.
  static __attribute__((noinline)) void fill(Job job, int stream, i64 replication, i64 index, Memory to) {
    const Stream s = job.stream(stream);
    const i64 page = (u64)index / PAGE;
    i64 *const values = to.base;
    if (s.kind == CONSTANT) {
      UNROLL for (int i = 0; i < PAGE; i += LANES) {
        const Wide same = Wide{} + (u64)s.value;
        __builtin_memcpy(values + i, &same, sizeof same);
      }
      return;
    }
    constexpr int N = PAGE / 4 / LANES;
    Wide block[N], c[N][4];
    UNROLL for (int n = 0; n < N; n++) block[n] = lane_numbers(PAGE / 4 * page + n * LANES);
    uniforms<N>(job, s, Wide{} + (u64)replication, block, c);
    // The batch is made word by word, and read out block by block.
    union {
      Words words[2 * N];
      Floats floats[2 * N];
      u32 word[4][PAGE / 4];
      float time[4][PAGE / 4];
    } batch;
    UNROLL for (int i = 0; i < 4 * N; i += 2) batch.words[i / 2] = pack(c[i % N][i / N], c[i % N + 1][i / N]);
    if (s.kind == TABLE) {
      Places places[2 * N];
      UNROLL for (int i = 0; i < 2 * N; i++) places[i].set(batch.words[i]);
      end_stage(places);
      UNROLL for (int i = 0; i < 2 * N; i++) batch.floats[i] = places[i].quantiles(table_of(job, s.first), s.scale);
      end_stage(&batch);
      for (int i = 0; i < PAGE / 4; i++)
        UNROLL for (int w = 0; w < 4; w++) values[4 * i + w] = nearest(batch.time[w][i]);
    } else if (const Part *parts = job.array<Part>(job.h->parts_at) + s.first; s.few_atoms) {
      for (int i = 0; i < PAGE / 4; i++)
        UNROLL for (int w = 0; w < 4; w++) values[4 * i + w] = batch.word[w][i];
      for (int i = 0; i < PAGE; i += LANES) {
        Count u, value = Count{} + parts[0].value;
        __builtin_memcpy(&u, values + i, sizeof u);
        for (int k = 1; k < s.parts; k++)
          value = u < parts[k].from ? value : parts[k].value;
        __builtin_memcpy(values + i, &value, sizeof u);
      }
    } else {
      for (int i = 0; i < PAGE / 4; i++)
        UNROLL for (int w = 0; w < 4; w++) {
          values[4 * i + w] = s.kind == PARTS ? from_parts(job, s, batch.word[w][i]) : batch.word[w][i];
        }
    }
  }

  INLINE i64 draw(const Job &job, int stream, i64 replication, i64 index) const {
    Buffer &b = buffers[stream];
    if (RARELY(b.page != (i64)((u64)index / PAGE))) {
      b.page = (u64)index / PAGE;
      fill(job, stream, replication, index, {b.values});
    }
    return b.values[index & (PAGE - 1)];
  }
};
