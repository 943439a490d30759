"""Where customers go: who feeds a station, who may be lost on the way, who comes back, and at what rates."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property

from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.network import Branch, Key, Node, blocking_stations, blocks, leading_to, never_held_back, reached
from gpusim.model.parts.routing import Shortest
from gpusim.model.theory.levels import Levels
from gpusim.model.theory.memo import once_per_model
from gpusim.model.traffic import solve_traffic


def failure_branches(node: Node) -> list[Branch]:
    """The ways out of those who are lost, balk, abandon or time out."""
    return [branch for branch in node.branches if branch.exit != "routing"]


def stations_of(keys: Iterable[Key]) -> set[str]:
    return {station for station, _ in keys}


class Flows:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.nodes = {node.key: node for node in model.nodes}
        self.feeders: dict[Key, list[Key]] = {key: [] for key in self.nodes}
        for node in model.nodes:
            for goal in node.goals:
                self.feeders[goal].append(node.key)
        self.blocking = blocking_stations(model.nodes, model.stations)
        self._never_held_back = never_held_back(model.nodes, model.stations)

    def at(self, station: str) -> list[Node]:
        """The classes that visit it."""
        return [node for node in self.model.traffic.at[station] if node.is_visited]

    def downstream(self, starts: Iterable[Key]) -> set[Key]:
        """With the starts themselves."""
        return reached(starts, lambda key: self.nodes[key].goals)

    def upstream(self, station: str) -> set[Key]:
        """With the station's own nodes."""
        return reached([node.key for node in self.at(station)], self.feeders.__getitem__)

    def after(self, nodes: Iterable[Node]) -> set[Key]:
        return self.downstream(goal for node in nodes for goal in node.goals)

    def feeding_stations(self, station: str) -> set[str]:
        """Those from which customers come straight to this one."""
        return stations_of(key for node in self.at(station) for key in self.feeders[node.key])

    @cached_property
    def open_nodes(self) -> set[Key]:
        """Those that outside arrivals or the copies of a fork can reach. The others have only initial customers."""
        starts = [key for node in self.model.nodes if node.flow.has_source for key in node.entries]
        starts += [goal for node in self.model.nodes for b in node.branches if b.forks for goal in b.goals]
        return self.downstream(starts)

    def blockers(self, station: str) -> list[str]:
        """The stations that can hold up its servers by being full."""
        if self.model.stations[station].is_junction:
            return []
        return sorted({goal for node in self.at(station) for goal in node.onward & self.blocking})

    def turns_away(self, node: Node) -> bool:
        """Whether an arrival can be lost for want of room, where others would wait upstream."""
        station = self.model.stations[node.station]
        if not station.is_limited:
            return False
        comes_from_outside = any(other.flow.has_source for other in self.model.traffic.at[node.station])
        return comes_from_outside or not blocks(station) or node.station in self._never_held_back

    def share_surely_served(self, node: Node) -> float:
        """Of those who come, however long the queue is."""
        flow = node.flow
        balking = self.model.stations[node.station].balking
        if flow.patience or flow.timeout:
            return 0.0
        if flow.retrial and flow.retrial.probability == 1:
            return 1.0
        if self.turns_away(node) or isinstance(balking, Formula):
            return 0.0
        return 1 - max(balking or [0.0])

    def retry_loop(self, station: str, *, endless: bool = False) -> set[str]:
        """The stations through which those who fail at this one come back to it. Empty if none do.

        With `endless`, only the ways back on which chance does not let some of them go.
        """
        nodes = self.at(station)
        ways = [branch for node in nodes for branch in failure_branches(node) if not (endless and branch.leaving)]
        onward = self.downstream(goal for branch in ways for goal in branch.goals)
        loop = stations_of(onward & self.upstream(station)) if onward else set()
        spec = self.model.stations[station]
        chances = [node.flow.retrial.probability for node in nodes if node.flow.retrial]
        if (spec.is_limited or spec.may_balk) and any(chance == 1 or not endless for chance in chances):
            loop.add(station)
        return loop

    def chooses_by_queue(self, node: Node) -> bool:
        """Whether the lengths of queues decide among several stations."""
        if len(node.routes) < 2:
            return False
        destination = next(iter(node.rules("routing").values())).to
        return isinstance(destination, Shortest) and destination.sample != 1

    @cached_property
    def behind_losses(self) -> set[Key]:
        """The nodes that some customers may not reach, since they were lost or gave up before."""
        return self.after(node for node in self.model.nodes if node.is_visited and self.share_surely_served(node) < 1)

    def rates(self, levels: Levels, passed_on: Callable[[Node], float] = lambda _: 1.0) -> dict[Key, float]:
        """Arrivals by way of plain routes, if this share of each node's takes them. NaN where nobody ever leaves."""
        nodes = [node for node in self.model.nodes if node.entries == [node.key]]
        routes = {node.key: {to: passed_on(node) * share for to, share in node.routes.items()} for node in nodes}
        outside = {node.key: levels.outside_rate(node) for node in nodes}
        exits = [node.key for node in nodes if node.exit_chance or passed_on(node) < 1]
        edges = [(key, (to, key[1])) for key, shares in routes.items() for to in shares]
        solved = solve_traffic(
            {key: 0.0 if math.isnan(outside[key]) else outside[key] for key in leading_to(exits, edges)}, routes
        )
        return dict.fromkeys(self.nodes, math.nan) | solved


@once_per_model
def flows_of(model: Model) -> Flows:
    return Flows(model)
