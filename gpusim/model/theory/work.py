"""How much of a server, or of a pool, one visit takes."""

import math

from gpusim.formulas.parse import Formula
from gpusim.formulas.spans import Span
from gpusim.model.model import Model
from gpusim.model.network import Node
from gpusim.model.parts.pools import alternatives_of
from gpusim.model.theory.values import mean_value, span_of_value


def mean_service(model: Model, node: Node) -> float:
    """At a speed of 1. NaN where a formula hides it."""
    if math.isnan(node.mean_service) and isinstance(node.flow.service, Formula):
        return mean_value(model, node.flow.service)
    return node.mean_service


def speed_span(model: Model, station: str) -> Span:
    speed = model.stations[station].speed
    return Span.of(1.0) if speed is None else span_of_value(model, speed)


def _repair_factor(model: Model, station: str) -> float:
    breakdowns = model.stations[station].breakdowns
    return 1 + breakdowns.repair.law.mean / breakdowns.uptime.law.mean if breakdowns else 1.0


def least_server_time(model: Model, node: Node) -> float:
    """A lower bound on the mean time for which a visit holds a server, with repairs."""
    service = mean_service(model, node)
    if math.isnan(service):
        service = max(span_of_value(model, node.flow.service or 0.0).low, 0)
    fastest = speed_span(model, node.station).high
    return service * _repair_factor(model, node.station) / fastest if fastest > 0 else 0.0


def server_time(model: Model, node: Node) -> float:
    """The mean time for which a visit holds a server, with repairs but no blocking. NaN unless it is known exactly."""
    speed = speed_span(model, node.station)
    if speed.low != speed.high or speed.low <= 0:
        return math.nan
    return mean_service(model, node) * _repair_factor(model, node.station) / speed.low


def least_amount(model: Model, node: Node, pool: str) -> float:
    """A lower bound on the mean units of the pool that a visit holds, whichever alternative it takes."""

    def least(amount: int | Formula) -> float:
        span = span_of_value(model, amount)
        is_apart_from_the_service = not isinstance(node.flow.service, Formula)
        if isinstance(amount, Formula) and span.whole and is_apart_from_the_service:
            mean = mean_value(model, amount)
            if math.isfinite(mean):
                return mean
        return math.floor(max(span.low, 0))

    return min((least(amounts.get(pool, 0)) for amounts in alternatives_of(node.flow.needs)), default=0.0)


def is_a_repair_crew(model: Model, pool: str) -> bool:
    crews = [station.breakdowns.needs for station in model.stations.values() if station.breakdowns]
    return any(pool in amounts for needs in crews for amounts in alternatives_of(needs))


def users_of(model: Model, pool: str) -> list[Node]:
    return [node for node in model.nodes if node.is_visited and pool in pools_of(node)]


def pools_of(node: Node) -> set[str]:
    """Those in any of its alternatives."""
    return {pool for amounts in alternatives_of(node.flow.needs) for pool in amounts}
