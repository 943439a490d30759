"""What is being staffed, and when: the stations and pools, the periods, and a first guess from queueing theory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.errors import InputError, require_choice
from gpusim.model.model import Model
from gpusim.model.parts.pools import alternatives_of
from gpusim.model.parts.schedules import Schedule
from gpusim.results.record import Record

MAX_PERIODS = 2000  # over all the stations and pools


@dataclass(frozen=True)
class Post:
    """A station's servers, or a pool's units."""

    name: str
    is_pool: bool

    @property
    def path(self) -> str:
        return f"pools.{self.name}.size" if self.is_pool else f"stations.{self.name}.servers"

    def staffing(self, model: Model) -> Schedule:
        return (model.pools if self.is_pool else model.stations)[self.name].staffing

    def copies(self, model: Model) -> int:
        return 1 if self.is_pool else model.stations[self.name].copies

    def most(self, model: Model) -> float:
        return math.inf if self.is_pool or (capacity := model.stations[self.name].capacity) is None else capacity

    def time(self, model: Model) -> float:
        """On duty from time 0 to the horizon."""
        return self.copies(model) * self.staffing(model).total(model.horizon)

    def stations(self, model: Model) -> list[str]:
        """Where it serves."""
        needing = [
            node.station
            for node in model.nodes
            if any(self.name in units for units in alternatives_of(node.flow.needs))
        ]
        return list(dict.fromkeys(needing)) if self.is_pool else [self.name]


def posts_of(model: Model, stations: Sequence[str], pools: Sequence[str]) -> list[Post]:
    """By default the only pool, or else the only station."""
    serving = [name for name, station in model.stations.items() if not station.is_junction]
    for field, names, choices in (("station", stations, serving), ("pool", pools, list(model.pools))):
        for name in names:
            require_choice(field, name, choices)
    posts = [Post(name, False) for name in dict.fromkeys(stations)] + [
        Post(name, True) for name in dict.fromkeys(pools)
    ]
    obvious = [Post(name, True) for name in model.pools] or [Post(name, False) for name in serving]
    if not posts and len(obvious) != 1:
        raise InputError(
            f"say what to staff, with --station or --pool; there are {', '.join([*serving, *model.pools][:30])}"
        )
    return posts or obvious


@dataclass(frozen=True)
class Roster:
    """A staffing is an array of [post, period]."""

    model: Model
    posts: list[Post]
    edges: np.ndarray  # of the periods, from 0 to the horizon

    def __post_init__(self) -> None:
        if (count := len(self.posts) * (len(self.edges) - 1)) > MAX_PERIODS:
            raise InputError(
                f"that makes {count:,} periods to staff, and the limit is {MAX_PERIODS:,}; raise report_every"
            )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.posts), len(self.edges) - 1

    @property
    def middles(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def weights(self) -> np.ndarray:
        """The server time of one more."""
        return np.outer([post.copies(self.model) for post in self.posts], np.diff(self.edges))

    def period_at(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, times, side="right") - 1

    def values(self, staffing: np.ndarray) -> dict[str, Any]:
        """By path, as a model file has them."""
        at = self.edges[:-1].tolist()
        return {
            post.path: {"at": at, "values": own} if len(at) > 1 else own[0]
            for post, own in zip(self.posts, staffing.tolist(), strict=True)
        }

    def own(self) -> np.ndarray:
        """The model's own staffing, as each period's average."""
        totals = [[post.staffing(self.model).total(edge) for edge in self.edges] for post in self.posts]
        with np.errstate(invalid="ignore"):
            return np.diff(totals) / np.diff(self.edges)

    def offered(self, ample: Record) -> np.ndarray:
        """The number busy when there are always enough. It lags the arrivals by the length of a service."""
        times, loads = ample.legend.clock.time(ample.legend.times), []
        for post in self.posts:
            present = [ample.occupancy(name) for name in post.stations(self.model)] or [ample.occupancy(None)]
            curves = [occupancy.mean(0.95)["estimate"] for occupancy in present]
            within = self.edges[:-1, None] + np.diff(self.edges)[:, None] * np.linspace(0.5, 1, 5)
            profile = np.interp(within, times, sum(curves)).mean(axis=1) / post.copies(self.model)
            if post.is_pool and profile.any():
                profile *= ample.metrics[f"pools.{post.name}.mean_busy"].value / np.average(
                    profile, weights=np.diff(self.edges)
                )
            loads.append(profile)
        return np.array(loads)
