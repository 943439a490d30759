"""How often each kind of 95% interval covers a known answer. Usage: python scripts/interval_coverage.py [SEEDS] [WORD]

With a word, only the cases that have it in their name are run.
"""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import theory
from hard_cases import HARD, NEW, Case, Trial, of_run, trial
from scipy import optimize, stats

import gpusim
from gpusim import Exponential, Model, Result, Station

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
# Nobody leaves before the horizon, so the number present is a Poisson count.
PILE = Model(horizon=5, stations={"s": Station(arrival_rate=1, service=5, servers=6, queue_level=1)})
FACTOR = {"arrival_rate": 4, "arrival_factor": {"dist": "gamma", "mean": 1, "sd": 0.3}, "service": 1, "servers": "inf"}
BUSY_DAYS = gpusim.load_model({"horizon": 10, "stations": {"s": FACTOR}})


def run(model: Model, seed: int, count: int = 500, **options: Any) -> Result:
    return gpusim.run(model, count, seed=seed, threads=1, backend="native", **options)


def _holds(low: Any, high: Any, truth: np.ndarray, where: Any) -> bool:
    return bool(np.asarray((low <= truth + 1e-12) & (high >= truth - 1e-12))[where].all())


def state(where: Any, count: int = 2000, sampling: str = "independent", **band: Any) -> Case:
    def case(seed: int) -> Trial:
        low, high = (result := run(MM1K, seed, count, sampling=sampling)).probability_intervals(**band)
        return Trial(_holds(low, high, CURVES, where), bool(result.warnings))

    return case


def mean_band(where: Any, *, simultaneous: bool) -> Case:
    def case(seed: int) -> Trial:
        band = (result := run(MM1K, seed, 2000)).mean_number(simultaneous=simultaneous)
        return Trial(_holds(band["low"], band["high"], MEAN_CURVE, where), bool(result.warnings))

    return case


def by_interval(seed: int) -> Trial:
    result = run(BY_INTERVAL, seed)
    return trial(result.summary()["by_interval"]["desk"][0]["mean_wait"], FIRST_FIFTH["mean_wait"], result)


def steady(method: str) -> Case:
    def case(seed: int) -> Trial:
        study = gpusim.steady(MM1K, method=method, customers=200_000, seed=seed, threads=1, backend="native")
        return trial(study.answer["metrics"]["stations.desk.mean_wait"], LIMIT["mean_wait"], study)

    return case


def comparison(seed: int) -> Trial:
    study = gpusim.compare(VARIANTS, metrics="mean_wait", replications=500, seed=seed, threads=1, backend="native")
    pairs = zip(
        study.tables["differences"], (WAITS[1] - WAITS[0], WAITS[2] - WAITS[0], WAITS[2] - WAITS[1]), strict=True
    )
    return Trial(all(trial(row["difference"], truth, study).covers for row, truth in pairs), bool(study.warnings))


def coefficient(seed: int) -> Trial:
    factors = {"stations.desk.service.mean": [90, 100]}
    study = gpusim.design(MM1K, factors, metrics="mean_wait", replications=500, seed=seed, threads=1, backend="native")
    return trial(study.answer["coefficients"]["stations.desk.mean_wait"]["A"], (WAITS[0] - WAITS[2]) / 2, study)


CASES: dict[str, Case] = {
    "Mean (`mean_number`), 30 replications": of_run(MM1K, "mean_number", AVERAGE["mean_number"], 30),
    "Mean (`mean_number`), 5,000 replications": of_run(MM1K, "mean_number", AVERAGE["mean_number"], 5000),
    "Ratio (`mean_wait`)": of_run(MM1K, "mean_wait", AVERAGE["mean_wait"], 500),
    "Share of customers (`p_loss`)": of_run(MM1K, "p_loss", AVERAGE["p_loss"], 500),
    "Chance of a replication (`p_queue_passed`)": of_run(PILE, "p_queue_passed", stats.poisson.sf(7, 5), 2000),
    "Variance (`replication_wait_variance`)": of_run(THREE, "replication_wait_variance", 5 / 9, 2000),
    "Quantile (`wait_q90`)": of_run(THREE, "wait_q90", THREE_Q90, 200),
    "Ratio in an arrival interval": by_interval,
    "State probability, Wilson": state((15, 0)),
    "State probability, Clopper–Pearson": state((15, 0), method="clopper-pearson"),
    "State probability, simultaneous band": state((slice(None), 0), simultaneous=True),
    "Mean number at one time": mean_band(15, simultaneous=False),
    "Mean number, simultaneous band": mean_band(slice(None), simultaneous=True),
    "Antithetic, ratio": of_run(MM1K, "mean_wait", AVERAGE["mean_wait"], 500, sampling="antithetic"),
    "Antithetic, state probability": state((15, 0), sampling="antithetic"),
    "Stratified, mean": of_run(BUSY_DAYS, "arrivals", 40, 512, sampling="stratified"),
    "Stopping rule, relative 2%": of_run(
        MM1K, "mean_wait", AVERAGE["mean_wait"], 10**6, precision="2%", targets="mean_wait"
    ),
    "Stopping rule, absolute 0.002": of_run(
        MM1K, "p_loss", AVERAGE["p_loss"], 10**6, precision=0.002, targets="p_loss"
    ),
    "Steady state, replication and deletion": steady("replications"),
    "Steady state, batch means": steady("batches"),
    "Steady state, regenerative": steady("regenerative"),
    "Comparison of three, all pairs together": comparison,
    "Metamodel coefficient": coefficient,
}


SLOW = ("Slow", "Heavy", "Percentile", "`staff`", "`optimize`")  # these get a tenth of the seeds


def shares(case: Case, seeds: Iterable[int]) -> tuple[float, float, float]:
    """Of the runs: those that cover, those that miss with no warning, and those that cover and warn."""
    covers, warns = np.array([case(seed) for seed in seeds]).T
    return covers.mean(), (~covers & ~warns).mean(), (covers & warns).mean()


def main() -> None:
    seeds, word = int(sys.argv[1]) if len(sys.argv) > 1 else 500, "".join(sys.argv[2:])
    print("| Interval | Seeds | Covers | Misses in silence | Covers, but warns |\n" + "|---" * 5 + "|")
    for i, (name, case) in enumerate((CASES | NEW | HARD).items()):
        first = (i + 1) * 10**6  # each case has seeds of its own, apart from those of the tests
        count = seeds // 10 if name.startswith(SLOW) else seeds
        if word in name:
            figures = " | ".join(f"{share:.1%}" for share in shares(case, range(first, first + count)))
            print(f"| {name} | {count:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
