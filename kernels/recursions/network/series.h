// Single FIFO servers, which may block, where one source feeds the first and one station each of the others. Nobody
// overtakes, so a customer's whole journey follows from those who came before: it leaves a server when it is done and a
// place at the next is free. Gives the same bits as the event kernel. CPU only.
#pragma once
#include "recursions/network/nodes.h"

constexpr int STRIDE = 1;

struct Series : Nodes {
  using Nodes::Nodes;

  INLINE Resources resources_at(Memory sums) const { return resources(sums[STATION]); }

  // When one who comes `now` could start.
  INLINE i64 offer(Memory sums, i64 now) const {
    if (const Resources own = resources_at(sums); own.is_outdated(sums, own.offer(sums, now)))
      Nodes(*this).change_staff((int)sums[STATION], now, true);
    return resources_at(sums).offer(sums, now);
  }
  // When one who is ready to come `now` finds a place. With no waiting room, that is when it can start.
  INLINE i64 first_place(Memory sums, i64 now) const {
    const Resources own = resources_at(sums);
    return HAS_NO_ROOM && own.station.held_places == 0 ? offer(sums, now) : maximum(now, own.ring(sums).earliest());
  }

  // Serves one who has joined `now`, and returns when it leaves.
  INLINE i64 serve(Memory sums, Memory page, Journey &journey, i64 now, i64 starts) const {
    const i64 done = starts + page[SERVICES], goal = page[GOALS];
    const bool may_block = HAS_BLOCKING && goal >= 0 && resources_at(node_at(goal)).station.blocks;
    const i64 leaves = may_block ? first_place(node_at(goal), done) : done;
    journey = {goal, true, journey.entered, journey.wait + starts - now};
    resources_at(sums).hold_server(sums, true, leaves);
    sums[BLOCKED_AREA] += job.clip(leaves) - job.clip(done);
    page[SERVICES] = leaves - starts; // so the page counts it as busy while it is blocked
    resources_at(sums).hold_place(sums, starts, leaves);
    return leaves;
  }

  // Takes a customer to its goal, and `now` to when it leaves there. Returns false if the run is out of range.
  // The event kernel would have stopped before a visit that comes after `last_followed`.
  INLINE bool visit(Journey &journey, i64 &now, i64 last_followed) const {
    const Memory sums = node_at(journey.goal);
    if (UNLIKELY(sums[ON_PAGE] == PAGE) && !turn_page((int)sums[NODE], true))
      return false;
    const Memory page = sums.from(sums[ON_PAGE]++);
    const i64 came = now, offered = offer(sums, now);
    if (const i64 n = sums[NODE]; HAS_TRACE && recorded_service(n) >= 0)
      page[SERVICES] = recorded_service(n);
    if (UNLIKELY(!resources_at(sums).has_place(sums, now, offered))) {
      journey.goal = ~(journey.goal + TURNED_AWAY);
      page[SERVICES] = LOST_VISIT;
    } else {
      now = serve(sums, page, journey, now, offered);
    }
    page[CAME] = came;
    page[LEFT] = now;
    if (LIKELY(now <= h.horizon))
      return true;
    const int steps = HAS_BLOCKING ? 2 : 1; // with blocking a visit is up to four events
    return now < LAST_TIME && (came > last_followed || allowance().take(true, steps));
  }

  // Those who come after the horizon change nothing, but tell whether the event kernel would stop following.
  INLINE bool travel() const {
    open();
    const i64 source = h.first_source;
    i64 last_end = h.horizon;
    for (i64 came = next_arrival(source, 0, true); came <= minimum(last_end, h.doors);
         came = next_arrival(source, came, false)) {
      Journey journey{goal_at(sums_of(source)), false, is_followed(source, came) ? came : -1, 0};
      i64 now = came;
      while (journey.goal >= 0) {
        if (!visit(journey, now, came <= h.horizon ? NEVER : last_end))
          return false;
      }
      if (count_journey(journey, now) >= LARGEST_SUM)
        return false;
      if (UNLIKELY(now > h.horizon) && came <= h.horizon) {
        last_end = maximum(last_end, now);
        allowance().add_for(1);
      }
    }
    finish_rosters(last_end);
    return count_last_pages() && !allowance().overdrawn();
  }
};

INLINE bool replicate(const Job &job, Memory memory, i64 &replication, const Share &share) {
  const Series series(job, memory, replication);
  replication += share.stride;
  if (!series.travel()) {
    raise_to(job.out + OUT_OF_RANGE, 1);
    return false;
  }
  for (int n = 0; n < job.h->nodes; n++)
    series.sums_of(n)[BUSY_AREA] -= series.sums_of(n)[BLOCKED_AREA];
  series.add_to_tally();
  return true;
}
