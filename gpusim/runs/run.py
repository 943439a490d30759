"""`gpusim.run`."""

import math
import re
from typing import Unpack

from gpusim.errors import InputError, whole_number
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.results.record import shard_range
from gpusim.results.result import Result
from gpusim.results.saved import strict_json
from gpusim.results.spread import with_spread
from gpusim.runs.precision import DEFAULT_CAP, Targets, Tolerance, check_target, next_look, parse_targets, standing
from gpusim.runs.session import Session, session
from gpusim.runs.settings import Options, Settings

DEFAULT_REPLICATIONS = 10**6


def _parse_shard(shard: str | tuple[int, int]) -> list[int]:
    found = re.fullmatch(
        r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", shard if isinstance(shard, str) else "/".join(map(str, shard))
    )
    if not found or not int(found[1]) < int(found[2]) <= 10**6:
        raise InputError(f"shard: {shard!r} must be I/N, with I from 0 to N - 1 and N up to a million, such as 0/8")
    return [int(found[1]), int(found[2])]


def _default_count(current: Session, targets: dict[str, Tolerance]) -> int:
    if targets:
        return DEFAULT_CAP
    if current.earlier:
        first, end = current.earlier[0].job["planned"]
        return end - first
    legend = current.plans[0].legend
    return legend.days if legend.is_deterministic and legend.sampling == "independent" else DEFAULT_REPLICATIONS


def _until_precise(current: Session, targets: dict[str, Tolerance], first: int, cap: int) -> None:
    current.job = {"planned": [first, first], "shard": None}
    for target in targets:
        check_target(current.results()[0], target)
    ranges = current.tallies[0].ranges
    look = next_look(ranges[-1][1] - first - 1 if ranges else 0)
    if current.earlier and (current.earlier[0].job["precision"] or {}).get("stopped") == "interrupted":
        look = max(look, current.earlier[0].job["planned"][1] - first)
    while True:
        look = min(look, cap)
        current.job |= {"planned": [first, first + look], "precision": {"stopped": "interrupted", "cap": cap}}
        current.fill(range(first, first + look))
        result = current.results()[0]
        standings = [standing(result, *item) for item in targets.items()]
        worst = max(standings, key=lambda s: s.shortfall)
        if worst.shortfall <= 1 or look == cap:
            break
        current.note = str(worst)
        current.projected = int(min(worst.need(look), cap))
        look = next_look(look, worst.shortfall)
    rows = [
        {"target": s.target, "relative": s.tolerance.relative, "wanted": s.tolerance.amount, "achieved": s.achieved}
        | {"seen": s.achieved < math.inf}
        for s in standings
    ]
    stopped = "reached" if worst.shortfall <= 1 else "cap"
    current.job["precision"] = strict_json(
        {"stopped": stopped, "cap": cap, "holding_back": str(worst), "targets": rows}
    )


def run(
    model: ModelLike,
    replications: int | float | None = None,
    *,
    precision: str | float | None = None,
    targets: Targets | None = None,
    shard: str | tuple[int, int] | None = None,
    first_replication: int = 0,
    spread: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Runs independent replications of a model: a million by default, or one a day if nothing in it is random.

    With `precision` ("1%" is relative, 0.01 absolute) it runs until every one of `targets` is that precise, and
    `replications` is the cap. `shard=(i, n)` runs the i-th of n parts, for `merge` to join. `spread` adds
    measures of how the main metrics differ between days.

    Options: `seed`, `backend` ("auto", "cuda", "native" or "numpy"), `threads`, `devices`, `scheduler` (a Dask
    address, Client or cluster), `sampling` ("independent", "antithetic" or "stratified"), `confidence`, `output` (a
    file for
    checkpoints and the result), `resume`, `checkpoint_every` (seconds) and `progress`.
    """
    settings, model, wanted = Settings.of(options), load_model(model), parse_targets(precision, targets)
    model = with_spread(model) if spread else model
    first = whole_number("first_replication", first_replication, 0, 2**62)
    settings.count("first_replication", first % 1024, least=0)
    if replications is not None:
        replications = settings.count("replications", replications)
    part = None if shard is None else _parse_shard(shard)
    if part and settings.seed is None:
        raise InputError("shard needs a seed, the same for every shard; give one with --seed")
    if part and wanted:
        raise InputError("shard and precision contradict each other; find the number first with `gpusim plan`")

    with session([model], settings, "run") as current:
        count = int(replications or _default_count(current, wanted))
        own = shard_range([first, first + count], part, settings.sampling)
        if not own:
            raise InputError(
                f"shard: {count:,} replications are too few for {part and part[1]} shards; use fewer shards"
            )
        current.check_holds_only(own)
        if wanted:
            _until_precise(current, wanted, first, count)
        else:
            current.job = {"planned": [first, first + count], "shard": part, "precision": None}
            current.advice = " With --precision 1% --target METRIC it would stop once that is reached."
            current.fill(own)
        result = current.results()[0]
        if current.path:
            result.save(current.path)
            current.saved_count = result.replications
    return result
