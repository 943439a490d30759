"""A digest's tables as text cells, for the terminal and for HTML."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.results.digest import Digest, Row, is_interval
from gpusim.results.digits import number_text
from gpusim.results.display.words import Words

SERIES_ROWS, MAX_ROWS, FEW_ROWS = 11, 50, 10
LONG_TABLES = ("scenarios", "days")
TIMES = ("time", "start", "end")
NAMING = ("metric", "response", "event")  # columns that say which metric their row is about
IN_ITS_UNIT = ("value", "sd", "simulation error", "a day from", "a day to")


@dataclass
class TextTable:
    title: str
    columns: list[str]
    rows: list[list[str]]
    numeric: list[bool]


def metric_of(row: Row, column: str) -> str:
    """The metric whose unit a cell has, or else its column's name."""
    named = next((row[key] for key in NAMING if key in row), None)
    return named if named and (is_interval(row[column]) or column in IN_ITS_UNIT) else column


def _cell(words: Words, row: Row, column: str, has_units: bool) -> str:
    value, metric = row[column], metric_of(row, column) if has_units else ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return words.label(value) if column in NAMING and has_units else words.short(value)
    if column in TIMES and value is not None:
        return words.clock(value)
    if re.fullmatch(r"p\d+|N[=>].*", column):
        return number_text(100 * value) + "%"
    figure = [value[key] for key in ("estimate", "low", "high")] if is_interval(value) else value
    return words.figure(metric, figure, with_unit=False)


def _heading(words: Words, column: str, has_units: bool) -> str:
    if column in TIMES and words.time_unit and not words.has_clock:
        return f"{column} ({words.time_unit})"
    return (
        f"N={column[1:]}"
        if re.fullmatch(r"p\d+", column)
        else words.label(column)
        if has_units
        else words.short(column)
    )


def text_tables(digest: Digest, *, full: bool) -> list[TextTable]:
    words, tables = Words(digest.model), []
    for title, rows in digest.tables.items():
        if not rows:
            continue
        columns, count = list(dict.fromkeys(name for row in rows for name in row)), len(rows)
        if not full and columns[0] == "time" and count > SERIES_ROWS:
            rows = [rows[i] for i in np.linspace(0, count - 1, SERIES_ROWS).round().astype(int)]
        rows = rows if full else rows[: FEW_ROWS if title in LONG_TABLES else MAX_ROWS]
        has_units = not title.endswith("%") and title != "significance"
        cells = [[_cell(words, row, name, has_units) if name in row else "" for name in columns] for row in rows]
        numeric = [all(re.match(r"-?\d|n/a|$", line[i]) for line in cells) for i in range(len(columns))]
        title += f", {len(rows)} of {count:,} rows" * (len(rows) < count)
        tables.append(
            TextTable(
                title[0].upper() + title[1:], [_heading(words, name, has_units) for name in columns], cells, numeric
            )
        )
    return tables


def metrics_in(digest: Digest) -> list[str]:
    """Every metric that the tables name, one of each kind."""
    words, found = Words(digest.model), dict[str, Any]()
    for rows in digest.tables.values():
        for text in [*(row[key] for row in rows for key in NAMING if key in row), *(rows[0] if rows else ())]:
            if words.meaning(text) != text:
                found.setdefault(words.name(text) or text, text)
    return list(found.values())
