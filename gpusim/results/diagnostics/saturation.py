"""How fully a run used the servers and the pools that a station's customers wait for."""

import math
from typing import NamedTuple

from gpusim.model.parts.pools import Amounts, alternatives_of
from gpusim.results.record import Record

SATURATED = 0.9  # a share of the time on duty


class Resource(NamedTuple):
    occupancy: float  # the share of its time on duty in which it was not free
    table: str  # "stations" or "pools"
    name: str


def share_of_duty(record: Record, path: str) -> float:
    """0 where the model has no such metric, or nobody was on duty."""
    if path not in record.metrics.catalog.paths:
        return 0.0
    share = float(record.metrics[path].value)
    return 0.0 if math.isnan(share) else share


def _scarcest_pool(record: Record, alternatives: tuple[Amounts, ...]) -> Resource:
    """An alternative is as scarce as its fullest pool, and a customer can take the least scarce."""

    def pool(name: str) -> Resource:
        return Resource(share_of_duty(record, f"pools.{name}.utilization"), "pools", name)

    return min(max(map(pool, amounts)) for amounts in alternatives)


def fullest_resource(record: Record, station: str) -> Resource:
    """The station's own servers, or a pool that it needs."""
    shares = ("utilization", "blocked_share", "down_share")
    occupancy = sum(share_of_duty(record, f"stations.{station}.{share}") for share in shares)
    needs = [node.flow.needs for node in record.metrics.catalog.at[station]]
    resources = [_scarcest_pool(record, alternatives_of(need)) for need in needs if need]
    return max([*resources, Resource(occupancy, "stations", station)], key=lambda resource: resource.occupancy)


def repair_crew(record: Record, station: str) -> Resource | None:
    breakdowns = record.model.stations[station].breakdowns
    return _scarcest_pool(record, alternatives_of(breakdowns.needs)) if breakdowns and breakdowns.needs else None
