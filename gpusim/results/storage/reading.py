"""Reading a run of any format version, by the names of what it holds. No planner is involved."""

from dataclasses import fields
from typing import Any

import numpy as np

from gpusim.errors import require_share
from gpusim.model.corrections import ROUNDED_DOWN, possible_corrections
from gpusim.model.model import Model
from gpusim.results.record import Record
from gpusim.results.storage import format_1, format_2
from gpusim.results.storage.extract import Extract
from gpusim.results.storage.hdf5 import FORMAT_VERSION, counts_name
from gpusim.tally.bins import BINS
from gpusim.tally.legend import INTERVAL_SLOTS, SIGNS, Label, Legend
from gpusim.tally.tables import Table
from gpusim.tally.tally import Tally, joined, trimmed


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list | tuple) else value


def _by_name(sums: np.ndarray, stored: Any, wanted: list[Any]) -> np.ndarray:
    """With today's slots along the last axis. Those that the file lacks are 0."""
    places = {name: i for i, name in enumerate(wanted)}
    arranged = np.zeros((*sums.shape[:-1], len(wanted)), np.uint64)
    arranged[..., [places[name] for name in _tuples(stored)]] = sums
    return arranged


def _read_histogram(run: Extract, places: dict[Label, int], label: Label, groups: int) -> np.ndarray:
    if groups == 1:
        return run.arrays[counts_name(label)][None]
    if label[0] != "measure":
        return run.arrays[f"tally/histogram_{places[label]}/counts"]
    by_sign = run.arrays[f"tally/histogram_{places[(*label[:2], 'value')]}/counts"]
    return np.split(by_sign, len(SIGNS), axis=1)[SIGNS.index(label[-1])]


def _read_tally(run: Extract, names: dict[str, Any], legend: Legend, ranges: Any) -> Tally:
    empty = Tally.empty(legend)
    sums = _by_name(run.arrays["tally/sums"], names["slots"], legend.slots)
    intervals = empty.intervals
    if legend.intervals:
        intervals = _by_name(run.arrays["tally/intervals"], names["interval_slots"], INTERVAL_SLOTS)
    places = {label: i for i, label in enumerate(_tuples(names["histograms"]))}
    histograms = [_read_histogram(run, places, label, groups) for label, (groups, _) in legend.histograms.items()]
    tally = Tally(joined(map(tuple, ranges)), sums, intervals, tuple(map(trimmed, histograms)), empty.log)
    if (
        (names["bins"], tally.replications) != (BINS, run.attributes["replications"])
        or (sums.shape, intervals.shape) != (empty.sums.shape, empty.intervals.shape)
        or [counts.shape[:2] for counts in histograms] != list(legend.histograms.values())
        or any((counts.sum(axis=(0, 2)) != tally.replications).any() for counts in histograms[: len(legend.stations)])
    ):
        raise ValueError("its counts do not fit its legend")
    return tally


def _check_fit(model: Model, legend: Legend) -> None:
    owners = (legend.stations, legend.pools, legend.measures) == (
        tuple(model.stations),
        tuple(model.pools),
        tuple(model.measures),
    )
    if not (owners and set(legend.nodes) <= {node.key for node in model.nodes}):
        raise ValueError("its legend does not fit its model")


def _read_tables(run: Extract) -> dict[str, Table]:
    keys = run.json("tally/table_keys")
    return dict(zip(keys, map(Table, run.arrays["tally/tables"] if keys else ()), strict=True))


def _corrections_of_format_2(stored: dict[str, Any], model: Model) -> dict[str, str]:
    """For the job: the correction that surely changes its results, or else those that may."""
    if format_2.as_it_ran(stored) != stored:
        return {"corrected": ROUNDED_DOWN}
    possible = possible_corrections(model)
    return {"possibly_corrected": "; ".join(possible)} if possible else {}


def read_run(run: Extract) -> Record:
    model = run.model()
    tables = _read_tables(run)
    names = format_1.legend_of(run, model, tables) if run.version == 1 else run.json("tally/legend")
    legend = Legend(**{own.name: _tuples(names[own.name]) for own in fields(Legend) if own.name in names})
    _check_fit(model, legend)
    job = run.json("job")
    tally = _read_tally(run, names, legend, job.pop("ranges"))
    if run.version == 1:
        job |= format_1.about_the_job(run.json("model"))
    if run.version == 2:
        job = _corrections_of_format_2(run.json("model"), model) | job
    if run.version < FORMAT_VERSION:
        job.setdefault("format", run.version)  # it may have gone on from a still older file
    confidence = float(run.attributes["confidence"])
    require_share("confidence", confidence)
    return Record(model, legend, tables, tally, job, run.json("provenance"), confidence)
