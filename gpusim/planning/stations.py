"""The records of stations, their lines, and the pools that they draw on."""

import math

import numpy as np

from gpusim.formulas.parse import Formula
from gpusim.model.hand_overs import is_dispatched
from gpusim.model.network import Node, blocking_stations
from gpusim.model.parts.pools import Amounts, alternatives_of
from gpusim.model.parts.stations import Station
from gpusim.planning import records
from gpusim.planning.builder import PlanBuilder, staff_count
from gpusim.planning.codes import Discipline, Limit, Order, Role, Special
from gpusim.planning.records import Row
from gpusim.planning.streams import Name
from gpusim.tally.clock import NEVER

ORDERS = {"lifo": Order.NEWEST_FIRST, "random": Order.AT_RANDOM}
Lines = dict[tuple[int, str], int]  # by the station's number and the class


def _needs(
    builder: PlanBuilder, station: str, alternatives: tuple[Amounts, ...], keep: tuple[str, ...], path: str
) -> Row:
    if (path, keep) not in builder.made:
        rows: list[Row] = []
        for amounts in alternatives:
            for i, (pool, amount) in enumerate(amounts.items()):
                serves = builder.model.pools[pool].serves
                rows.append(
                    {
                        "pool": builder.numbering.pools.index(pool),
                        "amount": 0 if isinstance(amount, Formula) else amount,
                        "is_one": amount == 1,
                        "formula": builder.expressions.add(Role.AMOUNT, amount, f"{path}.{pool}", station),
                        "keep": pool in keep,
                        "rank": serves.index(station) if station in serves else len(serves),
                        "last": i == len(amounts) - 1,
                    }
                )
        builder.made[path, keep] = builder.add(records.Need, rows)
    return {"first_need": max(builder.made[path, keep], 0), "needs": sum(map(len, alternatives))}


def _line_key(station: Station, node: Node) -> object:
    """Nodes with the same key share a line."""
    if station.has_needs:
        return node.kind
    return node.priority if station.discipline in ("priority", "preemptive") else None


def _lines(builder: PlanBuilder, name: str, copy: int, lines: Lines) -> Row:
    station, s = builder.model.stations[name], builder.numbering.copies[name][copy]
    order = Order.BY_FORMULA if station.order_by is not None else ORDERS.get(station.discipline, Order.OLDEST_FIRST)
    first, known = len(builder.rows(records.Line)), {}
    for node in (builder.model.nodes[row] for row in builder.numbering.rows[name]):
        if (key := _line_key(station, node)) not in known:
            row: Row = {"station": s, "order": order}
            if order == Order.AT_RANDOM:
                row["shelf"] = builder.made["shelf"] = builder.made.get("shelf", -1) + 1
                row["pick"] = builder.streams.uniform(Name(name, node.kind if station.has_needs else "", "pick", copy))
            needs = _needs(builder, name, alternatives_of(node.flow.needs), node.flow.keep or (), node.path_of("needs"))
            known[key] = builder.add(records.Line, [row | needs])
        lines[s, node.kind] = known[key]
    crew_line = -1
    if crews := alternatives_of(station.breakdowns.needs if station.breakdowns else None):
        needs = _needs(builder, name, crews, (), f"stations.{name}.breakdowns.needs")
        crew_line = builder.add(records.Line, [{"station": s, "order": Order.OLDEST_FIRST} | needs])
    return {"first_line": first, "lines": len(known), "crew_line": crew_line}


def _shared(builder: PlanBuilder, name: str, blocking: set[str]) -> Row:
    """What all the copies of a station have in common."""
    station = builder.model.stations[name]
    staffing, limit = station.staffing, station.capacity if station.capacity is not None else station.waiting_room
    follows, most = isinstance(station.servers, Formula), math.inf if station.is_junction else max(staffing.values)
    roles = {
        "servers": Role.STAFF,
        "balking": Role.BALKING,
        "speed": Role.SPEED,
        "start_when": Role.START_WHEN,
        "order_by": Role.RANKING,
    }
    row: Row = {
        f"{key}_formula" if key in ("servers", "balking") else key: builder.expressions.add(
            role, getattr(station, key), f"stations.{name}.{key}", name
        )
        for key, role in roles.items()
    }
    chances = () if isinstance(station.balking, Formula) else station.balking or ()
    most_present = int(min(station.places(most), NEVER))
    holds_line = station.waiting_room is not None or (len(staffing.values) == 1 and most <= most_present < NEVER)
    return row | {
        "servers": Special.UNLIMITED if station.is_junction else 0 if follows else staff_count(staffing.values[0]),
        "most_servers": staff_count(most),
        "schedule": builder.shifts(staffing),
        "varies": follows or len(staffing.values) > 1,
        "places": NEVER if limit is None else limit,
        "most_present": most_present,
        "held_places": most_present - int(most) if holds_line and most_present < NEVER else most_present,
        "holds_line": holds_line,
        "places_in_all": station.capacity is not None,
        "blocks": name in blocking,
        "discipline": Discipline.members[station.discipline.upper()],
        "wait_target": -1 if station.wait_target is None else min(builder.clock.ticks(station.wait_target), NEVER),
        "queue_level": NEVER if station.queue_level is None else station.queue_level,
        "balking": builder.store(np.rint(np.array(chances) * 2**32)),
        "balking_count": len(chances),
        "junction": station.is_junction and bool(builder.numbering.rows[name]),
        "has_needs": station.has_needs,
        "gated": station.is_gated,
        "managed": is_dispatched(station),
        "is_foreseen": builder.hand_overs.is_foreseen(name),
        "hides_a_goal": builder.hand_overs.hides_a_goal(name),
        "looks_past_a_junction": builder.hand_overs.looks_past_a_junction(name),
        "awaits_movers": builder.hand_overs.awaits_movers(name),
        "provisional": builder.hand_overs.admits_provisionally(name),
        "paced": station.speed is not None or station.discipline == "processor_sharing",
        "measured": any(measure.at == name for measure in builder.model.measures.values()),
        "join": Special.ALL_COPIES if station.join is True else int(station.join),
    }


def add_stations(builder: PlanBuilder) -> Lines:
    model, lines = builder.model, Lines()
    blocking = blocking_stations(model.nodes, model.stations)
    for site, (name, station) in enumerate(model.stations.items()):
        shared, copies = _shared(builder, name, blocking) | {"site": site}, builder.numbering.copies[name]
        builder.add(records.Site, [{"first": copies.start, "copies": len(copies)}])
        for copy, s in enumerate(copies):
            streams = {
                key: builder.times(Name(name, "", key, copy), getattr(station.breakdowns, key, None))
                for key in ("uptime", "repair")
            }
            builder.add(records.Station, [shared | streams | _lines(builder, name, copy, lines)])
            builder.add(records.Watched, [{"station": s}] if shared["managed"] or station.speed is not None else [])
    return lines


def _users(builder: PlanBuilder) -> np.ndarray:
    """For each pool, a bit for each line that needs it."""
    lines, needs = builder.rows(records.Line), builder.rows(records.Need)
    users = np.zeros((len(builder.model.pools), -(-len(lines) // 64)), np.uint64)
    for i, line in enumerate(lines):
        for need in needs[line.first_need : line.first_need + line.needs]:
            users[need.pool, i // 64] |= np.uint64(1 << i % 64)
    return users.view(np.int64)


def add_pools(builder: PlanBuilder) -> None:
    kept = {need.pool for need in builder.rows(records.Need) if need.keep}
    for i, ((name, pool), users) in enumerate(zip(builder.model.pools.items(), _users(builder), strict=True)):
        formula = builder.expressions.add(Role.POOL_SIZE, pool.size, f"pools.{name}.size")
        row = {
            "users": builder.store(users),
            "first_users": int(users[0]) % (1 << Limit.FEW_LINES),
            "is_kept": i in kept,
            "size": 0 if formula >= 0 else staff_count(pool.staffing.values[0]),
            "most": staff_count(max(pool.staffing.values)),
        }
        schedule = builder.shifts(pool.staffing)
        builder.add(
            records.SharedPool,
            [row | {"formula": formula, "schedule": schedule, "varies": max(formula, schedule) >= 0}],
        )
