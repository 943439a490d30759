"""Fitting a quantile table to a distribution."""

import math
from functools import lru_cache

import numpy as np

from gpusim.errors import InputError
from gpusim.model.shapes import Shape
from gpusim.tally.tables import EDGES, HALF, Table

MOST_CDF_ERROR = 1e-4

_NODES = (1 - np.cos((2 * np.arange(4) + 1) * math.pi / 8)) / 2  # Chebyshev's, on [0, 1]


def _tails(places: np.ndarray) -> np.ndarray:
    return EDGES[:-1, None] + np.diff(EDGES)[:, None] * places


@lru_cache(maxsize=256)
def build_table(shape: Shape) -> Table:
    coefficients = np.empty((2, HALF, 4))
    with np.errstate(all="ignore"):
        for upper in (False, True):
            values = shape.quantile(_tails(_NODES), upper=upper)
            if not (np.abs(values) < 1e30).all():
                raise InputError("its tail is too heavy to compute; use a lighter one, or a bounded distribution")
            coefficients[int(upper)] = np.linalg.solve(np.vander(_NODES, increasing=True), values.T).T
        coefficients[np.abs(coefficients) < 1e-18] = 0  # so that no subnormal can matter
        table = Table(coefficients.astype(np.float32))
        _check(shape, table)
    return table


def _check(shape: Shape, table: Table) -> None:
    """Refuses a distribution that the cubics cannot follow, such as one with a gap."""
    places = np.array([0, 0.15, 0.5, 0.85, 1])
    tails = _tails(places)[-200:-1]  # further out, a whole piece holds less than the tolerance
    for upper in (False, True):
        drawn = table.coefficients[int(upper), -200:-1] @ np.vander(places, 4, increasing=True).T
        a, b = (shape.quantile(np.maximum(tails + d, 1e-300), upper=upper) for d in (-MOST_CDF_ERROR, MOST_CDF_ERROR))
        slack = 1e-6 * np.abs(drawn) + 1e-9
        if ((drawn < np.minimum(a, b) - slack) | (drawn > np.maximum(a, b) + slack)).any():
            raise InputError(
                f"its quantile function cannot be tabulated to within {MOST_CDF_ERROR:g} (it may have a gap or a "
                "sharp corner); write it as a mixture, or use empirical"
            )
