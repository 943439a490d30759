"""What every format version does alike."""

import hashlib
import json
from typing import Any

import h5py
import numpy as np

FORMAT_VERSION = 3
AS_WRITTEN = "model_as_written"
STUDY_FIELDS = ("kind", "title", "findings", "answer", "tables", "warnings", "settings", "provenance")


def group_name(name: str) -> str:
    """A station's name as one HDF5 link: only what HDF5 would read as a path is escaped."""
    return name.replace(".", "%2E") if name in (".", "..") else name.replace("%", "%25").replace("/", "%2F")


def checksum(value: bytes | np.ndarray) -> str:
    return hashlib.sha256(value if isinstance(value, bytes) else np.ascontiguousarray(value).data).hexdigest()


def put_json(group: h5py.Group, name: str, value: Any) -> None:
    text = json.dumps(value, allow_nan=False)
    group.create_dataset(name, data=text).attrs["sha256"] = checksum(text.encode())


def scale(group: h5py.Group, name: str, values: np.ndarray) -> h5py.Dataset:
    dataset = group.create_dataset(name, data=values)
    dataset.make_scale(name)
    return dataset


def put_array(group: h5py.Group, name: str, array: np.ndarray, *axes: str | h5py.Dataset) -> None:
    """Every axis gets a dimension scale, so that xarray and netCDF readers can open the whole file."""
    dataset = group.create_dataset(
        name, data=array, compression="gzip", compression_opts=1, shuffle=True, fletcher32=True
    )
    dataset.attrs["sha256"] = checksum(array)
    for dimension, axis, size in zip(dataset.dims, axes, array.shape, strict=True):
        if isinstance(axis, str):
            axis = group[axis] if axis in group else scale(group, axis, np.arange(size, dtype=np.int32))
        dimension.attach_scale(axis)


def counts_name(label: tuple[str, ...]) -> str:
    """Where the number present lies, summed over the groups."""
    return "system/counts" if label[0] == "system" else f"stations/{group_name(label[1])}/counts"
