// The CUDA platform: one replication per thread.
#pragma once
#include "platform/base.h"

constexpr int LANES = 1;
typedef i64 Ticks;
typedef int Index; // the cheapest type for a place in a thread's storage
typedef bool Mask;
typedef u32 Count;
typedef i64 Wholes;
typedef float Singles;
constexpr Mask EVERY = true;

INLINE Ticks spread(i64 x) { return x; }
INLINE i64 lane(Ticks x, int) { return x; }
INLINE i64 lane(Count x, int) { return x; }
INLINE void set_lane(Ticks &x, int, i64 value) { x = value; }
INLINE void set_lane(Singles &x, int, float value) { x = value; }
INLINE bool any(Mask m) { return m; }
INLINE void count(Count &n, Mask m) { n += m; }
INLINE Ticks only(Mask m, Ticks x) { return m ? x : 0; }
INLINE Ticks choose(Mask m, Ticks a, Ticks b) { return m ? a : b; }
INLINE i64 sum_of(i64 x) { return x; }
INLINE Singles singles(Ticks x) { return (float)x; }
INLINE Ticks ticks(Wholes x) { return x; }
INLINE Wholes wholes(Ticks x) { return x; }

INLINE u32 narrow(u64 x) { return (u32)x; }
INLINE u32 bits_of(float x) { return __float_as_uint(x); }
INLINE i64 nearest(float x) { return __float2ll_rn(x); }
INLINE u64 high_product(u64 a, u64 b) { return __umul64hi(a, b); }
INLINE int top_bit(u64 x) { return 63 - __clzll((i64)x); }
INLINE void multiply(u32 a, u32 b, u32 &high, u32 &low) {
  high = __umulhi(a, b);
  low = a * b;
}

INLINE u64 fetch_add(u64 *to, u64 x) { return atomicAdd(to, x); }
INLINE void raise_to(u64 *to, u64 x) { atomicMax(to, x); }

// The first cells of the histograms may live in the block's shared memory.
struct Cells {
  u32 *shared;
  int shared_count;
  bool holds_changes; // after the cells, the FIFO kernel's changes
  INLINE void count(u64 *cells, i64 i) const {
    if (i < shared_count)
      atomicAdd(shared + i, 1u);
    else
      atomicAdd(cells + i, 1ULL);
  }
};

// A thread's storage is interleaved with its neighbors', so that a warp's accesses coalesce.
struct Memory {
  i64 *base;
  u32 threads;
  INLINE i64 &operator[](i64 i) const { return base[(u64)(u32)i * threads]; }
  INLINE Memory from(i64 i) const { return {&(*this)[i], threads}; }
  INLINE Wholes lanes(i64 i) const { return (*this)[i]; }
  INLINE void set_lanes(i64 i, Wholes x) const { (*this)[i] = x; }
};

// Changes in the number present, in the narrowest type that holds it, so that they fit in shared memory.
typedef Either<(PLACE_SLOTS > 0), signed char, short>::type Change;
constexpr int MOST_FIFO_STEPS = 32760;
constexpr bool TAKES_TURNS = true;
constexpr int MOST_SORTED = 0;
template <class T> INLINE void end_stage(T &) {}

struct Changes {
  Change *base;
  u32 threads;
  INLINE Change &operator[](i64 i) const { return base[(u32)i * threads]; }
  INLINE Changes from(int i) const { return {&(*this)[i], threads}; }
  INLINE Change lanes(i64 i) const { return (*this)[i]; }
  INLINE void set_lanes(i64 i, Change x) const { (*this)[i] = x; }
};
template <class T> INLINE void note_coming(T &change) { change++; }
template <class T> INLINE void note_going(T &change) { change--; }
template <class T> INLINE T net(T change) { return change; }
INLINE Changes changes_of(const Cells &cells, Memory own) {
  if (cells.holds_changes)
    return {(Change *)(cells.shared + cells.shared_count) + threadIdx.x, blockDim.x};
  const u32 thread = blockIdx.x * blockDim.x + threadIdx.x;
  return {(Change *)(own.base - thread) + thread, own.threads};
}

// Around a loop's body, these keep the compiler from turning its branches into loops of their own.
INLINE u32 active_threads() { return __activemask(); }
INLINE void rejoin(u32 threads) { __syncwarp(threads); }
