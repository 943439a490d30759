"""What a run shows of its forks: joins that were not met, and waits that the system's figures leave out."""

from collections.abc import Iterator

from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic
from gpusim.model.theory.diagnostics.joins import CONSEQUENCE, unmet_joins_of
from gpusim.model.theory.flows import flows_of, stations_of
from gpusim.model.theory.forks import ForkPoint, fork_points
from gpusim.results.record import Record
from gpusim.tally.outcomes import SLOT_OF
from gpusim.tally.slots import Total

FAILURES = tuple(SLOT_OF.values())
NOTICEABLE = 0.01  # a share of the forks
MAX_HIDDEN_RATIO = 0.5  # the system's mean wait over that in a branch


def _branch_stations(record: Record, fork: ForkPoint) -> list[str]:
    flows = flows_of(record.model)
    reached = flows.downstream(node.key for copies in fork.copies for node in flows.at(copies.station))
    return sorted(stations_of(reached))


def _forks_made(record: Record, fork: ForkPoint) -> float:
    """By counted visits, over all replications, where all who are served there fork."""
    totals = {slot: record.metrics.total(slot, "node", *fork.node.key) for slot in (Total.ARRIVALS, *FAILURES)}
    return totals[Total.ARRIVALS] - sum(totals[slot] for slot in FAILURES)


def _missed_by_the_served(record: Record, fork: ForkPoint, join: str) -> float:
    """A lower bound on the forks that missed their join although no copy failed, over all replications."""
    metrics = record.metrics
    stations = _branch_stations(record, fork)
    failed = sum(metrics.total_at(slot, name) for name in stations if name != join for slot in FAILURES)
    present = record.occupancy(None).counts[-1]
    on_their_way = float(present @ range(len(present)))
    return _forks_made(record, fork) - metrics.total_at(Total.ARRIVALS, join) - failed - on_their_way


def _missed_join(record: Record, fork: ForkPoint, join: str) -> Diagnostic | None:
    metrics = record.metrics
    path = f"stations.{join}.join"
    remedy = f"Route every copy that is served to {join}, or give join the number that is enough."
    if fork.is_for_all_served and any(copies.count.low >= 1 for copies in fork.copies):
        made = _forks_made(record, fork)
        missed = _missed_by_the_served(record, fork, join)
        if missed <= NOTICEABLE * made:
            return None
        if metrics.total_at(Total.ARRIVALS, join):
            cause = (
                f"The join at {join} was not met by at least {missed / made:.0%} of the forks at {fork.node.station}, "
                "since too few of their copies came there."
            )
            return Diagnostic(Code.JOIN_NOT_MET, path, f"{cause} {CONSEQUENCE}", remedy)
    were_copies_served = any(metrics.total_at(Total.COMPLETED, copies.station) for copies in fork.copies)
    if were_copies_served and not metrics.total_at(Total.ARRIVALS, join) and metrics["system.throughput"].value > 0:
        return Diagnostic(
            Code.JOIN_NOT_MET, path, f"The join at {join} was never met in this run. {CONSEQUENCE}", remedy
        )
    return None


def missed_joins(record: Record) -> Iterator[Diagnostic]:
    """Other than those that the model alone shows can never be met."""
    if "system.throughput" not in record.metrics.catalog.paths:
        return
    found: dict[str, Diagnostic | None] = {}
    for fork in fork_points(record.model):
        if len(fork.joins) == 1 and not unmet_joins_of(record.model, fork):
            (join,) = fork.joins
            found[join] = found.get(join) or _missed_join(record, fork, join)
    yield from filter(None, found.values())


def hidden_waits(record: Record) -> Iterator[Diagnostic]:
    """With no join, the system follows the copy that ends last, though that may be a side job that never waits."""
    metrics = record.metrics
    for fork in fork_points(record.model):
        if fork.joins or not fork.is_for_all_served or "system.mean_wait" not in metrics.catalog.paths:
            continue
        journeys = float(metrics["system.arrivals"].value) * record.tally.replications
        for name in _branch_stations(record, fork):
            if metrics.catalog.is_junction(name) or not journeys:
                continue
            wait = float(metrics[f"stations.{name}.mean_wait"].value)
            share = min(_forks_made(record, fork), metrics.total_at(Total.ARRIVALS, name)) / journeys
            if metrics["system.mean_wait"].value < MAX_HIDDEN_RATIO * wait * min(share, 1):
                yield Diagnostic(
                    Code.MISLEADING_METRIC,
                    fork.path,
                    f"The copies from {fork.node.station} never join, so the system's mean_wait and p_wait are those "
                    f"of the copy that ends last. They leave out most of the wait at {name}.",
                    f"Read the wait at {name} itself.",
                )
                return
