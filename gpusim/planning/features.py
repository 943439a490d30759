"""What a kernel must be able to do for a Plan. Each feature is a HAS_ constant in its source."""

from collections.abc import Mapping

import numpy as np

from gpusim.planning.expressions import Expression
from gpusim.tally.headers import NEVER, K

PLAIN_FEATURES = frozenset(
    {"WARMUP", "SAMPLING", "PARTS", "TARGET", "LIMITS", "INITIAL", "SOURCES", "UNLIMITED", "PATIENCE"}
)
SHORTCUT_FEATURES = PLAIN_FEATURES | {
    *("SYSTEM", "ROUTING", "CLASSES", "CLOSING", "INTERVALS", "QUANTILES", "LEVEL", "SHIFTS", "STALLS", "RATES"),
}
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
Arrays = Mapping[str, np.ndarray]


def _of_header(header: Mapping[str, float]) -> dict[str, object]:
    same = ("warmup", "sampling", "system", "closing", "counting", "intervals", "quantiles", "sojourn_quantiles")
    of_language = ("pools", "dials", "measures", "attributes", "variables", "log")
    flags: dict[str, object] = {name.upper(): header[name] for name in (*same, *of_language)}
    return flags | {"CUTS": header["cut"], "DEFERRING": header["defers"], "WATCHING": header["watches"]}


def _of_stations(arrays: Arrays) -> dict[str, object]:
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


def _of_nodes(arrays: Arrays) -> dict[str, object]:
    nodes, rules = arrays["Node"], arrays["Rule"]
    times = np.concatenate([nodes["gap"], nodes["service"], nodes["patience"]])
    return {
        "CLASSES": len(set(nodes["station"].tolist())) < len(nodes),  # at one station
        "PARTS": arrays["Stream"]["kind"][times[times >= 0]] != K.TABLE,  # a time that is more than one table
        "INITIAL": nodes["initial"],
        "SOURCES": nodes["initial"].any() or (nodes["gap"] >= 0).sum() > 1,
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
        "RULES": len(rules),
        "SHORTEST": rules["choice"] == K.SHORTEST,
        "SAMPLES": rules["sample"] > 0,
        "ROUND_ROBINS": rules["choice"] == K.ROUND_ROBIN,
        "FORKS": rules["choice"] == K.FORK,
        "CLASS_CHANGES": arrays["Step"]["setting"] == K.CLASS,
    }


def flags_of(header: Mapping[str, float], arrays: Arrays, expressions: list[Expression]) -> dict[str, bool]:
    """Every feature, and whether the Plan has it."""
    roles = {expression.role for expression in expressions}
    used = _of_header(header) | _of_stations(arrays) | _of_nodes(arrays)
    used |= {name: role in roles for name, role in BY_ROLE.items()} | {
        "FORMULAS": bool(roles),
        "LOOPS": header["loops"],
    }
    return {name: bool(np.count_nonzero(flags)) for name, flags in used.items()}  # type: ignore[call-overload]
