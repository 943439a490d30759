// A tournament tree of times for the network kernel. A key holds the time above its leaf's number, so one
// comparison settles both, and ties go to the lower leaf.
#pragma once
#include "base.h"

// The tree has at least 2^UNROLLED leaves.
template <int UNROLLED> struct Agenda {
  Memory tree; // 2 * room words
  i64 room, top;
  int bits;

  INLINE Agenda(Memory memory, int size) : tree(memory), room(size), top(NEVER), bits(top_bit(size)) {
    for (i64 i = 0; i < 2 * room; i++)
      tree[i] = NEVER;
  }
  INLINE i64 range() const { return (NEVER >> bits) - 1; }
  INLINE i64 time() const { return top >> bits; } // above range() when the tree is empty
  INLINE i64 leaf() const { return top & (room - 1); }
  INLINE i64 time_of(i64 leaf) const { return tree[room + leaf] >> bits; }
  INLINE bool tied() const {
    i64 next = NEVER;
    for (i64 i = room + leaf(); i > 1; i >>= 1)
      next = lesser(next, tree[i ^ 1]);
    return next >> bits == time();
  }

  INLINE void set(i64 leaf, i64 time, bool keep) {
    i64 key = pick(keep, (i64)((u64)time << bits) | leaf, NEVER), i = room + leaf;
    UNROLL for (int level = 0; level < UNROLLED; level++, i >>= 1) {
      tree[i] = key;
      key = lesser(key, tree[i ^ 1]);
    }
    for (; i > 1; i >>= 1) {
      tree[i] = key;
      key = lesser(key, tree[i ^ 1]);
    }
    top = key;
  }
};
