// Types and helpers common to the host and the device. NVRTC has no standard headers.
#pragma once

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;
typedef unsigned char u8;

#ifdef __CUDACC__
#define INLINE __device__ __forceinline__
#define OUT_OF_LINE INLINE             // a call would need a stack
#define CALLED __device__ __noinline__ // takes only a few words, and so needs none
#define UNROLL _Pragma("unroll")
#define UNROLL_SOME
#define ROLLED _Pragma("unroll 1") // unrolling a loop outside the hot path would only cost registers
#define UNLIKELY(x) (x)
#define LIKELY(x) (x)
#define ASSUME(x)
#else
#ifdef __NO_INLINE__ // for a debugger, or to build soon
#define INLINE inline
#define OUT_OF_LINE inline
#else
#define INLINE inline __attribute__((always_inline))
#define OUT_OF_LINE inline __attribute__((noinline, flatten)) // leaves the registers to the loop that calls it
#endif
#define CALLED static __attribute__((noinline))
#define UNROLL _Pragma("GCC unroll 16")
#define UNROLL_SOME _Pragma("GCC unroll 4") // a loop whose length is not known when compiling
#define ROLLED
#define UNLIKELY(x) __builtin_expect(!!(x), 0)
#define LIKELY(x) __builtin_expect(!!(x), 1)
#define ASSUME(x) ((x) ? (void)0 : __builtin_unreachable())
#endif

constexpr i64 NEVER = 1LL << 62;

template <class T> INLINE T minimum(T a, T b) { return a < b ? a : b; }
template <class T> INLINE T maximum(T a, T b) { return a > b ? a : b; }

template <bool FIRST, class A, class B> struct Either {
  typedef B type;
};
template <class A, class B> struct Either<true, A, B> {
  typedef A type;
};

// `which ? a : b`, written so that no compiler turns it into a branch.
INLINE i64 pick(bool which, i64 a, i64 b) { return b ^ ((a ^ b) & -(i64)which); }
