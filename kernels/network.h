// A network of FIFO stations with fixed servers and no limits, visit by visit. As in fifo.h a whole visit is known
// on arrival, so arrivals are the only events and nobody is kept in a line. Gives the same bits as the event kernel.
//
// Whether the next visit is a customer's first or last cannot be predicted, so the loop does not ask: customers are
// entered, and their journeys counted, several at a time.
#pragma once
#include "agenda.h"
#include "network_sums.h"

constexpr int STRIDE = 1, ENTRIES = 8;
constexpr i64 MOST_STEPS = 1 << 22; // with LONGEST_STAY, so that no sum can overflow

enum TravelerWord { TO_NODE, ORDER, ENTERED_AT, DELAYED, TRAVELER_WORDS };
// Kept in storage, after the two words of shortcut.h, to leave the registers to the rest.
enum ColdWord { SPARE = 2, SEARCHED, FOLLOWED, LAST_END, LEAVES, ENTERED, INNER_END, MOVED_AT };

struct Network : NetworkSums {
  Agenda<5> agenda;  // each customer's next arrival
  Agenda<0> sources; // initial customers by node, then outside arrivals by node
  const Memory travelers, exits;
  Draws draws;
  Index first_free, exit_count;

  INLINE Network(const Job &job, Memory memory, i64 replication)
      : NetworkSums(job, memory, replication), agenda(memory.from(h.customers_at), h.customer_room),
        sources(memory.from(h.calendar_at), h.source_room), travelers(agenda.tree.from(2 * agenda.room)),
        exits(travelers.from(agenda.room * TRAVELER_WORDS)), draws(job, memory), first_free(0), exit_count(0) {}

  INLINE Memory traveler(i64 leaf) const { return travelers.from(leaf * TRAVELER_WORDS); }
  INLINE i64 range() const { return (NEVER >> top_bit(greater(h.customer_room, h.source_room))) - 1; }
  INLINE i64 first_source() const { return HAS_INITIAL ? h.nodes : 0; }
  INLINE i64 next_source() const { return sources.top < NEVER ? agenda.last_key_at(sources.time()) : NEVER; }

  INLINE void start() {
    clear();
    draws.reset(job);
    while (sources.widen()) {
    }
    ROLLED for (int n = 0; n < h.nodes; n++) {
      const Node &node = job.node(n);
      const Memory sums = sums_of(n);
      sums[AT_STATION] = node.station;
      sums[GAPS_DRAWN] = (sums[YET_TO_PLACE] = node.initial) + 1;
      if (HAS_INITIAL)
        sources.set(n, 0, node.initial > 0);
      const i64 first = node.gap < 0 ? NEVER : draws.draw(job, node.gap, replication, node.initial);
      if (first <= h.doors)
        sources.set(first_source() + n, lesser(first, range()), true);
    }
    ROLLED for (i64 leaf = 0; leaf < agenda.room; leaf++) traveler(leaf)[TO_NODE] = leaf + 1; // the next free leaf
    memory[SPARE] = h.follow_limit / 2;
    memory[SEARCHED] = memory[FOLLOWED] = memory[ENTERED] = 0;
    memory[LAST_END] = h.horizon; // when the last counted visit or journey so far ends
    memory[LEAVES] = agenda.leaves();
  }

  // Puts the next outside arrivals on the agenda, from a station past the last so that they go after transfers.
  // Initial customers come one at a time, or they would all tie. Returns false if there is no room.
  INLINE bool enter() {
    ROLLED for (int i = 0; i < ENTRIES && sources.top < NEVER; i++) {
      const i64 time = sources.time(), source = sources.leaf(), leaf = first_free;
      const bool initial = HAS_INITIAL && source < first_source();
      const i64 n = initial ? source : source - first_source();
      if (RARELY(leaf == memory[LEAVES])) {
        if (!agenda.widen())
          return false;
        memory[LEAVES] *= 2;
      }
      const Memory who = traveler(leaf);
      const bool follow = time >= h.warmup && time <= h.horizon && job.node(n).can_leave;
      memory[FOLLOWED] += follow;
      first_free = who[TO_NODE];
      who[TO_NODE] = n;
      who[ORDER] = (i64)h.stations << 40 | memory[ENTERED]++;
      who[ENTERED_AT] = follow ? time : -1;
      who[DELAYED] = 0;
      agenda.set(leaf, time, true);
      if (initial) {
        sources.set(source, 0, --sums_of(n)[YET_TO_PLACE] > 0);
        break;
      }
      const i64 next = time + draws.draw(job, job.node(n).gap, replication, sums_of(n)[GAPS_DRAWN]++);
      sources.set(source, lesser(next, range()), next <= h.doors);
    }
    return true;
  }

  // Counts the journeys that have ended, and frees their leaves. Returns false if one was too long to sum.
  INLINE bool count_exits() {
    const Ticker ticker{h.observe_every, h.observe_inverse};
    i64 longest = 0;
    ROLLED for (i64 i = 0; i < exit_count; i++) {
      const i64 leaf = (u32)exits[i], time = agenda.time_left_in(leaf);
      const Memory who = traveler(leaf), sums = sums_of(exits[i] >> 33);
      const i64 entered = who[ENTERED_AT];
      const bool served = !HAS_PATIENCE || exits[i] >> 32 & 1;
      who[TO_NODE] = first_free;
      first_free = leaf;
      if (time <= h.horizon)
        changes_at(ticker.index(time))[sums[AT_STATION]]--;
      sums[JOURNEYS + COMPLETED] += served && completes(time);
      if (entered >= 0) {
        memory[FOLLOWED]--;
        memory[LAST_END] = greater(memory[LAST_END], time);
        longest = greater(longest, time - entered);
        count_outcome(sums.from(JOURNEYS), who[DELAYED], time - entered, served);
      }
    }
    exit_count = 0;
    return longest < LONGEST_STAY;
  }

  // Of the arrivals due now, the first in the event kernel's order.
  INLINE i64 first_in_order(i64 leaf, i64 now) const {
    memory[SEARCHED] += memory[LEAVES];
    ROLLED for (i64 other = leaf + 1; other < memory[LEAVES];
                other++) if (agenda.time_of(other) == now && traveler(other)[ORDER] < traveler(leaf)[ORDER]) leaf =
        other;
    return leaf;
  }

  enum Ending { FINISHED, GAVE_UP, TIED };
  INLINE Ending give_up(int status) const {
    raise_to(job.out + status, 1);
    return GAVE_UP;
  }

  // Two arrivals at one instant are rare unless times are round numbers, and looking for them is dear.
  // So the first attempt ends at one, and only a `careful` second attempt puts them in order.
  INLINE Ending travel(const bool careful) {
    const i64 horizon = h.horizon, warmup = HAS_WARMUP ? h.warmup : 0;
    if (horizon >= range())
      return give_up(OUT_OF_RANGE);
    start();
    Index steps = 0;
    i64 source_key = next_source(), last_key = -1; // of the time of the next observation
    memory[MOVED_AT] = -1;
    Memory change = changes;
    for (;; steps++) {
      if (RARELY(source_key < agenda.top || agenda.top > last_key)) {
        if (!count_exits())
          return give_up(OUT_OF_RANGE);
        if (sources.top < NEVER && source_key < agenda.top) {
          if (!enter())
            return give_up(NEED_CUSTOMERS);
          source_key = next_source();
          memory[MOVED_AT] = careful ? NEVER : -1;
        }
        const i64 now = agenda.time();
        if (agenda.top >= NEVER || (!memory[FOLLOWED] && now > memory[LAST_END]))
          break;
        if (now > horizon && --memory[SPARE] < 0) // the event kernel might stop following by now
          return give_up(OUT_OF_RANGE);
        const i64 point = now > horizon ? h.points : Ticker{h.observe_every, h.observe_inverse}.index(now);
        change = changes_at(point);
        last_key = agenda.last_key_at(lesser(point * h.observe_every, horizon));
        memory[INNER_END] = lesser(horizon, now + LONGEST_STAY - 1); // a visit that ends by then needs no checks
      }
      const i64 now = agenda.time();
      i64 leaf = agenda.leaf();
      if (RARELY(now <= memory[MOVED_AT])) {
        if (!careful)
          return TIED;
        if (agenda.tied())
          leaf = first_in_order(leaf, now);
        if (memory[SEARCHED] > 16LL * steps + 65536) // the event kernel is better at this
          return give_up(OUT_OF_RANGE);
      } else {
        memory[MOVED_AT] = now;
      }

      const Memory who = traveler(leaf);
      const i64 n = who[TO_NODE];
      const Memory sums = sums_of(n);
      const i64 number = sums[SEEN]++, on_page = number & (Draws::PAGE - 1);
      if (RARELY(on_page == 0)) {
        Draws::fill(job, job.node(n).service, replication, number, sums.from(SERVICES));
        if (number == 0 || job.stream(job.node(n).route).kind != CONSTANT)
          Draws::fill(job, job.node(n).route, replication, number, sums.from(GOALS));
      }
      const i64 s = sums[AT_STATION], offered = greater(servers(s)[0], now) - now;
      const int impatient = HAS_PATIENCE ? job.node(n).patience : -1;
      const i64 patience = impatient >= 0 ? draws.draw(job, impatient, replication, number) : NEVER;
      const bool served = !HAS_PATIENCE || offered <= patience;
      const i64 wait = HAS_PATIENCE ? lesser(offered, patience) : offered;
      const i64 stay = wait + pick(served, sums[SERVICES + on_page], 0), leaves = now + stay;
      const i64 goal = pick(served, sums[GOALS + on_page], -1);
      agenda.set(leaf, leaves, goal >= 0);
      if (SERVER_SLOTS == HEAP && RARELY(offered > 0 && job.station(s).servers > slots()))
        return give_up(NEED_TIMERS);
      hold(s, pick(served, leaves, 0));
      change[who[ORDER] >> 40]--;
      change[s]++;

      exits[exit_count] = (2 * n + served) << 32 | leaf; // kept only if they leave
      exit_count += goal < 0;
      who[DELAYED] += wait;
      who[ORDER] = s << 40 | steps;
      who[TO_NODE] = goal;

      if (RARELY(leaves > memory[INNER_END] || (HAS_WARMUP && now <= warmup) || !served)) {
        if (stay >= LONGEST_STAY || leaves >= range())
          return give_up(OUT_OF_RANGE);
        if (count_on_edge(sums, s, now, wait, stay, served))
          memory[LAST_END] = greater(memory[LAST_END], leaves);
      } else {
        count_inner(sums, s, wait, stay);
      }
    }
    return steps < MOST_STEPS ? FINISHED : give_up(OUT_OF_RANGE);
  }
};

INLINE bool replicate(const Job &job, Memory memory, i64 &replication, const Share &share) {
  Network::Ending ending = Network::TIED;
  ROLLED for (bool careful = false; ending == Network::TIED; careful = true) ending =
      Network(job, memory, replication).travel(careful);
  if (ending == Network::FINISHED)
    NetworkSums(job, memory, replication).add_to_tally();
  replication += share.stride;
  return ending == Network::FINISHED;
}
