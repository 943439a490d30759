"""From text to a tree. Python's parser reads the syntax; anything that is not on the lists here is refused."""

import ast
import math
import re
import warnings
from functools import reduce
from itertools import pairwise
from typing import Any, NoReturn

from gpusim.errors import InputError, suggest
from gpusim.formulas.tree import FUNCTIONS, Term

MAX_CHARACTERS, MAX_DEPTH, MAX_LEAVES = 4000, 100, 2000
OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}
COMPARED = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
STATE_FUNCTIONS = ("present", "waiting", "busy", "free")
LOOKUPS = (*STATE_FUNCTIONS, "is_class", "metric")  # functions of one name in quotes
CONTEXT = 40  # characters shown on either side of a mistake
SLIPS = {
    "^": "write a power with **",
    "&": "write `and`",
    "|": "write `or`",
    "=": "compare with ==",
    "!": "write `not`",
}


class Formula(str):
    """A formula's text, with its `tree`."""

    tree: Term

    def __new__(cls, text: str) -> "Formula":
        formula = super().__new__(cls, text)
        formula.tree = _Parser(text).tree()
        return formula

    @property
    def names(self) -> set[str]:
        return {leaf.value for leaf in self.tree.leaves() if leaf.operation == "name"}

    def refuse(self, term: Term, problem: str) -> NoReturn:
        raise InputError(pointing(self, term.column, problem))


def pointing(text: str, column: int, problem: str) -> str:
    """The problem, and under it the formula with a caret at the place."""
    start = max(column - CONTEXT, 0)
    shown = re.sub(r"[\s\x00-\x1f\ud800-\udfff]", " ", text[start : column + CONTEXT])
    before, after = "..." * (start > 0), "..." * (len(text) > column + CONTEXT)
    return f"{problem}\n    {before}{shown}{after}\n    {' ' * (len(before) + column - start)}^"


def _stand_in(quoted: re.Match[str]) -> str:
    """A name in backticks or another script becomes a plain one of the same length, so that columns hold."""
    text = quoted[0]
    if text[0] in "'\"":
        return re.sub(r"[^'\"]", "x", text)
    return "x" * len(text) if text[0] == "`" or text.isalpha() else "?"


def _remedy_at(text: str, column: int) -> str:
    for mark in text[max(column - 1, 0) : column + 1]:
        if mark in SLIPS:
            return SLIPS[mark]
    if text[:column].rstrip()[-1:].isdigit() and text[column : column + 1].isalpha():
        return "check the unit, if this is one; a formula takes no units, but a parameter that it reads may have one"
    return "mend it"


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.indent = len(text) - len(text.lstrip())
        self.leaves = 0

    def refuse(self, column: int, problem: str) -> NoReturn:
        raise InputError(pointing(self.text, self.indent + column, problem))

    def tree(self) -> Term:
        if len(self.text) > MAX_CHARACTERS:
            raise InputError(
                f"the formula has {len(self.text):,} characters, and the limit is {MAX_CHARACTERS:,}; work out parts "
                "of it in attributes or variables"
            )
        plain = re.sub(r"""`[^`]+`|'[^']*'|"[^"]*"|[^\x00-\x7f]""", _stand_in, re.sub(r"\s", " ", self.text).strip())
        if found := re.search(r"[#\\\x00]", plain):
            self.refuse(found.start(), f"{found[0]!r} has no meaning in a formula; remove it")
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.term(ast.parse(plain, mode="eval").body, 1)
        except SyntaxError as error:
            column = min((error.offset or len(plain) + 1) - 1, len(plain))
            problem = f"this is not a number, a time or a formula ({error.msg.split('.')[0]})"
            self.refuse(column, f"{problem}; {_remedy_at(plain, column)}")
        except (RecursionError, MemoryError):
            self.too_deep(0)

    def too_deep(self, column: int) -> NoReturn:
        self.refuse(column, f"the formula nests over {MAX_DEPTH} operations deep; work out parts of it in attributes")

    def written(self, node: ast.expr) -> str:
        return self.text[self.indent + node.col_offset : self.indent + (node.end_col_offset or 0)]

    def made(self, node: ast.expr, operation: str, *parts: Term, value: Any = None) -> Term:
        self.leaves += not parts
        if self.leaves > MAX_LEAVES:
            self.refuse(node.col_offset, f"the formula has over {MAX_LEAVES:,} terms; work out parts in attributes")
        return Term(operation, parts, value, self.indent + node.col_offset, self.written(node))

    def term(self, node: ast.expr, depth: int) -> Term:
        if depth > MAX_DEPTH:
            self.too_deep(node.col_offset)

        def below(part: ast.expr) -> Term:
            return self.term(part, depth + 1)

        match node:
            case ast.Constant() | ast.Name():
                return self.leaf(node)
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                return self.made(node, OPERATORS[type(operator)], below(left), below(right))
            case ast.BinOp(left):
                rest = self.text[self.indent + (left.end_col_offset or 0) :].lstrip(" )")
                remedy = SLIPS.get(rest[0], "use + - * / // % or **")
                self.refuse(len(self.text) - len(rest) - self.indent, f"this operator is not known; {remedy}")
            case ast.UnaryOp(ast.UAdd(), operand):
                return below(operand)
            case ast.UnaryOp(ast.USub() | ast.Not() as operator, operand):
                return self.made(node, "negative" if isinstance(operator, ast.USub) else "not", below(operand))
            case ast.BoolOp(operator, values):
                return self.chain(
                    node, "and" if isinstance(operator, ast.And) else "or", list(map(below, values)), depth
                )
            case ast.Compare(left, operators, others) if all(type(operator) in COMPARED for operator in operators):
                pairs = zip(operators, pairwise([left, *others]), strict=True)
                tests = [self.made(node, COMPARED[type(operator)], *map(below, pair)) for operator, pair in pairs]
                return self.chain(node, "and", tests, depth)
            case ast.IfExp(test, body, otherwise):
                return self.made(node, "if", below(test), below(body), below(otherwise))
            case ast.Call(ast.Name(), _, []):
                return self.call(node, depth)
        self.refuse(node.col_offset, "a formula cannot hold this; use numbers, names, operators and functions")

    def chain(self, node: ast.expr, operation: str, parts: list[Term], depth: int) -> Term:
        if depth + len(parts) > MAX_DEPTH:
            self.too_deep(node.col_offset)
        return reduce(lambda left, right: self.made(node, operation, left, right), parts)

    def leaf(self, node: ast.Constant | ast.Name) -> Term:
        text = self.written(node)
        if isinstance(node, ast.Name):
            return self.made(node, "name", value=text.strip("`"))
        if isinstance(node.value, str) and text[0] in "'\"":
            return self.made(node, "text", value=text[1:-1])
        if not isinstance(node.value, int | float) or not abs(node.value) < 1e300 or math.isnan(node.value):
            self.refuse(node.col_offset, "this is not a finite number; write a smaller one")
        return self.made(node, "number", value=float(node.value))

    def call(self, node: ast.Call, depth: int) -> Term:
        name, parts = self.written(node.func), [self.term(part, depth + 1) for part in node.args]
        if name in LOOKUPS:
            if [part.operation for part in parts] != ["text"]:
                self.refuse(node.col_offset, f"{name} takes one name in quotes, as in {name}('NAME')")
            return self.made(node, "call", value=(name, parts[0].value))
        if name not in FUNCTIONS:
            self.refuse(node.col_offset, f"no function {name!r}; {suggest(name, [*FUNCTIONS, *LOOKUPS])}")
        if FUNCTIONS[name] is None and len(parts) >= 2:
            return self.chain(node, name, parts, depth)
        if len(parts) != FUNCTIONS[name]:
            self.refuse(node.col_offset, f"{name} takes {'one value' if FUNCTIONS[name] else 'two values or more'}")
        return self.made(node, name, *parts)
