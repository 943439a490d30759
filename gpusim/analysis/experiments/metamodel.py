"""Polynomial regression on design points whose errors are correlated by common random numbers."""

import math
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import linalg, special

from gpusim.analysis.factors import is_number, shown
from gpusim.results.estimates import Estimate, Statistic, combined, divide

Terms = dict[str, dict[str, np.ndarray]]  # each term's columns, by name


def _coded(letter: str, levels: list[Any], values: list[Any]) -> dict[str, np.ndarray]:
    """A number runs from -1 to 1. Each level of a qualitative factor is set against its first."""
    if all(map(is_number, levels)):
        return {letter: 2 * (np.array(values, float) - min(levels)) / (max(levels) - min(levels)) - 1}
    index = np.array([levels.index(value) for value in values])
    return {f"{letter}[{shown(level)}]": (index == i) - 1.0 * (index == 0) for i, level in enumerate(levels) if i}


def model_terms(
    factors: dict[str, tuple[list[Any], list[Any]]], *, interactions: bool, quadratic: bool
) -> tuple[Terms, list[str]]:
    """The terms that the design can tell apart, and the names of those it cannot."""
    mains = {letter: _coded(letter, *given) for letter, given in factors.items()}
    runs = len(next(iter(factors.values()))[1])
    wanted: Terms = {"intercept": {"intercept": np.ones(runs)}, **mains}
    for a, b in combinations(mains, 2) if interactions else ():
        wanted[a + b] = {m + n: x * y for (m, x), (n, y) in product(mains[a].items(), mains[b].items())}
    if quadratic:
        wanted |= {f"{a}²": {f"{a}²": columns[a] ** 2} for a, columns in mains.items() if a in columns}
    terms: Terms = {}
    basis = np.zeros((runs, 0))
    for name, columns in wanted.items():
        x = np.column_stack(list(columns.values()))
        new = linalg.orth(rest) if np.abs(rest := x - basis @ (basis.T @ x)).max() > 1e-8 else basis[:, :0]
        if new.shape[1] == x.shape[1]:
            terms[name], basis = columns, np.hstack([basis, new])
    return terms, [name for name in wanted if name not in terms]


def hotelling(vector: Statistic) -> tuple[float, float]:
    """F and p-value for all of these correlated estimates being zero."""
    scores, freedom = vector.groups.scores(vector.influence)
    left, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    kept = sizes > 1e-8 * sizes.max()
    if not 0 < (rank := int(kept.sum())) < freedom or len(vector.value) >= freedom:
        return math.nan, math.nan
    f = float((((left.T @ vector.value)[kept] / sizes[kept]) ** 2).sum()) * (freedom - rank + 1) / (freedom * rank)
    return f, float(special.fdtrc(rank, freedom - rank + 1, f))


def fit_metamodel(
    terms: Terms, response: Statistic, confidence: float
) -> tuple[dict[str, Estimate], list[dict[str, Any]], dict[str, Any]]:
    """Coefficients, the ANOVA table and the diagnostics."""
    names = [name for columns in terms.values() for name in columns]
    x, y = np.column_stack([column for columns in terms.values() for column in columns.values()]), response.value
    solver = np.linalg.pinv(x)
    beta = combined(solver, response)
    coefficients = {
        name: Estimate(*row) for name, *row in zip(names, beta.value, *beta.bounds(confidence), strict=True)
    }
    residual, total = y - x @ beta.value, float(((y - y.mean()) ** 2).sum())
    anova = []
    for term, columns in list(terms.items())[1:]:
        rows = solver[[names.index(name) for name in columns]]
        squares = float(rows @ y @ np.linalg.solve(rows @ rows.T, rows @ y))
        f, p = hotelling(combined(rows, response))
        anova.append(
            {
                "term": term,
                "freedom": len(rows),
                "sum of squares": squares,
                "share": divide(squares, total),
                "F": f,
                "p-value": p,
            }
        )
    spare = len(y) - len(names)
    f = p = math.nan
    if 0 < spare < len(response.groups.sizes):
        f, p = hotelling(combined(linalg.null_space(x.T).T, response))
    squares = float(residual @ residual) * (spare > 0)
    anova.append(
        {
            "term": "lack of fit",
            "freedom": spare,
            "sum of squares": squares,
            "share": divide(squares, total),
            "F": f,
            "p-value": p,
        }
    )
    free = 1 - (x * solver.T).sum(axis=1)
    left_out = divide(residual, np.where(free > 1e-9, free, 0))  # the error at each point when fitted without it
    diagnostics = {
        "R²": 1 - divide(squares, total),
        "adjusted R²": 1 - divide(squares * (len(y) - 1), total * spare),
        "cross-validated R²": 1 - divide(left_out @ left_out, total),
        "worst cross-validation error": np.abs(left_out).max(),
        "lack-of-fit p-value": p,
    }
    return coefficients, anova, diagnostics
