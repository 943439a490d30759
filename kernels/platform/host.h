// The CPU platform. Each thread owns its output.
#pragma once
#include "platform/simd.h"

typedef i64 Index;

template <class To, class From> INLINE To reinterpreted(From x) {
  To same;
  __builtin_memcpy(&same, &x, sizeof(To));
  return same;
}
INLINE u32 bits_of(float x) { return reinterpreted<u32>(x); }
INLINE u64 bits_of(double x) { return reinterpreted<u64>(x); }
INLINE double double_of(u64 bits) { return reinterpreted<double>(bits); }
INLINE double square_root(double x) { return __builtin_sqrt(x); }
INLINE int lowest_bit(u32 x) { return __builtin_ctz(x); }
INLINE int lowest_bit(u64 x) { return __builtin_ctzll(x); }
INLINE u32 narrow(u64 x) { return (u32)x; }
INLINE u64 high_product(u64 a, u64 b) { return (u64)((unsigned __int128)a * b >> 64); }
INLINE int top_bit(u64 x) { return 63 - __builtin_clzll(x); }
INLINE void multiply(u32 a, u32 b, u32 &high, u32 &low) {
  high = (u32)((u64)a * b >> 32);
  low = a * b;
}

// Keys are compared as doubles, which have a min and a max. The lead keeps them above the subnormal ones.
constexpr i64 KEY_LEAD = 1LL << 52;
INLINE double comparable(i64 key) { return double_of(key + KEY_LEAD); }

// `pick(x < 0, a, b)`, in the two instructions that a compiler cannot be trusted to use.
INLINE i64 pick_below_zero(i64 x, i64 a, i64 b) {
#if defined(__x86_64__) && !defined(PORTABLE)
  asm("test %1, %1\n\tcmovs %2, %0" : "+r"(b) : "r"(x), "r"(a) : "cc");
  return b;
#else
  return pick(x < 0, a, b);
#endif
}

INLINE u64 fetch_add(u64 *to, u64 x) {
  u64 old = *to;
  *to = old + x;
  return old;
}
INLINE void raise_to(u64 *to, u64 x) { *to = maximum(*to, x); }

struct Cells {
  INLINE void count(u64 *cells, i64 i) const { cells[i]++; }
  INLINE void count_bin(u64 *cells, i64 i) const { cells[i]++; }
};

struct Memory {
  typedef i64 Unaligned __attribute__((vector_size(8 * LANES), aligned(8)));
  i64 *base;
  INLINE i64 &operator[](i64 i) const { return base[i]; }
  INLINE Memory from(i64 i) const { return {base + i}; }
  INLINE Wholes lanes(i64 i) const { return (Wholes) * (Unaligned *)(base + i); }
  INLINE void set_lanes(i64 i, Wholes x) const { *(Unaligned *)(base + i) = (Unaligned)x; }
};

// A thread's storage, as words or as one block.
struct Work : Memory {
  INLINE char *own(i64) const { return (char *)base; }
};

// State that lies on the stack during a launch, if IS_FAST. It then needs no register for its address.
template <class T, bool IS_FAST> struct FastStorage {
  T &home;
  INLINE FastStorage(T &home, Work, int, int) : home(home) {}
  INLINE T &operator*() { return home; }
  INLINE void put_back() const {}
};
template <class T> struct FastStorage<T, true> {
  T copy, &home;
  INLINE FastStorage(T &home, Work, int, int) : copy(home), home(home) {}
  INLINE T &operator*() { return copy; }
  INLINE void put_back() const { home = copy; }
};

// The host has its caches, so a customer in hand stays where it is.
template <class T, bool> struct RegisterCopy {
  T &home;
  INLINE RegisterCopy(T &home, bool = true) : home(home) {}
  INLINE T &operator*() const { return home; }
  INLINE void put_back(int = 0) const {}
};
INLINE void forget_memory() { asm volatile("" : : : "memory"); }

// Some keys in vectors, which need not be aligned.
template <int COUNT> struct Keys {
  typedef double Row __attribute__((vector_size(8 * LANES), aligned(8)));
  Row rows[COUNT / LANES];
};

typedef Memory Changes;
INLINE Changes changes_of(const Cells &, Memory own) { return own; }
// Comings and goings each have half of a word, so that fewer additions wait on one another.
INLINE void note_coming(i64 &change) { ((int *)&change)[0]++; }
INLINE void note_going(i64 &change) { ((int *)&change)[1]++; }
// The number present, from the sum of the changes so far.
INLINE i64 net(i64 changes) { return (u32)changes - (changes >> 32); }
INLINE Wholes net(Wholes changes) { return (changes & 0xffffffff) - (Wholes)((Bits)changes >> 32); }

constexpr int MAX_FIFO_STEPS = 1 << 30;
constexpr bool TAKES_TURNS = false;
constexpr int MAX_SORTED = 8 * LANES; // a pool in storage is a tree past this size

// Work is done in stages, each finishing a whole batch before the next begins: run together, they would wait on one
// another's latency and run out of registers. This keeps the compiler from merging them again.
// A stage's loop is not unrolled: a core that two threads share has too little cache for the instructions.
template <class T> INLINE void end_stage(T &batch) { asm volatile("" : : "r"(&batch) : "memory"); }

INLINE u32 active_threads() { return 1; }
INLINE void reconverge(u32) {}
