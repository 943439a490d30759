// The operations of a formula, as in gpusim/formulas/arithmetic.py to the last bit.
#pragma once
#include "platform/base.h"

constexpr double LN2_HIGH = 0.6931471803691238, LN2_LOW = 1.9082149292705877e-10, LARGEST = 1.7976931348623157e308;
constexpr double TWO_TO_52 = 4503599627370496.0, TWO_TO_62 = 4611686018427387904.0;
constexpr double ROUNDING_ERROR = 1e-12, LARGEST_ROUNDING_ERROR = 1e-6;

INLINE double magnitude(double x) { return double_of(bits_of(x) & ~0ULL >> 1); }
INLINE bool is_finite(double x) { return magnitude(x) <= LARGEST; }
INLINE double power_of_two(int exponent) { return double_of((u64)(exponent + 1023) << 52); }

INLINE double round_down(double x) {
  if (x == 0 || !(magnitude(x) < TWO_TO_52))
    return x;
  const double whole = (double)(i64)x;
  return whole > x ? whole - 1 : whole;
}

// The whole number that `x` is within rounding error of, or else `x` itself.
INLINE double nearly_whole(double x) {
  const double nearest = round_down(x + 0.5);
  const double tolerance = minimum(maximum(magnitude(nearest), 1.0) * ROUNDING_ERROR, LARGEST_ROUNDING_ERROR);
  return x != nearest && magnitude(x - nearest) <= tolerance ? nearest : x;
}

// To the nearest whole number, and the even one of two. For 0 to 2^62.
INLINE i64 round_even(double x) { return (i64)(x < TWO_TO_52 ? x + TWO_TO_52 - TWO_TO_52 : x); }

// What is left of one positive number after taking away the other as often as can be. Every step is exact.
INLINE double remainder_of(double left, double divisor) {
  double part = divisor;
  ROLLED while (part <= left - part) part *= 2;
  ROLLED for (; part >= divisor; part *= 0.5) left = left >= part ? left - part : left;
  return left;
}

struct Arithmetic {
  bool is_faulty = false;
  bool is_undefined = false; // a replication's own figure has nothing to average over

  INLINE double fault() {
    is_faulty |= !is_undefined;
    return 0;
  }
  INLINE double divide(double a, double b) { return b == 0 ? fault() : a / b; }
  INLINE double share(double a, double b) {
    is_undefined |= b == 0 && !is_faulty;
    return b == 0 ? 0 : a / b;
  }
  template <class Second> INLINE static double both(double a, Second b) { return a != 0 ? b() : a; }
  template <class Second> INLINE static double either(double a, Second b) { return a != 0 ? a : b(); }
  INLINE double root(double x) { return x >= 0 ? square_root(x) : fault(); }

  // The remainder takes the sign of the divisor, as in Python.
  INLINE double modulo(double a, double b) {
    if (b == 0 || !is_finite(a) || !is_finite(b))
      return fault();
    const double size = remainder_of(magnitude(a), magnitude(b)), left = a < 0 ? -size : size;
    return size == 0 ? (b < 0 ? -0.0 : 0.0) : (a < 0) != (b < 0) ? left + b : left;
  }
  INLINE double floor_divide(double a, double b) {
    if (b == 0 || !is_finite(a) || !is_finite(b))
      return fault();
    const double size = remainder_of(magnitude(a), magnitude(b));
    const double quotient = (a - (a < 0 ? -size : size)) / b - (size != 0 && (a < 0) != (b < 0));
    const double whole = round_down(quotient);
    return quotient == 0 ? 0 * (a / b) : quotient - whole > 0.5 ? whole + 1 : whole;
  }

  INLINE static double exponential(double x) {
    if (!(x >= -708 && x <= 709))
      return x < 0 ? 0 : double_of(0x7ffULL << 52);
    const double twos = round_down(x * 1.4426950408889634 + 0.5), rest = x - twos * LN2_HIGH - twos * LN2_LOW;
    double series = 1;
    UNROLL for (int i = 13; i > 0; i--) series = 1 + rest * (1.0 / i) * series;
    return series * power_of_two((int)twos);
  }
  INLINE double logarithm(double x) {
    if (!(x > 1e-300 && x <= LARGEST))
      return fault();
    double twos = (int)(bits_of(x) >> 52) - 1022, fraction = double_of(bits_of(x) << 12 >> 12 | 1022ULL << 52);
    if (fraction < 0.7071067811865476)
      fraction *= 2, twos -= 1;
    const double ratio = (fraction - 1) / (fraction + 1);
    double series = 0;
    UNROLL for (int i = 11; i >= 0; i--) series = 1.0 / (2 * i + 1) + ratio * ratio * series;
    return twos * LN2_HIGH + (twos * LN2_LOW + 2 * ratio * series);
  }
  INLINE double power(double base, double exponent) {
    const bool whole = exponent == round_down(exponent);
    if (whole && magnitude(exponent) <= 1024) {
      double product = 1;
      ROLLED for (int left = (int)magnitude(exponent); left; left /= 2, base *= base) product *= left % 2 ? base : 1;
      return exponent < 0 ? divide(1, product) : product;
    }
    if (base == 0 || (base < 0 && !whole))
      return base == 0 && exponent > 0 ? 0 : fault();
    if (exponent == 0.5)
      return root(base);
    const double size = exponential(exponent * logarithm(magnitude(base)));
    return base < 0 && exponent != 2 * round_down(exponent / 2) ? -size : size;
  }
};
