// A tournament tree of times for the network kernel. A key holds the time above its leaf's number, so one
// comparison settles both, and ties go to the lower leaf.
#pragma once
#include "base.h"

// Only the first 2^UNROLLED leaves take part, until `widen` doubles them.
template <int UNROLLED> struct Agenda {
  Memory tree; // 2 * room words
  Index room, root;
  i64 top;
  int bits;

  INLINE Agenda(Memory memory, int size)
      : tree(memory), room(size), root(size >> UNROLLED), top(NEVER), bits(top_bit(size)) {
    ROLLED for (i64 i = 0; i < 2 * room; i++) tree[i] = NEVER;
  }
  INLINE i64 leaves() const { return room >> top_bit(root); }
  INLINE bool widen() {
    if (root == 1)
      return false;
    tree[root] = top;
    root >>= 1;
    return true;
  }

  INLINE i64 time() const { return top >> bits; }
  INLINE i64 leaf() const { return top & (room - 1); }
  INLINE i64 time_of(i64 leaf) const { return tree[room + leaf] >> bits; }
  INLINE i64 last_key_at(i64 time) const { return time << bits | (room - 1); }
  INLINE bool tied() const {
    i64 next = NEVER;
    ROLLED for (i64 i = room + leaf(); i > root; i >>= 1) next = lesser(next, tree[i ^ 1]);
    return next >> bits == time();
  }

  // A leaf that is not kept has a key of NEVER or more, from which `time_left_in` still reads its time.
  INLINE i64 time_left_in(i64 leaf) const { return (tree[room + leaf] - NEVER) >> bits; }
  INLINE void set(i64 leaf, i64 time, bool keep) {
    i64 key = (i64)((u64)time << bits | (u64)!keep << 62) | leaf;
    Index i = room + (Index)leaf;
    UNROLL for (int level = 0; level < UNROLLED; level++, i >>= 1) {
      tree[i] = key;
      key = lesser(key, tree[i ^= 1]);
    }
    for (; RARELY(i > root); i >>= 1) {
      tree[i] = key;
      key = lesser(key, tree[i ^= 1]);
    }
    top = key;
  }
};
