// What the network and series kernels both do at a node: bring arrivals, turn its page of draws, and end journeys.
#pragma once
#include "recursions/network/sums.h"

constexpr i64 MAX_STEPS = 1 << 22;

// A goal is the address of a node's words, or for one who leaves, the complement of the last node's plus a Parting.
enum Parting { SERVED_OUT, ABANDONS, TURNED_AWAY, PARTINGS = 4 };
INLINE i64 goal_at(Memory sums) { return (i64)sums.base; }
INLINE Memory node_at(i64 goal) { return {(i64 *)goal}; }

struct Journey {
  i64 goal;
  bool is_admitted;
  i64 entered; // below 0 if it is not followed
  i64 wait;
};

struct Nodes : NetworkSums {
  using NetworkSums::NetworkSums;

  INLINE static bool is_traced(const Node &node) { return HAS_TRACE && node.trace_width > 0; }
  INLINE bool keeps_journeys() const { return HAS_SOJOURN_QUANTILES && h.sojourn_quantiles && h.system; }
  INLINE Counter journey_counter(const Node &last) const {
    return sojourn_counter(job, h.nodes + last.kind, replication);
  }

  INLINE void open() const {
    clear();
    allowance().start(h);
    for (int n = 0; n < h.nodes; n++) {
      const Node &node = job.node(n);
      sums_of(n)[FOLLOWS_UNTIL] = node.can_leave ? h.horizon : -1;
      if (HAS_RATES && node.rates >= 0)
        pace_of(n).start(job, node, replication);
      if (keeps_journeys()) {
        const Counter counter = journey_counter(node);
        sums_of(n)[JOURNEY_CELLS] = (i64)(counter.cells + counter.at);
        sums_of(n)[JOURNEY_WIDTH] = counter.width;
      }
      if (is_traced(node)) {
        sums_of(n)[RECORD] = job.number(node.trace + replication % h.days) - node.trace_width;
        sums_of(n)[RECORDS_END] = job.number(node.trace + replication % h.days + 1);
      }
    }
    memory[PAGES] = memory[LAST_EXIT] = 0;
    memory[LAST_END] = h.horizon; // no counted visit or journey so far ends later
  }

  // From outside at node `n`, after the one at `time`.
  INLINE i64 next_arrival(i64 n, i64 time, bool is_first) const {
    const Node &node = job.node((int)n);
    if (is_traced(node)) {
      const i64 record = sums_of(n)[RECORD] += node.trace_width;
      return record < sums_of(n)[RECORDS_END] ? job.number(record) : NEVER;
    }
    const i64 number = sums_of(n)[GAPS_DRAWN]++;
    if (UNLIKELY(is_first || number % PAGE == 0))
      fill<PAGE>(job, node.gap, replication, number, sums_of(n).from(GAPS));
    const i64 drawn = sums_of(n)[GAPS + (number & (PAGE - 1))];
    if (!HAS_RATES || node.rates < 0)
      return time + drawn;
    Pace &pace = pace_of(n);
    pace.residue = drawn;
    while (!pace.spend(job, time) && time <= h.doors && allowance().take(time > h.horizon)) {
    }
    return time;
  }
  // Of that arrival; below 0 if it is to be drawn.
  INLINE i64 recorded_service(i64 n) const {
    return is_traced(job.node((int)n)) ? job.number(sums_of(n)[RECORD] + 1) : -1;
  }
  INLINE bool is_followed(i64 n, i64 entered) const {
    return (!HAS_WARMUP || entered >= h.warmup) && entered <= sums_of(n)[FOLLOWS_UNTIL];
  }

  // Counts the node's full page, if asked, and draws for the next. Returns false if the run is out of range.
  INLINE bool turn_page(int n, bool counts) const {
    const Node &node = job.node(n);
    const Memory sums = sums_of(n);
    const i64 number = sums[PAGES_DRAWN] * PAGE;
    if (++memory[PAGES] > MAX_STEPS / PAGE || (number && counts && !NetworkSums(*this).count_page(n)))
      return false;
    sums[PAGES_DRAWN]++;
    sums[ON_PAGE] = 0;
    const bool routes = number == 0 || job.stream(node.route).kind != CONSTANT;
    for (int page = SERVICES; page <= (HAS_PATIENCE ? PATIENCES : GOALS); page += PAGE) {
      const int stream = page == SERVICES ? node.service : page == GOALS ? (routes ? node.route : -1) : node.patience;
      if (stream >= 0)
        fill<PAGE>(job, stream, replication, number, sums.from(page));
    }
    for (int i = GOALS; routes && i < GOALS + PAGE; i += LANES) {
      sums.set_lanes(i, sums.lanes(i) < 0 ? ~goal_at(sums) + Wholes{}
                                          : goal_at(sums_of(0)) + sums.lanes(i) * (8 * NODE_SIZE));
    }
    if (HAS_PATIENCE && node.patience < 0 && number == 0)
      for (int i = 0; i < PAGE; i++)
        sums[PATIENCES + i] = LAST_TIME;
    sums[NEXT_SERVICE] = sums[SERVICES];
    sums[NEXT_GOAL] = sums[GOALS];
    return true;
  }
  INLINE bool count_last_pages() const {
    bool fits = true;
    for (int n = 0; n < h.nodes; n++) {
      if (sums_of(n)[PAGES_DRAWN])
        fits &= NetworkSums(*this).count_page(n);
    }
    return fits;
  }

  // Returns false if there have been too many changes.
  OUT_OF_LINE bool change_staff(int s, i64 now, bool arriving) const {
    resources(s).roster().catch_up(job, resources(s).servers(), now, arriving, allowance());
    return !allowance().overdrawn();
  }
  INLINE void finish_rosters(i64 end) const {
    for (int s = 0; s < h.stations && HAS_SHIFTS; s++)
      change_staff(s, end, false);
  }

  INLINE void count_sojourn(Memory sums, i64 bin) const {
    if (LIKELY(bin < sums[JOURNEY_WIDTH]))
      ((u64 *)sums[JOURNEY_CELLS])[bin]++;
    else if (keeps_journeys())
      journey_counter(job.node((int)sums[NODE])).count_bin(bin);
  }
  // Returns the sum that may grow too large.
  INLINE i64 count_journey(const Journey &journey, i64 end) const {
    const i64 parting = MAY_LOSE || HAS_PATIENCE ? ~journey.goal & (PARTINGS - 1) : 0;
    const Memory sums = node_at(~journey.goal - parting).from(JOURNEYS);
    sums[COMPLETED] += parting == SERVED_OUT && end <= h.horizon && (!HAS_WARMUP || !h.warmup || end > h.warmup);
    if (HAS_CLOSING)
      memory[LAST_EXIT] = maximum(memory[LAST_EXIT], end);
    if (journey.entered < 0)
      return 0;
    sums[ARRIVALS]++;
    sums[ENDED] += !MAY_LOSE || journey.is_admitted;
    sums[WAITED] += journey.wait > 0;
    sums[WAIT] += journey.wait;
    if (HAS_PATIENCE)
      sums[ABANDONED] += parting == ABANDONS;
    if (MAY_LOSE)
      sums[LOST] += parting == TURNED_AWAY;
    if (HAS_SOJOURN_QUANTILES && (!MAY_LOSE || journey.is_admitted))
      count_sojourn(sums.from(-JOURNEYS), time_bin(end - journey.entered));
    return sums[SOJOURN] += end - journey.entered;
  }
};
