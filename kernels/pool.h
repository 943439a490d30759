// The times at which each of several servers, or places, next falls free.
#pragma once
#include "job.h"

constexpr int STORED = -1; // SLOTS for a pool whose size is not fixed when compiling

// Replaces the earliest of a few sorted times with `t`, if that is later, without a branch.
template <int SLOTS, class Slots, class T> INLINE void insert_sorted(Slots &free, T t) {
  UNROLL for (int i = 0; i + 1 < SLOTS; i++) free[i] = lesser(greater(free[i], t), free[i + 1]);
  free[SLOTS - 1] = greater(free[SLOTS - 1], t);
}

// One pool in storage, either sorted or a binary heap. Unused slots hold NEVER, as does one more at the end.
struct Times {
  Memory at;
  int stride, slots;
  bool sorted;

  INLINE i64 &operator[](int i) const { return at[i * stride]; }
  INLINE void clear(i64 size) const {
    ROLLED for (int i = 0; i <= slots; i++)(*this)[i] = i < size && i < slots ? 0 : NEVER;
  }

  // Replaces the earliest time with `t`, if that is later.
  INLINE void hold(i64 t) const {
    const Times &free = *this;
    if (sorted) {
      ROLLED for (int i = 0; i < slots; i++) free[i] = lesser(greater(free[i], t), free[i + 1]);
    } else if (t > free[0]) {
      int i = 0;
      for (int child = 1; child < slots; child = 2 * i + 1) {
        child += free[child + 1] < free[child];
        if (free[child] >= t)
          break;
        free[i] = free[child];
        i = child;
      }
      free[i] = t;
    }
  }

  // Puts `t` in the first unused slot, looking on from `unused`.
  INLINE void add(i64 t, int &unused) const {
    const Times &free = *this;
    while (free[unused] < NEVER)
      unused++;
    int i = unused;
    for (int before; i > 0 && free[before = sorted ? i - 1 : (i - 1) / 2] > t; i = before)
      free[i] = free[before];
    free[i] = t;
  }
};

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

// In storage, with the lanes side by side, and of no more slots than the run has needed so far.
template <> struct Pool<STORED> {
  Memory at;
  int slots;
  bool partial;

  INLINE Pool(Memory memory) : at(memory) {}
  INLINE Times of(int l) const { return {at.from(l), LANES, slots, slots <= MOST_SORTED}; }
  INLINE void clear(i64 size, int room) {
    slots = (int)lesser<i64>(size, room);
    partial = room < size;
    ROLLED for (int i = 0; i <= slots; i++) at.set_lanes(i * LANES, Wholes{} + (i < slots ? 0 : NEVER));
  }
  // Where `ticks` would fail, it gives a time that is out of every kernel's range.
  INLINE Ticks earliest() const { return ticks(lesser(at.lanes(0), Wholes{} + ((1LL << 52) - 1))); }
  INLINE bool cramped(Mask all_held) const { return partial && any(all_held); }
  INLINE void hold(Ticks until) {
    const Wholes t = wholes(until);
    if (slots > MOST_SORTED) {
      for (int l = 0; l < LANES; l++)
        of(l).hold(lane(t, l));
      return;
    }
    const Memory free = at;
    Wholes later = greater(free.lanes(0), t);
    for (i64 i = 0, end = slots * LANES; i < end; i += LANES) {
      const Wholes next = free.lanes(i + LANES);
      const Mask moves = t > next;
      free.set_lanes(i, moves ? next : later);
      later = moves ? t : next;
    }
  }
};
