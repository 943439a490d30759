"""Finding the header and the data in a grid."""

import logging
import re
from collections.abc import Sequence
from itertools import islice
from operator import itemgetter

import numpy as np

from gpusim.data.cells import is_value, tidy
from gpusim.data.grid import SAMPLE, Grid
from gpusim.errors import InputError

log = logging.getLogger("gpusim")
# A cell that is a bad value, and so must not be taken for a header.
SPOILED = re.compile(r"^\s*([-+]?(nan|inf|infinity)|n/?a|null|none|-+|\?|#\S+[!?A#])\s*$|\d[.,]\d", re.IGNORECASE)
SUMMARY_ROW = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|mean", re.IGNORECASE)


def plain_name(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", tidy(name).casefold()).strip()


def _is_comment(row: Sequence[str]) -> bool:
    alone = row[0].startswith("#") and not SPOILED.match(row[0]) and not "".join(row[1:]).strip()
    return alone or row[0].startswith("# ")


def _is_blank(row: Sequence[str]) -> bool:
    return not "".join(row).strip()


def header_row(rows: list[Sequence[str]], names: list[str]) -> int:
    """The row with the wanted names, or else the last row of plain text above the data; -1 for none."""
    for i, row in enumerate(rows):
        if names and {plain_name(name) for name in names} <= {plain_name(cell.lstrip("# ")) for cell in row}:
            return i
    values = [sum(map(is_value, row)) for row in rows]
    usual = sorted(count for count in values if count)
    if not usual:
        return 0 if len(rows) > 1 else -1
    first = next(i for i, count in enumerate(values) if count >= usual[len(usual) // 2])
    return next((i for i in reversed(range(first)) if not values[i] and not all(map(SPOILED.search, rows[i]))), -1)


class Layout:
    """A grid's `header`, and its `rows` of data with their `numbers`. Every row has at least `width` cells."""

    def __init__(self, grid: Grid, name: str, wanted: list[str], skip: int) -> None:
        self.name, self.delimiter = name, grid.delimiter
        first = int(np.searchsorted(grid.numbers, skip, side="right")) if skip else 0
        head = list(islice((i for i in range(first, len(grid.rows)) if not _is_blank(grid.rows[i])), SAMPLE))
        top = header_row([grid.rows[i] for i in head], wanted) if grid.header is None else -1
        self.header = [tidy(cell) for cell in (grid.rows[head[top]] if top >= 0 else grid.header or ())]
        start = head[top] + 1 if top >= 0 else first
        self.rows, self.numbers = grid.rows[start:], np.asarray(grid.numbers[start:], int)
        comments = self._drop_unfilled(has_comments=grid.header is None)
        if not self.rows:
            raise InputError(f"{name} holds no rows of data")
        if passed := max(top, 0) + comments:
            log.info(
                "%s: passed over %d title or comment line(s); the data starts in row %d", name, passed, self.numbers[0]
            )
        self._measure()
        self._even_out()
        self._refuse_summaries()
        if self.width == 1 and (
            empty := self.numbers[-1] + 1 - self.numbers[0] - len(self.rows)
        ):  # there, an empty cell looks the same
            log.info("%s: passed over %d row(s) without a value", name, empty)

    def _drop(self, places: list[int]) -> None:
        if places:
            kept = np.delete(np.arange(len(self.rows)), places)
            self.rows = self.rows[: len(kept)] if min(places) >= len(kept) else [self.rows[i] for i in kept.tolist()]
            self.numbers = self.numbers[kept]

    def _drop_unfilled(self, *, has_comments: bool) -> int:
        """Returns how many were comments."""
        suspects = [i for i, row in enumerate(self.rows) if not (row and row[0][:1].isalnum())]
        blank = [i for i in suspects if _is_blank(self.rows[i])]
        comments = [i for i in suspects if has_comments and self.rows[i] and _is_comment(self.rows[i])]
        self._drop(blank + comments)
        return len(comments)

    def _measure(self) -> None:
        filled = [[i for i, cell in enumerate(row) if cell.strip()] for row in self.rows[:SAMPLE]]
        widths = sorted(places[-1] + 1 for places in filled)
        self.usual = widths[len(widths) // 2]
        if 1 < len(self.header) < self.usual and self.delimiter == ",":
            raise InputError(
                f"{self.name}: the header has {len(self.header)} cells but the rows have {self.usual}; if numbers have "
                "commas in them, save the file with semicolons or with quotes"
            )
        named = [i for i, cell in enumerate(self.header) if cell]
        self.width = max(named[-1] + 1 if named else 0 if self.delimiter == " " else widths[-1], self.usual)
        self.margin = min(places[0] for places in [*filled, named or [self.usual]])

    def _even_out(self) -> None:
        """A note lies under no header, with an empty cell between it and the table."""
        lengths, notes, width = np.fromiter(map(len, self.rows), int), [], self.width
        for i in np.flatnonzero(lengths != (self.usual if self.delimiter == " " else width)).tolist():
            row = self.rows[i]
            if self.delimiter == " " or (not _is_blank(row[width:]) and (row[width].strip() or not self.header)):
                raise InputError(
                    f"{self.name}, row {self.numbers[i]}: "
                    f"has {len(row)} cells where the others have {self.usual}; mend the "
                    "row, or pass over a title with `skip`"
                )
            notes += [i] * (not _is_blank(row[width:]))
            self.rows[i] = [*row[:width], *[""] * (width - len(row))]
        if notes:
            log.info(
                "%s: passed over notes beside the table in %d row(s), from row %d",
                self.name,
                len(notes),
                self.numbers[notes[0]],
            )
        self._drop([i for i in notes if _is_blank(self.rows[i])])
        self.width = min(width, self.usual) if self.delimiter == " " else width

    def _refuse_summaries(self) -> None:
        for number, row in zip(self.numbers[-5:], self.rows[-5:], strict=True):
            if SUMMARY_ROW.fullmatch(label := next(tidy(cell) for cell in row if cell.strip()).rstrip(":")):
                raise InputError(
                    f"{self.name}, row {number}: {label!r} looks like a summary of the data; delete the row"
                )

    def cells(self, i: int) -> list[str]:
        return list(map(itemgetter(i), self.rows)) if i < self.width else [""] * len(self.rows)
