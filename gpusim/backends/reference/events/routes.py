"""Rules: where a customer goes next."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gpusim.backends.reference.events import units
from gpusim.backends.reference.events.foresight import foresee
from gpusim.backends.reference.events.formulas import Formulas, Sight
from gpusim.backends.reference.events.world import Customer, Node, Station
from gpusim.planning.codes import Choice


def _scaled(uniform: int, count: int) -> int:
    return uniform * count >> 32


def _is_staffed_for(formulas: Formulas, sight: Sight, station: Station) -> bool:
    """Whether those on duty there could serve this customer, once they were free."""
    world, customer = sight.world, sight.customer
    if not station.servers or not station.spec.has_needs:
        return station.servers > 0

    def could_be_served(node: Node, arrival: Customer) -> bool:
        return units.first_fit(node.line, arrival, lambda pool, amount: amount <= world.pools[pool].size) is not None

    return foresee(world, formulas, customer, world.node_at(station.number, customer.kind), could_be_served)


def _least_loaded(stations: list[Station], is_staffed: Callable[[Station], bool], tie_breaker: int) -> Station:
    """The one with the fewest present or on their way. One that is not staffed comes last."""
    loads = [(not is_staffed(station), station.present + station.incoming) for station in stations]
    fewest = min(loads)
    tied = [station for station, load in zip(stations, loads, strict=True) if load == fewest]
    return tied[_scaled(tie_breaker, len(tied))]


def _shortest(formulas: Formulas, sight: Sight, rule: Any) -> Station:
    """The sample is drawn by Floyd's method. If no station in it is staffed, all the stations are looked at."""
    world, number = sight.world, sight.customer.number
    is_staffed = partial(_is_staffed_for, formulas, sight)

    def listed(places: list[int] | range) -> list[Station]:
        return [world.stations[world.spec.Target[rule.first_target + i].station] for i in places]

    tie_breaker, sample = world.draw(rule.stream, number), []
    for i, top in enumerate(range(rule.targets - rule.sample, rule.targets)):
        chosen = _scaled(world.draw(rule.first_sampler + i, number), top + 1)
        sample.append(top if chosen in sample else chosen)
    if sample and is_staffed(station := _least_loaded(listed(sample), is_staffed, tie_breaker)):
        return station
    return _least_loaded(listed(range(rule.targets)), is_staffed, tie_breaker)


def _destination(formulas: Formulas, sight: Sight, rule: Any) -> int | None:
    world, number = sight.world, sight.customer.number
    if rule.choice == Choice.SHORTEST:
        return _shortest(formulas, sight, rule).number
    if rule.choice == Choice.ROUND_ROBIN:
        turn = world.turns[rule.turn] = world.turns.get(rule.turn, -1) + 1
        return world.spec.Target[rule.first_target + turn % rule.targets].station
    if (chosen := world.draw(rule.stream, number) if rule.stream >= 0 else rule.targets - 1) < 0:
        return None
    target = world.spec.Target[rule.first_target + chosen]
    return target.station + (_scaled(world.draw(rule.copy, number), target.copies) if target.copies > 1 else 0)


def follow_rules(formulas: Formulas, sight: Sight, first_rule: int) -> Any:
    """The goal that the first rule that holds gives: a Node, the rule itself if it forks, or None to leave."""
    world, customer = sight.world, sight.customer
    for rule in world.spec.run_from("Rule", first_rule):
        if rule.when < 0 or formulas.value(sight, rule.when):
            formulas.assign(sight, rule.set, customer.number)
            if rule.choice == Choice.FORK:
                return rule
            station = _destination(formulas, sight, rule)
            return None if station is None else world.node_at(station, customer.kind)
    return None
