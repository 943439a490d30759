// The words of the network kernel's customers. Each word has an array of its own, so that a number leads straight to
// it.
#pragma once
#include "recursions/network/nodes.h"

// A page of handovers, and one more that is due at once. All three words are keys, as on the agenda. When the page is
// used up, each leaver's traveler serves the next page's newcomer.
enum HandoverWord {
  NEWCOMER,
  LEAVER = NEWCOMER + (int)HANDOVER_ROOM,
  DUE = LEAVER + (int)HANDOVER_ROOM, // the last key that may go without a look at the newcomer or the horizon
  HANDOVERS_END = DUE + (int)HANDOVER_ROOM
};

// The first four make a Journey.
enum TravelerWord {
  GOAL = HANDOVERS_END,
  IS_ADMITTED = GOAL + (int)TRAVELER_ROOM,
  ENTERED = IS_ADMITTED + (int)TRAVELER_ROOM,
  WAIT_SO_FAR = ENTERED + (int)TRAVELER_ROOM,
  ORDER = WAIT_SO_FAR + (int)TRAVELER_ROOM, // among those who arrive at one instant
  RECORDED = ORDER + (int)TRAVELER_ROOM,    // the service of its next visit, from a trace; below 0 if it is to be drawn
  TRAVELERS_END = RECORDED + (int)TRAVELER_ROOM
};
static_assert(TRAVELERS_END == HANDOVER_WORDS * (int)HANDOVER_ROOM + TRAVELER_WORDS * (int)TRAVELER_ROOM, "");
static_assert(TRAVELER_ROOM > (1 << (LEAF_BITS - 1)) + HANDOVERS + AGENDA_ROWS * LANES, "");

INLINE Journey journey_of(Memory who) { return {who[GOAL], who[IS_ADMITTED] != 0, who[ENTERED], who[WAIT_SO_FAR]}; }

INLINE void swap_travelers(Memory one, Memory other) {
  for (int word = GOAL; word < TRAVELERS_END; word += TRAVELER_ROOM) {
    const i64 kept = one[word];
    one[word] = other[word];
    other[word] = kept;
  }
}
