"""A model's formulas and assignments, with every name replaced by what it stands for.

The leaves that remain are "number", "variable", "attribute", "time", "age", "waited", "is_class", "free", "present",
"waiting" and "busy", and at the end of a replication "total", "measured" and "weight".
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

from gpusim.errors import InputError
from gpusim.formulas.parse import Formula
from gpusim.formulas.rounding import protected
from gpusim.formulas.tree import Term, number
from gpusim.model.continuous import continuous_names
from gpusim.model.parts.assignments import Assignment, normalized, rest_of
from gpusim.model.parts.distributions import Distribution
from gpusim.model.parts.quantile_functions import Law
from gpusim.model.parts.schedules import Schedule, as_schedule
from gpusim.planning.codes import Role, Setting
from gpusim.planning.numbering import Numbering
from gpusim.planning.records import Row
from gpusim.planning.streams import Name, Streams
from gpusim.tally.catalog import DURATION, REPLICATIONS, Catalog, MeasureMean, Ratio
from gpusim.tally.slots import RunTotal

HERE = -1  # in place of a station: the copy whose key the formula is
FINAL = ("variable", "time", "present", "waiting", "busy", "free")  # what is kept at the horizon
COUNTS = (Role.STAFF, Role.POOL_SIZE, Role.AMOUNT, Role.COPIES)  # the roles whose values round down


@dataclass(frozen=True)
class Expression:
    role: int
    tree: Term
    path: str  # of its key
    text: str

    @property
    def numbers(self) -> list[float]:
        return [leaf.value for leaf in self.tree.leaves() if leaf.operation == "number"]


class Expressions:
    def __init__(self, numbering: Numbering, streams: Streams) -> None:
        self.numbering, self.model, self.streams = numbering, numbering.model, streams
        self.scheduled = [name for name, level in self.model.parameters.items() if isinstance(level, Schedule)]
        self.variables = [*self.model.variables, *self.scheduled]
        self.attributes = list(self.model.attributes)
        self.continuous = continuous_names(self.model)
        self.finals: list[Term] = []  # each kept in a variable after those
        self.all: list[Expression] = []
        self.known: dict[tuple[int, str, str], int] = {}
        self.steps: list[Row] = []

    def _leaf(self, leaf: Term, owner: str | None) -> Term:
        value: object = None
        operation, name = leaf.value if leaf.operation == "call" else (leaf.operation, leaf.value)
        if operation == "name" and name in self.variables:
            operation, value = "variable", self.variables.index(name)
        elif operation == "name" and name in self.attributes:
            operation, value = "attribute", self.attributes.index(name)
        elif operation == "name" and name in self.model.parameters:
            operation, value = "number", float(as_schedule(self.model.parameters[name]).values[0])
        elif operation == "name":
            operation = name
        elif operation in ("present", "waiting", "busy"):
            copies = self.numbering.copies[name]
            value = (HERE, 1) if name == owner else (copies.start, len(copies))
        elif operation in ("free", "is_class"):
            value = (self.numbering.pools if operation == "free" else self.numbering.classes).index(name)
        else:
            return leaf
        return replace(leaf, operation=operation, value=value)

    def _add(self, role: int, tree: Term, path: str, text: str) -> int:
        if (role, path, text) not in self.known:
            self.known[role, path, text] = len(self.all)
            self.all.append(Expression(role, tree, path, text))
        return self.known[role, path, text]

    def add(self, role: int, formula: object, path: str, owner: str | None = None) -> int:
        """Its index, or -1 if it is no formula. `owner` is the station whose key it is."""
        if not isinstance(formula, Formula):
            return -1
        tree = protected(formula.tree, is_count=role in COUNTS, continuous=self.continuous)
        return self._add(role, tree.with_leaves(lambda leaf: self._leaf(leaf, owner)), path, str(formula))

    def _own_figure(self, catalog: Catalog, formula: Formula, leaf: Term, path: str) -> Term:
        """`metric(PATH)`: one replication's own sums, over one another."""
        try:
            recipe = catalog.paths[catalog.path(leaf.value[1])]
        except InputError as error:
            formula.refuse(leaf, f"{path}: {error}")
        if isinstance(recipe, MeasureMean):
            earlier = list(self.model.measures)[
                : list(self.model.measures).index(path.split(".", 1)[1].rpartition(".")[0])
            ]
            if self.model.measures[recipe.name].per == "replication" and recipe.name not in earlier:
                formula.refuse(leaf, f"{path}: {recipe.name} has no value yet; write it above this one")
            index = list(self.model.measures).index(recipe.name)
            return Term("share", (Term("measured", value=index), Term("weight", value=index)))
        if not isinstance(recipe, Ratio):
            formula.refuse(
                leaf, f"{path}: one replication has no quantiles or variance of its own; use a mean or a share"
            )
        legend = catalog.legend
        window = (
            Term("total", value=legend.first_slot("run") + RunTotal.DURATION)
            if legend.closing
            else number(legend.horizon - legend.warmup)
        )

        def total(slots: tuple[int, ...], scale: float) -> Term:
            terms = [{REPLICATIONS: number(1), DURATION: window}.get(slot, Term("total", value=slot)) for slot in slots]
            return Term("*", (reduce(lambda a, b: Term("+", (a, b)), terms or [number(0)]), number(scale)))

        # Times are divided by the ticks in a unit, since a tick's length is not exact in binary.
        per_unit = legend.clock.per_unit
        top_scale = per_unit if recipe.bottom_scale == catalog.tick else 1
        bottom_scale = per_unit if recipe.top_scale == catalog.tick else 1 if top_scale != 1 else recipe.bottom_scale
        return Term("share", (total(recipe.top, top_scale), total(recipe.bottom, bottom_scale)))

    def add_final(self, catalog: Catalog, formula: Formula | None, path: str) -> int:
        """For a measure of a whole replication, which reads the state as it was kept at the horizon."""

        def bound(leaf: Term) -> Term:
            assert formula is not None
            if leaf.operation == "call" and leaf.value[0] == "metric":
                return self._own_figure(catalog, formula, leaf, path)
            if (leaf := self._leaf(leaf, None)).operation not in FINAL:
                return leaf
            self.finals += [leaf] * (leaf not in self.finals)
            return replace(leaf, operation="variable", value=len(self.variables) + self.finals.index(leaf))

        if formula is None:
            return -1
        tree = protected(formula.tree, is_count=False, continuous=self.continuous)
        return self._add(Role.AT_END, tree.with_leaves(bound), path, str(formula))

    def final_steps(self) -> int:
        steps: list[Row] = [
            {"setting": Setting.VARIABLE, "index": len(self.variables) + i}
            | {"formula": self._add(Role.AT_HORIZON, leaf, "measures", leaf.text)}
            for i, leaf in enumerate(self.finals)
        ]
        return self._store(steps)

    def _store(self, steps: list[Row]) -> int:
        self.steps += [step | {"last": i == len(steps) - 1} for i, step in enumerate(steps)]
        return len(self.steps) - len(steps) if steps else -1

    def _class_step(self, value: str | Mapping[str, float], stream: Name) -> Row:
        chances = {value: 1.0} if isinstance(value, str) else normalized(dict(value))
        kinds = [self.numbering.classes.index(name) for name in chances]
        law = Law.atoms([*kinds, -1], [*chances.values(), rest_of(chances)])
        return {"setting": Setting.CLASS, "stream": self.streams.integers(stream, law)}

    def _value_step(self, role: int, value: Distribution | Formula, path: str, owner: str | None, stream: Name) -> Row:
        if isinstance(value, Formula):
            return {"formula": self.add(role, value, path, owner)}
        if value.law.is_constant:
            return {"formula": self._add(role, number(value.law.values[0]), path, "")}
        first_part, parts = self.streams.real_parts(stream, value.law)
        return {"stream": self.streams.uniform(stream), "first_part": first_part, "parts": parts}

    def assignment(
        self,
        role: int,
        assignment: Assignment | None,
        path: str,
        stream: Name,
        owner: str | None = None,
        columns: tuple[str, ...] = (),
    ) -> int:
        """Its first step, or -1. The stream of each draw is named by `stream` and the name that it sets."""
        steps: list[Row] = []
        for name, value in (assignment or {}).items():
            own_stream = stream.then(name)
            if name == "class":
                steps.append(self._class_step(value, own_stream))
                continue
            setting, names = (
                (Setting.ATTRIBUTE, self.attributes) if name in self.attributes else (Setting.VARIABLE, self.variables)
            )
            column = 2 + columns.index(name) if name in columns else -1
            step: Row = {"setting": setting, "index": names.index(name), "column": column}
            steps.append(step | self._value_step(role, value, f"{path}.{name}", owner, own_stream))
        return self._store(steps)
