"""Result and study files. docs/format.md lists every field."""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.planning.layout import STREAM_VERSION
from gpusim.planning.planner import build_plan
from gpusim.planning.tables import Table
from gpusim.results.files import is_hdf5, write_atomically
from gpusim.results.result import Result
from gpusim.results.study import Study
from gpusim.tally.tally import Tally, joined, trimmed
from gpusim.version import __version__

FORMAT_VERSION = 1
STUDY_FIELDS = ("kind", "title", "findings", "answer", "tables", "warnings", "settings", "provenance")


def group_name(name: str) -> str:
    """A station's name as one HDF5 link: only what HDF5 would read as a path is escaped."""
    return name.replace(".", "%2E") if name in (".", "..") else name.replace("%", "%25").replace("/", "%2F")


def _put_json(group: h5py.Group, name: str, value: Any) -> None:
    text = json.dumps(value, allow_nan=False)
    group.create_dataset(name, data=text).attrs["sha256"] = hashlib.sha256(text.encode()).hexdigest()


def _get_json(group: h5py.Group, name: str) -> Any:
    text = _dataset(group, name)[()]
    if hashlib.sha256(text).hexdigest() != group[name].attrs["sha256"]:
        raise ValueError(f"/{name} fails its checksum")
    return json.loads(text)


def _dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    dataset = group[name]
    if dataset.file != group.file or dataset.external or dataset.is_virtual:
        raise ValueError(f"/{name} refers to another file")
    return dataset


def _scale(group: h5py.Group, name: str, values: np.ndarray) -> h5py.Dataset:
    dataset = group.create_dataset(name, data=values)
    dataset.make_scale(name)
    return dataset


def _put_array(group: h5py.Group, name: str, array: np.ndarray, *axes: str | h5py.Dataset) -> None:
    """Every axis gets a dimension scale, so that xarray and netCDF readers can open the whole file."""
    dataset = group.create_dataset(
        name, data=array, compression="gzip", compression_opts=1, shuffle=True, fletcher32=True
    )
    for dimension, axis, size in zip(dataset.dims, axes, array.shape, strict=True):
        if isinstance(axis, str):
            axis = group[axis] if axis in group else _scale(group, axis, np.arange(size, dtype=np.int32))
        dimension.attach_scale(axis)


def _write_result(root: h5py.Group, result: Result) -> None:
    plan, tally = result._plan, result._tally
    root.attrs.update(
        replications=np.uint64(result.replications), seed=np.uint64(result.seed), sampling=result.sampling
    )
    root.attrs.update(stream_version=STREAM_VERSION, tick_digits=plan.clock.digits, confidence=result.confidence)
    _put_json(root, "model", result.model.to_dict())
    _put_json(root, "provenance", result.provenance)
    _put_json(root, "job", result._job | {"ranges": tally.ranges})
    time = _scale(root, "time", result.times.astype(np.float64))
    if result.model.time_unit:
        time.attrs["unit"] = result.model.time_unit
    stations = root.create_group("stations", track_order=True)
    for station in [*result.model.stations, None]:
        group = root.create_group("system") if station is None else stations.create_group(group_name(station))
        group.attrs["name"] = station or "system"
        _put_array(group, "counts", result.counts(station), time, "number")

    group = root.create_group("tally")
    _put_array(group, "sums", tally.sums, "word", "group", "slot")
    if plan.intervals:
        _put_array(
            group, "intervals", tally.intervals, "word", "interval_group", "station", "interval", "interval_slot"
        )
    for i, counts in enumerate(tally.histograms):
        if len(counts) > 1:  # else the station's own counts are all there is to it
            _put_array(group.create_group(f"histogram_{i}"), "counts", counts, "histogram_group", "row", "value")
    if plan.tables:
        coefficients = np.array([table.coefficients for table in plan.tables.values()])
        _put_array(group, "tables", coefficients, "table", "tail", "piece", "power")
    _put_json(group, "table_keys", list(plan.tables))


def _read_result(root: h5py.Group) -> Result:
    attrs, group = root.attrs, root["tally"]
    model, job, sums = Model.from_dict(_resolved(root)), _get_json(root, "job"), _dataset(group, "sums")[()]
    keys = _get_json(group, "table_keys")
    tables = dict(zip(keys, map(Table, _dataset(group, "tables")[()] if keys else ()), strict=True))
    plan = build_plan(model, int(attrs["seed"]), sampling=attrs["sampling"], tables=tables, groups=sums.shape[1])
    empty = Tally.empty(plan)
    owners = [*(f"stations/{group_name(name)}" for name in model.stations), "system"]
    histograms = [
        _dataset(group, f"histogram_{i}/counts")[()] if groups > 1 else _dataset(root, f"{owners[i]}/counts")[()][None]
        for i, (groups, _) in enumerate(plan.histogram_shapes)
    ]
    intervals = _dataset(group, "intervals")[()] if plan.intervals else empty.intervals
    tally = Tally(joined(map(tuple, job.pop("ranges"))), sums, intervals, tuple(map(trimmed, histograms)), empty.log)
    if (
        (plan.clock.digits, tally.replications) != (attrs["tick_digits"], attrs["replications"])
        or (sums.shape, intervals.shape) != (empty.sums.shape, empty.intervals.shape)
        or [counts.shape[:2] for counts in histograms] != plan.histogram_shapes
        or any((counts.sum(axis=(0, 2)) != tally.replications).any() for counts in histograms[: len(plan.stations)])
    ):
        raise ValueError("its counts do not fit its model")
    return Result(model, plan, tally, job, _get_json(root, "provenance"), float(attrs["confidence"]))


def _resolved(root: h5py.Group) -> Any:
    """The stored model, which never refers to other files."""

    def check(value: Any) -> None:
        if isinstance(value, dict):
            if isinstance(value.get("file"), str):
                raise ValueError("its model refers to another file")
            for item in value.values():
                check(item)
        elif isinstance(value, list) and any(isinstance(item, dict) for item in value[:1000]):
            for item in value:
                check(item)

    check(model := _get_json(root, "model"))
    return model


def save(thing: Result | Study, path: str | os.PathLike[str]) -> None:
    # Built in memory: HDF5 then needs no file lock, and a full disk is an ordinary error.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as root:
        kind = "gpusim.result" if isinstance(thing, Result) else "gpusim.study"
        root.attrs.update(file_type=kind, format_version=FORMAT_VERSION, gpusim_version=__version__)
        if isinstance(thing, Result):
            _write_result(root, thing)
        else:
            root.attrs.update(
                {key: np.uint64(thing.settings[key]) for key in ("replications", "seed") if key in thing.settings}
            )
            _put_json(root, "study", {name: getattr(thing, name) for name in STUDY_FIELDS})
            if thing.model:
                _put_json(root, "model", thing.model.to_dict())
            for i, result in enumerate(thing.results):
                _write_result(root.create_group(f"runs/{i}"), result)
    write_atomically(path, buffer.getbuffer())


def load_result(path: str | os.PathLike[str]) -> Any:
    """Reads a file that gpusim wrote: a Result, or a Study."""
    path = Path(path)
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if not is_hdf5(path):
        raise InputError(f"{path} is not a gpusim result (it is not an HDF5 file); give a file written with -o")
    try:
        with h5py.File(path, "r", locking=False) as root:
            kind = root.attrs.get("file_type")
            if not isinstance(kind, str) or not kind.startswith("gpusim."):
                raise InputError(f"{path} is an HDF5 file, but not a gpusim result; give a file written with -o")
            for key, known in (("format_version", FORMAT_VERSION), ("stream_version", STREAM_VERSION)):
                if (version := int(root.attrs.get(key, known))) > known:
                    raise InputError(
                        f"{path} is from a newer gpusim ({key} {version}; this one knows up to {known}); upgrade gpusim"
                    )
            if kind == "gpusim.result":
                return _read_result(root)
            results = [_read_result(root[f"runs/{i}"]) for i in range(len(root.get("runs", ())))]
            model = Model.from_dict(_resolved(root)) if "model" in root else None
            return Study(**_get_json(root, "study"), model=model, results=results)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, IndexError) as error:
        raise InputError(f"{path} is damaged or truncated ({error}); restore it from a copy, or run it again") from None
