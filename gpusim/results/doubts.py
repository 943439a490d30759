"""When an interval may not hold: few events, skewed replications, heavy tails, or a start that still shows."""

import math
from collections.abc import Iterator

import numpy as np

from gpusim.model.long_run import heavy_tails, relaxations
from gpusim.results.estimates import Statistic
from gpusim.results.record import Record

FEWEST_REPLICATIONS = 30
TOO_SKEWED = 0.28  # the skewness of an estimate
MOST_WATCHED = 20  # stations, the busiest first
MOST_NAMED = 3


def doubt_about(statistic: Statistic) -> str | None:
    """Why a mean's interval may not hold. Shares allow for few events themselves."""
    if (
        statistic.kind not in ("mean", "scarce", "signed")
        or statistic.groups.deterministic
        or np.isnan(statistic.value)
    ):
        return None
    if (events := float(statistic.events())) < math.inf and (events or statistic.kind == "scarce"):
        few = f"rests on only {events:.0f} replication{'s' * (events != 1)} in which it was not 0"
        return few if events else "was 0 in every replication"
    if abs(skew := float(statistic.skewness())) > TOO_SKEWED:
        return (
            "rests on a few extreme replications (skewness "
            f"{skew * math.sqrt(np.count_nonzero(statistic.groups.sizes)):.1f})"
        )
    return None


def _about_the_means(record: Record) -> Iterator[str]:
    stations = record.busiest_first()[:MOST_WATCHED]
    paths = [f"stations.{name}.{metric}" for name in stations for metric in ("mean_wait", "mean_sojourn")]
    paths += [f"measures.{name}" for name in record.legend.measures if name not in record.idle_measures]
    found = [f"{path} {doubt}" for path in paths if (doubt := doubt_about(record.metrics[path]))]
    if found:
        more = f", and so do {len(found) - MOST_NAMED} more" * (len(found) > MOST_NAMED)
        yield (
            f"{'; '.join(found[:MOST_NAMED])}{more}. The true value may lie outside such an interval; "
            "use more replications."
        )


def about_the_long_tails(record: Record) -> Iterator[str]:
    for station, index, is_infinite in heavy_tails(record.model):
        yield (
            f"The long-run mean wait at {station} is infinite: its service times have a tail index of {index:.2g}. "
            "Any estimate grows with the length of the run; use a quantile, or limit the queue."
            if is_infinite
            else f"Service times at {station} are so heavy-tailed (index {index:.2g}) that its long-run mean "
            "wait rests on "
            "services too rare to be seen. It is probably higher than its interval says; a quantile is safer."
        )


def _about_the_draws(record: Record) -> Iterator[str]:
    metrics = record.metrics
    for path, lost in record.legend.heavy_tails.items():
        sojourns = [
            metrics.of(recipes["mean_sojourn"])
            for recipes in metrics.catalog.scopes.values()
            if "mean_sojourn" in recipes
        ]
        if lost >= 1:
            yield f"{path} has no finite mean, so means that depend on it do not settle, whatever their intervals say."
        elif not lost < min((float(s.spread()[0] / s.value) for s in sojourns if s.value > 0), default=0) / 10:
            yield (
                f"{path} is so heavy-tailed that draws, which end at a chance of 1e-10, lack {lost:.1g} of its mean; "
                "that matters beside these intervals."
            )


def aims_at_the_long_run(record: Record) -> bool:
    model = record.model
    return model.warmup > 0 and not model.closes and not model.why_time_varying()


def _drift(record: Record, station: str) -> float:
    """How far the mean number present lies from its late level, if it is surely still moving."""
    legend, n = record.legend, record.tally.replications
    curve = record.occupancy(station).since(int(np.searchsorted(legend.times, legend.warmup))).mean(0.95)
    mean = curve["estimate"]
    if len(mean) < 6:
        return 0.0
    late, noise = mean[len(mean) // 2 :].mean(), math.sqrt(curve["variance"].max() / n)
    is_moving = abs(mean[0] - late) > 4 * noise > 0 or abs(mean[: len(mean) // 2].mean() - late) > 2.5 * noise > 0
    return float(np.trapezoid(mean) / (len(mean) - 1) - late) * is_moving


def start_up_bias(record: Record) -> str | None:
    """A warning if the start shifts a mean by enough to matter: by the curve itself, or by theory for a busy queue."""
    model = record.model
    if not aims_at_the_long_run(record) or record.tally.replications < FEWEST_REPLICATIONS:
        return None
    starts_empty = not any(node.flow.initial for node in model.nodes)
    expected = {r.station: -r.shortfall(model.warmup, model.horizon) for r in relaxations(model) if starts_empty}
    for name in record.busiest_first()[:MOST_WATCHED]:
        bias = max(_drift(record, name), expected.get(name, 0.0), key=abs)
        if abs(bias) > record.metrics[f"stations.{name}.mean_number"].spread()[0] / 2 > 0:
            return (
                f"The warm-up is too short for this precision: {name} has not settled by then, which shifts its "
                f"mean_number by about {bias:+.2g} or more. `gpusim steady` finds a longer one."
            )
    for name, station in model.stations.items():
        if (
            station.breakdowns
            and station.breakdowns.uptime.law.rate is None
            and model.warmup < station.breakdowns.uptime.law.mean
        ):
            return (
                f"The warm-up is too short: the servers at {name} start new, "
                "and few have worn out by then. `gpusim steady` finds a longer one."
            )
    return None


def doubts(record: Record) -> Iterator[str]:
    yield from _about_the_draws(record)
    if aims_at_the_long_run(record):
        yield from about_the_long_tails(record)
    yield from filter(None, [start_up_bias(record)])
    if record.metrics.groups.deterministic or record.legend.cut:
        return
    if record.tally.replications < FEWEST_REPLICATIONS * (2 if record.legend.sampling == "antithetic" else 1):
        yield (
            f"With fewer than {FEWEST_REPLICATIONS} independent replications the intervals are rough, "
            "and with one there are none."
        )
    elif record.legend.sampling == "stratified" and record.tally.replications < 128:
        yield "With fewer than 8 replications in each stratum the intervals are rough; use 128 or more."
    else:
        yield from _about_the_means(record)
