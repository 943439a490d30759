"""Short digests of what a seed gives. They use only the public API and the file format, so any release can run them."""

import hashlib
import json
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import gpusim

Case = tuple[dict[str, Any], int]  # a model and a seed

SAMPLINGS = ("independent", "antithetic", "stratified")
REPLICATIONS = 16
METRICS = ("arrivals", "unfinished", "mean_number", "mean_queue", "throughput", "p_loss", "mean_wait", "mean_sojourn")


def _digest(value: object, length: int) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:length]


def of_estimates(model: dict[str, Any], seed: int) -> str:
    """Of the counts and the estimates of each station. It works from format 1 on."""
    result = gpusim.run(model, REPLICATIONS, seed=seed, sampling=SAMPLINGS[seed % 3], backend="native", progress=False)
    names = list(result.model.stations)
    figures = [f"{result.estimate(f'stations.{name}.{metric}').estimate:.11g}" for name in names for metric in METRICS]
    return _digest([figures, [result.counts(name).tolist() for name in names]], 16)


def _named_arrays(run: h5py.Group, legend: dict[str, Any]) -> Iterator[tuple[list[str], np.ndarray]]:
    """Each with its label: the kind of its owner, the owner, and its own name."""
    sums = run["tally/sums"][()]
    for i, label in enumerate(legend["slots"]):
        yield label, sums[..., i]
    if "intervals" in run["tally"]:
        intervals = run["tally/intervals"][()]
        for i, name in enumerate(legend["interval_slots"]):
            yield ["interval", name], intervals[..., i]
    for i, label in enumerate(legend["histograms"]):
        if f"histogram_{i}" in run["tally"]:
            yield ["histogram", *label], run[f"tally/histogram_{i}/counts"][()]
    for name, station in run["stations"].items():
        yield ["station", name, "counts"], station["counts"][()]
    yield ["system", "counts"], run["system/counts"][()]


def of_slots(model: dict[str, Any], seed: int) -> dict[str, str]:
    """The tick, and a digest for each name of a slot, such as "node.wait". It works from format 2 on.

    Slots that hold only zeros are left out, so that a new slot changes nothing. The NumPy backend needs no compiler,
    and the tests hold the others to its bits.
    """
    by_name = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        sampling = SAMPLINGS[seed % 2]
        gpusim.run(model, 2, seed=seed, sampling=sampling, backend="numpy", progress=False, output=path)
        with h5py.File(path) as run:
            legend = json.loads(run["tally/legend"][()])
            for label, array in _named_arrays(run, legend):
                if array.any():
                    cells = np.argwhere(array).tolist()
                    by_name[f"{label[0]}.{label[-1]}"].append((label, cells, array[array != 0].tolist()))
    digests = {name: _digest(sorted(arrays), 6) for name, arrays in sorted(by_name.items())}
    return {"tick": f"{legend['tick']:g}"} | digests
