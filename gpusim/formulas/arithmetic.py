"""The operations of a formula. kernels/formulas/arithmetic.h has the same, to the last bit.

`exp`, `log` and `**` are built from + - * and /, which round alike on every machine, where libraries do not.
"""

import math
import operator
from collections.abc import Callable

LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # a whole multiple of the first is exact
LOG2_E, ROOT_HALF = 1.4426950408889634, 0.7071067811865476
EXP_TERMS, LOG_TERMS = 13, 11
LARGEST_WHOLE_POWER = 1024
ROUNDING_ERROR = 1e-12  # as a share of a whole number, or of 1 for 0
LARGEST_ROUNDING_ERROR = 1e-6


class Undefined(ArithmeticError):
    """An operation has no value. The message names it, as in "divides by zero"."""


class LeftOut(Undefined):
    """A replication's own figure has nothing to average over."""


def share(top: float, bottom: float) -> float:
    if bottom == 0:
        raise LeftOut
    return top / bottom


def floor(x: float) -> float:
    return x if x == 0 or not abs(x) < 2**52 else float(math.floor(x))


def nearly_whole(x: float) -> float:
    """The whole number that `x` is within rounding error of, or else `x` itself."""
    nearest = floor(x + 0.5)
    tolerance = min(max(abs(nearest), 1.0) * ROUNDING_ERROR, LARGEST_ROUNDING_ERROR)
    return nearest if 0 < abs(x - nearest) <= tolerance else x


def exp(x: float) -> float:
    if not -708 <= x <= 709:
        return 0.0 if x < 0 else math.inf
    twos = floor(x * LOG2_E + 0.5)
    rest, series = x - twos * LN2_HIGH - twos * LN2_LOW, 1.0
    for i in range(EXP_TERMS, 0, -1):
        series = 1 + rest * (1 / i) * series
    return math.ldexp(series, int(twos))


def log(x: float) -> float:
    if not 1e-300 < x < math.inf:
        raise Undefined(f"takes the logarithm of {x:g}")
    fraction, twos = math.frexp(x)
    if fraction < ROOT_HALF:
        fraction, twos = 2 * fraction, twos - 1
    ratio, series = (fraction - 1) / (fraction + 1), 0.0
    for i in range(LOG_TERMS, -1, -1):
        series = 1 / (2 * i + 1) + ratio * ratio * series
    return twos * LN2_HIGH + (twos * LN2_LOW + 2 * ratio * series)


def sqrt(x: float) -> float:
    if not x >= 0:
        raise Undefined(f"takes the square root of {x:g}")
    return math.sqrt(x)


def _divisor(x: float) -> float:
    if x == 0:
        raise Undefined("divides by zero")
    return x


def _remainder_exists(a: float, b: float) -> None:
    if not (math.isfinite(a) and math.isfinite(_divisor(b))):
        raise Undefined("divides numbers that are too large")


def floor_divide(a: float, b: float) -> float:
    _remainder_exists(a, b)
    return a // b


def modulo(a: float, b: float) -> float:
    _remainder_exists(a, b)
    return a % b


def power(base: float, exponent: float) -> float:
    whole = exponent == floor(exponent)
    if whole and abs(exponent) <= LARGEST_WHOLE_POWER:
        product, left = 1.0, int(abs(exponent))
        while left:
            product, base, left = product * base if left % 2 else product, base * base, left // 2
        return 1 / _divisor(product) if exponent < 0 else product
    if base == 0 and exponent > 0:
        return 0.0
    if base == 0 or (base < 0 and not whole):
        raise Undefined(f"raises {base:g} to the power {exponent:g}")
    if exponent == 0.5:
        return sqrt(base)
    size = exp(exponent * log(abs(base)))
    return -size if base < 0 and exponent != 2 * floor(exponent / 2) else size


OPERATIONS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / _divisor(b),
    "share": share,
    "//": floor_divide,
    "%": modulo,
    "**": power,
    "negative": operator.neg,
    "not": lambda a: float(a == 0),
    "<": lambda a, b: float(a < b),
    "<=": lambda a, b: float(a <= b),
    ">": lambda a, b: float(a > b),
    ">=": lambda a, b: float(a >= b),
    "==": lambda a, b: float(a == b),
    "!=": lambda a, b: float(a != b),
    "min": lambda a, b: a if a < b else b,
    "max": lambda a, b: a if a > b else b,
    "abs": abs,
    "floor": floor,
    "ceil": lambda a: -floor(-a),
    "nearly_whole": nearly_whole,
    "sqrt": sqrt,
    "exp": exp,
    "log": log,
}
