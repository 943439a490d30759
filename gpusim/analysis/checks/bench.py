"""Timing the backends."""

import statistics
import time
from collections.abc import Mapping
from typing import Any

from gpusim.backends.choice import BACKENDS
from gpusim.backends.machine import usable_cpus
from gpusim.backends.scale_run import plan_for
from gpusim.errors import BackendError, InputError, require_choice
from gpusim.examples import example
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.results.study import Study
from gpusim.runs.run import run

BENCHMARKS = ("mm1k", "callcenter", "network")


def seconds_per_replication(model: ModelLike, seconds: float, repeats: int = 3, **options: Any) -> list[float]:
    """Whole calls of `run`, each lasting about `seconds`, once the kernel is compiled."""

    def timed(count: int) -> float:
        started = time.perf_counter()
        run(model, count, seed=1, progress=False, **options)
        return time.perf_counter() - started

    timed(count := 4 if options.get("backend") == "numpy" else 64)
    while (took := timed(count)) < seconds / 3:
        count *= 4
    count = max(int(count * seconds / took), count if options.get("backend") == "numpy" else 1)
    return [timed(count) / count for _ in range(repeats)]


def bench(models: Mapping[str, ModelLike] | None = None, *, backend: str = "auto", seconds: float = 0.5) -> Study:
    """Times every working backend (or the one named) on the benchmark models, or on your own."""
    require_choice("backend", backend, ("auto", *BACKENDS))
    if not 0 < seconds <= 3600:
        raise InputError(f"seconds: {seconds!r} must be above 0 and at most 3,600")
    loaded = {
        name: load_model(model) for name, model in (models or {name: example(name) for name in BENCHMARKS}).items()
    }
    rows: list[dict[str, Any]] = []
    warnings = []
    for name in BACKENDS if backend == "auto" else (backend,):
        try:
            for label, model in loaded.items():
                for threads in sorted({1, usable_cpus()}) if name == "native" else [1]:
                    times = seconds_per_replication(
                        model, seconds, 1 if name == "numpy" else 3, backend=name, threads=threads
                    )
                    each = statistics.median(times)
                    rows.append(
                        {"model": label, "backend": name, "threads": threads, "µs per replication": each * 1e6}
                        | {"spread %": 100 * (max(times) - min(times)) / each if len(times) > 1 else None}
                        | {"replications per second": 1 / each, "visits per second": plan_for(model, 0).visits / each}
                    )
        except BackendError as error:
            if backend != "auto":
                raise
            warnings.append(f"Not measured: {error}.")
    best = max(
        (row for row in rows if row["model"] == rows[0]["model"]), key=lambda row: row["replications per second"]
    )
    finding = (
        f"The fastest for {best['model']} is {best['backend']}, at {best['replications per second']:,.0f} "
        "replications a second."
    )
    return Study("bench", "Speed on this machine", [finding], {"fastest": best["backend"]}, {"speed": rows}, warnings)
