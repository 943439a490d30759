"""Running one or several models over the same replications, with checkpoints."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from gpusim.backends.backend import OutOfMemory
from gpusim.backends.scale_run import plan_for
from gpusim.errors import InputError
from gpusim.model.model import Model, files_of
from gpusim.model.theory.diagnostics.overload import overload_diagnostics
from gpusim.planning.plan import Plan
from gpusim.results.files import claimed, take_over
from gpusim.results.record import Record
from gpusim.results.result import Result, record_of
from gpusim.results.saved import provenance
from gpusim.results.study import Study
from gpusim.runs.driver import Driver
from gpusim.runs.earlier import oldest_format, plan_of, stored_runs
from gpusim.runs.interrupts import Interrupted, remembering_interrupts
from gpusim.runs.progress import ENDLESS_FOLLOWING, SLOW_BACKEND, Progress
from gpusim.runs.settings import Settings, seed_or_fresh
from gpusim.runs.watch import watching
from gpusim.runs.workers import LocalWorkers, Workers
from gpusim.tally.slots import Cut
from gpusim.tally.tally import Tally, gaps

log = logging.getLogger("gpusim")
MAX_VARIANTS = 4096
MANY_VARIANTS, THEIR_GROUPS = 64, 256  # more would take much memory


def check_size(variants: int) -> None:
    if variants > MAX_VARIANTS:
        raise InputError(
            f"that makes {variants:,} variants, and the limit is {MAX_VARIANTS:,}; use fewer levels or a fraction"
        )


class Session:
    def __init__(
        self,
        models: Sequence[Model],
        settings: Settings,
        planning: dict[str, Any],
        raise_if_lost: Callable[[], None],
        progress: Progress,
        is_for_study: bool,
    ) -> None:
        check_size(len(models))
        self.models, self.settings, self.raise_if_lost = models, settings, raise_if_lost
        self.path = None if settings.output is None else Path(settings.output)
        self.is_for_study = is_for_study
        self.earlier = stored_runs(models, settings, is_for_study=is_for_study)
        self.plans = self._plans(planning)
        self.tallies = [run.tally for run in self.earlier] or [Tally.empty(plan.legend) for plan in self.plans]
        self.job: dict[str, Any] = {}
        self.note, self.advice, self.projected = "", " A smaller -n is quicker.", 0
        self.facts = {
            key: value
            for run in self.earlier[:1]
            for key, value in run.provenance.items()
            if key in ("backend", "device")
        }
        self.driver: Driver | None = None
        self.started = self.saved_at = time.monotonic()
        self.first = self.saved_count = self.tallies[0].replications
        self.progress = progress

    def _plans(self, planning: dict[str, Any]) -> list[Plan]:
        if not self.earlier:
            seed, groups = seed_or_fresh(self.settings.seed), THEIR_GROUPS if len(self.models) > MANY_VARIANTS else None
            return [
                plan_for(model, seed, sampling=self.settings.sampling, **{"groups": groups} | planning)
                for model in self.models
            ]
        plans, cut = list(map(plan_of, self.earlier)), planning.get("cut", Cut.UNCUT)
        if any(
            plan.legend != run.legend or run.legend.cut != cut for plan, run in zip(plans, self.earlier, strict=True)
        ):
            raise InputError(
                f"cannot resume from {self.path}: it was counted with another clock or method; use another output path"
            )
        return plans

    def results(self) -> list[Result]:
        facts, tallies = self.facts, self.tallies
        if driver := self.driver:
            facts, tallies = facts | driver.workers.facts, driver.tallies
            facts["backend"] = "+".join(sorted(driver.backends)) or facts["backend"]
        made = provenance(**facts, seconds=time.monotonic() - self.started, resumed_at=self.first)
        job = self.job | oldest_format(self.earlier)
        return [
            Result(Record(model, plan.legend, plan.tables, tally, dict(job), made, self.settings.confidence))
            for model, plan, tally in zip(self.models, self.plans, tallies, strict=True)
        ]

    def _open_workers(self) -> Workers:
        settings = self.settings
        if settings.scheduler is None:
            return LocalWorkers(self.plans, settings.backend, settings.threads, settings.devices)
        from gpusim.runs.cluster import DaskWorkers

        return DaskWorkers(self.plans, settings.backend, settings.scheduler)

    def intend(self, planned: range) -> None:
        """For a run that is neither a shard nor led by its precision."""
        self.check_holds_only(planned)
        self.job = {"planned": [planned.start, planned.stop], "shard": None, "precision": None}

    def check_holds_only(self, wanted: range) -> None:
        ranges = self.tallies[0].ranges
        if len(wanted) - sum(b - a for a, b in gaps(ranges, wanted.start, wanted.stop)) < self.first:
            raise InputError(
                f"cannot resume from {self.path}: it holds replications {ranges[0][0]:,} to {ranges[-1][1] - 1:,}, but "
                f"this run is {wanted.start:,} to {wanted.stop - 1:,}; ask for at least as many, with the same shard"
            )

    def go_on_from(self, records: Sequence[Record]) -> None:
        """From runs that the caller kept, unless they were counted in another way."""
        if all(record.legend == plan.legend for record, plan in zip(records, self.plans, strict=True)):
            self.tallies = [record.tally for record in records]

    def _stall_hint(self, workers: Workers) -> str:
        """Why a long time may pass in which no replication finishes."""
        hints = [SLOW_BACKEND] if workers.facts["backend"] == "numpy" else []
        if not self.models[0].closes and self.plans[0].kernel == "event":
            hints.append(ENDLESS_FOLLOWING)
        return " ".join(hints)

    def fill(self, wanted: range, meanwhile: Callable[[], None] | None = None) -> None:
        """`meanwhile` is called several times a second."""
        if self.driver is None:
            self.driver = Driver(self.plans, self._open_workers(), self.tallies)
            self.started = self.saved_at = time.monotonic()
            self.progress.begin(self.tallies[0].replications, len(wanted), self._stall_hint(self.driver.workers))
        driver = self.driver

        def on_progress() -> None:
            self.raise_if_lost()
            done, total = driver.tallies[0].replications, max(len(wanted), self.projected)
            self.progress.announce(total - done, driver.rate, self.advice)
            self.progress.update(done, total, self.note)
            if time.monotonic() - self.saved_at >= self.settings.checkpoint_every:
                self.checkpoint(is_final=False)
            if meanwhile:
                meanwhile()

        driver.fill(wanted, on_progress)

    def apart(self, wanted: range) -> list[Record]:
        """These replications by themselves, forgetting any before them."""
        if self.driver:
            self.driver.tallies = [Tally.empty(plan.legend) for plan in self.plans]
        self.job = {"planned": [wanted.start, wanted.stop], "shard": None, "precision": None}
        self.fill(wanted)
        return list(map(record_of, self.results()))

    def checkpoint(self, *, is_final: bool) -> None:
        """A run goes on after one that fails."""
        if not (self.path and self.driver and self.driver.tallies[0].replications > self.saved_count):
            return
        results = self.results()
        try:
            where = self._save(results, self.path, is_final)
            take_over(where)
            if where != self.path.resolve():
                self.path = where
            self.saved_count = results[0].replications
        except InputError as error:
            log.warning("gpusim: no checkpoint was saved%s: %s", "" if is_final else ", and the run goes on", error)
        self.saved_at = time.monotonic()

    def _save(self, results: list[Result], path: Path, is_final: bool) -> Path:
        from gpusim.results.storage.writing import save_run, save_study

        records = list(map(record_of, results))
        if len(records) == 1:
            return save_run(records[0], path, is_final=is_final, is_for_study=self.is_for_study)
        findings = ["This study is unfinished; the same command with --resume goes on from here."]
        study = Study("checkpoint", "Checkpoint", findings, results=results)
        return save_study(study, records, path, is_final=is_final)


@contextlib.contextmanager
def session(
    models: Sequence[Model], settings: Settings, makes: Literal["run", "study"] = "study", /, **planning: Any
) -> Iterator[Session]:
    """Holds the output path, and saves what has been counted if the run is interrupted or its workers fail.

    `planning` are options of `build_plan`.
    """
    inputs = {path for model in models for path in files_of(model)}
    progress = Progress(settings.progress)
    with (
        claimed(settings.output, *inputs, resumes=settings.resume),
        remembering_interrupts() as raise_if_lost,
        watching(progress.describe, silent=progress.is_silent),
    ):
        current = Session(models, settings, planning, raise_if_lost, progress, is_for_study=makes == "study")
        try:
            yield current
        except KeyboardInterrupt:
            if not current.driver:
                raise
            current.checkpoint(is_final=True)
            current.job |= {} if current.saved_count else {"unsaved": True}
            results = [result for result in current.results() if result.replications]
            raise Interrupted(results, current.path if current.saved_count else None) from None
        except Exception as error:
            current.checkpoint(is_final=True)
            if isinstance(error, OutOfMemory | MemoryError) and (
                overload := next(overload_diagnostics(models[0]), None)
            ):
                raise InputError(f"{str(error) or 'out of memory'}. The likely cause: {overload.text}") from None
            raise
        finally:
            current.progress.close()
            if current.driver:
                current.driver.workers.close(current.driver.running)


@contextlib.contextmanager
def variant_runs(
    models: Sequence[Model], replications: object, settings: Settings, check: Callable[[Result], object]
) -> Iterator[list[Result]]:
    """The models on common random numbers. The output path stays held while the caller builds its study.

    `check` sees each variant's empty result first, so that a wrong metric name costs no simulation.
    """
    count = settings.count("replications", replications)
    with session(models, settings) as current:
        current.intend(range(count))
        for result in current.results()[:MANY_VARIANTS]:
            check(result)
        current.fill(range(count))
        yield current.results()
