"""A table of the shifts that may be worked."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpusim.analysis.decisions.roster import Post
from gpusim.analysis.decisions.shift_times import Spells, Timetable, plain_number
from gpusim.data.cells import numeric, tidy
from gpusim.data.column import Column
from gpusim.data.layout import plain_name
from gpusim.data.table import Table
from gpusim.errors import InputError, suggest
from gpusim.model.model import Model

Shifts = str | os.PathLike[str] | Sequence[Mapping[str, Any]]
Row = Mapping[str, str]  # the cells that are filled, by the usual names of their columns
MAX_SHIFTS = 5000
COLUMNS = {name: name for name in ("name", "start", "end", "breaks", "cost", "most", "station", "pool")}
COLUMNS |= {"shift": "name", "break": "breaks", "from": "start", "to": "end", "limit": "most", "max": "most"}
COLUMNS |= dict.fromkeys(("most people", "max people", "maximum"), "most")
COLUMNS |= dict.fromkeys(("note", "notes", "remarks", "comment", "comments"), "notes")
NUMERIC_COLUMNS = ("start", "end", "cost", "most")


@dataclass(frozen=True)
class Shift:
    name: str
    post: int
    spells: Spells
    cost: float
    most: float

    def covers(self, times: np.ndarray) -> np.ndarray:
        return sum(((start <= times) & (times < end) for start, end in self.spells), np.zeros(len(times), int))


def _one_line(cell: object) -> str:
    """Line breaks and control characters become spaces: neither a terminal nor a workbook can show them."""
    text = tidy("" if cell is None else str(cell))
    printable = "".join(character if character.isprintable() else " " for character in text)
    return " ".join(printable.split())


def _filled_cells(row: object) -> Row:
    if not isinstance(row, Mapping):
        raise InputError(f"{row!r} is not a row; give a dict with start and end")
    cells: dict[str, str] = {}
    for header, cell in row.items():
        column = COLUMNS.get(plain_name(str(header)))
        if column is None:
            raise InputError(f"the column {header!r} is not known; {suggest(header, dict.fromkeys(COLUMNS.values()))}")
        if column in cells and column != "notes":
            raise InputError(f"the column {header!r} gives its {column} a second time; remove one")
        cells[column] = _one_line(cell)
    if cells.get("cost") == "":
        raise InputError("its cost is empty; fill it in, or remove the column to count the time worked")
    for column in ("start", "end"):
        if not cells.get(column):
            raise InputError(f"its {column} is missing; fill it in")
    return {column: cell for column, cell in cells.items() if cell}


def _most_people(row: Row) -> float:
    if row.get("most", "inf").lower() == "inf":
        return math.inf
    most = plain_number("most", row["most"])
    if not most.is_integer():
        raise InputError(f"most: {row['most']!r} is not a whole number of people; round it")
    return most


def _owners(row: Row, posts: list[Post]) -> list[int]:
    """A shift that names no station or pool is offered at each."""
    names = [post.name for post in posts]
    owner = row.get("station") or row.get("pool")
    if owner and owner not in names:
        raise InputError(f"{owner!r} is not being staffed; {suggest(owner, names)}")
    return [i for i, name in enumerate(names) if owner in (None, name)]


def _shifts_of(row: Row, timetable: Timetable, posts: list[Post]) -> list[Shift]:
    spells = timetable.spells(row["start"], row["end"], row.get("breaks", ""))
    time_worked = sum(end - start for start, end in spells)
    cost = plain_number("cost", row["cost"]) if "cost" in row else time_worked
    most = _most_people(row)
    name = row.get("name", f"{row['start']}-{row['end']}")
    days = timetable.on_each_day(spells, MAX_SHIFTS)
    shifts = []
    for owner in _owners(row, posts):
        for day, own in enumerate(days, 1):
            label = f"{name}, day {day}" if len(days) > 1 else name
            shifts.append(Shift(label, owner, own, cost * posts[owner].copies(timetable.model), most))
    return shifts


def _texts(column: Column) -> list[str]:
    """With numbers written plainly, whatever marks the file has for decimals and thousands."""
    texts = column.texts()
    has_marks = np.array([bool(numeric(text)) and any(mark in text for mark in "., ") for text in texts])
    if COLUMNS.get(plain_name(column.name)) in NUMERIC_COLUMNS and has_marks.any():
        for i, number in zip(np.flatnonzero(has_marks), column.only(has_marks).numbers(), strict=True):
            texts[i] = f"{number:.15g}"
    return texts


def _rows(source: Shifts) -> Mapping[str, object]:
    """By where each is."""
    if not isinstance(source, str | os.PathLike):
        return {f"shift {i}": row for i, row in enumerate(source, 1)}
    table = Table(Path(source), ["start", "end"])
    if not table.names:
        raise InputError(f"{source} has no header; name its columns start, end, and any of breaks, cost and most")
    columns = {name: _texts(table.column(name)) for name in table.names}
    return {
        f"{source}, row {number}": {name: cells[i] for name, cells in columns.items()}
        for i, number in enumerate(table.numbers)
    }


def read_shifts(source: Shifts, model: Model, posts: list[Post]) -> list[Shift]:
    timetable = Timetable(model)
    shifts: list[Shift] = []
    for where, row in _rows(source).items():
        try:
            shifts += _shifts_of(_filled_cells(row), timetable, posts)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if len(shifts) > MAX_SHIFTS:
            raise InputError(f"shifts: there are over {MAX_SHIFTS:,} within the model's time; give fewer")
    if not shifts:
        raise InputError("shifts: there are none within the model's time; give at least one")
    return shifts
