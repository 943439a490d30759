// The keys that come after those in the agenda's vectors: a tournament tree that is only as deep as their number needs.
#pragma once
#include "recursions/common/keys.h"

// The leaves are from `room` on. A node holds a time and its leaf, and the leaf's own key lies `room` further on.
struct Overflow {
  const Memory words; // 3 * room
  const Index room;
  Index root = room, count = 0;

  INLINE Overflow(Memory memory, int room) : words(memory), room(room) {}
  INLINE i64 &key_at(Index leaf) const { return words[room + leaf]; }
  INLINE i64 first() const { return key_at(leaf_in(words[root])); }

  INLINE void set(Index leaf, i64 key) const {
    key_at(leaf) = key;
    climb((double *)words.base, root, leaf, comparable(key_of(time_in(key), leaf)));
  }

  // Takes in `key`, and gives up the least of all.
  INLINE i64 exchange(i64 key) const {
    const i64 least = first();
    set(leaf_in(words[root]), maximum(key, least));
    return minimum(key, least);
  }

  INLINE void deepen() {
    for (Index first = root + 1, width = 1; width <= count; first *= 2, width *= 2) {
      for (Index i = first; i < first + width; i++)
        words[i] = NEVER + 2 * KEY_LEAD; // after even the keys of those who are not coming
    }
    root >>= 1;
  }
  // Returns false if there is no room.
  INLINE bool add(i64 key) {
    if (count == room)
      return false;
    if (count && count * root == room)
      deepen();
    set(room + count++, key);
    return true;
  }
};
