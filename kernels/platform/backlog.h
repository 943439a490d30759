// A GPU's counts into the histograms of times and measures, of which there are too many for shared memory.
// Each thread lists the cells that it has to count. Between launches, a block adds up the lists of replications that
// share a group, so that each cell takes one global atomic for them all.
#pragma once
#include "platform/base.h"

// A thread's list takes BACKLOG_WORDS, which is 0 if the kernel keeps none. Its first word is its length.
INLINE u32 *list_of(u32 *lists, u32 thread, u32 threads) {
  return lists + ((u64)blockIdx.y * threads + thread) * BACKLOG_WORDS;
}

struct Backlog {
  u32 *list, length;
  INLINE explicit Backlog(u32 *list) : list(list), length(BACKLOG_WORDS ? list[0] : 0) {}
  INLINE bool has_room() const { return BACKLOG_WORDS && (int)length < BACKLOG_WORDS - 1; }
  INLINE void add(u32 cell) { list[++length] = cell; }
  INLINE void put_back() const {
    if (BACKLOG_WORDS)
      list[0] = length;
  }
};

// Counts by cell, hashed in all of a block's shared memory. Cell 0 is one of occupancy, and so marks a free slot.
struct CellCounts {
  static constexpr int SLOTS = 48 * 1024 / 8, TRIES = 4;
  struct alignas(8) Slot {
    u32 cell, count;
  } *slots;
  u64 *cells;

  INLINE void clear() const {
    for (int i = threadIdx.x; i < SLOTS; i += blockDim.x)
      slots[i] = {};
  }
  INLINE void count(u32 cell) const {
    u32 hash = cell;
    UNROLL for (int tries = 0; tries < TRIES; tries++) {
      Slot &slot = slots[__umulhi(hash *= 0x9E3779B9u, SLOTS)];
      if (const u32 owner = atomicCAS(&slot.cell, 0u, cell); owner == 0 || owner == cell)
        return (void)atomicAdd(&slot.count, 1u);
    }
    atomicAdd(cells + cell, 1ULL);
  }
  INLINE void post() const {
    for (int i = threadIdx.x; i < SLOTS; i += blockDim.x) {
      if (const Slot slot = slots[i]; slot.count)
        atomicAdd(cells + slot.cell, (u64)slot.count);
    }
  }
};

// Counts and empties the lists of every gridDim.x-th thread. Any grid gives the same counts; one that is a multiple of
// the number of groups takes the fewest atomics.
INLINE void count_lists(const CellCounts counts, u32 *lists, u32 threads) {
  counts.clear();
  __syncthreads();
  ROLLED for (u32 thread = blockIdx.x; thread < threads; thread += gridDim.x) {
    const Backlog backlog(list_of(lists, thread, threads));
    ROLLED for (u32 i = 1 + threadIdx.x; i <= backlog.length; i += blockDim.x) {
      const u32 warp = __activemask();
      counts.count(backlog.list[i]);
      __syncwarp(warp);
    }
  }
  __syncthreads();
  counts.post();
  for (u32 thread = blockIdx.x + threadIdx.x * gridDim.x; thread < threads; thread += blockDim.x * gridDim.x)
    *list_of(lists, thread, threads) = 0;
}
