// One FIFO station, customer by customer: on arrival a customer's whole stay is already known.
// Gives the same bits as the event kernel. `Ticks` holds LANES replications.
#pragma once
#include "recursions/fifo/intervals.h"
#include "recursions/fifo/schedules.h"
#include "recursions/fifo/traces.h"

static_assert(sizeof(VisitSums) <= 8 * SUMS_WORDS * LANES, "");

constexpr int STRIDE = LANES;
// Doubles hold sums exactly only so far, and then the host sets them aside. A GPU thread gives up instead.
constexpr i64 LARGEST_SUM = 1LL << (LANES > 1 ? 51 : 61);

constexpr bool ARE_PLACES_MANY =
    PLACE_SLOTS == STORED || PLACE_SLOTS > (LANES > 1 ? MAX_SHIFTED : MAX_SHIFTED_ON_DEVICE);
typedef Either<HAS_RISING_PLACES && ARE_PLACES_MANY, Ring,
               Pool<PLACE_SLOTS, HAS_RISING_PLACES && !HAS_SPARE_PLACES>>::type Room;

template <int SERVERS> struct Fifo {
  const Job &job;
  const Header &h;
  const Memory memory;
  Pool<SERVERS> servers;
  Room places;
  Pool<LEVEL_SLOTS> line; // when the last `queue_level` stop waiting
  Schedules schedules;
  Intervals intervals;
  Traces traces;
  VisitSums sums;
  Ticks now, last_exit;
  Wholes earlier_wait{}; // of the sums set aside
  Count earlier_joined{};
  Mask passed;
  int index;
  bool failed = false;

  INLINE Fifo(const Job &job, Memory memory)
      : job(job), h(*job.h), memory(memory), servers(memory.from(h.calendar_at)), places(memory.from(h.customers_at)),
        line(memory.from(h.line_at)), schedules(memory.from(h.schedules_at)), intervals(memory.from(h.added_at)) {}

  INLINE Row row(i64 replication, int l) const { return {job, replication + l, memory.from(h.own_at + l * h.row)}; }
  INLINE bool has_intervals() const { return HAS_INTERVALS && h.intervals; }

  INLINE void start(i64 replication) {
    const Station &station = job.station(0);
    servers.clear(station.most_servers, h.server_room, first_off_duty(job, station));
    places.clear(station.held_places, h.customer_room);
    line.clear(station.queue_level, h.customer_room);
    if (HAS_RATES || HAS_SHIFTS)
      schedules.start(job, replication);
    sums = {};
    now = last_exit = Ticks{};
    passed = Mask{};
    index = 0;
    if (has_intervals())
      intervals.start(job);
    if (HAS_TRACE)
      traces.start(job, replication);
  }
  INLINE bool fail(int status) {
    raise_to(job.out + status, 1);
    failed = true;
    return false;
  }

  // Returns false if a pool needs more room.
  INLINE bool admit(Visits &v, Mask arrives, Ticks service, Ticks patience) {
    if constexpr (HAS_SHIFTS)
      schedules.staff(job, servers, now, arrives);
    // Each customer waits on the one before through the pools, so little lies on that path. What the pools hold after
    // the horizon matters only to a Roster.
    const Ticks offered = maximum(servers.earliest(), now), ends = offered + service, gives_up = now + patience;
    const bool in_line = holds_line(job.station(0));
    const Ticks place = HAS_NO_ROOM && in_line ? minimum(places.earliest(), offered) : places.earliest();
    const Mask open = HAS_SHIFTS ? arrives : EVERY, fits = PLACE_SLOTS ? open & (place <= now) : open;
    const Mask stays = HAS_PATIENCE ? fits & (offered <= gives_up) : fits;
    const Mask waits = arrives & fits & (offered > now), passes = waits & (line.earliest() > now);
    if (UNLIKELY(servers.cramped(waits)))
      return fail(NEED_SERVERS);
    if (UNLIKELY(places.cramped(arrives & !fits) || (job.station(0).queue_level < NEVER && line.cramped(passes))))
      return fail(NEED_CUSTOMERS);
    servers.hold(stays, ends);
    const Ticks gives_place_up = in_line ? offered : ends;
    places.hold(fits, HAS_PATIENCE ? choose(offered <= gives_up, gives_place_up, gives_up) : gives_place_up);
    v.came = now;
    v.starts = choose(fits, HAS_PATIENCE ? minimum(offered, gives_up) : offered, now);
    v.leaves = choose(stays, ends, v.starts);
    if (MAY_LOSE)
      v.admitted = fits;
    if (HAS_PATIENCE)
      v.patient = stays;
    if (HAS_LEVEL) {
      line.hold(EVERY, v.starts);
      passed |= passes;
    }
    last_exit = maximum(last_exit, HAS_CLOSING || HAS_SHIFTS ? only(arrives, v.leaves) : v.leaves);
    return true;
  }

  // Takes BATCH more customers, from the chunk's `first` on, in the first `lanes` lanes. Returns false if there are no
  // more, or on failing.
  template <class Drawn>
  INLINE bool take_batch(const Drawn &drawn, int first, i64 replication, int lanes, Changes changes, Marks &marks) {
    const Node &node = job.node(0);
    const Ticks horizon = spread(h.horizon);
    Visits batch[BATCH];
    for (int i = 0; i < BATCH; i++) {
      const Ticks gap = drawn.get(0, first + i);
      if (!HAS_INITIAL || index + first + i >= node.initial)
        now = HAS_RATES && node.rates >= 0 ? schedules.next_arrival(job, now, gap) : now + gap;
      const Mask arrives = now <= horizon;
      if (BATCH > 1) // the last batch's marks are integer work, which overlaps with the rest
        marks.note(i, changes);
      else if (!any(arrives))
        return false;
      if (!admit(batch[i], arrives, drawn.get(1, first + i), drawn.get(2 * HAS_PATIENCE, first + i)))
        return false;
    }
    end_stage(batch);
    if (has_intervals() && UNLIKELY(intervals.is_left_by(job, now)))
      intervals.cross(job, replication, lanes, batch, sums);
    count_batch(job, job.station(0), batch, maximum(last_exit, now), sums, marks);
    if (HAS_QUANTILES && h.quantiles)
      count_times<false>(job, 0, replication, 1, lanes, batch);
    if (HAS_SOJOURN_QUANTILES && h.sojourn_quantiles)
      count_times<true>(job, 0, replication, 1, lanes, batch);
    const bool open = any(now <= spread(h.horizon));
    if (BATCH == 1 || !open)
      marks.note_all(changes);
    return open;
  }

  INLINE auto draw(i64 replication) {
    const int streams[3] = {job.node(0).gap, job.node(0).service, job.node(0).patience};
    if constexpr (HAS_TRACE)
      return traces.next(job, replication, index, now);
    else
      return Chunks<2 + HAS_PATIENCE>(job, streams, replication, index);
  }

  // The same for CHUNK more.
  INLINE bool advance(i64 replication, int lanes, Changes changes, Marks &marks) {
    const auto drawn = draw(replication);
    bool open = true;
    UNROLL for (int first = 0; first < CHUNK; first += BATCH) {
      if (UNLIKELY(!(open = take_batch(drawn, first, replication, lanes, changes, marks))))
        break;
    }
    index += CHUNK;
    if (!open && !failed)
      close(replication, lanes);
    const Ticks latest = BATCH > 1 || SERVERS == STORED || PLACE_SLOTS == STORED || HAS_LEVEL || HAS_SHIFTS
                             ? last_exit
                             : servers.earliest();
    const bool too_long = index >= MAX_FIFO_STEPS || ((HAS_RATES || HAS_SHIFTS) && schedules.allowance().overdrawn());
    const bool too_large = any(sums.sojourn + sums.number_area >= spread(LARGEST_SUM));
    if (UNLIKELY(any(latest >= spread(LAST_TIME)) || too_long ||
                 (too_large && (LANES == 1 || !set_aside(replication, lanes)))) &&
        !failed)
      return fail(OUT_OF_RANGE);
    return open;
  }

  // Empties the sums into the Tally. Returns false if that is not enough.
  INLINE bool set_aside(i64 replication, int lanes) {
    for (int l = 0; l < lanes; l++)
      sums.add_lane(row(replication, l), l);
    if (has_intervals()) {
      intervals.catch_up(job, replication, lanes, sums);
      intervals.forget_sums();
    }
    earlier_wait += wholes(sums.wait);
    earlier_joined += sums.all_joined();
    sums = {};
    return !any(earlier_wait >= NEVER);
  }

  // Adds what only some models keep.
  INLINE void close(i64 replication, int lanes) {
    if (has_intervals())
      intervals.catch_up(job, replication, lanes, sums);
    for (int l = 0; l < lanes && (HAS_CLOSING || HAS_LEVEL); l++) {
      row(replication, l).add_closing(lane(last_exit, l));
      if (HAS_LEVEL && job.station(0).queue_level < NEVER)
        row(replication, l).count(job.station_sums(0) + PASSED, lane((Count)passed, l) != 0);
    }
    if constexpr (HAS_SHIFTS) {
      const auto stored = servers.stored();
      for (int l = 0; l < lanes; l++) {
        const Roster roster = schedules.roster(job, l);
        roster.catch_up(job, stored.of(l), maximum(lane(last_exit, l), h.horizon), false, schedules.allowance());
        row(replication, l).add(job.station_sums(0) + DUTY, roster.at[Roster::DUTY_AREA]);
      }
    }
  }

  // Leaves `changes` zeroed, as storage starts.
  INLINE void add_to_tally(i64 replication, int lanes, Changes changes) const {
    const int points = h.points;
    for (int l = 0; l < lanes; l++) {
      const Row own = row(replication, l);
      sums.add_lane(own, l);
      own.add_mean_wait(0, 0, lane(earlier_wait + wholes(sums.wait), l), lane(earlier_joined + sums.all_joined(), l));
      take_measures(own);
    }
    decltype(changes.lanes(0)) so_far{}, most{};
    UNROLL_SOME for (int point = 0; point < points; point++) {
      const auto present = net(so_far += changes.lanes(point * LANES));
      changes.set_lanes(point * LANES, present);
      most = maximum(most, present);
    }
    for (int l = 0; l < lanes; l++) {
      const Counter counter(job, 0, replication + l, points);
      if (counter.fits(lane((Wholes)most, l)))
        counter.count_rows(points, [&](i64 point) { return changes.from(l)[point * LANES]; });
    }
    UNROLL_SOME for (int point = 0; point < points; point++) changes.set_lanes(point * LANES, decltype(most){});
  }
};

// A warp waits for its longest replication. So on a GPU a thread runs several short ones in turn, in one loop,
// and adds them to the tally afterwards: their total length varies less.
INLINE bool replicate(const Job &job, Memory memory, i64 &replication, const Share &share) {
  const Header &h = *job.h;
  const Memory parked = memory.from(SAVED_WORDS);
  const Changes changes = changes_of(job.cells, memory.from(h.changes_at));
  auto has_turn = [&](int turn) { return TAKES_TURNS ? turn < h.turns && replication < share.end : turn == 0; };
  auto lanes = [&] { return LANES > 1 ? (int)minimum<i64>(LANES, share.end - replication) : 1; };
  Fifo<SERVER_SLOTS> fifo(job, memory);
  fifo.start(replication);
  Marks marks;
  marks.clear(h);
  int turns = 0;
  while (has_turn(turns) && !fifo.failed) {
    const u32 warp = active_threads();
    if (!fifo.advance(replication, lanes(), changes.from(turns * (h.points + 1)), marks)) {
      replication += share.stride;
      if (TAKES_TURNS) {
        save_words(fifo.sums, parked.from(turns * SUMS_WORDS));
        fifo.start(replication);
      }
      turns++;
    }
    reconverge(warp);
  }
  if (fifo.failed)
    return false;
  replication -= turns * share.stride;
  for (int turn = 0; turn < turns; turn++, replication += share.stride) {
    if (TAKES_TURNS)
      load_words(fifo.sums, parked.from(turn * SUMS_WORDS));
    fifo.add_to_tally(replication, lanes(), changes.from(turn * (h.points + 1)));
  }
  return true;
}
