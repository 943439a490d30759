"""Tidy CSV and xlsx."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from pandas import DataFrame, concat

from gpusim.errors import InputError, require_choice
from gpusim.model.files.writing import toml_text
from gpusim.model.model import Model
from gpusim.report.characters import writable
from gpusim.results.display.views import digest_of
from gpusim.results.display.words import Words
from gpusim.results.files import check_output, write_atomically
from gpusim.results.loading import as_saved, paths_behind
from gpusim.results.result import Result, record_of
from gpusim.results.study import Study


def _frames(thing: Result | Study, simultaneous: bool) -> dict[str, Any]:
    """For each table, a function that makes it."""
    if isinstance(thing, Study):
        if simultaneous:
            raise InputError("simultaneous: only a run has bands over time, and this is a study; leave it out")
        return {name: lambda name=name: thing.table(name) for name in thing.tables}

    record = record_of(thing)

    def metrics() -> DataFrame:
        entries = record.metrics.entries(thing.confidence)
        return DataFrame(
            {"station": scope[1] if scope[0] == "stations" else "", "class": scope[-1] if len(scope) > 2 else ""}
            | {"metric": name if scope[0] in ("stations", "system") else ".".join((*scope, name))}
            | entries[recipe]
            for scope, recipes in record.metrics.catalog.scopes.items()
            for name, recipe in recipes.items()
        )

    def by_station(make: Any) -> Any:
        return lambda: concat({name: make(name) for name in thing.model.stations}, names=["station"]).reset_index(
            "station"
        )

    frames = {
        "metrics": metrics,
        "states": by_station(partial(thing.states, simultaneous=simultaneous)),
        "mean_number": by_station(partial(thing.mean_number, simultaneous=simultaneous)),
    }
    return frames | ({"by_interval": by_station(thing.by_interval)} if record_of(thing).legend.intervals else {})


def _as_text(cell: Any) -> Any:
    """A spreadsheet takes a CSV cell that starts with one of these for a formula, unless an apostrophe comes first."""
    if not isinstance(cell, str):
        return cell
    text = writable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_text(frame: DataFrame) -> str:
    return frame.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _by_interval_rows(frame: DataFrame) -> DataFrame:
    """A row for each interval, with each metric and its bounds as columns."""
    rows: dict[tuple[str, float], dict[str, Any]] = {}
    for station, start, end, metric, estimate, low, high in frame.itertuples(index=False):
        row = rows.setdefault((station, start), {"station": station, "start": start, "end": end})
        row |= {metric: estimate, f"{metric}_low": low, f"{metric}_high": high}
    return DataFrame(rows.values())


def _for_reading(frame: DataFrame, words: Words) -> DataFrame:
    """With clock times and units beside the numbers."""
    frame = frame.copy()
    for name in (name for name in ("time", "start", "end") if name in frame and words.has_clock):
        frame[f"{name} (clock)"] = frame[name].map({time: words.clock(time) for time in frame[name].unique()})
    if "metric" in frame:
        frame["unit"] = ["share" if words.is_share(metric) else words.unit(metric) for metric in frame["metric"]]
    return frame


def _about(thing: Result | Study, words: Words) -> DataFrame:
    digest = thing if isinstance(thing, Study) else digest_of(record_of(thing), brief=True)
    rows = [*(("finding", text) for text in digest.findings), *(("warning", text) for text in digest.warnings)]
    rows += [(key, str(value)) for key, value in digest.settings.items() if key != "passed_over"]
    rows += [
        ("time unit", words.time_unit or "the model's own"),
        ("shares", "from 0 to 1"),
        ("gpusim", digest.provenance.get("gpusim", "")),
    ]
    lines = toml_text(digest.model.to_dict()).splitlines() if digest.model else []
    rows += [("model", line) for line in lines if line]
    return DataFrame([(key, writable(text)) for key, text in rows], columns=["about", "value"])


def check_table_path(path: Path, *inputs: Path) -> None:
    check_output(path, *inputs)
    require_choice("the output's ending", path.suffix.lower(), (".csv", ".xlsx"))


def write_frames(frames: dict[str, DataFrame], path: Path, model: Model | None = None) -> None:
    """To a path that has passed `check_table_path`."""
    if path.suffix.lower() == ".xlsx":
        from gpusim.report.workbook import workbook_bytes

        words = Words(model)
        sheets = {name: _for_reading(frame, words) for name, frame in frames.items()}
        write_atomically(path, workbook_bytes(sheets, words))
    else:
        text = csv_text(next(iter(frames.values())))
        write_atomically(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark


def export(
    source: Result | Study | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    simultaneous: bool = False,
) -> list[str]:
    """Writes every table to an xlsx workbook, or one `table` (by default the first) to CSV.

    With `simultaneous`, bands over time hold for a whole curve at once. Returns the names of the tables left out.
    """
    path = Path(path)
    check_table_path(path, *paths_behind(source))
    makers = _frames(thing := as_saved(source), simultaneous)
    if not makers:
        raise InputError("this study has no tables to export; `gpusim show --json` prints what it holds")
    if table is not None:
        require_choice("table", table, makers)
    names = [table] if table else list(makers)[: None if path.suffix.lower() == ".xlsx" else 1]
    frames = {name: makers[name]() for name in names}
    if path.suffix.lower() == ".xlsx":
        frames |= {"by_interval": _by_interval_rows(frames["by_interval"])} if "by_interval" in frames else {}
        frames["about"] = _about(thing, Words(thing.model))
    write_frames(frames, path, thing.model)
    return [name for name in makers if name not in names]
