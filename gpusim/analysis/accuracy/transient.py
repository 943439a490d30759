"""Whether a model settles, and how long that takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.model.model import Model
from gpusim.model.network import offered_work
from gpusim.model.parts import Shortest
from gpusim.results.result import Result

PILOT_REPLICATIONS = 1024
FIRST_VISITS, MOST_VISITS, MOST_VISITS_IF_STABLE = 200, 5e4, 1e6
Runner = Callable[[Model, int], Result]


def over(model: Model, warmup: float, horizon: float) -> Model:
    """The model with another window; the old observation grid would not fit it."""
    values: dict[str, Any] = {"horizon": horizon, "warmup": warmup, "observe_every": None, "report_every": None}
    return model.with_values(values)


def round_up(time: float) -> float:
    """To two digits."""
    if time <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    return float(f"{math.ceil(time / unit - 1e-9) * unit:.3g}")


def overload(model: Model) -> str | None:
    """Why a station must grow without bound, where the loads alone prove it."""
    sheds = any(s.places(0) < math.inf or s.balking for s in model.stations.values())
    inexact = sheds or any(n.flow.patience or isinstance(n.flow.routing, Shortest) for n in model.nodes)
    for name, station in model.stations.items():
        here = [(n, rate) for n, rate in zip(model.nodes, model.visit_rates, strict=True) if n.station == name]
        if station.places(0) < math.inf:
            continue
        sure = [(n, n.outside_rate(model.horizon) if inexact else rate) for n, rate in here if not n.flow.patience]
        work = offered_work(station, sure) * (1 - (station.balking or [0])[-1])
        servers = station.staffing.values[0]
        steady_beat = (
            work <= servers
            and all(n.flow.service and n.flow.service.law.is_constant for n, _ in here)
            and all(n.flow.interarrival and n.flow.interarrival.law.is_constant and not n.flow.batch for n, _ in here)
        )
        if work > 0 and work >= servers * (1 - 1e-12) and not steady_beat:
            return (
                f"{name} is offered {work:.4g} servers' worth of work and has {servers:g}, so its queue "
                "grows without bound"
            )
    for node in model.nodes:
        if not node.can_leave and node.flow.has_source:
            return f"customers keep arriving at {node.path} and can never leave"
    return None


def surely_stable(model: Model) -> bool:
    """For one station, or a classless network without blocking, loads below 1 or bounded queues are enough."""
    loads = model.offered_loads()
    if any(node.flow.retrial for node in model.nodes) or (len(model.stations) > 1 and model.classes):
        return False
    if not any(node.flow.has_source for node in model.nodes):
        return True
    for name, station in model.stations.items():
        bounded = station.places(0) < math.inf
        if bounded and station.when_full == "block" and any(name in node.routes for node in model.nodes):
            return False
        impatient = all(node.flow.patience for node in model.nodes if node.station == name)
        load = loads[name]
        if not (bounded or impatient or (load is not None and load < 1)):
            return False
    return True


@dataclass
class Stability:
    rows: list[dict[str, Any]]
    horizon: float
    settled: bool
    problem: str | None


def check_stability(model: Model, run: Runner) -> Stability:
    """Doubles the run until the mean number over its second half, and its spread, stop changing."""
    per_time = max(model.expected_visits() - sum(n.flow.initial for n in model.nodes), 1e-9) / model.horizon
    slowest = max(node.mean_service for node in model.nodes)
    horizon = round_up(max(FIRST_VISITS / per_time, 10 * slowest) if per_time * model.horizon > 1e-6 else model.horizon)
    stable = surely_stable(model)
    if not stable and all(node.can_leave for node in model.nodes) and not any(n.flow.retrial for n in model.nodes):
        model = model.with_values({"drain": True})  # only time averages are wanted, and following could be slow
    rows: list[dict[str, Any]] = []
    before = None
    while True:
        result = run(over(model, horizon / 2, horizon), PILOT_REPLICATIONS)
        scopes = [f"stations.{name}" for name in model.stations] + ["system"]
        levels = [result._statistic(f"{scope}.mean_number") for scope in scopes]
        now = np.array([[s.value, s.spread()[0]] for s in levels])
        spread = math.sqrt(result._occupancy(None).mean(0.95)["variance"][50:].mean())
        rows.append(
            {"run length": horizon, "mean number": result.estimate("system.mean_number"), "standard deviation": spread}
        )
        if "BLOCKING" in result._plan.features and result.estimate("system.p_deadlock").estimate > 0:
            return Stability(rows, horizon, False, "it deadlocks")
        if before is not None:
            noise = 3 * np.hypot(now[:, 1], before[:, 1]) + 0.003 * now[:, 0]
            if (np.abs(now[:, 0] - before[:, 0]) <= noise).all() and spread <= 1.15 * rows[-2]["standard deviation"]:
                return Stability(rows, horizon, True, None)
            if per_time * horizon > (MOST_VISITS_IF_STABLE if stable else MOST_VISITS):
                grows = not stable and now[-1, 0] > 1.15 * before[-1, 0]
                why = (
                    f"the mean number present still grows by {now[-1, 0] / max(before[-1, 0], 1e-300):.2g} times "
                    f"as the run doubles to {horizon:g}"
                )
                return Stability(rows, horizon, False, why if grows else None)
        before, horizon = now, horizon * 2


def mser(curve: np.ndarray) -> int:
    """The truncation point, in the first half, that leaves the mean with the least standard error."""
    return int(np.argmin([curve[d:].var() / (len(curve) - d) for d in range(len(curve) // 2)]))


def transient_length(result: Result, tolerance: float) -> dict[str, float]:
    """By MSER on the mean curves, and as the time after which every p_i(t) stays near its limit."""
    by_mean = by_state = 0
    tolerance = max(tolerance, 2.2 / math.sqrt(result.replications))  # below this it would chase noise
    for name in result.model.stations:
        p = result.probabilities(name)
        half = len(p) // 2
        by_mean = max(by_mean, mser(p @ np.arange(p.shape[1])))
        astray = np.flatnonzero(np.abs(p[:half] - p[half:].mean(axis=0)).max(axis=1) > tolerance)
        by_state = max(by_state, astray[-1] + 1 if len(astray) else 0)
    return {"mser": result.times[by_mean], "states": result.times[by_state], "tolerance": tolerance}
