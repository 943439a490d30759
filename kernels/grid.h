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

// The same for each lane, or `beyond` where the time is not `inside` the horizon.
#ifdef __CUDACC__
struct Grid {
  Ticker ticker;
  INLINE Grid(const Header &h) : ticker{h.observe_every, h.observe_inverse} {}
  INLINE Count index(Ticks t, Mask inside, int beyond) const { return inside ? (u32)ticker.index(t) : beyond; }
};
#else
// Exact while the horizon is below 2^48 ticks.
struct Grid {
  Ticks inverse, offset;
  INLINE Grid(const Header &h) : inverse(h.observe_rate - Ticks{}), offset(0.5 - 0.5 * inverse) {}
  INLINE Count index(Ticks t, Mask inside, int beyond) const {
    return (Count)((inside ? t * inverse + offset : spread(beyond)) + ROUNDER) & 0xffffffff;
  }
};
#endif
