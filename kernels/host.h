// The CPU platform. The FIFO kernel runs one replication per SIMD lane, with ticks held exactly in
// doubles (they have a vector min and max; 64-bit integers do not). Each thread owns its output.
#pragma once
#include "base.h"

#if defined(__AVX2__) && !defined(PORTABLE)
#include <immintrin.h>
#define USE_AVX2
constexpr int LANES = 4;
#else
constexpr int LANES = 2;
#endif

typedef double Ticks __attribute__((vector_size(8 * LANES)));
typedef decltype(Ticks{} < Ticks{}) Mask;
typedef Mask Count;
typedef i64 Index;
typedef u64 Wide __attribute__((vector_size(8 * LANES))); // a 32-bit word in each lane's low half
typedef int Words __attribute__((vector_size(8 * LANES)));
typedef float Floats __attribute__((vector_size(8 * LANES)));

INLINE Ticks spread(i64 x) { return (double)x - Ticks{}; }
INLINE i64 lane(Ticks x, int l) { return (i64)x[l]; }
INLINE i64 lane(Count x, int l) { return x[l]; }
INLINE void set_lane(Ticks &x, int l, i64 value) { x[l] = (double)value; }
INLINE void count(Count &n, Mask m) { n -= m; }
INLINE Ticks only(Mask m, Ticks x) { return (Ticks)(m & (Mask)x); }

// Adding 2^52 rounds a smaller number to an integer, which then fills the low bits.
constexpr double ROUNDER = 4503599627370496.0;

#ifdef USE_AVX2
INLINE bool any(Mask m) { return _mm256_movemask_pd((Ticks)m); }
INLINE Ticks lesser(Ticks a, Ticks b) { return _mm256_min_pd(a, b); }
INLINE Ticks greater(Ticks a, Ticks b) { return _mm256_max_pd(a, b); }
INLINE i64 nearest(float x) { return _mm_cvtss_si64(_mm_set_ss(x)); }
INLINE Wide product(Wide a, u32 b) { return (Wide)_mm256_mul_epu32((__m256i)a, _mm256_set1_epi64x(b)); }

// The low halves of `a`, then of `b`, in the order that `widen` undoes.
INLINE Words pack(Wide a, Wide b) {
  return (Words)_mm256_permute4x64_pd((Ticks)_mm256_shuffle_ps((Floats)a, (Floats)b, 0x88), 0xd8);
}
INLINE void widen(Floats x, Ticks ticks[2]) {
  x = _mm256_round_ps(x, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC);
  ticks[0] = _mm256_cvtps_pd(_mm256_castps256_ps128(x));
  ticks[1] = _mm256_cvtps_pd(_mm256_extractf128_ps(x, 1));
}

// Loads the four coefficients at each offset. Plain loads and a transpose beat a gather.
INLINE void coefficients(const float *table, const u32 *at, Floats c[4]) {
  Floats r[4];
  UNROLL for (int i = 0; i < 4; i++) r[i] = _mm256_loadu2_m128(table + at[i + 4], table + at[i]);
  Floats a = _mm256_unpacklo_ps(r[0], r[1]), b = _mm256_unpackhi_ps(r[0], r[1]);
  Floats d = _mm256_unpacklo_ps(r[2], r[3]), e = _mm256_unpackhi_ps(r[2], r[3]);
  c[0] = _mm256_shuffle_ps(a, d, 0x44);
  c[1] = _mm256_shuffle_ps(a, d, 0xee);
  c[2] = _mm256_shuffle_ps(b, e, 0x44);
  c[3] = _mm256_shuffle_ps(b, e, 0xee);
}
#else
INLINE bool any(Mask m) { return m[0] | m[1]; }
INLINE i64 nearest(float x) { return __builtin_llrintf(x); }
INLINE Wide product(Wide a, u32 b) { return Wide{(u64)(u32)a[0] * b, (u64)(u32)a[1] * b}; }
INLINE Words pack(Wide a, Wide b) { return Words{(int)a[0], (int)a[1], (int)b[0], (int)b[1]}; }
INLINE void widen(Floats x, Ticks ticks[2]) {
  UNROLL for (int i = 0; i < 2; i++) ticks[i] = Ticks{x[2 * i], x[2 * i + 1]} + ROUNDER - ROUNDER;
}
INLINE void coefficients(const float *table, const u32 *at, Floats c[4]) {
  UNROLL for (int k = 0; k < 4; k++) {
    const float *t = table + k;
    c[k] = Floats{t[at[0]], t[at[1]], t[at[2]], t[at[3]]};
  }
}
#endif

INLINE u32 bits_of(float x) { return __builtin_bit_cast(u32, x); }
INLINE u64 high_product(u64 a, u64 b) { return (u64)((unsigned __int128)a * b >> 64); }
INLINE int top_bit(u64 x) { return 63 - __builtin_clzll(x); }
INLINE void multiply(u32 a, u32 b, u32 &high, u32 &low) {
  high = (u32)((u64)a * b >> 32);
  low = a * b;
}
INLINE void multiply(Wide a, u32 b, Wide &high, Wide &low) {
  low = product(a, b);
  high = low >> 32;
}

INLINE u64 fetch_add(u64 *to, u64 x) {
  u64 old = *to;
  *to = old + x;
  return old;
}
INLINE void raise_to(u64 *to, u64 x) { *to = greater(*to, x); }

struct Cells {
  INLINE void count(u64 *cells, i64 i) const { cells[i]++; }
};

struct Memory {
  i64 *base;
  INLINE i64 &operator[](i64 i) const { return base[i]; }
  INLINE Memory from(i64 i) const { return {base + i}; }
};

typedef int Change;
constexpr int MOST_FIFO_STEPS = 1 << 30;
constexpr bool TAKES_TURNS = false;

struct Changes {
  Change *base;
  INLINE Change &operator[](i64 i) const { return base[i]; }
  INLINE Changes from(int i) const { return {base + i}; }
};
INLINE Changes changes_of(const Cells &, Memory own) { return {(Change *)own.base}; }

INLINE u32 active_threads() { return 1; }
INLINE void rejoin(u32) {}
