// What the network and series kernels keep for each node and station during one replication, and then add to the Tally.
#pragma once
#include "recursions/network/resources.h"
#include "random/pace.h"
#include "recursions/common/reports.h"

constexpr i64 LARGEST_SUM = 1LL << 61;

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

  INLINE Resources resources(i64 s) const { return {h, job.station((int)s), memory}; }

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
    for (int s = 0; s < h.stations; s++)
      resources(s).clear(job);
  }

  INLINE void add_to_present_interval(Memory sums, const VisitSums &part) const {
    u64 *const interval = interval_sums(job, (int)sums[STATION], replication, sums[AT_INTERVAL]);
    part.each_by_interval([&](Total total, Wholes lanes) { add_to_interval(job, interval, total, sum_of(lanes)); });
  }
  INLINE void count_by_interval(Memory sums, const Visits batch[BATCH]) const {
    for (i64 came = lane(batch[0].came, 0); came <= h.horizon;) { // the first visit that is still to add
      const i64 end = interval_end(job, (int)(sums[AT_INTERVAL] = interval_at(job, came, (int)sums[AT_INTERVAL])));
      VisitSums part;
      const Ticks next =
          add_between(job, job.station((int)sums[STATION]), batch, spread(maximum(came, h.warmup)), spread(end), part);
      add_to_present_interval(sums, part);
      came = NEVER;
      UNROLL for (int l = 0; l < LANES; l++) came = minimum(came, lane(next, l));
    }
  }

  INLINE Visits visits_at(Memory page) const {
    const Wholes service = page.lanes(SERVICES), left = page.lanes(LEFT);
    const Ticks came = ticks(page.lanes(CAME));
    const Mask has_service = (came <= spread(h.horizon)) & (service > 0); // past its end, a page holds only draws
    return {came, ticks(left - (service & has_service)), ticks(left), service != (int)LOST_VISIT, service >= 0};
  }

  // Returns false if a sum has grown too large.
  OUT_OF_LINE bool count_page(int n) const {
    const Memory sums = sums_of(n);
    const int s = job.node(n).station;
    const int size = (int)sums[ON_PAGE];
    for (int i = size; i % (BATCH * LANES); i++)
      sums[CAME + i] = sums[LEFT + i] = h.horizon + 1;
    const bool has_intervals = HAS_INTERVALS && h.intervals;
    const bool is_in_one_interval = has_intervals && sums[CAME + size - 1] < interval_end(job, (int)sums[AT_INTERVAL]);
    const Memory changes = changes_of(s);
    VisitSums page;
    Ticks last_exit{};
    for (int first = 0; first < size; first += BATCH * LANES) {
      Visits batch[BATCH];
      for (int i = 0; i < BATCH; i++) {
        batch[i] = visits_at(sums.from(first + i * LANES));
        last_exit = maximum(last_exit, batch[i].leaves);
      }
      Marks marks;
      count_batch(job, job.station(s), batch, last_exit, page, marks);
      marks.note_all(changes);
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
    UNROLL for (int l = 0; l < LANES; l++) memory[LAST_END] = maximum(memory[LAST_END], lane(last_exit, l));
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
      const Resources own = resources(s);
      row.add_mean_wait(s, carries, wait, ended);
      if (own.has_level())
        row.count(job.station_sums(s) + PASSED, own.passed());
      if (own.has_shifts())
        row.add(job.station_sums(s) + DUTY, own.roster().at[Roster::DUTY_AREA]);
      const Counter counter(job, s, replication, (int)points);
      const Memory changes = changes_of(s);
      for (i64 point = 0, so_far = 0; point < points; point++) {
        UNROLL for (int l = 0; l < LANES; l++) so_far += changes[point * LANES + l];
        const i64 present = net(so_far);
        counter.count((int)point, present);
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
