"""Explaining a model without running it, and timing the backends."""

import math
import statistics
import time
from collections.abc import Mapping
from typing import Any

from gpusim.backends.backend import check_histograms
from gpusim.backends.choice import BACKENDS
from gpusim.errors import BackendError, InputError, require_choice
from gpusim.examples import example
from gpusim.model.loading import ModelLike, load_model
from gpusim.planning.planner import build_plan
from gpusim.results.cautions import about_the_loads, about_the_traces
from gpusim.results.study import Study
from gpusim.runs.progress import duration_text
from gpusim.runs.run import run
from gpusim.runs.workers import usable_cpus

BENCHMARKS = ("mm1k", "callcenter", "network")
SECONDS_PER_VISIT = {"fifo": 8e-9, "network": 2e-8, "event": 1e-7}  # one native thread, by kernel


def check(model: ModelLike) -> Study:
    """Validates a model and explains it: offered loads, size and expected cost."""
    model = load_model(model)
    plan = build_plan(model, 0)
    check_histograms(plan, plan.room.widths)
    rows = []
    for (name, station), load in zip(model.stations.items(), model.offered_loads().values(), strict=True):
        here = [(node, rate) for node, rate in zip(model.nodes, model.visit_rates, strict=True) if node.station == name]
        rate, staffing = sum(rate for _, rate in here), station.staffing.values
        service = (
            sum(n.mean_service * r for n, r in here) / rate if rate > 0 else here[0][0].mean_service if here else None
        )
        servers = f"{min(staffing):g}" + (f" to {max(staffing):g}" if len(staffing) > 1 else "")
        places = station.places(max(staffing))
        rows.append(
            {"station": name, "arrival rate": rate, "mean service": service, "servers": servers, "offered load": load}
            | {"places": int(places) if places < math.inf else "unlimited", "discipline": station.discipline}
        )
    unit = f" {model.time_unit}" if model.time_unit else ""
    seconds = 1e6 * (plan.visits + plan.points) * SECONDS_PER_VISIT[plan.kernel]
    findings = [
        f"The model is valid: {len(rows)} station(s) and {plan.classes} class(es) over {model.horizon:g}{unit}"
        f"{f' from {model.starts_at}' if model.starts_at else ''}, observed at {plan.points:,} times.",
        f"A replication has about {plan.visits:,.0f} station visits, so a million take roughly "
        f"{duration_text(seconds)} on one "
        f"CPU thread with the {plan.kernel} kernel (`gpusim plan` measures it).",
    ]
    answer = {
        "offered_load": model.offered_loads(),
        "visits": plan.visits,
        "time_points": plan.points,
        "tick": 1 / plan.clock.per_unit,
    }
    answer |= {"kernel": plan.kernel, "rough_seconds_per_million": seconds}
    warnings = [*about_the_loads(model), *about_the_traces(model)]
    return Study("check", "Model check", findings, answer, {"stations": rows}, warnings, model)


def seconds_per_replication(model: ModelLike, seconds: float, repeats: int = 3, **options: Any) -> list[float]:
    """Whole calls of `run`, each lasting about `seconds`, once the kernel is compiled."""

    def timed(count: int) -> float:
        started = time.perf_counter()
        run(model, count, seed=1, progress=False, **options)
        return time.perf_counter() - started

    timed(count := 64)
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
                        | {"replications per second": 1 / each, "visits per second": model.expected_visits() / each}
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
