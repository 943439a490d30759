"""gpusim against its peers, in one run. Needs the `bench` extra. Usage: python scripts/benchmark.py

Rounds alternate between the simulators and ratios are taken round by round, so a machine's drift affects all alike.
"""

import ctypes
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

# cimba must be imported before Numba compiles anything.
from peers import with_cimba, with_ciw, with_numba, with_simpy

import gpusim
from gpusim.analysis.checks.overview import BENCHMARKS
from gpusim.backends.compiled.compiler import find_compiler, load_library
from gpusim.backends.compiled.packing import Packed
from gpusim.backends.compiled.source import Variant
from gpusim.planning.planner import build_plan

PEERS = {"Numba loop": with_numba, "cimba": with_cimba, "SimPy": with_simpy, "Ciw": with_ciw}
SECONDS = 1.0
CLOSE, CLOSE_ROUNDS, OTHER_ROUNDS = ("its variates alone", "Numba loop"), 21, 5
NATIVE = "gpusim native"
NUMPY_BATCHES = {"mm1k": 8192, "callcenter": 8192, "network": 512}  # the fewest replications worth an array step
# A gap and a service for each customer, and a patience or a route where there is one to draw.
VARIATES = {"mm1k": 2 * 50, "callcenter": 3 * 1152, "network": 500 + 1875 + 625}
FLOOR = """
extern "C" void variates(const char *plan, i64 count) {
  const RoundKeys keys(((const Header *)plan)->seed);
  const Job job{(const Header *)plan, nullptr, {}, keys.words};
  const int streams[2] = {job.node(0).gap, job.node(0).service};
  for (i64 i = 0; i < count; i += 2 * CHUNK * LANES)
    const Chunks<2> drawn(job, streams, i, 0);
}
"""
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
        while (each := timed(work, count)[0]) * count < SECONDS / 4:
            count *= 4
        counts[name] = max(int(SECONDS / each), numpy_batch if name == "gpusim numpy" else 40)
    times: dict[str, list[float]] = {name: [] for name in contenders}
    outcomes = {}
    for _ in range(rounds):
        for name, work in contenders.items():
            seconds, outcomes[name] = timed(work, counts[name])
            times[name].append(seconds)
    return {name: (times[name], outcomes[name]) for name in contenders}


def variates_alone() -> Work:
    variant = Variant("fifo", frozenset(), 1)
    library = load_library(find_compiler(), variant.source("entry.cpp") + FLOOR)
    blob = Packed(build_plan(gpusim.example("mm1k"), 1), variant, range(1), buffered=True).blob
    return lambda count: library.variates(ctypes.c_void_p(blob.ctypes.data), ctypes.c_int64(count))


def mean_wait(outcome: object) -> tuple[float, float]:
    """Over all station visits, with its standard error (a bound on it, for several stations)."""
    if isinstance(outcome, gpusim.Result):
        counts = [outcome.estimate(f"stations.{name}.arrivals").estimate for name in outcome.model.stations]
        waits = np.array([outcome.estimate(f"stations.{name}.mean_wait") for name in outcome.model.stations])
        mean, low, high = np.average(waits, axis=0, weights=counts)
        return mean, (high - low) / 3.92
    total, count = np.asarray(outcome).T
    mean = total.sum() / count.sum()
    return mean, (total - mean * count).std() / count.mean() / math.sqrt(len(count))


def quartiles(values: Any) -> str:
    low, middle, high = (f"{float(f'{x:.3g}'):,g}" for x in np.percentile(values, [25, 50, 75]))
    return middle if low == high else f"{middle} ({low} to {high})"


def main() -> None:
    floor = variates_alone()
    print("| Model | Simulator | µs a replication | Times native's | Mean wait |\n" + "|---" * 5 + "|")
    for name in BENCHMARKS:
        ours = partial(gpusim.run, gpusim.example(name), seed=1, threads=1, progress=False)
        others: dict[str, Work] = {peer: module.MODELS[name] for peer, module in PEERS.items()}
        others["gpusim numpy"] = partial(ours, backend="numpy")
        others["its variates alone"] = lambda n, each=VARIATES[name]: floor(n * each)  # type: ignore[misc]
        close = {who: others.pop(who) for who in CLOSE}
        for group, rounds in ((close, CLOSE_ROUNDS), (others, OTHER_ROUNDS)):
            found = race({NATIVE: partial(ours, backend="native"), **group}, rounds, NUMPY_BATCHES[name])
            native, (truth, error) = found[NATIVE][0], mean_wait(found[NATIVE][1])
            for who in (NATIVE, *group) if group is close else group:
                (times, outcome), answer = found[who], ""
                if who != "its variates alone":
                    mean, own_error = mean_wait(outcome)
                    if abs(mean - truth) > 4 * math.hypot(error, own_error):
                        raise SystemExit(f"{who} gives a mean wait of {mean} for {name}, and gpusim {truth}")
                    answer = f"{mean:.4g} ± {1.96 * own_error:.2g}"
                cells = name, who, quartiles(np.multiply(times, 1e6)), quartiles(np.divide(times, native)), answer
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
