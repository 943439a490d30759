"""Formulas as C++. Only operations and indices enter the source; the numbers are data, and the names are gone."""

from collections.abc import Iterator, Sequence
from itertools import count

from gpusim.formulas.tree import COMPARISONS, Term
from gpusim.planning.codes import Role
from gpusim.planning.expressions import HERE
from gpusim.planning.plan import Plan

Code = tuple[int, str]  # a formula's role and source

# `x` is the Sight of kernels/formulas/sight.h, or of kernels/recursions/common/row.h.
TEMPLATES = {
    **{operator: f"({{}} {operator} {{}})" for operator in "+-*"},
    **{comparison: f"(double)({{}} {comparison} {{}})" for comparison in COMPARISONS},
    "/": "x.divide({}, {})",
    "//": "x.floor_divide({}, {})",
    "%": "x.modulo({}, {})",
    "**": "x.power({}, {})",
    "share": "x.share({}, {})",
    "negative": "(-{})",
    "not": "(double)({} == 0)",
    "and": "x.both({}, [&] {{ return {}; }})",
    "or": "x.either({}, [&] {{ return {}; }})",
    "if": "({} != 0 ? {} : {})",
    "min": "minimum({}, {})",
    "max": "maximum({}, {})",
    "abs": "magnitude({})",
    "floor": "round_down({})",
    "ceil": "(-round_down(-{}))",
    "nearly_whole": "nearly_whole({})",
    "sqrt": "x.root({})",
    "exp": "x.exponential({})",
    "log": "x.logarithm({})",
}


def _code(term: Term, places: Iterator[int]) -> str:
    if term.parts:
        return TEMPLATES[term.operation].format(*[_code(part, places) for part in term.parts])
    if term.operation == "number":
        return f"k[{next(places)}]"
    arguments = term.value if isinstance(term.value, tuple) else () if term.value is None else (term.value,)
    return f"x.{term.operation}({', '.join('x.here' if n == HERE else f'{n:d}' for n in arguments)})"


def codes_of(plan: Plan) -> tuple[Code, ...]:
    if "codes" not in plan.prepared:
        plan.prepared["codes"] = tuple((one.role, _code(one.tree, count())) for one in plan.expressions)
    return plan.prepared["codes"]


def formulas_source(codes: Sequence[Code]) -> str:
    """One function for each role, in which a formula's place in `codes` picks it."""
    lines = []
    for name, role in Role.members.items():
        cases = [(i, code) for i, (own_role, code) in enumerate(codes) if own_role == role]
        lines.append(f"template <> INLINE double worked_out<{name}>(Sight &x, int code, const double *k) {{")
        lines += [f"  if (code == {i}) return {code};" for i, code in cases[:-1]]
        lines += [f"  return {cases[-1][1] if cases else 0};", "}"]
    return "\n".join(lines) + "\n"
