"""Tidy CSV and xlsx."""

import io
import os
import re
from functools import partial
from pathlib import Path
from typing import Any

from pandas import DataFrame, concat

from gpusim.errors import InputError, require_choice
from gpusim.results.files import check_writable, write_atomically
from gpusim.results.result import Result
from gpusim.results.study import Study, as_saved

XLSX_ROWS = 1_048_575


def _frames(thing: Result | Study, simultaneous: bool) -> dict[str, Any]:
    """For each table, a function that makes it."""
    if isinstance(thing, Study):
        if simultaneous:
            raise InputError("simultaneous: only a run has bands over time, and this is a study; leave it out")
        return {name: lambda name=name: thing.table(name) for name in thing.tables}

    def metrics() -> DataFrame:
        return DataFrame(
            {
                "station": scope[1] if scope[0] == "stations" else "",
                "class": scope[-1] if len(scope) > 2 else "",
                "metric": name,
            }
            | thing._entry(make(), thing.confidence)
            for scope, recipes in thing._metrics.scopes.items()
            for name, make in recipes.items()
        )

    def by_station(make: Any) -> Any:
        return lambda: concat({name: make(name) for name in thing.model.stations}, names=["station"]).reset_index(
            "station"
        )

    frames = {
        "metrics": metrics,
        "states": by_station(partial(thing.states, simultaneous=simultaneous)),
        "mean_number": by_station(partial(thing.mean_number, simultaneous=simultaneous)),
    }
    return frames | ({"by_interval": by_station(thing.by_interval)} if thing._plan.intervals else {})


def _as_text(cell: Any) -> Any:
    """A spreadsheet takes a CSV cell that starts with one of these for a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def csv_text(frame: DataFrame) -> str:
    return frame.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _workbook(frames: dict[str, DataFrame]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    for name, frame in frames.items():
        if len(frame) > XLSX_ROWS:
            raise InputError(f"the table {name} has {len(frame):,} rows, more than a sheet holds; export it as CSV")
    book = Workbook(write_only=True)
    for name, frame in frames.items():
        sheet = book.create_sheet(re.sub(r"[\[\]:*?/\\]", " ", name)[:31])
        for row in [frame.columns, *frame.astype(object).where(frame.notna(), None).itertuples(index=False)]:
            cells = [WriteOnlyCell(sheet, value) for value in row]
            for cell, value in zip(cells, row, strict=True):
                if isinstance(value, str):
                    cell.data_type = "s"
            sheet.append(cells)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def write_frames(frames: dict[str, DataFrame], path: Path) -> None:
    require_choice("the output's ending", path.suffix.lower(), (".csv", ".xlsx"))
    if path.suffix.lower() == ".xlsx":
        write_atomically(path, _workbook(frames))
    else:
        text = csv_text(next(iter(frames.values())))
        write_atomically(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark


def export(
    source: Result | Study | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    simultaneous: bool = False,
) -> list[str]:
    """Writes every table to an xlsx workbook, or one `table` (by default the first) to CSV.

    With `simultaneous`, bands over time hold for a whole curve at once. Returns the names of the tables left out.
    """
    check_writable(path := Path(path))
    makers = _frames(as_saved(source), simultaneous)
    if not makers:
        raise InputError("this study has no tables to export; `gpusim show --json` prints what it holds")
    if table is not None:
        require_choice("table", table, makers)
    names = [table] if table else list(makers)[: None if path.suffix.lower() == ".xlsx" else 1]
    write_frames({name: makers[name]() for name in names}, path)
    return [name for name in makers if name not in names]
