"""How much work a model offers its stations, as far as that can be told without running it."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from gpusim.formulas.parse import Formula
from gpusim.model.network import Key, Node, leading_to, reached
from gpusim.model.parts.routing import Shortest
from gpusim.model.parts.stations import Station

BALANCING_ROUNDS, BALANCING_STEPS = 3, 300


def hidden_nodes(nodes: list[Node], horizon: float) -> set[Key]:
    """Those whose arrivals depend on formulas, rules or forks."""
    by_key = {node.key: node for node in nodes}
    first = [
        key for n in nodes if n.entries != [n.key] or math.isnan(n.outside_rate(horizon)) for key in [n.key, *n.entries]
    ]
    for node in nodes:
        hiding = [b for b in node.branches if b.exit != "routing" or not node.has_plain_routes]
        first += [goal for branch in hiding for goal in branch.goals]
    return reached(first, lambda key: by_key[key].goals)


def offered_work(station: Station, nodes: Iterable[tuple[Node, float]]) -> float:
    """The servers that these nodes would keep busy or down, at their visit rates. NaN where formulas hide it."""
    work = sum(rate * node.mean_service for node, rate in nodes if rate)
    if station.breakdowns:
        work *= 1 + station.breakdowns.repair.law.mean / station.breakdowns.uptime.law.mean
    return math.nan if station.speed is not None else float(work)


def mean_servers(station: Station, horizon: float) -> float:
    """Over all copies. NaN for a formula."""
    if isinstance(station.servers, Formula):
        return math.nan
    return math.inf if station.is_junction else station.copies * station.staffing.total(horizon) / horizon


def solve_traffic(outside: Mapping[Key, float], routes: Mapping[Key, Mapping[str, float]]) -> dict[Key, float]:
    """The traffic equations: the rate at each node of `outside` is its own plus what the others route to it."""
    rates: dict[Key, float] = {}
    for kind in {kind for _, kind in outside}:
        index = {key: i for i, key in enumerate(sorted(key for key in outside if key[1] == kind))}
        balance = np.eye(len(index))
        for key, i in index.items():
            for to, share in routes[key].items():
                if (to, kind) in index:
                    balance[index[to, kind], i] -= share
        rates |= zip(index, np.linalg.solve(balance, [outside[key] for key in index]).tolist(), strict=True)
    return rates


class Traffic:
    """Arrivals per unit of time at each node if nobody were lost; NaN where hidden, or where customers never leave."""

    def __init__(self, nodes: list[Node], stations: Mapping[str, Station], horizon: float) -> None:
        self.nodes, self.stations, self.horizon = {node.key: node for node in nodes}, stations, horizon
        self.at: dict[str, list[Node]] = {name: [] for name in stations}
        for node in nodes:
            self.at[node.station].append(node)
        self.hidden = hidden_nodes(nodes, horizon)
        self.routes = {node.key: dict(node.routes) for node in nodes}
        self.rates = self._solve()
        choosers = [node for node in nodes if _balances(node)]
        for _ in range(BALANCING_ROUNDS if choosers else 0):
            for node in choosers:
                self._balance(node)
            self.rates = self._solve()

    def _solve(self) -> dict[Key, float]:
        edges = [(key, (to, key[1])) for key, routes in self.routes.items() for to in routes]
        leaving = leading_to([key for key, node in self.nodes.items() if node.exit_chance], edges)
        outside = {
            key: self.nodes[key].outside_rate(self.horizon) * self.stations[key[0]].copies
            for key in leaving - self.hidden
        }
        return dict.fromkeys(self.nodes, math.nan) | solve_traffic(outside, self.routes)

    def work(self, name: str) -> float:
        return offered_work(self.stations[name], [(node, self.rates[node.key]) for node in self.at[name]])

    def _balance(self, node: Node) -> None:
        """Customers who join the shortest queue spread so that the stations' loads are as even as they can be."""
        names, rate = list(self.routes[node.key]), self.rates[node.key]
        shares = np.array(list(self.routes[node.key].values()))
        each = np.array([offered_work(self.stations[to], [(self.nodes[to, node.kind], rate)]) for to in names])
        others = np.array([self.work(to) for to in names]) - shares * each
        servers = np.array([mean_servers(self.stations[to], self.horizon) for to in names])
        if not np.isfinite(others).all() or np.isnan(servers).any() or not servers.any():
            return
        for _ in range(BALANCING_STEPS):
            loads = np.maximum((others + shares * each) / np.maximum(servers, 1e-300), 1e-9)
            shares = np.maximum(shares / loads / (shares / loads).sum(), 1e-12)
        shares = shares * (servers > 0)
        for to, share in zip(names, (shares / shares.sum()).tolist(), strict=True):
            self.rates[to, node.kind] += rate * (share - self.routes[node.key][to])
            self.routes[node.key][to] = share


def _balances(node: Node) -> bool:
    to = next(iter(node.rules("routing").values())).to if len(node.routes) > 1 else None
    return isinstance(to, Shortest) and to.sample != 1
