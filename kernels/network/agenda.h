// The network kernel's arrivals to come, as keys of a time and a traveler.
//
// The first is in a register. The next few lie sorted in vectors, as in events/sorted_slots.h, and any others in a
// tree.
#pragma once
#include "shortcuts/pool.h"

constexpr i64 NOT_COMING = Times::UNUSED; // the time of the key NEVER

struct Agenda {
  static constexpr int ROWS = AGENDA_ROWS;
  static constexpr i64 LEAD = 1LL << 52; // in the vectors, keeps every key above the subnormal doubles
  Ticks rows[ROWS];
  i64 top = NEVER, second = NEVER;
  const Memory tree; // 3 * room words
  const Index room;
  Index later_count = 0;

  INLINE Agenda(Memory memory, int room) : tree(memory), room(room) {
    UNROLL for (int row = 0; row < ROWS; row++) rows[row] = in_lanes(NEVER);
  }
  // LEAD comes and goes in the vectors, which have registers to spare.
  INLINE static Ticks in_lanes(i64 key) { return (Ticks)((Wholes)ahead((Words)(Wholes{} + key)) + LEAD); }
  INLINE static i64 key_in(Ticks keys, int l) { return ((Wholes)ahead((Words)((Wholes)keys - LEAD)))[l]; }
  INLINE Times later() const { return {tree, 1, (int)room, false}; }
  INLINE i64 &key_at(Index leaf) const { return tree[room + leaf]; }

  INLINE i64 time() const { return time_in(top); }
  INLINE bool is_tied() const { return time_in(top ^ second) == 0; }

  // Calls `look` with each other key that has the time of the first. Returns how many it had to read.
  template <class Look> INLINE Index each_tied(Look look) const {
    Index i = 0;
    for (i64 key; i < ROWS * LANES && time_in(key = key_in(rows[i % ROWS], i / ROWS)) == time(); i++)
      look(key);
    if (!later_count || later().earliest() > time())
      return i;
    for (Index leaf = room; leaf < room + later_count; leaf++) {
      if (time_in(key_at(leaf)) == time())
        look(key_at(leaf));
    }
    return i + later_count;
  }

  INLINE void set_later(Index leaf, i64 key) const {
    key_at(leaf) = key;
    later().set(leaf, key_of(time_in(key), leaf));
  }

  // Adds a key that comes before all others. Returns false if there is no room.
  INLINE bool put_first(i64 key) {
    const i64 last = key_in(rows[ROWS - 1], LANES - 1);
    const Ticks first = shifted_up(rows[ROWS - 1], in_lanes(top));
    UNROLL for (int row = ROWS - 1; row >= 0; row--) rows[row] = row ? rows[row - 1] : first;
    second = top;
    top = key;
    if (USUALLY(last >= NEVER))
      return true;
    if (later_count == room)
      return false;
    if (later_count == 0)
      later().clear(0);
    set_later(room + later_count++, last);
    return true;
  }

  INLINE void replace_first(i64 key) {
    top = lesser(key, second);
    if (RARELY(later_count)) {
      const Index leaf = leaf_in(tree[1]);
      const i64 waiting = key_at(leaf);
      set_later(leaf, greater(key, waiting));
      key = lesser(key, waiting);
    }
    const Ticks incoming = in_lanes(key), last = shifted_down(rows[0], NEVER + LEAD);
    UNROLL for (int row = 0; row < ROWS; row++) rows[row] =
        lesser(greater(rows[row], incoming), row + 1 < ROWS ? rows[row + 1] : last);
    second = key_in(rows[0], 0);
  }
};
