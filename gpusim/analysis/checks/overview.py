"""Explaining a model before it is run."""

import math
from collections.abc import Iterator

import numpy as np

from gpusim.backends.backend import check_histograms
from gpusim.backends.compiled.variants import MOST_LEAVES
from gpusim.backends.pilot import plan_for
from gpusim.errors import InputError
from gpusim.model.loading import ModelLike, load_model
from gpusim.model.model import Model
from gpusim.model.schedules import Schedule
from gpusim.model.theory.diagnostics.collect import diagnose_model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic, texts_of
from gpusim.planning.plan import Plan
from gpusim.results.digest import Row
from gpusim.results.loads import offered_loads
from gpusim.results.record import Record
from gpusim.results.result import record_of
from gpusim.results.study import Study
from gpusim.runs.progress import duration_text
from gpusim.runs.run import run

SECONDS_PER_VISIT = {"fifo": 7e-9, "network": 2e-8, "series": 1.5e-8, "event": 7e-8}  # one native thread, by kernel
PILOT_VISITS, MOST_IN_A_PILOT = 4e5, 256


def _pilot(model: Model, plan: Plan) -> Record:
    share = min(PILOT_VISITS / max(plan.visits, 1), 1)
    shorter = {
        "horizon": share * model.horizon,
        "warmup": share * model.warmup,
        "observe_every": None,
        "report_every": None,
    }
    count = int(np.clip(PILOT_VISITS / max(plan.visits, 1), 1, MOST_IN_A_PILOT))
    return record_of(run(model.with_values(shorter | {"counting": "arrivals"}), count, seed=0, progress=False))


def _staff_text(staff: object, staffing: Schedule) -> str:
    return (
        "by formula"
        if isinstance(staff, str)
        else f"{min(staffing.values):g}" + f" to {max(staffing.values):g}" * (len(staffing.values) > 1)
    )


def _station_row(model: Model, name: str, load: float | None, pilot: Record | None) -> Row:
    station, here = model.stations[name], [(node, model.traffic.rates[node.key]) for node in model.traffic.at[name]]
    rate = sum(rate for _, rate in here)
    service = (
        sum(node.mean_service * own for node, own in here) / rate
        if rate > 0
        else here[0][0].mean_service
        if here
        else math.nan
    )
    if pilot and math.isnan(rate):
        rate = float(pilot.metrics[f"stations.{name}.arrivals"].value) / (pilot.model.horizon - pilot.model.warmup)
    if station.is_junction:
        return {"station": name, "arrival rate": rate, "discipline": "junction"}
    if pilot and (math.isnan(service) or station.speed):
        service = float(
            pilot.metrics[f"stations.{name}.mean_sojourn"].value - pilot.metrics[f"stations.{name}.mean_wait"].value
        )
    places, servers = station.places(max(station.staffing.values)), _staff_text(station.servers, station.staffing)
    row = {
        "station": name,
        "arrival rate": rate,
        "mean service": service,
        "servers": servers + f" in each of {station.copies}" * (station.copies > 1),
    }
    if station.has_needs and servers == "inf":
        row["servers"], load = "from pools", None
    return row | {
        "offered load": load,
        "places": int(places) if places < math.inf else "unlimited",
        "discipline": station.discipline,
    }


def _cost(model: Model, plan: Plan, is_overloaded: bool) -> tuple[float, str]:
    """The seconds for a million replications on one thread, and that in words."""
    servers = int(plan.stations["most_servers"][plan.stations["most_servers"] < 2**30].max(initial=1))
    is_too_large = min(servers, plan.visits) > MOST_LEAVES or (is_overloaded and plan.visits > MOST_LEAVES)
    kernel = "event" if is_too_large else plan.kernel  # a shortcut would hand over
    each = SECONDS_PER_VISIT[kernel] * max(1, math.log2(min(servers, plan.visits + 1) + 1) / 3)
    seconds = 1e6 * (plan.visits + plan.legend.points * len(model.stations) / 4) * each
    return seconds, (
        f"A replication has about {plan.visits:,.0f} station visits, "
        f"so a million take {'at least' if is_overloaded else 'roughly'} "
        f"{duration_text(seconds)} on one CPU thread with the {kernel} kernel (`gpusim plan` measures it)."
    )


def _sharing_limits(model: Model) -> Iterator[str]:
    for name, station in model.stations.items():
        if station.discipline == "processor_sharing" and station.waiting_room is not None:
            yield (
                f"At {name} nobody waits under processor_sharing: waiting_room only limits how many share the servers, "
                f"to servers + waiting_room = {station.places(max(station.staffing.values)):g}. "
                "capacity says that directly."
            )


def check(model: ModelLike) -> Study:
    """Validates a model and explains it: offered loads, size and expected cost. `gpusim.plot` draws it.

    Loads that formulas or rules hide, and those of pools, come from a short pilot run.
    """
    model = load_model(model)
    plan = plan_for(model, 0)
    pilot = None
    diagnostics = diagnose_model(model)
    check_histograms(plan, plan.room.widths)
    try:
        pilot = _pilot(model, plan) if model.hides_its_pace or model.pools else None
    except InputError as error:
        diagnostics.append(Diagnostic(Code.PILOT_FAILED, "", f"A short pilot run failed: {error}", "Mend that first."))
    loads = model.offered_loads()
    loads |= {name: offered_loads(pilot)[name] for name in loads if pilot and loads[name] is None}
    busy = {name: float(pilot.metrics[f"pools.{name}.utilization"].value) if pilot else None for name in model.pools}
    overloads = [diagnostic for diagnostic in diagnostics if diagnostic.code == Code.OVERLOAD]
    (seconds, cost), unit = _cost(model, plan, bool(overloads)), f" {model.time_unit}" if model.time_unit else ""
    findings = [
        f"The model is valid: {len(model.stations)} station(s) and {len(plan.legend.classes)} class(es) over "
        f"{model.horizon:g}{unit}"
        f"{f' from {model.starts_at}' if model.starts_at else ''}, observed at {plan.legend.points:,} times.",
        cost,
        *["Figures that formulas, rules or pools hide come from a short pilot run."] * bool(pilot),
        *_sharing_limits(model),
    ]
    answer = {
        "offered_load": loads,
        "visits": plan.visits,
        "time_points": plan.legend.points,
        "tick": 1 / plan.legend.clock.per_unit,
        "diagnostics": [diagnostic.as_dict() for diagnostic in diagnostics],
    }
    answer |= {"kernel": plan.kernel, "rough_seconds_per_million": seconds} | (
        {"pool_utilization": busy} if busy else {}
    )
    tables = {"stations": [_station_row(model, name, load, pilot) for name, load in loads.items()]}
    tables |= (
        {
            "pools": [
                {"pool": name, "size": _staff_text(pool.size, pool.staffing), "utilization": busy[name]}
                for name, pool in model.pools.items()
            ]
        }
        if busy
        else {}
    )
    return Study(
        "check",
        "Model check",
        findings,
        answer,
        tables,
        texts_of(diagnostics),
        model,
    )
