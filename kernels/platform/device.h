// The CUDA platform: one replication per thread.
#pragma once
#include "platform/backlog.h"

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
INLINE u32 lanes_of(Mask m) { return m; }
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
INLINE u64 bits_of(double x) { return (u64)__double_as_longlong(x); }
INLINE double double_of(u64 bits) { return __longlong_as_double((i64)bits); }
INLINE double square_root(double x) { return __dsqrt_rn(x); }
INLINE int lowest_bit(u32 x) { return __ffs((int)x) - 1; }
INLINE int lowest_bit(u64 x) { return (u32)x ? lowest_bit((u32)x) : 32 + lowest_bit((u32)(x >> 32)); }
INLINE i64 nearest(float x) { return __float2ll_rn(x); }
INLINE u64 high_product(u64 a, u64 b) { return __umul64hi(a, b); }
INLINE int top_bit(u64 x) { return 63 - __clzll((i64)x); }
INLINE void multiply(u32 a, u32 b, u32 &high, u32 &low) {
  high = __umulhi(a, b);
  low = a * b;
}

INLINE u64 fetch_add(u64 *to, u64 x) { return atomicAdd(to, x); }
INLINE void raise_to(u64 *to, u64 x) { atomicMax(to, x); }

// Adds 1 to a cell, with one atomic for all the threads of a warp that have the same one.
INLINE void count_as_a_warp(u64 *cells, u32 i) {
#if __CUDA_ARCH__ >= 700
  if (const u32 alike = __match_any_sync(__activemask(), i); lowest_bit(alike) == threadIdx.x % 32)
    atomicAdd(cells + i, (u64)__popc(alike));
#else
  atomicAdd(cells + i, 1ULL);
#endif
}

// The first cells of the histograms, those of occupancy, may live in the block's shared memory.
struct Cells {
  u32 *shared;
  int shared_count;
  bool holds_changes; // after the cells, the FIFO kernel's changes
  Backlog *backlog;
  INLINE void count(u64 *cells, i64 i) const {
    if (i < shared_count)
      atomicAdd(shared + i, 1u);
    else
      count_as_a_warp(cells, (u32)i);
  }
  INLINE void count_bin(u64 *cells, i64 i) const {
    if (backlog->has_room())
      backlog->add((u32)i);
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

// Around memory that is written as another type than it is read as.
INLINE void forget_memory() { asm volatile("" : : : "memory"); }

template <int COUNT> struct Keys {}; // only a CPU keeps them

// A thread's storage: as interleaved words, or as one block of its own. `shared` is its block's shared memory.
struct Work : Memory {
  u32 thread;
  u32 *shared;
  INLINE char *own(i64 bytes) const { return (char *)(base - thread) + thread * bytes; }
};

template <class T> INLINE void copy_words(const T &from, T &to) {
  forget_memory();
  ROLLED for (int i = 0; i < (int)sizeof(T) / 8; i++)((u64 *)&to)[i] = ((const u64 *)&from)[i];
  forget_memory();
}

// State that lies in shared memory during a launch, if IS_FAST. Each thread has `stride` bytes there.
template <class T, bool IS_FAST> struct FastStorage {
  T &home, &here;
  INLINE FastStorage(T &home, Work work, int stride, int offset)
      : home(home), here(IS_FAST ? *(T *)((char *)work.shared + threadIdx.x * stride + offset) : home) {
    if (IS_FAST)
      copy_words(home, here);
  }
  INLINE T &operator*() const { return here; }
  INLINE void put_back() const {
    if (IS_FAST)
      copy_words(here, home);
  }
};

// A copy in registers. It is fetched and put back 16 bytes at a time, which takes far fewer sectors than by fields.
template <class T, bool IS_ALL_USED> struct RegisterCopy {
  struct alignas(16) Piece {
    u64 low, high;
  };
  T &home;
  T copy;
  // Left to itself, the compiler drops the pieces that are not used, but may fetch a half of one twice.
  INLINE static Piece fetched(const Piece *from) {
#ifdef __CUDA_ARCH__
    if (Piece piece; IS_ALL_USED) {
      asm volatile("ld.global.v2.u64 {%0, %1}, [%2];"
                   : "=l"(piece.low), "=l"(piece.high)
                   : "l"(__cvta_generic_to_global(from)));
      return piece;
    }
#endif
    return *from;
  }
  INLINE RegisterCopy(T &home, bool is_wanted = true) : home(home) {
    if (is_wanted) {
      forget_memory();
      Piece pieces[sizeof(T) / 16];
      UNROLL for (int i = 0; i < (int)sizeof(T) / 16; i++) pieces[i] = fetched((const Piece *)&home + i);
      memcpy(&copy, pieces, sizeof(T));
    }
  }
  INLINE T &operator*() { return copy; }
  INLINE void put_back(int first_changed_byte = 0) const {
    Piece pieces[sizeof(T) / 16];
    memcpy(pieces, &copy, sizeof(T));
    forget_memory();
    UNROLL for (int i = 0; i < (int)sizeof(T) / 16; i++) {
      if (i >= first_changed_byte / 16)
        ((Piece *)&home)[i] = pieces[i];
    }
    forget_memory();
  }
};

// Changes in the number present, in the narrowest type that holds it, so that they fit in shared memory.
typedef Either<HAS_FEW_PRESENT, signed char, short>::type Change;
constexpr int MAX_FIFO_STEPS = 32760;
constexpr bool TAKES_TURNS = true;
constexpr int MAX_SORTED = 0;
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
INLINE void reconverge(u32 threads) { __syncwarp(threads); }
