"""The options that `run` and every study that simulates share."""

import os
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

from gpusim.errors import InputError, require_choice, require_share, suggest, whole_number
from gpusim.tally.legend import SAMPLING_BLOCK, SAMPLINGS

MAX_REPLICATIONS = 10**15


class Where(TypedDict, total=False):
    """Where to run."""

    backend: str
    threads: int | None
    devices: Sequence[int] | None
    scheduler: Any


class Options(Where, total=False):
    """The keyword options that `run` and every study that simulates accept. See `Settings`."""

    seed: int | None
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
    scheduler: Any = None  # a Dask address, Client or cluster
    sampling: str = "independent"
    confidence: float = 0.95
    output: str | os.PathLike[str] | None = None  # where checkpoints and the result go
    resume: bool = False
    checkpoint_every: float = 60.0
    progress: bool | None = None  # None gives notices, and a bar on a terminal; False gives neither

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

    def aside(self, seed: int) -> "Settings":
        """For the pilots and trials of a study, which leave no file."""
        return replace(self, seed=seed, output=None, resume=False, progress=False)

    def count(self, field: str, value: object, least: int = 1) -> int:
        """A number of replications that keeps antithetic pairs and sets of strata whole."""
        number, block = whole_number(field, value, least, MAX_REPLICATIONS), SAMPLING_BLOCK[self.sampling]
        if number % block:
            raise InputError(
                f"{field}: {self.sampling} sampling needs a multiple of {block}; use {number + -number % block:,}"
            )
        return number


def seed_or_fresh(seed: int | None) -> int:
    return seed if seed is not None else secrets.randbits(48)  # small enough for any JSON reader
