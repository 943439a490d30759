// The places of a station where they fall free in the order they were taken: a ring of those times.
#pragma once
#include "plan/job.h"

struct PlaceRing {
  enum Word { OLDEST, SIZE, KEPT_BITS, TIMES };
  static_assert((int)TIMES == RING_WORDS, "");
  Memory at;

  // So that all visits take one path, no limit is one place that is always free, and no room one that never is.
  INLINE void clear(i64 size) const {
    const bool is_ring = size > 0 && size < NEVER;
    at[OLDEST] = 0;
    at[SIZE] = is_ring ? size : 1;
    at[KEPT_BITS] = -is_ring;
    for (i64 i = 0; i < at[SIZE]; i++)
      at[TIMES + i] = size ? 0 : NEVER;
  }
  INLINE i64 earliest() const { return at[TIMES + at[OLDEST]]; }
  INLINE void hold(i64 until) const {
    const i64 oldest = at[OLDEST];
    at[TIMES + oldest] = (until & at[KEPT_BITS]) | (HAS_NO_ROOM ? at[TIMES + oldest] & NEVER : 0);
    at[OLDEST] = pick(oldest + 1 < at[SIZE], oldest + 1, 0);
  }
};
