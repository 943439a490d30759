"""Start-up, scaling, memory, checkpoints and Dask, each as a ratio measured in the same run.

Usage: python scripts/benchmark_scaling.py [startup] [scaling] [long]
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpusim
from gpusim.analysis.checks.bench import seconds_per_replication
from gpusim.examples import FOLDER, example_names
from gpusim.results.result import record_of
from gpusim.tally.tally import Tally

MM1K = gpusim.example("mm1k")
COMMAND = [sys.executable, "-m", "gpusim"]
RUN_MM1K = [*COMMAND, "run", str(FOLDER / "mm1k.toml"), "--seed", "1", "--threads", "1"]


def medians(rounds: int, *works: Callable[[], object]) -> list[float]:
    """The seconds that each takes, in alternating rounds."""

    def seconds(work: Callable[[], object]) -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return np.median([[seconds(work) for work in works] for _ in range(rounds)], axis=0).tolist()


def process(*command: str, **env: str) -> Callable[[], object]:
    return partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL, env=os.environ | env)


def simulation(count: float, **options: Any) -> Callable[[], object]:
    return partial(gpusim.run, MM1K, count, seed=1, backend="native", progress=False, **options)


def peak_megabytes(count: str) -> float:
    """Read by the process itself, since getrusage would count the memory of the parent it was forked from."""
    report = "atexit.register(lambda: print(open('/proc/self/status').read()))"
    script = f"import atexit, gpusim.cli; {report}; gpusim.cli.main()"
    command = [sys.executable, "-c", script, *RUN_MM1K[len(COMMAND) :], "--backend", "native", "-n", count]
    status = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def row(what: str, figure: str) -> None:
    print(f"| {what} | {figure} |", flush=True)


def startup(folder: Path) -> None:
    imports = process(sys.executable, "-c", "import numpy, h5py, scipy.special")
    whole = process(*RUN_MM1K, "-o", str(folder / "r.h5"))
    compileall.compile_dir(FOLDER.parent, quiet=1)  # as installing does
    whole()
    a, b, c, d = medians(9, whole, imports, simulation(1e6, threads=1), process(*COMMAND, "--help"))
    row(
        "Whole command, mm1k, 1e6, with `-o`",
        f"{a:.2f} s: {a / (b + c):.2f} times the simulation ({c:.2f} s) plus imports ({b:.2f} s)",
    )
    row("`gpusim --help`", f"{d:.2f} s")
    firsts = [
        medians(
            1,
            process(
                *COMMAND,
                "run",
                str(FOLDER / f"{name}.toml"),
                "-n",
                "10",
                GPUSIM_CACHE_DIR=str(folder / name),
            ),
        )[0]
        for name in example_names()
    ]
    row("First run of a model, compiling included", f"{min(firsts):.1f} to {max(firsts):.1f} s over the examples")
    row(
        "`gpusim.run` of 300 replications, with `summary()`",
        f"{1e3 * medians(51, lambda: gpusim.run(MM1K, 300, backend='native').summary())[0]:.1f} ms",
    )
    rng = np.random.default_rng(1)
    stamps = np.datetime64("2024-01-01") + np.sort(rng.integers(0, 365 * 86400, 10**6)).astype("timedelta64[s]")
    (log := folder / "log.csv").write_text(
        "when,talk\n"
        + "".join(f"{t},{s:.2f}\n" for t, s in zip(stamps.astype(str), rng.exponential(0.4, 10**6), strict=True))
    )
    model = {
        "horizon": 1440,
        "time_unit": "minutes",
        "stations": {"s": {"trace": {"file": log, "arrival": "when", "service": "talk"}}},
    }
    row("Reading a log of a million dated rows", f"{medians(1, partial(gpusim.load_model, model))[0]:.1f} s")


def _line(stations: int, servers: int = 1) -> gpusim.Model:
    each = {"service": gpusim.Exponential(mean=0.7 * servers), "servers": servers}
    line: dict[str, Any] = {
        str(i): each | {"routing": {str(i + 1): 1} if i + 1 < stations else {}} for i in range(stations)
    }
    line["0"]["arrival_rate"] = 1
    return gpusim.load_model({"horizon": 2000, "stations": line})


def _copies(count: int) -> gpusim.Model:
    door = {"arrival_rate": 0.8 * count, "routing": {"shortest": ["desk"], "sample": 2}}
    desk = {"copies": count, "service": gpusim.Exponential(mean=1)}
    return gpusim.load_model({"horizon": 1000, "stations": {"door": door, "desk": desk}})


def _pools(count: int) -> gpusim.Model:
    each = {"arrival_rate": 1.6, "service": gpusim.Exponential(mean=1)}
    stations = {f"s{i}": each | {"needs": {f"p{i}": 1}} for i in range(count)}
    pools = {f"p{i}": {"size": 2} for i in range(count)}
    return gpusim.load_model({"horizon": 500, "pools": pools, "stations": stations})


def _classes(count: int) -> gpusim.Model:
    flows = {f"c{i}": {"arrival_rate": 1} for i in range(count)}
    desk = {"service": gpusim.Exponential(mean=0.8 / count), "discipline": "priority", "classes": flows}
    classes = {name: {"priority": i} for i, name in enumerate(flows)}
    return gpusim.load_model({"horizon": 1000, "classes": classes, "stations": {"desk": desk}})


def scaling(folder: Path) -> None:
    def ratio(small: gpusim.Model, large: gpusim.Model) -> str:
        each = partial(seconds_per_replication, seconds=0.5, repeats=1, backend="native", threads=1)
        counts = [max(round(0.5 / each(model)[0]), 1) for model in (small, large)]
        run = partial(gpusim.run, seed=1, backend="native", threads=1, progress=False)
        a, b = medians(9, partial(run, small, counts[0]), partial(run, large, counts[1]))
        return f"{b / counts[1] / (a / counts[0]):.1f} times the time"

    simulation(100)()
    one, two = medians(5, simulation(1e7, threads=1), simulation(1e7, threads=2))
    row("Two threads against one", f"{one / two:.2f} times as fast")
    row("Replications, 1e7 to 1e8", f"{medians(1, simulation(1e8, threads=1))[0] / one:.1f} times the time")
    row("Peak memory at 1e7 and 1e8", f"{peak_megabytes('1e7'):.0f} MB and {peak_megabytes('1e8'):.0f} MB")
    row("Ten times the horizon (mm1k)", ratio(MM1K, MM1K.with_values({"horizon": 60_000, "observe_every": 2000})))
    row("Ten times the time points (mm1k)", ratio(MM1K, MM1K.with_values({"observe_every": 20})))
    for kernel, discipline in (("FIFO", "fifo"), ("event", "lifo")):
        calls = gpusim.example("callcenter").with_values(
            {"stations.agents.discipline": discipline, "drain": kernel == "event"}
        )
        sized = [
            calls.with_values(
                {
                    "stations.agents.servers": 10 * k,
                    "stations.agents.service.mean": 4 * k,
                    "stations.agents.service.sd": 3 * k,
                    "horizon": 48_000,
                    "observe_every": 1000,
                }
            )
            for k in (1, 10, 100)
        ]
        row(
            f"Servers, 10 to 100 and to 1,000, same customers ({kernel} kernel)",
            f"{ratio(*sized[:2])}; {ratio(*sized[::2])}",
        )
    queues = [
        gpusim.load_model({"horizon": 1, "stations": {"s": {"initial": n, "service": 1, "discipline": "priority"}}})
        for n in (1000, 100_000)
    ]
    row("A hundred times the customers waiting, 1,000 to 100,000 (priority)", ratio(*queues))
    for kernel, servers in (("series", 1), ("network", 2)):
        row(f"Ten times the stations, 3 to 30 in line ({kernel} kernel)", ratio(_line(3, servers), _line(30, servers)))
    for what, make in (("copies", _copies), ("pools", _pools), ("classes", _classes)):
        row(f"Ten times the {what} and the customers, 5 to 50", ratio(make(5), make(50)))


def long(folder: Path) -> None:
    from distributed import Client, LocalCluster

    simulation(100)()
    count = round(20 / medians(1, simulation(1e7, threads=2))[0]) * 1e7
    result = gpusim.run(MM1K, 1e6)
    saving = medians(9, partial(result.save, folder / "r.h5"))[0]
    tally, size = record_of(result).tally, (folder / "r.h5").stat().st_size
    adding = medians(99, partial(Tally.empty(record_of(result).legend).__add__, tally))[0]
    sizes = f"{tally.sums.nbytes / 1e6:.2f} MB in memory, {size / 1e3:.0f} kB saved"
    row("An mm1k tally", f"{sizes}; {1e3 * adding:.2f} ms to add, {1e3 * saving:.0f} ms to save")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        simulation(1e7, scheduler=client)()
        checkpoints = simulation(count, threads=2, output=folder / "r.h5", checkpoint_every=5)
        local, saved, remote = medians(
            3, simulation(count, threads=2), checkpoints, simulation(count, scheduler=client)
        )
        row(f"A checkpoint every 5 s, over {local:.0f} s", f"{saved / local - 1:+.1%}")
        row("Two Dask workers against two threads, same run", f"{local / remote:.0%} of the speed")
        tasks = medians(
            1, lambda: client.gather([client.submit(np.ones, tally.sums.size, pure=False) for _ in range(500)])
        )[0]
        row("Tasks that return a tally's bytes, through one scheduler", f"{500 / tasks:.0f} a second")


def main() -> None:
    print("| Measure | Result |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for part in (startup, scaling, long):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(Path(folder))


if __name__ == "__main__":
    main()
