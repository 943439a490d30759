// The CPU's vectors, by AVX2, NEON or portable code. A lane holds a replication in the FIFO kernel and a visit in the
// network kernel, with ticks held exactly in doubles (they have a vector min and max; 64-bit integers do not).
#pragma once
#include "platform/base.h"

#if defined(__AVX2__) && !defined(PORTABLE)
// Reading all of <immintrin.h> would be a quarter of the time to compile. Its guards let these parts be read alone.
#include <smmintrin.h>
#define _IMMINTRIN_H_INCLUDED
#define __IMMINTRIN_H
#include <avxintrin.h>

#include <avx2intrin.h>
#define USE_AVX2
constexpr int LANES = 4;
#else
#if defined(__aarch64__) && !defined(PORTABLE)
#include <arm_neon.h>
#define USE_NEON
#endif
constexpr int LANES = 2;
#endif

typedef double Ticks __attribute__((vector_size(8 * LANES)));
typedef decltype(Ticks{} < Ticks{}) Mask;
typedef Mask Count;
typedef Mask Wholes; // ticks as integers, which is how storage holds them
typedef u64 Bits __attribute__((vector_size(8 * LANES)));
typedef float Singles __attribute__((vector_size(4 * LANES)));
// Draws are made twice as many at a time.
typedef u32 Words __attribute__((vector_size(8 * LANES)));
typedef int Ints __attribute__((vector_size(8 * LANES)));
typedef float Floats __attribute__((vector_size(8 * LANES)));

// Adding 2^52 rounds a smaller number to an integer, which then fills the low bits.
constexpr double ROUNDER = 4503599627370496.0;
constexpr Mask EVERY = Mask{} - 1;

INLINE Ticks spread(i64 x) { return (double)x - Ticks{}; }
INLINE i64 lane(Ticks x, int l) { return (i64)x[l]; }
INLINE i64 lane(const Count &x, int l) { return ((const i64 *)&x)[l]; } // by value, GCC would copy it for each lane
INLINE void set_lane(Ticks &x, int l, i64 value) { x[l] = (double)value; }
INLINE void set_lane(Wholes &x, int l, i64 value) { x[l] = value; }
INLINE void set_lane(Singles &x, int l, float value) { x[l] = value; }
INLINE void count(Count &n, Mask m) { n -= m; }
INLINE Ticks only(Mask m, Ticks x) { return (Ticks)(m & (Mask)x); }
INLINE i64 sum_of(Count x) {
  i64 sum = 0;
  UNROLL for (int l = 0; l < LANES; l++) sum += x[l];
  return sum;
}
#ifdef USE_AVX2
INLINE Singles singles(Ticks x) { return _mm256_cvtpd_ps(x); }
INLINE Ticks doubles(Singles x) { return _mm256_cvtps_pd(x); }
INLINE Floats floats(Ints x) { return _mm256_cvtepi32_ps((__m256i)x); }
#else
INLINE Singles singles(Ticks x) { return Singles{(float)x[0], (float)x[1]}; }
INLINE Ticks doubles(Singles x) { return Ticks{x[0], x[1]}; }
INLINE Floats floats(Ints x) { return Floats{(float)x[0], (float)x[1], (float)x[2], (float)x[3]}; }
#endif
// These three hold below 2^52.
INLINE Ticks nearest(Singles x) { return doubles(x) + ROUNDER - ROUNDER; }
INLINE Ticks ticks(Wholes x) { return (Ticks)(x | (Wholes)(ROUNDER - Ticks{})) - ROUNDER; }
INLINE Wholes wholes(Ticks x) { return (Wholes)(x + ROUNDER) ^ (Wholes)(ROUNDER - Ticks{}); }

#ifdef USE_AVX2
INLINE u32 lanes_of(Mask m) { return _mm256_movemask_pd((Ticks)m); } // a bit for each
INLINE bool any(Mask m) { return lanes_of(m); }
INLINE Ticks choose(Mask m, Ticks a, Ticks b) { return _mm256_blendv_pd(b, a, (Ticks)m); }
INLINE Ticks minimum(Ticks a, Ticks b) { return _mm256_min_pd(a, b); }
INLINE Ticks maximum(Ticks a, Ticks b) { return _mm256_max_pd(a, b); }
INLINE Floats maximum(Floats a, Floats b) { return _mm256_max_ps(a, b); }
INLINE i64 nearest(float x) { return _mm_cvtss_si64(_mm_set_ss(x)); }
INLINE bool last_lane_has(Ticks x, i64 bit) { return !_mm256_testz_si256((__m256i)x, __m256i{0, 0, 0, bit}); }
// The lanes moved by one place, with the one that comes free taken from `rest`, or set to `bits`.
INLINE Ticks shifted_up(Ticks x, Ticks rest) { return _mm256_blend_pd(_mm256_permute4x64_pd(x, 0x90), rest, 1); }
INLINE Ticks shifted_down(Ticks x, i64 bits) {
  const __m256i rest{0, 0, 0, bits};
  return _mm256_blend_pd(_mm256_permute4x64_pd(x, 0xf9), (Ticks)rest, 8);
}
INLINE Floats rounded(Floats x) { return _mm256_round_ps(x, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC); }
INLINE Ticks ticks_at(const float *x) { return _mm256_cvtps_pd(_mm_load_ps(x)); }
INLINE Wholes words_at(const u32 *x) { return (Wholes)_mm256_cvtepu32_epi64(_mm_load_si128((const __m128i *)x)); }
// The low half of each lane, and then the same again.
INLINE Words narrow(Wholes x) {
  return (Words)_mm256_permutevar8x32_epi32((__m256i)x, (__m256i)Words{0, 2, 4, 6, 0, 2, 4, 6});
}

// Keeps the compiler from working `x` into a longer chain.
INLINE Words ahead(Words x) {
  asm("" : "+v"(x));
  return x;
}

// `high` comes out crossed, which saves a shuffle.
INLINE Words crossed(Words x) { return (Words)_mm256_shuffle_epi32((__m256i)x, 0xd8); }
INLINE void multiply(Words a, u32 b, Words &high, Words &low) {
  const __m256i by = _mm256_set1_epi32(b), odd = _mm256_shuffle_epi32((__m256i)a, 0xf5);
  high = (Words)_mm256_shuffle_ps((Floats)_mm256_mul_epu32((__m256i)a, by), (Floats)_mm256_mul_epu32(odd, by), 0xdd);
  low = a * (Words)by;
}

// Rows become columns, in each half of the vectors.
INLINE void transpose(Floats r[4]) {
  Floats a = _mm256_unpacklo_ps(r[0], r[1]), b = _mm256_unpackhi_ps(r[0], r[1]);
  Floats d = _mm256_unpacklo_ps(r[2], r[3]), e = _mm256_unpackhi_ps(r[2], r[3]);
  r[0] = _mm256_shuffle_ps(a, d, 0x44);
  r[1] = _mm256_shuffle_ps(a, d, 0xee);
  r[2] = _mm256_shuffle_ps(b, e, 0x44);
  r[3] = _mm256_shuffle_ps(b, e, 0xee);
}
// The four floats at at[0], and in the other half those at at[4].
INLINE Floats fours_at(const float *table, const u32 *at) {
  return _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(table + at[0])), _mm_loadu_ps(table + at[4]), 1);
}
#else
INLINE u32 lanes_of(Mask m) { return (m[0] & 1) | (m[1] & 2); }
INLINE bool any(Mask m) { return m[0] | m[1]; }
INLINE Ticks choose(Mask m, Ticks a, Ticks b) { return (Ticks)((m & (Mask)a) | (~m & (Mask)b)); }
INLINE i64 nearest(float x) { return (i64)(x < 8388608.0f ? x + 8388608.0f - 8388608.0f : x); } // of one not below 0
INLINE bool last_lane_has(Ticks x, i64 bit) { return ((Wholes)x)[1] & bit; }
INLINE Ticks shifted_up(Ticks x, Ticks rest) { return Ticks{rest[0], x[0]}; }
INLINE Ticks shifted_down(Ticks x, i64 bits) { return (Ticks)Wholes{((Wholes)x)[1], bits}; }
INLINE Words narrow(Wholes x) { return Words{(u32)x[0], (u32)x[1], (u32)x[0], (u32)x[1]}; }
INLINE Floats fours_at(const float *table, const u32 *at) { return *(const Floats *)(table + at[0]); }

#ifdef USE_NEON
INLINE Ticks minimum(Ticks a, Ticks b) { return vminq_f64(a, b); }
INLINE Ticks maximum(Ticks a, Ticks b) { return vmaxq_f64(a, b); }
INLINE Floats maximum(Floats a, Floats b) { return vmaxq_f32(a, b); }
INLINE Floats rounded(Floats x) { return vrndnq_f32(x); }
INLINE Ticks ticks_at(const float *x) { return vcvt_f64_f32(vld1_f32(x)); }
INLINE Wholes words_at(const u32 *x) { return (Wholes)vmovl_u32(vld1_u32(x)); }
INLINE void multiply(Words a, u32 b, Words &high, Words &low) {
  const uint32x4_t first = (uint32x4_t)vmull_n_u32(vget_low_u32(a), b), last = (uint32x4_t)vmull_high_n_u32(a, b);
  high = vuzp2q_u32(first, last);
  low = vuzp1q_u32(first, last);
}
INLINE void transpose(Floats r[4]) {
  const Floats a = vzip1q_f32(r[0], r[2]), b = vzip2q_f32(r[0], r[2]);
  const Floats d = vzip1q_f32(r[1], r[3]), e = vzip2q_f32(r[1], r[3]);
  r[0] = vzip1q_f32(a, d);
  r[1] = vzip2q_f32(a, d);
  r[2] = vzip1q_f32(b, e);
  r[3] = vzip2q_f32(b, e);
}
#else
INLINE Floats rounded(Floats x) { return x < 8388608.0f ? x + 8388608.0f - 8388608.0f : x; }
INLINE Ticks ticks_at(const float *x) { return Ticks{x[0], x[1]}; }
INLINE Wholes words_at(const u32 *x) { return Wholes{x[0], x[1]}; }
INLINE void multiply(Words a, u32 b, Words &high, Words &low) {
  UNROLL for (int i = 0; i < 4; i++) high[i] = (u32)((u64)a[i] * b >> 32);
  low = a * b;
}
INLINE void transpose(Floats r[4]) {
  const Floats a = r[0], b = r[1], c = r[2], d = r[3];
  UNROLL for (int i = 0; i < 4; i++) r[i] = Floats{a[i], b[i], c[i], d[i]};
}
#endif
#endif
