"""Erlang's equations for one Markov station, solved numerically."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.linalg import expm_multiply

from gpusim.errors import InputError
from gpusim.model.features import Feature, first_key_beyond
from gpusim.model.model import Model
from gpusim.model.parts.schedules import as_schedule

TRUNCATION = 1e-13  # the most probability that may pass the last state
MAX_STATES = 200_000
MAX_WORK = 2e9  # states times transitions over the horizon: about a minute
STEPS_IN_A_CALL, STATES_IN_A_STEP = 30, 1000  # what their overheads are worth
DENSE = 300
# Erlang's equations have these, or they do not change the number present where there is one class and no formula.
ACCEPTED = frozenset(
    {
        *(Feature.BATCHES, Feature.LIMITS, Feature.BALKING, Feature.PATIENCE),
        *(Feature.QUEUE_ORDERS, Feature.PRIORITIES, Feature.PREEMPTION, Feature.PROCESSOR_SHARING),
        *(Feature.JOINS, Feature.POOLS, Feature.STATE, Feature.MEASURES, Feature.COUNTING, Feature.DRAINING),
    }
)


def why_not_markov(model: Model) -> str | None:
    if len(model.stations) > 1 or len(model.nodes) > 1:
        return "it has more than one station or class"
    if formulas := [path for path in model.formulas if not path.startswith("measures.")]:
        return f"{formulas[0]} is a formula"
    if any(station.is_junction for station in model.stations.values()):
        return "its station is a junction"
    for time in ("interarrival", "service", "patience"):
        if (given := getattr(model.nodes[0].flow, time)) and given.law.rate is None:
            return f"{time} is not exponential"
    key = first_key_beyond(model, ACCEPTED)
    return f"it has {key}" if key else None


@dataclass(frozen=True)
class Solution:
    probabilities: np.ndarray  # [time, number present]
    mean_number: float  # time averages over [warmup, horizon]
    mean_queue: float


class MarkovStation:
    """A state is the number present and the number in service, which exceeds the staffing in overtime."""

    def __init__(self, model: Model) -> None:
        if reason := why_not_markov(model):
            raise InputError(
                f"this model has no exact solution here, because {reason}; Erlang's equations cover one station "
                "with Poisson arrivals and exponential service and patience"
            )
        self.model, self.flow, self.station = model, model.nodes[0].flow, next(iter(model.stations.values()))
        flow = self.flow
        self.rates = as_schedule(flow.interarrival.law.rate or 0 if flow.interarrival else flow.arrival_rate or 0)
        self.mu, self.theta = (d.law.rate or 0 if d else 0 for d in (flow.service, flow.patience))
        self.staffing = self.station.staffing
        self.limit = self.station.places(max(self.staffing.values))

    def joining(self, number: np.ndarray, busy: np.ndarray, servers: float) -> np.ndarray:
        station = self.station
        full = number >= (
            station.capacity if station.capacity is not None else station.places(0) + np.maximum(servers, busy)
        )
        balking = np.array(station.balking or [0])
        return ~full * (1 - balking[np.minimum(number - busy, len(balking) - 1)] * (busy >= servers))

    def _least_growth(self) -> float:
        """What an overload must add by the horizon, so that too large a problem is refused at once."""
        horizon, size = self.model.horizon, self.flow.batch.law.mean if self.flow.batch else 1
        if self.theta or self.station.balking or math.inf in self.staffing.values:
            return 0
        return max(size * self.rates.total(horizon) - self.mu * self.staffing.total(horizon), 0)

    def transient(self, times: np.ndarray) -> Solution:
        top = int(min(self.limit, self.flow.initial + 64 + self._least_growth()))
        while True:
            solution, escaped = self._solve(times, top)
            if escaped < TRUNCATION:
                return solution
            top = int(min(self.limit, 2 * top))

    def _solve(self, times: np.ndarray, top: int) -> tuple[Solution, float]:
        model, sharing = self.model, self.station.discipline == "processor_sharing"
        levels = np.arange(top + 1)
        fewest, most = (np.minimum(levels, f(self.staffing.values)).astype(int) for f in (min, max))
        first = np.concatenate([[0], np.cumsum(most - fewest + 1)])
        size = int(first[-1])
        speed = max(self.rates.values) + self.mu * most[-1] + self.theta * top
        steps = speed * model.horizon + STEPS_IN_A_CALL * len(times)
        if size > MAX_STATES or (size > DENSE and (size + STATES_IN_A_STEP) * steps > MAX_WORK):
            raise InputError(
                f"the exact solution needs over {size:,} states, too many for this horizon; shorten it or "
                "limit the queue"
            )
        number = np.repeat(levels, np.diff(first))
        busy = np.arange(size) - first[number] + fewest[number]
        # Three more entries: the chance of having passed `top`, and the areas under the number and the queue.
        escape, every = size, np.arange(size)

        def moves(to_number: np.ndarray, to_busy: np.ndarray, servers: float, weight: np.ndarray) -> sparse.csr_array:
            n = np.clip(to_number, 0, top)
            b = np.minimum(n, servers if sharing else np.maximum(to_busy, servers)).astype(int)
            to = np.where(to_number > top, escape, first[n] + np.clip(b, fewest[n], most[n]) - fewest[n])
            return sparse.csr_array((weight, (to, every)), (size + 3, size + 3))

        def diagonal(values: np.ndarray, at_escape: float = 0) -> sparse.dia_array:
            return sparse.diags_array(np.r_[values, at_escape, 0.0, 0.0])

        @lru_cache(maxsize=64)
        def generator(rate: float, servers: float, counting: bool) -> sparse.csr_array:
            joins = self.joining(number, busy, servers)
            one = moves(number + 1, busy, servers, joins) + diagonal(1 - joins, 1)
            law = self.flow.batch.law if self.flow.batch else None
            sizes = zip(law.values.astype(int), law.probabilities, strict=True) if law else [(1, 1.0)]
            arriving = sum(p * sparse.linalg.matrix_power(one, int(k)) for k, p in sizes)
            served, abandoning = self.mu * busy, self.theta * (number - busy)
            q = rate * (arriving - sparse.eye_array(size + 3)) + sparse.diags_array(
                np.r_[-served - abandoning, 0, rate, rate]
            )
            q = q + moves(number - 1, busy - 1, servers, served) + moves(number - 1, busy, servers, abandoning)
            if counting:
                areas = np.r_[number, (number - busy) * (not sharing)] / (top + 1) / model.horizon
                q = q + sparse.csr_array((areas, (np.repeat([size + 1, size + 2], size), np.tile(every, 2))), q.shape)
            return sparse.csr_array(q)

        @lru_cache(maxsize=64)
        def restaffing(servers: float) -> sparse.csr_array:
            return moves(number, busy, servers, np.ones(size))

        @lru_cache(maxsize=16)
        def propagator(span: float, *key: float) -> np.ndarray:
            return linalg.expm(generator(*key).toarray() * span)

        changes = [start for s in (self.rates, self.staffing) for start, _, _ in s.periods(model.horizon)]
        p, rows = np.zeros(size + 3), {}
        p[first[self.flow.initial]] = 1
        rows[0.0] = np.bincount(number, p[:size])
        for start, end in pairwise(sorted({*times.tolist(), *changes, model.warmup})):
            rate, servers = (s.value_at((start + end) / 2) for s in (self.rates, self.staffing))
            if len(self.staffing.values) > 1 or start == 0:
                p[:size] = (restaffing(servers) @ p)[:size]
            key = rate, servers, start >= model.warmup
            span = float(f"{end - start:.13g}")
            p = propagator(span, *key) @ p if size <= DENSE else expm_multiply(generator(*key) * span, p)
            rows[end] = np.bincount(number, np.maximum(p[:size], 0))
            if p[escape] > TRUNCATION:
                return Solution(np.zeros(0), 0, 0), p[escape]
        averages = p[size + 1 :] * (top + 1) * model.horizon / (model.horizon - model.warmup)
        return Solution(np.array([rows[t] for t in times.tolist()]), *averages.tolist()), p[escape]

    def stationary(self) -> np.ndarray | None:
        """The birth-death limit; None if rates change, customers come in batches, or there is no steady state."""
        rate, servers = self.rates.values[0], self.staffing.values[0]
        if len(self.rates.values) + len(self.staffing.values) > 2 or self.flow.batch or not rate or not servers:
            return None
        for top in (int(min(self.limit, 4**k)) for k in range(4, 12)):
            number = np.arange(top + 1)
            busy = np.minimum(number, servers).astype(int)
            with np.errstate(divide="ignore"):
                births = np.log(rate * self.joining(number, busy, servers)[:-1])
                steps = births - np.log(self.mu * busy + self.theta * (number - busy))[1:]
            p = special.softmax(np.r_[0, np.cumsum(steps)])
            if top == self.limit or p[-1] < 1e-18:
                return p
        return None

    def long_run(self) -> dict[str, float] | None:
        if (p := self.stationary()) is None:
            return None
        rate, servers, number, top = self.rates.values[0], self.staffing.values[0], np.arange(len(p)), len(p) - 1
        busy = np.minimum(number, servers).astype(int)
        joins = self.joining(number, busy, servers)
        waits = self.station.discipline != "processor_sharing"
        queue, joined = p @ (number - busy) * waits, p @ joins
        return {
            "mean_number": p @ number,
            "mean_queue": queue,
            "utilization": p @ busy / servers if servers < math.inf else 0.0,
            "throughput": self.mu * p @ busy,
            "p_loss": p[-1] * (top == self.limit),
            "p_abandon": self.theta * queue / rate,
            "p_wait": p @ (joins * (number >= servers)) / joined * waits,
            "mean_wait": queue / (rate * joined),
            "mean_sojourn": p @ number / (rate * joined),
        }
