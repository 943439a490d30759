// The words that the network and series kernels keep for each node, and for the whole replication.
#pragma once
#include "generated/declarations.h"

// A node's words: Total sums for its visits, the same for the journeys that end there, and then these. Visits are
// written on a page, beside their draws, and counted when it is full.
enum TravelWord {
  JOURNEYS = TOTALS,
  PAGES_DRAWN = 2 * TOTALS,
  ON_PAGE, // visits
  NODE,
  STATION,
  SERVERS_AT,
  ROSTER_AT,
  AT_INTERVAL,
  GAPS_DRAWN,
  YET_TO_PLACE,
  NEXT_SERVICE,
  NEXT_GOAL,
  PLACES_AT,
  FOLLOWS_UNTIL, // the last entry here that is followed
  FIRST_ORDER,   // of those who come from here
  JOURNEY_CELLS, // the address of the histogram of the journeys that end here
  JOURNEY_WIDTH, // 0 if there is none
  PACE,
  RECORD = PACE, // of a trace: indices into the numbers
  RECORDS_END,
  POOL = TRAVEL_WORDS - POOL_WORDS,
  SERVICES = TRAVEL_WORDS,
  GOALS = SERVICES + PAGE,
  PATIENCES = GOALS + PAGE,
  CAME = PATIENCES + PAGE,
  LEFT = CAME + PAGE,
  GAPS = LEFT + PAGE,
  NODE_SIZE = GAPS + PAGE
};
static_assert(PACE + (int)PACE_WORDS <= POOL && NODE_SIZE == TRAVEL_WORDS + (int)TRAVEL_PAGES * PAGE, "");

// On a page, in place of the service time of one who is not served.
enum Unserved { ABANDONED_VISIT = -1, LOST_VISIT = -2 };

// Kept in storage, after the two words of loop.h, to leave the registers to the rest.
enum ColdWord {
  ALLOWANCE = 2,
  SEARCHED = 4,
  PAGES,
  FOLLOWED,
  LAST_END,
  LAST_EXIT,
  VISITS_INSIDE, // the horizon; below 0 until it has passed
  FIRST_SOURCE,  // its key
  TRAVELERS,
  NEWCOMER_ORDER,
  COUNTED, // of the page of handovers
  COLD_END
};
static_assert((int)COLD_END <= SAVED_WORDS, "");
