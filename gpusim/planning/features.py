"""What a kernel must be able to do for a Plan. Each feature is a HAS_ constant in its source."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import chain
from typing import Any

import numpy as np

from gpusim.planning.expressions import Expression
from gpusim.tally.headers import NEVER, K

PLAIN_FEATURES = frozenset(
    {"WARMUP", "SAMPLING", "PARTS", "TARGET", "LIMITS", "INITIAL", "SOURCES", "UNLIMITED", "PATIENCE"}
)
SHORTCUT_FEATURES = PLAIN_FEATURES | {
    *("SYSTEM", "ROUTING", "CLASSES", "CLOSING", "INTERVALS", "QUANTILES", "LEVEL", "SHIFTS", "STALLS", "RATES"),
    *("SOJOURN_QUANTILES", "CHANCES", "TRACE", "FORMULAS", "MEASURES", "END_MEASURES"),
}
NOT_IN_A_SERIES = frozenset({"INITIAL", "SOURCES", "UNLIMITED", "PATIENCE", "CLASSES", "LEVEL"})
SERIES_FEATURES = (SHORTCUT_FEATURES - NOT_IN_A_SERIES) | {"BLOCKING", "FEED_FORWARD"}
BY_ROLE = {
    "SERVICE_FORMULAS": K.WORK,
    "RATE_FORMULAS": K.RATE,
    "STAFF_FORMULAS": K.STAFF,
    "SIZE_FORMULAS": K.POOL_SIZE,
    "SPEED": K.SPEED,
    "START_WHEN": K.START_WHEN,
    "AMOUNTS": K.AMOUNT,
    "RANKING": K.RANKING,
    "EXIT_MEASURES": K.AT_EXIT,
    "STATION_MEASURES": K.AT_STATION,
    "TIME_MEASURES": K.OVER_TIME,
    "END_MEASURES": K.AT_END,
}
# With any of these, an arrival can lead to another event at the same instant.
ACT_AT_ONCE = (
    "PATIENCE",
    "TIMEOUTS",
    "SHIFTS",
    "PREEMPTION",
    "SHARING",
    "BREAKDOWNS",
    "RETRIALS",
    "JUNCTIONS",
    "RULES",
    "TRACE",
)
Arrays = Mapping[str, np.ndarray]


def outside_sources(nodes: np.ndarray) -> np.ndarray:
    """The nodes at which customers arrive from outside."""
    return np.flatnonzero((nodes["gap"] >= 0) | (nodes["trace_width"] > 0))


def _of_header(header: Mapping[str, float]) -> dict[str, Any]:
    same = ("warmup", "sampling", "system", "closing", "counting", "intervals", "quantiles", "sojourn_quantiles")
    of_language = ("pools", "dials", "measures", "attributes", "variables", "log")
    flags: dict[str, Any] = {name.upper(): header[name] for name in (*same, *of_language)}
    flags["JOURNEY_QUEUES"] = header["journey_queues"]
    flags["HAND_OVERS"] = header["hands_over"]
    flags["FEED_FORWARD"] = header["feeds_forward"]
    return flags | {"CUTS": header["cut"], "DEFERRING": header["defers"], "WATCHING": header["watches"]}


def _of_stations(arrays: Arrays) -> dict[str, Any]:
    stations, lines, needs = arrays["Station"], arrays["Line"], arrays["Need"]
    discipline = stations["discipline"]
    return {
        "COPIES": arrays["Site"]["copies"] > 1,
        "TARGET": stations["wait_target"] >= 0,
        "LEVEL": stations["queue_level"] < NEVER,
        "LIMITS": stations["places"] < NEVER,
        "BLOCKING": stations["blocks"],
        "STALLS": stations["blocks"] | (stations["servers"] == 0) | stations["varies"] | stations["managed"],
        "UNLIMITED": stations["most_servers"] == K.UNLIMITED,
        "SHIFTS": stations["schedule"] >= 0,
        "BREAKDOWNS": stations["uptime"] >= 0,
        "CREWS": stations["crew_line"] >= 0,
        "JUNCTIONS": stations["junction"],
        "MANAGED": stations["managed"],
        "PROVISIONAL": stations["provisional"],
        "FORESIGHT": stations["is_foreseen"],
        "GATES": stations["gated"],
        "PRIORITIES": discipline >= K.PRIORITY,
        "PREEMPTION": discipline == K.PREEMPTIVE,
        "SHARING": discipline == K.PROCESSOR_SHARING,
        "LIFO": lines["order"] == K.NEWEST_FIRST,
        "RANDOM": lines["order"] == K.AT_RANDOM,
        "KEEPING": needs["keep"],
        "SERVES": needs["rank"],
        "POOL_SHIFTS": arrays["SharedPool"]["schedule"] >= 0,
    }


def _of_nodes(arrays: Arrays) -> dict[str, Any]:
    nodes, rules = arrays["Node"], arrays["Rule"]
    times = np.concatenate([nodes["gap"], nodes["service"], nodes["patience"], nodes["timeout"]])
    return {
        "CLASSES": len(set(nodes["station"].tolist())) < len(nodes),  # at one station
        "PARTS": arrays["Stream"]["kind"][times[times >= 0]] != K.TABLE,  # a time that is more than one table
        "INITIAL": nodes["initial"],
        "SOURCES": nodes["initial"].any() or len(outside_sources(nodes)) > 1,
        "TRACE": nodes["trace_width"],
        "RATES": nodes["rates"] >= 0,
        "BATCHES": nodes["batch"] >= 0,
        "BALKING": nodes["balk"] >= 0,
        "PATIENCE": (nodes["patience"] >= 0) | (nodes["patience_formula"] >= 0),
        "TIMEOUTS": (nodes["timeout"] >= 0) | (nodes["timeout_formula"] >= 0),
        "RETRIALS": nodes["retry"] >= 0,
        "ON_ARRIVAL": nodes["on_arrival"] >= 0,
        "ON_START": nodes["on_start"] >= 0,
        "ROUTING": len(rules) or (nodes["goal"] != K.LEAVES).any(),
        "CHANCES": nodes["goal"] == K.DRAWN,
        "RULES": len(rules),
        "SHORTEST": rules["choice"] == K.SHORTEST,
        "SAMPLES": rules["sample"] > 0,
        "ROUND_ROBINS": rules["choice"] == K.ROUND_ROBIN,
        "FORKS": rules["choice"] == K.FORK,
        "CLASS_CHANGES": arrays["Step"]["setting"] == K.CLASS,
    }


def _takes_time(stream: np.ndarray, parts: np.ndarray) -> bool:
    if stream["kind"] != K.PARTS:
        return bool(stream["kind"] == K.TABLE or stream["value"] > 0)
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
    if not np.any(used["BLOCKING"]) or header["defers"] or any(np.any(used[name]) for name in ACT_AT_ONCE):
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
    if expression.role in (K.OVER_TIME, K.AT_HORIZON):
        return False
    return any(leaf.operation == "present" for leaf in expression.tree.leaves())


def flags_of(header: Mapping[str, float], arrays: Arrays, expressions: list[Expression]) -> dict[str, bool]:
    """Every feature, and whether the Plan has it."""
    roles = {expression.role for expression in expressions}
    used = _of_header(header) | _of_stations(arrays) | _of_nodes(arrays)
    used |= {name: role in roles for name, role in BY_ROLE.items()} | {
        "FORMULAS": bool(roles),
        "LOOPS": header["loops"],
        "PRESENT_FORMULAS": any(_reads_movers(expression) for expression in expressions),
    }
    return {name: bool(np.count_nonzero(flags)) for name, flags in used.items()}
