"""Exact solutions, and holding a result against one."""

import numpy as np
from scipy import special

from gpusim.analysis.accuracy.markov import MarkovStation
from gpusim.errors import InputError, require_share, whole_number
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.planning.planner import build_plan
from gpusim.results.digits import percent
from gpusim.results.estimates import divide
from gpusim.results.loading import ResultLike, as_result
from gpusim.results.study import Study

LEAST_EXPECTED = 10  # in a chi-square cell; the usual 5 is too few at the small levels used here


def exact(model: ModelLike) -> Study:
    """Solves Erlang's equations for a single Markov station. `answer["probabilities"]` is [time, number present]."""
    model = load_model(model)
    station, legend = MarkovStation(model), build_plan(model, 0).legend
    times = legend.clock.time(legend.times)
    solution, limit = station.transient(times), station.long_run()
    p = solution.probabilities
    p = p if p.shape[1] == station.limit + 1 else p[:, : np.flatnonzero(p.max(axis=0) > 1e-15)[-1] + 1]
    mean = p @ np.arange(p.shape[1])
    shown = np.sort(np.argsort(-p[1:].max(axis=0), kind="stable")[:9])
    rows = [{"time": t, "mean": m} | {f"p{i}": row[i] for i in shown} for t, m, row in zip(times, mean, p, strict=True)]
    findings = [
        f"Up to the horizon, on average {solution.mean_number:.6g} are present and {solution.mean_queue:.6g} wait."
    ]
    tables = {"over time": rows}
    if limit:
        findings.append(
            f"In the long run {limit['mean_number']:.6g} are present, and the mean wait is {limit['mean_wait']:.6g}."
        )
        tables["long run"] = [{"metric": name, "value": value} for name, value in limit.items()]
    answer = {"time": times, "probabilities": p, "mean_number": solution.mean_number, "mean_queue": solution.mean_queue}
    return Study("exact", "Exact solution", findings, answer | {"long_run": limit}, tables, model=model)


def _chi_square(counts: np.ndarray, expected: np.ndarray) -> tuple[float, int, float]:
    """Neighboring states are pooled until each cell expects enough."""
    if counts[expected < 1e-9].any():
        return np.inf, 0, 0.0
    starts, filled = [0], 0.0
    for state, amount in enumerate(expected):
        if (filled := filled + amount) >= LEAST_EXPECTED:
            starts, filled = [*starts, state + 1], 0.0
    if len(starts := starts[:-1]) < 2:
        return 0.0, 0, 1.0
    seen, due = np.add.reduceat(counts, starts), np.add.reduceat(expected, starts)
    statistic = float(((seen - due) ** 2 / due).sum())
    return statistic, len(starts) - 1, float(special.chdtrc(len(starts) - 1, statistic))


def verify(result: ResultLike, *, state: int | None = None, z: float = 3.0, alpha: float = 0.01) -> Study:
    """Holds a result against the exact solution.

    At each time: a chi-square test of all states, and the relative deviation of one `state` (by default 0, or the
    likeliest if 0 is rare) beside what `z` standard errors allow. A right simulator fails with chance `alpha`.
    """
    result = as_result(result)
    require_share("alpha", alpha)
    if not 0 < z < 40:
        raise InputError(f"z: {z!r} must be a positive number of standard errors, such as 3")
    if result.sampling != "independent":
        raise InputError(
            f"the chi-square test needs independent replications, not {result.sampling} ones; run it again"
        )
    truth, counts, n = (
        MarkovStation(result.model).transient(result.times).probabilities,
        result.counts(),
        result.replications,
    )
    width = max(truth.shape[1], counts.shape[1])
    truth, counts = (np.pad(x.astype(float), ((0, 0), (0, width - x.shape[1]))) for x in (truth, counts))
    if state is None:
        state = 0 if truth[-1, 0] > 0.01 else int(truth.mean(axis=0).argmax())
    p = np.minimum(truth[:, whole_number("state", state, 0, width - 1)], 1)
    achieved = 100 * divide(np.abs(counts[:, state] / n - p), p)
    allowed = 100 * z * np.sqrt(divide(1 - p, p * n))
    tests = [_chi_square(*pair) for pair in zip(counts, truth * n, strict=True)]
    rows = [
        {
            "time": t,
            "exact": p[i],
            "simulated": counts[i, state] / n,
            "achieved %": achieved[i],
            "allowed %": allowed[i],
        }
        | dict(zip(("chi-square", "freedom", "p-value"), tests[i], strict=True))
        for i, t in enumerate(result.times)
    ]
    # Times are correlated, so the tests are not pooled; Bonferroni's bound holds whatever the correlation.
    tested = sum(statistic > 0 or freedom > 0 for statistic, freedom, _ in tests)
    worst = min(rows, key=lambda row: row["p-value"])
    p_value = min(1.0, worst["p-value"] * max(tested, 1))
    agrees, outside = p_value >= alpha, int((achieved > allowed + 1e-9).sum())
    findings = [
        f"The result {'agrees with' if agrees else 'DIFFERS from'} the exact solution: chi-square tests at "
        f"{tested} times give "
        f"p = {p_value:.2g} together (the worst is at time {worst['time']:g}), against a level of {percent(alpha)}.",
        f"The probability of state {state} is outside its allowed deviation (z = {z:g}) at {outside} of "
        f"{len(rows)} times.",
    ]
    warnings = ["There are too few replications for a chi-square test."] * (not tested)
    answer = {"agrees": agrees, "p_value": p_value, "state": state, "z": z, "outside": outside}
    return Study(
        "verify",
        "Result against the exact solution",
        findings,
        answer,
        {"deviation": rows},
        warnings,
        result.model,
        [result],
    )
