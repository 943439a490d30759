"""Why customers at a station might never be served, as far as the model tells."""

import math
from collections.abc import Callable

from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.parts.pools import Amounts, Needs, alternatives_of
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.levels import final_level
from gpusim.model.theory.values import sample_values, span_of_value
from gpusim.model.theory.work import pools_of

Measure = Callable[[int | Formula], float]


def largest_size(model: Model, pool: str) -> float:
    size = model.pools[pool].size
    return span_of_value(model, size).high if isinstance(size, Formula) else max(model.pools[pool].staffing.values)


def final_size(model: Model, pool: str) -> float:
    size = model.pools[pool].size
    return largest_size(model, pool) if isinstance(size, Formula) else final_level(size)


def short_pools(needs: Needs, amount_of: Measure, size_of: Callable[[str], float]) -> list[str]:
    """A pool that is too small for each alternative; none if some alternative can be had."""

    def first_short(amounts: Amounts) -> str | None:
        return next((pool for pool, amount in amounts.items() if amount_of(amount) >= size_of(pool) + 1), None)

    short = [first_short(amounts) for amounts in alternatives_of(needs)]
    return [] if None in short else [pool for pool in dict.fromkeys(short) if pool]


def needs_at(model: Model, station: str) -> list[Needs]:
    """Of each class, and of the repairs."""
    breakdowns = model.stations[station].breakdowns
    needs = [node.flow.needs for node in flows_of(model).at(station)]
    return [need for need in [*needs, breakdowns.needs if breakdowns else None] if need]


def possibly_short_pools(model: Model, station: str, size_of: Callable[[Model, str], float]) -> list[str]:
    def most(amount: int | Formula) -> float:
        return span_of_value(model, amount).high

    found = [short_pools(needs, most, lambda pool: size_of(model, pool)) for needs in needs_at(model, station)]
    return sorted({pool for pools in found for pool in pools})


def can_pause(model: Model, station: str) -> bool:
    """Whether its speed takes the value 0."""
    speed = model.stations[station].speed
    in_service = {("busy", station): 1.0, ("present", station): 1.0}  # with nobody there, its speed does not matter
    return speed is not None and 0 in sample_values(model, speed, in_service)


def can_be_overtaken(model: Model, name: str) -> bool:
    """Whether later arrivals can keep going before one who waits there."""
    station = model.stations[name]
    nodes = flows_of(model).at(name)
    if station.discipline in ("lifo", "random") or station.order_by is not None:
        return True
    if station.discipline in ("priority", "preemptive") and len({node.priority for node in nodes}) > 1:
        return True
    pools = {pool for node in nodes for pool in pools_of(node)}
    return sum(1 for node in model.nodes if node.is_visited and pools & pools_of(node)) > 1


def can_fall_to_zero(model: Model, staff: object) -> bool:
    """For servers, or a pool's size, that a formula gives."""
    return isinstance(staff, Formula) and not 1 <= span_of_value(model, staff).low < math.inf
