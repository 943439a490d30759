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

// The same for a few sorted times, without a branch.
template <int SLOTS, class Times, class T> INLINE void insert_sorted(Times &free, T t) {
  UNROLL for (int i = 0; i + 1 < SLOTS; i++) free[i] = lesser(greater(free[i], t), free[i + 1]);
  free[SLOTS - 1] = greater(free[SLOTS - 1], t);
}

// In registers. The slots past `size` hold NEVER.
template <int SLOTS> struct Pool {
  Ticks free[SLOTS];

  INLINE Pool(Memory) {}
  INLINE void clear(i64 size, int) {
    UNROLL for (int i = 0; i < SLOTS; i++) free[i] = spread(i < (int)size ? 0 : NEVER);
  }
  INLINE Ticks earliest() const { return free[0]; }
  INLINE bool cramped(Mask) const { return false; }
  INLINE void hold(Ticks until) { insert_sorted<SLOTS>(free, until); }
};

// A pool whose times come in rising order needs no sorting. It spares a GPU thread its registers.
struct Ring {
  Memory times;
  Ticks first;
  int head, size;

  INLINE Ring(Memory memory) : times(memory) {}
  INLINE void clear(i64 places, int) {
    size = (int)places;
    for (head = size; head > 0;)
      times[--head] = 0;
    first = spread(0);
  }
  INLINE Ticks earliest() const { return first; }
  INLINE bool cramped(Mask) const { return false; }
  INLINE void hold(Ticks until) {
    if (any(until > first)) {
      times[head] = lane(until, 0);
      head = head + 1 < size ? head + 1 : 0;
      first = spread(times[head]);
    }
  }
};

// Without limit: always free.
template <> struct Pool<0> {
  INLINE Pool(Memory) {}
  INLINE void clear(i64, int) {}
  INLINE Ticks earliest() const { return spread(0); }
  INLINE bool cramped(Mask) const { return false; }
  INLINE void hold(Ticks) {}
};

// A binary heap for each lane, of no more slots than the run has needed so far.
template <> struct Pool<HEAP> {
  Memory heap;
  int slots;
  bool partial;

  INLINE Pool(Memory memory) : heap(memory) {}
  INLINE void clear(i64 size, int room) {
    slots = (int)lesser<i64>(size, room);
    partial = room < size;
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
