"""The values that a model's measures, waits and sojourns cannot pass, whatever is drawn."""

import math
from collections.abc import Callable
from functools import cached_property

from gpusim.formulas.parse import Formula
from gpusim.formulas.spans import TRUTH, Span, span_of
from gpusim.formulas.tree import Term
from gpusim.model.model import Model
from gpusim.model.network import Key, Node, blocking_stations
from gpusim.model.parts.distributions import Distribution
from gpusim.model.parts.schedules import as_schedule
from gpusim.model.references import assignments_of

TIME, COUNT = Span(0, math.inf), Span(0, math.inf, whole=True)
ROUNDS = 3  # of assignments, after which a bound that still moves is taken to be none


class Spans:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.names = {name: Span.of(*as_schedule(level).values) for name, level in model.parameters.items()}
        for name, value in [*model.variables.items(), *model.attributes.items()]:
            recorded = [Span.of(*trace.attributes[name]) for trace in model.traces if name in trace.attributes]
            self.names[name] = self.of(value).joined(*recorded)
        steps = [step for _, assignment in assignments_of(model) for step in assignment.items() if step[0] != "class"]
        steps += [*model.attributes.items()] if steps else []
        rounds = 0
        while any([self._widen(name, value, rounds >= ROUNDS) for name, value in steps]):  # noqa: C419 (all must run)
            rounds += 1

    def _widen(self, name: str, value: Distribution | Formula, without_bound: bool) -> bool:
        old = self.names[name]
        new = old.joined(self.of(value))
        if without_bound:
            new = Span(
                -math.inf if new.low < old.low else old.low, math.inf if new.high > old.high else old.high, new.whole
            )
        self.names[name] = new
        return new != old

    def _leaf(self, leaf: Term) -> Span:
        if leaf.operation == "name":
            return self.names.get(leaf.value, TIME)
        function, name = leaf.value
        if function == "metric":
            return Span() if name.startswith("measures.") else TIME
        return TRUTH if function == "is_class" else COUNT

    def of(self, value: Distribution | Formula) -> Span:
        return span_of(value.tree, self._leaf) if isinstance(value, Formula) else value.law.span

    def _longest(self, limit: Distribution | Formula | None) -> float:
        return math.inf if limit is None else self.of(limit).high

    @cached_property
    def _blocking(self) -> set[str]:
        return blocking_stations(self.model.nodes, self.model.stations)

    def wait(self, node: Node) -> Span:
        station = self.model.stations[node.station]
        never = station.is_junction or station.discipline == "processor_sharing"
        if never or (station.servers == math.inf and not station.is_gated):
            return Span(0, 0)
        patience = math.inf if station.discipline == "preemptive" else self._longest(node.flow.patience)
        return Span(0, min(patience, self._longest(node.flow.timeout)))

    def sojourn(self, node: Node) -> Span:
        station, flow = self.model.stations[node.station], node.flow
        work = [self.of(flow.service)] if flow.service else []
        recorded = [n.flow.trace for n in self.model.nodes if node.key in n.entries and n.flow.trace]
        work += [Span.of(*trace.services) for trace in recorded if trace.services]
        service = TIME if station.speed is not None else work[0].joined(*work) if work else Span(0, 0)
        shortest = min([service.low, *(self.of(limit).low for limit in (flow.patience, flow.timeout) if limit)])
        shares = station.discipline == "processor_sharing" and station.servers != math.inf
        longest = math.inf if shares or station.breakdowns else self.wait(node).high + service.high
        held = not station.is_junction and self._blocking & node.onward
        return Span(max(shortest, 0), math.inf if held else min(longest, self._longest(flow.timeout)))

    def _extreme(self, kinds: list[str], own: dict[Key, float], pick: Callable[..., float], unknown: float) -> float:
        """The least or the most time from entry to exit, for journeys begun in these classes."""
        nodes = [node for node in self.model.nodes if node.is_visited]
        rest = dict.fromkeys(own, unknown)

        def from_node(node: Node, is_first: bool = False) -> float:
            """One who is refused at its first station and goes no further has no sojourn."""
            ways = [b for b in node.branches if not (is_first and b.exit == "if_full" and not b.goals)]
            onward = [
                (0 if branch.exit == "if_full" else own[node.key]) + after
                for branch in ways
                for after in [*(rest[goal] for goal in branch.goals), *[0.0] * bool(branch.leaving)]
            ]
            return pick(onward, default=unknown)

        for _ in nodes:
            before = dict(rest)
            for node in reversed(nodes):
                rest[node.key] = from_node(node)
            if rest == before:
                break
        firsts = {
            key
            for n in self.model.nodes
            if n.kind in kinds and (n.flow.has_source or n.flow.initial)
            for key in n.entries
        }
        return pick((from_node(node, True) for node in nodes if node.key in firsts), default=unknown)

    def journey(self, kinds: list[str]) -> Span:
        visits = {node.key: self.sojourn(node) for node in self.model.nodes if node.is_visited}
        retries = any(node.flow.retrial for node in self.model.nodes)
        shortest = self._extreme(kinds, {key: span.low for key, span in visits.items()}, min, 0.0)
        longest = self._extreme(kinds, {key: span.high for key, span in visits.items()}, max, math.inf)
        return Span(shortest, math.inf if retries else longest)
