"""The one table reader: finds the header and the data in a file, and hands out columns."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from gpusim.data.cells import decimal_mark, is_value, numeric, tidy
from gpusim.data.column import Column
from gpusim.data.grid import SAMPLE, read_grid
from gpusim.errors import InputError, require_choice, suggest, whole_number

log = logging.getLogger("gpusim")
# A cell that is a bad value, and so must not be taken for a header.
SPOILED = re.compile(r"^\s*([-+]?(nan|inf|infinity)|n/?a|null|none|-+|\?|#\S+[!?A#])\s*$|\d[.,]\d", re.IGNORECASE)
SUMMARY_ROW = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|mean", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Format:
    """What settles a file that could be read in more than one way. All of it is detected by default."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | int | None = None
    skip: int = 0  # rows to pass over at the top

    def __post_init__(self) -> None:
        whole_number("skip", self.skip, 0, 10**6)
        for name, choices in (("decimal", (".", ",")), ("date_order", ("dmy", "mdy"))):
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        for name in ("encoding", "delimiter"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name}: must be text, not {getattr(self, name)!r}")

    @classmethod
    def among(cls, keys: Mapping[str, Any]) -> "Format":
        return cls(**{key: keys[key] for key in FORMAT_KEYS if key in keys})


FORMAT_KEYS = tuple(field.name for field in fields(Format))


def plain_name(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", tidy(name).casefold()).strip()


class Table:
    def __init__(self, path: Path, wanted: Sequence[str | int | None] = (), format: Format | None = None) -> None:
        """`wanted` are the columns that will be asked for; they help to find the header."""
        self.path, self.format = path, format or Format()
        columns = [column for column in wanted if column is not None]
        for column in columns:
            if isinstance(column, bool) or not isinstance(column, str | int):
                raise InputError(f"a column is a header name or a number from 1, not {column!r}")
        grid = read_grid(path, columns, self.format.encoding, self.format.delimiter, self.format.sheet)
        self.delimiter = grid.delimiter
        kept = [i for i, row in enumerate(grid.rows) if grid.numbers[i] > self.format.skip and "".join(row).strip()]
        top = self._header_row([grid.rows[i] for i in kept[:SAMPLE]], [c for c in columns if isinstance(c, str)])
        self.header = [tidy(cell) for cell in grid.rows[kept[top]]] if top >= 0 else []
        body = [i for i in kept[top + 1 :] if not self._is_comment(grid.rows[i])]
        self.rows, self.numbers = [grid.rows[i] for i in body], [grid.numbers[i] for i in body]
        if not self.rows:
            raise InputError(f"{path} holds no rows of data")
        if passed := len(kept) - len(body) - (top >= 0):
            log.info(
                "%s: passed over %d title or comment line(s); the data starts in row %d", path, passed, self.numbers[0]
            )
        self._check_rows()
        if self.width == 1 and (empty := body[-1] + 1 - body[0] - len(body)):  # there, an empty cell looks the same
            log.info("%s: passed over %d row(s) without a value", path, empty)

    @staticmethod
    def _is_comment(row: Sequence[str]) -> bool:
        alone = row[0].startswith("#") and not SPOILED.match(row[0]) and not "".join(row[1:]).strip()
        return alone or row[0].startswith("# ")

    def _header_row(self, rows: list[Sequence[str]], names: list[str]) -> int:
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

    def _check_rows(self) -> None:
        filled = [[i for i, cell in enumerate(row) if cell.strip()] for row in self.rows[:SAMPLE]]
        widths = sorted(places[-1] + 1 for places in filled)
        usual = widths[len(widths) // 2]
        if self.header and len(self.header) < usual and len(self.header) > 1 and self.delimiter == ",":
            raise InputError(
                f"{self.path}: the header has {len(self.header)} cells but the rows have {usual}; if numbers have "
                "commas in them, save the file with semicolons or with quotes"
            )
        self.width = max(len(self.header), usual, 0 if self.header or self.delimiter == " " else widths[-1])
        self.margin = min(places[0] for places in [*filled, [i for i, c in enumerate(self.header) if c] or [usual]])
        for number, row in zip(self.numbers, self.rows, strict=True):
            ragged = len(row) != usual if self.delimiter == " " else len(row) > self.width and any(row[self.width :])
            if ragged and (self.delimiter == " " or "".join(row[self.width :]).strip()):
                raise InputError(
                    f"{self.path}, row {number}: has {len(row)} cells where the others have {usual}; mend the row, "
                    "or pass over a title with `skip`"
                )
        for number, row in zip(self.numbers[-5:], self.rows[-5:], strict=True):
            if SUMMARY_ROW.fullmatch(label := next(tidy(c) for c in row if c.strip()).rstrip(":")):
                raise InputError(
                    f"{self.path}, row {number}: {label!r} looks like a summary of the data; delete the row"
                )

    @cached_property
    def decimal_hint(self) -> str | None:
        """The decimal mark, if the top of the table shows only one."""
        numbers = (numeric(tidy(cell)) for row in self.rows[:5000] for cell in row if "e" not in cell)
        marks = {decimal_mark(number) for number in numbers if number} - {None}
        return marks.pop() if len(marks) == 1 else None

    @property
    def names(self) -> list[str]:
        return [name for name in self.header if name]

    def index(self, column: str | int | None) -> int:
        count = max(i + 1 for row in [self.header, *self.rows[:SAMPLE]] for i, c in enumerate(row) if c.strip())
        count -= self.margin
        if column is None:
            if count > 1:
                raise InputError(f"{self.path} has {count} columns; say which with `column` ({', '.join(self.names)})")
            return self.margin
        if isinstance(column, str):
            header = [plain_name(name.lstrip("# ")) for name in self.header]
            matches = [i for i, name in enumerate(self.header) if name == column]
            matches = matches or [i for i, name in enumerate(header) if name == plain_name(column)]
            if len(matches) > 1:
                raise InputError(f"{self.path} has {len(matches)} columns named {column!r}; give the column's number")
            if matches:
                return matches[0]
            if not column.isdecimal():
                remedy = suggest(column, self.names) if self.names else "it has no header, so give a number from 1"
                raise InputError(f"{self.path} has no column {column!r}; {remedy}")
        if not 1 <= int(column) <= count + self.margin:
            raise InputError(f"{self.path} has no column {column}; columns count from 1 to {count + self.margin}")
        return int(column) - 1

    def column(self, column: str | int | None) -> Column:
        """A column by header name or by number from 1; None for the only one."""
        i = self.index(column)
        cells = [row[i] if i < len(row) else "" for row in self.rows]
        name = self.header[i] if i < len(self.header) else ""
        return Column(self, name, f"column {name!r}" if name else f"column {i + 1}", cells)
