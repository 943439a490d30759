"""Finding what separates the cells of a text file."""

import csv
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from statistics import mode

from gpusim.data.cells import decimal_mark, is_grouped, is_value, numeric
from gpusim.data.layout import header_row, plain_name
from gpusim.errors import InputError

log = logging.getLogger("gpusim")
MARKS = "\t;|,"  # the rarest in cells first
_QUOTED = re.compile(r'(?<![^\t;|, ])"[^"]*"')
_ONE_NUMBER = re.compile(r"-?(\d+(,\d+)?|\d{1,3}(,\d{3})+(\.\d+)?|\d{1,3}(\.\d{3})+,\d+)")
Wanted = Sequence[str | int]


def _split(lines: list[str], mark: str) -> list[Sequence[str]]:
    return list(csv.reader(lines, delimiter=mark, skipinitialspace=True))


def _splits_most(body: list[str], mark: str) -> bool:
    widths = [len(row) for row in _split([_QUOTED.sub("x", line) for line in body], mark)]
    return sum(width > 1 for width in widths) > len(widths) / 2


def _gives_names(lines: list[str], mark: str, wanted: Wanted) -> bool:
    names = {plain_name(key) for key in wanted if isinstance(key, str)}
    return bool(names) and any(names <= set(map(plain_name, row)) for row in _split(lines, mark) if len(row) > 1)


def _fits_header(lines: list[str], mark: str) -> bool:
    """Whether there is a header, with a name for each cell of a usual row."""
    rows = _split(lines, mark)
    top = header_row(rows, [])
    if top < 0 or top == len(rows) - 1 or any(map(is_value, re.split(f"[{MARKS}]", lines[top]))):
        return False
    is_prose = f"{mark} " in lines[top] and not any(f"{mark} " in line for line in lines[top + 1 :])
    filled = [max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0) for row in rows[top + 1 :]]
    return not is_prose and len(rows[top]) >= max(mode(filled), 2)


def _holds_several_values(cell: str) -> bool:
    """As "7,120,3" does, and "7,5" or "Smith, John" does not."""
    number = numeric(cell.strip())
    if number and (decimal_mark(number) or is_grouped(number, ",")):
        return False
    return cell.count(",") > 1 and sum(map(is_value, cell.split(","))) > 1


def _hides_columns(body: list[str], mark: str) -> bool:
    """Whether commas give every row one width, and `mark` leaves several of their values in one cell."""
    if len({len(row) for row in _split(body, ",")}) > 1:
        return False
    return sum(any(map(_holds_several_values, row)) for row in _split(body, mark)) > len(body) / 2


def _among(marks: list[str], lines: list[str], body: list[str], path: Path, wanted: Wanted) -> str:
    """Where several marks split most rows, all but one of them lie inside cells."""
    marks = [mark for mark in marks if _gives_names(lines, mark, wanted)] or marks
    if fitting := [mark for mark in marks if _fits_header(lines, mark)]:
        return fitting[0]
    if marks[0] in ";|" and "," in marks and _hides_columns(body, marks[0]):
        log.info("%s: read by commas, though most rows also hold %r; `delimiter` overrides that", path, marks[0])
        return ","
    return marks[0]


def _comma_or_space(lines: list[str], path: Path, wanted: Wanted) -> str:
    """In a file of nothing but numbers, commas may be part of them."""
    text = [line for line in lines if not re.fullmatch(r"[-+\d.,: ]+", line)]
    numbers = [line.strip() for line in lines if line not in text]
    if len(text) > len(numbers) or any("," in line for line in text):
        return ","
    if any(re.search(r"\d +\d", line) for line in numbers):
        return " "
    if not all(map(_ONE_NUMBER.fullmatch, numbers)):
        return ","
    if any(isinstance(column, int) and column > 1 for column in wanted):
        return ","
    if text or not all("," in line for line in numbers):
        return " "
    raise InputError(
        f'{path}: {numbers[0]!r} may be two columns or one number with a comma; set `delimiter` to "," for two '
        'columns, or to "space" for one'
    )


def find_delimiter(lines: list[str], path: Path, wanted: Wanted) -> str:
    """From the top of a file, and the columns that will be asked for. A space stands for any padding."""
    lines = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    body = [line for line in lines if any(map(str.isdigit, line))] or lines
    marks = [mark for mark in MARKS if _splits_most(body, mark)]
    if not marks:
        return " "
    if marks == [","]:
        return _comma_or_space(lines, path, wanted)
    return marks[0] if len(marks) == 1 else _among(marks, lines, body, path, wanted)
