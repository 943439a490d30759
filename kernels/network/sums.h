// What the network and series kernels keep for each node and station during one replication, and then add to the Tally.
#pragma once
#include "network/places.h"
#include "random/pace.h"
#include "shortcuts/reports.h"
#include "shortcuts/roster.h"

constexpr i64 LARGEST_SUM = 1LL << 61;

// A node's words: Total sums for its visits, the same for the journeys that end there, and then these. Visits are
// written on a page, beside their draws, and counted when it is full.
enum TravelWord {
  JOURNEYS = TOTALS,
  PAGES_DRAWN = 2 * TOTALS,
  ON_PAGE, // visits
  NODE,
  STATION,
  SERVERS_AT,
  ROSTER_AT,
  AT_INTERVAL,
  GAPS_DRAWN,
  YET_TO_PLACE,
  NEXT_SERVICE,
  NEXT_GOAL,
  PLACES_AT,
  FOLLOWS_UNTIL, // the last entry here that is followed
  FIRST_ORDER,   // of those who come from here
  PACE,
  RECORD = PACE, // of a trace: indices into the numbers
  RECORDS_END,
  POOL = TRAVEL_WORDS - POOL_WORDS,
  SERVICES = TRAVEL_WORDS,
  GOALS = SERVICES + PAGE,
  PATIENCES = GOALS + PAGE,
  CAME = PATIENCES + PAGE,
  LEFT = CAME + PAGE,
  GAPS = LEFT + PAGE,
  NODE_SIZE = GAPS + PAGE
};
static_assert(PACE + (int)PACE_WORDS <= POOL && NODE_SIZE == TRAVEL_WORDS + (int)TRAVEL_PAGES * PAGE, "");

// On a page, in place of the service time of one who is not served.
enum Unserved { ABANDONED_VISIT = -1, LOST_VISIT = -2 };

// Kept in storage, after the two words of loop.h, to leave the registers to the rest.
enum ColdWord {
  ALLOWANCE = 2,
  SEARCHED = 4,
  PAGES,
  FOLLOWED,
  LAST_END,
  LAST_EXIT,
  PAST_HORIZON,
  FIRST_SOURCE, // its key
  TRAVELERS,
  NEWCOMER_ORDER,
  COUNTED, // of the page of handovers
  COLD_END
};
static_assert((int)COLD_END <= SAVED_WORDS, "");

struct NetworkSums {
  const Job job;
  const Header &h;
  const Memory memory;
  const i64 replication;

  INLINE NetworkSums(const Job &job, Memory memory, i64 replication)
      : job(job), h(*job.h), memory(memory), replication(replication) {}

  INLINE Memory sums_of(i64 n) const { return memory.from(SAVED_WORDS + n * NODE_SIZE); }
  INLINE Memory changes_of(i64 s) const { return memory.from(h.changes_at + s * (h.points + 1) * LANES); }
  INLINE Pace &pace_of(i64 n) const { return (Pace &)sums_of(n)[PACE]; }
  INLINE Allowance allowance() const { return {memory.from(ALLOWANCE)}; }

  // A station's own storage. Unlimited servers are one that is never held.
  INLINE int slots(const Station &station) const {
    if (SERVER_SLOTS != STORED)
      return SERVER_SLOTS;
    return station.most_servers == UNLIMITED ? 1 : (int)lesser<i64>(station.most_servers, h.server_room);
  }
  INLINE static Times pool(Memory at, i64 size) { return {at, 1, (int)size, size <= 8}; }
  INLINE Times servers(const Station &station) const { return pool(memory.from(station.line_at), slots(station)); }
  INLINE i64 &passed(const Station &station) const { return memory[station.level_at]; }
  INLINE Times places(const Station &station) const {
    return pool(memory.from(station.places_at), station.held_places);
  }
  INLINE PlaceRing ring(Memory sums) const { return {memory.from(sums[PLACES_AT])}; }
  INLINE Times line(const Station &station) const {
    return pool(memory.from(station.level_at + 1), station.queue_level);
  }
  INLINE Roster roster(const Station &station) const { return {memory.from(station.roster_at)}; }
  INLINE static bool is_limited(const Station &station) { return HAS_LIMITS && station.held_places < NEVER; }
  INLINE static bool has_level(const Station &station) { return HAS_LEVEL && station.queue_level < NEVER; }
  INLINE static bool has_shifts(const Station &station) { return HAS_SHIFTS && station.schedule >= 0; }

  INLINE void clear() const {
    for (int n = 0; n < h.nodes; n++) {
      for (int i = 0; i < PACE; i++)
        sums_of(n)[i] = 0;
      sums_of(n)[NODE] = n;
      sums_of(n)[ON_PAGE] = PAGE;
      const Station &station = job.station((int)(sums_of(n)[STATION] = job.node(n).station));
      sums_of(n)[FIRST_ORDER] = sums_of(n)[STATION] << 40;
      sums_of(n)[SERVERS_AT] = station.line_at;
      sums_of(n)[PLACES_AT] = station.places_at;
      sums_of(n)[ROSTER_AT] = station.roster_at;
    }
    const Memory changes = changes_of(0);
    for (i64 i = 0, words = (i64)h.stations * (h.points + 1) * LANES; i < words; i += LANES) {
      changes.set_lanes(i, Wholes{});
    }
    for (int s = 0; s < h.stations; s++) {
      const Station &station = job.station(s);
      servers(station).clear(station.most_servers);
      if (has_level(station)) {
        line(station).clear(NEVER);
        passed(station) = 0;
      }
      if (HAS_SHIFTS)
        roster(station).start(station);
    }
  }

  INLINE void add_to_present_interval(Memory sums, const VisitSums &part) const {
    add_to_interval(job, interval_sums(job, (int)sums[STATION], replication, sums[AT_INTERVAL]), part,
                    [](Count all) { return sum_of(all); });
  }
  INLINE void count_by_interval(Memory sums, const Visits batch[BATCH]) const {
    for (i64 came = lane(batch[0].came, 0); came <= h.horizon;) { // the first visit that is still to add
      const i64 end = interval_end(job, (int)(sums[AT_INTERVAL] = interval_at(job, came, (int)sums[AT_INTERVAL])));
      VisitSums part;
      const Ticks next =
          add_between(job, job.station((int)sums[STATION]), batch, spread(greater(came, h.warmup)), spread(end), part);
      add_to_present_interval(sums, part);
      came = NEVER;
      UNROLL for (int l = 0; l < LANES; l++) came = lesser(came, lane(next, l));
    }
  }

  // Returns false if a sum has grown too large.
  APART bool count_page(int n) const {
    const Memory sums = sums_of(n);
    const int s = job.node(n).station;
    const int size = (int)sums[ON_PAGE];
    for (int i = size; i % (BATCH * LANES); i++)
      sums[CAME + i] = sums[LEFT + i] = h.horizon + 1;
    const bool has_intervals = HAS_INTERVALS && h.intervals;
    const bool is_in_one_interval = has_intervals && sums[CAME + size - 1] < interval_end(job, (int)sums[AT_INTERVAL]);
    VisitSums page;
    Ticks last_exit{};
    for (int first = 0; first < size; first += BATCH * LANES) {
      Visits batch[BATCH];
      UNROLL for (int i = 0; i < BATCH; i++) {
        const Memory at = sums.from(first + i * LANES);
        const Wholes service = at.lanes(SERVICES), left = at.lanes(LEFT);
        Visits &v = batch[i];
        v.came = ticks(at.lanes(CAME));
        const Mask made = v.came <= spread(h.horizon);
        last_exit = greater(last_exit, v.leaves = ticks(left));
        v.starts = choose(made & (service > 0), ticks(left - service), v.leaves);
        if (MAY_LOSE)
          v.admitted = made & (service != (int)LOST_VISIT);
        if (HAS_PATIENCE)
          v.patient = made & (service >= 0);
      }
      Marks marks;
      count_batch(job, job.station(s), batch, last_exit, page, marks);
      marks.note_all(changes_of(s));
      if (HAS_QUANTILES && h.quantiles)
        count_times<false>(job, n, replication, 0, LANES, batch);
      if (HAS_SOJOURN_QUANTILES && h.sojourn_quantiles)
        count_times<true>(job, n, replication, 0, LANES, batch);
      if (has_intervals && !is_in_one_interval)
        count_by_interval(sums, batch);
    }
    if (is_in_one_interval)
      add_to_present_interval(sums, page);
    auto add = [&](Total total, auto lanes) { sums[total] += sum_of(lanes); };
    page.each(add, add);
    UNROLL for (int l = 0; l < LANES; l++) memory[LAST_END] = greater(memory[LAST_END], lane(last_exit, l));
    return (sums[SOJOURN] | sums[NUMBER_AREA]) < LARGEST_SUM;
  }

  INLINE void add_to_tally() const {
    const Row row{job, replication, memory.from(h.own_at)};
    const Memory everyone = changes_of(0);
    const i64 points = h.points;
    for (int s = 0, n = 0; s < h.stations; s++) {
      u64 wait = 0, carries = 0, ended = 0;
      for (; n < h.nodes && job.node(n).station == s; n++) {
        const Memory sums = sums_of(n);
        ended += sums[ENDED];
        carries += (wait += sums[WAIT]) < (u64)sums[WAIT];
        sums[JOURNEYS + NUMBER_AREA] = sums[NUMBER_AREA];
        for (int i = 0; i < (1 + h.system) * TOTALS; i++)
          if (sums[i])
            row.add((i < TOTALS ? n : h.nodes + job.node(n).kind - 1) * TOTALS + i, sums[i]);
      }
      const Station &station = job.station(s);
      row.add_mean_wait(s, carries, wait, ended);
      if (has_level(station))
        row.count(job.station_sums(s) + PASSED, passed(station));
      if (has_shifts(station))
        row.add(job.station_sums(s) + DUTY, roster(station).at[Roster::DUTY_AREA]);
      const Counter counter(job, s, replication, (int)points);
      const Memory changes = changes_of(s);
      for (i64 point = 0, present = 0; point < points; point++) {
        counter.count((int)point, present += sum_of(net(changes.lanes(point * LANES))));
        everyone[point * LANES] = present + (s ? everyone[point * LANES] : 0);
      }
    }
    if (h.system) {
      const Counter counter(job, h.stations, replication, (int)points);
      for (i64 point = 0; point < points; point++)
        counter.count((int)point, everyone[point * LANES]);
    }
    row.add_closing(memory[LAST_EXIT]);
    take_measures(row);
  }
};
