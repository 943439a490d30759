// The index of the first observation at or after a time, without a division.
#pragma once
#include "generated/declarations.h"

// A `place` is that index, times LANES. A time that is not `inside` the horizon gets the number of observations.
#ifdef __CUDACC__
struct Grid {
  u64 step, inverse;
  int points;
  INLINE Grid(const Header &h) : step(h.observe_every), inverse(h.observe_inverse), points(h.points) {}
  INLINE Count place(Ticks t) const {
    const u64 x = t + step - 1, q = high_product(x, inverse);
    return (u32)(q + (x - q * step >= step));
  }
  INLINE Count place(Ticks t, Mask inside) const { return inside ? place(t) : points; }
};
#else
// Exact while the horizon is below 2^48 ticks. Only the low 32 bits of a lane are the answer.
struct Grid {
  Ticks inverse, offset, points;
  INLINE Grid(const Header &h)
      : inverse(h.observe_rate - Ticks{}), offset(0.5 - 0.5 * inverse), points(spread(h.points)) {}
  INLINE static Count scaled(Ticks index) { return (Count)((Bits)(index + ROUNDER) * LANES); }
  INLINE Count place(Ticks t) const { return scaled(t * inverse + offset); }
  INLINE Count place(Ticks t, Mask inside) const { return scaled(choose(inside, t * inverse + offset, points)); }
};
#endif
