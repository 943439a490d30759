"""From a file to rows of text cells: CSV, TSV, space-padded text and xlsx."""

import csv
import datetime
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpusim.data.cells import is_value
from gpusim.data.text import decode, read_bytes
from gpusim.errors import InputError, suggest

MOST_ROWS = 20_000_000
SAMPLE = 400  # lines that the layout is judged from
NAMED = {"tab": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass
class Grid:
    rows: list[Sequence[str]]
    numbers: list[int]  # of each row, as an editor or a spreadsheet shows it
    delimiter: str = ""
    decimal: str | None = None  # where the format settles it


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02d}:{seconds:09.6f}"
    if isinstance(value, float):
        return f"{value:.16e}"  # no separator in this form can be mistaken for another
    return "" if value is None else str(value)


def _workbook(raw: bytes, path: Path, sheet: str | int | None) -> Grid:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {}
            for number, page in enumerate(book.worksheets, 1):
                if sheet is None or str(sheet).strip().lower() in (page.title.strip().lower(), str(number)):
                    page.reset_dimensions()
                    sheets[page.title] = [list(map(_cell_text, row)) for row in page.iter_rows(values_only=True)]
    except Exception as error:  # openpyxl raises whatever its XML and zip readers do
        raise InputError(f"{path} is not a readable xlsx workbook ({error}); save it again as xlsx or CSV") from None
    if not sheets:
        raise InputError(f"{path}: no sheet {sheet!r}; {suggest(sheet, book.sheetnames)}")
    filled = [name for name, rows in sheets.items() if any(any(map(is_value, row)) for row in rows[:SAMPLE])]
    if len(filled) > 1:
        raise InputError(f"{path}: the sheets {', '.join(map(repr, filled))} all hold data; choose one with `sheet`")
    rows = sheets[filled[0]] if filled else []
    return Grid(list(rows), list(range(1, len(rows) + 1)))


def _words(line: str) -> list[str]:
    """Splits at spaces, but keeps "2024-05-01 8:30 AM" and "5 min" whole."""
    cells: list[str] = []
    for gap, word in re.findall(r'(\s*)("[^"]*"|[^ \t]+)', line):
        if len(gap) == 1 and cells and not word.replace(".", "").isdigit() and is_value(f"{cells[-1]} {word}"):
            cells[-1] += f" {word}"
        else:
            cells.append(word.strip('"'))
    return cells


def _spaced(lines: list[str]) -> list[list[str]]:
    plain = re.compile(r"[-+\d.,eE \t]*")
    rows = [line.split() if plain.fullmatch(line) else _words(line) for line in lines]
    sample = [i for i, row in enumerate(rows[:SAMPLE]) if any(map(is_value, row))]
    width = Counter(len(rows[i]) for i in sample).most_common(1)[0][0] if sample else 1
    for i, row in enumerate(rows):
        if row and len(row) != width:  # names and labels may hold single spaces
            cells = re.split(r"\s{2,}|\t", lines[i].strip())
            if len(cells) == width and not all(map(is_value, row)):
                rows[i] = [cell.strip('"') for cell in cells]
    return rows


def _delimiter(lines: list[str], path: Path, wanted: Sequence[str | int]) -> str:
    lines = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    body = [line for line in lines if any(map(str.isdigit, line))] or lines
    for candidate in "\t;|,":
        widths = [len(row) for row in csv.reader(body, delimiter=candidate, skipinitialspace=True)]
        if sum(width > 1 for width in widths) > len(widths) / 2:
            break
    else:
        return " "
    if candidate != ",":
        return candidate
    text = [line for line in lines if not re.fullmatch(r"[-+\d.,: ]+", line)]
    numeric = [line.strip() for line in lines if line not in text]
    if len(text) > len(numeric) or any("," in line for line in text):
        return ","
    if any(re.search(r"\d +\d", line) for line in numeric):
        return " "
    if not all(
        re.fullmatch(r"-?(\d+(,\d+)?|\d{1,3}(,\d{3})+(\.\d+)?|\d{1,3}(\.\d{3})+,\d+)", line) for line in numeric
    ):
        return ","
    if any(isinstance(column, int) and column > 1 for column in wanted):
        return ","
    if text or not all("," in line for line in numeric):
        return " "
    raise InputError(
        f'{path}: {numeric[0]!r} may be two columns or one number with a comma; set `delimiter` to "," for two '
        'columns, or to "space" for one'
    )


def read_grid(
    path: Path, wanted: Sequence[str | int], encoding: str | None, delimiter: str | None, sheet: str | int | None
) -> Grid:
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(raw, path, sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file; save it as xlsx or CSV")
    lines = decode(raw, path, encoding).split("\n")
    if len(lines) > MOST_ROWS:
        raise InputError(f"{path} has {len(lines):,} rows, and the limit is {MOST_ROWS:,}; split it")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    try:
        delimiter = NAMED.get(delimiter, delimiter) if delimiter else _delimiter(lines[:SAMPLE], path, wanted)
        if len(delimiter) != 1:
            raise InputError(f"delimiter: {delimiter!r} must be one character, or one of {', '.join(NAMED)}")
        if delimiter == " ":
            return Grid(list(_spaced(lines)), list(range(1, len(lines) + 1)), delimiter)
        grid = Grid([], [], delimiter)
        reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
        for row in reader:
            if reader.line_num > number and any(delimiter in line for line in lines[number : reader.line_num - 1]):
                raise InputError(f"{path}: a quote opened in row {number} swallows the rows after it; close it")
            grid.rows.append(tuple(row))  # unlike lists, tuples of text soon stop burdening the collector
            grid.numbers.append(number)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path} is not a readable table ({error}); look for a quote that is never closed") from None
    return grid
