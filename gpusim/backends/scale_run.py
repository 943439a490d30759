"""Planning a model whose formulas or rules hide its pace, from a short run on the NumPy backend.

This scale run has a seed of its own, so the clock that it leads to depends on the model alone.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean
from typing import Any

from gpusim.backends.reference.draws import Draws
from gpusim.backends.reference.events.formulas import Formulas
from gpusim.backends.reference.events.loop import EVENTS_BETWEEN_LOOKS, Replication
from gpusim.backends.reference.events.running_sums import Totals
from gpusim.backends.reference.events.world import Spec, World
from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.planning.clock import TimeScales
from gpusim.planning.codes import Role
from gpusim.planning.plan import Plan
from gpusim.planning.planner import build_plan

MAX_EVENTS, MAX_REPLICATIONS = 2000, 8
TAIL = 100  # how many times longer than the scale run's longest a service may be
MAX_VISITS_EACH = 100  # that a customer is taken to make, where `stop_after` limits the customers
EXPLODED = 1e16  # times its first value, and times one arrival in the horizon: a rate that no clock can follow


class _Enough(Exception):
    pass


def _watch(plan: Plan) -> tuple[dict[int, list[float]], float]:
    """The values of each formula, and the visits in a replication. A formula that fails is left to the real run."""
    spec, draws, events, visits = Spec(plan), Draws(plan, range(MAX_REPLICATIONS)), 0, []
    formulas = Formulas(spec)
    formulas.seen = defaultdict(list)

    def look(world: World) -> None:
        nonlocal events
        events += EVENTS_BETWEEN_LOOKS
        if events >= MAX_EVENTS or world.now > spec.horizon:
            raise _Enough

    for replication in range(MAX_REPLICATIONS):
        world = World(spec, replication, draws.of(replication))
        with contextlib.suppress(_Enough, InputError):
            Replication(world, formulas, Totals()).run(look)
        seen, initial = sum(station.visits for station in world.stations), int(plan.nodes["initial"].sum())
        if world.now:
            share = 1 if world.is_stopped else min(world.now / spec.horizon, 1)
            visits.append(max(seen - initial, 0) / share + initial)
        if (events := events + 2 * seen) >= MAX_EVENTS:
            break
    return formulas.seen, fmean(visits) if visits else plan.visits


def _mean(values: list[float]) -> float:
    """Infinite if their sum is."""
    try:
        return fmean(values)
    except OverflowError:
        return math.inf


def _refuse_exploding_rates(model: Model, plan: Plan, seen: dict[int, list[float]]) -> None:
    """A rate that each arrival raises brings ever more of them, until no time passes between two."""
    for i, rates in seen.items():
        expression = plan.expressions[i]
        if expression.role != Role.RATE:
            continue
        first = next((rate for rate in rates if rate > 0), math.inf)
        if max(rates, default=0) > EXPLODED * max(first, 1 / model.horizon):
            raise InputError(
                f"{expression.path}: the arrival rate grows without bound, from {first:.3g} to {max(rates):.3g} in a "
                "trial run; cap it with min(), or limit the station's room"
            )


def _typical_times(model: Model, plan: Plan, seen: dict[int, list[float]]) -> Iterator[tuple[float, str]]:
    positive = {i: [value for value in values if value > 0] for i, values in seen.items()}
    means = {i: _mean(values) for i, values in positive.items() if values}
    for i, mean in means.items():
        role, path = plan.expressions[i].role, plan.expressions[i].path
        if role in (Role.WORK, Role.LIMIT, Role.RATE):
            yield 1 / max(positive[i]) if role == Role.RATE else mean, path
    for node in plan.nodes:
        if (speed := int(plan.stations["speed"][node["station"]])) in means:
            work = means.get(int(node["service_formula"]), model.nodes[node["row"]].mean_service)
            if work > 0:
                yield work / means[speed], plan.expressions[speed].path


def _time_scales(model: Model) -> TimeScales:
    plan = build_plan(model, 0)
    seen, visits = _watch(plan)
    _refuse_exploding_rates(model, plan, seen)
    works = [(i, max(values)) for i, values in seen.items() if plan.expressions[i].role == Role.WORK and any(values)]
    longest = [(TAIL * work, plan.expressions[i].path) for i, work in works]
    if model.stop_after:
        visits = min(visits, MAX_VISITS_EACH * model.stop_after)
    return TimeScales(tuple(_typical_times(model, plan, seen)), tuple(longest), visits)


def plan_for(model: Model, seed: int, **options: Any) -> Plan:
    """`build_plan`, after a scale run if the model needs one. A model that is run again is not planned again."""
    if model.hides_its_pace and "time_scales" not in model.kept:
        model.kept["time_scales"] = _time_scales(model)
    if options.get("tables"):
        return build_plan(model, seed, time_scales=model.kept.get("time_scales"), **options)
    if model.kept.get("options") != options:
        plan = build_plan(model, seed, time_scales=model.kept.get("time_scales"), **options)
        model.kept.update(plan=plan, options=options)
    return model.kept["plan"].with_seed(seed)
