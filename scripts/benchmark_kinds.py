"""What a visit costs in other models of each kind. Needs the `bench` extra.

Usage: python scripts/benchmark_kinds.py [kinds] [options]

The ratios of `kinds` are to the Numba loop for the model that was changed, visit for visit, in alternating rounds.
"""

import math
import sys
from functools import partial
from typing import Any

import numpy as np
from benchmark import LOOPS, Work, race
from benchmark_models import MODELS

import gpusim
from gpusim.results.spread import with_spread

ROUNDS = 15
HOURS = [0, 120, 240, 360]
DAY = {
    "arrival_rate": {"at": HOURS, "values": [1.6, 3.2, 2.8, 2]},
    "servers": {"at": HOURS, "values": [7, 13, 12, 8]},
}
REPORTS = {"wait_quantiles": [0.9], "report_every": 60, "drain": True}


def at(station: str, **keys: Any) -> dict[str, Any]:
    return {f"stations.{station}.{key}": value for key, value in keys.items()}


def exponential(mean: float) -> dict[str, Any]:
    return {"dist": "exponential", "mean": mean}


def ring(size: int) -> gpusim.Model:
    """Customers enter at every station, and go on to either neighbor."""
    each = {"arrival_rate": 0.08, "service": exponential(4), "servers": 2}
    stations = {str(i): each | {"routing": {str((i + step) % size): 0.37 for step in (1, -1)}} for i in range(size)}
    return gpusim.load_model({"horizon": 500, "observe_every": 10, "stations": stations})


CHANGES: dict[str, dict[str, dict[str, Any] | gpusim.Model]] = {
    "mm1k": {
        "gamma service, warm-up, target": at("desk", service={"dist": "gamma", "mean": 100, "sd": 50}, wait_target=60)
        | {"warmup": 600},
        "constant service": at("desk", service=100),
        "three servers, room for 20": at("desk", servers=3, waiting_room=20, service=exponential(300)),
        "LIFO": at("desk", discipline="lifo"),
    },
    "callcenter": {
        "100 agents": at("agents", servers=100, arrival_rate=24),
        "1,000 agents": at("agents", servers=1000, arrival_rate=240),
        "changing rate and staff": at("agents", **DAY),
        "the same, with quantiles and `drain`": at("agents", **DAY) | REPORTS,
        "`queue_level`": at("agents", queue_level=10),
        "LIFO": at("agents", discipline="lifo"),
        "retrials": at("agents", waiting_room=8, retrial={"probability": 0.6, "delay": exponential(10)}),
    },
    "network": {
        "lognormal repair, abandonment": at(
            "repair", service={"dist": "lognormal", "mean": 1.2, "sd": 1}, patience=exponential(10)
        ),
        "a ring of 12 stations, each a source": ring(12),
        "changing rate and staff": at("intake", arrival_rate={"at": HOURS, "values": [0.7, 1.2, 1.1, 1]})
        | at("test", servers={"at": HOURS, "values": [2, 4, 4, 3]}),
        "a full station loses": at("test", waiting_room=4, when_full="lose"),
        "a full station blocks": at("test", waiting_room=4),
    },
    "line": {
        "a tenth scrapped at b, with quantiles": at("b", routing={"c": 0.9}) | {"sojourn_quantiles": [0.9]},
        "no limits": {f"stations.{name}.waiting_room": math.inf for name in "abcd"},
        "`queue_level`": at("a", queue_level=5),
        "two slower servers at b": at("b", servers=2, service=exponential(2)),
    },
}


# A station of each model, and a staffing schedule for it.
STAFFED = {
    "mm1k": ("desk", {"at": [0, 2000, 4000], "values": [1, 2, 1]}),
    "callcenter": ("agents", {"at": HOURS, "values": [10, 12, 11, 9]}),
    "network": ("test", {"at": HOURS, "values": [3, 4, 4, 3]}),
    "line": ("b", {"at": [0, 240, 270], "values": [1, 0, 1]}),
}


def with_trace(model: gpusim.Model) -> gpusim.Model:
    """With twenty days of its own arrivals in their place."""
    first = next(iter(model.stations))
    visits = gpusim.replay(gpusim.run(model, 20, seed=1), range(20))
    visits = visits[visits["arrived"] <= model.horizon].groupby(["replication", "customer"], as_index=False).first()
    keys = model.to_dict()
    station = {key: value for key, value in keys["stations"][first].items() if "arrival" not in key}
    keys["stations"][first] = station | {"trace": {"arrivals": visits["arrived"], "days": visits["replication"]}}
    return gpusim.load_model(keys)


def with_options(name: str) -> dict[str, gpusim.Model]:
    model, (station, servers) = MODELS[name], STAFFED[name]
    measure = {"per": "replication", "value": f"metric('stations.{station}.p_wait') > 0.5"}
    return {
        "Sojourn quantiles": model.with_values({"sojourn_quantiles": [0.95]}),
        "`--spread`": with_spread(model),
        "A measure by replication": model.with_values({"measures.bad": measure}),
        "A schedule with `waiting_room`": model.with_values(
            at(station, servers=servers, waiting_room=7, when_full="lose")
        ),
        "A trace": with_trace(model),
    }


def native(model: gpusim.Model) -> Work:
    return partial(gpusim.run, model, seed=1, threads=1, backend="native", progress=False)


def options() -> None:
    """Each option's time over that of the plain run."""
    columns = []
    for name in STAFFED:
        models = with_options(name)
        found = race({what: native(m) for what, m in (models | {"plain": MODELS[name]}).items()}, ROUNDS)
        columns.append({what: np.median(np.divide(found[what][0], found["plain"][0])) for what in models})
    print(f"| Option | {' | '.join(STAFFED)} |\n" + "|---" * (1 + len(STAFFED)) + "|")
    for what in columns[0]:
        print(f"| {what} | {' | '.join(f'{column[what]:.2f}' for column in columns)} |", flush=True)


def kinds() -> None:
    print("| From | Change | Kernel | ns a visit | Numba loop's time over ours |\n" + "|---" * 5 + "|")
    for name, changes in CHANGES.items():
        base = MODELS[name]
        for what, change in changes.items():
            model = change if isinstance(change, gpusim.Model) else base.with_values(change)
            found, facts = (
                race({"ours": native(model), "peer": LOOPS[name]}, ROUNDS),
                gpusim.check(model).answer,
            )
            each = np.divide(found["ours"][0], facts["visits"])
            peer = np.divide(found["peer"][0], gpusim.check(base).answer["visits"])
            print(
                f"| {name} | {what} | {facts['kernel']} | {np.median(each) * 1e9:.1f} | {np.median(peer / each):.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("kinds", "options"):
        {"kinds": kinds, "options": options}[part]()
