"""Proof, on this machine, that each backend gives the right bits; and checks of the generator."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from gpusim.backends.backend import Backend
from gpusim.backends.choice import BACKENDS, choose_backends
from gpusim.backends.compiled.cuda.backend import device_count
from gpusim.backends.reference.backend import NumpyBackend
from gpusim.backends.reference.draws import uniforms
from gpusim.backends.scale_run import plan_for
from gpusim.errors import BackendError
from gpusim.examples import example
from gpusim.planning.plan import Plan
from gpusim.planning.planner import build_plan
from gpusim.results.study import Study
from gpusim.tally.tally import Tally

# Counter, key and output, as Random123 publishes them.
KNOWN_ANSWERS = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8],
        [*[0xFFFFFFFF] * 6, 0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD],
        [
            0x243F6A88,
            0x85A308D3,
            0x13198A2E,
            0x03707344,
            0xA4093822,
            0x299F31D0,
            0xD16CFE09,
            0x94FDCCEB,
            0x5001E420,
            0x24126EA1,
        ],
    ],
    np.uint32,
)
REPLICATIONS = range(2**32 - 70, 2**32 + 70)  # several blocks, a ragged last one, and both counter words
LEVEL = 0.001


def generator_checks(seed: int = 1) -> list[dict[str, Any]]:
    """On the uniforms that mm1k's arrivals and services really use: 1,024 draws of 512 replications."""
    plan = build_plan(example("mm1k"), seed)
    a, b = (
        (
            uniforms(plan, int(plan.nodes[key][0]), np.arange(512), np.arange(256)[:, None])
            .swapaxes(0, 1)
            .reshape(1024, -1)
            + 0.5
        )
        / 2**32
        for key in ("gap", "service")
    )

    def correlation(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
        r = float(np.corrcoef(x.ravel(), y.ravel())[0, 1])
        return r, math.erfc(abs(r) * math.sqrt(x.size / 2))

    pairs = (a[::2] * 32).astype(int) * 32 + (a[1::2] * 32).astype(int)
    checks = {
        "uniformity (chi-square, 1,024 cells)": stats.chisquare(np.bincount((a * 1024).astype(int).ravel())),
        "uniformity (Kolmogorov-Smirnov)": stats.kstest(a.ravel(), "uniform"),
        "successive pairs (chi-square)": stats.chisquare(np.bincount(pairs.ravel())),
        **{f"serial correlation at lag {lag}": correlation(a[lag:], a[:-lag]) for lag in (1, 2, 4)},
        "correlation between streams": correlation(a, b),
        "correlation between replications": correlation(a[:, 1:], a[:, :-1]),
    }
    return [{"check": name, "statistic": s, "p-value": p, "passed": bool(p > LEVEL)} for name, (s, p) in checks.items()]


def _cases() -> dict[str, list[Plan]]:
    """Every kernel, and every way of launching one. Each case has several variants, which a GPU runs at once."""
    short = {"horizon": 12, "warmup": 2, "observe_every": 1, "report_every": 4, "follow_limit": 100}
    scheduled = {"stations.agents.servers": {"at": [0, 5], "values": [30, 6]}, "wait_quantiles": [0.9]}
    in_line = {"stations.repair.servers": 1, "stations.test": {"service": 1, "waiting_room": 1}}
    models = {
        "one station": [example("mm1k"), example("mm1k").with_values({"stations.desk.service.mean": 150})],
        "one station, observed often": [example("mm1k").with_values({"observe_every": 5})],
        "one station with shifts": [example("callcenter").with_values(short | scheduled)],
        "network": [example("network").with_values(short | {"horizon": horizon}) for horizon in (8, 12)],
        "series": [example("network").with_values(short | in_line)],
        "events": [example("production_line").with_values(short | {"horizon": horizon}) for horizon in (12, 20)],
        "formulas and pools": [example("hospital").with_values({"horizon": 150, "warmup": 20, "follow_limit": 100})],
    }
    return {name: [plan_for(model, 1) for model in own] for name, own in models.items()}


def _examine(backend: Backend, cases: dict[str, list[Plan]], reference: dict[str, list[Tally]]) -> dict[str, Any]:
    row = {
        "backend": backend.name,
        "status": "WRONG",
        "known answers": False,
        "equals NumPy": False,
        "detail": backend.description,
    }
    try:
        row["known answers"] = np.array_equal(backend.philox(KNOWN_ANSWERS[:, :6]), KNOWN_ANSWERS[:, 6:])
        wrong = []
        for _ in backend.ways_to_launch():
            wrong += [name for name, plans in cases.items() if backend.run_many(plans, REPLICATIONS) != reference[name]]
    except Exception as error:  # a fault of any kind is the finding
        return row | {"detail": f"{backend.description}: {error}"}
    row |= {"equals NumPy": not wrong, "status": "works" if row["known answers"] and not wrong else "WRONG"}
    return row | {"detail": backend.description + f": differs on {', '.join(dict.fromkeys(wrong))}" * bool(wrong)}


def _opened(name: str) -> Iterator[Backend | BackendError]:
    """Each GPU by itself. One that cannot build a kernel is missing, and not wrong."""
    try:
        devices = [[device] for device in range(device_count())] if name == "cuda" else [None]
    except BackendError as error:
        yield error
        return
    for own in devices:
        try:
            yield choose_backends(name, [build_plan(example("mm1k"), 1)], own)[0][0]
        except BackendError as error:
            yield error


def doctor() -> Study:
    """Lists the backends, and checks each working one against Philox's known answers and against NumPy."""
    cases, rows, missing = _cases(), list[dict[str, Any]](), []
    reference = {name: NumpyBackend().run_many(plans, REPLICATIONS) for name, plans in cases.items()}
    for name in BACKENDS:
        for backend in _opened(name):
            if isinstance(backend, BackendError):
                rows.append({"backend": name, "status": "missing", "known answers": None, "equals NumPy": None})
                missing.append(f"{name} is not available: {str(backend).partition('cannot run: ')[2] or backend}.")
            else:
                rows.append(_examine(backend, {} if name == "numpy" else cases, reference))
    checks = generator_checks()
    wrong = [f"{row['backend']} ({row['detail']})" for row in rows if row["status"] == "WRONG"]
    wrong += ["the generator"] * (not all(check["passed"] for check in checks))
    working = list(dict.fromkeys(row["backend"] for row in rows if row["status"] == "works"))
    findings = [f"Wrong answers from {', '.join(wrong)}: do not use it, and please report this."] * bool(wrong)
    findings += [f"These backends work and give the same bits: {', '.join(working)}."] * bool(working)
    return Study(
        "doctor",
        "Backends",
        findings + missing,
        {"healthy": not wrong, "working": working},
        {"backends": rows, "generator": checks},
    )
