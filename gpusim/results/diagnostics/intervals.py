"""When an interval may not hold: few replications, few events, skewed replications or heavy tails."""

import math
from collections.abc import Iterator

import numpy as np

from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.parts.routing import EXITS
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.long_run import aims_at_the_long_run, heavy_tails
from gpusim.model.theory.waits import waits_of
from gpusim.model.theory.work import pools_of
from gpusim.results.estimates import Statistic
from gpusim.results.record import Record
from gpusim.tally.slots import Total

MIN_REPLICATIONS = 30
MIN_STRATIFIED = 128  # 8 in each stratum
TOO_SKEWED = 0.28  # the skewness of an estimate
MAX_WATCHED = 20  # stations, the busiest first
MAX_NAMED = 3
AMPLE = 3  # servers over the most customers seen, from which they are as good as unlimited


def doubt_about(statistic: Statistic) -> str | None:
    """Why a mean's interval may not hold. Shares allow for few events themselves."""
    is_a_mean = statistic.kind in ("mean", "scarce", "signed")
    if not is_a_mean or statistic.groups.deterministic or np.isnan(statistic.value):
        return None
    events = float(statistic.events())
    if events == 0 and statistic.kind == "scarce":
        return "was 0 in every replication"
    if 0 < events < math.inf:
        noun = "replication" if events == 1 else "replications"
        return f"rests on only {events:.0f} {noun} in which it was not 0"
    skewness = float(statistic.skewness())
    if abs(skewness) > TOO_SKEWED:
        of_a_group = skewness * math.sqrt(np.count_nonzero(statistic.groups.sizes))
        return f"rests on a few extreme replications (skewness {of_a_group:.1f})"
    return None


def _is_governed_by_formulas(model: Model, name: str) -> bool:
    """Whether formulas or kept units on the way there might be what keeps everyone from waiting."""
    nodes = flows_of(model).nodes
    for node in map(nodes.__getitem__, flows_of(model).upstream(name)):
        station = model.stations[node.station]
        rules = [rule.when for exit in EXITS for rule in node.rules(exit).values()]
        keys = [*rules, node.flow.arrival_rate, station.servers, station.start_when, station.balking]
        if node.flow.keep or any(isinstance(key, Formula) for key in keys):
            return True
    return False


def _takes_over_units(model: Model, name: str) -> bool:
    """Whether all come straight from a step that gives back the units needed here, so that they may always be free."""
    flows = flows_of(model)
    for node in flows.at(name):
        feeders = [flows.nodes[key] for key in flows.feeders[node.key]]
        needed = pools_of(node)
        if node.flow.has_source or not needed or not all(needed <= pools_of(feeder) for feeder in feeders):
            return False
    return True


def _is_worth_seeking_a_wait(record: Record, name: str) -> bool:
    """Where nobody waited, more replications help only if a wait is possible and not far out of reach."""
    if record.metrics[f"stations.{name}.mean_wait"].value != 0:
        return True
    if record.metrics.total_at(Total.UNFINISHED, name):  # these did wait, and have a warning of their own
        return False
    model = record.model
    waits = waits_of(model)
    sizes = [model.pools[pool].size for node in flows_of(model).at(name) for pool in pools_of(node)]
    fewest = min(map(waits.fewest, [model.stations[name].servers, *sizes]))
    most_seen = np.flatnonzero(record.occupancy(name).counts.any(axis=0))[-1]
    if fewest >= AMPLE * (most_seen + 1):
        return False
    return not _is_governed_by_formulas(model, name) and not _takes_over_units(model, name)


def _doubtful_means(record: Record) -> Iterator[Diagnostic]:
    paths = []
    for name in record.busiest_first()[:MAX_WATCHED]:
        if _is_worth_seeking_a_wait(record, name):
            paths.append(f"stations.{name}.mean_wait")
        paths.append(f"stations.{name}.mean_sojourn")
    paths += [f"measures.{name}" for name in record.legend.measures if name not in record.idle_measures]
    doubts = {path: doubt_about(record.metrics[path]) for path in paths}
    doubtful = [path for path in paths if doubts[path]]
    if not doubtful:
        return
    named = "; ".join(f"{path} {doubts[path]}" for path in doubtful[:MAX_NAMED])
    if len(doubtful) > MAX_NAMED:
        named += f", and so do {len(doubtful) - MAX_NAMED} more"
    cause = f"{named}. The true value may lie outside such an interval."
    yield Diagnostic(Code.FEW_EVENTS, doubtful[0], cause, "To be sure of it, use more replications.")


def rough_intervals(record: Record) -> Iterator[Diagnostic]:
    if record.metrics.groups.deterministic or record.legend.cut:
        return
    sampling = record.legend.sampling
    needed = 2 * MIN_REPLICATIONS if sampling == "antithetic" else MIN_REPLICATIONS
    if record.tally.replications < needed:
        cause = (
            f"With fewer than {MIN_REPLICATIONS} independent replications the intervals are rough, "
            "and with one there are none."
        )
        yield Diagnostic(Code.FEW_REPLICATIONS, "", cause, f"Use {needed} or more.")
    elif sampling == "stratified" and record.tally.replications < MIN_STRATIFIED:
        cause = "With fewer than 8 replications in each stratum the intervals are rough."
        yield Diagnostic(Code.FEW_REPLICATIONS, "", cause, f"Use {MIN_STRATIFIED} or more.")
    else:
        yield from _doubtful_means(record)


def long_run_tails(model: Model) -> Iterator[Diagnostic]:
    for station, index, is_infinite in heavy_tails(model):
        if is_infinite:
            cause = (
                f"The long-run mean wait at {station} is infinite: its service times have a tail index of {index:.2g}. "
                "Any estimate grows with the length of the run."
            )
            remedy = "Use a quantile, or limit the queue."
        else:
            cause = (
                f"Service times at {station} are so heavy-tailed (index {index:.2g}) that its long-run mean wait rests "
                "on services too rare to be seen. It is probably higher than its interval says."
            )
            remedy = "A quantile is safer."
        yield Diagnostic(Code.HEAVY_TAIL, f"stations.{station}.service", cause, remedy)


def _finest_relative_error(record: Record) -> float:
    """Among the mean sojourns."""
    metrics = record.metrics
    scopes = metrics.catalog.scopes.values()
    sojourns = [metrics.of(recipes["mean_sojourn"]) for recipes in scopes if "mean_sojourn" in recipes]
    return min((float(s.spread()[0] / s.value) for s in sojourns if s.value > 0), default=0)


def heavy_tailed_draws(record: Record) -> Iterator[Diagnostic]:
    remedy = "Use a quantile, or a distribution with a lighter tail."
    for path, lost in record.legend.heavy_tails.items():
        if lost >= 1:
            cause = (
                f"{path} has no finite mean, so means that depend on it do not settle, whatever their intervals say."
            )
            yield Diagnostic(Code.HEAVY_TAIL, path, cause, remedy)
        elif not lost < _finest_relative_error(record) / 10:
            cause = (
                f"{path} is so heavy-tailed that draws, which end at a chance of 1e-10, lack {lost:.1g} of its mean; "
                "that matters beside these intervals."
            )
            yield Diagnostic(Code.HEAVY_TAIL, path, cause, remedy)
    if aims_at_the_long_run(record.model):
        yield from long_run_tails(record.model)
