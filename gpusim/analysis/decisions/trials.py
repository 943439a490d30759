"""Running the candidates of a decision on common random numbers, and confirming the chosen one on fresh ones."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from gpusim.analysis.decisions.checkpoint import Checkpoint
from gpusim.analysis.decisions.constraints import Constraint, verdict
from gpusim.backends.scale_run import plan_for
from gpusim.model.model import Model
from gpusim.results.record import Record
from gpusim.results.result import record_of
from gpusim.runs.session import MANY_VARIANTS, THEIR_GROUPS, session
from gpusim.runs.watch import watching

# By kernel, the visits in one careful look at a candidate: about a second of one thread. A seed's answer
# depends on these.
VISITS_IN_A_LOOK = {"fifo": 3e7, "network": 2e7, "series": 2e7, "event": 6e6}
MIN_REPLICATIONS, MAX_REPLICATIONS = 512, 65_536  # replications in that look
FRESH = 1 << 40  # the k-th set of replications that no search has seen begins at k times this
SURE, MAX_CONFIRMING = 4.5, 16  # standard errors that a confirmation aims for, and its most looks' worth


def in_blocks(replications: float) -> int:
    """Whole antithetic pairs and sets of strata."""
    return -(-int(replications) // 16) * 16


def replications_to_confirm(constraints: Sequence[Constraint], seen: Record) -> float:
    """As many as the margins in this run call for."""
    pairs = [constraint.margins(seen) for constraint in constraints]
    nearness = max((np.max(error / np.maximum(margin, 1e-150)) for margin, error in pairs), default=0)
    return float(seen.tally.replications * (SURE * min(nearness, 1e6)) ** 2)


@dataclass(frozen=True)
class Confirmation:
    record: Record
    is_met: bool
    confidence: float  # that all the constraints hold together


class Trials:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint
        self.level = checkpoint.settings.confidence
        self.seed = checkpoint.seed
        self.settings = checkpoint.settings.aside(self.seed)
        self.planning: dict[str, Any] = {"groups": THEIR_GROUPS}
        self.searches = count()  # numbers them, so that their steps have different keys
        self.spent = 0  # replications
        self.evaluations = 0
        self.fresh_sets = 0
        self.attempts = 0  # to confirm

    def describe(self) -> str:
        return f"The search has finished {self.evaluations:,} evaluation(s), of {self.spent:,} replications in all."

    def blank(self, model: Model) -> Record:
        """With no replications: enough to look up metrics."""
        with session([model], self.settings, **self.planning) as current:
            return record_of(current.results()[0])

    def careful(self, model: Model, given: float | None) -> int:
        """The replications in a careful look."""
        if given is not None:
            return in_blocks(self.settings.count("replications", given, 32))
        plan = plan_for(model, self.seed)
        return in_blocks(np.clip(VISITS_IN_A_LOOK[plan.kernel] / (plan.visits + 1), MIN_REPLICATIONS, MAX_REPLICATIONS))

    def _run_together(self, models: Mapping[str, Model], replications: range) -> None:
        checkpoint = self.checkpoint
        with session(list(models.values()), self.settings, **self.planning) as current:

            def keep() -> None:
                checkpoint.keep(dict(zip(models, map(record_of, current.results()), strict=True)))

            def save_if_due() -> None:
                if checkpoint.is_due:
                    keep()
                    checkpoint.save(is_final=False)

            if all(name in checkpoint.runs for name in models):
                current.go_on_from([checkpoint.runs[name] for name in models])
            current.intend(replications)
            try:
                current.fill(replications, save_if_due)
            finally:
                keep()

    def run(self, models: Mapping[str, Model], replications: range, done_before: int = 0) -> list[Record]:
        """Each goes on from the checkpoint's run of its name, and stays there until it is forgotten."""
        names = list(models)
        for start in range(0, len(names), MANY_VARIANTS):
            self._run_together({name: models[name] for name in names[start : start + MANY_VARIANTS]}, replications)
        self.evaluations += len(names)
        self.spent += len(names) * (len(replications) - done_before)
        return [self.checkpoint.runs[name] for name in names]

    def remembered(self, key: object, step: Callable[[], Any]) -> Any:
        """What a step of the search gives, which JSON must be able to hold. A resumed search looks it up."""
        evaluations, spent = self.evaluations, self.spent

        def counted_step() -> list[Any]:
            value = step()
            return [value, self.evaluations - evaluations, self.spent - spent]

        value, more_evaluations, more_spent = self.checkpoint.remembered(key, counted_step)
        self.evaluations = evaluations + more_evaluations
        self.spent = spent + more_spent
        return value

    def fresh(self, count: int) -> range:
        self.fresh_sets += 1
        return range(self.fresh_sets * FRESH, self.fresh_sets * FRESH + count)

    def confirm(self, model: Model, constraints: Sequence[Constraint], needed: float, careful: int) -> Confirmation:
        """On about `needed` fresh replications. Each further attempt counts its doubt double."""
        self.attempts += 1
        replications = self.fresh(in_blocks(np.clip(needed, careful, MAX_CONFIRMING * careful)))
        (record,) = self.run({f"confirmation {self.attempts}": model}, replications)
        is_met, doubt = verdict(constraints, record)
        confidence = max(1 - 2**self.attempts * doubt, 0) if is_met else 0.0
        return Confirmation(record, is_met and confidence >= self.level, confidence)


@contextlib.contextmanager
def watched_trials(checkpoint: Checkpoint) -> Iterator[Trials]:
    trials = Trials(checkpoint)
    with watching(trials.describe, silent=checkpoint.settings.progress is False):
        yield trials
