// One FIFO station, customer by customer: on arrival a customer's whole stay is already known.
// Gives the same bits as the event kernel. `Ticks` holds LANES replications.
#pragma once
#include "grid.h"
#include "pool.h"

constexpr int STRIDE = LANES;
constexpr i64 FIFO_RANGE = 1LL << 52; // past this the event kernel takes over

struct FifoSums {
  Count arrivals{}, joined{}, abandoned{}, waited{}, on_time{}, completed{};
  Ticks wait{}, sojourn{}, queue_area{}, busy_area{};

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

// Runs `lanes` replications from `replication` on.
// `changes` holds, for each observation, the change in the number present since the one before.
// Storage starts zeroed, and each replication leaves `changes` so.
INLINE i64 replicate(const Job &job, Memory memory, i64 replication, int lanes) {
  const Memory changes = memory.from(SAVED_WORDS);
  const Header &h = *job.h;
  const Station &station = job.station(0);
  const Node &node = job.node(0);
  const int points = h.points;
  const i64 initial = node.initial;
  const Ticks horizon = spread(h.horizon), warmup = spread(HAS_WARMUP ? h.warmup : 0);
  const Ticks target = spread(station.wait_target), opening = spread(h.warmup ? h.warmup : -1);
  const Grid grid{h.observe_every, h.observe_inverse};
  const Memory heaps = changes.from((points + 1) * LANES);
  Pool<SERVER_SLOTS> servers(station.servers, h.timer_room, heaps);
  Pool<PLACE_SLOTS> places(station.places + (station.places_in_all ? 0 : station.servers), h.customer_room,
                           heaps.from(SERVER_SLOTS == HEAP ? (h.timer_room + 1) * LANES : 0));
  const int streams[3] = {node.gap, node.service, node.patience};
  FifoSums sums;
  Ticks now{};
  i64 index = 0;
  for (bool open = true; open; index += CHUNK) {
    Ticks drawn[3][CHUNK];
    draw_chunks<2 + HAS_PATIENCE>(job, streams, replication, index, drawn);
    const Ticks *gap = drawn[0], *service = drawn[1], *patience = drawn[2];
    UNROLL for (int i = 0; i < CHUNK; i++) {
      if (!HAS_INITIAL || index + i >= initial)
        now += gap[i];
      const Mask arrives = now <= horizon;
      if (RARELY(!any(arrives))) {
        open = false;
        break;
      }
      const Mask joins = PLACE_SLOTS ? arrives & (places.earliest() <= now) : arrives;
      const Ticks offered = greater(servers.earliest(), now) - now;
      if (RARELY(places.cramped(arrives & !joins) || servers.cramped(joins & (offered > 0)))) {
        raise_to(job.out + (places.cramped(arrives & !joins) ? NEED_CUSTOMERS : NEED_TIMERS), 1);
        return 0;
      }
      const Mask served = HAS_PATIENCE ? joins & (offered <= patience[i]) : joins;
      const Ticks wait = only(joins, HAS_PATIENCE ? lesser(offered, patience[i]) : offered);
      const Ticks starts = now + wait, leaves = starts + only(served, service[i]);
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
    const Ticks largest = greater(sums.sojourn + sums.queue_area + sums.busy_area, servers.earliest());
    if (RARELY(any(largest >= spread(FIFO_RANGE)))) {
      raise_to(job.out + OUT_OF_RANGE, 1);
      return 0;
    }
  }
  for (int l = 0; l < lanes; l++) {
    sums.add(job, replication + l, l);
    const Counter counter(job, 0, replication + l, points);
    i64 present = 0;
    for (int point = 0; point < points; point++) {
      present += changes[point * LANES + l];
      changes[point * LANES + l] = 0;
      counter.count(point, present);
    }
  }
  return index;
}
