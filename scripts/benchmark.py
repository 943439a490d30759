"""gpusim against its peers, in one run. Needs the `bench` extra. Usage: python scripts/benchmark.py

Rounds alternate between the simulators, so that a machine's drift affects all alike.
"""

import ctypes
import math
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np

# cimba must be imported before Numba compiles anything.
from peers import with_cimba, with_ciw, with_numba, with_simpy

import gpusim
from gpusim.analysis.overview import BENCHMARKS
from gpusim.engine.compiler import find_compiler, load_library
from gpusim.engine.packing import Packed
from gpusim.engine.planner import build_plan
from gpusim.engine.source import Variant

PEERS = {"Numba loop": with_numba, "cimba": with_cimba, "SimPy": with_simpy, "Ciw": with_ciw}
ROUNDS, SECONDS = 5, 1.0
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


def race(contenders: dict[str, Work], numpy_batch: int = 0) -> dict[str, tuple[list[float], object]]:
    """Each contender's seconds per replication in every round, and its last outcome."""
    counts = {}
    for name, work in contenders.items():
        work(count := 16)  # compiles
        while (each := timed(work, count)[0]) * count < SECONDS / 4:
            count *= 4
        counts[name] = max(int(SECONDS / each), numpy_batch if name == "gpusim numpy" else 40)
    rounds = [{name: timed(work, counts[name]) for name, work in contenders.items()} for _ in range(ROUNDS)]
    return {name: ([one[name][0] for one in rounds], rounds[-1][name][1]) for name in contenders}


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


def main() -> None:
    floor = variates_alone()
    print("| Model | Simulator | µs a replication | Spread | Times native's | Mean wait |\n" + "|---" * 6 + "|")
    for name in BENCHMARKS:
        ours = partial(gpusim.run, gpusim.example(name), seed=1, threads=1, progress=False)
        contenders: dict[str, Work] = {"gpusim native": partial(ours, backend="native")}
        contenders["its variates alone"] = lambda n, each=VARIATES[name]: floor(n * each)  # type: ignore[misc]
        contenders["gpusim numpy"] = partial(ours, backend="numpy")
        found = race(contenders | {peer: module.MODELS[name] for peer, module in PEERS.items()}, NUMPY_BATCHES[name])
        native, (truth, error) = statistics.median(found["gpusim native"][0]), mean_wait(found["gpusim native"][1])
        for who, (times, outcome) in found.items():
            each, answer = statistics.median(times), ""
            if who != "its variates alone":
                mean, own_error = mean_wait(outcome)
                if abs(mean - truth) > 4 * math.hypot(error, own_error):
                    raise SystemExit(f"{who} gives a mean wait of {mean} for {name}, and gpusim {truth}")
                answer = f"{mean:.4g} ± {1.96 * own_error:.2g}"
            cells = [f"{float(f'{x:.3g}'):,g}" for x in (each * 1e6, each / native)]
            print(f"| {name} | {who} | {cells[0]} | {np.ptp(times) / each:.0%} | {cells[1]} | {answer} |", flush=True)


if __name__ == "__main__":
    main()
