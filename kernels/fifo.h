// One FIFO station, customer by customer: on arrival a customer's whole stay is already known.
// Gives the same bits as the event kernel. `Ticks` holds LANES replications.
#pragma once
#include "grid.h"
#include "pool.h"

constexpr int STRIDE = LANES;
constexpr i64 FIFO_RANGE = 1LL << 52; // past this the event kernel takes over

struct FifoSums {
  Ticks wait{}, sojourn{}, queue_area{}, busy_area{};
  Count arrivals{}, joined{}, abandoned{}, waited{}, on_time{}, completed{};

  INLINE void add(const Job &job, i64 replication, int l) const {
    u64 *row = job.row(replication);
    fetch_add(row + ARRIVALS, lane(arrivals, l));
    fetch_add(row + ENDED, lane(joined, l));
    fetch_add(row + WAITED, lane(waited, l));
    fetch_add(row + COMPLETED, lane(completed, l));
    if (PLACE_SLOTS)
      fetch_add(row + LOST, lane(arrivals, l) - lane(joined, l));
    if (HAS_PATIENCE)
      fetch_add(row + ABANDONED, lane(abandoned, l));
    if (HAS_TARGET)
      fetch_add(row + ON_TIME, lane(on_time, l));
    job.add(row + WAIT, lane(wait, l));
    job.add(row + SOJOURN, lane(sojourn, l));
    job.add(row + QUEUE_AREA, lane(queue_area, l));
    job.add(row + BUSY_AREA, lane(busy_area, l));
    job.add(row + NUMBER_AREA, lane(queue_area, l) + lane(busy_area, l));
    job.add_run_wait(row + TOTALS, 0, lane(wait, l), lane(joined, l));
  }
};

struct Fifo {
  const Job &job;
  const Header &h;
  Pool<SERVER_SLOTS> servers;
  // One server sends customers off in the order they came, unless some abandon.
  Either<LANES == 1 && SERVER_SLOTS == 1 && !HAS_PATIENCE && (PLACE_SLOTS > 2), Ring, Pool<PLACE_SLOTS>>::type places;
  FifoSums sums;
  Ticks now;
  int index;
  bool failed = false;

  INLINE Fifo(const Job &job, Memory heaps)
      : job(job), h(*job.h), servers(heaps), places(heaps.from(SERVER_SLOTS == HEAP ? (h.timer_room + 1) * LANES : 0)) {
  }

  INLINE void start() {
    const Station &station = job.station(0);
    servers.clear(station.servers, h.timer_room);
    places.clear(station.places + (station.places_in_all ? 0 : station.servers), h.customer_room);
    sums = {};
    now = Ticks{};
    index = 0;
  }
  INLINE bool fail(int status) {
    raise_to(job.out + status, 1);
    failed = true;
    return false;
  }

  // Takes CHUNK more customers. Returns false once the horizon is passed.
  // `changes` holds, for each observation, the change in the number present since the one before.
  INLINE bool advance(i64 replication, Changes changes) {
    const Node &node = job.node(0);
    const int points = h.points, streams[3] = {node.gap, node.service, node.patience};
    const Ticks horizon = spread(h.horizon), warmup = spread(HAS_WARMUP ? h.warmup : 0);
    const Ticks target = spread(job.station(0).wait_target), opening = spread(h.warmup ? h.warmup : -1);
    const Grid grid{h};
    const Chunks<2 + HAS_PATIENCE> drawn(job, streams, replication, index);
    bool open = true;
    UNROLL for (int i = 0; i < CHUNK; i++) {
      if (!HAS_INITIAL || index + i >= node.initial)
        now += drawn.get(0, i);
      const Mask arrives = now <= horizon;
      if (RARELY(!(open = any(arrives))))
        break;
      const Mask joins = PLACE_SLOTS ? arrives & (places.earliest() <= now) : arrives;
      const Ticks offered = greater(servers.earliest(), now) - now;
      if (RARELY(places.cramped(arrives & !joins) || servers.cramped(joins & (offered > 0))))
        return fail(places.cramped(arrives & !joins) ? NEED_CUSTOMERS : NEED_TIMERS);
      const Ticks patience = HAS_PATIENCE ? drawn.get(2 * HAS_PATIENCE, i) : offered;
      const Mask served = HAS_PATIENCE ? joins & (offered <= patience) : joins;
      const Ticks wait = only(joins, HAS_PATIENCE ? lesser(offered, patience) : offered);
      const Ticks starts = now + wait, leaves = starts + only(served, drawn.get(1, i));
      servers.hold(only(served, leaves));
      places.hold(leaves);

      const Mask counted = HAS_WARMUP ? joins & (now >= warmup) : joins, inside = leaves <= horizon;
      count(sums.arrivals, HAS_WARMUP ? arrives & (now >= warmup) : arrives);
      count(sums.joined, counted);
      count(sums.waited, HAS_WARMUP ? counted & (wait > 0) : wait > 0);
      count(sums.completed, HAS_WARMUP ? served & inside & (leaves > opening) : served & inside);
      if (HAS_PATIENCE)
        count(sums.abandoned, counted & !served);
      if (HAS_TARGET)
        count(sums.on_time, counted & served & (wait <= target));
      sums.wait += HAS_WARMUP ? only(counted, wait) : wait;
      sums.sojourn += HAS_WARMUP ? only(counted, leaves - now) : leaves - now;
      auto clip = [&](Ticks t) { return lesser(HAS_WARMUP ? greater(t, warmup) : t, horizon); };
      sums.queue_area += clip(starts) - clip(now);
      sums.busy_area += clip(leaves) - clip(starts);

      const Count in = grid.index(now, arrives, points), out = grid.index(leaves, inside, points);
      UNROLL for (int l = 0; l < LANES; l++) {
        changes[lane(in, l) * LANES + l]++;
        changes[lane(out, l) * LANES + l]--;
      }
    }
    index += CHUNK;
    const Ticks largest = greater(sums.sojourn + sums.queue_area + sums.busy_area, servers.earliest());
    return RARELY(any(largest >= spread(FIFO_RANGE)) || index >= MOST_FIFO_STEPS) ? fail(OUT_OF_RANGE) : open;
  }

  // Leaves `changes` zeroed, as storage starts.
  INLINE void add_to_tally(i64 replication, int lanes, Changes changes) const {
    for (int l = 0; l < lanes; l++) {
      sums.add(job, replication + l, l);
      const Counter counter(job, 0, replication + l, h.points);
      Change present = 0;
      for (int point = 0, points = h.points; point < points; point++) {
        present += changes[point * LANES + l];
        changes[point * LANES + l] = 0;
        counter.count(point, present);
      }
    }
  }
};

// A warp waits for its longest replication. So on a GPU a thread runs several short ones in turn, in one loop,
// and adds them to the tally afterwards: their total length varies less.
INLINE bool replicate(const Job &job, Memory memory, i64 &replication, const Share &share) {
  const Header &h = *job.h;
  const Memory parked = memory.from(SAVED_WORDS);
  const Changes changes = changes_of(job.cells, memory.from(h.changes_at));
  auto has_turn = [&](int turn) { return TAKES_TURNS ? turn < h.turns && replication < share.end : turn == 0; };
  Fifo fifo(job, memory.from(h.calendar_at));
  fifo.start();
  int turns = 0;
  while (has_turn(turns) && !fifo.failed) {
    const u32 warp = active_threads();
    if (!fifo.advance(replication, changes.from(turns * (h.points + 1)))) {
      if (TAKES_TURNS) {
        save_words(fifo.sums, parked.from(turns * PARKED_WORDS));
        fifo.start();
      }
      turns++;
      replication += share.stride;
    }
    rejoin(warp);
  }
  if (fifo.failed)
    return false;
  replication -= turns * share.stride;
  for (int turn = 0; turn < turns; turn++, replication += share.stride) {
    if (TAKES_TURNS)
      load_words(fifo.sums, parked.from(turn * PARKED_WORDS));
    fifo.add_to_tally(replication, (int)lesser<i64>(LANES, share.end - replication),
                      changes.from(turn * (h.points + 1)));
  }
  return true;
}
static_assert(!TAKES_TURNS || sizeof(FifoSums) <= 8 * PARKED_WORDS, "");
