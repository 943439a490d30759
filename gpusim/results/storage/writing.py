"""Writing today's format. A file is built in memory: HDF5 then needs no lock, and a full disk is an ordinary error."""

import io
from dataclasses import asdict
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from gpusim.model.files.storing import stored_writing
from gpusim.model.model import Model, files_of
from gpusim.results.digest import Digest
from gpusim.results.files import FilePath, claimed, take_over, write_atomically
from gpusim.results.record import Record
from gpusim.results.storage.hdf5 import AS_WRITTEN, FORMAT_VERSION, STUDY_FIELDS, group_name, put_array, put_json, scale
from gpusim.results.storage.replacing import CHECKPOINT, why_keep
from gpusim.results.storage.seal import seal_of
from gpusim.tally.bins import BINS
from gpusim.tally.legend import INTERVAL_SLOTS
from gpusim.version import STREAM_VERSION, __version__


def _write_tally(group: h5py.Group, record: Record) -> None:
    legend, tally = record.legend, record.tally
    labels = [label for label in legend.histograms if label[-1] != "negative"]
    names = {
        "slots": legend.slots,
        "interval_slots": INTERVAL_SLOTS,
        "histograms": labels,
        "bins": BINS,
    }
    put_json(group, "legend", asdict(legend) | names | {"tick": 1 / legend.clock.per_unit})
    put_array(group, "sums", tally.sums, "word", "group", "slot")
    if legend.intervals:
        put_array(group, "intervals", tally.intervals, "word", "interval_group", "station", "interval", "interval_slot")
    for i, label in enumerate(labels):
        counts = tally.histogram(legend, label)
        if len(counts) > 1:  # else the station's own counts are all there is to it
            put_array(group.create_group(f"histogram_{i}"), "counts", counts, "histogram_group", "row", "value")
    if record.tables:
        coefficients = np.array([table.coefficients for table in record.tables.values()])
        put_array(group, "tables", coefficients, "table", "tail", "piece", "power")
    put_json(group, "table_keys", list(record.tables))


def _write_model(root: h5py.Group, model: Model) -> None:
    put_json(root, "model", model.to_dict())
    put_json(root, AS_WRITTEN, stored_writing(model))


def _write_run(root: h5py.Group, record: Record) -> None:
    legend, tally = record.legend, record.tally
    root.attrs.update(replications=np.uint64(tally.replications), seed=np.uint64(legend.seed), sampling=legend.sampling)
    root.attrs.update(stream_version=STREAM_VERSION, tick_digits=legend.tick_digits, confidence=record.confidence)
    _write_model(root, record.model)
    put_json(root, "provenance", record.provenance)
    put_json(root, "job", record.job | {"ranges": tally.ranges})
    time = scale(root, "time", legend.clock.time(legend.times).astype(np.float64))
    if record.model.time_unit:
        time.attrs["unit"] = record.model.time_unit
    stations = root.create_group("stations", track_order=True)
    for station in [*legend.stations, None]:
        group = root.create_group("system") if station is None else stations.create_group(group_name(station))
        group.attrs["name"] = station or "system"
        put_array(group, "counts", record.occupancy(station).counts, time, "number")
    _write_tally(root.create_group("tally"), record)


def file_bytes(study: Digest | None, records: list[Record]) -> memoryview:
    """Of a study with its runs, or of one run."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as root:
        kind = "gpusim.study" if study else "gpusim.result"
        root.attrs.update(file_type=kind, format_version=FORMAT_VERSION, gpusim_version=__version__)
        if study:
            root.attrs.update(
                {key: np.uint64(study.settings[key]) for key in ("replications", "seed") if key in study.settings}
            )
            put_json(root, "study", {name: getattr(study, name) for name in STUDY_FIELDS})
        if study and study.model:
            _write_model(root, study.model)
        for i, record in enumerate(records):
            _write_run(root.create_group(f"runs/{i}") if study else root, record)
    seal = seal_of(buffer.getbuffer())
    buffer.seek(0, io.SEEK_END)
    buffer.write(seal)
    return buffer.getbuffer()


def save_run(record: Record, path: FilePath, *, is_final: bool = True, is_for_study: bool = False) -> Path:
    """Returns where it lies. A study of one model has that model's run as its checkpoint."""
    judge = partial(why_keep, run=None if is_for_study else record)
    with claimed(path, *files_of(record.model)):
        return write_atomically(path, file_bytes(None, [record]), is_final=is_final, why_keep=judge)


def save_study(study: Digest, records: list[Record], path: FilePath, *, is_final: bool = True) -> Path:
    """Returns where it lies. A job that holds the path may replace the checkpoints that it saves."""
    inputs = files_of(study.model) if study.model else ()
    with claimed(path, *inputs):
        data = file_bytes(study, records)
        where = write_atomically(path, data, is_final=is_final, why_keep=partial(why_keep, run=None))
    if study.kind == CHECKPOINT:
        take_over(where)
    return where
