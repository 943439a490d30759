// Waiting lines, in each order. A station has one line, or one for each priority, or with needs one for each class.
#pragma once
#include "events/calendar/heap.h"
#include "events/queue_sets.h"

INLINE bool has_order(LineView line, Order order) {
  const bool possible = order == NEWEST_FIRST ? HAS_LIFO : order == AT_RANDOM ? HAS_RANDOM : HAS_RANKING;
  return possible && line.order() == order;
}
INLINE int &shelf(const Replication &r, LineView line, int place) { return r.records[place].shelves[line.shelf()]; }

INLINE bool is_empty(const Replication &r, Index l) { return r.core.lines[l].first == NOBODY; }

// The last one's `next` is not kept up.
INLINE Index behind(const Replication &r, const LineState &state, Index id) {
  const int next = r.records[id].next;
  return id == state.last ? NOBODY : next;
}

// Links a record in after `before`, or at the front if that is NOBODY.
INLINE void link(Replication &r, LineState &state, Index id, Index before, Index after) {
  r.records[id].next = after;
  r.records[id].previous = before;
  (before != NOBODY ? r.records[before].next : state.first) = id;
  if (after != NOBODY)
    r.records[after].previous = id;
  else
    state.last = id;
}

// The same at the end. Whether the line is empty cannot be predicted, so this has no branch.
INLINE void append(Replication &r, LineState &state, Index id) {
  const bool is_first = state.first == NOBODY;
  const Index before = state.last & -(int)!is_first;
  r.records[id].previous = before;
  if (LANES > 1 || !is_first)
    r.records[before].next = id;
  state.first |= id & -(int)is_first;
  state.last = id;
}

INLINE void join_line(Replication &r, Index l, Index id, const Customer &c, u64 tie) {
  const LineView line = r.line(l);
  LineState &state = r.core.lines[l];
  note_occupied(r, l);
  if (has_order(line, BY_FORMULA)) {
    state.first = heap_insert(ranks(r), state.first, id, c.ranking, tie, (u32)c.visit);
  } else if (has_order(line, AT_RANDOM)) {
    r.records[id].previous = state.length;
    shelf(r, line, state.length++) = state.first = id;
  } else if (has_order(line, NEWEST_FIRST)) {
    link(r, state, id, NOBODY, state.first);
  } else {
    append(r, state, id);
  }
}

// One who is displaced goes back among those of its priority, by when it came.
INLINE void rejoin_line(Replication &r, Index l, Index id, const Customer &c) {
  if (has_order(r.line(l), BY_FORMULA))
    return join_line(r, l, id, c, c.visit);
  Index before = NOBODY, after = r.core.lines[l].first;
  ROLLED for (; after != NOBODY && r.records[after].customer.visit < c.visit; after = behind(r, r.core.lines[l], after))
      before = after;
  link(r, r.core.lines[l], id, before, after);
  note_occupied(r, l);
}

// `IS_FIRST` spares a look at who is before it.
template <bool IS_FIRST> INLINE void leave_line(Replication &r, Index l, Index id) {
  const LineView line = r.line(l);
  LineState &state = r.core.lines[l];
  if (has_order(line, BY_FORMULA)) {
    state.first = heap_remove(ranks(r), state.first, id);
  } else if (has_order(line, AT_RANDOM)) {
    const int last = shelf(r, line, --state.length), place = r.records[id].previous;
    r.records[last].previous = place;
    shelf(r, line, place) = last;
    state.first = state.length > 0 ? last : NOBODY;
    state.picks += IS_FIRST;
  } else {
    const Index before = IS_FIRST ? NOBODY : (int)r.records[id].previous, after = behind(r, state, id);
    (before != NOBODY ? r.records[before].next : state.first) = after;
    if (after != NOBODY)
      r.records[after].previous = before;
    else if (!IS_FIRST)
      state.last = before;
  }
  note_if_vacant(r, l);
}

INLINE Index first_in(const Replication &r, Index l) {
  const LineView line = r.line(l);
  const LineState &state = r.core.lines[l];
  return has_order(line, AT_RANDOM) ? shelf(r, line, (int)(r.draw(line.pick(), state.picks) * state.length >> 32))
                                    : state.first;
}

// Of a station where someone waits: its first line that is not empty. It may look at a few lines past the last.
INLINE Index leading_line(const Replication &r, Index s) {
  const Index l = r.station(s).first_line();
  if (HAS_LINE_SETS)
    return first_occupied_from(r, l);
  int passed = 0, are_all_empty = 1; // which it is cannot be predicted, so there is no branch
  UNROLL for (int i = 0; i + 1 < MAX_LINES; i++) {
    are_all_empty &= is_empty(r, l + i);
    passed += are_all_empty;
  }
  return l + passed;
}
