"""Two-level fractional factorial designs. A column is a bit mask of the base factors it multiplies."""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from operator import xor

import numpy as np

from gpusim.errors import InputError

LETTERS = "ABCDEFGHJKLMNOPQRSTUVWXYZabcdefg"  # I stands for the identity


def _greedy_columns(base: int, extra: int, resolution: int, candidates: list[int]) -> list[int] | None:
    """Columns of which no `resolution - 1` multiply to the identity."""
    masks = np.arange(1 << base)
    distance = np.bitwise_count(masks).astype(int)  # the fewest chosen columns whose product is this one
    columns = [1 << i for i in range(base)]
    for candidate in candidates:
        if len(columns) < base + extra and distance[candidate] >= resolution - 1:
            columns.append(candidate)
            distance = np.minimum(distance, distance[masks ^ candidate] + 1)
    return columns if len(columns) == base + extra else None


@dataclass(frozen=True)
class Fraction:
    base: int
    columns: list[int]
    resolution: int

    @classmethod
    def of(cls, factors: int, fraction: int) -> "Fraction":
        """A 2^(factors - fraction) design, of the highest resolution that a greedy search finds."""
        base = factors - fraction
        if base < 2 or factors >= 2**base:
            raise InputError(
                f"fraction: {fraction} leaves too few runs for {factors} factors; use at most "
                f"{max(factors - factors.bit_length(), 0)}"
            )
        rising = list(range(1, 1 << base))
        for resolution in range(base + 1, 2, -1):
            for candidates in (rising, rising[::-1]):
                if columns := _greedy_columns(base, fraction, resolution, candidates):
                    return cls(base, columns, resolution)
        raise AssertionError("resolution III always exists")

    @property
    def runs(self) -> np.ndarray:
        """[run, factor]: 0 for the low level, 1 for the high one."""
        lows = ~np.arange(1 << self.base)[:, None] & np.array(self.columns)
        return 1 - np.bitwise_count(lows).astype(int) % 2

    @property
    def generators(self) -> list[str]:
        return [
            f"{LETTERS[i]} = {''.join(LETTERS[b] for b in range(self.base) if column >> b & 1)}"
            for i, column in enumerate(self.columns)
            if i >= self.base
        ]

    def aliases(self) -> list[list[str]]:
        """Sets of effects, of up to three factors, that cannot be told apart."""
        sets: dict[int, list[str]] = {}
        for order in (1, 2, 3):
            for members in combinations(range(len(self.columns)), order):
                column = reduce(xor, (self.columns[i] for i in members))
                if order < 3 or column in sets:
                    sets.setdefault(column, []).append("".join(LETTERS[i] for i in members))
        return [words for words in sets.values() if len(words) > 1]
