// The keys of the recursion kernels' trees and agenda. One holds a time above a leaf's place in the tree, or a
// traveler's number, so one comparison settles both, and ties go to the lower.
#pragma once
#include "generated/declarations.h"

constexpr i64 LAST_TIME = (NEVER >> LEAF_BITS) - 1; // past this the event kernel takes over
constexpr i64 LEAF_MASK = (1 << LEAF_BITS) - 1;

INLINE i64 key_of(i64 time, i64 leaf) { return (time << LEAF_BITS) + leaf; }
INLINE i64 time_in(i64 key) { return key >> LEAF_BITS; }
INLINE Index leaf_in(i64 key) { return key & LEAF_MASK; }
INLINE i64 last_key_at(i64 time) { return key_of(time + 1, -1); }

// Gives a leaf of a tournament tree its key, and each node above it the lesser of the two below.
template <class Nodes, class Key> INLINE void climb(const Nodes nodes, Index root, Index leaf, Key key) {
  ROLLED for (Index i = leaf; i > root; i >>= 1) {
    nodes[i] = key;
    key = minimum(key, nodes[i ^= 1]);
  }
  nodes[root] = key;
}
