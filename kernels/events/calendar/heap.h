// Pairing heaps, linked through one HeapNode of each record, so that none needs room of its own. A heap is known by
// its root, the record with the least key; `tie` and then `last_tie` settle equal keys.
#pragma once
#include "events/replication.h"

struct Heaps {
  HeapNode *first; // in record 0

  INLINE HeapNode &operator[](int id) const { return *(HeapNode *)((char *)first + (i64)id * sizeof(Record)); }

  INLINE static bool precedes(const HeapNode &a, const HeapNode &b) {
    return a.key != b.key ? a.key < b.key : a.tie != b.tie ? a.tie < b.tie : a.last_tie < b.last_tie;
  }
  // Makes the later of two roots the first child of the other, and returns that one.
  INLINE int meld(int a, int b) const {
    const Heaps &nodes = *this;
    const bool a_first = precedes(nodes[a], nodes[b]);
    const int parent = a_first ? a : b, child = a_first ? b : a, sibling = nodes[parent].child;
    nodes[child].next = sibling;
    nodes[child].previous = parent;
    if (sibling != NOBODY)
      nodes[sibling].previous = child;
    nodes[parent].child = child;
    return parent;
  }
};

// These two return the new root.
CALLED int heap_insert(Heaps nodes, int root, int id, i64 key, u64 tie, u32 last_tie) {
  nodes[id] = {key, tie, last_tie, NOBODY, NOBODY, NOBODY};
  return root == NOBODY ? id : nodes.meld(root, id);
}

CALLED int heap_remove(Heaps nodes, int root, int id) {
  const HeapNode node = nodes[id];
  if (id != root) {
    HeapNode &before = nodes[node.previous];
    (before.child == id ? before.child : before.next) = node.next;
    if (node.next != NOBODY)
      nodes[node.next].previous = node.previous;
  }
  int pairs = NOBODY; // its children are melded two by two, and then from the last pair back
  ROLLED for (int child = node.child; child != NOBODY;) {
    const int second = nodes[child].next, rest = second == NOBODY ? NOBODY : nodes[second].next;
    const int pair = second == NOBODY ? child : nodes.meld(child, second);
    nodes[pair].next = pairs;
    pairs = pair;
    child = rest;
  }
  int whole = id == root ? NOBODY : root;
  ROLLED while (pairs != NOBODY) {
    const int pair = pairs;
    pairs = nodes[pair].next;
    whole = whole == NOBODY ? pair : nodes.meld(whole, pair);
  }
  return whole;
}

INLINE Heaps events(const Replication &r) { return {&r.records->event}; }
INLINE Heaps ranks(const Replication &r) { return {&unwrapped(r.records->rank)}; }
INLINE Heaps finishes(const Replication &r) { return {&unwrapped(r.records->finish)}; }
