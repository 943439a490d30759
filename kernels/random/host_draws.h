// How a CPU thread draws: Philox and the quantile table on vectors.
#pragma once
#include "random/variates.h"

constexpr int CHUNK = 8, BATCH = 8; // customers drawn for at a time, and then taken through each stage
constexpr int WIDTH = 2 * LANES;

struct RoundKeys {
  Words words[KEY_WORDS];
  INLINE RoundKeys(u64 seed) {
    for (int i = 0; i < KEY_WORDS; i++)
      words[i] = Words{} + Key{seed}[i];
    end_stage(words);
  }
};

// Where four vectors of uniforms fall in a quantile table.
struct Places {
  Words pieces[4]; // in floats, from FIRST_PIECE before the table
  Floats within[4];

  INLINE void set(const Words u[4]) {
    Ints upper[4], bits[4];
    UNROLL for (int n = 0; n < 4; n++) upper[n] = (Ints)u[n] >> 31;
    UNROLL for (int n = 0; n < 4; n++) bits[n] = (Ints)(floats((Ints)u[n] ^ upper[n]) + 0.5f);
    UNROLL for (int n = 0; n < 4; n++) {
      pieces[n] = (Words)((bits[n] >> 19) + (upper[n] & HALF_TABLE)) << 2;
      within[n] = (Floats)((bits[n] & 0x7ffff) | (int)bits_of(16.0f)) - 16; // the last bit of 16 is PIECE_STEP
    }
  }
  // Plain loads and a transpose beat a gather.
  INLINE void quantiles(const Job &job, const Stream &s, Floats x[4]) const {
    const float *table = table_of(job, s.first) - 4 * FIRST_PIECE, scale = s.scale;
    UNROLL for (int n = 0; n < 4; n++) {
      Floats c[4];
      UNROLL for (int i = 0; i < 4; i++) c[i] = fours_at(table, (const u32 *)&pieces[n] + i);
      transpose(c);
      x[n] = rounded(in_ticks(cubic(c, within[n]), scale));
    }
  }
};

// The variates of a stream with no table of its own.
template <int SIZE> OUT_OF_LINE void untabled(Job job, const Stream &stream, const u32 *u, Memory to) {
  const Stream s = stream;
  const Part *parts = job.array<Part>(job.h->parts_at) + s.first;
  if (s.kind == PARTS && !s.few_atoms) {
    for (int i = 0; i < SIZE; i++)
      to[i] = from_parts(job, s, u[i]);
    return;
  }
  const Wholes first = Wholes{} + (s.kind == PARTS ? parts[0].value : s.value);
  UNROLL for (int i = 0; i < SIZE; i += LANES) to.set_lanes(i, s.kind == UNIFORM ? words_at(u + i) : first);
  for (int k = 1; s.kind == PARTS && k < s.parts; k++) {
    const Part part = parts[k];
    UNROLL for (int i = 0; i < SIZE; i += LANES)
        to.set_lanes(i, words_at(u + i) < part.first_uniform ? to.lanes(i) : part.value);
  }
}

// For the FIFO kernel: draws `index` to `index + CHUNK - 1` of N streams, for LANES replications.
// A vector holds one word of the first block for each replication, and then that word of the second.
template <int N> struct Chunks {
  Floats tabled[N][4];
  Ticks mixed[HAS_PARTS ? N : 1][CHUNK];

  INLINE Chunks(const Job &job, const int streams[], i64 replication, int index) {
    Wholes replications;
    Words second, block[N], c[N][4];
    UNROLL for (int l = 0; l < LANES; l++) replications[l] = l, second[l] = 0, second[LANES + l] = 1;
    const Stream *s[N];
    UNROLL for (int k = 0; k < N; k++) s[k] = &job.stream(streams[k]), block[k] = second + (u32)index / 4;
    uniforms<N>(job, s, replications + replication, block, c);
    Places places[N];
    UNROLL for (int k = 0; k < N; k++) if (!HAS_PARTS || s[k]->kind == TABLE) places[k].set(c[k]);
    end_stage(places);
    UNROLL for (int k = 0; k < N; k++) {
      if (!HAS_PARTS || s[k]->kind == TABLE) {
        places[k].quantiles(job, *s[k], tabled[k]);
        UNROLL for (int i = 0; i < HAS_PARTS * CHUNK; i++) mixed[k][i] = ticks_at((const float *)tabled[k] + i * LANES);
      } else {
        untabled<CHUNK * LANES>(job, *s[k], (const u32 *)c[k], {(i64 *)mixed[k]});
        UNROLL for (int i = 0; i < CHUNK; i++) mixed[k][i] = ticks((Wholes)mixed[k][i]);
      }
    }
    end_stage(*this);
  }
  INLINE Ticks get(int k, int i) const {
    static constexpr i64 PLACE_OF[CHUNK] = {0, 2, 4, 6, 1, 3, 5, 7};
    const i64 at = PLACE_OF[i];
    return HAS_PARTS ? mixed[k][at] : ticks_at((const float *)tabled[k] + at * LANES);
  }
};

// Writes the page that holds draw `index` of one replication. The lanes run along the stream's own counter.
template <int SIZE> OUT_OF_LINE void fill(Job job, int stream, i64 replication, i64 index, Memory to) {
  const Stream &s = job.stream(stream);
  if (s.kind == CONSTANT) {
    const Wholes same = Wholes{} + s.value;
    UNROLL for (int i = 0; i < SIZE; i += LANES) to.set_lanes(i, same);
    return;
  }
  constexpr int N = SIZE / 4 / WIDTH;
  const Stream *each[N];
  Words order, block[N], c[N][4];
  UNROLL for (int i = 0; i < WIDTH; i++) order[i] = i % 4 * (WIDTH / 4) + i / 4; // which `transpose` puts right
  UNROLL for (int n = 0; n < N; n++) each[n] = &s, block[n] = order + (u32)((u64)index / SIZE * N + n) * WIDTH;
  uniforms<N>(job, each, Wholes{} + replication, block, c);
  UNROLL for (int n = 0; n < N; n++) transpose((Floats *)c[n]);
  if (s.kind != TABLE)
    return untabled<SIZE>(job, s, (const u32 *)c, to);
  Places places[N];
  Floats x[N][4];
  UNROLL for (int n = 0; n < N; n++) places[n].set(c[n]);
  end_stage(places);
  UNROLL for (int n = 0; n < N; n++) places[n].quantiles(job, s, x[n]);
  end_stage(x);
  // A whole number's float, as an integer: its digits, shifted by its exponent.
  UNROLL for (int i = 0; i < SIZE; i += LANES) {
    const Bits bits = (Bits)words_at((const u32 *)x + i);
    to.set_lanes(i, (Wholes)((bits << 40 | 1ULL << 63) >> (190 - (bits >> 23))));
  }
}

// For the event kernel: each stream keeps a page of draws.
template <int SIZE> INLINE void fill_page(const Job &job, int stream, i64 replication, u64 index, i64 *page) {
  fill<SIZE>(job, stream, replication, index, {page});
}
template <class Page> INLINE i64 draw_next(const Job &job, Page *page, int stream, i64 replication, u64 index) {
  constexpr int SIZE = sizeof(page->values) / 8;
  if (UNLIKELY(page->number != (i64)(index / SIZE))) {
    page->number = index / SIZE;
    fill<SIZE>(job, stream, replication, index, {page->values});
  }
  return page->values[index % SIZE];
}

// A draw from an earlier page is made by itself, so that the page need not be turned back and forth.
OUT_OF_LINE i64 earlier_draw(const Job job, int stream, i64 replication, i64 index) {
  return single_draw(job, stream, replication, index);
}
template <class Page> INLINE i64 draw_any(const Job &job, Page *page, int stream, i64 replication, u64 index) {
  if (UNLIKELY(page->number > (i64)(index / (sizeof(page->values) / 8))))
    return earlier_draw(job, stream, replication, index);
  return draw_next(job, page, stream, replication, index);
}
