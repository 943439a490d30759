// A network of FIFO stations with fixed servers and no limits, visit by visit. As in fifo.h a whole visit is known
// on arrival, so arrivals are the only events and nobody is kept in a line. Gives the same bits as the event kernel.
#pragma once
#include "agenda.h"
#include "grid.h"
#include "pool.h"

constexpr int STRIDE = 1;
constexpr i64 LONGEST_STAY = 1LL << 40, MOST_STEPS = 1 << 22; // so that no sum can overflow

// A node's words: Total sums for its visits, the same for the journeys that end there, and then these. The INNER sums
// are of served visits that lie wholly inside the window, which need no clipping.
enum TravelWord {
  JOURNEYS = TOTALS,
  SEEN = 2 * TOTALS,
  GAPS_DRAWN,
  YET_TO_PLACE,
  INNER,
  INNER_WAIT,
  INNER_STAY,
  TRAVEL_END
};
enum TravelerWord { TO_NODE, ORDER, ENTERED_AT, DELAYED, TRAVELER_WORDS };
static_assert((int)TRAVEL_END <= TRAVEL_WORDS, "");

struct Network {
  const Job job;
  const Header &h;
  const Memory memory, nodes, stations, changes; // `changes` is [observation, station]
  const i64 replication;

  INLINE Network(const Job &job, Memory memory, i64 replication)
      : job(job), h(*job.h), memory(memory), nodes(memory.from(SAVED_WORDS)),
        stations(nodes.from(h.nodes * TRAVEL_WORDS)), changes(memory.from(h.changes_at)), replication(replication) {}

  // A station's words: its visits so far, its servers' free times, and one more time to end them.
  INLINE int slots() const { return SERVER_SLOTS == HEAP ? h.timer_room : SERVER_SLOTS; }
  INLINE Memory station(i64 s) const { return stations.from(s * (slots() + 2)); }
  INLINE bool completes(i64 t) const { return t <= h.horizon && (!HAS_WARMUP || t > h.warmup || h.warmup == 0); }
  INLINE i64 clip(i64 t) const { return lesser(greater(t, h.warmup), h.horizon); }
  INLINE i64 give_up(int status) const {
    raise_to(job.out + status, 1);
    return 0;
  }

  INLINE void clear() const {
    for (int i = 0; i < h.nodes * TRAVEL_WORDS; i++)
      nodes[i] = 0;
    for (i64 i = 0; i < (i64)h.points * h.stations; i++)
      changes[i] = 0;
    for (int s = 0; s < h.stations; s++)
      for (int i = 0; i < slots() + 2; i++)
        station(s)[i] = i <= lesser<i64>(job.station(s).servers, slots()) ? 0 : NEVER;
  }

  INLINE void hold(Memory free, int s, i64 until) const {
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

  // Returns the steps taken, 0 on giving up, or -1 at two transfers at one instant. Those are rare unless times are
  // round numbers, and looking for them is dear, so only a `careful` second attempt puts them in order.
  INLINE i64 travel(const bool careful) const {
    const i64 horizon = h.horizon, warmup = HAS_WARMUP ? h.warmup : 0, width = h.stations;
    const Ticker ticker{h.observe_every, h.observe_inverse};
    Agenda<6> transfers(memory.from(h.customers_at), h.customer_room);
    Agenda<0> sources(memory.from(h.calendar_at), h.source_room); // initial customers by node, then arrivals by node
    const Memory travelers = transfers.tree.from(2 * transfers.room);
    const i64 range = lesser(transfers.range(), sources.range()), first_source = HAS_INITIAL ? h.nodes : 0;
    Draws draws(job, memory);
    if (horizon >= range)
      return give_up(OUT_OF_RANGE);
    clear();
    draws.reset(job);
    for (int n = 0; n < h.nodes; n++) {
      const Node &node = job.node(n);
      nodes[n * TRAVEL_WORDS + GAPS_DRAWN] = (nodes[n * TRAVEL_WORDS + YET_TO_PLACE] = node.initial) + 1;
      if (HAS_INITIAL)
        sources.set(n, 0, node.initial > 0);
      const i64 first = node.gap < 0 ? NEVER : draws.draw(job, node.gap, replication, node.initial);
      if (first <= h.doors)
        sources.set(first_source + n, lesser(first, range), true);
    }
    for (i64 leaf = 0; leaf < transfers.room; leaf++)
      travelers[leaf * TRAVELER_WORDS + TO_NODE] = leaf + 1; // the next free leaf

    // `last_end` is when the last counted visit or journey so far ends.
    i64 steps = 1, spare = h.follow_limit / 2, searched = 0, followed = 0, last_end = horizon, first_free = 0;
    i64 moved_at = -1, observe_at = 0, next_source = sources.top < NEVER ? sources.time() : NEVER;
    Memory change = changes;
    for (;; steps++) {
      const bool outside = next_source < transfers.time() || transfers.top == NEVER;
      const i64 now = outside ? next_source : transfers.time();
      if (RARELY(now > observe_at)) {
        change = changes.from((now > horizon ? h.points : ticker.index(now)) * width);
        observe_at = now > horizon ? horizon : lesser(ticker.index(now) * ticker.step, horizon);
        if (now == NEVER || (!followed && now > last_end))
          break;
        if (now > horizon && --spare < 0) // the event kernel might stop following by now
          return give_up(OUT_OF_RANGE);
      }
      i64 leaf, n;
      if (outside) {
        const i64 source = sources.leaf();
        if (HAS_INITIAL && source < first_source) {
          n = source;
          sources.set(source, 0, --nodes[n * TRAVEL_WORDS + YET_TO_PLACE] > 0);
        } else {
          n = source - first_source;
          const i64 next = now + draws.draw(job, job.node(n).gap, replication, nodes[n * TRAVEL_WORDS + GAPS_DRAWN]++);
          sources.set(source, lesser(next, range), next <= h.doors);
        }
        next_source = sources.top < NEVER ? sources.time() : NEVER;
        if (RARELY((leaf = first_free) == transfers.room))
          return give_up(NEED_CUSTOMERS);
        const bool follow = now >= warmup && now <= horizon && job.node(n).can_leave;
        followed += follow;
        first_free = travelers[leaf * TRAVELER_WORDS + TO_NODE];
        travelers[leaf * TRAVELER_WORDS + ENTERED_AT] = follow ? now : -1;
        travelers[leaf * TRAVELER_WORDS + DELAYED] = 0;
      } else {
        leaf = transfers.leaf();
        if (RARELY(careful) && transfers.tied()) {
          if ((searched += transfers.room) > 16 * steps + 65536) // the event kernel is better at this
            return give_up(OUT_OF_RANGE);
          for (i64 other = leaf + 1; other < transfers.room; other++)
            if (transfers.time_of(other) == now &&
                travelers[other * TRAVELER_WORDS + ORDER] < travelers[leaf * TRAVELER_WORDS + ORDER])
              leaf = other;
        } else if (RARELY(now == moved_at && !careful)) {
          return -1;
        }
        moved_at = now;
        n = travelers[leaf * TRAVELER_WORDS + TO_NODE];
        change[travelers[leaf * TRAVELER_WORDS + ORDER] >> 40]--;
      }

      const Node &node = job.node(n);
      const int s = node.station;
      const Memory sums = nodes.from(n * TRAVEL_WORDS), here = station(s), who = travelers.from(leaf * TRAVELER_WORDS);
      const i64 number = sums[SEEN]++, offered = greater(here[1], now) - now;
      const i64 patience =
          HAS_PATIENCE && node.patience >= 0 ? draws.draw(job, node.patience, replication, number) : NEVER;
      const bool served = !HAS_PATIENCE || offered <= patience;
      const i64 wait = HAS_PATIENCE ? lesser(offered, patience) : offered;
      const i64 stay = wait + pick(served, draws.draw(job, node.service, replication, number), 0), leaves = now + stay;
      const i64 goal = pick(served, draws.draw(job, node.route, replication, number), -1);
      transfers.set(leaf, leaves, goal >= 0);
      if (SERVER_SLOTS == HEAP && RARELY(offered > 0 && job.station(s).servers > slots()))
        return give_up(NEED_TIMERS);
      hold(here.from(1), s, pick(served, leaves, 0));
      change[s]++;

      if (RARELY(leaves > horizon || (HAS_WARMUP && now <= warmup) || !served || stay >= LONGEST_STAY)) {
        if (stay >= LONGEST_STAY || leaves >= range)
          return give_up(OUT_OF_RANGE);
        sums[QUEUE_AREA] += clip(now + wait) - clip(now);
        sums[BUSY_AREA] += clip(leaves) - clip(now + wait);
        sums[COMPLETED] += served && completes(leaves);
        if (now >= warmup && now <= horizon) {
          last_end = greater(last_end, leaves);
          count_outcome(sums, wait, stay, served);
          sums[ON_TIME] += served && wait <= job.station(s).wait_target;
        }
      } else {
        sums[INNER]++;
        sums[INNER_WAIT] += wait;
        sums[INNER_STAY] += stay;
        sums[WAITED] += wait > 0;
        if (HAS_TARGET)
          sums[ON_TIME] += wait <= job.station(s).wait_target;
      }
      who[DELAYED] += wait;
      who[ORDER] = (i64)s << 40 | here[0]++;
      who[TO_NODE] = goal;
      if (goal >= 0)
        continue;
      who[TO_NODE] = first_free;
      first_free = leaf;
      if (leaves <= horizon)
        changes[ticker.index(leaves) * width + s]--;
      sums[JOURNEYS + COMPLETED] += served && completes(leaves);
      if (who[ENTERED_AT] >= 0) {
        followed--;
        last_end = greater(last_end, leaves);
        if (RARELY(leaves - who[ENTERED_AT] >= LONGEST_STAY))
          return give_up(OUT_OF_RANGE);
        count_outcome(sums.from(JOURNEYS), who[DELAYED], leaves - who[ENTERED_AT], served);
      }
    }
    return steps < MOST_STEPS ? steps : give_up(OUT_OF_RANGE);
  }

  INLINE void add_to_tally() const {
    u64 *const row = job.row(replication);
    for (int s = 0, n = 0; s < h.stations; s++) {
      u64 wait = 0, ended = 0;
      for (; n < h.nodes && job.node(n).station == s; n++) {
        const Memory sums = nodes.from(n * TRAVEL_WORDS);
        ended += sums[ENDED] = sums[ARRIVALS] += sums[INNER];
        wait += sums[WAIT] += sums[INNER_WAIT];
        sums[COMPLETED] += sums[INNER];
        sums[SOJOURN] += sums[INNER_STAY];
        sums[QUEUE_AREA] += sums[INNER_WAIT];
        sums[BUSY_AREA] += sums[INNER_STAY] - sums[INNER_WAIT];
        sums[JOURNEYS + NUMBER_AREA] = sums[NUMBER_AREA] = sums[QUEUE_AREA] + sums[BUSY_AREA];
        sums[JOURNEYS + ENDED] = sums[JOURNEYS + ARRIVALS];
        for (int i = 0; i < 2 * TOTALS; i++)
          if (sums[i])
            job.add(row + (i < TOTALS ? n : h.nodes + job.node(n).kind - 1) * TOTALS + i, sums[i]);
      }
      job.add_run_wait(row + job.station_sums(s), 0, wait, ended);
      const Counter counter(job, s, replication, h.points);
      for (i64 point = 0, present = 0; point < h.points; point++)
        counter.count((int)point, changes[point * h.stations + s] = present += changes[point * h.stations + s]);
    }
    const Counter counter(job, h.stations, replication, h.points);
    for (i64 point = 0; point < h.points; point++) {
      i64 everyone = 0;
      for (int s = 0; s < h.stations; s++)
        everyone += changes[point * h.stations + s];
      counter.count((int)point, everyone);
    }
  }
};

INLINE bool replicate(const Job &job, Memory memory, i64 &replication, const Share &share) {
  const Network network(job, memory, replication);
  replication += share.stride;
  i64 steps = -1;
  for (bool careful = false; steps < 0; careful = true)
    steps = network.travel(careful);
  if (steps)
    network.add_to_tally();
  return steps > 0;
}
