"""Fitting a quantile table to a distribution."""

import math
from functools import lru_cache

import numpy as np

from gpusim.errors import InputError
from gpusim.model.parts.quantile_functions import Shape
from gpusim.tally.tables import EDGES, HALF, Table

MAX_CDF_ERROR = 1e-4

_NODES = np.array([(1 - math.cos((2 * i + 1) * math.pi / 8)) / 2 for i in range(4)])  # Chebyshev's, on [0, 1]
# The L and U factors of their Vandermonde matrix, and the order of its rows.
_FACTORS = (
    (1.0, 0.03806023374435663, 0.0014485813926750633, 5.513334640293856e-05),
    (1.0, 0.9238795325112867, 0.9238795325112867, 0.8900547762521493),
    (1.0, 0.7071067811865475, -0.17677669529663687, -0.2989897992040927),
    (1.0, 0.2928932188134524, 1.0, 0.06764951251827474),
)
_ROWS = [0, 3, 2, 1]


def _cubics_through(values: np.ndarray) -> np.ndarray:
    """Solved step by step, since LAPACK's last digits depend on the processor and shards must agree."""
    terms = values.T[_ROWS]
    for i in range(4):
        for k in range(i + 1, 4):
            terms[k] -= _FACTORS[k][i] * terms[i]
    for i in reversed(range(4)):
        terms[i] *= 1 / _FACTORS[i][i]
        for k in range(i):
            terms[k] -= _FACTORS[k][i] * terms[i]
    return terms.T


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
            coefficients[int(upper)] = _cubics_through(values)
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
        a, b = (shape.quantile(np.maximum(tails + d, 1e-300), upper=upper) for d in (-MAX_CDF_ERROR, MAX_CDF_ERROR))
        slack = 1e-6 * np.abs(drawn) + 1e-9
        if ((drawn < np.minimum(a, b) - slack) | (drawn > np.maximum(a, b) + slack)).any():
            raise InputError(
                f"its quantile function cannot be tabulated to within {MAX_CDF_ERROR:g} (it may have a gap or a "
                "sharp corner); write it as a mixture, or use empirical"
            )
