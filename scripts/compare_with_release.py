"""Today's results against those of the first release, seed for seed. Usage: python scripts/compare_with_release.py [N]

It takes that release from git, and runs the examples and N random models of each kind in both. With --fixture it
also writes what the release gave for the first few, which the tests compare with.
"""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest.mock import patch

import gpusim

ROOT, RELEASE = Path(__file__).parent.parent, "d32f590"
EXAMPLES = ("mm1k", "callcenter", "network", "emergency", "shifts", "production_line", "repair_shop")
MAKERS = ("fifo_model", "varied_fifo_model", "fifo_network_model", "varied_network_model", "network_model")
METRICS = ("arrivals", "unfinished", "mean_number", "mean_queue", "throughput", "p_loss", "mean_wait", "mean_sojourn")
SAMPLINGS, REPLICATIONS, IN_FIXTURE = ("independent", "antithetic", "stratified"), 16, 12
# The release compiles one event kernel for each set of features, so it is given them all.
ONE_KERNEL = """
import dataclasses, gpusim.engine.source as source, gpusim.engine.plan as plan
source.Variant.serving = classmethod(lambda cls, *given: cls("event", frozenset(plan.FEATURES) - {"CUTS", "LOG"}))
"""


def fingerprint(model: dict[str, Any], seed: int) -> str:
    """Of the counts and the estimates, by the public API alone."""
    result = gpusim.run(model, REPLICATIONS, seed=seed, sampling=SAMPLINGS[seed % 3], backend="native", progress=False)
    names = list(result.model.stations)
    figures = [f"{result.estimate(f'stations.{name}.{metric}').estimate:.11g}" for name in names for metric in METRICS]
    return hashlib.sha256(repr([figures, [result.counts(name).tolist() for name in names]]).encode()).hexdigest()[:16]


def models(count: int) -> dict[str, tuple[dict[str, Any], int]]:
    sys.path.insert(0, str(ROOT / "tests"))
    import random_models

    found = {name: (gpusim.example(name).to_dict(), seed) for seed, name in enumerate(EXAMPLES)}
    makers = {name: getattr(random_models, name) for name in MAKERS}
    return found | {
        f"{name} {seed}": (make(seed).to_dict(), seed) for name, make in makers.items() for seed in range(count)
    }


def in_the_release(cases: dict[str, tuple[dict[str, Any], int]]) -> dict[str, str]:
    work = "import json, sys; from compare_with_release import fingerprint; cases = json.load(sys.stdin)\n"
    work += "print(json.dumps({name: fingerprint(*case) for name, case in cases.items()}))"
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE, "gpusim", "kernels"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        env = os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT / "scripts")])}
        command = [sys.executable, "-c", ONE_KERNEL + work]
        return json.loads(subprocess.check_output(command, input=json.dumps(cases), text=True, cwd=folder, env=env))


def by_the_event_kernel(cases: dict[str, tuple[dict[str, Any], int]]) -> dict[str, str]:
    """The tests hold the other kernels and backends to this one."""
    from shared_kernels import shared_variant

    with (
        patch("gpusim.backends.compiled.variants._shortcut", return_value=None),
        patch("gpusim.backends.compiled.event_variant.event_variant", shared_variant),
    ):
        return {name: fingerprint(*case) for name, case in cases.items()}


def main() -> None:
    cases = models(int(next((word for word in sys.argv[1:] if word.isdigit()), 100)))
    released = in_the_release(cases)
    today = by_the_event_kernel(cases)
    differing = [name for name in cases if today[name] != released[name]]
    print(f"{len(cases) - len(differing)} of {len(cases)} models give the release's results.")
    for name in differing:
        print(f"{name} differs: {json.dumps(cases[name][0])}")
    if "--fixture" in sys.argv:
        kept = {name: released[name] for name in models(IN_FIXTURE)}
        (ROOT / "tests/fixtures/released_results.json").write_text(json.dumps(kept, indent=0) + "\n")


if __name__ == "__main__":
    main()
