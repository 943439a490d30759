"""A table of the shifts that may be worked."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpusim.analysis.decisions.roster import Post
from gpusim.data.cells import numeric, tidy
from gpusim.data.layout import plain_name
from gpusim.data.table import Table
from gpusim.data.units import DAY, clock_seconds, duration_seconds, seconds_in
from gpusim.errors import InputError, suggest
from gpusim.model.model import Model

Shifts = str | os.PathLike[str] | Sequence[Mapping[str, Any]]
MOST_SHIFTS = 5000
COLUMNS = {name: name for name in ("name", "start", "end", "breaks", "cost", "most", "station", "pool")}
COLUMNS |= {"shift": "name", "break": "breaks", "from": "start", "to": "end", "limit": "most", "max": "most"}
COLUMNS |= dict.fromkeys(("most people", "max people", "maximum"), "most")
COLUMNS |= dict.fromkeys(("note", "notes", "remarks", "comment", "comments"), "notes")


@dataclass(frozen=True)
class Shift:
    name: str
    post: int
    spells: list[tuple[float, float]]  # on duty, between its breaks
    cost: float
    most: float

    def covers(self, times: np.ndarray) -> np.ndarray:
        return sum(((start <= times) & (times < end) for start, end in self.spells), np.zeros(len(times), int))


class _Reader:
    def __init__(self, model: Model, posts: list[Post]) -> None:
        self.model, self.posts = model, posts

    def in_units(self, seconds: float, text: str) -> float:
        if not self.model.time_unit:
            raise InputError(
                f"{text!r} has a unit of time, so the model needs a time_unit; give it one, or use plain numbers"
            )
        return seconds / seconds_in(self.model.time_unit)

    def number(self, text: str) -> float:
        if (
            not numeric(text)
            or not re.fullmatch(r"\d+([.,]\d+)?([eE][-+]?\d+)?", text)
            or re.fullmatch(r"\d+,\d{3}", text)
        ):
            raise InputError(f"{text!r} is not a plain number, 0 or more; mend it")
        return float(text.replace(",", "."))

    def time(self, text: str, earliest: float) -> float:
        """A clock time is its first occurrence from `earliest` on."""
        if (clock := clock_seconds(text)) is None:
            return self.number(text) if (seconds := duration_seconds(text)) is None else self.in_units(seconds, text)
        if not self.model.starts_at:
            raise InputError(f'{text!r} is a clock time, so the model needs one too; set starts_at = "08:00", say')
        time = self.in_units(clock - (clock_seconds(self.model.starts_at) or 0), text)
        return time + self.in_units(DAY, text) * max(math.ceil((earliest - time) / self.in_units(DAY, text) - 1e-9), 0)

    def spells(self, row: Mapping[str, str]) -> list[tuple[float, float]]:
        start = self.time(row["start"], -1e30)
        times = [start]
        for pause in filter(None, map(str.strip, re.split(r"[;,|]|\band\b|(?<=\d)\s+(?=\d)", row.get("breaks", "")))):
            if len(ends := re.split(r"\s*(?:-|\bto\b)\s*", pause)) != 2:
                raise InputError(f"the break {pause!r} is not understood; write breaks as 12:00-12:30; 15:00-15:15")
            times += [begins := self.time(ends[0], start), self.time(ends[1], begins)]
        end = self.time(row["end"], start + 1e-6)
        times = [start, *(time for pair in sorted(zip(times[1::2], times[2::2], strict=True)) for time in pair), end]
        if times != sorted(times) or start == end:
            raise InputError("it must end after it starts, with its breaks inside it and apart; mend it")
        return list(zip(times[::2], times[1::2], strict=True))

    def on_each_day(self, spells: list[tuple[float, float]], text: str) -> list[list[tuple[float, float]]]:
        """A shift by the clock can be worked on every day that it touches. On a model of one day it wraps around."""
        if clock_seconds(text) is None:
            return [spells]
        day = self.in_units(DAY, text)
        days = [
            [(a + k * day, b + k * day) for a, b in spells] for k in range(-1, math.ceil(self.model.horizon / day) + 1)
        ]
        days = [own for own in days if own[0][0] < self.model.horizon and own[-1][1] > 0]
        return [[spell for own in days for spell in own]] if self.model.horizon <= day else days

    def shifts(self, row: Mapping[str, str]) -> list[Shift]:
        if missing := {"start", "end"} - row.keys():
            raise InputError(f"its {min(missing)} is missing; fill it in")
        spells, names = self.spells(row), [post.name for post in self.posts]
        if (owner := row.get("station") or row.get("pool")) and owner not in names:
            raise InputError(f"{owner!r} is not being staffed; {suggest(owner, names)}")
        cost = self.number(row["cost"]) if "cost" in row else sum(end - start for start, end in spells)
        most = math.floor(self.number(row["most"])) if row.get("most", "inf") != "inf" else math.inf
        days = self.on_each_day(spells, row["start"])
        return [
            Shift(
                row.get("name", f"{row['start']}-{row['end']}") + f", day {k + 1}" * (len(days) > 1),
                i,
                own,
                cost * post.copies(self.model),
                most,
            )
            for i, post in enumerate(self.posts)
            for k, own in enumerate(days)
            if owner in (None, post.name)
        ]


def _rows(source: Shifts) -> dict[str, dict[str, Any]]:
    """By where each is."""
    if not isinstance(source, str | os.PathLike):
        return {f"shift {i}": dict(row) for i, row in enumerate(source, 1)}
    table = Table(Path(source), ["start", "end"])
    if not table.names:
        raise InputError(f"{source} has no header; name its columns start, end, and any of breaks, cost and most")
    columns = {name: table.column(name).texts() for name in table.names}
    return {
        f"{source}, row {number}": {name: cells[i] for name, cells in columns.items()}
        for i, number in enumerate(table.numbers)
    }


def read_shifts(source: Shifts, model: Model, posts: list[Post]) -> list[Shift]:
    reader, shifts = _Reader(model, posts), list[Shift]()
    for where, row in _rows(source).items():
        try:
            if unknown := [name for name in row if plain_name(name) not in COLUMNS]:
                raise InputError(
                    f"the column {unknown[0]!r} is not known; {suggest(unknown[0], dict.fromkeys(COLUMNS.values()))}"
                )
            cells = {COLUMNS[plain_name(name)]: tidy("" if cell is None else str(cell)) for name, cell in row.items()}
            if cells.get("cost") == "":
                raise InputError("its cost is empty; fill it in, or remove the column to count the time worked")
            shifts += reader.shifts({name: cell for name, cell in cells.items() if cell})
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    if not 0 < len(shifts) <= MOST_SHIFTS:
        raise InputError(f"shifts: there are {len(shifts):,} within the model's time; give 1 to {MOST_SHIFTS:,}")
    return shifts
