// The times at which each of several servers, or places, next falls free.
#pragma once
#include "plan/job.h"
#include "recursions/common/keys.h"

constexpr int STORED = -1; // SLOTS for a pool whose size is not fixed when compiling

// Replaces the earliest of a few sorted times with `t`, if that is later, without a branch. IS_LATER says that it is.
template <int SLOTS, bool IS_LATER = false, class Slots, class T> INLINE void insert_sorted(Slots &free, T t) {
  T later = IS_LATER ? t : maximum(free[0], t);
  UNROLL for (int i = 1; i < SLOTS; i++) {
    const T next = free[i];
    free[i - 1] = minimum(later, next);
    later = maximum(next, t);
  }
  free[SLOTS - 1] = later;
}

// One pool in storage. A few slots are kept sorted, with one more at the end that is never used; many are the leaves
// of a tournament tree. An unused slot holds UNUSED, which is also what any later time becomes.
struct Times {
  static constexpr i64 UNUSED = LAST_TIME + 1;
  Memory at;
  int stride, slots;
  bool sorted;

  INLINE i64 &operator[](Index i) const { return at[i * stride]; }
  INLINE Index leaves() const { return (Index)2 << top_bit((slots - 1) | 1); }
  INLINE i64 earliest() const { return sorted ? at[0] : time_in(at[stride]); }
  // Leaves `size` slots free from time 0, by `put(place, word)`.
  template <class Put> INLINE void clear(i64 size, Put put) const {
    size = minimum<i64>(size, slots);
    if (sorted) {
      ROLLED for (int i = 0; i <= slots; i++) put(i, i < size ? 0 : UNUSED);
      return;
    }
    ROLLED for (Index first = leaves(), width = 1; first > 0; first /= 2, width *= 2) {
      ROLLED for (Index i = 0; i < first; i++)
          put(first + i, key_of(i * width < size ? 0 : UNUSED, (first + i) * width));
    }
  }
  INLINE void clear(i64 size) const {
    clear(size, [&](Index i, i64 word) { (*this)[i] = word; });
  }
  INLINE void set(Index leaf, i64 key) const { climb(*this, 1, leaf, key); }

  // Replaces the earliest time with `t`, if that is later.
  INLINE void hold(i64 t) const {
    const Times free = *this;
    if (sorted) {
      ROLLED for (int i = 0; i < slots; i++) free[i] = minimum(maximum(free[i], t), free[i + 1]);
    } else {
      set(leaf_in(free[1]), maximum(free[1], key_of(minimum(t, UNUSED), leaf_in(free[1]))));
    }
  }

  // Puts `t` in the first unused slot, looking on from `slot`.
  INLINE void add(i64 t, int &slot) const {
    const Times &free = *this;
    while (slot + 1 < slots && (sorted ? free[slot] : time_in(free[leaves() + slot])) < UNUSED)
      slot++;
    if (!sorted)
      return set(leaves() + slot, key_of(minimum(t, UNUSED), leaves() + slot));
    int i = slot;
    for (; i > 0 && free[i - 1] > t; i--)
      free[i] = free[i - 1];
    free[i] = t;
  }
};

// The pools of all lanes, side by side.
struct StoredPools {
  Memory at;
  int slots;
  bool sorted;
  INLINE Times of(int l) const { return {at.from(l), LANES, slots, sorted}; }
};

// In registers. The slots past `size` hold NEVER. If there are none, and the times rise, it ONLY_SHIFTS them.
template <int SLOTS, bool ONLY_SHIFTS = false> struct Pool {
  Ticks free[SLOTS];
  Memory at;

  INLINE Pool(Memory memory) : at(memory) {}
  // A copy for a Roster to change, which `reload` takes back.
  INLINE StoredPools stored() const {
    const Ticks unused = spread(Times::UNUSED);
    UNROLL for (int i = 0; i <= SLOTS; i++)
        at.set_lanes(i * LANES, wholes(i < SLOTS ? minimum(free[i], unused) : unused));
    return {at, SLOTS, true};
  }
  INLINE void reload() { UNROLL for (int i = 0; i < SLOTS; i++) free[i] = ticks(at.lanes(i * LANES)); }
  // Of `size` slots, or as many as there is room for, some may start `unused`.
  INLINE void clear(i64 size, int, i64 unused = 0) {
    UNROLL for (int i = 0; i < SLOTS; i++) free[i] = spread(i < (int)(size - unused) ? 0 : NEVER);
  }
  INLINE Ticks earliest() const { return free[0]; }
  INLINE bool cramped(Mask) const { return false; }
  INLINE void hold(Mask holds, Ticks until) {
    if (!ONLY_SHIFTS)
      return insert_sorted<SLOTS>(free, only(holds, until));
    UNROLL for (int i = 0; i < SLOTS; i++) free[i] = choose(holds, i + 1 < SLOTS ? free[i + 1] : until, free[i]);
  }
};

// A pool whose times come in rising order needs no sorting, whatever its size. It spares a GPU thread its registers.
struct Ring {
  Memory times;
  Ticks first;
  int head[LANES], slots;
  bool partial;

  INLINE Ring(Memory memory) : times(memory) {}
  INLINE void clear(i64 size, int room) {
    slots = (int)(PLACE_SLOTS == STORED ? minimum<i64>(size, room) : size);
    partial = PLACE_SLOTS == STORED && room < size;
    ROLLED for (int i = 0; i < slots; i++) times.set_lanes(i * LANES, Wholes{});
    UNROLL for (int l = 0; l < LANES; l++) head[l] = 0;
    first = spread(size ? 0 : Times::UNUSED);
  }
  INLINE Ticks earliest() const { return first; }
  INLINE bool cramped(Mask all_held) const { return partial && any(all_held); }
  INLINE void hold(Mask holds, Ticks until) {
    if (!any(holds & (until > first)))
      return;
    const Wholes later = wholes(maximum(only(holds, until), first));
    Wholes next;
    UNROLL for (int l = 0; l < LANES; l++) {
      i64 &slot = times[head[l] * LANES + l];
      head[l] += LANES == 1 || lane(later, l) > slot;
      slot = lane(later, l);
      head[l] = head[l] < slots ? head[l] : 0;
      set_lane(next, l, times[head[l] * LANES + l]);
    }
    first = ticks(next);
  }
};

// Without limit: always free.
template <bool ONLY_SHIFTS> struct Pool<0, ONLY_SHIFTS> {
  INLINE Pool(Memory) {}
  INLINE void clear(i64, int, i64 = 0) {}
  INLINE Ticks earliest() const { return spread(0); }
  INLINE bool cramped(Mask) const { return false; }
  INLINE void hold(Mask, Ticks) {}
};

// In storage, with the lanes side by side, and of no more slots than the run has needed so far.
template <bool ONLY_SHIFTS> struct Pool<STORED, ONLY_SHIFTS> {
  Memory at;
  int slots;
  bool partial;

  INLINE Pool(Memory memory) : at(memory) {}
  INLINE bool sorted() const { return slots <= MAX_SORTED; }
  INLINE StoredPools stored() const { return {at, slots, sorted()}; }
  INLINE void reload() const {}
  INLINE void clear(i64 size, int room, i64 unused = 0) {
    slots = (int)minimum<i64>(size, room);
    partial = room < size;
    stored().of(0).clear(size - unused, [to = at](Index i, i64 word) { to.set_lanes(i * LANES, Wholes{} + word); });
  }
  INLINE Ticks earliest() const {
    if (sorted())
      return ticks(at.lanes(0));
    Wholes times;
    UNROLL for (int l = 0; l < LANES; l++) set_lane(times, l, time_in(at[LANES + l]));
    return ticks(times);
  }
  INLINE bool cramped(Mask all_held) const { return partial && any(all_held); }
  INLINE void hold(Mask holds, Ticks until) {
    const Wholes t = wholes(only(holds, until));
    if (!sorted()) {
      UNROLL for (int l = 0; l < LANES; l++) stored().of(l).hold(lane(t, l));
      return;
    }
    const Memory free = at;
    Wholes later = maximum(free.lanes(0), t);
    for (i64 i = 0, end = slots * LANES; i < end; i += LANES) {
      const Wholes next = free.lanes(i + LANES);
      const Mask moves = t > next;
      free.set_lanes(i, moves ? next : later);
      later = moves ? t : next;
    }
  }
};
