"""The arrival rates and offered loads, up to the horizon, that theory knows exactly. The others are NaN."""

import math

from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.network import Key, Node, reached
from gpusim.model.parts.pools import alternatives_of
from gpusim.model.theory.flows import Flows, failure_branches, flows_of
from gpusim.model.theory.levels import Levels
from gpusim.model.theory.memo import once_per_model
from gpusim.model.theory.work import is_a_repair_crew, least_amount, server_time, users_of
from gpusim.model.traffic import mean_servers


def _first_tries_are_known(flows: Flows, station: str) -> bool:
    """Whether everyone who comes there for the first time does so by plain routes, and nobody is lost on the way."""
    model = flows.model

    def onward(key: Key) -> list[Key]:
        node = flows.nodes[key]
        retries = failure_branches(node) if node.station == station else []
        return [goal for branch in node.branches if branch not in retries for goal in branch.goals]

    def is_plain(node: Node) -> bool:
        is_lossless = node.station == station or flows.share_surely_served(node) == 1
        return is_lossless and node.has_plain_routes and not flows.chooses_by_queue(node)

    upstream = flows.upstream(station)
    sources = [node for node in model.nodes if node.flow.has_source and upstream.intersection(node.entries)]
    if any(node.entries != [node.key] or math.isnan(node.outside_rate(model.horizon)) for node in sources):
        return False
    on_the_way = [flows.nodes[key] for key in reached([node.key for node in sources], onward) & upstream]
    if any(model.stations[node.station].on_arrival and not node.is_entered for node in on_the_way):
        return False
    return all(is_plain(node) for node in on_the_way if upstream.intersection(onward(node.key)))


@once_per_model
def exact_rates(model: Model) -> dict[Key, float]:
    """Those who fail at a station and come back to it count once."""
    flows = flows_of(model)
    rates = model.traffic.rates | dict.fromkeys(flows.behind_losses, math.nan)
    retried = [name for name in model.stations if flows.retry_loop(name) and _first_tries_are_known(flows, name)]
    if retried:
        first_tries = flows.rates(Levels(model, is_long_run=False))
        rates |= {node.key: first_tries[node.key] for name in retried for node in flows.at(name)}
    return rates


def _work(model: Model, node: Node) -> float:
    rate = exact_rates(model)[node.key]
    return rate * server_time(model, node) if rate else 0.0


def _station_load(model: Model, name: str) -> float:
    servers = mean_servers(model.stations[name], model.horizon)
    if servers == math.inf and model.stations[name].has_needs:
        return 0.0
    return sum(_work(model, node) for node in flows_of(model).at(name)) / servers if servers else math.nan


def _takes_a_known_amount(model: Model, node: Node, pool: str) -> bool:
    """For the length of its service, and no longer."""
    alternatives = alternatives_of(node.flow.needs)
    is_held_longer = pool in (node.flow.keep or ()) or bool(flows_of(model).blockers(node.station))
    return len(alternatives) == 1 and not isinstance(alternatives[0][pool], Formula) and not is_held_longer


def _pool_load(model: Model, name: str) -> float:
    users = users_of(model, name)
    size = model.pools[name].size
    is_work_known = all(_takes_a_known_amount(model, node, name) for node in users)
    if not is_work_known or is_a_repair_crew(model, name) or isinstance(size, Formula):
        return math.nan
    units = Levels(model, is_long_run=False).mean(size)
    return sum(_work(model, node) * least_amount(model, node, name) for node in users) / units if units else math.nan


@once_per_model
def exact_loads(model: Model) -> dict[str, float]:
    """By path, of each station's own servers and of each pool."""
    stations = {f"stations.{name}": _station_load(model, name) for name in model.stations}
    return stations | {f"pools.{name}": _pool_load(model, name) for name in model.pools}
