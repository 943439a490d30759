"""Joining the parts of a run."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gpusim.errors import InputError
from gpusim.results.loading import ResultLike, as_result
from gpusim.results.record import Record, shard_range
from gpusim.results.result import Result, record_of
from gpusim.results.saved import provenance
from gpusim.runs.earlier import correction_of, mismatches, oldest_format
from gpusim.tally.legend import Legend
from gpusim.tally.tally import Ranges, gaps, joined


def _missing(merged: Record, shards: set[tuple[int, ...]]) -> str:
    holes = gaps(merged.tally.ranges, *merged.job["planned"])
    if holes and len(shards) == 1:
        ((count, *planned),) = shards
        names = []
        for i in range(count):
            own = shard_range(planned, [i, count], merged.legend.sampling)
            if lacking := sum(b - a for a, b in gaps(merged.tally.ranges, own.start, own.stop)):
                names.append(f"{i}/{count}" + (" (unfinished)" if lacking < len(own) else ""))
        return f"shard{'s' * (len(names) > 1)} {', '.join(names[:50])}{', ...' * (len(names) > 50)}"
    return ", ".join(f"replications {a:,} to {b - 1:,}" for a, b in holes[:20])


def _legend_difference(one: Legend, other: Legend) -> str:
    if one.groups != other.groups:
        return "their number of groups (one comes from a large study)"
    if one.has_journey_queues != other.has_journey_queues:
        return "how they count system.mean_queue (one is from before a correction, so run that one again)"
    return "their clocks"


def _check_belongs(part: Record, name: str, whole: Record, earlier: list[tuple[str, Ranges]]) -> None:
    found = mismatches(whole, part.model, part.legend.seed, part.legend.sampling)
    if not found and part.legend != whole.legend:
        found = [_legend_difference(part.legend, whole.legend)]
    if found:
        raise InputError(f"{earlier[0][0]} and {name} are not parts of one run: they differ in {'; '.join(found)}")
    try:
        joined(whole.tally.ranges + part.tally.ranges)
    except ValueError as error:
        other = next(
            other for other, ranges in earlier if any(gaps(ranges, *own) != (own,) for own in part.tally.ranges)
        )
        raise InputError(f"{name} overlaps {other}: {error}; leave one out") from None


def _with_part(whole: Record, part: Record) -> Record:
    edges = whole.job["planned"] + part.job["planned"]
    same_tables = all(
        np.array_equal(table.coefficients, part.tables[key].coefficients) for key, table in whole.tables.items()
    )
    is_mixed = not same_tables or any(record.job.get("mixed_tables") for record in (whole, part))
    job = whole.job | part.job | {"planned": [min(edges), max(edges)], "mixed_tables": is_mixed}
    job |= oldest_format([whole, part])
    return replace(whole, tally=whole.tally + part.tally, job=job)


def merge(parts: Iterable[ResultLike], *, allow_missing: bool = False) -> Result:
    """Adds up shards, or other disjoint parts of one run, in any order. Files are read one at a time."""
    whole: Record | None = None
    names: list[tuple[str, Ranges]] = []
    shards, backends = set[tuple[int, ...]](), set[str]()
    for number, source in enumerate(parts):
        part, name = record_of(as_result(source)), f"part {number}" if isinstance(source, Result) else str(source)
        if correction := correction_of(part):
            raise InputError(f"cannot merge {name}: it is from before a correction ({correction}); run it again")
        part = replace(part, job={key: fact for key, fact in part.job.items() if key != "possibly_corrected"})
        if whole:
            _check_belongs(part, name, whole, names)
        whole = _with_part(whole, part) if whole else part
        names.append((name, part.tally.ranges))
        backends |= set(part.provenance["backend"].split("+"))
        shards |= {(part.job["shard"][1], *part.job["planned"])} if part.job["shard"] else set()
    if whole is None:
        raise InputError("there is nothing to merge; give the files of the parts")
    made = provenance(backend="+".join(sorted(backends)), merged=len(names))
    whole = replace(whole, job=whole.job | {"shard": None, "precision": None}, provenance=made)
    if not allow_missing and (missing := _missing(whole, shards)):
        raise InputError(f"missing: {missing}; run or resume what is missing, or merge the rest with --allow-missing")
    return Result(whole)
