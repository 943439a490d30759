"""Quantile tables: 16 cubic pieces to each octave of each tail, in float32. They travel with a result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusim.model.parts.quantile_functions import Law

HALF = 32 * 16 + 1
FIRST_PIECE = 126 << 4

EDGES = ((np.arange(HALF + 1, dtype=np.uint32) + FIRST_PIECE) << 19).view(np.float32).astype(float) / 2**32


@dataclass(frozen=True)
class Table:
    coefficients: np.ndarray  # [lower and upper tail, piece, power]

    @cached_property
    def largest(self) -> float:
        return float(np.abs(self.coefficients).sum(axis=2).max())

    @cached_property
    def mean(self) -> float:
        """The mean of what is drawn, which lacks the tail beyond the last 32-bit uniform."""
        pieces = self.coefficients[:, :-1].astype(float) @ (1 / np.arange(1, 5))
        return float((pieces @ np.diff(EDGES)[:-1]).sum() + self.coefficients[:, 0, 0].sum() * EDGES[0])


def lost_tails(laws: Iterable[tuple[str, Law]], tables: Mapping[str, Table]) -> dict[str, float]:
    """By path, the share of each heavy-tailed mean that draws lack."""
    found = {}
    for path, law in laws:
        drawn = float(law.values @ law.probabilities)
        for part in law.components:
            drawn += part.probability * part.scale * tables[part.shape.key].mean + part.probability * part.shift
        if law.components and law.span.low >= 0 and (lost := 1 - drawn / law.mean) > 1e-6:
            found[path] = lost
    return found
