"""What theory says about a model's long run: how slowly it gets there, and whether its waits have a mean."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusim.model.model import Model
from gpusim.model.parts.distributions import Distribution
from gpusim.model.parts.quantile_functions import Law
from gpusim.model.theory.flows import flows_of
from gpusim.model.traffic import mean_servers

_TAILS = np.geomspace(1e-9, 0.5, 400)


def aims_at_the_long_run(model: Model) -> bool:
    return model.warmup > 0 and not model.closes and not model.why_time_varying()


def tail_index(law: Law, far: float = 1e-9) -> float:
    """The a for which the chance of passing x falls like x ** -a, in the three decades before the chance `far`."""
    ends = [part.shape.quantile(np.array([1000 * far, far]), upper=True) for part in law.components]
    return min((math.log(1000) / math.log(b / a) for a, b in ends if b > a > 0), default=math.inf)


def second_moment(law: Law) -> float:
    """Roughly, as far out as draws go."""
    total = float(law.values**2 @ law.probabilities)
    for part in law.components:
        halves = [(part.shift + part.scale * part.shape.quantile(_TAILS, upper=upper)) ** 2 for upper in (False, True)]
        total += part.probability * float(np.trapezoid(sum(halves) * _TAILS, np.log(_TAILS)))
    return total


def _is_relieved(model: Model, name: str) -> bool:
    """Whether a long queue there sheds customers."""
    station = model.stations[name]
    gives_up = any(node.flow.patience or node.flow.timeout for node in model.traffic.at[name])
    return station.is_limited or station.may_balk or gives_up


def _open_queues(model: Model) -> Iterator[tuple[str, float, float]]:
    """Each station whose queue has no bound and yet settles, with its load and its servers."""
    for name, load in model.offered_loads().items():
        if load and load < 1 and not _is_relieved(model, name):
            yield name, load, mean_servers(model.stations[name], model.horizon)


def _work_laws(model: Model, name: str) -> list[Law]:
    station = model.stations[name]
    laws = [node.flow.service.law for node in model.traffic.at[name] if isinstance(node.flow.service, Distribution)]
    return laws + ([station.breakdowns.repair.law] if station.breakdowns else [])


class HeavyTail(NamedTuple):
    station: str
    exponent: float
    is_infinite: bool  # the long-run mean wait; otherwise only its variance or that of its estimate


def heavy_tails(model: Model) -> Iterator[HeavyTail]:
    """A queue builds when long services hold all the spare servers, so the wait's tail index is spare (index - 1)."""
    for name, load, servers in _open_queues(model):
        spare, laws = math.ceil(servers * (1 - load)), _work_laws(model, name)
        index = min(map(tail_index, laws), default=math.inf)
        if model.stations[name].discipline != "processor_sharing" and spare * (index - 1) <= 3 + 1e-6:
            yield HeavyTail(name, index, spare * (min(tail_index(law, 1e-30) for law in laws) - 1) <= 1 + 1e-6)


class Relaxation(NamedTuple):
    """A busy queue moves like a reflected Brownian motion, with this unit of time and this long-run mean."""

    station: str
    time: float
    queue: float

    def shortfall(self, start: float, end: float) -> float:
        """How far the mean queue from `start` to `end` lies below its limit, if it began empty."""
        t = np.linspace(start, end, 201) / self.time
        upper = np.array([math.erfc(x) for x in np.sqrt(t / 2)])
        left = (1 + t) * upper - np.sqrt(2 * t / math.pi) * np.exp(-t / 2)
        return self.queue * float(np.trapezoid(left)) / (len(t) - 1)


def relaxations(model: Model) -> Iterator[Relaxation]:
    """Of the queues whose loads are known, since nobody is lost before them."""
    for name, load, servers in _open_queues(model):
        if any(node.key in flows_of(model).behind_losses for node in model.traffic.at[name]):
            continue
        pairs = [(node, model.traffic.rates[node.key]) for node in model.traffic.at[name]]
        rate, station = sum(rate for _, rate in pairs), model.stations[name]
        mean = load * servers / rate
        works = [
            (node.flow.service.law, share / rate)
            for node, share in pairs
            if isinstance(node.flow.service, Distribution)
        ]
        variety = max(sum(share * second_moment(law) for law, share in works) / mean**2 - 1, 0)
        if station.breakdowns:
            variety += second_moment(station.breakdowns.repair.law) / station.breakdowns.uptime.law.mean / mean
        gaps = [node.flow.interarrival.law for node, _ in pairs if node.flow.interarrival]
        variety += max(second_moment(gaps[0]) / gaps[0].mean ** 2 - 1, 0) if len(gaps) == len(pairs) == 1 else 1
        if variety > 1e-3:  # the queue is Sakasegawa's approximation
            queue = variety / 2 * load ** math.sqrt(2 * servers + 2) / (1 - load)
            yield Relaxation(name, variety * mean / servers / (1 - load) ** 2, queue)


def slowest_cycle(model: Model) -> tuple[float, str]:
    """The longest of the times that the system remembers, with its path.

    A time counts by its length-biased mean, so that a rare long outcome does, and then by how seldom that comes.
    """
    cycles = [(0.0, "")]
    for path, law in model.timed_laws():
        if law.mean > 0 and math.isfinite(law.mean):
            means = [*law.values.tolist(), *(part.mean for part in law.components)]
            chances = [*law.probabilities.tolist(), *(part.probability for part in law.components)]
            cycles.append((float(np.dot(chances, np.square(means))) / law.mean, path))
    for node, rate in zip(model.nodes, model.visit_rates, strict=True):
        if rate > 0 and node.mean_service * max(filter(math.isfinite, model.visit_rates)) > 10:
            cycles.append((1 / rate, node.path))  # seldom visited, and long enough to matter
    for name, station in model.stations.items():
        if station.breakdowns:
            busy = min(model.offered_loads()[name] or 0.5, 1)
            cycles.append(
                (
                    station.breakdowns.uptime.law.mean / busy + station.breakdowns.repair.law.mean,
                    f"stations.{name}.breakdowns",
                )
            )
    return max(cycles)
