// The network kernel's tournament tree of arrivals to come.
#pragma once
#include "shortcuts/keys.h"

// The leaves are `room` to `2 * room - 1`. Only the first 2^UNROLLED take part, until `widen` doubles them.
template <int UNROLLED> struct Agenda {
  static constexpr int MENDED = UNROLLED; // levels mended without a loop
  Memory tree;                            // 2 * room words
  Index room, root;
  i64 top;

  INLINE Agenda(Memory memory, int size) : tree(memory), room(size), root(size >> UNROLLED) { clear_from(room); }
  INLINE Index end() const { return room + (room >> top_bit(root)); }
  INLINE void clear_from(Index leaf) {
    for (const Index last = end(); leaf < last; leaf++)
      tree[leaf] = NEVER;
    mend();
  }
  INLINE bool widen() {
    if (root == 1)
      return false;
    const Index first = end();
    root >>= 1;
    clear_from(first);
    return true;
  }

  INLINE i64 time() const { return time_in(top); }
  INLINE Index leaf() const { return leaf_in(top); }
  INLINE bool tied() const {
    i64 next = NEVER;
    for (Index i = leaf(); i > root; i >>= 1)
      next = lesser(next, tree[i ^ 1]);
    return time_in(next) == time();
  }

  // A leaf that is not kept has a key of NEVER or more, from which `time_left_in` still reads its time.
  INLINE i64 time_left_in(Index leaf) const { return time_in(tree[leaf] - NEVER); }
  // To set a good share of the leaves, `put` each and then `mend` the tree.
  INLINE void put(Index leaf, i64 time) const { tree[leaf] = key_of(time, leaf); }
  template <int LEVELS> INLINE i64 mended(Index i) const {
    if constexpr (LEVELS > 0)
      return tree[i] = lesser(mended<LEVELS - 1>(2 * i), mended<LEVELS - 1>(2 * i + 1));
    else
      return tree[i];
  }
  INLINE void mend() {
    Index first = room >> MENDED, last = end() >> MENDED;
    for (Index i = first; i < last; i++)
      mended<MENDED>(i);
    while (first > root) {
      for (Index i = first >>= 1, stop = last >>= 1; i < stop; i++)
        mended<1>(i);
    }
    top = tree[root];
  }

  // The others' least key is found while the caller still works out `time`, and the new top is then one step away.
  INLINE void set(Index leaf, i64 time, i64 negative_to_drop) {
    const i64 key = key_of(time, leaf | (negative_to_drop & NEVER));
    i64 others = NEVER;
    Index i = leaf;
    auto climb = [&](bool first) {
      tree[i] = first ? key : lesser(key, others);
      const i64 other = tree[i ^= 1];
      others = first ? other : lesser(others, other);
      i >>= 1;
    };
    UNROLL for (int level = 0; level < UNROLLED; level++) climb(level == 0);
    while (RARELY(i > root))
      climb(false);
    top = lesser(key, others);
  }
};
