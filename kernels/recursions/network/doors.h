// Where customers enter and leave the network kernel. One who leaves hands its place on the agenda over to the next
// from outside, so both are dealt with a page at a time.
#pragma once
#include "recursions/network/agenda.h"
#include "recursions/network/travelers.h"

struct Doors : Nodes {
  const Memory people = memory.from(h.people_at); // the handovers, and then the travelers
  i64 *next = page_end();                         // the next handover
  const i64 first_source = h.first_source, last_entry = minimum(h.doors, LAST_TIME);

  using Nodes::Nodes;

  INLINE i64 *page_end() const { return &people[HANDOVERS]; }
  INLINE Memory traveler(i64 key) const { return people.from(leaf_in(key)); }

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
    return set_source(outside() + n, LIKELY(time <= last_entry) ? time : time <= h.doors ? LAST_TIME : NOT_COMING);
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
      people[LEAVER + i] = i;
    page_end()[DUE] = -1;
    memory[TRAVELERS] = memory[COUNTED] = HANDOVERS;
    memory[FOLLOWED] = 0;
    memory[NEWCOMER_ORDER] = (i64)h.stations << 40; // from a station past the last, so that they go after transfers
  }

  // Fills in the customer whom the key `source` stands for. Returns the next such key.
  INLINE i64 take_newcomer(Memory who, i64 source) const {
    const i64 time = time_in(source), leaf = leaf_in(source);
    const bool is_initial = HAS_INITIAL && leaf < outside();
    const i64 n = !HAS_SOURCES ? first_source : is_initial ? leaf - h.source_room : leaf - outside();
    who[GOAL] = goal_at(sums_of(n));
    who[ENTERED] = is_followed(n, time) ? time : -1;
    who[WAIT_SO_FAR] = 0;
    if (MAY_LOSE)
      who[IS_ADMITTED] = false;
    if (HAS_TRACE)
      who[RECORDED] = is_initial ? -1 : recorded_service(n);
    if (is_initial)
      return --sums_of(n)[YET_TO_PLACE] ? source : set_source(leaf, NOT_COMING);
    return plan_arrival(n, time, false);
  }
  OUT_OF_LINE void turn_handovers() {
    const Doors doors = *this; // a copy stays in registers
    i64 source = memory[FIRST_SOURCE], followed = 0, order = memory[NEWCOMER_ORDER];
    for (i64 *one = next = &people[0]; one < doors.page_end(); one++) {
      one[NEWCOMER] = source;
      if (UNLIKELY(source >= NEVER))
        continue;
      const Memory who = doors.traveler(one[LEAVER]);
      who[ORDER] = order++;
      source = doors.take_newcomer(who, source);
      followed += who[ENTERED] >= 0;
    }
    const Wholes last_inside = Wholes{} + last_key_at(h.horizon);
    UNROLL for (int i = 0; i < HANDOVERS; i += LANES) {
      const Wholes last = doors.people.lanes(NEWCOMER + i) | LEAF_MASK;
      doors.people.set_lanes(NEWCOMER + i, last & (doors.people.lanes(LEAVER + i) | ~LEAF_MASK));
      doors.people.set_lanes(DUE + i, minimum(last, last_inside));
    }
    memory[FIRST_SOURCE] = source;
    memory[NEWCOMER_ORDER] = order;
    memory[FOLLOWED] += followed;
    memory[COUNTED] = 0;
  }

  // For a newcomer to whom nobody has handed over in time. Returns its key.
  INLINE i64 enter_unaided() {
    next[LEAVER] = memory[TRAVELERS]++;
    memory[COUNTED]++;
    return next++[NEWCOMER];
  }

  // Counts the journeys that have ended. Returns false if a sum has grown too large.
  OUT_OF_LINE bool count_exits() const {
    const Doors doors = *this;
    i64 largest = 0, last_end = memory[LAST_END], followed = 0;
    for (const i64 *one = &people[memory[COUNTED]]; one < doors.next; one++) {
      const Journey journey = journey_of(doors.traveler(one[LEAVER]));
      const i64 time = time_in(one[LEAVER]);
      if (journey.entered >= 0) {
        followed++;
        last_end = maximum(last_end, time);
      }
      largest |= doors.count_journey(journey, time);
    }
    memory[COUNTED] = next - &people[0];
    memory[FOLLOWED] -= followed;
    memory[LAST_END] = last_end;
    return (u64)largest < LARGEST_SUM;
  }
};
