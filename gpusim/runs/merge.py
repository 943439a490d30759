"""Joining the parts of a run."""

import os
from collections.abc import Iterable

import numpy as np

from gpusim.errors import InputError
from gpusim.results.cautions import shard_range
from gpusim.results.result import Result
from gpusim.results.saved import provenance
from gpusim.runs.session import mismatches
from gpusim.tally.tally import gaps, joined

ResultLike = Result | str | os.PathLike[str]


def as_result(source: ResultLike) -> Result:
    from gpusim.results.hdf5 import load_result

    result = source if isinstance(source, Result) else load_result(source)
    if not isinstance(result, Result):
        raise InputError(f"{source} holds a study, not a single run; give a file written by `gpusim run`")
    return result


def _missing(merged: Result, shards: set[tuple[int, ...]]) -> str:
    holes = gaps(merged._tally.ranges, *merged._job["planned"])
    if holes and len(shards) == 1:
        ((count, *planned),) = shards
        names = []
        for i in range(count):
            own = shard_range(planned, [i, count], merged.sampling)
            if lacking := sum(b - a for a, b in gaps(merged._tally.ranges, own.start, own.stop)):
                names.append(f"{i}/{count}" + (" (unfinished)" if lacking < len(own) else ""))
        return f"shard{'s' * (len(names) > 1)} {', '.join(names[:50])}{', ...' * (len(names) > 50)}"
    return ", ".join(f"replications {a:,} to {b - 1:,}" for a, b in holes[:20])


def merge(parts: Iterable[ResultLike], *, allow_missing: bool = False) -> Result:
    """Adds up shards, or other disjoint parts of one run, in any order. Files are read one at a time."""
    first: Result | None = None
    names: list[tuple[str, tuple[tuple[int, int], ...]]] = []
    shards: set[tuple[int, ...]] = set()
    edges, backends, mixed_tables = [], set(), False
    for number, source in enumerate(parts):
        part, name = as_result(source), f"part {number}" if isinstance(source, Result) else str(source)
        if first is None:
            first, tally = part, part._tally
        else:
            found = mismatches(first, part.model, part.seed, part.sampling)
            mixed_tables |= not np.array_equal(first._plan.coefficients, part._plan.coefficients)
            if not found and part._plan.groups != first._plan.groups:
                found = ["their number of groups (one comes from a large study)"]
            if found:
                raise InputError(
                    f"{names[0][0]} and {name} are not parts of one run: they differ in {'; '.join(found)}"
                )
            try:
                tally = tally + part._tally
            except ValueError as error:
                raise InputError(f"{name} overlaps {_overlapped(names, part)}: {error}; leave one out") from None
        names.append((name, part._tally.ranges))
        mixed_tables |= part._job.get("mixed_tables", False)
        edges += part._job["planned"]
        backends |= set(part.backend.split("+"))
        if part._job["shard"]:
            shards.add((part._job["shard"][1], *part._job["planned"]))
    if first is None:
        raise InputError("there is nothing to merge; give the files of the parts")
    job = {"planned": [min(edges), max(edges)], "shard": None, "precision": None, "mixed_tables": mixed_tables}
    record = provenance(backend="+".join(sorted(backends)), merged=len(names))
    merged = Result(first.model, first._plan, tally, job, record, first.confidence)
    if not allow_missing and (missing := _missing(merged, shards)):
        raise InputError(f"missing: {missing}; run or resume what is missing, or merge the rest with --allow-missing")
    return merged


def _overlapped(earlier: list[tuple[str, tuple[tuple[int, int], ...]]], part: Result) -> str:
    for name, ranges in earlier:
        try:
            joined(ranges + part._tally.ranges)
        except ValueError:
            return name
    raise AssertionError("no part overlaps")
