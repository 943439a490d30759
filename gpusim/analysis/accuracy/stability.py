"""Whether a model settles."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.backends.scale_run import plan_for
from gpusim.model.model import Model
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.long_run import slowest_cycle
from gpusim.model.theory.stability import proven_overloads, stations_that_may_grow, trapped_sources
from gpusim.results.result import Result, record_of
from gpusim.tally.slots import RunTotal

PILOT_REPLICATIONS, MIN_IN_A_PILOT, PILOT_VISITS = 1024, 32, 2e8
PROBE_REPLICATIONS, PROBE_VISITS = 64, 3e5
CYCLES = 10  # of the slowest, before a model can be taken to have settled
FIRST_VISITS, MAX_VISITS, MAX_VISITS_IF_STABLE = 200, 5e4, 1e6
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
    """Why a queue must grow without bound, where theory proves it."""
    overloads = proven_overloads(model)
    if overloads:
        first = overloads[0]
        subject = f"pool {first.name}" if first.table == "pools" else first.name
        return (
            f"{subject} is overloaded, with work for {first.work:.4g} where {first.capacity:g} can serve, so its "
            "queue grows without bound"
        )
    trapped = trapped_sources(model)
    if trapped:
        return f"it is overloaded, since customers keep arriving at {trapped[0].path} and can never leave"
    return None


def surely_stable(model: Model) -> bool:
    """Variables can drift, and customers can deadlock, where no queue grows."""
    can_stall = model.formulas or model.pools or flows_of(model).blocking
    return not can_stall and not stations_that_may_grow(model)


@dataclass
class Stability:
    rows: list[dict[str, Any]]
    horizon: float
    settled: bool
    problem: str | None


def visits_per_time(model: Model) -> float:
    visits = plan_for(model, 0).visits if model.hides_its_pace else model.expected_visits()
    return max(visits - sum(node.flow.initial for node in model.nodes), 1e-9) / model.horizon


def _levels(result: Result) -> np.ndarray:
    """The mean numbers present and the time averages, with their standard errors."""
    model, metrics = result.model, record_of(result).metrics
    paths = [f"stations.{name}.mean_number" for name in model.stations] + [
        f"measures.{name}" for name, m in model.measures.items() if m.per == "time"
    ]
    statistics = [metrics[path] for path in [*paths, "system.mean_number"] if path in metrics.catalog.paths]
    return np.nan_to_num([[statistic.value, statistic.spread()[0]] for statistic in statistics])


def _agree(one: np.ndarray, other: np.ndarray, errors: float) -> bool:
    return bool(
        (np.abs(one[:, 0] - other[:, 0]) <= errors * np.hypot(one[:, 1], other[:, 1]) + 0.003 * np.abs(one[:, 0])).all()
    )


def check_stability(model: Model, run: Runner) -> Stability:
    """Doubles the run until the mean number over its second half, and its spread, stop changing.

    Variables may change too seldom for that to show, so a model that has any must also agree with a few long runs.
    """
    per_time, stable = visits_per_time(model), surely_stable(model)
    first = max(FIRST_VISITS / per_time, CYCLES * slowest_cycle(model)[0])
    horizon = round_up(first if per_time * model.horizon > 1e-6 else model.horizon)
    last = max((MAX_VISITS_IF_STABLE if stable else MAX_VISITS) / per_time, 2 * horizon)
    leaves = all(node.can_leave and not node.flow.retrial for node in model.nodes)
    # Only time averages are wanted, and following could be slow.
    model = model.with_values(
        {"counting": "finished"} if model.formulas else {"drain": True} if leaves and not stable else {}
    )
    rows: list[dict[str, Any]] = []
    before = far = None
    while True:
        result = run(
            over(model, horizon / 2, horizon),
            int(np.clip(PILOT_VISITS / (per_time * horizon), MIN_IN_A_PILOT, PILOT_REPLICATIONS)),
        )
        record, now = record_of(result), _levels(result)
        spread = math.sqrt(record.occupancy(None).mean(0.95)["variance"][50:].mean())
        rows.append(
            {"run length": horizon, "mean number": result.estimate("system.mean_number"), "standard deviation": spread}
        )
        if record.metrics.total(RunTotal.DEADLOCKED, "run"):
            return Stability(rows, horizon, False, "it deadlocks")
        if before is not None and _agree(now, before, 3) and spread <= 1.15 * rows[-2]["standard deviation"]:
            if model.variables and far is None and (length := round_up(PROBE_VISITS / per_time)) > horizon:
                far, last = _levels(run(over(model, length / 2, length), PROBE_REPLICATIONS)), max(last, length)
            if far is None or _agree(now, far, 3.5):
                return Stability(rows, horizon, True, None)
        if before is not None and horizon > last:
            growth = now[-1, 0] / max(before[-1, 0], 1e-300)
            why = (
                f"it is overloaded, since the mean number present still grows by {growth:.2g} times as the run "
                f"doubles to {horizon:g}"
            )
            return Stability(rows, horizon, False, why if not stable and growth > 1.15 else None)
        before, horizon = now, horizon * 2
