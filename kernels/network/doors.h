// Where customers enter and leave the network kernel. One who leaves hands its place on the agenda over to the next
// from outside, so both are dealt with a page at a time.
#pragma once
#include "network/agenda.h"
#include "network/nodes.h"

// These two are padded to a power of two.
struct Traveler : Journey {
  i64 order;   // among those who arrive at one instant
  i64 service; // of its next visit, from a trace; below 0 if it is to be drawn
  i64 unused[2];
};
static_assert(sizeof(Traveler) == 8 * TRAVELER_WORDS, "");

// Keys, as on the agenda. When a page is used up, each leaver's Traveler serves the next page's newcomer.
struct Handover {
  i64 newcomer, leaver;
  i64 due; // the last key that may go before the newcomer, and is inside the horizon
  i64 unused;
};
static_assert(sizeof(Handover) == 8 * HANDOVER_WORDS, "");

struct Doors : Nodes {
  Handover *const handovers; // a page, and one more that is due at once; then come the Travelers
  Handover *next = page_end();
  const i64 first_source = h.first_source, last_entry = lesser(h.doors, LAST_TIME);

  INLINE Doors(const Job &job, Memory memory, i64 replication)
      : Nodes(job, memory, replication), handovers((Handover *)&memory[h.line_at]) {}

  INLINE Handover *page_end() const { return handovers + HANDOVERS; }
  INLINE Traveler &traveler(i64 key) const { return ((Traveler *)(page_end() + 1))[leaf_in(key)]; }

  // Initial customers by node, then outside arrivals by node. A single source needs only the first key.
  INLINE Times sources() const { return {memory.from(h.calendar_at), 1, h.source_room, false}; }
  // The leaf of a node's outside arrivals, less the node.
  INLINE i64 outside() const { return h.source_room + (HAS_INITIAL ? h.nodes : -h.first_source); }
  // Returns the first key.
  INLINE i64 set_source(Index leaf, i64 time) const {
    if (!HAS_SOURCES)
      return key_of(time, 0);
    sources().set(leaf, key_of(time, leaf));
    return sources()[1];
  }
  INLINE i64 plan_arrival(i64 n, i64 after, bool is_first) const {
    const i64 time = next_arrival(n, after, is_first);
    return set_source(outside() + n, USUALLY(time <= last_entry) ? time : time <= h.doors ? LAST_TIME : NOT_COMING);
  }

  INLINE void open_doors() const {
    i64 &first = memory[FIRST_SOURCE] = NEVER;
    if (HAS_SOURCES)
      sources().clear(0);
    for (int n = 0; n < h.nodes; n++) {
      const Node &node = job.node(n);
      sums_of(n)[GAPS_DRAWN] = sums_of(n)[YET_TO_PLACE] = node.initial;
      if (HAS_INITIAL && node.initial)
        first = set_source(h.source_room + n, 0);
      if (node.gap >= 0 || is_traced(node))
        first = plan_arrival(n, 0, true);
    }
    for (int i = 0; i < HANDOVERS; i++)
      handovers[i].leaver = i;
    page_end()->due = -1;
    memory[TRAVELERS] = memory[COUNTED] = HANDOVERS;
    memory[FOLLOWED] = 0;
    memory[NEWCOMER_ORDER] = (i64)h.stations << 40; // from a station past the last, so that they go after transfers
  }

  // Fills in the customer whom the key `source` stands for. Returns the next such key.
  INLINE i64 take_newcomer(Traveler &who, i64 source) const {
    const i64 time = time_in(source), leaf = leaf_in(source);
    const bool is_initial = HAS_INITIAL && leaf < outside();
    const i64 n = !HAS_SOURCES ? first_source : is_initial ? leaf - h.source_room : leaf - outside();
    who.goal = goal_at(sums_of(n));
    who.entered = is_followed(n, time) ? time : -1;
    who.wait = 0;
    if (MAY_LOSE)
      who.is_admitted = false;
    if (HAS_TRACE)
      who.service = is_initial ? -1 : recorded_service(n);
    if (is_initial)
      return --sums_of(n)[YET_TO_PLACE] ? source : set_source(leaf, NOT_COMING);
    return plan_arrival(n, time, false);
  }
  APART void fill_page() {
    const Doors doors = *this; // a copy stays in registers
    i64 source = memory[FIRST_SOURCE], followed = 0, order = memory[NEWCOMER_ORDER];
    for (Handover *one = next = handovers; one < doors.page_end(); one++) {
      one->newcomer = key_of(time_in(source), leaf_in(one->leaver));
      one->due = last_key_at(lesser(time_in(source), doors.h.horizon));
      if (RARELY(source >= NEVER))
        continue;
      Traveler &who = doors.traveler(one->leaver);
      who.order = order++;
      source = doors.take_newcomer(who, source);
      followed += who.entered >= 0;
    }
    memory[FIRST_SOURCE] = source;
    memory[NEWCOMER_ORDER] = order;
    memory[FOLLOWED] += followed;
    memory[COUNTED] = 0;
  }

  // For a newcomer to whom nobody has handed over in time. Returns its key.
  INLINE i64 enter_unaided() {
    next->leaver = memory[TRAVELERS]++;
    memory[COUNTED]++;
    return next++->newcomer;
  }

  // Counts the journeys that have ended. Returns false if a sum has grown too large.
  INLINE bool count_exits() const {
    i64 largest = 0, last_end = memory[LAST_END], followed = 0;
    for (const Handover *one = handovers + memory[COUNTED], *const end = next; one < end; one++) {
      const Journey &journey = traveler(one->leaver);
      const i64 time = time_in(one->leaver);
      if (journey.entered >= 0) {
        followed++;
        last_end = greater(last_end, time);
      }
      largest |= count_journey(journey, time);
    }
    memory[COUNTED] = next - handovers;
    memory[FOLLOWED] -= followed;
    memory[LAST_END] = last_end;
    return (u64)largest < LARGEST_SUM;
  }
};
