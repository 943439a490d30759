"""What every format version does alike."""

import hashlib
import json
from typing import Any

import h5py
import numpy as np

from gpusim.model.model import Model
from gpusim.tally.tables import Table

FORMAT_VERSION = 2
STUDY_FIELDS = ("kind", "title", "findings", "answer", "tables", "warnings", "settings", "provenance")


def group_name(name: str) -> str:
    """A station's name as one HDF5 link: only what HDF5 would read as a path is escaped."""
    return name.replace(".", "%2E") if name in (".", "..") else name.replace("%", "%25").replace("/", "%2F")


def put_json(group: h5py.Group, name: str, value: Any) -> None:
    text = json.dumps(value, allow_nan=False)
    group.create_dataset(name, data=text).attrs["sha256"] = hashlib.sha256(text.encode()).hexdigest()


def get_json(group: h5py.Group, name: str) -> Any:
    text = dataset_at(group, name)[()]
    if hashlib.sha256(text).hexdigest() != group[name].attrs["sha256"]:
        raise ValueError(f"/{name} fails its checksum")
    return json.loads(text)


def dataset_at(group: h5py.Group, name: str) -> h5py.Dataset:
    dataset = group[name]
    if dataset.file != group.file or dataset.external or dataset.is_virtual:
        raise ValueError(f"/{name} refers to another file")
    return dataset


def scale(group: h5py.Group, name: str, values: np.ndarray) -> h5py.Dataset:
    dataset = group.create_dataset(name, data=values)
    dataset.make_scale(name)
    return dataset


def put_array(group: h5py.Group, name: str, array: np.ndarray, *axes: str | h5py.Dataset) -> None:
    """Every axis gets a dimension scale, so that xarray and netCDF readers can open the whole file."""
    dataset = group.create_dataset(
        name, data=array, compression="gzip", compression_opts=1, shuffle=True, fletcher32=True
    )
    for dimension, axis, size in zip(dataset.dims, axes, array.shape, strict=True):
        if isinstance(axis, str):
            axis = group[axis] if axis in group else scale(group, axis, np.arange(size, dtype=np.int32))
        dimension.attach_scale(axis)


def get_array(group: h5py.Group, name: str) -> np.ndarray:
    return dataset_at(group, name)[()]


def get_model(root: h5py.Group) -> Model:
    """A stored model never refers to other files."""
    try:
        return Model.from_dict(get_json(root, "model"), folder=None)
    except ValueError as error:
        raise ValueError(f"its model: {error}") from None


def get_tables(group: h5py.Group) -> dict[str, Table]:
    keys = get_json(group, "table_keys")
    return dict(zip(keys, map(Table, get_array(group, "tables") if keys else ()), strict=True))


def counts_name(label: tuple[str, ...]) -> str:
    """Where the number present lies, summed over the groups."""
    return "system/counts" if label[0] == "system" else f"stations/{group_name(label[1])}/counts"
