"""Running one or several models over the same replications, with checkpoints."""

import contextlib
import os
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from gpusim.errors import BackendError, InputError, require_choice, require_share, suggest, whole_number
from gpusim.model.model import Model
from gpusim.model.paths import differences
from gpusim.planning.plan import SAMPLING_BLOCK, SAMPLINGS
from gpusim.planning.planner import build_plan
from gpusim.results.files import claimed
from gpusim.results.result import Result
from gpusim.results.saved import provenance
from gpusim.results.study import Study
from gpusim.runs.driver import Driver
from gpusim.runs.progress import Progress
from gpusim.runs.workers import LocalWorkers, Workers
from gpusim.tally.tally import Tally, gaps

MOST_REPLICATIONS = 10**15
MOST_VARIANTS = 4096


class Options(TypedDict, total=False):
    """The keyword options that `run` and every study that simulates accept. See `Settings`."""

    seed: int | None
    backend: str
    threads: int | None
    devices: Sequence[int] | None
    scheduler: Any
    sampling: str
    confidence: float
    output: str | os.PathLike[str] | None
    resume: bool
    checkpoint_every: float
    progress: bool | None


@dataclass(kw_only=True)
class Settings:
    seed: int | None = None  # None draws a fresh one, or keeps that of the run being resumed
    backend: str = "auto"
    threads: int | None = None  # all usable CPUs
    devices: Sequence[int] | None = None  # all GPUs
    scheduler: Any = None  # a Dask address or Client
    sampling: str = "independent"
    confidence: float = 0.95
    output: str | os.PathLike[str] | None = None  # where checkpoints and the result go
    resume: bool = False
    checkpoint_every: float = 60.0
    progress: bool | None = None  # on a terminal

    @classmethod
    def of(cls, options: Options) -> "Settings":
        for key in options:
            if key not in Options.__annotations__:
                raise TypeError(f"unexpected option {key!r}; {suggest(key, Options.__annotations__)}")
        return cls(**options)

    def __post_init__(self) -> None:
        require_choice("sampling", self.sampling, SAMPLINGS)
        require_share("confidence", self.confidence)
        if self.seed is not None:
            self.seed = whole_number("seed", self.seed, 0, 2**64 - 1)
        if self.threads is not None:
            self.threads = whole_number("threads", self.threads, 1, 1024)
        if not self.checkpoint_every > 0:
            raise InputError(f"checkpoint_every: {self.checkpoint_every!r} must be a positive number of seconds")
        if self.resume and self.output is None:
            raise InputError("resume needs the file to go on from; give it with -o")
        if self.scheduler is not None and (self.threads or self.devices):
            raise InputError("threads and devices are for this machine; with a scheduler, set them on its workers")

    def count(self, field: str, value: object, least: int = 1) -> int:
        """A number of replications that keeps antithetic pairs and sets of strata whole."""
        number, block = whole_number(field, value, least, MOST_REPLICATIONS), SAMPLING_BLOCK[self.sampling]
        if number % block:
            raise InputError(
                f"{field}: {self.sampling} sampling needs a multiple of {block}; use {number + -number % block:,}"
            )
        return number


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `saved` is its checkpoint, if any; `results` hold what had been counted."""

    def __init__(self, results: list[Result], saved: Path | None) -> None:
        super().__init__()
        self.results, self.saved = results, saved


def seed_or_fresh(seed: int | None) -> int:
    return seed if seed is not None else secrets.randbits(48)  # small enough for any JSON reader


def mismatches(a: Result, model: Model, seed: int | None, sampling: str) -> list[str]:
    found = list(differences(a.model.to_dict(), model.to_dict()))[:5]
    found += [f"the seed ({a.seed} against {seed})"] * (seed not in (None, a.seed))
    return found + [f"the sampling ({a.sampling} against {sampling})"] * (a.sampling != sampling)


def stored_runs(settings: Settings) -> list[Result]:
    """The runs to go on from: none unless resuming from a file that is there."""
    if not (settings.resume and settings.output and Path(settings.output).exists()):
        return []
    from gpusim.results.hdf5 import load_result

    stored = load_result(settings.output)
    if not (runs := stored.results if isinstance(stored, Study) else [stored]):
        raise InputError(f"cannot resume from {settings.output}: it holds no runs; use another output path")
    return runs


class Session:
    def __init__(self, models: Sequence[Model], settings: Settings) -> None:
        if len(models) > MOST_VARIANTS:
            raise InputError(f"that makes {len(models):,} variants, and the limit is {MOST_VARIANTS:,}; use fewer")
        self.models, self.settings = models, settings
        self.path = None if settings.output is None else Path(settings.output)
        self.earlier = stored_runs(settings)
        if self.earlier and len(self.earlier) != len(models):
            raise InputError(
                f"cannot resume from {self.path}: it holds {len(self.earlier)} model(s), not {len(models)}"
            )
        for run, model in zip(self.earlier, models, strict=False):
            if found := mismatches(run, model, settings.seed, settings.sampling):
                raise InputError(
                    f"cannot resume from {self.path}: it differs in {'; '.join(found)}; use another output path"
                )
        seed = seed_or_fresh(settings.seed)
        groups = 256 if len(models) > 64 else None  # many variants would otherwise take much memory
        self.plans = [run._plan for run in self.earlier] or [
            build_plan(model, seed, sampling=settings.sampling, groups=groups) for model in models
        ]
        self.tallies = [run._tally for run in self.earlier] or [Tally.empty(plan) for plan in self.plans]
        self.job: dict[str, Any] = {}
        self.note, self.projected = "", 0
        self.facts = (
            {k: v for k, v in self.earlier[0].provenance.items() if k in ("backend", "device")} if self.earlier else {}
        )
        self.driver: Driver | None = None
        self.started = self.saved_at = time.monotonic()
        self.first = self.saved_count = self.tallies[0].replications
        self.progress = Progress(settings.progress, self.first)

    def results(self) -> list[Result]:
        facts, tallies = self.facts, self.tallies
        if driver := self.driver:
            facts, tallies = facts | driver.workers.facts, driver.tallies
            facts["backend"] = "+".join(sorted(driver.backends)) or facts["backend"]
        record = provenance(**facts, seconds=time.monotonic() - self.started, resumed_at=self.first)
        runs = zip(self.models, self.plans, tallies, strict=True)
        return [Result(*run, dict(self.job), record, self.settings.confidence) for run in runs]

    def _open_workers(self) -> Workers:
        settings = self.settings
        if settings.scheduler is None:
            return LocalWorkers(self.plans, settings.backend, settings.threads, settings.devices)
        from gpusim.runs.cluster import DaskWorkers

        return DaskWorkers(self.plans, settings.backend, settings.scheduler)

    def check_holds_only(self, wanted: range) -> None:
        ranges = self.tallies[0].ranges
        if len(wanted) - sum(b - a for a, b in gaps(ranges, wanted.start, wanted.stop)) < self.first:
            raise InputError(
                f"cannot resume from {self.path}: it holds replications {ranges[0][0]:,} to {ranges[-1][1] - 1:,}, but "
                f"this run is {wanted.start:,} to {wanted.stop - 1:,}; ask for at least as many, with the same shard"
            )

    def fill(self, wanted: range) -> None:
        if self.driver is None:
            self.driver = Driver(self.plans, self._open_workers(), self.tallies)
            self.started = self.saved_at = time.monotonic()
        driver = self.driver

        def on_progress() -> None:
            self.progress.update(driver.tallies[0].replications, max(len(wanted), self.projected), self.note)
            if time.monotonic() - self.saved_at >= self.settings.checkpoint_every:
                self.checkpoint()

        driver.fill(wanted, on_progress)

    def checkpoint(self) -> None:
        if self.path and self.driver and self.driver.tallies[0].replications > self.saved_count:
            results = self.results()
            unfinished = ["This study is unfinished; the same command with --resume goes on from here."]
            (results[0] if len(results) == 1 else Study("checkpoint", "Checkpoint", unfinished, results=results)).save(
                self.path
            )
            self.saved_at, self.saved_count = time.monotonic(), results[0].replications


@contextlib.contextmanager
def session(models: Sequence[Model], settings: Settings) -> Iterator[Session]:
    """Holds the output path, and saves what has been counted if the run is interrupted or its workers fail."""
    with claimed(settings.output):
        current = Session(models, settings)
        try:
            yield current
        except (KeyboardInterrupt, BackendError) as error:
            current.checkpoint()
            if isinstance(error, BackendError) or not current.driver:
                raise
            results = [result for result in current.results() if result.replications]
            raise Interrupted(results, current.path if current.saved_count else None) from None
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
        current.check_holds_only(range(count))
        current.job = {"planned": [0, count], "shard": None, "precision": None}
        for result in current.results()[:64]:
            check(result)
        current.fill(range(count))
        yield current.results()
