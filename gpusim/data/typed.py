"""Formats whose cells have types: xlsx, JSON Lines, Parquet and pandas frames."""

import datetime
import io
import json
import warnings
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from gpusim.data.grid import Grid, check_rows
from gpusim.errors import InputError

MAX_JSON_COLUMNS = 1000
TIMES = datetime.time | datetime.timedelta


def _minutes_and_seconds(value: Any) -> tuple[int, float]:
    if isinstance(value, datetime.time):
        return 60 * value.hour + value.minute, value.second
    return int(value.total_seconds() // 60), value.total_seconds() % 60


def cell_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = _minutes_and_seconds(abs(value))
        return f"{'-' * (value.days < 0)}{minutes // 60}:{minutes % 60:02d}:{seconds:09.6f}"
    if isinstance(value, float):
        return f"{value:.16e}"  # no separator in this form can be mistaken for another
    return "" if value is None else str(value)


def _sheet_column(cells: Sequence[Any]) -> list[str]:
    """A typed 3:20 is stored as hours and minutes, whatever was meant. It is given as typed, for `unit` to settle."""
    values = [getattr(cell, "value", None) for cell in cells]
    times = [cell for cell, value in zip(cells, values, strict=True) if isinstance(value, TIMES)]
    if all("s" in cell.number_format for cell in times) or any(_minutes_and_seconds(cell.value)[1] for cell in times):
        return list(map(cell_text, values))
    return [
        "{}:{:02d}".format(*divmod(_minutes_and_seconds(v)[0], 60)) if isinstance(v, TIMES) else cell_text(v)
        for v in values
    ]


def read_workbook(raw: bytes, path: Path) -> dict[str, Any]:
    """For each sheet, a function that reads it."""
    import openpyxl

    def reading(read: Any, *arguments: Any) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):
                return read(*arguments)
        except Exception as error:  # openpyxl raises whatever its XML and zip readers do
            raise InputError(
                f"{path} is not a readable xlsx workbook ({error}); save it again as xlsx or CSV"
            ) from None

    def sheet(page: Any) -> Grid:
        page.reset_dimensions()
        rows: list[Sequence[str]] = list(zip(*map(_sheet_column, zip_longest(*page.iter_rows())), strict=True))
        return Grid(rows, range(1, len(rows) + 1))

    book = reading(lambda: openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True))
    return {page.title: lambda page=page: reading(sheet, page) for page in book.worksheets}


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def read_json(text: str, path: Path) -> Grid:
    """An object on each line, or one array of them."""
    is_array = text.lstrip().startswith("[")
    records: dict[int, Any] = {}
    check_rows(text.count("\n"), path)
    for number, line in enumerate([text] if is_array else text.split("\n"), 1):
        try:
            parsed = (
                enumerate(json.loads(line), 1) if is_array else [(number, json.loads(line))] if line.strip() else []
            )
            records |= {place: _flat(record) for place, record in parsed}
        except (ValueError, AttributeError, RecursionError) as error:
            problem = error if isinstance(error, ValueError) else "it is no plain object"
            raise InputError(
                f"{path}, row {number}: is not a JSON object ({problem}); mend it or delete the row"
            ) from None
    header = list(dict.fromkeys(key for record in records.values() for key in record))
    if len(header) > MAX_JSON_COLUMNS:
        raise InputError(
            f"{path} has {len(header):,} different keys, and the limit is {MAX_JSON_COLUMNS:,}; keep fewer"
        )
    return Grid(
        [[cell_text(record.get(key)) for key in header] for record in records.values()], list(records), header=header
    )


def is_frame(source: object) -> bool:
    return hasattr(source, "columns") and hasattr(source, "iloc")


def read_frame(frame: Any) -> Grid:
    check_rows(len(frame), "the frame")
    has_index = frame.index.dtype.kind == "M" or any(
        name is not None and name not in frame.columns for name in frame.index.names
    )
    frame = frame.reset_index() if has_index else frame
    series = [frame.iloc[:, i] for i in range(frame.shape[1])]
    columns = [
        list(
            map(cell_text, (own.astype(str) if own.dtype.kind == "M" else own).astype(object).where(own.notna(), None))
        )
        for own in series
    ]
    return Grid(list(zip(*columns, strict=True)), range(1, len(frame) + 1), header=list(map(str, frame.columns)))


def read_parquet(raw: bytes, path: Path, most_bytes: int) -> Grid:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(f'{path} is a Parquet file; install the extra with pip install ".[parquet]"') from None
    try:
        about = (file := parquet.ParquetFile(io.BytesIO(raw))).metadata
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        frame = file.read().to_pandas() if about.num_rows * about.num_columns * 8 + size <= most_bytes else None
    except Exception as error:  # Arrow's errors share no other base
        raise InputError(f"{path} is not a readable Parquet file ({error}); write it again") from None
    if frame is None:
        raise InputError(
            f"{path} unpacks to more than the limit of {most_bytes >> 30} GiB; split it, or keep fewer columns"
        )
    return read_frame(frame)
