"""Responses, one figure a replication, from the simulator."""

import numpy as np

from gpusim.analysis.validation.observations import Response
from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.results.estimates import divide
from gpusim.results.record import Record
from gpusim.results.result import record_of
from gpusim.runs.replay import log_frame
from gpusim.runs.session import Session, session
from gpusim.runs.settings import Settings

LOGGED_VISITS = 1_000_000  # at a time


def _from_groups(record: Record, response: Response, replications: range) -> np.ndarray:
    """Each group holds one replication at most."""
    if response.name == "p_timeout" and not record.metrics.catalog.has_timeouts:
        return np.zeros(len(replications))
    if (terms := record.metrics[response.path].terms) is None:
        raise InputError(f"response: {response.path} has no figure for a single day; choose a mean or a share")
    return divide(*terms)[: len(replications)]


def _from_log(current: Session, record: Record, response: Response, replications: range) -> np.ndarray:
    log = log_frame(record.model, current.plans[0], record.tally.log)
    log = log[log["counted"] & (log["station"] == response.station) & log["wait"].notna()]
    times = log["wait"] if response.quantity == "wait" else log["left"] - log["arrived"]
    return response.per_day(times.to_numpy(), log["replication"].to_numpy() - replications.start, len(replications))


def simulate_responses(model: Model, response: Response, count: int, settings: Settings) -> tuple[np.ndarray, str]:
    """The response of each of `count` replications (NaN where nobody came), and the backend that ran them."""
    parts = []
    with session([model], settings, logs=response.level is not None) as current:
        plan = current.plans[0]
        if response.level is None:
            _from_groups(record_of(current.results()[0]), response, range(0))
        size = plan.legend.groups if response.level is None else max(int(LOGGED_VISITS / (plan.visits + 1)), 1)
        for replications in (range(start, min(start + size, count)) for start in range(0, count, size)):
            (record,) = current.apart(replications)
            parts.append(
                _from_groups(record, response, replications)
                if response.level is None
                else _from_log(current, record, response, replications)
            )
    return np.concatenate(parts), record.provenance["backend"]
