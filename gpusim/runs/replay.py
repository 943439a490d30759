"""Customer-by-customer logs of chosen replications."""

from typing import TYPE_CHECKING

import numpy as np

from gpusim.backends.backend import Backend
from gpusim.backends.choice import choose_backends
from gpusim.errors import InputError, whole_number
from gpusim.model.model import Model
from gpusim.planning.layout import K
from gpusim.planning.plan import Plan
from gpusim.planning.planner import build_plan
from gpusim.results.result import frame
from gpusim.runs.merge import ResultLike, as_result

if TYPE_CHECKING:
    from pandas import DataFrame

OUTCOMES = ("served", "lost", "balked", "abandoned", "unfinished")
MOST_VISITS = 20_000_000


def visit_log(model: Model, plan: Plan, replications: range, backend: Backend) -> "DataFrame":
    """Every visit from time 0 to the horizon; `plan` must log."""
    if (visits := plan.visits * len(replications)) > MOST_VISITS:
        raise InputError(
            f"that log would have about {visits:,.0f} rows, and the limit is {MOST_VISITS:,}; ask for less"
        )
    log = backend.run(plan, replications).log
    node, outcome = log[:, K.LOG_NODE], log[:, K.LOG_OUTCOME]
    arrived, started, left, wait = (
        plan.clock.time(log[:, f]) for f in (K.LOG_ARRIVED, K.LOG_STARTED, K.LOG_LEFT, K.LOG_WAIT)
    )
    ended = outcome != K.NEVER_FINISHED
    return frame(
        {
            "replication": log[:, K.LOG_REPLICATION],
            "customer": log[:, K.LOG_CUSTOMER] + 1,
            "class": np.array([n.kind for n in model.nodes], object)[node],
            "station": np.array([n.station for n in model.nodes], object)[node],
            "arrived": arrived,
            "started": np.where(started >= 0, started, np.nan),
            "left": np.where(ended, left, np.nan),
            "wait": np.where(ended & ~np.isin(outcome, [K.WAS_LOST, K.HAS_BALKED]), wait, np.nan),
            "outcome": np.array(OUTCOMES, object)[outcome],
            "counted": log[:, K.LOG_ARRIVED] >= plan.warmup,
        }
    )


def replay(result: ResultLike, replication: int | range, *, backend: str = "auto") -> "DataFrame":
    """One replication of a run (or a range of them), a row for each visit to a station. Counts from 0."""
    result = as_result(result)
    if not isinstance(replication, range):
        replication = range(number := whole_number("replication", replication, 0, 2**63 - 2), number + 1)
    ranges = result._tally.ranges
    if replication.step != 1 or not any(a <= replication.start < replication.stop <= b for a, b in ranges):
        held = ", ".join(f"{a:,} to {b - 1:,}" for a, b in ranges[:5])
        raise InputError(f"replication: {replication.start:,} is not in this result, which holds {held}")
    plan = build_plan(result.model, result.seed, sampling=result.sampling, tables=result._plan.tables, logs=True)
    return visit_log(result.model, plan, replication, choose_backends(backend, [plan])[0][0])
