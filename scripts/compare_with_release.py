"""Today's results against those of each release, seed for seed. Usage: python scripts/compare_with_release.py [N]

It takes each release from git, and runs the examples and N random models of each kind in both. It exits 1 if a model
differs that no correction may touch. With --fixture it also writes what the first release gave for the first few,
which the tests compare with.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import fingerprints
from fingerprints import Case

import gpusim
from gpusim.model.corrections import possible_corrections

ROOT = Path(__file__).parent.parent
FORMAT_1_COMMIT = "d32f590"
FORMAT_2_COMMIT = "1ff7a58"
FORMAT_1_EXAMPLES = ("mm1k", "callcenter", "network", "emergency", "shifts", "production_line", "repair_shop")
FORMAT_2_EXAMPLES = (*FORMAT_1_EXAMPLES, "hospital", "multiskill", "web_service")
FORMAT_1_MAKERS = ("fifo_model", "varied_fifo_model", "fifo_network_model", "varied_network_model", "network_model")
IN_FIXTURE = 12  # random models of each kind
NEW_IN_FORMAT_3 = "journey.queue_area"
# The first release compiles one event kernel for each set of features, so it is given them all.
ONE_KERNEL = """
import dataclasses, gpusim.engine.source as source, gpusim.engine.plan as plan
source.Build.serving = classmethod(lambda cls, *given: cls("event", frozenset(plan.FEATURES) - {"CUTS", "LOG"}))
"""
FINGERPRINT_EACH = """
import json, sys, fingerprints
fingerprint = getattr(fingerprints, sys.argv[1])
print(json.dumps({name: fingerprint(*case) for name, case in json.load(sys.stdin).items()}))
"""

sys.path.insert(0, str(ROOT / "tests"))


def _cases(examples: Iterable[str], makers: Iterable[Any], count: int) -> dict[str, Case]:
    cases = {name: (gpusim.example(name).to_dict(), seed) for seed, name in enumerate(examples)}
    for make in makers:
        cases |= {f"{make.__name__} {seed}": (make(seed).to_dict(), seed) for seed in range(count)}
    return cases


def format_1_cases(count: int) -> dict[str, Case]:
    import random_models

    return _cases(FORMAT_1_EXAMPLES, [getattr(random_models, name) for name in FORMAT_1_MAKERS], count)


def format_2_cases(count: int) -> dict[str, Case]:
    """These also have formulas, pools, forks and timeouts."""
    from random_hand_overs import hand_over_model
    from random_language import language_model
    from random_models import fifo_options_model, network_options_model, series_model

    makers = [language_model, hand_over_model, fifo_options_model, network_options_model, series_model]
    return _cases(FORMAT_2_EXAMPLES, makers, count)


def _in_the_release(commit: str, fingerprint: str, cases: dict[str, Case], preamble: str = "") -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "gpusim", "kernels"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        env = os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT / "scripts")])}
        command = [sys.executable, "-c", preamble + FINGERPRINT_EACH, fingerprint]
        return json.loads(subprocess.check_output(command, input=json.dumps(cases), text=True, cwd=folder, env=env))


def by_the_event_kernel(cases: dict[str, Case]) -> dict[str, str]:
    """The tests hold the other kernels and backends to this one."""
    from shared_kernels import shared_event_build

    with (
        patch("gpusim.backends.compiled.recursion_build._recursion_build", return_value=None),
        patch("gpusim.backends.compiled.event_build.event_build_for", shared_event_build),
    ):
        return {name: fingerprints.of_estimates(*case) for name, case in cases.items()}


def _report(commit: str, cases: dict[str, Case], differing: list[str]) -> bool:
    """Returns whether a correction may explain every difference."""
    unexplained = [name for name in differing if not possible_corrections(gpusim.load_model(cases[name][0]))]
    print(
        f"{len(cases) - len(differing)} of {len(cases)} models give the results of {commit}. "
        f"A correction touches {len(differing) - len(unexplained)} of the others."
    )
    for name in unexplained:
        print(f"{name} differs: {json.dumps(cases[name][0])}")
    return not unexplained


def agrees_with_format_1(count: int, *, writes_fixture: bool) -> bool:
    cases = format_1_cases(count)
    released = _in_the_release(FORMAT_1_COMMIT, "of_estimates", cases, ONE_KERNEL)
    if writes_fixture:
        kept = {name: released[name] for name in format_1_cases(IN_FIXTURE)}
        (ROOT / "tests/fixtures/released_results.json").write_text(json.dumps(kept, indent=0) + "\n")
    today = by_the_event_kernel(cases)
    return _report(FORMAT_1_COMMIT, cases, [name for name in cases if today[name] != released[name]])


def agrees_with_format_2(count: int) -> bool:
    cases = format_2_cases(count)
    released = _in_the_release(FORMAT_2_COMMIT, "of_slots", cases)
    differing = []
    for name, case in cases.items():
        today = fingerprints.of_slots(*case)
        today.pop(NEW_IN_FORMAT_3, None)
        if today != released[name]:
            differing.append(name)
    return _report(FORMAT_2_COMMIT, cases, differing)


def main() -> None:
    count = int(next((word for word in sys.argv[1:] if word.isdigit()), 100))
    verdicts = [agrees_with_format_1(count, writes_fixture="--fixture" in sys.argv), agrees_with_format_2(count)]
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
