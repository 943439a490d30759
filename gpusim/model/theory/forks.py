"""Which joins the copies of each fork can reach."""

from dataclasses import dataclass

from gpusim.formulas.spans import Span
from gpusim.model.model import Model
from gpusim.model.network import Key, Node
from gpusim.model.parts.routing import EXITS, Fork, named_in
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.memo import once_per_model
from gpusim.model.theory.values import span_of_value

MAX_NESTING = 8  # forks within forks that are followed


@dataclass(frozen=True)
class Copies:
    """Those that a fork sends to one station."""

    station: str
    count: Span
    joins: frozenset[str]  # that they may come to as members of this fork


@dataclass(frozen=True)
class ForkPoint:
    node: Node
    path: str
    is_for_all_served: bool
    copies: tuple[Copies, ...]

    @property
    def joins(self) -> set[str]:
        return {join for copies in self.copies for join in copies.joins}


def _joins_from(model: Model, starts: list[Key]) -> frozenset[str]:
    """A join on the way belongs to the latest fork that is not yet joined."""
    nodes = flows_of(model).nodes
    joins = set()
    seen = set()
    todo = [(key, 0) for key in starts]
    while todo:
        key, depth = todo.pop()
        if (key, depth) in seen or depth > MAX_NESTING:
            continue
        seen.add((key, depth))
        if model.stations[key[0]].join:
            if depth == 0:
                joins.add(key[0])
                continue
            depth -= 1
        for branch in nodes[key].branches:
            todo += [(goal, depth + 1 if branch.forks else depth) for goal in branch.goals]
    return frozenset(joins)


def _copies(model: Model, node: Node, exit: str, fork: Fork) -> tuple[Copies, ...]:
    goals = [goal for branch in node.branches if branch.forks and branch.exit == exit for goal in branch.goals]
    found = []
    for station in named_in(fork):
        count = span_of_value(model, fork.all[station] if isinstance(fork.all, dict) else 1)
        found.append(Copies(station, count, _joins_from(model, [goal for goal in goals if goal[0] == station])))
    return tuple(found)


@once_per_model
def fork_points(model: Model) -> list[ForkPoint]:
    found = []
    for node in model.nodes:
        for exit in EXITS:
            if not any(branch.forks and branch.exit == exit for branch in node.branches):
                continue
            for position, (path, rule) in enumerate(node.rules(exit).items()):
                if isinstance(rule.to, Fork):
                    is_for_all = exit == "routing" and position == 0 and rule.when is None
                    found.append(ForkPoint(node, node.path_of(path), is_for_all, _copies(model, node, exit, rule.to)))
    return found
