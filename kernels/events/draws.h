// The draws that a node makes in turn: its gaps, and what each arrival draws by its number there.
// A CPU keeps a page of each ready, and turns those of the arrivals together.
#pragma once
#include "events/replication.h"

template <bool IS_TABLED, class Page>
INLINE i64 in_turn(const Replication &r, const Page &page, int stream, Serial index) {
  return HAS_PAGES ? page[index % DRAWS_IN_PAGE] : single_draw<IS_TABLED>(r.job, stream, r.replication, index);
}
// For a gap, a service, a patience or a timeout.
template <class Page> INLINE i64 time_in_turn(const Replication &r, const Page &page, int stream, Serial index) {
  return in_turn<!HAS_PARTS>(r, page, stream, index);
}
INLINE NodePages &pages_of(const Replication &r, Index n) { return r.storage.node_pages[HAS_PAGES ? n : 0]; }

OUT_OF_LINE void turn_pages(const Job job, NodePages &pages, Index n, i64 replication, Serial number) {
  const Node &node = job.node(n);
  auto turn = [&](bool is_kept, int stream, i64 &page) {
    if (is_kept && stream >= 0)
      fill_page<DRAWS_IN_PAGE>(job, stream, replication, number, &page);
  };
  turn(true, node.service, pages.services[0]);
  turn(HAS_CHANCES && node.goal == DRAWN, node.route, pages.goals[0]);
  turn(HAS_PATIENCE, node.patience, pages.patiences[0]);
  turn(HAS_TIMEOUTS, node.timeout, pages.timeouts[0]);
  for (int i = 0; HAS_CHANCES && node.goal != DRAWN && number == 0 && i < DRAWS_IN_PAGE; i++)
    pages.goals[i] = node.goal;
}

// The number at node n of an arrival that has this number at the station.
INLINE Serial take_number(Replication &r, Index n, Serial visit) {
  const Serial number = HAS_CLASSES ? r.core.arrivals[n]++ : visit;
  if (HAS_PAGES && UNLIKELY(number % DRAWS_IN_PAGE == 0))
    turn_pages(r.job, pages_of(r, n), n, r.replication, number);
  return number;
}

// Where the arrival goes if it is served, unless rules say otherwise.
INLINE Index draw_goal(const Replication &r, NodeView node, Serial number) {
  const bool is_drawn = HAS_CHANCES && (HAS_PAGES || node.goal() == DRAWN);
  return is_drawn ? (int)in_turn<false>(r, pages_of(r, node.i).goals, node.route(), number) : node.goal();
}

INLINE i64 draw_gap(Replication &r, NodeView node, Serial index) {
  NodePages &pages = pages_of(r, node.i);
  if (HAS_PAGES && UNLIKELY(index % DRAWS_IN_PAGE == 0 || (HAS_INITIAL && index == (Serial)node.initial())))
    fill_page<DRAWS_IN_PAGE>(r.job, node.gap(), r.replication, index, pages.gaps);
  return time_in_turn(r, pages.gaps, node.gap(), index);
}
