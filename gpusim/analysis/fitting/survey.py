"""What each column of a file seems to hold, and the command that would use them."""

import contextlib
import re
import shlex
from collections.abc import Sequence

import numpy as np

from gpusim.data.column import Column, outcome_named
from gpusim.data.stamps import looks_like_dates
from gpusim.data.table import Table
from gpusim.data.units import duration_seconds
from gpusim.errors import InputError
from gpusim.results.study import Study

INSTANTS, DATES, DURATIONS, NUMBERS, OUTCOMES, CLASSES = (
    "times of events",
    "dates",
    "durations",
    "numbers",
    "outcomes",
    "a few labels",
)
SERVER = re.compile(r"server|agent|teller|operator|staff|clerk|doctor|nurse|counter|worker", re.IGNORECASE)
EVENT = re.compile(r"arriv|start|begin|(?<![a-z])end|finish|depart|exit|submit", re.IGNORECASE)
COUNT = re.compile(r"calls|count|offered|arrivals|volume", re.IGNORECASE)
SAMPLE = 5000


def _kind(column: Column) -> str:
    texts = set(column.texts())
    if column.is_identifier:
        return "identifiers"
    if column.is_percent:
        return "percentages"
    if column.is_numeric:
        is_event = looks_like_dates(column.numbers()) or EVENT.search(column.name)
        return INSTANTS if is_event and not COUNT.search(column.name) else DATES if column.dated() else NUMBERS
    if column.has_dates:
        return INSTANTS if column.instants().seconds.any() else DATES
    if column.mostly(duration_seconds):
        with contextlib.suppress(InputError):
            column.durations("seconds")
            return DURATIONS
    if column.clock_periods():
        return INSTANTS
    return OUTCOMES if all(map(outcome_named, texts)) else CLASSES if len(texts) <= 20 else "labels"


def _order(columns: list[Column]) -> list[int]:
    """The earliest first, by the rows that have them all."""
    with contextlib.suppress(InputError):
        whole = [column.only(np.all([own.is_filled for own in columns], axis=0)) for column in columns]
        if len(whole[0].cells):
            return np.argsort(
                [np.mean(own.numbers() if own.is_numeric else own.instants().elapsed()) for own in whole], kind="stable"
            ).tolist()
    return list(range(len(columns)))


def _flags(columns: dict[str, Column], kinds: dict[str, str], model: str) -> list[str]:
    def named(*wanted: str) -> list[str]:
        return [name for name, kind in kinds.items() if kind in wanted]

    events, servers = named(INSTANTS), [name for name in named(CLASSES, NUMBERS, "labels") if SERVER.search(name)]
    events = [events[i] for i in _order([columns[name] for name in events])] if len(events) > 1 else events
    day = ["--day", named(DATES)[0]] if named(DATES) and events and not columns[events[0]].has_dates else []
    if len(events) >= 3:
        optional = {
            "--outcome": named(OUTCOMES),
            "--class": [name for name in named(CLASSES) if name not in servers],
            "--server": servers,
        }
        flags = ["--arrival", events[0], "--start", events[1], "--end", events[-1], *day]
        return [
            *flags,
            *(word for flag, names in optional.items() if names for word in (flag, names[0])),
            "--write",
            model,
        ]
    if events:
        counts = [word for name in named(NUMBERS)[::-1] if COUNT.search(name) for word in ("--count", name)][-2:]
        return ["--arrival", events[0], *day, *counts, "--time-unit", "minutes"]
    times = named(DURATIONS) or named(NUMBERS)
    return (
        [
            "--column",
            times[0],
            *["--time-unit", "minutes"] * bool(named(DURATIONS)),
            *["--skip-empty"] * (not columns[times[0]].is_filled.all()),
        ]
        if times
        else []
    )


def survey(table: Table, command: Sequence[str], model: str) -> Study:
    first = np.arange(len(table.numbers)) < SAMPLE
    columns, kinds, rows = {str(name): column.only(first) for name, column in table.all_columns().items()}, {}, []
    for name, column in columns.items():
        filled, kinds[name] = column.only(column.is_filled), "nothing"
        try:
            kinds[name] = _kind(filled) if filled.cells else kinds[name]
        except InputError:
            kinds[name] = "mixed values"
        rows.append(
            {
                "column": name,
                "seems to hold": kinds[name],
                "empty": f"{1 - column.is_filled.mean():.0%}",
                "such as": ", ".join(dict.fromkeys(filled.texts()[:3]))[:60],
            }
        )
    flags = _flags(columns, kinds, model)
    findings = [
        f"{table.path} has {len(table.numbers):,} rows and {len(columns)} columns. "
        + ("Check this guess, and run it:" if flags else "None seems to hold times.")
    ]
    return Study(
        "columns", "Columns", findings, {"paste": shlex.join([*command, *flags])} if flags else {}, {"columns": rows}
    )
