"""Running the candidates of a decision on common random numbers, and confirming the chosen one on fresh ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpusim.analysis.decisions.goals import Constraint, verdict
from gpusim.backends.pilot import plan_for
from gpusim.model.model import Model
from gpusim.results.record import Record
from gpusim.results.result import record_of
from gpusim.runs.earlier import seed_to_go_on
from gpusim.runs.session import MANY_VARIANTS, THEIR_GROUPS, session
from gpusim.runs.settings import Settings

# By kernel, the visits in one careful look at a candidate: about a second of one thread. A seed's answer
# depends on these.
VISITS_IN_A_LOOK = {"fifo": 3e7, "network": 2e7, "series": 2e7, "event": 6e6}
FEWEST, MOST = 512, 65_536  # replications in that look
FRESH = 1 << 40  # the k-th set of replications that no search has seen begins at k times this
SURE, MOST_CONFIRMING = 4.5, 16  # standard errors that a confirmation aims for, and its most looks' worth


def in_blocks(replications: float) -> int:
    """Whole antithetic pairs and sets of strata."""
    return -(-int(replications) // 16) * 16


@dataclass(frozen=True)
class Confirmation:
    record: Record
    is_met: bool
    confidence: float  # that all the constraints hold together


class Trials:
    def __init__(self, settings: Settings, **planning: Any) -> None:
        self.level, self.seed = settings.confidence, seed_to_go_on(settings)
        self.settings, self.planning = settings.aside(self.seed), {"groups": THEIR_GROUPS} | planning
        self.spent = self.fresh_sets = self.attempts = 0

    def blank(self, model: Model) -> Record:
        """With no replications: enough to look up metrics."""
        with session([model], self.settings, **self.planning) as current:
            return record_of(current.results()[0])

    def careful(self, model: Model, given: float | None) -> int:
        """The replications in a careful look."""
        if given is not None:
            return in_blocks(self.settings.count("replications", given, 32))
        plan = plan_for(model, self.seed)
        return in_blocks(np.clip(VISITS_IN_A_LOOK[plan.kernel] / (plan.visits + 1), FEWEST, MOST))

    def run(self, models: Sequence[Model], replications: range) -> list[Record]:
        records: list[Record] = []
        for start in range(0, len(models), MANY_VARIANTS):
            with session(models[start : start + MANY_VARIANTS], self.settings, **self.planning) as current:
                records += current.apart(replications)
        self.spent += len(models) * len(replications)
        return records

    def extend(self, records: Sequence[Record], replications: range) -> list[Record]:
        more = self.run([record.model for record in records], replications)
        job = {"planned": [min(records[0].job["planned"]), replications.stop], "shard": None, "precision": None}
        return [replace(new, tally=old.tally + new.tally, job=job) for old, new in zip(records, more, strict=True)]

    def fresh(self, count: int) -> range:
        self.fresh_sets += 1
        return range(self.fresh_sets * FRESH, self.fresh_sets * FRESH + count)

    def confirm(self, seen: Record, constraints: Sequence[Constraint], careful: int) -> Confirmation:
        """As many replications as the margins in `seen` call for. Each further attempt counts its doubt double."""
        pairs = [constraint.margins(seen) for constraint in constraints]
        nearness = [np.max(error / np.maximum(margin, 1e-150)) for margin, error in pairs]
        needed = seen.tally.replications * (SURE * min(max(nearness, default=0), 1e6)) ** 2
        (record,) = self.run([seen.model], self.fresh(in_blocks(np.clip(needed, careful, MOST_CONFIRMING * careful))))
        self.attempts += 1
        is_met, doubt = verdict(constraints, record)
        confidence = max(1 - 2**self.attempts * doubt, 0) if is_met else 0.0
        return Confirmation(record, is_met and confidence >= self.level, confidence)


def confidence_text(confidence: float) -> str:
    return "over 99.9%" if confidence > 0.999 else f"{int(1000 * confidence) / 10:g}%"
