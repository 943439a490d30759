"""Every metric of a model, as a recipe over a Tally's slots. docs/metrics.md says what each one means.

Results estimate them over all replications, and `metric(PATH)` in a formula works them out for one.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

from gpusim.errors import InputError, suggest
from gpusim.formulas.parse import Formula
from gpusim.formulas.spans import Span
from gpusim.model.model import Model
from gpusim.model.network import DEFAULT_CLASS, Node, blocking_stations, never_held_back
from gpusim.model.parts.measures import quantile_name
from gpusim.model.parts.schedules import Schedule
from gpusim.model.theory.bounds import Spans
from gpusim.tally.legend import Label, Legend
from gpusim.tally.outcomes import LOSSES
from gpusim.tally.slots import PoolTotal, RunTotal, StationTotal, Total

Scope = tuple[str, ...]  # such as ("stations", "desk") or ("system", "classes", "urgent")
REPLICATIONS, DURATION = -1, -2  # in place of slots: their number, and the length of their measured windows


class Ratio(NamedTuple):
    """The sum of some slots over that of others. `kind` picks the interval, as in a Statistic."""

    top: tuple[int, ...]
    bottom: tuple[int, ...]
    kind: str = "mean"
    top_scale: float = 1.0
    bottom_scale: float = 1.0
    is_ruled_out: bool = False  # it is then exactly 0


@dataclass(frozen=True)
class Quantile:
    histograms: tuple[Label, ...]
    level: float
    span: Callable[[], Span]


@dataclass(frozen=True)
class WaitVariance:
    first_slot: int


@dataclass(frozen=True)
class MeasureMean:
    name: str
    span: Callable[[], Span]


Recipe = Ratio | Quantile | WaitVariance | MeasureMean
Recipes = dict[str, Recipe]


def _slots(firsts: Sequence[int], *totals: int) -> tuple[int, ...]:
    return tuple(first + total for total in totals for first in firsts)


class Catalog:
    def __init__(self, model: Model, legend: Legend) -> None:
        self.model, self.legend, self.tick = model, legend, 1 / legend.clock.per_unit
        by_key = {node.key: node for node in model.nodes}
        self.nodes = [by_key[key] for key in legend.nodes if by_key[key].is_visited]
        self.at: dict[str, list[Node]] = {name: [] for name in legend.stations}
        for node in self.nodes:
            self.at[node.station].append(node)
        self.blocking = blocking_stations(model.nodes, model.stations)
        self.losing = never_held_back(model.nodes, model.stations)
        self.losing |= {node.station for node in model.nodes if not node.is_visited}
        self.has_timeouts = any(node.flow.timeout for node in self.nodes)

    @cached_property
    def spans(self) -> Spans:
        return Spans(self.model)

    def _firsts(self, nodes: Sequence[Node]) -> list[int]:
        return [self.legend.first_slot("node", *node.key) for node in nodes]

    def _ruled_out(self, nodes: Sequence[Node]) -> dict[str, bool]:
        pairs = [(node, self.model.stations[node.station]) for node in nodes]
        return {
            "p_loss": not any(
                s.is_limited
                and (s.when_full == "lose" or n.flow.has_source or n.flow.retrial or n.station in self.losing)
                for n, s in pairs
            ),
            "p_balk": not any(s.may_balk for _, s in pairs),
            "p_abandon": not any(node.flow.patience for node in nodes),
            "p_timeout": not any(node.flow.timeout for node in nodes),
            "p_wait": not any(
                s.discipline != "processor_sharing" and (s.servers != math.inf or s.is_gated) and s.waiting_room != 0
                for _, s in pairs
            ),
        }

    def customers(self, firsts: Sequence[int], nodes: Sequence[Node], *, has_target: bool) -> dict[str, Ratio]:
        """The metrics over counted customers, whose Total slots begin at `firsts`."""
        ruled_out, slots = self._ruled_out(nodes), partial(_slots, firsts)
        shares = {loss.metric: loss.slot for loss in LOSSES}
        if not self.has_timeouts:
            del shares["p_timeout"]
        shares |= {"service_level": Total.ON_TIME} if has_target else {}
        return {
            "arrivals": Ratio(slots(Total.ARRIVALS), (REPLICATIONS,)),
            **{
                name: Ratio(slots(total), slots(Total.ARRIVALS), "share", is_ruled_out=ruled_out.get(name, False))
                for name, total in shares.items()
            },
            "p_wait": Ratio(
                slots(Total.WAITED), slots(Total.ENDED, Total.UNFINISHED), "share", is_ruled_out=ruled_out["p_wait"]
            ),
            "mean_wait": Ratio(
                slots(Total.WAIT), slots(Total.ENDED), "scarce", self.tick, is_ruled_out=ruled_out["p_wait"]
            ),
            "mean_sojourn": Ratio(slots(Total.SOJOURN), slots(Total.ENDED), top_scale=self.tick),
            "unfinished": Ratio(slots(Total.UNFINISHED), (REPLICATIONS,), is_ruled_out=True),
        }

    def is_junction(self, name: str) -> bool:
        return bool(self.at[name]) and self.model.stations[name].is_junction

    def by_interval(self, name: str) -> dict[str, Ratio]:
        """Over the slots of one interval."""
        ratios = self.customers([0], self.at[name], has_target=self.model.stations[name].wait_target is not None)
        return {"arrivals": ratios["arrivals"]} if self.is_junction(name) else ratios

    def _share_of_staff(
        self, area: tuple[int, ...], staff: object, staffing: Schedule, duty: int, copies: int = 1
    ) -> Ratio:
        if isinstance(staff, Formula):
            return Ratio(area, (duty,), "fraction")
        periods = staffing.periods(self.model.horizon) if math.inf in staffing.values else ()
        if any(value == math.inf and end > self.model.warmup for _, end, value in periods):
            return Ratio((), (DURATION,), is_ruled_out=True)
        if len(staffing.values) > 1:
            return Ratio(area, (duty,), "fraction")
        return Ratio(area, (DURATION,), "fraction", bottom_scale=staffing.values[0] * copies)

    def _quantiles(self, what: str, owners: Sequence[Label], span: Callable[[], Span]) -> Recipes:
        levels = self.model.wait_quantiles if what == "wait" else self.model.sojourn_quantiles
        histograms = tuple((*owner, what) for owner in owners)
        return {quantile_name(what, level): Quantile(histograms, level, span) for level in levels}

    def _span(self, what: str, nodes: list[Node]) -> Span:
        spans = [getattr(self.spans, what)(node) for node in nodes] or [Span()]
        return spans[0].joined(*spans)

    def _station(self, name: str, nodes: list[Node], *, is_whole: bool) -> Recipes:
        station, own = self.model.stations[name], self.legend.first_slot("station", name)
        slots, sharing = partial(_slots, self._firsts(nodes)), station.discipline == "processor_sharing"
        customers = self.customers(self._firsts(nodes), nodes, has_target=station.wait_target is not None)
        if self.is_junction(name):
            return {"arrivals": customers["arrivals"]}
        never_waits = customers["p_wait"].is_ruled_out
        of_staff = partial(
            self._share_of_staff,
            staff=station.servers,
            staffing=station.staffing,
            duty=own + StationTotal.DUTY,
            copies=station.copies,
        )
        recipes: Recipes = {
            "mean_number": Ratio(slots(Total.NUMBER_AREA), (DURATION,)),
            "mean_queue": Ratio(slots(Total.QUEUE_AREA), (DURATION,), "scarce", is_ruled_out=never_waits),
        }
        if is_whole or not sharing:
            recipes["utilization"] = of_staff((own + StationTotal.SHARED_BUSY,) if sharing else slots(Total.BUSY_AREA))
        if any(node.onward & self.blocking for node in nodes):
            recipes["blocked_share"] = of_staff(slots(Total.BLOCKED_AREA))
        if station.breakdowns:
            recipes["down_share"] = of_staff(slots(Total.DOWN_AREA))
        if any(node.flow.retrial for node in nodes):
            recipes["mean_orbit"] = Ratio(slots(Total.ORBIT_AREA), (DURATION,))
        recipes["throughput"] = Ratio(slots(Total.COMPLETED), (DURATION,), bottom_scale=self.tick)
        recipes |= customers
        for what in ("wait", "sojourn"):
            recipes |= self._quantiles(what, [("node", *node.key) for node in nodes], partial(self._span, what, nodes))
        if is_whole and station.queue_level is not None:
            recipes["p_queue_passed"] = Ratio((own + StationTotal.PASSED,), (REPLICATIONS,), "chance")
        if is_whole:
            recipes["replication_mean_wait"] = Ratio(
                (own + StationTotal.RUN_WAIT,),
                (own + StationTotal.RUNS,),
                "scarce",
                self.tick,
                is_ruled_out=never_waits,
            )
            recipes["replication_wait_variance"] = WaitVariance(own)
        return recipes

    def _journey_span(self, kinds: list[str]) -> Span:
        return self.spans.journey(kinds)

    def _measure_span(self, name: str) -> Span:
        return self.spans.of(self.model.measures[name].value)

    def _system(self, kinds: list[str], *, is_whole: bool) -> Recipes:
        legend, run = self.legend, self.legend.first_slot("run")
        nodes = [node for node in self.nodes if node.kind in kinds]
        owners = [("journey", kind) for kind in kinds] if legend.system else [("node", *node.key) for node in nodes]
        firsts = [legend.first_slot(*owner) for owner in owners]
        visited = self.nodes if self.model.changes_classes else nodes
        in_line = firsts if legend.has_journey_queues else self._firsts(nodes)
        never_waits = self._ruled_out(visited if legend.has_journey_queues else nodes)["p_wait"]
        recipes: Recipes = {
            "mean_number": Ratio(_slots(firsts, Total.NUMBER_AREA), (DURATION,)),
            "mean_queue": Ratio(_slots(in_line, Total.QUEUE_AREA), (DURATION,), "scarce", is_ruled_out=never_waits),
        }
        if any(node.can_leave for node in self.model.nodes if node.kind in kinds):
            recipes["throughput"] = Ratio(_slots(firsts, Total.COMPLETED), (DURATION,), bottom_scale=self.tick)
            recipes |= self.customers(firsts, visited, has_target=False)
            recipes |= self._quantiles("sojourn", owners, partial(self._journey_span, kinds))
        holds_units = any(
            n.flow.keep or getattr(self.model.stations[n.station].breakdowns, "needs", 0) for n in self.nodes
        )
        if is_whole and (self.blocking or holds_units):
            recipes["p_deadlock"] = Ratio((run + RunTotal.DEADLOCKED,), (REPLICATIONS,), "chance")
        if is_whole and legend.closing:
            recipes["mean_finish"] = Ratio((run + RunTotal.FINISH,), (REPLICATIONS,), top_scale=self.tick)
        return recipes

    def _pool(self, name: str) -> Recipes:
        pool, first = self.model.pools[name], self.legend.first_slot("pool", name)
        busy = (first + PoolTotal.POOL_BUSY,)
        return {
            "utilization": self._share_of_staff(busy, pool.size, pool.staffing, first + PoolTotal.POOL_DUTY),
            "mean_busy": Ratio(busy, (DURATION,)),
        }

    def _measures(self) -> Recipes:
        recipes: Recipes = {}
        for name in self.legend.measures:
            measure = self.model.measures[name]
            span = partial(self._measure_span, name)
            recipes[name] = MeasureMean(name, span)
            for level in measure.quantiles:
                recipes[quantile_name(name, level)] = Quantile((("measure", name, "value"),), level, span)
        return recipes

    @cached_property
    def scopes(self) -> dict[Scope, Recipes]:
        kinds = list(self.legend.classes)
        by_class = kinds != [DEFAULT_CLASS]
        scopes: dict[Scope, Recipes] = {}
        for name, nodes in self.at.items():
            scopes["stations", name] = self._station(name, nodes, is_whole=True)
            for node in nodes * by_class:
                scopes["stations", name, "classes", node.kind] = self._station(name, [node], is_whole=False)
        scopes["system",] = self._system(kinds, is_whole=True)
        for kind in kinds * by_class:
            scopes["system", "classes", kind] = self._system([kind], is_whole=False)
        scopes |= {("pools", name): self._pool(name) for name in self.legend.pools}
        return scopes | ({("measures",): self._measures()} if self.legend.measures else {})

    @cached_property
    def paths(self) -> Mapping[str, Recipe]:
        return {".".join((*scope, name)): r for scope, recipes in self.scopes.items() for name, r in recipes.items()}

    def _why_absent(self, metric: str, served: list[str]) -> str:
        """What to add to the refusal of a metric that exists only with some key, or only for a station."""
        name = metric.rpartition(".")[2]
        if metric.startswith("system.") and name.startswith(("wait_q", "service_level")) and served:
            return f"; only a station has it, as in stations.{served[0]}.{name}"
        if name == "service_level":
            return "; it needs wait_target at that station"
        for what in ("wait", "sojourn"):
            if name.startswith(f"{what}_q"):
                return f"; it needs that level among the model's {what}_quantiles"
        return ""

    def path(self, metric: str) -> str:
        """The full path of a metric. A bare name will do for a measure, or when one station has it."""
        served = [name for name in self.legend.stations if not self.is_junction(name)]
        short = f"stations.{served[0]}.{metric}" if len(served) == 1 else ""
        for path in (metric, short, f"stations.{metric}", f"measures.{metric}"):
            if path in self.paths:
                return path
        if same_name := [path for path in self.paths if path.endswith(f".{metric}")]:
            raise InputError(f"no metric {metric!r}; write its path, such as {same_name[0]}")
        hint = self._why_absent(metric, served)
        raise InputError(f"no metric {metric!r}{hint}; {suggest(short if '.' not in metric else metric, self.paths)}")


def catalog_of(model: Model, legend: Legend) -> Catalog:
    """A model that is run again keeps its Catalog, whatever the seed."""
    kept = model.kept.get("catalog")
    if kept is None or replace(legend, seed=kept.legend.seed) != kept.legend:
        kept = model.kept["catalog"] = Catalog(model, legend)
    return kept
