"""What the event kernel is compiled for: a Plan's structure, without its numbers."""

from dataclasses import dataclass

import numpy as np

from gpusim.backends.compiled.codegen.declarations import structural_records
from gpusim.backends.compiled.codegen.formula_source import Code, codes_of
from gpusim.backends.compiled.codegen.views import Column
from gpusim.planning import records
from gpusim.planning.codes import Special
from gpusim.planning.flags import Flag
from gpusim.planning.plan import Plan

MANY_SERVERS = 24  # from here on the load says how many are busy


@dataclass(frozen=True)
class Structure:
    features: frozenset[Flag]
    sizes: tuple[tuple[str, int], ...]  # of the arrays in codegen/event_state.py
    columns: tuple[tuple[tuple[str, str], Column], ...]  # the values of each record's structural fields
    codes: tuple[Code, ...]


def _pending_events(plan: Plan) -> int:
    """How many events that usually come to pass there may be at once."""
    stations, arrays = plan.stations, plan.arrays
    servers = np.where(stations["paced"], 1, stations["most_servers"]) * (1 - stations["junction"])
    pooled = min(int(servers[stations["has_needs"] > 0].sum()), int(arrays["SharedPool"]["most"].sum()))
    schedules = (
        (stations["schedule"] >= 0).sum()
        + (arrays["SharedPool"]["schedule"] >= 0).sum()
        + len(arrays["ScheduledParameter"])
    )
    services = int(servers[stations["has_needs"] == 0].sum()) + pooled
    return int(
        (services if services < MANY_SERVERS else min(services, plan.room.busy)) + len(arrays["Source"]) + schedules
    )


def _sizes(plan: Plan) -> dict[str, int]:
    header, arrays = plan.header, plan.arrays
    counted = ("stations", "sites", "nodes", "rows", "classes", "lines", "sources", "pools", "parameters", "measures")
    return {name.upper(): header[name] for name in (*counted, "streams", "attributes", "variables", "row")} | {
        "EVENTS": _pending_events(plan),
        "MAX_LINES": int(plan.stations["lines"].max()),
        "NEEDS": int(arrays["Line"]["needs"].max()),
        "SHELVES": int(arrays["Line"]["shelf"].max()) + 1,
        "ROUND_ROBINS": int(arrays["Rule"]["turn"].max(initial=-1)) + 1,
        "SAMPLE": int(arrays["Rule"]["sample"].max(initial=0)),
        "GOALS": max(len(plan.nodes), len(arrays["Rule"]) - Special.LEAVES + 1),
    }


def first_reals(plan: Plan) -> list[int]:
    """Where each formula's numbers begin."""
    return np.cumsum([0, *(len(expression.numbers) for expression in plan.expressions)]).tolist()[:-1]


def _structural_columns(plan: Plan) -> dict[tuple[str, str], Column]:
    columns: dict[tuple[str, str], Column] = {("Formula", "first_real"): tuple(first_reals(plan))}
    for field in records.Header.structural_fields:
        columns["Header", field] = (int(plan.header[field]),)
    for record in structural_records():
        if (array := plan.arrays.get(record.__name__)) is not None:
            columns |= {(record.__name__, field): tuple(array[field].tolist()) for field in record.structural_fields}
    return columns


def structure_of(plan: Plan) -> Structure:
    key = "structure", plan.room.long_counts
    if key not in plan.prepared:
        plan.prepared[key] = Structure(
            plan.features | ({Flag.LONG_COUNTS} if plan.room.long_counts else set()),
            tuple(_sizes(plan).items()),
            tuple(sorted(_structural_columns(plan).items())),
            codes_of(plan),
        )
    return plan.prepared[key]
