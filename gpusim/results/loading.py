"""Opening a saved result or study."""

import io
import os
from pathlib import Path
from typing import Any

from gpusim.data.inputs import note_input
from gpusim.errors import InputError
from gpusim.model.model import files_of
from gpusim.results.result import Result
from gpusim.results.study import Study
from gpusim.tally.headers import STREAM_VERSION

Saved = Result | Study | str | os.PathLike[str]
ResultLike = Result | str | os.PathLike[str]


def _read(content: bytes, path: Path) -> Result | Study:
    import h5py

    from gpusim.results.storage.hdf5 import FORMAT_VERSION, get_json, get_model
    from gpusim.results.storage.reading import read_run

    with h5py.File(io.BytesIO(content), "r") as root:
        kind = root.attrs.get("file_type")
        if not isinstance(kind, str) or not kind.startswith("gpusim."):
            raise InputError(f"{path} is an HDF5 file, but not a gpusim result; give a file written with -o")
        for key, known in (("format_version", FORMAT_VERSION), ("stream_version", STREAM_VERSION)):
            if (version := int(root.attrs.get(key, known))) > known:
                raise InputError(
                    f"{path} is from a newer gpusim ({key} {version}; this one knows up to {known}); upgrade gpusim"
                )
        version = int(root.attrs["format_version"])
        if kind == "gpusim.result":
            return Result(read_run(root, version))
        results = [Result(read_run(root[f"runs/{i}"], version)) for i in range(len(root.get("runs", ())))]
        return Study(**get_json(root, "study"), model=get_model(root) if "model" in root else None, results=results)


def read_saved(path: Path) -> Result | Study:
    """From a copy in memory, so that it does not matter who else has the file open."""
    try:
        with path.open("rb") as file:
            if (mark := file.read(4)) != b"\x89HDF":
                raise InputError(f"{path} is not a gpusim result (it is not an HDF5 file); give a file written with -o")
            content = mark + file.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    try:
        return _read(content, path)
    except InputError:
        raise
    except (
        OSError,
        KeyError,
        ValueError,
        TypeError,
        RuntimeError,
        AttributeError,
        IndexError,
        ArithmeticError,
    ) as error:
        raise InputError(f"{path} is damaged or truncated ({error}); restore it from a copy, or run it again") from None


def load_result(path: str | os.PathLike[str]) -> Any:
    """Reads a file that gpusim wrote: a Result, or a Study."""
    note_input(Path(path))
    return read_saved(Path(path))


def as_saved(source: Saved) -> Result | Study:
    return source if isinstance(source, Result | Study) else load_result(source)


def as_result(source: ResultLike) -> Result:
    if not isinstance(result := as_saved(source), Result):
        raise InputError(f"{source} holds a study, not a single run; give a file written by `gpusim run`")
    return result


def paths_behind(source: Saved) -> list[Path]:
    """The files that an output made from this must not replace."""
    if isinstance(source, Result | Study):
        return list(files_of(source.model)) if source.model else []
    return [Path(source)]
