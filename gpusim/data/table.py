"""The one table reader: hands out a file's columns, and those that formulas make of them."""

import contextlib
import gc
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from gpusim.data.cells import decimal_mark, numeric, tidy
from gpusim.data.column import Column
from gpusim.data.computed import UNITS, computed, holds
from gpusim.data.format import Format
from gpusim.data.layout import Layout, plain_name
from gpusim.data.opening import open_grids
from gpusim.data.typed import is_frame, read_frame
from gpusim.errors import InputError, suggest
from gpusim.formulas.parse import Formula

log = logging.getLogger("gpusim")
Source = Any  # the path of a file, or a pandas frame
Key = str | int | None  # a header, a number from 1, a formula, or None for the only column
SHEET = "sheet"  # the column that names each row's sheet
_SIGNS = re.compile(r"[-+*/%<>=(`]")
_WORDS = re.compile(r"\b(if|and|or|not) ")  # of a formula, or of a header such as "Date and time"


def is_table(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or is_frame(source)


def _require_key(key: object) -> None:
    if isinstance(key, bool) or not isinstance(key, str | int):
        raise InputError(f"a column is a header name, a number from 1 or a formula, not {key!r}")


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Searching a million new rows for cycles would take longer than reading them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Table:
    def __init__(self, source: Source, wanted: Sequence[Key] = (), format: Format | None = None) -> None:
        """`wanted` are the columns that will be asked for: they help to find the header, and `skip_empty` is for
        them."""
        self.path, self.format = Path("the frame" if is_frame(source) else source), format or Format()
        keys = [key for key in wanted if key is not None]
        for key in keys:
            _require_key(key)
        with _without_collection():
            self._read(source, keys)
        if self.format.where is not None:
            self._keep(self._where(self.format.where), "`where` leaves out")
        if self.format.skip_empty:
            columns = [self.column(key) for key in keys] or [self.column(None)]
            self._keep(np.all([column.is_filled for column in columns], axis=0), "an empty cell is in")

    def _read(self, source: Source, keys: list[str | int]) -> None:
        grids = {"": read_frame(source)} if is_frame(source) else open_grids(self.path, keys, self.format)
        names = [key for key in keys if isinstance(key, str)]
        parts = {
            sheet: Layout(grid, f"{self.path}{f', sheet {sheet!r}' * bool(sheet)}", names, self.format.skip)
            for sheet, grid in grids.items()
        }
        first, self.unit = next(iter(parts.values())), next(iter(grids.values())).unit
        if odd := [
            sheet
            for sheet, part in parts.items()
            if list(map(plain_name, part.header[: part.width])) != list(map(plain_name, first.header[: first.width]))
        ]:
            raise InputError(
                f"{self.path}: the sheet {odd[0]!r} has other columns than the first; make them agree, or choose one"
            )
        self.delimiter, self.margin, width = first.delimiter, first.margin, max(part.width for part in parts.values())
        self.header = [*first.header, *[""] * width][:width]
        self.numbers = np.concatenate([part.numbers for part in parts.values()])
        self.columns = [list(chain.from_iterable(part.cells(i) for part in parts.values())) for i in range(width)]
        self.sheets = [sheet for sheet, part in parts.items() for _ in part.rows] if "" not in parts else None

    def _where(self, where: str | Mapping[str, Any]) -> np.ndarray:
        try:
            if isinstance(where, str):
                return self._holds(Formula(where))
            allowed = {
                key: list(map(str, value if isinstance(value, list | tuple) else [value]))
                for key, value in where.items()
            }
            return np.all(
                [np.isin(self.column(key).texts(), values) for key, values in allowed.items()], axis=0
            ) | np.zeros(len(self.numbers), bool)
        except InputError as error:
            raise InputError(f"where: {error}") from None

    def _holds(self, formula: Formula) -> np.ndarray:
        if formula.names:
            self._require_a_column(formula)
        return holds(formula, self._named, self, self.numbers)

    def _keep(self, is_kept: np.ndarray, why: str) -> None:
        if not is_kept.any():
            raise InputError(f"{self.path}: {why} all {len(is_kept):,} rows, so none is left; check it")
        if not is_kept.all():
            log.info(
                "%s: %s %s of %s rows, which are passed over",
                self.path,
                why,
                f"{(~is_kept).sum():,}",
                f"{len(is_kept):,}",
            )
            places, self.numbers = np.flatnonzero(is_kept).tolist(), self.numbers[is_kept]
            self.columns = [[cells[i] for i in places] for cells in self.columns]
            self.sheets = self.sheets and [self.sheets[i] for i in places]

    @cached_property
    def decimal_hint(self) -> str | None:
        """The decimal mark, if the top of the table shows only one."""
        numbers = (
            numeric(tidy(cell))
            for cells in self.columns
            for cell in set(cells[:5000])
            if "e" not in cell and ":" not in cell
        )
        marks = {decimal_mark(number) for number in numbers if number} - {None}
        return marks.pop() if len(marks) == 1 else None

    @property
    def names(self) -> list[str]:
        return [name for name in self.header if name]

    def _at(self, i: int) -> Column:
        name = self.header[i]
        return Column(self, name, f"column {name!r}" if name else f"column {i + 1}", self.columns[i], self.numbers)

    def all_columns(self) -> dict[str | int, Column]:
        """By header, or else by number."""
        return {
            self.header[i] or i + 1: self._at(i) for i in range(self.margin, len(self.columns)) if any(self.columns[i])
        }

    def sheet_column(self) -> Column | None:
        return Column(self, SHEET, "the sheet's name", self.sheets, self.numbers) if self.sheets else None

    def _found(self, name: str) -> Column | None:
        matches = [i for i, header in enumerate(self.header) if header == name]
        matches = matches or [
            i for i, header in enumerate(self.header) if header and plain_name(header.lstrip("# ")) == plain_name(name)
        ]
        if len(matches) > 1:
            raise InputError(f"{self.path} has {len(matches)} columns named {name!r}; give the column's number")
        return self._at(matches[0]) if matches else self.sheet_column() if name == SHEET else None

    def _missing(self, name: str) -> str:
        remedy = suggest(name, self.names) if self.names else "it has no header, so give a number from 1"
        return f"{self.path} has no column {name!r}; {remedy}"

    def _by_name_or_number(self, name: str) -> Column | None:
        column = self._found(name)
        if column is None and name.isdecimal() and len(name) < 20:
            return self._numbered(int(name))
        return column

    def _named(self, name: str) -> Column | None:
        """In a formula. None for a unit of time."""
        column = self._by_name_or_number(name)
        if column is None and name not in UNITS:
            raise InputError(self._missing(name))
        return column

    def _require_a_column(self, formula: Formula) -> None:
        names = sorted(formula.names)
        if not names:
            raise InputError(
                f"{self._missing(str(formula))}\nAs a formula it reads no column; name one, or put its number in "
                "backticks, as in `3` - `1`"
            )
        if not any(map(self._named, names)):
            raise InputError(self._missing(names[0]))

    def _numbered(self, number: int) -> Column:
        if not 1 <= number <= len(self.columns):
            raise InputError(f"{self.path} has no column {number}; columns count from 1 to {len(self.columns)}")
        return self._at(number - 1)

    def column(self, key: Key) -> Column:
        """A header that matches wins over a formula."""
        if key is None:
            if (count := len(self.columns) - self.margin) > 1:
                raise InputError(f"{self.path} has {count} columns; say which with `column` ({', '.join(self.names)})")
            return self._at(self.margin)
        _require_key(key)
        if isinstance(key, int):
            return self._numbered(key)
        if column := self._by_name_or_number(key):
            return column
        if not (_SIGNS.search(key) or _WORDS.search(key)):
            raise InputError(self._missing(key))
        try:
            formula = Formula(key)
        except InputError as error:
            raise InputError(
                f"{self._missing(key)}\nAs a formula (put names with spaces in `backticks`): {error}"
            ) from None
        if not _SIGNS.search(key) and not any(map(self._found, formula.names)):
            raise InputError(self._missing(key))
        self._require_a_column(formula)
        return computed(formula, self._named, self, self.numbers)
