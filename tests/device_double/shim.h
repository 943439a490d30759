// Just enough of CUDA to run the real __global__ entry points on the host: a system thread for each GPU thread,
// a real barrier, real atomics, and shared memory that starts as garbage. C++'s own threads would take long to compile.
#include <pthread.h>
#include <string.h>

#include <utility>

#define __CUDACC__
#define __device__
#define __global__
#define __shared__
#define __forceinline__ inline
#define __noinline__ inline
#define __align__(bytes)
#define __launch_bounds__(threads, blocks)

struct Dim {
  unsigned x, y;
};
static thread_local Dim threadIdx;
static Dim blockIdx, blockDim, gridDim;
static pthread_barrier_t barrier;
constexpr unsigned SHARED_WORDS = 48 * 1024 / 4, GARBAGE = 0xdeadbeef;
extern "C" {
alignas(16) unsigned shared[SHARED_WORDS];
}

static unsigned __activemask() { return ~0u; }
static void __syncwarp(unsigned) {} // threads here are independent, and the kernels pass no data through it
static void __syncthreads() { pthread_barrier_wait(&barrier); }
template <class T> static T atomicAdd(T *to, T x) { return __atomic_fetch_add(to, x, __ATOMIC_RELAXED); }
static unsigned long long atomicAdd(unsigned long long *to, unsigned long long x) { return atomicAdd<>(to, x); }
static unsigned atomicCAS(unsigned *to, unsigned old, unsigned x) { return __sync_val_compare_and_swap(to, old, x); }
static void atomicMax(unsigned long long *to, unsigned long long x) {
  unsigned long long old = __atomic_load_n(to, __ATOMIC_RELAXED);
  while (old < x && !__atomic_compare_exchange_n(to, &old, x, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
  }
}
static unsigned __float_as_uint(float x) { return __builtin_bit_cast(unsigned, x); }
static long long __float2ll_rn(float x) { return __builtin_llrintf(x); }
static unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
static unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
  return (unsigned __int128)a * b >> 64;
}
static int __ffs(int x) { return __builtin_ffs(x); }
static double __dsqrt_rn(double x) { return __builtin_sqrt(x); }
static long long __double_as_longlong(double x) { return __builtin_bit_cast(long long, x); }
static double __longlong_as_double(long long x) { return __builtin_bit_cast(double, x); }
static int __clzll(long long x) { return __builtin_clzll(x); }

template <class Call> static void run_block(Call call) {
  struct Thread {
    Call *call;
    unsigned index;
    pthread_t id;
  } threads[1024];
  pthread_barrier_init(&barrier, nullptr, blockDim.x);
  for (unsigned t = 0; t < blockDim.x; t++) {
    threads[t] = {&call, t};
    auto start = [](void *thread) -> void * {
      threadIdx = {((Thread *)thread)->index, 0};
      (*((Thread *)thread)->call)();
      return nullptr;
    };
    if (pthread_create(&threads[t].id, nullptr, start, &threads[t]))
      __builtin_abort();
  }
  for (unsigned t = 0; t < blockDim.x; t++)
    pthread_join(threads[t].id, nullptr);
  pthread_barrier_destroy(&barrier);
}

// As the driver does, takes each argument by the kernel's own type. Returns whether shared memory was overrun.
template <class... A> static int launch(void (*kernel)(A...), const unsigned *shape, void **arguments) {
  gridDim = {shape[0], shape[1]};
  blockDim = {shape[2], 1};
  for (unsigned block = gridDim.x * gridDim.y; block-- > 0;) {
    blockIdx = {block % gridDim.x, block / gridDim.x};
    for (unsigned &word : shared)
      word = GARBAGE;
    run_block([&] {
      [&]<size_t... I>(std::index_sequence<I...>) { kernel(*(A *)arguments[I]...); }(std::index_sequence_for<A...>{});
    });
    for (unsigned i = shape[3] / 4; i < SHARED_WORDS; i++)
      if (shared[i] != GARBAGE)
        return 1;
  }
  return 0;
}
