"""How often each kind of 95% interval covers a known answer. Usage: python scripts/interval_coverage.py [SEEDS]"""

import math
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import theory
from scipy import optimize, stats

import gpusim
from gpusim import Estimate, Exponential, Model, Result, Station

MM1K = gpusim.example("mm1k")
Q = theory.mm1k_generator()
CURVES = theory.over_time(Q, np.arange(0, 6001, 200))
MEAN_CURVE = CURVES @ np.arange(9)
AVERAGE = theory.mm1k_metrics(theory.time_average(Q, 0, 6000))
LIMIT = theory.mm1k_metrics(theory.stationary(Q))
FIRST_FIFTH = theory.mm1k_metrics(theory.time_average(Q, 0, 1200))
BY_INTERVAL = MM1K.with_values({"report_every": 1200})
SERVICES = (100, 95, 90)
WAITS = [theory.mm1k_metrics(theory.time_average(theory.mm1k_generator(s), 0, 6000), s)["mean_wait"] for s in SERVICES]
VARIANTS = [MM1K.with_values({"stations.desk.service.mean": service}) for service in SERVICES]

# Three customers at one server wait 0, S1 and S1 + S2, so a replication's mean wait has variance 5/9.
THREE = Model(horizon=1, wait_quantiles=(0.9,), stations={"s": Station(initial=3, service=Exponential(mean=1))})
THREE_Q90 = optimize.brentq(lambda w: (1 + stats.expon.cdf(w) + stats.gamma.cdf(w, 2)) / 3 - 0.9, 0, 20)
# Nobody is served, so the queue is a Poisson count.
PILE = gpusim.load_model(
    {"horizon": 5, "stations": {"s": {"arrival_rate": 1, "service": 1, "servers": 0, "queue_level": 7}}}
)
FACTOR = {"arrival_rate": 4, "arrival_factor": {"dist": "gamma", "mean": 1, "sd": 0.3}, "service": 1, "servers": "inf"}
BUSY_DAYS = gpusim.load_model({"horizon": 10, "stations": {"s": FACTOR}})


def covers(found: Estimate | dict[str, Any], truth: float) -> bool:
    low, high = (found["low"], found["high"]) if isinstance(found, dict) else found[1:]
    return low <= truth <= high


def run(model: Model, seed: int, count: int = 500, **options: Any) -> Result:
    return gpusim.run(model, count, seed=seed, threads=1, backend="native", **options)


def metric(model: Model, name: str, truth: float, count: int = 500, **options: Any) -> Callable[[int], bool]:
    return lambda seed: covers(run(model, seed, count, **options).estimate(name), truth)


def state(where: Any, count: int = 2000, sampling: str = "independent", **band: Any) -> Callable[[int], bool]:
    def case(seed: int) -> bool:
        low, high = run(MM1K, seed, count, sampling=sampling).probability_intervals(**band)
        return bool(((low <= CURVES + 1e-12) & (high >= CURVES - 1e-12))[where].all())

    return case


def mean_band(where: Any, *, simultaneous: bool) -> Callable[[int], bool]:
    def case(seed: int) -> bool:
        band = run(MM1K, seed, 2000).mean_number(simultaneous=simultaneous)
        return bool(
            ((band["low"] <= MEAN_CURVE + 1e-12) & (band["high"] >= MEAN_CURVE - 1e-12)).to_numpy()[where].all()
        )

    return case


def by_interval(seed: int) -> bool:
    return covers(run(BY_INTERVAL, seed).summary()["by_interval"]["desk"][0]["mean_wait"], FIRST_FIFTH["mean_wait"])


def steady(method: str) -> Callable[[int], bool]:
    def case(seed: int) -> bool:
        study = gpusim.steady(MM1K, method=method, customers=200_000, seed=seed, threads=1, backend="native")
        return covers(study.answer["metrics"]["stations.desk.mean_wait"], LIMIT["mean_wait"])

    return case


def comparison(seed: int) -> bool:
    study = gpusim.compare(VARIANTS, metrics="mean_wait", replications=500, seed=seed, threads=1, backend="native")
    truths = WAITS[1] - WAITS[0], WAITS[2] - WAITS[0], WAITS[2] - WAITS[1]
    return all(covers(row["difference"], truth) for row, truth in zip(study.tables["differences"], truths, strict=True))


def coefficient(seed: int) -> bool:
    factors = {"stations.desk.service.mean": [90, 100]}
    study = gpusim.design(MM1K, factors, metrics="mean_wait", replications=500, seed=seed, threads=1, backend="native")
    return covers(study.answer["coefficients"]["stations.desk.mean_wait"]["A"], (WAITS[0] - WAITS[2]) / 2)


CASES: dict[str, Callable[[int], bool]] = {
    "Mean (`mean_number`), 30 replications": metric(MM1K, "mean_number", AVERAGE["mean_number"], 30),
    "Mean (`mean_number`), 5,000 replications": metric(MM1K, "mean_number", AVERAGE["mean_number"], 5000),
    "Ratio (`mean_wait`)": metric(MM1K, "mean_wait", AVERAGE["mean_wait"]),
    "Share of customers (`p_loss`)": metric(MM1K, "p_loss", AVERAGE["p_loss"]),
    "Chance of a replication (`p_queue_passed`)": metric(PILE, "p_queue_passed", stats.poisson.sf(7, 5)),
    "Variance (`replication_wait_variance`)": metric(THREE, "replication_wait_variance", 5 / 9, 2000),
    "Quantile (`wait_q90`)": metric(THREE, "wait_q90", THREE_Q90, 200),
    "Ratio in an arrival interval": by_interval,
    "State probability, Wilson": state((15, 0)),
    "State probability, Clopper–Pearson": state((15, 0), method="clopper-pearson"),
    "State probability, simultaneous band": state((slice(None), 0), simultaneous=True),
    "Mean number at one time": mean_band(15, simultaneous=False),
    "Mean number, simultaneous band": mean_band(slice(None), simultaneous=True),
    "Antithetic, ratio": metric(MM1K, "mean_wait", AVERAGE["mean_wait"], sampling="antithetic"),
    "Antithetic, state probability": state((15, 0), sampling="antithetic"),
    "Stratified, mean": metric(BUSY_DAYS, "arrivals", 40, 512, sampling="stratified"),
    "Stopping rule, relative 2%": metric(
        MM1K, "mean_wait", AVERAGE["mean_wait"], 10**6, precision="2%", targets="mean_wait"
    ),
    "Stopping rule, absolute 0.002": metric(
        MM1K, "p_loss", AVERAGE["p_loss"], 10**6, precision=0.002, targets="p_loss"
    ),
    "Steady state, replication and deletion": steady("replications"),
    "Steady state, batch means": steady("batches"),
    "Steady state, regenerative": steady("regenerative"),
    "Comparison of three, all pairs together": comparison,
    "Metamodel coefficient": coefficient,
}


def coverage(case: Callable[[int], bool], seeds: Iterable[int]) -> float:
    return float(np.mean([case(seed) for seed in seeds]))


def main() -> None:
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    print(
        f"{seeds:,} seeds; a true 95% falls within ±{196 * math.sqrt(0.95 * 0.05 / seeds):.1f} points 19 times in 20.\n"
    )
    print("| Interval | Coverage |\n|---|---|")
    for i, (name, case) in enumerate(CASES.items()):
        first = (i + 1) * 10**6  # each case has seeds of its own, apart from those of the tests
        print(f"| {name} | {coverage(case, range(first, first + seeds)):.1%} |", flush=True)


if __name__ == "__main__":
    main()
