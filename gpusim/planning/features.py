"""What a kernel must be able to do for a Plan, and what each recursion kernel accepts."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import chain
from typing import Any

import numpy as np

from gpusim.planning.codes import Choice, Discipline, Order, Role, Setting, Special, StreamKind
from gpusim.planning.expressions import Expression
from gpusim.planning.flags import Flag
from gpusim.tally.clock import NEVER

PLAIN_FEATURES = frozenset(
    {
        Flag.WARMUP,
        Flag.SAMPLING,
        Flag.PARTS,
        Flag.TARGET,
        Flag.LIMITS,
        Flag.INITIAL,
        Flag.SOURCES,
        Flag.UNLIMITED,
        Flag.PATIENCE,
    }
)
RECURSION_FEATURES = PLAIN_FEATURES | {
    *(
        Flag.SYSTEM,
        Flag.ROUTING,
        Flag.CLASSES,
        Flag.CLOSING,
        Flag.INTERVALS,
        Flag.QUANTILES,
        Flag.LEVEL,
        Flag.SHIFTS,
        Flag.STALLS,
        Flag.RATES,
    ),
    *(Flag.SOJOURN_QUANTILES, Flag.CHANCES, Flag.TRACE, Flag.FORMULAS, Flag.MEASURES, Flag.END_MEASURES),
}
NOT_IN_A_SERIES = frozenset({Flag.INITIAL, Flag.SOURCES, Flag.UNLIMITED, Flag.PATIENCE, Flag.CLASSES, Flag.LEVEL})
SERIES_FEATURES = (RECURSION_FEATURES - NOT_IN_A_SERIES) | {Flag.BLOCKING, Flag.FEED_FORWARD}
BY_HEADER_FIELD = {
    Flag.WARMUP: "warmup",
    Flag.SAMPLING: "sampling",
    Flag.SYSTEM: "system",
    Flag.CLOSING: "closing",
    Flag.COUNTING: "counting",
    Flag.INTERVALS: "intervals",
    Flag.QUANTILES: "quantiles",
    Flag.SOJOURN_QUANTILES: "sojourn_quantiles",
    Flag.POOLS: "pools",
    Flag.PARAMETERS: "parameters",
    Flag.MEASURES: "measures",
    Flag.ATTRIBUTES: "attributes",
    Flag.VARIABLES: "variables",
    Flag.LOG: "log",
    Flag.JOURNEY_QUEUES: "journey_queues",
    Flag.LOOPS: "loops",
    Flag.HAND_OVERS: "hands_over",
    Flag.FEED_FORWARD: "feeds_forward",
    Flag.CUTS: "cut",
    Flag.DEFERRING: "defers",
    Flag.WATCHING: "watches",
}
BY_ROLE = {
    Flag.SERVICE_FORMULAS: Role.WORK,
    Flag.RATE_FORMULAS: Role.RATE,
    Flag.STAFF_FORMULAS: Role.STAFF,
    Flag.SIZE_FORMULAS: Role.POOL_SIZE,
    Flag.SPEED: Role.SPEED,
    Flag.START_WHEN: Role.START_WHEN,
    Flag.AMOUNTS: Role.AMOUNT,
    Flag.RANKING: Role.RANKING,
    Flag.EXIT_MEASURES: Role.AT_EXIT,
    Flag.STATION_MEASURES: Role.AT_STATION,
    Flag.TIME_MEASURES: Role.OVER_TIME,
    Flag.END_MEASURES: Role.AT_END,
}
# With any of these, an arrival can lead to another event at the same instant.
ACT_AT_ONCE = (
    Flag.PATIENCE,
    Flag.TIMEOUTS,
    Flag.SHIFTS,
    Flag.PREEMPTION,
    Flag.SHARING,
    Flag.BREAKDOWNS,
    Flag.RETRIALS,
    Flag.JUNCTIONS,
    Flag.RULES,
    Flag.TRACE,
)
Arrays = Mapping[str, np.ndarray]


def outside_sources(nodes: np.ndarray) -> np.ndarray:
    """The nodes at which customers arrive from outside."""
    return np.flatnonzero((nodes["gap"] >= 0) | (nodes["trace_width"] > 0))


def _of_header(header: Mapping[str, float]) -> dict[Flag, Any]:
    return {flag: header[field] for flag, field in BY_HEADER_FIELD.items()}


def _of_stations(arrays: Arrays) -> dict[Flag, Any]:
    stations, lines, needs = arrays["Station"], arrays["Line"], arrays["Need"]
    discipline = stations["discipline"]
    return {
        Flag.COPIES: arrays["Site"]["copies"] > 1,
        Flag.TARGET: stations["wait_target"] >= 0,
        Flag.LEVEL: stations["queue_level"] < NEVER,
        Flag.LIMITS: stations["places"] < NEVER,
        Flag.BLOCKING: stations["blocks"],
        Flag.STALLS: stations["blocks"] | (stations["servers"] == 0) | stations["varies"] | stations["managed"],
        Flag.UNLIMITED: stations["most_servers"] == Special.UNLIMITED,
        Flag.SHIFTS: stations["schedule"] >= 0,
        Flag.BREAKDOWNS: stations["uptime"] >= 0,
        Flag.CREWS: stations["crew_line"] >= 0,
        Flag.JUNCTIONS: stations["junction"],
        Flag.MANAGED: stations["managed"],
        Flag.PROVISIONAL: stations["provisional"],
        Flag.FORESIGHT: stations["is_foreseen"],
        Flag.GATES: stations["gated"],
        Flag.PRIORITIES: discipline >= Discipline.PRIORITY,
        Flag.PREEMPTION: discipline == Discipline.PREEMPTIVE,
        Flag.SHARING: discipline == Discipline.PROCESSOR_SHARING,
        Flag.LIFO: lines["order"] == Order.NEWEST_FIRST,
        Flag.RANDOM: lines["order"] == Order.AT_RANDOM,
        Flag.KEEPING: needs["keep"],
        Flag.SERVES: needs["rank"],
        Flag.POOL_SHIFTS: arrays["SharedPool"]["schedule"] >= 0,
    }


def _of_nodes(arrays: Arrays) -> dict[Flag, Any]:
    nodes, rules = arrays["Node"], arrays["Rule"]
    times = np.concatenate([nodes["gap"], nodes["service"], nodes["patience"], nodes["timeout"]])
    return {
        Flag.CLASSES: len(set(nodes["station"].tolist())) < len(nodes),  # at one station
        Flag.PARTS: arrays["Stream"]["kind"][times[times >= 0]] != StreamKind.TABLE,
        Flag.INITIAL: nodes["initial"],
        Flag.SOURCES: nodes["initial"].any() or len(outside_sources(nodes)) > 1,
        Flag.TRACE: nodes["trace_width"],
        Flag.RATES: nodes["rates"] >= 0,
        Flag.BATCHES: nodes["batch"] >= 0,
        Flag.BALKING: nodes["balk"] >= 0,
        Flag.PATIENCE: (nodes["patience"] >= 0) | (nodes["patience_formula"] >= 0),
        Flag.TIMEOUTS: (nodes["timeout"] >= 0) | (nodes["timeout_formula"] >= 0),
        Flag.RETRIALS: nodes["retry"] >= 0,
        Flag.ON_ARRIVAL: nodes["on_arrival"] >= 0,
        Flag.ON_START: nodes["on_start"] >= 0,
        Flag.ROUTING: len(rules) or (nodes["goal"] != Special.LEAVES).any(),
        Flag.CHANCES: nodes["goal"] == Special.DRAWN,
        Flag.RULES: len(rules),
        Flag.SHORTEST: rules["choice"] == Choice.SHORTEST,
        Flag.SAMPLES: rules["sample"] > 0,
        Flag.ROUND_ROBINS: rules["choice"] == Choice.ROUND_ROBIN,
        Flag.FORKS: rules["choice"] == Choice.FORK,
        Flag.CLASS_CHANGES: arrays["Step"]["setting"] == Setting.CLASS,
    }


def _takes_time(stream: np.ndarray, parts: np.ndarray) -> bool:
    if stream["kind"] != StreamKind.PARTS:
        return bool(stream["kind"] == StreamKind.TABLE or stream["value"] > 0)
    own = parts[stream["first"] :][: stream["parts"]]
    return bool(((own["table"] >= 0) | (own["value"] > 0)).all())


def has_cycle(routes: Mapping[str, Iterable[str]]) -> bool:
    try:
        TopologicalSorter(routes).prepare()
    except CycleError:
        return True
    return False


def feeds_forward(header: Mapping[str, float], arrays: Arrays, routes: Mapping[str, Iterable[str]]) -> bool:
    """Whether it has blocking, and what `wake` in kernels/events/servers.h asks for its shortcut."""
    used = _of_stations(arrays) | _of_nodes(arrays)
    if not np.any(used[Flag.BLOCKING]) or header["defers"] or any(np.any(used[name]) for name in ACT_AT_ONCE):
        return False
    services = arrays["Node"]["service"]
    return not has_cycle(routes) and all(i >= 0 and _takes_time(arrays["Stream"][i], arrays["Part"]) for i in services)


def is_series(arrays: Arrays, routes: Mapping[str, Iterable[str]]) -> bool:
    """Whether it has stations of one server each that one source or one other station feeds."""
    stations, nodes = arrays["Station"], arrays["Node"]
    if (stations["most_servers"] != 1).any():
        return False
    names = list(routes)
    fed = [names[site] for site in stations["site"][nodes["station"][outside_sources(nodes)]]]
    return len(fed) == 1 and sorted(chain(fed, *routes.values())) == sorted(names)


def _reads_movers(expression: Expression) -> bool:
    """Whether it reads `present` while someone may be on the way there."""
    if expression.role in (Role.OVER_TIME, Role.AT_HORIZON):
        return False
    return any(leaf.operation == "present" for leaf in expression.tree.leaves())


def flags_of(header: Mapping[str, float], arrays: Arrays, expressions: list[Expression]) -> dict[Flag, bool]:
    """Every feature, and whether the Plan has it."""
    roles = {expression.role for expression in expressions}
    used = _of_header(header) | _of_stations(arrays) | _of_nodes(arrays)
    used |= {name: role in roles for name, role in BY_ROLE.items()} | {
        Flag.FORMULAS: bool(roles),
        Flag.PRESENT_FORMULAS: any(_reads_movers(expression) for expression in expressions),
    }
    return {name: bool(np.count_nonzero(flags)) for name, flags in used.items()}
