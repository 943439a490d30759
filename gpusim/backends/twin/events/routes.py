"""Rules: where a customer goes next."""

from typing import Any

from gpusim.backends.twin.events.formulas import Formulas, Sight
from gpusim.backends.twin.events.world import Station, World
from gpusim.tally.headers import K


def _scaled(uniform: int, count: int) -> int:
    return uniform * count >> 32


def _least_loaded(stations: list[Station], tie_breaker: int) -> Station:
    """The one with the fewest present or on their way. One with nobody on duty comes last."""
    loads = [(station.servers == 0, station.present + station.incoming) for station in stations]
    fewest = min(loads)
    tied = [station for station, load in zip(stations, loads, strict=True) if load == fewest]
    return tied[_scaled(tie_breaker, len(tied))]


def _shortest(world: World, rule: Any, number: int) -> Station:
    """The sample is drawn by Floyd's method. If nobody is on duty anywhere in it, all the stations are looked at."""

    def listed(places: list[int] | range) -> list[Station]:
        return [world.stations[world.spec.Target[rule.first_target + i].station] for i in places]

    tie_breaker, sample = world.draw(rule.stream, number), []
    for i, top in enumerate(range(rule.targets - rule.sample, rule.targets)):
        chosen = _scaled(world.draw(rule.first_sampler + i, number), top + 1)
        sample.append(top if chosen in sample else chosen)
    if sample and (station := _least_loaded(listed(sample), tie_breaker)).servers:
        return station
    return _least_loaded(listed(range(rule.targets)), tie_breaker)


def _destination(world: World, rule: Any, number: int) -> int | None:
    if rule.choice == K.SHORTEST:
        return _shortest(world, rule, number).number
    if rule.choice == K.ROUND_ROBIN:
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
            if rule.choice == K.FORK:
                return rule
            station = _destination(world, rule, customer.number)
            return None if station is None else world.node_at(station, customer.kind)
    return None
