"""gpusim against its peers, in one run. Needs the `bench` extra. Usage: python scripts/benchmark.py [--numba]

Rounds alternate between the simulators and ratios are taken round by round, so a machine's drift affects all alike.
"""

import math
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from benchmark_models import MODELS

# cimba must be imported before Numba compiles anything.
from peers import with_cimba, with_ciw, with_numba, with_numba_general, with_simpy

import gpusim

LOOPS = with_numba.MODELS | with_numba_general.MODELS
PEERS = {"cimba": with_cimba, "SimPy": with_simpy, "Ciw": with_ciw}
SECONDS, LOOP_ROUNDS, OTHER_ROUNDS = 0.5, 15, 3
NATIVE, NUMPY = "gpusim native", "gpusim numpy"
NUMPY_BATCHES = {"mm1k": 8192, "callcenter": 8192, "network": 100}  # the FIFO path works on arrays of replications
Work = Callable[[int], object]


def timed(work: Work, count: int) -> tuple[float, object]:
    started = time.perf_counter()
    outcome = work(count)
    return (time.perf_counter() - started) / count, outcome


def race(contenders: dict[str, Work], rounds: int, numpy_batch: int = 0) -> dict[str, tuple[list[float], object]]:
    """Each contender's seconds per replication in every round, and its last outcome."""
    counts = {}
    for name, work in contenders.items():
        work(count := 16)  # compiles
        while (each := timed(work, count)[0]) * count < SECONDS / 2:
            count *= 4
        counts[name] = max(int(SECONDS / each), numpy_batch if name == NUMPY else 40)
    times: dict[str, list[float]] = {name: [] for name in contenders}
    outcomes = {}
    for _ in range(rounds):
        for name, work in contenders.items():
            seconds, outcomes[name] = timed(work, counts[name])
            times[name].append(seconds)
    return {name: (times[name], outcomes[name]) for name in contenders}


def mean_wait(outcome: object) -> tuple[float, float]:
    """Over all station visits, with its standard error (a bound on it, for several stations)."""
    if isinstance(outcome, gpusim.Result):
        names = outcome.model.stations
        joined = {name: 1 - outcome.estimate(f"stations.{name}.p_loss").estimate for name in names}
        counts = [outcome.estimate(f"stations.{name}.arrivals").estimate * joined[name] for name in names]
        waits = np.array([outcome.estimate(f"stations.{name}.mean_wait") for name in outcome.model.stations])
        mean, low, high = np.average(waits, axis=0, weights=counts)
        return mean, (high - low) / 3.92
    total, count = np.asarray(outcome).T
    mean = total.sum() / count.sum()
    return mean, (total - mean * count).std() / count.mean() / math.sqrt(len(count))


def quartiles(values: Any) -> str:
    low, middle, high = (f"{float(f'{x:.3g}'):,g}" for x in np.percentile(values, [25, 50, 75]))
    return middle if low == high else f"{middle} ({low} to {high})"


def report(model: str, found: dict[str, tuple[list[float], object]], shown: list[str]) -> None:
    native, (truth, error) = found[NATIVE][0], mean_wait(found[NATIVE][1])
    for who in shown:
        times, (mean, own_error) = found[who][0], mean_wait(found[who][1])
        if abs(mean - truth) > 4 * math.hypot(error, own_error):
            raise SystemExit(f"{who} gives a mean wait of {mean} for {model}, and gpusim {truth}")
        figures = map(quartiles, (np.multiply(times, 1e6), np.divide(times, native), min(times) / min(native)))
        print(f"| {model} | {who} | {' | '.join(figures)} | {mean:.4g} ± {1.96 * own_error:.2g} |", flush=True)


def main() -> None:
    print(
        "| Model | Simulator | µs a replication | Times native's | Best against best | Mean wait |\n" + "|---" * 6 + "|"
    )
    for name, model in MODELS.items():
        ours = partial(gpusim.run, model, seed=1, threads=1, progress=False)
        native: dict[str, Work] = {NATIVE: partial(ours, backend="native")}
        report(name, race(native | {"Numba loop": LOOPS[name]}, LOOP_ROUNDS), [NATIVE, "Numba loop"])
        if name in NUMPY_BATCHES and "--numba" not in sys.argv:
            others: dict[str, Work] = {peer: module.MODELS[name] for peer, module in PEERS.items()}
            others[NUMPY] = partial(ours, backend="numpy")
            report(name, race(native | others, OTHER_ROUNDS, NUMPY_BATCHES[name]), list(others))


if __name__ == "__main__":
    main()
