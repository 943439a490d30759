"""How many replications a precision takes, and what precision a number of them gives."""

import math
import time
from typing import Unpack

from gpusim.analysis.common import finished
from gpusim.errors import InputError, require_share, whole_number
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.model.model import files_of
from gpusim.results.digits import percent
from gpusim.results.estimates import t_quantile
from gpusim.results.files import check_output
from gpusim.results.result import Result
from gpusim.results.study import Study
from gpusim.runs.precision import Targets, Tolerance, check_target, parse_targets, standing
from gpusim.runs.session import session
from gpusim.runs.settings import MAX_REPLICATIONS, Options, Settings
from gpusim.runs.watch import duration_text

PILOT_SECONDS = 0.3


def _by_formula(
    p: float, precision: str | float | None, replications: float | None, z: float | None, confidence: float
) -> Study:
    require_share("probability", p)
    if (precision is None) == (replications is None):
        raise InputError("give either precision (to find the replications) or replications (to find the precision)")
    if z is not None and not 0 < z < 40:
        raise InputError(f"z: {z!r} must be a positive normal quantile, such as 1.96")
    level = f"z = {z:g}" if z else f"{percent(confidence)} confidence"
    z = z or t_quantile(confidence, math.inf)
    if precision is None:
        n = whole_number("replications", replications, 1, MAX_REPLICATIONS)
        error = z * math.sqrt((1 - p) / (p * n))
        finding = f"{n:,} replications give a probability of {p:g} to within ±{100 * error:.3g}% at {level}."
        answer = {"replications": n, "relative_error": error}
    else:
        wanted = Tolerance.parse(precision)
        error = wanted.amount if wanted.relative else wanted.amount / p
        if not (unrounded := z * z * (1 - p) / p / error / error) < 1e30:
            raise InputError(f"precision: {precision} of {p:g} would take over 1e30 replications; ask for less")
        n = math.ceil(unrounded * (1 - 1e-14))
        finding = f"A probability of {p:g} to within {wanted.show(wanted.amount)} at {level} takes {n:,} replications."
        answer = {"replications": n, "unrounded": unrounded, "relative_error": error}
    warnings = ["Fewer than 10 events are expected, so the normal approximation is poor."] * (n * min(p, 1 - p) < 10)
    return Study("plan", "Replications needed", [finding], answer | {"probability": p, "z": z}, warnings=warnings)


def pilot_run(model: ModelLike, settings: Settings, replications: int, targets: Targets = ()) -> tuple[Result, float]:
    """A pilot, and the replications per second that the backend then reaches."""
    with session([load_model(model)], settings) as current:
        current.intend(range(replications))
        for target in targets:
            check_target(current.results()[0], target)
        current.fill(range(replications))
        result, done, seconds = current.results()[0], replications, 0.0
        while seconds < PILOT_SECONDS and done < MAX_REPLICATIONS / 4:  # timed apart from compiling
            started, done = time.perf_counter(), done * 2
            current.fill(range(done))
            seconds = time.perf_counter() - started
    return result, done / 2 / seconds


def plan(
    model: ModelLike | None = None,
    *,
    probability: float | None = None,
    precision: str | float | None = None,
    replications: float | None = None,
    targets: Targets | None = None,
    z: float | None = None,
    pilot: float = 4096,
    **options: Unpack[Options],
) -> Study:
    """The replications that `precision` needs, or the precision that `replications` give.

    For a `probability` this is a formula. For `targets` of a model it is a pilot run, which also gives the time.
    """
    settings = Settings.of(options)
    if (model is None) == (probability is None):
        raise InputError("give either a model (with targets) or a probability")
    if probability is not None:
        return finished(_by_formula(probability, precision, replications, z, settings.confidence), settings)
    assert model is not None
    model = load_model(model)
    check_output(settings.output, *files_of(model))
    if z is not None:
        raise InputError("z is for a probability; with a model, give confidence")
    if precision is not None and replications is not None:
        raise InputError("give either precision (to find the replications) or replications (to find the precision)")
    wanted = parse_targets(precision if replications is None else "100%", targets)
    if not wanted:
        raise InputError("give a precision and a target, such as --precision 1% --target stations.NAME.mean_wait")
    size = settings.count("pilot", pilot, 32)
    result, rate = pilot_run(model, Settings.of({**options, "output": None, "resume": False}), size, list(wanted))
    standings = [standing(result, *item) for item in wanted.items()]
    warnings = [
        f"{s} in the pilot of {size:,}, so it may take far more; use a larger pilot."
        for s in standings
        if s.achieved == math.inf or s.doubt
    ]
    warnings += [
        f"The pilot of {size:,} saw few events of {s.target} or none, so this assumes that they stay so rare."
        for s in standings
        if s.is_unseen
    ]
    if replications is None:
        needs = [max(math.ceil(s.need(size)), 1) if s.achieved < math.inf else None for s in standings]
        rows = [
            {
                "target": s.target,
                "wanted": s.tolerance.show(s.tolerance.amount),
                "replications": n,
                "seconds": n and n / rate,
            }
            for s, n in zip(standings, needs, strict=True)
        ]
        n = max(filter(None, needs), default=0)
        worst = standings[needs.index(n)].target if n else ""
        finding = f"About {float(f'{n:.2g}'):,.0f} replications are needed, for {worst}" if n else ""
    else:
        n = settings.count("replications", replications)
        errors = [s.achieved * math.sqrt(size / n) for s in standings]
        rows = [{"target": s.target, "relative_error": e} for s, e in zip(standings, errors, strict=True)]
        finding = f"{n:,} replications give about ±{100 * max(errors):.2g}% or better" if max(errors) < math.inf else ""
    finding = (
        f"{finding}; that takes about {duration_text(n / rate)} on {result.backend}."
        if finding
        else "The pilot was too small to tell."
    )
    answer = {"replications": n or None, "seconds": n / rate if n else None, "per_second": rate}
    study = Study("plan", "Replications needed", [finding], answer, {"targets": rows}, warnings, result.model, [result])
    return finished(study, settings)
