// Sets of lines, a bit for each, so that finding who can start does not take a look at every line.
//
// A line is `ineligible` if its first customer is known to lack a server or some units. It stays so until its station
// has an opening, or a pool that it needs has units to give. The lines of plain stations are always ineligible.
#pragma once
#include "events/replication.h"

INLINE u64 bit_of(Index l) { return 1ULL << (l & 63); }
INLINE int word_of(Index l) { return LINE_WORDS > 1 ? l >> 6 : 0; }

// The bits of one word that stand for lines from `first` up to `end`.
INLINE u64 bits_between(int word, int first, int end) {
  const u64 from_first = word == word_of(first) ? 0 - bit_of(first) : ~0ULL;
  return word == word_of(end - 1) ? from_first & (2 * bit_of(end - 1) - 1) : from_first;
}

INLINE void note_occupied(Replication &r, Index l) {
  if (HAS_LINE_SETS)
    r.core.occupied[word_of(l)] |= bit_of(l);
}
INLINE void note_if_vacant(Replication &r, Index l) {
  if (HAS_LINE_SETS)
    r.core.occupied[word_of(l)] ^= (u64)(r.core.lines[l].first == NOBODY) << (l & 63);
}
// There must be one.
INLINE int first_occupied_from(const Replication &r, Index l) {
  int word = word_of(l);
  u64 bits = r.core.occupied[word] & (0 - bit_of(l));
  ROLLED while (LINE_WORDS > 1 && bits == 0) bits = r.core.occupied[++word];
  return 64 * word + lowest_bit(bits);
}

INLINE void mark_ineligible(Replication &r, Index l) { r.core.ineligible[word_of(l)] |= bit_of(l); }

INLINE void reconsider_station(Replication &r, StationView station) {
  const int first = station.first_line(), end = first + station.lines() + (HAS_CREWS && station.crew_line() >= 0);
  ROLLED for (int word = word_of(first); word <= word_of(end - 1); word++) {
    r.core.ineligible[word] &= ~bits_between(word, first, end);
  }
}
INLINE void reconsider_users(Replication &r, Index p) {
  for (int word = 0; word <= word_of(r.h.lines() - 1); word++)
    r.core.ineligible[word] &= ~(LINES <= FEW_LINES ? r.pool(p).first_users() : r.job.number(r.pool(p).users() + word));
}

// Calls `use` with each line where someone waits and that is eligible. A few lines each get a copy of it, in which
// their needs are constants.
template <class Use> INLINE void each_eligible_line(Replication &r, Use use) {
  for (int word = 0; word <= word_of(r.h.lines() - 1); word++) {
    u64 bits = r.core.occupied[word] & ~r.core.ineligible[word];
    if constexpr (LINES > 6) {
      ROLLED for (; bits; bits &= bits - 1) use(64 * word + lowest_bit(bits));
    } else if (bits) {
      UNROLL for (Index l = 0; l < LINES; l++) {
        if (bits & bit_of(l) && r.is_managed(r.line(l).station()))
          use(l);
      }
    }
  }
}
