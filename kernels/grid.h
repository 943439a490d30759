// The index of the first observation at or after a time, without a division.
#pragma once
#include "layout.h"

struct Ticker {
  i64 step;
  u64 inverse; // floor((2^64 - 1) / step)
  INLINE i64 index(i64 t) const {
    const u64 x = t + step - 1, q = high_product(x, inverse);
    return q + (x - q * step >= (u64)step);
  }
};

// The same for each lane, or the number of observations where the time is not `inside` the horizon.
#ifdef __CUDACC__
struct Grid {
  Ticker ticker;
  int points;
  INLINE Grid(const Header &h) : ticker{h.observe_every, h.observe_inverse}, points(h.points) {}
  INLINE Count index(Ticks t) const { return (u32)ticker.index(t); }
  INLINE Count index(Ticks t, Mask inside) const { return inside ? index(t) : points; }
};
#else
// Exact while the horizon is below 2^48 ticks. Only the low 32 bits of a lane are the index.
struct Grid {
  Ticks inverse, offset, points;
  INLINE Grid(const Header &h)
      : inverse(h.observe_rate - Ticks{}), offset(0.5 - 0.5 * inverse), points(spread(h.points)) {}
  INLINE Count index(Ticks t) const { return (Count)(t * inverse + offset + ROUNDER); }
  INLINE Count index(Ticks t, Mask inside) const { return (Count)((inside ? t * inverse + offset : points) + ROUNDER); }
};
#endif
