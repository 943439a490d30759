"""CSV, TSV, space-padded text, and the Standard Workload Format."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from gpusim.data.cells import is_value
from gpusim.data.delimiters import find_delimiter
from gpusim.data.grid import SAMPLE, Grid, check_rows
from gpusim.errors import InputError

NAMED = {"tab": "\t", "space": " ", "comma": ",", "semicolon": ";"}
WORKLOAD_FIELDS = (
    *("job", "submit", "wait", "run", "processors", "cpu_time", "memory", "requested_processors", "requested_time"),
    *("requested_memory", "status", "user", "group", "executable", "queue", "partition", "preceding_job", "think_time"),
)


def _words(line: str) -> list[str]:
    """Splits at spaces, but keeps "2024-05-01 8:30 AM" and "5 min" whole."""
    cells: list[str] = []
    for gap, word in re.findall(r'(\s*)("[^"]*"|[^ \t]+)', line.rstrip(" \t")):
        if len(gap) == 1 and cells and not word.replace(".", "").isdigit() and is_value(f"{cells[-1]} {word}"):
            cells[-1] += f" {word}"
        else:
            cells.append(word.strip('"'))
    return cells


def _spaced(lines: list[str]) -> list[list[str]]:
    plain = re.compile(r"[-+\d.,eE \t]*")
    is_one_stamp = {len(_words(line)) for line in lines[:SAMPLE] if any(map(str.isdigit, line))} == {1}
    lengths = {len(line) for line in lines[:SAMPLE] if is_one_stamp and ":" in line and line[:1].isdigit()}
    rows = [
        [line] if len(line) in lengths else line.split() if plain.fullmatch(line) else _words(line) for line in lines
    ]
    sample = [i for i, row in enumerate(rows[:SAMPLE]) if any(map(is_value, row))]
    width = Counter(len(rows[i]) for i in sample).most_common(1)[0][0] if sample else 1
    for i, row in enumerate(rows):
        if row and len(row) != width:  # names and labels may hold single spaces
            cells = re.split(r"\s{2,}|\t", lines[i].strip())
            if len(cells) == width and not all(map(is_value, row)):
                rows[i] = [cell.strip('"') for cell in cells]
    return rows


def _workload(lines: list[str], path: Path) -> Grid | None:
    """Comments begin with a semicolon, times are in seconds, and -1 is a missing value."""
    if ".swf" not in path.name.lower() and not lines[0].startswith(";"):
        return None
    rows = {i: line.split() for i, line in enumerate(lines, 1) if line.strip() and not line.lstrip().startswith(";")}
    if not rows or len(next(iter(rows.values()))) != len(WORKLOAD_FIELDS):
        return None
    cells: list[Sequence[str]] = [["" if cell == "-1" else cell for cell in row] for row in rows.values()]
    return Grid(cells, list(rows), "\t", list(WORKLOAD_FIELDS), "seconds")


def _separated(lines: list[str], delimiter: str, path: Path) -> Grid:
    rows: list[Sequence[str]] = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    if len(rows) == len(lines):
        return Grid(rows, range(1, len(rows) + 1), delimiter)
    reader, numbers = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [1]
    for _ in reader:
        if any(delimiter in line for line in lines[numbers[-1] : reader.line_num - 1]):
            raise InputError(f"{path}: a quote opened in row {numbers[-1]} swallows the rows after it; close it")
        numbers.append(reader.line_num + 1)
    return Grid(rows, numbers[:-1], delimiter)


def read_delimited(text: str, path: Path, wanted: Sequence[str | int], delimiter: str | None) -> Grid:
    lines = text.split("\n")
    check_rows(len(lines), path)
    if workload := _workload(lines, path):
        return workload
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    try:
        delimiter = NAMED.get(delimiter, delimiter) if delimiter else find_delimiter(lines[:SAMPLE], path, wanted)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError(
                f"delimiter: {delimiter!r} must be one character that is no quote or line break, "
                f"or one of {', '.join(NAMED)}"
            )
        return (
            Grid(list(_spaced(lines)), range(1, len(lines) + 1), " ")
            if delimiter == " "
            else _separated(lines, delimiter, path)
        )
    except csv.Error as error:
        raise InputError(f"{path} is not a readable table ({error}); look for a quote that is never closed") from None
