"""Models on which an interval is easily wrong. Each trial says whether it missed the truth, and whether it warned."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import theory
from scipy import optimize, stats

import gpusim

WHERE: dict[str, Any] = {"threads": 1, "backend": "native", "progress": False}


class Trial(NamedTuple):
    covers: bool
    warns: bool


Case = Callable[[int], Trial]


def trial(found: Any, truth: float, thing: gpusim.Result | gpusim.Study) -> Trial:
    low, high = (found["low"], found["high"]) if isinstance(found, dict) else found[1:]
    return Trial(low <= truth <= (math.inf if high is None else high), bool(thing.warnings))


def exponential(mean: float) -> dict[str, Any]:
    return {"dist": "exponential", "mean": mean}


def station(horizon: float, top: dict[str, Any] | None = None, **keys: Any) -> gpusim.Model:
    return gpusim.load_model({"horizon": horizon, "stations": {"s": keys}, **(top or {})})


def of_run(model: gpusim.Model, metric: str, truth: float, count: int, **options: Any) -> Case:
    def case(seed: int) -> Trial:
        result = gpusim.run(model, count, seed=seed, **WHERE, **options)
        return trial(result.estimate(metric), truth, result)

    return case


def of_steady(model: gpusim.Model, truth: float, **options: Any) -> Case:
    def case(seed: int) -> Trial:
        study = gpusim.steady(model, seed=seed, **WHERE, **options)
        return trial(study.answer["metrics"]["stations.s.mean_wait"], truth, study)

    return case


def _seen_by_arrivals(rate: float, servers: int, places: int, horizon: float) -> np.ndarray:
    """In a Markov station with service of mean 1, from empty."""
    generator = theory.birth_death([rate] * places, [min(n, servers) for n in range(1, places + 1)])
    return theory.time_average(generator, 0, horizon)


def _waits(rate: float, servers: int, places: int, horizon: float) -> tuple[float, float]:
    """The total wait and the number who join, in a unit of time."""
    seen = _seen_by_arrivals(rate, servers, places, horizon)[:-1]
    return rate * seen @ np.maximum(np.arange(places) - servers + 1, 0) / servers, rate * seen.sum()


def _mean_wait(rates: Any, servers: int, places: int, horizon: float) -> float:
    waited, joined = np.sum([_waits(rate, servers, places, horizon) for rate in rates], axis=0)
    return waited / joined


# A failure in every 400 of work adds a repair of 40, so a service is exponential with a rare long extra.
WEAR = station(1, arrival_rate=0.4, service=exponential(1), breakdowns={"uptime": exponential(400), "repair": 40})
WEAR_WAIT = theory.pollaczek_khinchine(0.4, 1.1, 2 * 1.1**2 + 40**2 / 400)
PARETO = station(1, arrival_rate=0.25, service={"dist": "pareto", "shape": 2.4, "scale": 1})
BUSY = station(1, arrival_rate=0.98, service=exponential(1))
COLD = station(900, {"warmup": 300}, arrival_rate=0.93, service=exponential(1))
QUIET = station(25, arrival_rate=2, service=exponential(1), servers=8, capacity=20)
BURSTY = station(150, arrival_rate=0.85, service=exponential(1), capacity=32)
FACTOR = {"dist": "gamma", "shape": 11, "scale": 1 / 11}
SKEWED = station(30, arrival_rate=5, arrival_factor=FACTOR, service=exponential(1), servers=8, capacity=60)
SKEWED_WAIT = _mean_wait(5 * stats.gamma.ppf((np.arange(400) + 0.5) / 400, 11, scale=1 / 11), 8, 60, 30)
# With a server for everyone, a stay is its service; three who queue at one server stay for gamma times.
THREE = station(1, {"sojourn_quantiles": [0.9]}, initial=3, service=exponential(1))
THREE_Q90 = optimize.brentq(lambda t: stats.gamma.cdf(t, [1, 2, 3]).mean() - 0.9, 0, 20)
MEASURES = {"late": {"value": "age > 2"}, "crowded": {"per": "replication", "value": "metric('arrivals') > 12"}}
MEASURED = station(10, {"measures": MEASURES}, arrival_rate=1, servers="inf", service=exponential(1))
DAYS = station(
    10, trace={"arrivals": [1, 1, 2, 1, 2, 3, 1], "days": [0, 1, 1, 2, 2, 2, 3]}, servers="inf", service=exponential(2)
)
LOSSY = station(20, arrival_rate=4, service=exponential(1), servers=10, waiting_room=0)


def rare_days(seed: int) -> Trial:
    """The true model against 15 of its own days, most of which lose nobody."""
    days = gpusim.replay(gpusim.run(LOSSY, 15, seed=seed + 2**40, **WHERE), range(15))
    shares = (days["outcome"] == "lost").groupby(days["replication"]).mean().tolist()
    study = gpusim.validate(LOSSY, shares, response="p_loss", seed=seed, threads=1, backend="native")
    return Trial(study.answer["verdict"] != "differs", bool(study.warnings))


def risk_percentile(seed: int) -> Trial:
    model = station(40, arrival_rate=0.6, service=exponential(1), capacity=15)
    uncertain = {"stations.s.arrival_rate": {"dist": "uniform", "low": 0.58, "high": 0.62}}
    study = gpusim.risk(
        model, uncertain=uncertain, metrics="mean_wait", scenarios=80, replications=128, seed=seed, **WHERE
    )
    return trial(study.answer["responses"]["stations.s.mean_wait"]["95%"], _mean_wait([0.618], 1, 15, 40), study)


def staffing(seed: int) -> Trial:
    """Nine servers miss this bound by a hundredth of it; a confirmed plan must have ten."""
    model = station(20, arrival_rate=6, service=exponential(1), servers=9, waiting_room=0)
    bound = 0.99 * _seen_by_arrivals(6, 9, 9, 20)[-1]
    study = gpusim.staff(model, station="s", constraints=f"p_loss <= {bound:.9f}", replications=256, seed=seed, **WHERE)
    return Trial(min(study.answer["staff"]["s"]) >= 10, not study.answer["confirmed"])


def selection(seed: int) -> Trial:
    """Whether the servers chosen cost within 1% of the least."""
    model = station(20, arrival_rate=6, service=exponential(1), waiting_room=0)
    costs = {servers: servers + 60 * _seen_by_arrivals(6, servers, servers, 20)[-1] for servers in range(8, 15)}
    factors = {"stations.s.servers": list(costs)}
    study = gpusim.optimize(model, factors, minimize="servers + 60 * p_loss", replications=512, seed=seed, **WHERE)
    return Trial(costs[study.answer["best"]["stations.s.servers"]] <= 1.01 * min(costs.values()), bool(study.warnings))


HARD: dict[str, Case] = {
    "Slow cycle: a rare long repair, `steady`": of_steady(WEAR, WEAR_WAIT, customers=2e5, method="batches"),
    "Heavy tail: Pareto 2.4, `steady`": of_steady(
        PARETO, theory.pollaczek_khinchine(0.25, 2.4 / 1.4, 6), customers=1e5
    ),
    "Heavy traffic: load 0.98, batches": of_steady(BUSY, 49, method="batches", customers=1e5),
    "Short warm-up: load 0.93": of_run(COLD, "mean_wait", 0.93 / 0.07, 200),
    "Few waits": of_run(QUIET, "mean_wait", _mean_wait([2], 8, 20, 25), 150),
    "Few losses, in bursts": of_run(BURSTY, "p_loss", _seen_by_arrivals(0.85, 1, 32, 150)[-1], 600),
    "Skewed days, 48 replications": of_run(SKEWED, "mean_wait", SKEWED_WAIT, 48),
    "Skewed days, 256 stratified": of_run(SKEWED, "mean_wait", SKEWED_WAIT, 256, sampling="stratified"),
    "Percentile in `risk --uncertain`, narrow inputs": risk_percentile,
    "`validate`, a response that is mostly 0": rare_days,
}
NEW: dict[str, Case] = {
    "Trace of four days": of_run(DAYS, "mean_sojourn", 2, 2000),
    "Sojourn quantile": of_run(THREE, "sojourn_q90", THREE_Q90, 300),
    "Measure by customer": of_run(MEASURED, "measures.late", math.exp(-2), 300),
    "Measure by replication": of_run(MEASURED, "measures.crowded", stats.poisson.sf(12, 10), 300),
    "`staff`: the confirmed plan holds": staffing,
    "`optimize`: within its tolerance of the best": selection,
}
