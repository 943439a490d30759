// The times at which each of several servers, or places, next falls free.
#pragma once
#include "job.h"

constexpr int HEAP = -1; // SLOTS for a pool too large for registers

// Replaces the earliest time in a binary heap with `t`, if that is later. heap[slots] holds NEVER.
INLINE void sift(Memory heap, int stride, int slots, i64 t) {
  if (t <= heap[0])
    return;
  int i = 0;
  for (int child = 1; child < slots; child = 2 * i + 1) {
    child += heap[(child + 1) * stride] < heap[child * stride];
    if (heap[child * stride] >= t)
      break;
    heap[i * stride] = heap[child * stride];
    i = child;
  }
  heap[i * stride] = t;
}

// A few slots, kept sorted without a branch. Those past `size` hold NEVER.
template <int SLOTS> struct Pool {
  Ticks free[SLOTS];

  INLINE Pool(i64 size, i64, Memory) {
    UNROLL for (int i = 0; i < SLOTS; i++) free[i] = spread(i < size ? 0 : NEVER);
  }
  INLINE Ticks earliest() const { return free[0]; }
  INLINE bool cramped(Mask) const { return false; }
  // Replaces the earliest time with a later one; an earlier one changes nothing.
  INLINE void hold(Ticks until) {
    UNROLL for (int i = 0; i + 1 < SLOTS; i++) free[i] = lesser(greater(free[i], until), free[i + 1]);
    free[SLOTS - 1] = greater(free[SLOTS - 1], until);
  }
};

// Without limit: always free.
template <> struct Pool<0> {
  INLINE Pool(i64, i64, Memory) {}
  INLINE Ticks earliest() const { return spread(0); }
  INLINE bool cramped(Mask) const { return false; }
  INLINE void hold(Ticks) {}
};

// A binary heap for each lane, of no more slots than the run has needed so far.
template <> struct Pool<HEAP> {
  Memory heap;
  int slots;
  bool partial;

  INLINE Pool(i64 size, i64 room, Memory memory) : heap(memory), slots((int)lesser(size, room)), partial(room < size) {
    for (int i = 0; i < (slots + 1) * LANES; i++)
      heap[i] = i < slots * LANES ? 0 : NEVER;
  }
  INLINE Ticks earliest() const {
    Ticks t{};
    UNROLL for (int l = 0; l < LANES; l++) set_lane(t, l, heap[l]);
    return t;
  }
  INLINE bool cramped(Mask all_held) const { return partial && any(all_held); }
  INLINE void hold(Ticks until) {
    for (int l = 0; l < LANES; l++)
      sift(heap.from(l), LANES, slots, lane(until, l));
  }
};
