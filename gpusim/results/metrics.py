"""Every metric, as a function of a Tally's sums. docs/metrics.md says what each one means."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from gpusim.model.model import Model
from gpusim.model.network import DEFAULT_CLASS, Node
from gpusim.planning.layout import K
from gpusim.planning.plan import SAMPLINGS, Plan
from gpusim.planning.planner import class_names
from gpusim.results.estimates import Array, Groups, Statistic
from gpusim.results.quantiles import Quantile
from gpusim.tally.tally import Tally, as_floats

Scope = tuple[str, ...]  # such as ("stations", "desk") or ("system", "classes", "urgent")
Recipes = dict[str, Callable[[], Statistic]]


class Metrics:
    """Each statistic is computed when first asked for, since a stopping rule looks at few of them often."""

    def __init__(self, model: Model, plan: Plan, tally: Tally) -> None:
        self.model, self.plan, self.tally = model, plan, tally
        self.tick = 1 / plan.clock.per_unit
        self.sums = as_floats(tally.sums).T  # [slot, group]
        self.run = self.sums[plan.run_sums :]
        self.groups = self.groups_of(plan.groups)
        if plan.cut:  # the groups are the batches or cycles of one long run
            self.groups = Groups(self.run[K.CUTS], deterministic=False)
        fixed = not (plan.closing or plan.cut)
        self.duration = self.groups.sizes * float(plan.horizon - plan.warmup) if fixed else self.run[K.DURATION]

    def groups_of(self, count: int) -> Groups:
        certain = self.plan.is_deterministic and self.plan.days == 1
        return Groups(self.tally.group_sizes(count), SAMPLINGS[self.plan.sampling], certain)

    def rows(self, indices: Sequence[int]) -> Array:
        return sum((self.sums[i * K.TOTALS :][: K.TOTALS] for i in indices), np.zeros((K.TOTALS, self.plan.groups)))

    def _ratio(self, top: Array, bottom: Array, kind: str = "mean") -> Callable[[], Statistic]:
        return partial(Statistic.ratio, top, bottom, self.groups, kind)

    def _possible(self, nodes: list[Node]) -> dict[str, bool]:
        stations = [self.model.stations[node.station] for node in nodes]
        return {
            "p_loss": any(
                s.places(0) < math.inf and (s.when_full == "lose" or n.flow.has_source or n.flow.retrial)
                for n, s in zip(nodes, stations, strict=True)
            ),
            "p_balk": any(any(s.balking or ()) for s in stations),
            "p_abandon": any(node.flow.patience for node in nodes),
            "p_wait": any(
                s.discipline != "processor_sharing" and s.servers != math.inf and s.waiting_room != 0 for s in stations
            ),
        }

    def customers(self, sums: Array, groups: Groups, nodes: list[Node], *, target: bool) -> Recipes:
        """The metrics over counted customers. `sums` is [slot, ..., group]."""
        possible = self._possible(nodes)
        arrivals, ended = sums[K.ARRIVALS], sums[K.ENDED]

        def ratio(top: Array, bottom: Array, kind: str = "mean", name: str = "") -> Callable[[], Statistic]:
            certain = not possible.get(name, True) and not top.any()
            return partial(Statistic.ratio, top, bottom, groups, "exact" if certain else kind)

        joined = np.maximum(ended + sums[K.UNFINISHED], sums[K.WAITED])
        return {
            "arrivals": ratio(arrivals, groups.sizes),
            "p_loss": ratio(sums[K.LOST], arrivals, "share", "p_loss"),
            "p_balk": ratio(sums[K.BALKED], arrivals, "share", "p_balk"),
            "p_abandon": ratio(sums[K.ABANDONED], arrivals, "share", "p_abandon"),
            **({"service_level": ratio(sums[K.ON_TIME], arrivals, "share")} if target else {}),
            "p_wait": ratio(sums[K.WAITED], joined, "share", "p_wait"),
            "mean_wait": ratio(sums[K.WAIT] * self.tick, ended, "mean", "p_wait"),
            "mean_sojourn": ratio(sums[K.SOJOURN] * self.tick, ended),
            "unfinished": ratio(sums[K.UNFINISHED], groups.sizes, "mean" if sums[K.UNFINISHED].any() else "exact"),
        }

    def _server_share(self, name: str, area: Array, own: Array) -> Callable[[], Statistic]:
        staffing = self.model.stations[name].staffing
        if math.inf in staffing.values and any(
            value == math.inf and end > self.model.warmup for _, end, value in staffing.periods(self.model.horizon)
        ):
            return self._ratio(area * 0, self.duration, "exact")
        return self._ratio(
            area, own[K.DUTY] if len(staffing.values) > 1 else self.duration * staffing.values[0], "fraction"
        )

    def _station(self, s: int, name: str, indices: list[int], whole: bool) -> Recipes:
        station, nodes = self.model.stations[name], [self.model.nodes[i] for i in indices]
        sums, own = self.rows(indices), self.sums[self.plan.station_sums + s * K.STATION_TOTALS :]
        sharing = station.discipline == "processor_sharing"
        recipes = {
            "mean_number": self._ratio(sums[K.NUMBER_AREA], self.duration),
            "mean_queue": self._ratio(sums[K.QUEUE_AREA], self.duration),
        }
        if whole or not sharing:
            recipes["utilization"] = self._server_share(name, own[K.SHARED_BUSY] if sharing else sums[K.BUSY_AREA], own)
        if any(self.plan.stations["blocks"][list(self.model.stations).index(to)] for n in nodes for to in n.routes):
            recipes["blocked_share"] = self._server_share(name, sums[K.BLOCKED_AREA], own)
        if station.breakdowns:
            recipes["down_share"] = self._server_share(name, sums[K.DOWN_AREA], own)
        if any(node.flow.retrial for node in nodes):
            recipes["mean_orbit"] = self._ratio(sums[K.ORBIT_AREA], self.duration)
        recipes["throughput"] = self._ratio(sums[K.COMPLETED], self.duration * self.tick)
        recipes |= self.customers(sums, self.groups, nodes, target=station.wait_target is not None)
        for level in self.model.wait_quantiles:
            recipes[f"wait_q{100 * level:.10g}"] = partial(self._quantile, indices, level)
        if whole and station.queue_level is not None:
            recipes["p_queue_passed"] = self._ratio(own[K.PASSED], self.groups.sizes, "chance")
        if whole:
            recipes["replication_mean_wait"] = self._ratio(own[K.RUN_WAIT] * self.tick, own[K.RUNS])
            recipes["replication_wait_variance"] = partial(self._variance, own)
        return recipes

    def _variance(self, own: Array) -> Statistic:
        """Of a replication's mean wait. The interval rests on the sample's own fourth moment, not on normality."""
        mean, square = (
            Statistic.ratio(own[slot], own[K.RUNS], self.groups) for slot in (K.RUN_WAIT, K.RUN_WAIT_SQUARED)
        )
        n, value = own[K.RUNS].sum(), square.value - mean.value**2
        value = np.where(value < 1e-14 * square.value, 0, value)
        variance = Statistic(value, square.influence - 2 * mean.value * mean.influence, self.groups, "variance")
        return variance.scaled(self.tick**2 * n / (n - 1) if n > 1 else math.nan)

    def _quantile(self, indices: list[int], level: float) -> Statistic:
        parts = [self.tally.histograms[len(self.plan.stations) + self.plan.system + i][:, 0] for i in indices]
        counts = np.zeros((self.plan.histogram_shapes[-1][0], max((p.shape[1] for p in parts), default=1)))
        for part in parts:
            counts[:, : part.shape[1]] += part
        return Quantile.of(counts, level, self.groups_of(len(counts)), self.tick)

    def _system(self, kinds: list[str], whole: bool) -> Recipes:
        plan, classes = self.plan, class_names(self.model)
        indices = [i for i, node in enumerate(self.model.nodes) if node.kind in kinds]
        sums = self.rows([len(plan.nodes) + classes.index(kind) for kind in kinds] if plan.system else indices)
        recipes = {
            "mean_number": self._ratio(sums[K.NUMBER_AREA], self.duration),
            "mean_queue": self._ratio(self.rows(indices)[K.QUEUE_AREA], self.duration),
        }
        nodes = [self.model.nodes[i] for i in indices]
        if any(node.can_leave for node in nodes):
            recipes["throughput"] = self._ratio(sums[K.COMPLETED], self.duration * self.tick)
            recipes |= self.customers(sums, self.groups, nodes, target=False)
        if whole and "BLOCKING" in plan.features:
            recipes["p_deadlock"] = self._ratio(self.run[K.DEADLOCKED], self.groups.sizes, "chance")
        if whole and plan.closing:
            recipes["mean_finish"] = self._ratio(self.run[K.FINISH] * self.tick, self.groups.sizes)
        return recipes

    @cached_property
    def scopes(self) -> dict[Scope, Recipes]:
        nodes, kinds = self.model.nodes, class_names(self.model)
        by_class = kinds != [DEFAULT_CLASS]
        scopes: dict[Scope, Recipes] = {}
        for s, name in enumerate(self.model.stations):
            here = [i for i, node in enumerate(nodes) if node.station == name]
            scopes["stations", name] = self._station(s, name, here, whole=True)
            for i in here * by_class:
                scopes["stations", name, "classes", nodes[i].kind] = self._station(s, name, [i], whole=False)
        scopes["system",] = self._system(kinds, whole=True)
        for kind in kinds * by_class:
            scopes["system", "classes", kind] = self._system([kind], whole=False)
        return scopes

    @cached_property
    def paths(self) -> Recipes:
        return {
            ".".join((*scope, name)): make for scope, recipes in self.scopes.items() for name, make in recipes.items()
        }

    def by_interval(self, s: int) -> Recipes:
        """A station's customer metrics, each an array over the arrival intervals."""
        name, station = list(self.model.stations.items())[s]
        sums = as_floats(self.tally.intervals[:, :, s]).transpose(2, 1, 0)
        nodes = [node for node in self.model.nodes if node.station == name]
        return self.customers(sums, self.groups_of(sums.shape[-1]), nodes, target=station.wait_target is not None)
