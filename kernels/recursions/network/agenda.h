// The network kernel's arrivals to come, as keys of a time and a traveler.
//
// The first is in a register. The next lie sorted in vectors, as in events/calendar/sorted_slots.h; the rest overflow.
#pragma once
#include "recursions/network/overflow.h"

constexpr i64 NOT_COMING = LAST_TIME + 1; // the time of the key NEVER

struct SortedKeys {
  static constexpr int ROWS = AGENDA_ROWS;
  Ticks rows[ROWS]; // from the second on
  i64 top = NEVER, second = NEVER;
};

struct Agenda : SortedKeys {
  Overflow later;

  INLINE Agenda(Memory memory, int room) : later(memory, room) {
    UNROLL for (int row = 0; row < ROWS; row++) rows[row] = in_lanes(NEVER);
  }
  // KEY_LEAD comes and goes in the vectors, which have registers to spare.
  INLINE static Ticks in_lanes(i64 key) { return (Ticks)((Wholes)ahead((Words)(Wholes{} + key)) + KEY_LEAD); }
  INLINE static i64 key_in(Ticks keys, int l) { return ((Wholes)ahead((Words)((Wholes)keys - KEY_LEAD)))[l]; }

  INLINE i64 time() const { return time_in(top); }
  INLINE bool is_tied() const { return time_in(top ^ second) == 0; }

  // Calls `look` with each other key that has the time of the first. Returns how many it had to read.
  template <class Look> INLINE Index each_tied(Look look) const {
    Index i = 0;
    for (i64 key; i < ROWS * LANES && time_in(key = key_in(rows[i % ROWS], i / ROWS)) == time(); i++)
      look(key);
    if (!later.count || time_in(later.first()) > time())
      return i;
    for (Index leaf = later.room; leaf < later.room + later.count; leaf++) {
      if (time_in(later.key_at(leaf)) == time())
        look(later.key_at(leaf));
    }
    return i + later.count;
  }

  // Adds a key that comes before all others. Returns false if there is no room.
  INLINE bool put_first(i64 key) {
    const i64 last = key_in(rows[ROWS - 1], LANES - 1);
    const Ticks first = shifted_up(rows[ROWS - 1], in_lanes(top));
    UNROLL for (int row = ROWS - 1; row >= 0; row--) rows[row] = row ? rows[row - 1] : first;
    second = top;
    top = key;
    return last >= NEVER || later.add(last);
  }

  INLINE void replace_first(i64 key) {
    top = minimum(key, second);
    if (UNLIKELY(later.count))
      key = later.exchange(key);
    const Ticks incoming = in_lanes(key), last = shifted_down(rows[0], NEVER + KEY_LEAD);
    UNROLL for (int row = 0; row < ROWS; row++) {
      rows[row] = minimum(maximum(rows[row], incoming), row + 1 < ROWS ? rows[row + 1] : last);
    }
    second = key_in(rows[0], 0);
  }
};
