"""What Erlang C says of a staffing question, from the model's own rates."""

import math
from collections.abc import Sequence

import numpy as np

from gpusim.analysis.decisions.constraints import Constraint
from gpusim.model.model import Model
from gpusim.model.traffic import Traffic

FIGURES = ("service_level", "p_wait", "mean_wait")  # that the formula gives


def erlang_c(rate: float, service: float, target: float, constraints: Sequence[Constraint]) -> int | None:
    """The servers that a stationary M/M/c queue needs. None if the rates are not known, or no number will do."""
    if rate == 0:
        return 0
    load = rate * service
    if not 0 < load < math.inf:
        return None
    blocked = 1.0
    for servers in range(1, int(2 * load) + 100):
        blocked = load * blocked / (servers + load * blocked)
        if servers > load:
            waits = blocked / (1 - load / servers * (1 - blocked))
            speed = (servers - load) / service
            figures = {
                "p_wait": waits,
                "mean_wait": waits / speed,
                "service_level": 1 - waits * math.exp(-speed * target),
            }
            if all((figures[one.metric] >= one.bound) == one.at_least for one in constraints):
                return servers
    return None


def _arrivals_until(model: Model, station: str, time: float) -> np.ndarray:
    """The expected number of each class, if nobody were lost on the way. NaN where formulas or rules hide it."""
    nodes = model.traffic.at[station]
    if time == 0:
        return np.zeros(len(nodes))
    rates = Traffic(model.nodes, model.stations, time).rates
    return time * np.array([rates[node.key] for node in nodes])


def servers_by_erlang_c(
    model: Model, station: str, edges: np.ndarray, constraints: Sequence[Constraint]
) -> list[int | None] | None:
    """For each interval between these edges. None if the formula gives none of the constrained figures."""
    own = [one for one in constraints if one.path == f"stations.{station}.{one.metric}" and one.metric in FIGURES]
    if not own:
        return None
    spec = model.stations[station]
    services = np.array([node.mean_service if spec.speed is None else math.nan for node in model.traffic.at[station]])
    until = np.array([_arrivals_until(model, station, edge) for edge in edges])
    arrivals = np.diff(until, axis=0)
    arrivals[arrivals < 1e-12 * until[1:]] = 0  # what rounding leaves of none
    servers = []
    for by_class, length in zip(arrivals, np.diff(edges), strict=True):
        total = by_class.sum()
        rate = total / length if total else 0
        service = by_class @ services / total if total else 0
        servers.append(erlang_c(float(f"{rate:.12g}"), service, spec.wait_target or 0, own))
    return servers
