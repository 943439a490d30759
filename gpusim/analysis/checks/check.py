"""Explaining a model before it is run."""

import math
from collections.abc import Iterator

import numpy as np

from gpusim.backends.backend import check_histograms
from gpusim.backends.compiled.recursion_build import MAX_LEAVES
from gpusim.backends.scale_run import plan_for
from gpusim.errors import InputError
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.model.model import Model
from gpusim.model.parts.schedules import Schedule
from gpusim.model.theory.diagnostics.collect import diagnose_model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic, texts_of
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.levels import settled_from
from gpusim.model.theory.offered import exact_loads, exact_rates
from gpusim.model.theory.stability import undecided_stations
from gpusim.model.theory.work import mean_service
from gpusim.planning.plan import Plan
from gpusim.results.diagnostics.collect import NEVER_SETTLES, diagnose_behavior, diagnose_run, gravest_first
from gpusim.results.digest import Row
from gpusim.results.loads import MeasuredLoads, offered_loads
from gpusim.results.record import Record
from gpusim.results.result import record_of
from gpusim.results.study import Study
from gpusim.runs.run import run
from gpusim.runs.watch import duration_text

SECONDS_PER_VISIT = {"fifo": 7e-9, "network": 2e-8, "series": 1.5e-8, "event": 7e-8}  # one native thread, by kernel
PILOT_VISITS = 4e5  # over all its replications
MAX_PILOT_REPLICATIONS = 256
FIRST_PILOT_REPLICATIONS = 16  # enough if they show a backlog, which takes long to follow past the horizon
MAX_VISITS_EACH = 1e5  # in one replication; a longer horizon is cut
MAX_VISITS_EACH_IF_VARYING = 4e6  # where a part of the horizon does not stand for the whole


def _needs_a_pilot(model: Model) -> bool:
    """Unless theory gives every load, and tells whether the queues grow and their customers finish."""
    flows = flows_of(model)
    can_stall = any(station.is_gated or 0 in station.staffing.values for station in model.stations.values())
    if model.hides_its_pace or model.pools or flows.blocking or can_stall or undecided_stations(model):
        return True
    return not flows.behind_losses.isdisjoint(flows.open_nodes)


def _pilot(model: Model, plan: Plan) -> Record:
    visits = max(plan.visits, 1)
    most = MAX_VISITS_EACH_IF_VARYING if model.schedules or model.traces else MAX_VISITS_EACH
    share = min(most / visits, 1)
    shorter = {
        "horizon": share * model.horizon,
        "warmup": share * model.warmup,
        "observe_every": None,
        "report_every": None,
        "counting": "arrivals",
    }
    count = int(np.clip(PILOT_VISITS / (share * visits), 1, MAX_PILOT_REPLICATIONS))
    short_model = model.with_values(shorter)
    first = record_of(run(short_model, min(count, FIRST_PILOT_REPLICATIONS), seed=0, progress=False))
    is_slow_to_follow = any(diagnostic.code in NEVER_SETTLES for diagnostic in diagnose_run(first))
    if is_slow_to_follow or count <= FIRST_PILOT_REPLICATIONS:
        return first
    return record_of(run(short_model, count, seed=0, progress=False))


def _stands_for_the_model(pilot: Record, model: Model) -> bool:
    """Not if it was cut short before the schedules had run their course."""
    return pilot.model.horizon == model.horizon or settled_from(pilot.model) is not None


def _staff_text(staff: object, staffing: Schedule) -> str:
    if isinstance(staff, str):
        return "by formula"
    fewest = f"{min(staffing.values):g}"
    return f"{fewest} to {max(staffing.values):g}" if len(staffing.values) > 1 else fewest


def _rate_and_service(model: Model, name: str, pilot: Record | None) -> tuple[float, float]:
    """Over all the classes at a station. A closed network has a rate only if a pilot was run."""
    nodes = flows_of(model).at(name)
    rates = [exact_rates(model)[node.key] for node in nodes]
    services = [mean_service(model, node) for node in nodes]
    if pilot:
        measured = MeasuredLoads(pilot)
        rates = [measured.arrival_rate(n) if math.isnan(rate) else rate for n, rate in zip(nodes, rates, strict=True)]
        is_paced = model.stations[name].speed is not None
        pairs = zip(nodes, services, strict=True)
        services = [measured.server_time(node) if is_paced or math.isnan(own) else own for node, own in pairs]
    rate = sum(rates)
    if not rate > 0:
        return rate, services[0] if services else math.nan
    return rate, sum(own * service for own, service in zip(rates, services, strict=True) if own) / rate


def _station_row(model: Model, name: str, load: float | None, pilot: Record | None) -> Row:
    station = model.stations[name]
    rate, service = _rate_and_service(model, name, pilot)
    if station.is_junction:
        return {"station": name, "arrival rate": rate, "discipline": "junction"}
    servers = _staff_text(station.servers, station.staffing)
    if station.has_needs and servers == "inf":
        servers = "from pools"
    elif station.copies > 1:
        servers += f" in each of {station.copies}"
    places = station.places(max(station.staffing.values))
    return {
        "station": name,
        "arrival rate": rate,
        "mean service": service,
        "servers": servers,
        "offered load": load,
        "places": int(places) if places < math.inf else "unlimited",
        "discipline": station.discipline,
    }


def _loads(model: Model, pilot: Record | None) -> dict[str, float | None]:
    """Theory's are for the whole horizon, which the pilot's may not be."""
    exact = {name: exact_loads(model)[f"stations.{name}"] for name in model.stations}
    known = {name: load if math.isfinite(load) else None for name, load in exact.items()}
    if not pilot:
        return known
    measured = offered_loads(pilot)
    if _stands_for_the_model(pilot, model):
        return measured
    return {name: load or measured[name] for name, load in known.items()}


def _cost(model: Model, plan: Plan, is_overloaded: bool) -> tuple[float, str]:
    """The seconds for a million replications on one thread, and that in words."""
    servers = int(plan.stations["most_servers"][plan.stations["most_servers"] < 2**30].max(initial=1))
    is_too_large = min(servers, plan.visits) > MAX_LEAVES or (is_overloaded and plan.visits > MAX_LEAVES)
    kernel = "event" if is_too_large else plan.kernel  # a recursion kernel would hand over
    each = SECONDS_PER_VISIT[kernel] * max(1, math.log2(min(servers, plan.visits + 1) + 1) / 3)
    seconds = 1e6 * (plan.visits + plan.legend.points * len(model.stations) / 4) * each
    return seconds, (
        f"A replication has about {plan.visits:,.0f} station visits, "
        f"so a million take {'at least' if is_overloaded else 'roughly'} "
        f"{duration_text(seconds)} on one CPU thread with the {kernel} kernel (`gpusim plan` measures it)."
    )


def _size(model: Model, plan: Plan) -> str:
    unit = f" {model.time_unit}" if model.time_unit else ""
    start = f" from {model.starts_at}" if model.starts_at else ""
    return (
        f"The model is valid: {len(model.stations)} station(s) and {len(plan.legend.classes)} class(es) over "
        f"{model.horizon:g}{unit}{start}, observed at {plan.legend.points:,} times."
    )


def _sharing_limits(model: Model) -> Iterator[str]:
    for name, station in model.stations.items():
        if station.discipline == "processor_sharing" and station.waiting_room is not None:
            yield (
                f"At {name} nobody waits under processor_sharing: waiting_room only limits how many share the servers, "
                f"to servers + waiting_room = {station.places(max(station.staffing.values)):g}. "
                "capacity says that directly."
            )


def _diagnosed(model: Model, plan: Plan) -> tuple[list[Diagnostic], Record | None]:
    """The warnings, and the pilot if there is one."""
    diagnostics = gravest_first(list(diagnose_model(model)))
    if not _needs_a_pilot(model):
        return diagnostics, None
    try:
        pilot = _pilot(model, plan)
    except InputError as error:
        cause = f"A short pilot run failed: {error}"
        return [*diagnostics, Diagnostic(Code.PILOT_FAILED, "", cause, "A full run is likely to fail too.")], None
    if _stands_for_the_model(pilot, model):
        diagnostics += diagnose_behavior(pilot)
    return gravest_first(diagnostics), pilot


def check(model: ModelLike) -> Study:
    """Validates a model and explains it: offered loads, size, expected cost and warnings. `gpusim.plot` draws it.

    What theory cannot tell comes from a short pilot run.
    """
    model = load_model(model)
    plan = plan_for(model, 0)
    check_histograms(plan, plan.room.widths)
    diagnostics, pilot = _diagnosed(model, plan)
    loads = _loads(model, pilot)
    seconds, cost = _cost(model, plan, any(diagnostic.code == Code.OVERLOAD for diagnostic in diagnostics))
    findings = [_size(model, plan), cost]
    if pilot:
        findings.append("Figures that formulas, rules, losses or pools hide come from a short pilot run.")
    findings += _sharing_limits(model)
    answer = {
        "offered_load": loads,
        "visits": plan.visits,
        "time_points": plan.legend.points,
        "tick": 1 / plan.legend.clock.per_unit,
        "kernel": plan.kernel,
        "rough_seconds_per_million": seconds,
        "diagnostics": [diagnostic.as_dict() for diagnostic in diagnostics],
    }
    tables = {"stations": [_station_row(model, name, load, pilot) for name, load in loads.items()]}
    if model.pools:
        busy = {name: pilot.estimate(f"pools.{name}.utilization").estimate if pilot else None for name in model.pools}
        answer["pool_utilization"] = busy
        tables["pools"] = [
            {"pool": name, "size": _staff_text(pool.size, pool.staffing), "utilization": busy[name]}
            for name, pool in model.pools.items()
        ]
    return Study("check", "Model check", findings, answer, tables, texts_of(diagnostics), model)
