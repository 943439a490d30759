"""From a file to its contents, or to the reason why it has none to give."""

import logging
import struct
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.results.files import HEAD_BYTES, starts_like_hdf5
from gpusim.results.record import Record
from gpusim.results.storage.extract import Extract, ForeignFile, NewerFile, extract
from gpusim.results.storage.hdf5 import STUDY_FIELDS
from gpusim.results.storage.isolation import isolated
from gpusim.results.storage.reading import read_run
from gpusim.results.storage.seal import check_heaps, is_sealed

log = logging.getLogger("gpusim")
SIGNS_OF_DAMAGE = (
    OSError,
    LookupError,
    ValueError,
    TypeError,
    RuntimeError,
    AttributeError,
    ArithmeticError,
    struct.error,
)
FIRST_WITH_A_SEAL = 3
LEAST_SECONDS, SECONDS_PER_BYTE = 3, 5e-6  # of processor time: many times what a sound file takes


class NotAResult(InputError):
    """gpusim did not write the file."""


class FromNewerRelease(InputError):
    """A later release wrote the file."""


class Contents(NamedTuple):
    """A single run has no `study`, and one record."""

    study: dict[str, Any] | None
    model: Model | None
    records: list[Record]


def _bytes_of(path: Path) -> bytes:
    """A copy in memory, so that it does not matter who else has the file open."""
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
            if not starts_like_hdf5(head):
                raise NotAResult(f"{path} is not a gpusim result (it is not an HDF5 file); give a file written with -o")
            return head + file.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _extract_safely(content: bytes, path: Path) -> Extract:
    """Only a sealed file is sure not to hang HDF5."""
    if is_sealed(content):
        return extract(content)
    check_heaps(content)
    found = isolated(partial(extract, content), LEAST_SECONDS + SECONDS_PER_BYTE * len(content))
    if found.version >= FIRST_WITH_A_SEAL:
        log.warning("gpusim: %s has lost its seal, as when another program writes to it; its figures are intact.", path)
    return found


def _contents(found: Extract) -> Contents:
    if "study" not in found.texts:
        record = read_run(found)
        return Contents(None, record.model, [record])
    study = found.json("study")
    model = found.model() if "model" in found.texts else None
    return Contents({name: study[name] for name in STUDY_FIELDS}, model, list(map(read_run, found.runs)))


def read_contents(path: Path) -> Contents:
    content = _bytes_of(path)
    try:
        return _contents(_extract_safely(content, path))
    except ForeignFile:
        raise NotAResult(f"{path} is an HDF5 file, but not a gpusim result; give a file written with -o") from None
    except NewerFile as version:
        raise FromNewerRelease(f"{path} is from a newer gpusim ({version}); upgrade gpusim") from None
    except SIGNS_OF_DAMAGE as sign:
        raise InputError(f"{path} is damaged or truncated ({sign}); restore it from a copy, or run it again") from None
