"""Checkpoints of a search.

A search is a function of its seed and of what its steps gave, so it resumes by starting again and looking those up. A
checkpoint holds the few figures that each finished step gave, and whole runs only while the search still needs them.
"""

import base64
import contextlib
import hashlib
import json
import logging
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from gpusim.errors import InputError
from gpusim.model.model import Model, files_of
from gpusim.model.resolving.overrides import differences
from gpusim.results.files import claimed, refuse_if_read, take_over
from gpusim.results.record import Record
from gpusim.results.result import Result, record_of
from gpusim.results.study import Study
from gpusim.runs.earlier import stored
from gpusim.runs.interrupts import Interrupted, remembering_interrupts
from gpusim.runs.settings import Settings, seed_or_fresh

log = logging.getLogger("gpusim")
SEARCH_VERSION = 1  # of what the steps hold
WORK_PER_SAVING = 3  # however often checkpoints are asked for, the search gets this many times as long as they take
UNFINISHED = "This search is unfinished; the same command with --resume goes on from here."


def fingerprint(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()[:24]


def _packed(value: object) -> str:
    return base64.b64encode(zlib.compress(json.dumps(value).encode())).decode()


def _unpacked(text: str) -> Any:
    return json.loads(zlib.decompress(base64.b64decode(text)))


class Checkpoint:
    """`question` has all that the answer depends on but the model and the settings, by what a refusal calls it."""

    def __init__(self, kind: str, model: Model, question: Mapping[str, object], settings: Settings) -> None:
        self.kind = kind
        self.model = model
        self.settings = settings
        shared = {"sampling": settings.sampling, "confidence": settings.confidence, "search's version": SEARCH_VERSION}
        self.question = {name: fingerprint(part) for name, part in {**question, **shared}.items()}
        self.path = None if settings.output is None else Path(settings.output)
        self.seed = seed_or_fresh(settings.seed)
        self.steps: dict[str, str] = {}  # what each gave, packed
        self.runs: dict[str, Record] = {}  # by name; some may be partial
        self.finished: Study | None = None  # the answer, if the file already holds it
        self.is_saved = False
        self.has_news = False
        self.due_at = time.monotonic() + settings.checkpoint_every
        if (found := stored(settings)) is not None:
            self._go_on_from(found)

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"cannot resume from {self.path}: {reason}; use another output path")

    def _differences(self, found: Study, question: Mapping[str, str]) -> list[str]:
        differing = list(differences(found.model.to_dict(), self.model.to_dict()))[:5] if found.model else ["the model"]
        if self.settings.seed not in (None, found.settings["seed"]):
            differing.append(f"the seed ({found.settings['seed']} against {self.settings.seed})")
        return differing + [f"the {name}" for name, part in question.items() if part != self.question.get(name)]

    def _go_on_from(self, found: Result | Study) -> None:
        assert self.path
        if not isinstance(found, Study) or self.kind not in (found.kind, found.answer.get("command")):
            refuse_if_read(self.path)
            raise self._refusal(f"it was not written by {self.kind}")
        search = found.provenance.get("search", {})  # the first release stored none
        if differing := self._differences(found, search.get("question", {})):
            raise self._refusal(f"it differs in {'; '.join(differing)}")
        self.seed = found.settings["seed"]
        if found.kind == self.kind:
            self.finished = found if search else None
            return
        self.steps = search["steps"]
        self.runs = dict(zip(search["runs"], map(record_of, found.results), strict=True))
        self.is_saved = True
        take_over(self.path)

    def remembered(self, key: object, step: Callable[[], Any]) -> Any:
        """What `step` gives, which JSON must be able to hold. It is not taken if a checkpoint has it under `key`."""
        if self.path is None:
            return step()
        name = fingerprint(key)
        if name not in self.steps:
            self.steps[name] = _packed(step())
            self.has_news = True
        return _unpacked(self.steps[name])

    def keep(self, runs: Mapping[str, Record]) -> None:
        self.runs.update({name: run for name, run in runs.items() if run.tally.replications})
        self.has_news = True

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            self.runs.pop(name, None)

    @property
    def is_due(self) -> bool:
        return self.path is not None and time.monotonic() >= self.due_at

    def save(self, *, is_final: bool) -> None:
        """The search goes on after one that fails."""
        if not (self.path and self.has_news and (self.steps or self.runs)):
            return
        from gpusim.results.storage.writing import save_study

        began = time.monotonic()
        study = Study("checkpoint", "Checkpoint", [UNFINISHED], {"command": self.kind}, model=self.model)
        study.settings["seed"] = self.seed
        study.provenance["search"] = {"question": self.question, "steps": self.steps, "runs": list(self.runs)}
        try:
            where = save_study(study, list(self.runs.values()), self.path, is_final=is_final)
            if where != self.path.resolve():
                self.path = where
            self.is_saved = True
            self.has_news = False
        except InputError as error:
            log.warning("gpusim: no checkpoint was saved%s: %s", "" if is_final else ", and the search goes on", error)
        ended = time.monotonic()
        self.due_at = ended + max(self.settings.checkpoint_every, WORK_PER_SAVING * (ended - began))

    def finish(self, study: Study) -> Study:
        """Saves the answer in place of the checkpoint."""
        study.provenance["search"] = {"question": self.question}
        if self.settings.output is not None:
            study.save(self.settings.output)
        self.has_news = False
        return study


@contextlib.contextmanager
def checkpointed(
    kind: str, model: Model, question: Mapping[str, object], settings: Settings, *inputs: object
) -> Iterator[Checkpoint]:
    """Holds the output path, and saves the search if it is interrupted or its workers fail."""
    with claimed(settings.output, *inputs, *files_of(model), resumes=settings.resume):
        checkpoint = Checkpoint(kind, model, question, settings)
        try:
            with remembering_interrupts():
                yield checkpoint
        except KeyboardInterrupt:
            checkpoint.save(is_final=True)
            raise Interrupted([], checkpoint.path if checkpoint.is_saved else None) from None
        except InputError:  # the same question would meet it again
            raise
        except Exception:
            checkpoint.save(is_final=True)
            raise
