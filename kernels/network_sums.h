// What the network kernel keeps for each node and station during one replication, and adds to the Tally after it.
#pragma once
#include "grid.h"
#include "pool.h"

constexpr i64 LONGEST_STAY = 1LL << 40;

// A node's words: Total sums for its visits, the same for the journeys that end there, and then these. The INNER sums
// are of served visits that lie wholly inside the window, which need no clipping.
enum TravelWord {
  JOURNEYS = TOTALS,
  SEEN = 2 * TOTALS,
  ON_EDGE,
  INNER_WAIT,
  INNER_STAY,
  AT_STATION,
  GAPS_DRAWN,
  YET_TO_PLACE,
  SERVICES,
  GOALS = SERVICES + Draws::PAGE,
  TRAVEL_END = GOALS + Draws::PAGE
};
static_assert((int)TRAVEL_END <= TRAVEL_WORDS, "");

struct NetworkSums {
  const Job job;
  const Header &h;
  const Memory memory, stations, changes;
  const i64 replication;

  INLINE NetworkSums(const Job &job, Memory memory, i64 replication)
      : job(job), h(*job.h), memory(memory), stations(sums_of(h.nodes)), changes(memory.from(h.changes_at)),
        replication(replication) {}

  INLINE Memory sums_of(i64 n) const { return memory.from(SAVED_WORDS + n * TRAVEL_WORDS); }
  // The change in the number at each station, and then outside, since the observation before.
  INLINE Memory changes_at(i64 point) const { return changes.from(point * (h.stations + 1)); }
  // When each server of a station next falls free, and one more time to end them.
  INLINE int slots() const { return SERVER_SLOTS == HEAP ? h.timer_room : SERVER_SLOTS; }
  INLINE Memory servers(i64 s) const { return stations.from(s * (slots() + 1)); }
  INLINE bool completes(i64 t) const { return t <= h.horizon && (!HAS_WARMUP || t > h.warmup || h.warmup == 0); }
  INLINE i64 clip(i64 t) const { return lesser(greater(t, h.warmup), h.horizon); }

  INLINE void clear() const {
    ROLLED for (int n = 0; n < h.nodes; n++) { ROLLED for (int i = 0; i < SERVICES; i++) sums_of(n)[i] = 0; }
    ROLLED for (i64 i = 0, words = (i64)h.points * (h.stations + 1); i < words; i++) changes[i] = 0;
    ROLLED for (int s = 0; s < h.stations; s++) {
      ROLLED for (int i = 0; i <= slots(); i++) servers(s)[i] =
          i < lesser<i64>(job.station(s).servers, slots()) ? 0 : NEVER;
    }
  }

  INLINE void hold(i64 s, i64 until) const {
    const Memory free = servers(s);
    if constexpr (SERVER_SLOTS == HEAP)
      sift(free, 1, (int)lesser<i64>(job.station(s).servers, slots()), until);
    else
      insert_sorted<SERVER_SLOTS>(free, until);
  }

  INLINE void count_outcome(Memory sums, i64 wait, i64 stay, bool served) const {
    sums[ARRIVALS]++;
    sums[WAITED] += wait > 0;
    sums[WAIT] += wait;
    sums[SOJOURN] += stay;
    if (HAS_PATIENCE)
      sums[ABANDONED] += !served;
  }
  INLINE void count_inner(Memory sums, i64 s, i64 wait, i64 stay) const {
    sums[INNER_WAIT] += wait;
    sums[INNER_STAY] += stay;
    sums[WAITED] += wait > 0;
    if (HAS_TARGET)
      sums[ON_TIME] += wait <= job.station(s).wait_target;
  }
  // Any other visit. Returns whether it is a counted one.
  INLINE bool count_on_edge(Memory sums, i64 s, i64 now, i64 wait, i64 stay, bool served) const {
    sums[ON_EDGE]++;
    sums[QUEUE_AREA] += clip(now + wait) - clip(now);
    sums[BUSY_AREA] += clip(now + stay) - clip(now + wait);
    sums[COMPLETED] += served && completes(now + stay);
    if (now < h.warmup || now > h.horizon)
      return false;
    count_outcome(sums, wait, stay, served);
    sums[ON_TIME] += served && wait <= job.station(s).wait_target;
    return true;
  }

  INLINE void add_to_tally() const {
    u64 *const row = job.row(replication);
    const int points = h.points, width = h.stations + 1;
    ROLLED for (int s = 0, n = 0; s < h.stations; s++) {
      u64 wait = 0, ended = 0;
      for (; n < h.nodes && job.node(n).station == s; n++) {
        const Memory sums = sums_of(n);
        const i64 inner = sums[SEEN] - sums[ON_EDGE];
        ended += sums[ENDED] = sums[ARRIVALS] += inner;
        wait += sums[WAIT] += sums[INNER_WAIT];
        sums[COMPLETED] += inner;
        sums[SOJOURN] += sums[INNER_STAY];
        sums[QUEUE_AREA] += sums[INNER_WAIT];
        sums[BUSY_AREA] += sums[INNER_STAY] - sums[INNER_WAIT];
        sums[JOURNEYS + NUMBER_AREA] = sums[NUMBER_AREA] = sums[QUEUE_AREA] + sums[BUSY_AREA];
        sums[JOURNEYS + ENDED] = sums[JOURNEYS + ARRIVALS];
        ROLLED for (int i = 0; i < 2 * TOTALS; i++) if (sums[i])
            job.add(row + (i < TOTALS ? n : h.nodes + job.node(n).kind - 1) * TOTALS + i, sums[i]);
      }
      job.add_run_wait(row + job.station_sums(s), 0, wait, ended);
      const Counter counter(job, s, replication, points);
      ROLLED for (i64 point = 0, present = 0; point < points; point++)
          counter.count((int)point, changes[point * width + s] = present += changes[point * width + s]);
    }
    const Counter counter(job, h.stations, replication, points);
    ROLLED for (i64 point = 0; point < points; point++) {
      i64 everyone = 0;
      ROLLED for (int s = 0; s + 1 < width; s++) everyone += changes[point * width + s];
      counter.count((int)point, everyone);
    }
  }
};
