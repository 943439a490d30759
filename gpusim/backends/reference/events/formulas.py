"""Working out formulas, and carrying out assignments."""

import math
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from gpusim.backends.reference.draws import table_value
from gpusim.backends.reference.events.world import Customer, Spec, Station, World, amount_of
from gpusim.errors import RunError
from gpusim.formulas.arithmetic import LeftOut, Undefined
from gpusim.formulas.evaluate import Function, as_function
from gpusim.formulas.parse import pointing
from gpusim.formulas.tree import Term
from gpusim.planning.codes import Discipline, Setting
from gpusim.planning.expressions import HERE

BEYOND_THE_CLOCK = 2.0**61


@dataclass(slots=True)
class Sight:
    """Where a formula is worked out. One who `is_leaving` is still on its server, and is left out of the state."""

    world: World
    station: Station | None = None
    customer: Any = None
    is_leaving: bool = False
    books: Any = None

    def count(self, what: str, station: Station) -> int:
        own = self.is_leaving and station is self.station
        if what == "waiting":
            return station.waiting
        if what == "present":
            return station.present + station.incoming - own
        if station.spec.discipline == Discipline.PROCESSOR_SHARING:
            return min(station.servers, station.present - own)
        return station.busy - station.holding - station.broken - own

    def total(self, what: str, first: int, copies: int) -> float:
        stations: list[Any] = [self.station] if first == HERE else self.world.stations[first : first + copies]
        return float(sum(self.count(what, station) for station in stations))

    def free(self, number: int) -> float:
        pool, needs = self.world.pools[number], self.customer.needs if self.is_leaving else ()
        own = sum(amount_of(self.customer, need) for need in needs if need.pool == number and not need.keep)
        return float(max(pool.size - pool.busy + own, 0))


def _reader(leaf: Term) -> Function:
    i = leaf.value
    readers: dict[str, Function] = {
        "variable": lambda x: x.world.variables[i],
        "attribute": lambda x: x.customer.attributes[i],
        "is_class": lambda x: float(x.customer.kind == i),
        "time": lambda x: x.world.now / x.world.spec.per_unit,
        "age": lambda x: (x.world.now - x.customer.entered) / x.world.spec.per_unit,
        "waited": lambda x: x.customer.wait / x.world.spec.per_unit,
        "free": lambda x: x.free(i),
        "total": lambda x: (x.books.sums[i] >> 64) * 2.0**64 + float(x.books.sums[i] % 2**64),
        "measured": lambda x: x.books.measured[i],
        "weight": lambda x: float(x.books.weights[i]),
    }
    return readers.get(leaf.operation) or (lambda x: x.total(leaf.operation, *i))


class Formulas:
    """A Plan's formulas, for any of its replications. `seen` holds the values of each, if a scale run asks for them."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.expressions = spec, spec.plan.expressions
        self.functions = [as_function(expression.tree, _reader) for expression in self.expressions]
        self.seen: defaultdict[int, list[float]] | None = None

    def refuse(self, sight: Sight, index: int, problem: str) -> NoReturn:
        expression, world = self.expressions[index], sight.world
        values = {leaf.text: as_function(leaf, _reader)(sight) for leaf in expression.tree.leaves() if leaf.text}
        named = ", ".join(
            f"{text} = {value:.6g}" for text, value in values.items() if not text[0].isdigit() and text[0] != "."
        )
        where = f"in replication {world.replication} at time {world.now / self.spec.per_unit:.6g}"
        message = (
            f"{expression.path}: the formula {problem} {where}{f', with {named}' if named else ''}; "
            "mend it, or guard it with `if`"
        )
        raise RunError(pointing(expression.text, 0, message), world.replication, self.spec.seed)

    def value(self, sight: Sight, index: int, least: float = -math.inf, most: float = math.inf) -> float:
        try:
            value = self.functions[index](sight)
        except LeftOut:
            raise
        except Undefined as error:
            self.refuse(sight, index, str(error))
        if not (least <= value <= most and math.isfinite(value)):
            wanted = (
                "is negative"
                if value < least <= 0 and least > -1
                else f"is above {most:g}"
                if value > most
                else "is too large"
            )
            self.refuse(sight, index, f"gives {value:.6g}, which {wanted},")
        if self.seen is not None:
            self.seen[index].append(value)
        return value

    def count(self, sight: Sight, index: int, most: float = 1e9) -> int:
        return int(self.value(sight, index, 0, most))

    def ticks(self, sight: Sight, index: int) -> int | None:
        """None for a time beyond the clock."""
        per_unit = self.spec.per_unit
        ticks = self.value(sight, index, -0.5 / per_unit) * per_unit
        return round(max(ticks, 0.0)) if ticks < BEYOND_THE_CLOCK else None

    def _real_variate(self, step: Any, uniform: int) -> float:
        parts = self.spec.RealPart[step.first_part : step.first_part + step.parts]
        part = parts[bisect_right(parts, uniform, key=lambda part: part.first_uniform) - 1]
        if part.table < 0:
            return part.value
        if step.parts > 1:
            uniform = ((uniform - part.first_uniform) * part.stretch + (part.stretch >> 1)) >> 32
        drawn = table_value(self.spec.plan, part.table, uniform)
        return min(max(part.value + part.scale * drawn, part.least), part.most)

    def assign(self, sight: Sight, first_step: int, number: int, record: int = -1) -> None:
        """Its draws have the index `number`. `record` is the customer's row of a trace, if it has one."""
        world = sight.world
        customer: Customer = sight.customer
        for step in self.spec.run_from("Step", first_step):
            if step.setting == Setting.CLASS:
                kind = world.draw(step.stream, number)
                customer.kind = kind if kind >= 0 else customer.kind
                continue
            if record >= 0 and step.column >= 0:
                value = float(self.spec.plan.numbers.view(np.float64)[record + step.column])
            elif step.stream >= 0:
                value = self._real_variate(step, world.draw(step.stream, number))
            else:
                value = self.value(sight, step.formula)
            (customer.attributes if step.setting == Setting.ATTRIBUTE else world.variables)[step.index] = value
