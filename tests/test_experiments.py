"""Sweeps, sensitivity, designs, risk and fitting, against exact formulas."""

import itertools
import tomllib

import numpy as np
import pytest
import theory
from scipy import stats
from support import MM1K, assert_near, exp, one

import gpusim
from gpusim.analysis.experiments.factorial import Fraction

SERVICE, GAP, ROOM = "stations.desk.service.mean", "stations.desk.interarrival.mean", "stations.desk.waiting_room"
WAIT = "stations.desk.mean_wait"


def exact_wait(service=100, gap=120, room=7):
    return theory.mm1k_metrics(theory.time_average(theory.mm1k_generator(service, gap, room + 1), 0, 6000), service)[
        "mean_wait"
    ]


def test_the_fewest_servers_for_a_service_level():
    model = one(1200, {"warmup": 200}, arrival_rate=2.5, service=exp(4), wait_target=1 / 3)
    fewest = next(c for c in range(11, 20) if theory.mmc_service_level(c, 2.5, 4, 1 / 3) >= 0.8)
    study = gpusim.sweep(
        model, {"stations.s.servers": range(11, 17)}, constraints="service_level >= 80%", replications=500, seed=1
    )
    assert study.answer["best"] == {"stations.s.servers": fewest} and study.answer["confidence"] > 0.999
    assert study.table()["meets"].tolist() == ["yes" if c >= fewest else "no" for c in range(11, 17)]
    edge = f"service_level >= {theory.mmc_service_level(fewest, 2.5, 4, 1 / 3)}"
    doubtful = gpusim.sweep(
        model, {"stations.s.servers": [fewest, fewest + 1]}, constraints=edge, replications=500, seed=1
    )
    assert doubtful.table()["meets"][0] == "unsure"
    assert (
        gpusim.sweep(model, {"stations.s.servers": [11]}, constraints="p_wait < 1%", replications=50, seed=1).answer[
            "best"
        ]
        is None
    )


def test_a_sweep_resumes_and_extends(tmp_path):
    options = {"factors": {ROOM: [3, 7]}, "seed": 1, "output": tmp_path / "s.h5", "resume": True}
    gpusim.sweep(MM1K, replications=300, **options)
    resumed = gpusim.sweep(MM1K, replications=1000, **options)
    assert resumed.results[0].provenance["resumed_at"] == 300
    assert (
        gpusim.load_result(tmp_path / "s.h5").tables
        == gpusim.sweep(MM1K, {ROOM: [3, 7]}, replications=1000, seed=1).tables
    )


def test_sensitivities_match_the_exact_model():
    factors = {SERVICE: (90, 110), ROOM: (5, 10), "stations.desk.wait_target": (1, 2)}
    study = gpusim.sensitivity(MM1K, factors, metrics=["mean_wait", "arrivals"], replications=100_000, seed=1)
    pairs = (exact_wait(90), exact_wait(110)), (exact_wait(room=5), exact_wait(room=10))
    for row, (minus, plus) in zip(study.tables["sensitivity δ %"], pairs, strict=False):
        assert_near(row[WAIT], 200 * (plus - minus) / (plus + minus))
    assert (
        study.answer["significant"] == [[True, False], [True, False], [False, False]]
        and study.answer["center"][ROOM] == 7
    )
    assert study.table("parameters")["can be dropped"].tolist() == [False, False, True]
    assert not np.any(
        gpusim.sensitivity(MM1K, factors, metrics="mean_wait", threshold=60, replications=2000, seed=1).answer[
            "significant"
        ]
    )


def test_metamodel_coefficients_match_the_exact_model():
    import statsmodels.api as sm

    levels = {SERVICE: (80, 100), GAP: (120, 150), ROOM: (3, 7)}
    study = gpusim.design(MM1K, levels, metrics="mean_wait", replications=100_000, seed=1)
    a, b, c = np.array(list(itertools.product((-1, 1), repeat=3))).T
    x = np.column_stack([a * a, a, b, c, a * b, a * c, b * c])
    truths = np.linalg.lstsq(x, [exact_wait(*point) for point in itertools.product(*levels.values())])[0]
    for found, truth in zip(study.answer["coefficients"][WAIT].values(), truths, strict=True):
        assert_near(found, truth, 0.04)
    reference, fit = sm.OLS(study.table("runs")[WAIT], x).fit(), study.answer["diagnostics"][WAIT]
    assert (fit["R²"], fit["adjusted R²"]) == pytest.approx((reference.rsquared, reference.rsquared_adj))
    assert fit["cross-validated R²"] == pytest.approx(1 - reference.get_influence().ess_press / reference.centered_tss)
    assert (
        study.table("anova")["sum of squares"].sum() == pytest.approx(reference.centered_tss)
        and fit["lack-of-fit p-value"] < 1e-6
    )


def test_the_lack_of_fit_test_is_calibrated():
    # With unlimited servers the mean sojourn is linear in the mean service, and arrivals are linear in the rate.
    model, factors = one(20, arrival_rate=1, service=1, servers="inf"), {"stations.s.arrival_rate": [1, 2, 3, 4]}
    p = [
        gpusim.design(model, factors, metrics="arrivals", replications=100, seed=seed).tables["fit"][0][
            "lack-of-fit p-value"
        ]
        for seed in range(200)
    ]
    assert stats.kstest(p, "uniform").pvalue > 0.001


def test_qualitative_factors_and_squares():
    services = [
        exp(0.5),
        0.5,
        {"dist": "erlang", "k": 2, "mean": 0.5},
    ]  # Pollaczek-Khinchine: waits of 1/2, 1/4 and 3/8
    model = one(1100, {"warmup": 100}, arrival_rate=1, service=1)
    terms = list(
        gpusim.design(model, {"stations.s.service": services}, replications=4000, seed=1)
        .answer["coefficients"]["stations.s.mean_wait"]
        .values()
    )
    assert_near(terms[0], 3 / 8)
    assert_near(terms[1], -1 / 8, 0.03)
    curved = gpusim.design(
        MM1K, {SERVICE: (60, 80, 100)}, quadratic=True, metrics="mean_wait", replications=50_000, seed=1
    )
    assert_near(
        curved.answer["coefficients"][WAIT]["A²"], (exact_wait(60) + exact_wait(100)) / 2 - exact_wait(80), 0.05
    )


@pytest.mark.parametrize(
    ("k", "p", "resolution"),
    [(3, 1, 3), (4, 1, 4), (5, 1, 5), (6, 2, 4), (7, 4, 3), (8, 4, 4), (8, 2, 5), (11, 4, 5), (15, 11, 3)],
)
def test_fractions_have_the_resolution_of_the_published_tables(k, p, resolution):
    fraction = Fraction.of(k, p)
    signs = 2 * fraction.runs - 1
    shortest = next(
        n for n in range(1, k + 1) for word in itertools.combinations(range(k), n) if signs[:, word].prod(axis=1).sum()
    )
    assert fraction.resolution == shortest == resolution and len(np.unique(signs, axis=0)) == 2 ** (k - p)


def test_a_fractional_design_reports_its_aliases():
    factors = {SERVICE: (80, 100), GAP: (120, 150), ROOM: (3, 7), "stations.desk.servers": (1, 2)}
    study = gpusim.design(MM1K, factors, fraction=1, replications=100, seed=1)
    assert (
        study.answer["generators"] == ["D = ABC"]
        and ["AB", "CD"] in study.answer["aliases"]
        and "BC, BD, CD" in " ".join(study.warnings)
    )


def test_rare_events_seen_and_unseen():
    model = one(5, arrival_rate=1, service=1, servers=0)
    found = gpusim.risk(model, level=15, seed=1).tables["events"][0]["probability"]
    assert found["low"] < stats.poisson.sf(15, 5) < found["high"] < 2 * found["low"]
    unseen = gpusim.risk(model, level=40, replications=10**4, seed=1)
    assert "never seen" in unseen.findings[0]
    assert unseen.tables["events"][0]["probability"] == pytest.approx(
        {"estimate": 0, "low": 0, "high": 1 - 0.025**1e-4}
    )


def test_uncertain_parameters_are_carried_through():
    study = gpusim.risk(
        MM1K, uncertain={SERVICE: gpusim.Uniform(low=80, high=120)}, metrics="mean_wait", scenarios=400, seed=1
    )
    row = study.answer["responses"][WAIT]
    assert_near(row["mean"], np.mean([exact_wait(s) for s in np.arange(81, 120, 2)]), 0.1)
    assert_near(row["95%"], exact_wait(118), 0.08)
    assert study.tables["drivers"][0]["rank correlation"] > 0.99


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("lognormal", stats.lognorm(0.8, scale=3)),
        ("gamma", stats.gamma(3, scale=2)),
        ("weibull", stats.weibull_min(2.5, scale=4)),
        ("triangular", stats.triang(0.2, 1, 5)),
        ("uniform", stats.uniform(2, 3)),
        ("pareto", stats.pareto(4, scale=2)),
        ("normal", stats.norm(10, 2)),
    ],
)
def test_fit_finds_the_distribution_and_its_line_works(name, truth):
    study = gpusim.fit(truth.rvs(20_000, random_state=1))
    assert study.answer["best"]["dist"] == name and not study.warnings
    assert gpusim.Station(**tomllib.loads(study.answer["paste"])).service.law.mean == pytest.approx(
        truth.mean(), rel=0.02
    )


def test_fit_keeps_zeros():
    study = gpusim.fit(np.r_[np.zeros(250), stats.expon.rvs(size=750, random_state=1)])
    assert study.answer["best"]["probabilities"] == [0.25, 0.75]


def test_fit_turns_a_log_into_a_schedule(tmp_path):
    rng, lines = np.random.default_rng(1), ["when"]
    for day in np.arange("2024-01-01", "2024-07-01", dtype="datetime64[D]"):
        factor = rng.gamma(25, 1 / 25)
        for hour, rate in ((9, 30), (10, 90)):
            lines += map(str, day + (3600 * (hour + rng.random(rng.poisson(rate * factor)))).astype("timedelta64[s]"))
    (tmp_path / "log.csv").write_text("\n".join(lines))
    study = gpusim.fit_arrivals(tmp_path / "log.csv", arrival="when", time_unit="minutes")
    model = gpusim.load_model(tomllib.loads(study.answer["paste"] + "\nservice = 1"))
    station = model.stations["NAME"]
    assert (model.starts_at, model.horizon, station.arrival_rate.at) == ("09:00", 120, (0, 60, 120))
    assert station.arrival_rate.values == pytest.approx(
        (0.5, 1.5, 0), rel=0.07
    ) and station.arrival_factor.sd == pytest.approx(0.2, abs=0.04)
