"""Proof, on this machine, that each backend gives the right bits; and checks of the generator."""

import math
from typing import Any

import numpy as np
from scipy import stats

from gpusim.backends.backend import Backend
from gpusim.backends.choice import BACKENDS, open_backends
from gpusim.backends.twin.backend import NumpyBackend
from gpusim.backends.twin.draws import uniforms
from gpusim.errors import BackendError
from gpusim.examples import example
from gpusim.planning.planner import build_plan
from gpusim.results.study import Study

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
REPLICATIONS = range(2**32 - 150, 2**32 + 150)  # several blocks, a ragged last one, and both counter words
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


def doctor() -> Study:
    """Lists the backends, and checks each working one against Philox's known answers and against NumPy."""
    short = {
        "mm1k": {},
        "emergency": {"horizon": 240, "warmup": 0, "follow_limit": 0, "drain": True},
        "production_line": {"horizon": 30, "warmup": 5},
    }
    plans = [build_plan(example(name).with_values(values), 1) for name, values in short.items()]
    reference = NumpyBackend().run_many(plans, REPLICATIONS)

    def examine(backend: Backend) -> dict[str, Any]:
        known = np.array_equal(backend.philox(KNOWN_ANSWERS[:, :6]), KNOWN_ANSWERS[:, 6:])
        same = backend.name == "numpy" or [backend.run(plan, REPLICATIONS) for plan in plans] == reference
        status = "works" if known and same else "WRONG"
        return {
            "backend": backend.name,
            "status": status,
            "known answers": known,
            "equals NumPy": same,
            "detail": backend.description,
        }

    rows = []
    for name in BACKENDS:
        try:
            rows += [examine(backend) for backend in open_backends(name)]
        except BackendError as error:
            rows.append(
                {
                    "backend": name,
                    "status": "missing",
                    "known answers": None,
                    "equals NumPy": None,
                    "detail": str(error),
                }
            )
    checks = generator_checks()
    wrong = [row["backend"] for row in rows if row["status"] == "WRONG"] + ["the generator"] * (
        not all(c["passed"] for c in checks)
    )
    working = list(dict.fromkeys(row["backend"] for row in rows if row["status"] == "works"))
    findings = [f"Wrong answers from {', '.join(wrong)}: do not use it, and please report this."] * bool(wrong)
    findings += [f"These backends work and give the same bits: {', '.join(working)}."] * bool(working)
    findings += [
        f"{row['backend']} is not available: {row.pop('detail')}." for row in rows if row["status"] == "missing"
    ]
    return Study(
        "doctor",
        "Backends",
        findings,
        {"healthy": not wrong, "working": working},
        {"backends": rows, "generator": checks},
    )
