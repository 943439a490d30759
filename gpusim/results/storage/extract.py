"""Copying what gpusim needs out of an HDF5 file, and checking each piece. No other reader calls HDF5."""

import io
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import product
from typing import Any

import h5py
import numpy as np

from gpusim.model.files.storing import stored_model
from gpusim.model.model import Model
from gpusim.results.storage import format_2
from gpusim.results.storage.hdf5 import AS_WRITTEN, FORMAT_VERSION, checksum
from gpusim.version import STREAM_VERSION

RUN_ATTRIBUTES = ("replications", "seed", "sampling", "tick_digits", "confidence")
STUDY_PARTS = {"study", "model", "runs"}
ONE_CHANGED_LETTER = 0.75  # how alike two names of four letters then are
FIRST_WITH_ARRAY_CHECKSUMS = 3


class ForeignFile(Exception):
    """gpusim did not write it."""


class NewerFile(Exception):
    """A later release wrote it."""


@dataclass
class Extract:
    """A run, or a study with its runs. Texts and arrays are named by their paths."""

    version: int
    attributes: dict[str, Any] = field(default_factory=dict)
    texts: dict[str, bytes] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    runs: list["Extract"] = field(default_factory=list)

    def json(self, name: str) -> Any:
        return json.loads(self.texts[name])

    def model(self) -> Model:
        """A stored model never refers to other files."""
        data = self.json("model")
        if self.version == 2:
            data = format_2.as_it_ran(data)
        try:
            return stored_model(data, self.json(AS_WRITTEN) if AS_WRITTEN in self.texts else None)
        except ValueError as error:
            raise ValueError(f"its model: {error}") from None


def _dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    dataset = group[name]
    if dataset.id.fileno != group.id.fileno or dataset.external or dataset.is_virtual:
        raise ValueError(f"/{name} refers to another file")
    return dataset


def _verify(dataset: h5py.Dataset, value: bytes | np.ndarray) -> None:
    if checksum(value) != dataset.attrs["sha256"]:
        raise ValueError(f"{dataset.name} fails its checksum")


def _text(group: h5py.Group, name: str) -> bytes:
    dataset = _dataset(group, name)
    text = dataset[()]
    _verify(dataset, text)
    return text


def _model_texts(group: h5py.Group) -> dict[str, bytes]:
    """Older files do not say how the model was written."""
    names = ["model", AS_WRITTEN] if AS_WRITTEN in group else ["model"]
    return {name: _text(group, name) for name in names}


def _check_layout(dataset: h5py.Dataset) -> None:
    """Fletcher-32 covers the bytes of each chunk, but not how they are found and decoded. A lost one reads as zeros."""
    is_known_type = dataset.id.get_type() in (h5py.h5t.STD_U64LE, h5py.h5t.IEEE_F32LE)
    if not is_known_type or dataset.shape != dataset.maxshape:
        raise ValueError(f"{dataset.name} has the wrong type or shape")
    shuffle = dataset.id.get_create_plist().get_filter_by_id(h5py.h5z.FILTER_SHUFFLE)
    if not (dataset.fletcher32 and shuffle and shuffle[1] == (dataset.dtype.itemsize,)):
        raise ValueError(f"{dataset.name} has the wrong filters")
    starts = [range(0, size, step) for size, step in zip(dataset.shape, dataset.chunks, strict=True)]
    if dataset.id.get_num_chunks() != math.prod(map(len, starts)):
        raise ValueError(f"{dataset.name} lacks a chunk")
    for corner in product(*starts):
        skipped_filters, _ = dataset.id.read_direct_chunk(corner)
        if skipped_filters:
            raise ValueError(f"{dataset.name} has a chunk with the wrong filters")


def _array(group: h5py.Group, name: str, version: int) -> np.ndarray:
    dataset = _dataset(group, name)
    if version < FIRST_WITH_ARRAY_CHECKSUMS:
        _check_layout(dataset)
        return dataset[()]
    array = dataset[()]
    _verify(dataset, array)
    return array


def _array_names(run: h5py.Group) -> Iterator[str]:
    yield from (f"stations/{name}/counts" for name in run["stations"])
    if "system" in run:
        yield "system/counts"
    for name in run["tally"]:
        if name in ("sums", "intervals", "tables"):
            yield f"tally/{name}"
        elif name.startswith("histogram_"):
            yield f"tally/{name}/counts"


def _refuse_newer(group: h5py.Group, key: str, known: int) -> None:
    version = int(group.attrs.get(key, known))
    if version > known:
        raise NewerFile(f"{key} {version}; this one knows up to {known}")


def _run(group: h5py.Group, version: int) -> Extract:
    _refuse_newer(group, "stream_version", STREAM_VERSION)
    texts = ["job", "provenance", "tally/table_keys"]
    if version > 1:
        texts.append("tally/legend")
    return Extract(
        version,
        {name: group.attrs[name] for name in RUN_ATTRIBUTES},
        _model_texts(group) | {name: _text(group, name) for name in texts},
        {name: _array(group, name, version) for name in _array_names(group)},
    )


def _check_names(study: h5py.Group) -> None:
    """A study may lack its model or its runs, and one changed letter in their names would look like that."""
    names = set(map(str, study))
    for part in STUDY_PARTS - names:
        if get_close_matches(part, names - STUDY_PARTS, cutoff=ONE_CHANGED_LETTER):
            raise ValueError(f"the name of its {part} is changed")


def _study(root: h5py.Group, version: int) -> Extract:
    _refuse_newer(root, "stream_version", STREAM_VERSION)
    _check_names(root)
    texts = {"study": _text(root, "study")}
    if "model" in root:
        texts |= _model_texts(root)
    count = len(root["runs"]) if "runs" in root else 0
    return Extract(version, texts=texts, runs=[_run(root[f"runs/{i}"], version) for i in range(count)])


def extract(content: bytes) -> Extract:
    with h5py.File(io.BytesIO(content), "r") as root:
        kind = str(root.attrs.get("file_type"))
        if not kind.startswith("gpusim.") and "gpusim_version" not in root.attrs:
            raise ForeignFile
        _refuse_newer(root, "format_version", FORMAT_VERSION)
        version = int(root.attrs["format_version"])
        if version < 1 or kind not in ("gpusim.result", "gpusim.study"):
            raise ValueError("its type or version is lost")
        return _run(root, version) if kind == "gpusim.result" else _study(root, version)
