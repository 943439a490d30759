"""The warnings that go with a result."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusim.model.model import Model
from gpusim.model.network import why_time_varying
from gpusim.planning.layout import K
from gpusim.planning.plan import SAMPLING_BLOCK, SAMPLINGS
from gpusim.results.metrics import Metrics
from gpusim.results.occupancy import Occupancy


def shard_range(planned: list[int], shard: list[int] | None, sampling: str) -> range:
    """The replications of one shard. Antithetic pairs and sets of strata stay together."""
    first, end = planned
    if shard is None:
        return range(first, end)
    block = SAMPLING_BLOCK[sampling]
    start, stop = (first + (end - first) // block * i // shard[1] * block for i in (shard[0], shard[0] + 1))
    return range(start, stop)


def _about_the_job(metrics: Metrics, job: dict[str, Any]) -> Iterator[str]:
    held = metrics.tally.replications
    wanted = len(shard_range(job["planned"], job["shard"], SAMPLINGS[metrics.plan.sampling]))
    precision = job.get("precision") or {}
    if precision.get("stopped") == "cap":
        yield (
            f"The run stopped at its cap of {held:,} replications, short of the precision asked for: "
            f"{precision['holding_back']}."
        )
    elif precision.get("stopped") == "interrupted" or held < wanted:
        yield (
            f"This run is unfinished, at {held:,}{'' if precision else f' of {wanted:,}'} replications; --resume "
            "goes on from here."
        )
    if job.get("mixed_tables"):
        yield (
            "The parts were made with builds of NumPy or SciPy whose last digits differ. The figures are sound, but an "
            "unbroken run or a replay may not give the same bits."
        )
    if job["shard"]:
        yield f"This is shard {job['shard'][0]}/{job['shard'][1]} of a larger run; `gpusim merge` joins the shards."


def about_the_traces(model: Model) -> Iterator[str]:
    for trace in model.traces:
        if late := int((np.array(trace.arrivals) > model.horizon).sum()):
            yield (
                f"{late:,} of {len(trace.arrivals):,} recorded arrivals come after the horizon and are not counted; "
                f"a horizon of {math.ceil(max(trace.arrivals)):g} takes them all."
            )


def _about_the_customers(metrics: Metrics) -> Iterator[str]:
    model, n = metrics.model, metrics.tally.replications
    stranded = False
    for name in model.stations:
        sums = metrics.rows([i for i, node in enumerate(model.nodes) if node.station == name]).sum(axis=1)
        if sums[K.UNFINISHED]:
            stranded = True
            yield (
                f"At {name}, {sums[K.UNFINISHED] / n:.3g} customers a replication never finished (no server, starved "
                "or deadlocked). Waits and sojourns leave them out, so the true ones are longer. If they are only "
                "slow, raise follow_limit or set drain = true."
            )
        if not any(node.station == name for node in model.nodes):
            yield f"No customer can reach {name}."
    if not stranded and "unfinished" in (system := metrics.scopes["system",]) and system["unfinished"]().value > 0:
        yield (
            "Some customers never left the system; its mean_sojourn leaves them out. If they are only slow, "
            "raise follow_limit."
        )
    if deadlocks := metrics.run[K.DEADLOCKED].sum():
        yield f"Deadlock in {int(deadlocks):,} of {n:,} replications: full stations were blocked only by one another."
    if short := metrics.run[K.CUT_SHORT].sum():
        yield (
            f"In {int(short):,} of {n:,} replications the horizon came before customer "
            f"{model.stop_after:,}; lengthen it."
        )
    yield from about_the_traces(model)
    if metrics.plan.days > 1 and n % metrics.plan.days and n < 100 * metrics.plan.days:
        yield f"{n:,} replications do not cover the {metrics.plan.days} recorded days equally; use a multiple of that."


def about_the_loads(model: Model) -> Iterator[str]:
    for name, load in model.offered_loads().items():
        station, nodes = model.stations[name], [node for node in model.nodes if node.station == name]
        relieved = station.places(0) < math.inf or any(station.balking or ()) or any(n.flow.patience for n in nodes)
        if load is not None and load >= 1 - 1e-12 and not relieved and not model.traces:
            yield (
                f"{name} is offered {load:.3g} times what it can serve, so it has no steady state: these figures "
                "hold for this horizon only."
            )


def start_up_bias(metrics: Metrics) -> str | None:
    """A warning if the mean number present is still moving when the warm-up ends, by enough to matter."""
    model, plan, n = metrics.model, metrics.plan, metrics.tally.replications
    after = np.flatnonzero(plan.times >= plan.warmup)
    if not plan.warmup or len(after) < 6 or n < 30 or model.closes or why_time_varying(model.nodes, model.stations):
        return None
    for name, counts in zip(model.stations, metrics.tally.histograms, strict=False):
        curve = Occupancy(counts[:, after], metrics.groups_of(len(counts))).mean(0.95)
        mean, late = curve["estimate"], curve["estimate"][len(after) // 2 :].mean()
        if abs(mean[0] - late) > 4 * math.sqrt(curve["variance"].max() / n) > 0:
            bias = np.trapezoid(mean) / (len(mean) - 1) - late
            if abs(bias) > metrics.paths[f"stations.{name}.mean_number"]().spread()[0] / 2:
                return (
                    f"The warm-up is too short for this precision: {name} has not settled by then, which shifts its "
                    f"mean_number by about {bias:+.2g}. `gpusim steady` finds a longer one."
                )
    return None


def _about_the_tails(metrics: Metrics) -> Iterator[str]:
    if metrics.plan.heavy_tails:
        errors = [recipes["mean_sojourn"]() for recipes in metrics.scopes.values() if "mean_sojourn" in recipes]
        finest = min((float(s.spread()[0] / s.value) for s in errors if s.value > 0), default=0)
        for path, lost in metrics.plan.heavy_tails.items():
            if lost >= 1:
                yield (
                    f"{path} has no finite mean, so means that depend on it do not settle, whatever "
                    "their intervals say."
                )
            elif not lost < finest / 10:
                yield (
                    f"{path} is so heavy-tailed that draws, which end at a chance of 1e-10, lack "
                    f"{lost:.1g} of its mean; "
                    "that matters beside these intervals."
                )


def cautions(metrics: Metrics, job: dict[str, Any]) -> Iterator[str]:
    yield from _about_the_job(metrics, job)
    yield from _about_the_customers(metrics)
    yield from about_the_loads(metrics.model)
    yield from _about_the_tails(metrics)
    yield from filter(None, [start_up_bias(metrics)])
    if metrics.tally.replications < 30 and not metrics.groups.deterministic and not metrics.plan.cut:
        yield "With fewer than 30 replications the intervals are rough, and with one there are none."
