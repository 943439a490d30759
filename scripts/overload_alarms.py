"""How often `run` and `check` warn of overload wrongly, or fail to, on random models with a known answer.

    python scripts/overload_alarms.py [MODELS] [FIRST_SEED]

It prints the table of docs/warnings.md, and exits 1 if there are over 2% of false alarms or over 5% of misses.
"""

import random
import sys
from collections.abc import Sequence
from typing import NamedTuple

from alarm_models import ALWAYS_STABLE, RETRYING, SOMETIMES_OVERLOADED, Family, Table

import gpusim

STABLE_LOADS = (0.3, 0.85)
OVERLOADS = (1.25, 2.5)
HORIZONS = (200, 400, 800)  # in mean services
REPLICATIONS = (2, 10, 50, 200)
MAX_FALSE_ALARMS = 0.02
MAX_MISSES = 0.05
FOLLOW_LIMIT = 200  # saves the time of following customers after the horizon, which has no bearing on overload


class Case(NamedTuple):
    seed: int
    family: str
    load: float
    is_overloaded: bool
    model: gpusim.Model
    replications: int


class Verdict(NamedTuple):
    case: Case
    by_run: bool
    by_check: bool


def random_case(seed: int, families: Sequence[Family] = (*SOMETIMES_OVERLOADED, *ALWAYS_STABLE)) -> Case:
    """The families take turns."""
    rng = random.Random(seed)
    family = families[seed % len(families)]
    is_heavy = family in ALWAYS_STABLE or rng.random() < 0.55
    load = rng.uniform(*(OVERLOADS if is_heavy else STABLE_LOADS))
    horizon = min(HORIZONS) if family in RETRYING else rng.choice(HORIZONS)
    windows: list[Table] = [{}, {"warmup": horizon / 5}, {"drain": True}]
    window = rng.choice(windows)
    if family in RETRYING:
        window = window | {"counting": "finished"}
    model = gpusim.load_model({"horizon": horizon, "follow_limit": FOLLOW_LIMIT} | window | family(rng, load))
    is_overloaded = is_heavy and family not in ALWAYS_STABLE
    return Case(seed, family.__name__, load, is_overloaded, model, rng.choice(REPLICATIONS))


def warns_of_overload(warnings: list[str]) -> bool:
    return any("overload" in warning for warning in warnings)


def judge(case: Case) -> Verdict:
    result = gpusim.run(case.model, case.replications, seed=case.seed, progress=False)
    return Verdict(case, warns_of_overload(result.warnings), warns_of_overload(gpusim.check(case.model).warnings))


def report(title: str, outcomes: list[tuple[Case, bool]]) -> bool:
    """Prints one row, and tells whether it is within the limits."""
    stable = [warned for case, warned in outcomes if not case.is_overloaded]
    overloaded = [warned for case, warned in outcomes if case.is_overloaded]
    false_alarms = sum(stable)
    misses = len(overloaded) - sum(overloaded)
    print(f"| {title} | {false_alarms} of {len(stable)} | {misses} of {len(overloaded)} |")
    return false_alarms <= MAX_FALSE_ALARMS * len(stable) and misses <= MAX_MISSES * len(overloaded)


def main(count: int = 430, first_seed: int = 0) -> int:
    verdicts = []
    for seed in range(first_seed, first_seed + count):
        verdict = judge(random_case(seed))
        verdicts.append(verdict)
        case = verdict.case
        if not verdict.by_run == verdict.by_check == case.is_overloaded:
            print(
                f"seed {seed}: {case.family} at load {case.load:.2f}, horizon {case.model.horizon:g}, "
                f"{case.replications} replications: run warns {verdict.by_run}, check warns {verdict.by_check}",
                file=sys.stderr,
            )
    print("| Command | False alarms | Missed |\n|---|---|---|")
    is_check_good = report("`check`", [(v.case, v.by_check) for v in verdicts])
    is_run_good = report("`run`, all", [(v.case, v.by_run) for v in verdicts])
    for replications in REPLICATIONS:
        outcomes = [(v.case, v.by_run) for v in verdicts if v.case.replications == replications]
        report(f"`run`, {replications:,} replications", outcomes)
    return 0 if is_check_good and is_run_good else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
