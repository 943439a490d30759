"""From a file to its contents, or to the reason why it has none to give."""

import io
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.results.files import HDF5_SIGNATURE
from gpusim.results.record import Record
from gpusim.results.storage.hdf5 import FORMAT_VERSION, get_json, get_model
from gpusim.results.storage.reading import read_run
from gpusim.tally.headers import STREAM_VERSION

SIGNS_OF_DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, ArithmeticError)


class ForeignFile(InputError):
    """gpusim did not write it."""


class NewerFile(InputError):
    """A later release wrote it."""


class Contents(NamedTuple):
    """A single run has no `study`, and one record."""

    study: dict[str, Any] | None
    model: Model | None
    records: list[Record]


def _damaged(path: Path, sign: object) -> InputError:
    return InputError(f"{path} is damaged or truncated ({sign}); restore it from a copy, or run it again")


def _parse(content: bytes, path: Path) -> Contents:
    with h5py.File(io.BytesIO(content), "r") as root:
        kind = root.attrs.get("file_type")
        if not isinstance(kind, str) or not kind.startswith("gpusim."):
            raise ForeignFile(f"{path} is an HDF5 file, but not a gpusim result; give a file written with -o")
        for key, known in (("format_version", FORMAT_VERSION), ("stream_version", STREAM_VERSION)):
            if (version := int(root.attrs.get(key, known))) > known:
                raise NewerFile(
                    f"{path} is from a newer gpusim ({key} {version}; this one knows up to {known}); upgrade gpusim"
                )
        version = int(root.attrs["format_version"])
        if kind == "gpusim.result":
            record = read_run(root, version)
            return Contents(None, record.model, [record])
        records = [read_run(root[f"runs/{i}"], version) for i in range(len(root.get("runs", ())))]
        return Contents(get_json(root, "study"), get_model(root) if "model" in root else None, records)


def read_contents(path: Path) -> Contents:
    """From a copy in memory, so that it does not matter who else has the file open."""
    try:
        with path.open("rb") as file:
            if (mark := file.read(len(HDF5_SIGNATURE))) != HDF5_SIGNATURE:
                raise ForeignFile(
                    f"{path} is not a gpusim result (it is not an HDF5 file); give a file written with -o"
                )
            content = mark + file.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    try:
        return _parse(content, path)
    except InputError:
        raise
    except SIGNS_OF_DAMAGE as error:
        raise _damaged(path, error) from None
