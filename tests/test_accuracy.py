"""Planning, stopping, exact solutions, steady state, comparison and variance reduction."""

import math
import subprocess
import sys

import interval_coverage
import numpy as np
import pytest
import theory
from scipy import stats
from support import IS_FULL, MM1K, ROOT, assert_near, exp, one, simulate, tally_of

import gpusim
from gpusim.results.estimates import mean_interval, t_quantile
from gpusim.results.result import record_of

SEEDS = 300


@pytest.mark.parametrize("name", interval_coverage.CASES)
def test_95_percent_intervals_cover_95_percent(name):
    seeds = SEEDS // 5 if name.startswith("Steady") and not IS_FULL else SEEDS
    low, high = stats.binom.interval(0.999, seeds, 0.95)
    covers, _, warns = interval_coverage.shares(interval_coverage.CASES[name], range(seeds))
    assert low <= round(covers * seeds) <= high and warns <= 0.05


def test_the_worked_figures():
    for precision, options, unrounded in (
        ("10%", {"z": 1.96}, 3457.44),
        ("5%", {"z": 2.58}, 23963.04),
        ("5%", {"confidence": 0.99}, 23885.63),
    ):
        answer = gpusim.plan(probability=0.1, precision=precision, **options).answer
        assert answer["unrounded"] == pytest.approx(unrounded, abs=0.005) and answer["replications"] == math.ceil(
            unrounded
        )
    assert gpusim.plan(probability=0.2069, replications=1076, z=3).answer["relative_error"] == pytest.approx(
        0.179, abs=0.0005
    )
    levels = (0.8, 0.85, 0.9, 0.95, 0.99)
    assert [round(t_quantile(c, math.inf) * math.sqrt(816.45 / 250), 2) for c in levels] == [
        2.32,
        2.60,
        2.97,
        3.54,
        4.65,
    ]
    assert [round(mean_interval(50.29, 816.45, 250, c).half_width, 3) for c in levels] == [
        2.322,
        2.610,
        2.984,
        3.559,
        4.691,
    ]
    assert round(mean_interval(0, 1, 30).half_width, 3) == 0.373


def test_a_pilot_finds_the_replications_that_theory_needs():
    # Poisson(50) arrivals to within 0.1%: 1.96^2 / (50 * 0.001^2) replications.
    answer = gpusim.plan(MM1K, precision="0.1%", targets="arrivals", seed=1).answer
    assert answer["replications"] == pytest.approx(76_829, rel=0.2) and answer["seconds"] > 0
    rows = gpusim.plan(MM1K, replications=76_829, targets="arrivals", seed=1).tables["targets"]
    assert rows[0]["relative_error"] == pytest.approx(0.001, rel=0.1)


def test_a_run_stops_soon_after_its_precision_and_at_the_same_place_everywhere(compiled):
    options = {"precision": "0.5%", "targets": ["arrivals", "stations.desk.p0=0.0125"]}
    result = simulate(MM1K, None, backend=compiled, **options)
    assert tally_of(result) == tally_of(simulate(MM1K, None, backend="numpy", **options))
    assert 1 <= result.replications / (1.96**2 * 0.457 * 0.543 / 0.0125**2) < 1.08
    assert "stations.desk.p0 (state 0 at time 200)" in result.summary()["precision"]["holding_back"]


def test_a_run_says_when_it_stopped_at_the_cap_or_never_saw_its_target():
    capped = simulate(MM1K, 1000, precision="0.01%", targets=["utilization=50%", "mean_wait"])
    assert (
        capped.replications == 1000
        and "stopped at its cap" in capped.warnings[0]
        and "mean_wait is at" in capped.warnings[0]
    )
    roomy = MM1K.with_values({"stations.desk.servers": 50})
    for precision, target in (("10%", "p_loss"), (0.1, "mean_wait")):
        assert f"{target} was never seen" in simulate(roomy, 2000, precision=precision, targets=target).warnings[0]
    with pytest.raises(gpusim.InputError, match=r"did you mean 'stations\.desk\.mean_wait'"):
        simulate(MM1K, None, precision="1%", targets="stations.desk.mean_wit")


def test_exact_against_the_matrix_exponential_and_erlang_a():
    answer, q = gpusim.exact(MM1K).answer, theory.mm1k_generator()
    assert np.allclose(answer["probabilities"], theory.over_time(q, answer["time"]), atol=1e-11)
    assert answer["mean_number"] == pytest.approx(theory.time_average(q, 0, 6000) @ np.arange(9))
    limit = gpusim.exact(one(10, arrival_rate=5, service=exp(2), patience=exp(2), servers=10)).answer["long_run"]
    assert [limit[m] for m in ("p_wait", "p_abandon", "mean_wait")] == pytest.approx(
        [0.542070, 0.125110, 0.250220], abs=1e-6
    )
    big = gpusim.exact(one(2, arrival_rate=500, service=exp(1), servers="inf")).answer["probabilities"][-1]
    assert np.allclose(big, stats.poisson.pmf(np.arange(len(big)), 500 * (1 - math.exp(-2))), atol=1e-10)


@pytest.mark.parametrize(
    "keys",
    [
        {"servers": {"at": [0, 3, 6], "values": [3, 0, 1], "repeat": 8}, "waiting_room": 2, "initial": 4},
        {"servers": {"at": [0, 5], "values": [4, 1]}, "patience": exp(2), "balking": [0.1, 0.4], "discipline": "lifo"},
        {"servers": 2, "batch": {"dist": "empirical", "values": [1, 3]}, "capacity": 6, "balking": [0.3]},
        {"servers": {"at": [0, 5], "values": [3, 1]}, "discipline": "processor_sharing", "capacity": 9},
    ],
)
def test_the_simulator_and_the_solver_agree_on_every_markov_feature(keys):
    rates = {"at": [0, 4, 7], "values": [1, 3, 0.5], "repeat": 9}
    assert gpusim.verify(
        simulate(one(20, {"observe_every": 1}, arrival_rate=rates, service=exp(1), **keys), 100_000)
    ).answer["agrees"]


def test_verify_is_calibrated_and_catches_a_slightly_wrong_model():
    from dataclasses import replace

    failures = sum(not gpusim.verify(simulate(MM1K, 2000, seed), alpha=0.1).answer["agrees"] for seed in range(200))
    assert 5 <= failures <= stats.binom.ppf(0.999, 200, 0.1)
    wrong = simulate(MM1K.with_values({"stations.desk.service.mean": 101}), 200_000)
    assert not gpusim.verify(gpusim.Result(replace(record_of(wrong), model=MM1K))).answer["agrees"]
    with pytest.raises(gpusim.InputError, match="service is not exponential"):
        gpusim.exact(gpusim.example("callcenter"))


def test_the_accuracy_study_script(tmp_path):
    done = subprocess.run(
        [sys.executable, ROOT / "scripts/accuracy_study.py", "1e4", tmp_path / "a.png"], capture_output=True, text=True
    )
    assert all(row in done.stdout for row in ("| 30 | 107% |", "| 1,076 | 17.9% |", "| 10,000 | 5.87% |")), done.stderr


@pytest.mark.parametrize("method", ["replications", "batches", "regenerative"])
def test_steady_state_of_a_jackson_network(method):
    stations = {
        "a": {"arrival_rate": 0.5, "service": exp(1), "routing": {"b": 1}},
        "b": {"service": exp(0.5), "routing": {"a": 0.25}},
    }
    answer = gpusim.steady(gpusim.Model(horizon=1, stations=stations), method=method, customers=4e6, seed=1).answer
    for path, truth in {"stations.a.mean_number": 2, "stations.b.utilization": 1 / 3, "system.mean_sojourn": 5}.items():
        assert_near(answer["metrics"][path], truth, 0.03)


@pytest.mark.parametrize("method", ["batches", "regenerative"])
def test_one_long_run_is_the_same_on_every_backend(method, compiled):
    a, b = (
        gpusim.steady(MM1K, method=method, customers=1500, seed=1, backend=name).answer for name in (compiled, "numpy")
    )
    assert a == b and a["metrics"]


def test_the_regenerative_interval_is_the_textbook_one():
    from gpusim.analysis.accuracy.transient import over

    study = gpusim.steady(MM1K, method="regenerative", customers=2000, seed=3)
    log = gpusim.replay(simulate(over(MM1K, 0, 240_000), seed=3), 0).dropna(subset="wait")
    cycles = log.groupby((log["wait"] == 0).cumsum())["wait"]
    y, t = cycles.sum(), cycles.size()
    r = y.mean() / t.mean()
    half = (
        stats.t.ppf(0.975, len(y) - 1)
        * math.sqrt(y.var() - 2 * r * y.cov(t) + r * r * t.var())
        / t.mean()
        / math.sqrt(len(y))
    )
    found = study.answer["metrics"]["stations.desk.mean_wait"]  # whose upper side is stretched for skew
    assert (found["estimate"], found["estimate"] - found["low"]) == pytest.approx((r, half), rel=1e-4)


def test_the_length_of_the_transient():
    times = np.arange(0, 6000, 20)
    q = theory.mm1k_generator()
    truth = times[np.abs(theory.over_time(q, times) - theory.stationary(q)).max(axis=1) > 0.05][-1]
    assert gpusim.steady(MM1K, tolerance=0.05, seed=1).answer["transient"]["states"] == pytest.approx(truth, rel=0.25)


@pytest.mark.own_kernel
def test_a_warm_up_too_short_for_the_precision_is_called_out():
    short = MM1K.with_values({"warmup": 2000, "horizon": 12_000})
    assert not simulate(short, 200).warnings and "warm-up is too short" in simulate(short, 10**6).warnings[0]
    assert not simulate(short.with_values({"warmup": 9000, "horizon": 20_000}), 10**6).warnings


@pytest.mark.own_kernel
@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (one(10, arrival_rate=1, service=exp(1)), "grows without bound"),
        (gpusim.example("shifts"), "changes with time"),
        # Each station alone is lightly loaded, but blocking brings the line's capacity down to 2/3.
        (
            gpusim.Model(
                horizon=1,
                stations={
                    "a": {"arrival_rate": 0.8, "service": exp(1), "routing": {"b": 1}},
                    "b": {"service": exp(1), "waiting_room": 0},
                },
            ),
            "still grows",
        ),
    ],
)
def test_an_unstable_model_gets_no_number(model, reason):
    study = gpusim.steady(model, seed=1)
    assert study.answer["stable"] is False and reason in study.findings[0] and "metrics" not in study.answer


def test_no_regeneration():
    with pytest.raises(gpusim.InputError, match="never empties"):
        gpusim.steady(gpusim.example("repair_shop"), method="regenerative")
    study = gpusim.steady(
        one(10, arrival_rate=50, service=exp(1), servers=60), method="regenerative", customers=1e5, seed=1
    )
    assert not study.answer["metrics"] and "too few" in study.warnings[0]


def test_compare_names_the_best_or_says_it_cannot():
    variants = {str(s): MM1K.with_values({"stations.desk.service.mean": s}) for s in (100, 99, 101)}
    study = gpusim.compare(variants, metrics="mean_wait", replications=2000, seed=1)
    assert study.answer["best"] == "99" and study.tables["differences"][0]["variance ratio"] > 20
    assert gpusim.compare(variants, metrics="mean_wait", goal="max", replications=2000, seed=1).answer["best"] == "101"
    # The number present has the same distribution under any order of service.
    same = gpusim.compare([MM1K, MM1K.with_values({"stations.desk.discipline": "lifo"})], metrics="mean_number", seed=1)
    assert same.answer["best"] is None and "cannot yet be told" in same.findings[0]


def test_variants_stay_in_step_when_arrivals_are_lost_or_stations_added():
    other = {"stations.desk.waiting_room": 0, "stations.annex": {"arrival_rate": 0.01, "service": 1}}
    a, b = (
        gpusim.replay(simulate(model), 0).query("station == 'desk'").reset_index()
        for model in (MM1K, MM1K.with_values(other))
    )
    both = (a["outcome"] == "served") & (b["outcome"] == "served")
    assert np.allclose(a["arrived"], b["arrived"]) and 5 < both.sum() < len(a)
    assert np.allclose((a["left"] - a["started"])[both], (b["left"] - b["started"])[both])


def test_the_gains_of_variance_reduction_are_what_theory_says():
    # Antithetic exponentials have correlation 1 - pi^2 / 6.
    paired = simulate(one(1, initial=1, service=exp(1)), 100_000, sampling="antithetic").summary()["stations"]["s"]
    assert paired["mean_sojourn"]["variance_ratio"] == pytest.approx(1 / (2 - math.pi**2 / 6), rel=0.15)
    # A count with a uniform(0, 2) factor on 100: variance 100 + 1e4 / 3, of which 16 strata leave 100 + 1e4 / 3 / 256.
    model = one(100, arrival_rate=1, arrival_factor={"dist": "uniform", "low": 0, "high": 2}, service=0)
    found = simulate(model, 16_000, sampling="stratified").summary()["stations"]["s"]["arrivals"]
    assert found["variance_ratio"] == pytest.approx((100 + 1e4 / 3) / (100 + 1e4 / 768), rel=0.15)
    with pytest.raises(gpusim.InputError, match="multiple of 16; use 1,008"):
        simulate(model, 1000, sampling="stratified")
