"""Two-level fractional factorial designs. A column is a bit mask of the base factors it multiplies."""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from operator import xor

import numpy as np

from gpusim.errors import InputError

LETTERS = "ABCDEFGHJKLMNOPQRSTUVWXYZabcdefg"  # I stands for the identity
POWERS = (3, 4, 5, 6, 7)
BEAM = 1 << 17  # designs kept, times their runs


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


def _signs(base: int, columns: np.ndarray) -> np.ndarray:
    """[column, run], as 1 and -1."""
    return 1.0 - 2 * (np.bitwise_count(columns[:, None] & np.arange(1 << base)) % 2)


def _moments(base: int, columns: list[int]) -> list[float]:
    """Of the runs' sums. In this order they rank designs as the numbers of words of length 3, 4 and so on do."""
    sums = _signs(base, np.array(columns)).sum(axis=0)
    return [float((sums**power).sum()) for power in POWERS]


def _least_aberration(base: int, extra: int) -> list[int]:
    """Adds a column at a time to the best designs so far, keeping one for each pattern of words."""
    signs = _signs(base, np.arange(1 << base))
    designs = np.array([[1 << i for i in range(base)]])
    for _ in range(extra):
        sums = signs[designs].sum(axis=1)
        # With a sign s, (t + s) ** p is its even part plus s times its odd part.
        parts = [((sums + 1) ** power, (sums - 1) ** power) for power in POWERS]
        moments = np.array([((up + down).sum(axis=1, keepdims=True) + (up - down) @ signs) / 2 for up, down in parts])
        moments[0, np.arange(len(designs))[:, None], designs] = moments[0, :, 0] = np.inf
        flat = moments.reshape(len(POWERS), -1)
        order = np.lexsort(flat[::-1])
        is_new = np.r_[True, (flat[:, order[1:]] != flat[:, order[:-1]]).any(axis=0)] & np.isfinite(flat[0, order])
        parent, column = np.divmod(order[is_new][: max(BEAM >> base, 8)], 1 << base)
        designs = np.column_stack([designs[parent], column])
    return designs[0].tolist()


def _resolution(base: int, columns: list[int]) -> int:
    return next(r for r in range(base + 1, 2, -1) if _greedy_columns(base, len(columns) - base, r, columns[base:]))


@dataclass(frozen=True)
class Fraction:
    base: int
    columns: list[int]
    resolution: int

    @classmethod
    def of(cls, factors: int, fraction: int) -> "Fraction":
        """A 2^(factors - fraction) design, of the least aberration that two searches find."""
        base = factors - fraction
        if base < 2 or factors >= 2**base:
            raise InputError(
                f"fraction: {fraction} leaves too few runs for {factors} factors; use at most "
                f"{max(factors - factors.bit_length(), 0)}"
            )
        rising = list(range(1, 1 << base))
        tries = (
            _greedy_columns(base, fraction, r, order)
            for r in range(base + 1, 2, -1)
            for order in (rising, rising[::-1])
        )
        found = [next(filter(None, tries)), _least_aberration(base, fraction)]
        columns = min(found, key=lambda design: (-_resolution(base, design), _moments(base, design)))
        return cls(base, columns, _resolution(base, columns))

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
