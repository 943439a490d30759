"""Records the tick, the kernel and every slot of the examples and of random models: python scripts/pin_results.py

The tests compare with this record. Equal bits on all backends cannot check the planner, since they all read one Plan.
Write it again only for a correction, and see in its diff that no other model has changed.
"""

import json

import fingerprints
from compare_with_release import IN_FIXTURE, ROOT, format_2_cases
from fingerprints import Case

import gpusim
from gpusim.backends.scale_run import plan_for

PINNED = ROOT / "tests/fixtures/pinned_results.json"


def pinned_cases() -> dict[str, Case]:
    return format_2_cases(IN_FIXTURE)


def pin_of(case: Case) -> dict[str, str]:
    model, seed = case
    return {"kernel": plan_for(gpusim.load_model(model), seed).kernel} | fingerprints.of_slots(model, seed)


def main() -> None:
    lines = [f"{json.dumps(name)}: {json.dumps(pin_of(case))}" for name, case in pinned_cases().items()]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
