// A priority queue as a tournament tree: the same log2(room) steps for every change, and no
// branch but for ties. Entries are ordered by key, then by tie.
#pragma once
#include "platform/base.h"

struct Tournament {
  Memory m; // 6 * room words: (key, leaf) for each tree node, then (tie, item) for each leaf
  int room; // a power of two

  INLINE i64 &first_free() const { return m[0]; }
  INLINE i64 top_key() const { return m[2]; }
  INLINE int top() const { return (int)m[3]; }
  INLINE i64 key(int leaf) const { return m[2 * (room + leaf)]; }
  INLINE i64 &tie(int leaf) const { return m[4 * room + 2 * leaf]; }
  INLINE i64 &item(int leaf) const { return m[4 * room + 2 * leaf + 1]; } // or the next free leaf

  // Empty leaves have distinct keys from NEVER up, so that they never tie.
  INLINE void clear() const {
    first_free() = 0;
    for (int leaf = 0; leaf < room; leaf++) {
      m[2 * (room + leaf)] = NEVER + leaf;
      m[2 * (room + leaf) + 1] = leaf;
      item(leaf) = leaf + 1;
    }
    for (int i = room - 1; i > 0; i--) {
      m[2 * i] = m[4 * i];
      m[2 * i + 1] = m[4 * i + 1];
    }
  }

  INLINE void set(int leaf, i64 key) const {
    int i = room + leaf;
    i64 winner = leaf;
    m[2 * i] = key;
    while (i > 1) {
      const i64 other_key = m[2 * (i ^ 1)], other = m[2 * (i ^ 1) + 1];
      if (RARELY(other_key == key) && tie((int)other) < tie((int)winner))
        winner = other;
      winner = pick(other_key < key, other, winner);
      key = lesser(other_key, key);
      i >>= 1;
      m[2 * i] = key;
      m[2 * i + 1] = winner;
    }
  }

  INLINE bool full() const { return first_free() == room; }
  INLINE int add(i64 key, i64 its_tie, i64 its_item) const {
    const int leaf = (int)first_free();
    first_free() = item(leaf);
    tie(leaf) = its_tie;
    item(leaf) = its_item;
    set(leaf, key);
    return leaf;
  }
  // Frees a leaf, but leaves it in the tree until the next `add` reuses it or `drop` is called.
  INLINE void release(int leaf) const {
    item(leaf) = first_free();
    first_free() = leaf;
  }
  INLINE void drop(int leaf) const { set(leaf, NEVER + leaf); }
  INLINE void remove(int leaf) const {
    release(leaf);
    drop(leaf);
  }
};
