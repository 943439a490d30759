"""A study's tables as text cells, for the terminal and for HTML."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.results.digits import interval_text, number_text
from gpusim.results.study import Row, Study, is_interval

SERIES_ROWS, MOST_ROWS = 11, 50


@dataclass
class TextTable:
    title: str
    columns: list[str]
    rows: list[list[str]]
    numeric: list[bool]


def _cell(value: Any, column: str) -> str:
    if is_interval(value):
        return interval_text((value["estimate"], value["low"], value["high"]))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else number_text(value, 10 if column in ("time", "start", "end") else 4)


def _shortener(study: Study) -> Any:
    """With one station, its name need not begin every path."""
    stations = list(study.model.stations) if study.model else []
    prefix = f"stations.{stations[0]}." if len(stations) == 1 else "stations."
    return lambda text: text.replace(prefix, "")


def _share_one_interval(title: str, rows: list[Row]) -> tuple[str, list[Row]]:
    """State probabilities are many, so the title gives their widest interval."""
    cells = [cell for row in rows for name, cell in row.items() if re.match(r"p\d", name)]
    reach = max(max(c["high"] - c["estimate"], c["estimate"] - c["low"]) if c["low"] is not None else 1 for c in cells)
    places = int(np.clip(-np.floor(np.log10(reach)), 1, 9)) if reach else 2
    text = [{n: f"{c['estimate']:.{places}f}" if re.match(r"p\d", n) else c for n, c in row.items()} for row in rows]
    return f"{title} (each probability within ±{reach:.2g})" if reach else title, text


def text_tables(study: Study, *, full: bool) -> list[TextTable]:
    short, tables = _shortener(study), []
    for title, rows in study.tables.items():
        if not rows:
            continue
        columns, count = list(dict.fromkeys(name for row in rows for name in row)), len(rows)
        if not full and columns[0] == "time" and count > SERIES_ROWS:
            rows = [rows[i] for i in np.linspace(0, count - 1, SERIES_ROWS).round().astype(int)]
        rows = rows if full else rows[: 10 if title in ("scenarios", "days") else MOST_ROWS]
        if study.kind == "run" and columns[0] == "time":
            title, rows = _share_one_interval(title, rows)
        title += f", {len(rows)} of {count:,} rows" * (len(rows) < count)
        cells = [[short(_cell(row[name], name)) if name in row else "" for name in columns] for row in rows]
        numeric = [all(re.match(r"-?\d|n/a|$", line[i]) for line in cells) for i in range(len(columns))]
        tables.append(TextTable(title[0].upper() + title[1:], [short(name) for name in columns], cells, numeric))
    return tables
