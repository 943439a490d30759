"""Checks of a model for which there is no real data: extreme conditions, sensitivity and the exact solution."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusim.analysis.accuracy.exact import verify
from gpusim.analysis.accuracy.markov import why_not_markov
from gpusim.errors import InputError
from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.parts.schedules import Schedule
from gpusim.results.digits import interval_text
from gpusim.results.estimates import combined, stacked
from gpusim.results.loads import offered_loads
from gpusim.results.result import record_of, statistic_of
from gpusim.results.study import Study
from gpusim.runs.session import variant_runs
from gpusim.runs.settings import Settings


def _changed(staff: Any, staffing: Schedule, change: Callable[[float], float]) -> Any:
    if isinstance(staff, Formula):
        return "inf" if change(0) == math.inf else f"({staff}) + {change(0)}"
    return {"at": staffing.at, "values": [change(n) for n in staffing.values], "repeat": staffing.repeat}


def _staffed(model: Model, change: Callable[[float], float]) -> Model:
    """The model with `change` applied to every number of servers and units, and no limit on places."""
    data = model.to_dict()
    for name, pool in model.pools.items():
        data["pools"][name]["size"] = _changed(pool.size, pool.staffing, change)
    for name, station in data["stations"].items():
        if model.stations[name].is_junction:
            continue
        staffing = model.stations[name].staffing
        station["servers"] = _changed(model.stations[name].servers, staffing, change)
        if (capacity := station.pop("capacity", None)) is not None:
            station["waiting_room"] = max(capacity - min(staffing.values[0], capacity), 0)
    return Model.from_dict(data)


def plausibility(model: Model, replications: int, settings: Settings) -> Study:
    variants = [
        model,
        _staffed(model, lambda n: n),
        _staffed(model, lambda n: n + 1),
        _staffed(model, lambda n: math.inf),
    ]
    with variant_runs(variants, replications, settings, lambda result: None) as (base, same, more, endless):
        queues = [statistic_of(result, "system.mean_queue") for result in (same, more, endless)]
        change = combined(np.array([-1, 1]), stacked(queues[:2])).estimate(settings.confidence)
        stranded = sum(
            base.estimate(f"stations.{name}.unfinished").estimate for name in record_of(base).busiest_first()
        )
        loads = {name: load for name, load in offered_loads(record_of(base)).items() if load is not None}
        odd = [f"{name} ({load:.3g})" for name, load in loads.items() if load and not 0.02 < load < 3]
        checks = [
            ("With unlimited servers nobody waits", queues[2].value == 0, f"mean queue {float(queues[2].value):.3g}"),
            (
                "One more server everywhere shortens the queues",
                not change.low > 0,
                f"changes by {interval_text(change)}",
            ),
            ("Every customer finishes", stranded == 0, f"{stranded:.3g} a replication do not"),
            ("Offered loads are between 0.02 and 3 (else check the units)", not odd, ", ".join(odd) or "all are"),
        ]
        checks = checks[
            2 * any(station.start_when or station.speed for station in model.stations.values()) :
        ]  # more may not help then
        if why_not_markov(model) is None and base.sampling == "independent":
            try:
                checked = verify(base).answer
                checks.append(
                    (
                        "The simulation agrees with the exact solution",
                        checked["agrees"],
                        f"p = {checked['p_value']:.2g}",
                    )
                )
            except InputError as error:
                checks.append(("The exact solution is out of reach", True, str(error)))
        failed = [name for name, passed, _ in checks if not passed]
        verdict = (
            f"This does not hold: {'; '.join(failed)}."
            if failed
            else f"The model passes {len(checks)} checks of plausibility."
        )
        findings = [
            verdict,
            "Without real data this cannot show that it matches reality. `gpusim sensitivity` shows "
            "which inputs matter.",
        ]
        rows = [{"check": name, "passed": bool(passed), "detail": detail} for name, passed, detail in checks]
        answer = {"verdict": "implausible" if failed else "plausible"}
        return Study(
            "validate", "Validation without real data", findings, answer, {"checks": rows}, base.warnings, model, [base]
        )
