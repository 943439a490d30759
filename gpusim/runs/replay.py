"""Customer-by-customer logs of chosen replications."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusim.backends.backend import Backend
from gpusim.backends.choice import choose_backends
from gpusim.backends.scale_run import plan_for
from gpusim.errors import InputError, RunError, whole_number
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.model.model import Model
from gpusim.planning.flags import Flag
from gpusim.planning.plan import Plan
from gpusim.results.files import is_hdf5
from gpusim.results.loading import as_result
from gpusim.results.result import Result, frame, record_of
from gpusim.runs.earlier import correction_of, plan_of
from gpusim.runs.settings import Settings
from gpusim.tally.outcomes import OUTCOME_NAMES
from gpusim.tally.slots import LogField, Outcome
from gpusim.tally.tally import gaps

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_VISITS = 20_000_000


def _further_columns(model: Model, plan: Plan, log: np.ndarray) -> dict[str, Any]:
    """Only for a model that has copies, forks, attributes or pools."""
    columns: dict[str, Any] = {}
    if Flag.COPIES in plan.features:
        station = plan.nodes["station"][log[:, LogField.LOG_NODE]]
        columns["station_copy"] = station - plan.arrays["Site"]["first"][plan.stations["site"][station]] + 1
    if Flag.FORKS in plan.features:
        columns |= {
            "copy": log[:, LogField.LOG_COPY],
            "parent": np.where(log[:, LogField.LOG_FAMILY] >= 0, log[:, LogField.LOG_FAMILY], np.nan),
        }
    extras = log[:, LogField.count() :].T
    columns |= {
        f"attributes.{name}": bits.copy().view(float) for name, bits in zip(model.attributes, extras, strict=False)
    }
    return columns | {
        f"pools.{name}": units for name, units in zip(model.pools, extras[len(model.attributes) :], strict=True)
    }


def log_frame(model: Model, plan: Plan, log: np.ndarray) -> "DataFrame":
    log = log.reshape(-1, plan.log_width)
    row, outcome = plan.nodes["row"][log[:, LogField.LOG_NODE]], log[:, LogField.LOG_OUTCOME]
    arrived, started, left, wait = (
        plan.legend.clock.time(log[:, f])
        for f in (LogField.LOG_ARRIVED, LogField.LOG_STARTED, LogField.LOG_LEFT, LogField.LOG_WAIT)
    )
    stations, classes = np.array(plan.legend.nodes, object).T
    ended = outcome != Outcome.NEVER_FINISHED
    columns = {
        "replication": log[:, LogField.LOG_REPLICATION],
        "customer": log[:, LogField.LOG_CUSTOMER] + 1,
        "class": classes[row],
        "station": stations[row],
        "arrived": arrived,
        "started": np.where(started >= 0, started, np.nan),
        "left": np.where(ended, left, np.nan),
        "wait": np.where(ended & ~np.isin(outcome, [Outcome.WAS_LOST, Outcome.HAS_BALKED]), wait, np.nan),
        "outcome": np.array(OUTCOME_NAMES, object)[outcome],
        "counted": log[:, LogField.LOG_COUNTED].astype(bool),
    }
    return frame(columns | _further_columns(model, plan, log))


def visit_log(model: Model, plan: Plan, replications: range, backend: Backend) -> "DataFrame":
    """Every visit from time 0 to the horizon, and later ones that count; `plan` must log."""
    if (visits := plan.visits * len(replications)) > MAX_VISITS:
        raise InputError(f"that log would have about {visits:,.0f} rows, and the limit is {MAX_VISITS:,}; ask for less")
    try:
        return log_frame(model, plan, backend.run(plan, replications).log)
    except RunError as error:
        error.log = log_frame(model, plan, error.log)
        raise


def _of_a_run(result: Result, replications: range) -> tuple[Model, Plan]:
    record = record_of(result)
    if missing := gaps(record.tally.ranges, replications.start, replications.stop):
        held = ", ".join(f"{a:,} to {b - 1:,}" for a, b in record.tally.ranges[:5])
        raise InputError(f"replication: {missing[0][0]:,} is not in this result, which holds {held}")
    if correction := correction_of(record):
        raise InputError(
            f"cannot replay this result: it is from before a correction ({correction}); "
            f"to see what the model does today, replay its file with --seed {record.legend.seed}"
        )
    return record.model, plan_of(record, logs=True)


def replay(
    result: Result | ModelLike,
    replication: int | range,
    *,
    backend: str = "auto",
    seed: int | None = None,
    sampling: str = "independent",
) -> "DataFrame":
    """One replication of a run (or a range of them), a row for each visit to a station. Counts from 0.

    With a `seed`, it takes a model in place of a run. If a formula fails, the RunError's `log` has the rows so far.
    """
    if not isinstance(replication, range):
        replication = range(number := whole_number("replication", replication, 0, 2**63 - 2), number + 1)
    if replication.step != 1 or not replication or replication.start < 0:
        raise InputError(
            f"replication: {replication!r} must hold one replication or more, in steps of 1 from 0 or later"
        )
    is_saved = isinstance(result, str | os.PathLike) and (
        is_hdf5(Path(result)) or (seed is None and not str(result).endswith((".toml", ".json")))
    )
    if isinstance(result, Result) or is_saved:
        if seed is not None:
            raise InputError("seed: a saved run has its own; leave it out, or give the model file")
        model, plan = _of_a_run(as_result(result), replication)  # type: ignore[arg-type]
    elif seed is None:
        raise InputError("to replay a model, give the seed of its run with --seed; or give a result written with -o")
    else:
        Settings(seed=seed, sampling=sampling)
        plan = plan_for(model := load_model(result), seed, sampling=sampling, logs=True)
    return visit_log(model, plan, replication, choose_backends(backend, [plan])[0][0])
