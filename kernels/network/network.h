// FIFO stations that do not block, with any classes, visit by visit. As in fifo.h a whole visit is known on arrival, so
// arrivals are the only events and nobody is kept in a line. Gives the same bits as the event kernel. CPU only.
//
// The loop does only what the order of visits depends on. Whether a visit is a customer's first or last cannot be
// predicted, so it does not ask: customers are entered, and visits and journeys counted, several at a time.
#pragma once
#include "network/agenda.h"
#include "network/nodes.h"

constexpr int STRIDE = 1;

// TO_NODE is a goal, and once the leaf is free, the next free leaf. ADMITTED is kept only where customers can be lost.
enum TravelerWord { TO_NODE, ADMITTED, ENTERED_AT, DELAYED, RECORDED_SERVICE };
constexpr int TRAVELER_WORDS = HAS_TRACE ? 8 : 4;

struct Network : Nodes {
  Agenda<5> agenda;  // each customer's next arrival
  Agenda<0> sources; // initial customers by node, then outside arrivals by node
  Index first_free, next_exit;

  INLINE Network(const Job &job, Memory memory, i64 replication)
      : Nodes(job, memory, replication), agenda(memory.from(h.customers_at), h.customer_room),
        sources(memory.from(h.calendar_at), h.source_room), first_free(agenda.room), next_exit(first_exit()) {}

  // Leaves start at `room`, so the tree, the orders and the exits all fit before the first traveler.
  INLINE Memory traveler(i64 leaf) const { return agenda.tree.from(leaf * TRAVELER_WORDS); }
  INLINE Memory orders() const { return agenda.tree.from(agenda.room); } // for each leaf, its place among ties
  INLINE Index first_exit() const { return 3 * agenda.room; }
  // The leaf of a node's outside arrivals, less the node.
  INLINE i64 outside() const { return sources.room + (HAS_INITIAL ? h.nodes : -h.first_source); }
  INLINE i64 next_source() const { return sources.top < NEVER ? last_key_at(sources.time()) : NEVER; }

  // Sets the source at node `n` to its next arrival after `time`.
  INLINE void plan_arrival(i64 n, i64 time, bool first) {
    time = next_arrival(n, time, first);
    if (HAS_SOURCES)
      sources.set(outside() + n, lesser(time, LAST_TIME), h.doors - time);
    else
      sources.top = time <= h.doors ? key_of(lesser(time, LAST_TIME), 0) : NEVER;
  }

  // Chains the agenda's new leaves together as free ones.
  INLINE void open_leaves(i64 leaf) const {
    for (const i64 end = memory[LEAVES_END] = agenda.end(); leaf < end; leaf++) {
      traveler(leaf)[TO_NODE] = leaf + 1;
    }
  }

  INLINE void start(bool again) {
    open(again);
    while (sources.widen()) {
    }
    for (int n = 0; n < h.nodes; n++) {
      const Node &node = job.node(n);
      sums_of(n)[GAPS_DRAWN] = sums_of(n)[YET_TO_PLACE] = node.initial;
      if (HAS_INITIAL)
        sources.set(sources.room + n, 0, node.initial - 1);
      if (node.gap >= 0 || is_traced(node))
        plan_arrival(n, 0, true);
    }
    open_leaves(agenda.room);
    memory[SEARCHED] = memory[STEPS] = memory[FOLLOWED] = memory[ENTERED] = 0;
  }

  // Puts the next outside arrivals on the agenda, from a station past the last so that they go after transfers.
  // Initial customers come one at a time, or they would all tie. Returns false if there is no room.
  INLINE bool enter(bool careful) {
    if (RARELY(first_free == memory[LEAVES_END])) {
      if (!agenda.widen())
        return false;
      open_leaves(first_free);
    }
    const Index end = memory[LEAVES_END], most = (end - agenda.room) * 3 / 8; // enough to pay for mending the tree
    for (Index i = most; i > 0 && sources.top < NEVER && first_free != end; i--) {
      const i64 time = sources.time(), source = sources.leaf(), leaf = first_free;
      const bool initial = HAS_INITIAL && source < outside();
      const i64 n = !HAS_SOURCES ? h.first_source : initial ? source - sources.room : source - outside();
      const Memory who = traveler(leaf);
      const bool follow = is_followed(n, time);
      memory[FOLLOWED] += follow;
      first_free = (Index)who[TO_NODE];
      who[TO_NODE] = n * NODE_SIZE;
      if (MAY_LOSE)
        who[ADMITTED] = 0;
      who[ENTERED_AT] = follow ? time : -1;
      who[DELAYED] = 0;
      if (HAS_TRACE)
        who[RECORDED_SERVICE] = initial ? -1 : recorded_service(n);
      if (RARELY(careful))
        orders()[leaf] = (i64)h.stations << 40 | memory[ENTERED]++;
      if (initial) {
        agenda.set(leaf, time, 0);
        sources.set(source, 0, --sums_of(n)[YET_TO_PLACE] - 1);
        return true;
      }
      agenda.put(leaf, time);
      plan_arrival(n, time, false);
    }
    agenda.mend();
    return true;
  }

  // Counts the journeys that have ended, and frees their leaves. Returns false if a sum has grown too large.
  INLINE bool count_exits() {
    i64 largest = 0, last_end = 0, followed = 0;
    for (Index i = first_exit(); i < next_exit; i++) {
      const i64 leaf = agenda.tree[i], time = agenda.time_left_in(leaf);
      const Memory who = traveler(leaf);
      largest |= count_journey({who[TO_NODE], !MAY_LOSE || who[ADMITTED], who[ENTERED_AT], who[DELAYED]}, time);
      who[TO_NODE] = first_free;
      first_free = (Index)leaf;
      if (who[ENTERED_AT] >= 0) {
        followed++;
        last_end = greater(last_end, time);
      }
    }
    next_exit = first_exit();
    memory[FOLLOWED] -= followed;
    memory[LAST_END] = greater(memory[LAST_END], last_end);
    return (u64)largest < LARGEST_SUM;
  }

  // Of the arrivals due now, the first in the event kernel's order.
  INLINE i64 first_in_order(i64 leaf, i64 now) const {
    memory[SEARCHED] += memory[LEAVES_END] - agenda.room;
    for (i64 other = leaf + 1; other < memory[LEAVES_END]; other++) {
      if (time_in(agenda.tree[other]) == now && orders()[other] < orders()[leaf])
        leaf = other;
    }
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
    start(careful);
    i64 quiet_until = -1; // a key, up to which nothing but visits need doing
    i64 &moved_at = memory[MOVED_AT] = -1;
    bool counts = true; // until the horizon
    while (true) {
      if (RARELY(agenda.top > quiet_until)) {
        if (!careful && agenda.time() <= moved_at) // before the last exit, which may be out of order, is reported
          return TIED;
        if (!count_exits() || allowance().overdrawn())
          return give_up(OUT_OF_RANGE);
        if (sources.top < NEVER && next_source() < agenda.top) {
          if (!enter(careful))
            return give_up(NEED_CUSTOMERS);
          moved_at = careful ? NEVER : -1;
        }
        quiet_until = lesser(next_source(), last_key_at(h.horizon));
        if (agenda.time() > h.horizon) {
          if (counts && !count_last_pages())
            return give_up(OUT_OF_RANGE);
          counts = false;
          if (agenda.top >= NEVER ||
              (!(HAS_CLOSING && h.closing) && !memory[FOLLOWED] && agenda.time() > memory[LAST_END]))
            break;
          allowance().take(true);
        }
      }
      const i64 now = agenda.time();
      i64 leaf = agenda.leaf();
      if (RARELY(now <= moved_at)) {
        if (!careful)
          return TIED;
        if (agenda.tied())
          leaf = first_in_order(leaf, now);
        orders()[leaf] = node_at(traveler(leaf)[TO_NODE])[STATION] << 40 | memory[STEPS]++;
        if (memory[SEARCHED] > 16 * memory[STEPS] + 65536) // the event kernel is better at this
          return give_up(OUT_OF_RANGE);
      } else {
        moved_at = now;
      }

      const Memory who = traveler(leaf);
      const i64 here = who[TO_NODE];
      const Memory sums = node_at(here);
      const i64 number = sums[SEEN]++;
      if (RARELY(number % PAGE == 0) && !turn_page((int)sums[NODE], number, counts))
        return give_up(OUT_OF_RANGE);
      const Memory page = sums.from(number & (PAGE - 1));
      if (HAS_TRACE) {
        page[SERVICES] = sums[NEXT_SERVICE] =
            pick(who[RECORDED_SERVICE] < 0, sums[NEXT_SERVICE], who[RECORDED_SERVICE]);
        who[RECORDED_SERVICE] = -1;
      }
      const Station &station = job.station((int)sums[STATION]);
      const Memory free = HAS_CLASSES ? memory.from(sums[SERVERS_AT]) : sums.from(POOL);
      auto earliest = [&] { return greater(SERVER_SLOTS == STORED ? servers(station).earliest() : free[0], now); };
      if (HAS_SHIFTS && RARELY(earliest() >= memory[sums[ROSTER_AT] + Roster::CHANGE_AT]))
        roster(station).catch_up(job, servers(station), now, true, allowance());
      const i64 offered = earliest(), gives_up = now + page[PATIENCES];
      const bool holds_line = HAS_SHIFTS && station.holds_line;
      const bool joins = !is_limited(station) || places(station).earliest() <= now || (holds_line && offered == now);
      const bool served = joins & (!HAS_PATIENCE || offered <= gives_up);
      const i64 starts = pick(joins, HAS_PATIENCE ? lesser(offered, gives_up) : offered, now);
      const i64 leaves = starts + pick(served, sums[NEXT_SERVICE], 0);
      const i64 goal = pick(served, sums[NEXT_GOAL], ~(here + pick(joins, ABANDONS, TURNED_AWAY)));
      if (RARELY(leaves >= LAST_TIME))
        return give_up(OUT_OF_RANGE);
      agenda.set(leaf, leaves, goal); // first, since the next visit waits on it

      who[TO_NODE] = goal;
      who[DELAYED] += starts - now;
      if (MAY_LOSE)
        who[ADMITTED] |= joins;
      page[CAME] = now;
      page[LEFT] = leaves;
      if (MAY_LOSE || HAS_PATIENCE)
        page[SERVICES] = pick(served, page[SERVICES], pick(joins, ABANDONED_VISIT, LOST_VISIT));
      sums[NEXT_SERVICE] = page[SERVICES + 1]; // fetched ahead, since the next visit here will be waiting on them
      sums[NEXT_GOAL] = page[GOALS + 1];
      agenda.tree[next_exit] = leaf; // kept only if they leave
      next_exit += goal < 0;

      const i64 held = pick(served && !(HAS_UNLIMITED && station.most_servers == UNLIMITED), leaves, 0);
      if constexpr (SERVER_SLOTS != STORED)
        insert_sorted<SERVER_SLOTS, !MAY_LOSE && !HAS_PATIENCE && !HAS_UNLIMITED>(free, held);
      else if (RARELY(offered > now && station.most_servers > slots(station)))
        return give_up(NEED_SERVERS);
      else
        servers(station).hold(held);
      if (is_limited(station))
        places(station).hold(holds_line ? starts : leaves);
      if (has_level(station)) {
        passed(station) |= joins && offered > now && line(station).earliest() > now && now <= h.horizon;
        line(station).hold(starts);
      }
    }
    for (int s = 0; s < h.stations && HAS_SHIFTS; s++) {
      if (const Station &station = job.station(s); has_shifts(station))
        roster(station).catch_up(job, servers(station), greater(memory[LAST_END], memory[LAST_EXIT]), false,
                                 allowance());
    }
    return allowance().overdrawn() ? give_up(OUT_OF_RANGE) : FINISHED;
  }
};

INLINE bool replicate(const Job &job, Memory memory, i64 &replication, const Share &share) {
  Network::Ending ending = Network::TIED;
  for (bool careful = false; ending == Network::TIED; careful = true) {
    ending = Network(job, memory, replication).travel(careful);
  }
  if (ending == Network::FINISHED)
    NetworkSums(job, memory, replication).add_to_tally();
  replication += share.stride;
  return ending == Network::FINISHED;
}
