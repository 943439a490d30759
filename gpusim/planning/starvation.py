"""Who is sure to finish, as far as the model's structure and loads tell. They are followed however long it takes.

One who waits is IN_TURN if nobody can overtake it, and LIGHTLY_LOADED if those who can leave some servers' time over.
It is OVERTAKEN if they do not, and UNKNOWN where formulas, pools or blocking hide the answer.
"""

import math

from gpusim.model.hand_overs import is_dispatched
from gpusim.model.model import Model
from gpusim.model.network import Key, Node, blocking_stations, leading_to, reached
from gpusim.model.parts.stations import Station
from gpusim.model.traffic import Traffic, mean_servers, offered_work
from gpusim.planning.codes import Assurance

LEAST_EXIT_CHANCE = 1e-6  # a loop with less is as good as closed
LONG_RUN = 1e6  # horizons, over which a schedule's last period or its cycle is all that counts


def _has_conditions(station: Station) -> bool:
    return is_dispatched(station) or station.speed is not None


def _overtakers(station: Station, node: Node, others: list[Node]) -> list[Node]:
    by_priority = station.discipline in ("priority", "preemptive")
    if station.order_by is None and (by_priority or station.discipline == "fifo"):
        return [other for other in others if by_priority and other.priority < node.priority]
    return [other for other in others if not by_priority or other.priority <= node.priority]


def assurances(model: Model) -> dict[Key, int]:
    blocking = blocking_stations(model.nodes, model.stations)
    any_conditions = any(map(_has_conditions, model.stations.values()))
    at: dict[str, list[Node]] = {}
    for node in model.nodes:
        at.setdefault(node.station, []).append(node)
    traffic, found = None, {}
    for node in model.nodes:
        station = model.stations[node.station]
        is_held = any(other.onward & blocking for other in at[node.station])
        if _has_conditions(station) or (is_held and any_conditions):
            found[node.key] = Assurance.UNKNOWN
        elif not (overtakers := _overtakers(station, node, at[node.station])):
            found[node.key] = Assurance.IN_TURN
        else:
            traffic = traffic or (
                Traffic(model.nodes, model.stations, LONG_RUN * model.horizon) if model.schedules else model.traffic
            )
            work = offered_work(station, [(other, traffic.rates[other.key]) for other in overtakers])
            servers = mean_servers(station, traffic.horizon)
            is_known = math.isfinite(work) and (work >= servers or not is_held)
            if not is_known:
                found[node.key] = Assurance.UNKNOWN
            elif work < servers:
                found[node.key] = Assurance.LIGHTLY_LOADED
            else:
                found[node.key] = Assurance.OVERTAKEN
    return found


def sure_to_leave(model: Model) -> set[Key]:
    """The nodes from which no choice of rules, and no endless retrial, could keep a customer in the system."""
    nodes = {node.key: node for node in model.nodes}
    goals = {key: node.goals for key, node in nodes.items()}
    trapped = set(nodes)
    while escaped := {
        key
        for key in trapped
        if not any(
            b.goals and b.leaving < LEAST_EXIT_CHANCE and trapped.issuperset(b.goals) for b in nodes[key].branches
        )
    }:
        trapped -= escaped
    for key, node in nodes.items():
        retries = node.flow.retrial and node.flow.retrial.probability > 1 - LEAST_EXIT_CHANCE
        multiplies = any(branch.forks for branch in node.branches) and key in reached(goals[key], goals.__getitem__)
        trapped |= {key} if multiplies or (retries and any(b.exit == "if_full" for b in node.branches)) else set()
    return set(nodes) - leading_to(trapped, [(key, goal) for key in nodes for goal in goals[key]])
