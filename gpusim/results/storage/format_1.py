"""The legend that a file of format 1 would have had. Frozen: it states what commit d32f590 wrote."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from gpusim.model.model import Model
from gpusim.model.parts.quantile_functions import Law
from gpusim.results.storage.extract import Extract
from gpusim.tally.clock import Clock
from gpusim.tally.tables import Table, lost_tails

OF_CUSTOMERS = (
    "arrivals",
    "lost",
    "balked",
    "abandoned",
    "unfinished",
    "ended",
    "waited",
    "on_time",
    "wait",
    "sojourn",
)
TOTALS = (
    *OF_CUSTOMERS,
    "completed",
    "number_area",
    "queue_area",
    "busy_area",
    "blocked_area",
    "down_area",
    "orbit_area",
)
STATION_TOTALS = ("runs", "run_wait", "run_wait_squared", "duty", "shared_busy", "passed")
RUN_TOTALS = ("duration", "finish", "deadlocked", "cut_short", "cuts")
BINS = {"per_octave": 128, "finest_ticks": 512, "finest_value": 2.0**-23}
MAX_SCHEDULE_INTERVALS = 400
Key = tuple[str, str]


def _flow(data: Mapping[str, Any], node: Key) -> dict[str, Any]:
    """What a class does at a station. Only its arrivals are not the station's by default."""
    station = data["stations"][node[0]]
    if node[1] == "default":
        return station
    shared = {
        key: value for key, value in station.items() if key not in ("interarrival", "arrival_rate", "trace", "initial")
    }
    return shared | station.get("classes", {}).get(node[1], {})


def _shortest(flow: Mapping[str, Any]) -> list[str]:
    listed = flow.get("routing", {}).get("shortest")
    return listed if isinstance(listed, list) else []


def _routes(flow: Mapping[str, Any]) -> list[str]:
    return _shortest(flow) or [to for to, chance in flow.get("routing", {}).items() if chance]


def _nodes(data: Mapping[str, Any]) -> list[Key]:
    """Those that customers can reach: by station, then priority, then class."""
    kinds, found = {"default": {}, **data.get("classes", {})}, set()
    every = [
        (name, kind) for name in data["stations"] for kind in sorted(kinds, key=lambda k: kinds[k].get("priority", 0))
    ]
    todo = [
        n
        for n in every
        if _flow(data, n).get("initial") or _flow(data, n).keys() & {"interarrival", "arrival_rate", "trace"}
    ]
    while todo:
        if (node := todo.pop()) not in found:
            found.add(node)
            todo += [(to, node[1]) for to in _routes(_flow(data, node))]
    return [node for node in every if node in found]


def _edges(model: Model, clock: Clock) -> list[int]:
    horizon = clock.ticks(model.horizon)
    if model.report_every:
        return [*range(0, horizon, clock.step(model.report_every)), horizon]
    periods = [
        islice(schedule.periods(model.horizon), MAX_SCHEDULE_INTERVALS + 1) for schedule in model.schedules.values()
    ]
    starts = {clock.ticks(float(f"{start:.14g}")) for own in periods for start, _, _ in own} - {horizon}
    return [*sorted(starts), horizon] if 1 < len(starts) <= MAX_SCHEDULE_INTERVALS else []


def _laws(model: Model) -> Iterator[tuple[str, Law]]:
    yield from model.timed_laws()
    yield from ((f"{n.path}.arrival_factor", n.flow.arrival_factor.law) for n in model.nodes if n.flow.arrival_factor)


def _draws_nothing(data: Mapping[str, Any], model: Model) -> bool:
    for node in model.nodes:
        flow, station, rates = _flow(data, node.key), model.stations[node.station], node.flow.arrival_rate
        chances = [] if _shortest(flow) else list(flow.get("routing", {}).values())
        chances += [node.flow.retrial.probability] if node.flow.retrial else []
        is_poisson = any(getattr(rates, "values", [rates]))
        is_batched = node.flow.interarrival and node.flow.batch and not node.flow.batch.law.is_constant
        if is_poisson or is_batched or _shortest(flow) or station.balking or any(0 < p < 1 - 1e-9 for p in chances):
            return False
    is_shuffled = any(station.discipline == "random" for station in model.stations.values())
    return not is_shuffled and all(law.is_constant for _, law in model.timed_laws())


def legend_of(run: Extract, model: Model, tables: Mapping[str, Table]) -> dict[str, Any]:
    data, clock = run.json("model"), Clock(int(run.attributes["tick_digits"]))
    stations, nodes, horizon = list(data["stations"]), _nodes(data), clock.ticks(model.horizon)
    classes, edges = list(dict.fromkeys(kind for _, kind in nodes)), _edges(model, clock)
    system = len(stations) > 1 or any(_routes(_flow(data, node)) or "retrial" in _flow(data, node) for node in nodes)
    owners = [*(("node", *node) for node in nodes), *(("journey", kind) for kind in classes * system)]
    slots = [(*owner, total) for owner in owners for total in TOTALS]
    slots += [("station", name, total) for name in stations for total in STATION_TOTALS]
    histograms = [*(("station", name, "present") for name in stations), *[("system", "present")] * system]
    return {
        "seed": int(run.attributes["seed"]),
        "sampling": run.attributes["sampling"],
        "tick_digits": clock.digits,
        "horizon": horizon,
        "warmup": clock.ticks(model.warmup),
        "observe_every": min(clock.step(model.observe_every) if model.observe_every else -(-horizon // 100), horizon),
        "edges": edges,
        "stations": stations,
        "nodes": nodes,
        "classes": classes,
        "system": system,
        "groups": run.arrays["tally/sums"].shape[1],
        "interval_groups": run.arrays["tally/intervals"].shape[1] if edges else 256,
        "closing": model.drain or model.stop_after is not None,
        "days": max((trace.day_count for trace in model.traces), default=1),
        "is_deterministic": _draws_nothing(data, model),
        "has_waits": bool(model.wait_quantiles),
        "heavy_tails": lost_tails(_laws(model), tables),
        "slots": slots + [("run", total) for total in RUN_TOTALS],
        "interval_slots": OF_CUSTOMERS,
        "histograms": histograms + [("node", *node, "wait") for node in nodes if model.wait_quantiles],
        "bins": BINS,
    }


def about_the_job(data: Mapping[str, Any]) -> dict[str, Any]:
    """That it was counted in format 1, and which later correction changes its model's results."""
    for node in _nodes(data):
        for name in listed if len(listed := set(_shortest(_flow(data, node)))) > 1 else ():
            servers = data["stations"][name].get("servers", 1)
            if 0 in (servers["values"] if isinstance(servers, dict) else [servers]):
                return {"format": 1, "corrected": f"`shortest` sent customers to {name} while nobody was on duty there"}
    return {"format": 1}
