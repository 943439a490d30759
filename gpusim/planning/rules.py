"""The records of the ways out of a station."""

from gpusim.model.parts.assignments import Chances, rest_of
from gpusim.model.parts.quantile_functions import Law
from gpusim.model.parts.routing import EXITS, Fork, RoundRobin, Rule, Shortest, chances_of
from gpusim.planning import records
from gpusim.planning.builder import PlanBuilder
from gpusim.planning.codes import Choice, Role, Special
from gpusim.planning.numbering import Placed
from gpusim.planning.records import Row
from gpusim.planning.streams import Name


def _targets(builder: PlanBuilder, rows: list[Row]) -> Row:
    key = "targets", *(tuple(row.values()) for row in rows)
    if key not in builder.made:
        builder.made[key] = max(builder.add(records.Target, rows), 0)
    return {"first_target": builder.made[key], "targets": len(rows)}


def _every_copy(builder: PlanBuilder, names: tuple[str, ...], counts: dict[str, int] | None = None) -> Row:
    """A list that names a station names all its copies."""
    key = "copies", names, tuple((counts or {}).items())
    if key not in builder.made:
        copies = [(s, (counts or {}).get(name, -1)) for name in names for s in builder.numbering.copies[name]]
        builder.made[key] = builder.add(
            records.Target, [{"station": s, "copies": 1, "count": count} for s, count in copies]
        )
    return {"first_target": builder.made[key], "targets": sum(len(builder.numbering.copies[name]) for name in names)}


def _by_chance(builder: PlanBuilder, chances: Chances, stream: Name) -> Row:
    ranges = sorted(
        (builder.numbering.copies[name].start, len(builder.numbering.copies[name]), p) for name, p in chances.items()
    )
    row = _targets(builder, [{"station": first, "copies": copies} for first, copies, _ in ranges])
    law = Law.atoms([*range(len(ranges)), -1], [*(p for _, _, p in ranges), rest_of(chances)])
    row |= {} if law.is_constant else {"stream": builder.streams.integers(stream, law)}
    row |= {"copy": builder.streams.uniform(stream.then("copy"))} if any(n > 1 for _, n, _ in ranges) else {}
    return row | {"choice": Choice.BY_CHANCE}


def _destination(builder: PlanBuilder, placed: Placed, key: str, rule: Rule) -> Row:
    to, node = rule.to, placed.node
    stream = placed.stream("route" if key == "routing" else key)
    if isinstance(to, Shortest):
        row = {"choice": Choice.SHORTEST, "stream": builder.streams.uniform(stream), "sample": to.sample or 0}
        samplers = [builder.streams.uniform(stream.then(f"sample.{i}")) for i in range(to.sample or 0)]
        return (
            _every_copy(builder, tuple(dict.fromkeys(to.shortest))) | row | {"first_sampler": min(samplers, default=-1)}
        )
    if isinstance(to, RoundRobin):
        owner = "turn", node.path_of(key), placed.copy  # the classes that share a rule share its turns
        if owner not in builder.made:
            builder.made[owner] = builder.made["turn"] = builder.made.get("turn", -1) + 1
        return _every_copy(builder, to.round_robin) | {"choice": Choice.ROUND_ROBIN, "turn": builder.made[owner]}
    if isinstance(to, Fork):
        counts = {
            name: builder.expressions.add(Role.COPIES, count, node.path_of(f"{key}.all.{name}"), node.station)
            for name, count in (to.all.items() if isinstance(to.all, dict) else ())
        }
        return _every_copy(builder, tuple(to.all), counts) | {"choice": Choice.FORK}
    return _by_chance(builder, chances_of(to) or {}, stream)


def _rules(builder: PlanBuilder, placed: Placed, exit: str) -> int:
    node, expressions = placed.node, builder.expressions
    rows: list[Row] = []
    for key, rule in node.rules(exit).items():
        row: Row = {"when": expressions.add(Role.WHEN, rule.when, node.path_of(f"{key}.when"), node.station)}
        path, stream = node.path_of(f"{key}.set"), placed.stream(f"{key}.set")
        row["set"] = expressions.assignment(Role.ON_EXIT, rule.set, path, stream, node.station)
        rows.append(row | _destination(builder, placed, key, rule))
        if rule.when is None:
            break
    return builder.add(records.Rule, [*rows[:-1], *(row | {"last": 1} for row in rows[-1:])])


def _plain_route(builder: PlanBuilder, placed: Placed) -> Row | None:
    """Where chance alone routes the served, and to single stations, the goal is drawn on arrival."""
    node, numbering = placed.node, builder.numbering
    routing = node.flow.routing
    if not node.has_plain_routes or not isinstance(routing, str | dict | None):
        return None
    if any(len(numbering.copies[to]) > 1 for to in node.routes):
        return None
    goals = [numbering.node_at[numbering.copies[to].start, node.kind] for to in node.routes]
    law = Law.atoms([*goals, Special.LEAVES], [*node.routes.values(), node.exit_chance])
    goal = int(law.values[0]) if law.is_constant else Special.DRAWN
    return {"route": builder.streams.integers(placed.stream("route"), law), "goal": goal}


def exits_of(builder: PlanBuilder, placed: Placed) -> Row:
    """The node's fields for every way out that it has."""
    node = placed.node
    plain = _plain_route(builder, placed)
    possible = {branch.exit for branch in node.branches} - ({"routing"} if plain else set())
    ruled = [exit for exit in EXITS if exit in possible and getattr(node.flow, exit) is not None]
    return (plain or {"goal": Special.LEAVES}) | {exit: _rules(builder, placed, exit) for exit in ruled}
