"""Opening a saved result or study."""

import os
from pathlib import Path
from typing import Any

from gpusim.data.inputs import note_input
from gpusim.errors import InputError
from gpusim.model.model import files_of
from gpusim.results.result import Result
from gpusim.results.study import Study

Saved = Result | Study | str | os.PathLike[str]
ResultLike = Result | str | os.PathLike[str]


def read_saved(path: Path) -> Result | Study:
    from gpusim.results.storage.opening import read_contents

    study, model, records = read_contents(path)
    results = list(map(Result, records))
    return results[0] if study is None else Study(**study, model=model, results=results)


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
