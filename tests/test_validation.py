"""Validation, calibrated with the simulator itself as the real system."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats
from support import MM1K, exp, one, simulate

import gpusim
from gpusim.analysis.validation import hypotheses
from gpusim.analysis.validation.observations import Response
from gpusim.analysis.validation.simulated import simulate_responses
from gpusim.runs.settings import Settings

TRIALS, DAYS = 400, 40
SLOW = MM1K.with_values({"stations.desk.service.mean": 150})


def days_of(model, count, seed, response="mean_wait"):
    return simulate_responses(model, Response.parse(response, model), count, Settings(seed=seed, backend="native"))[0]


def rejections(trials):
    return Counter(test.name for tests in trials for test in tests if test.p_value < 0.05)


def assert_nominal(count, trials=TRIALS):
    low, high = stats.binom.interval(0.999, trials, 0.05)
    assert low <= count <= high


@pytest.mark.parametrize("response", ["mean_wait", "wait_q90"])
def test_tests_of_outputs_alone_keep_their_level_and_catch_a_wrong_model(response):
    rng, simulated = np.random.default_rng(0), days_of(MM1K, TRIALS * 100, 1, response).reshape(TRIALS, -1)

    def rejected(system, trials):
        real = days_of(system, trials * DAYS, 2, response).reshape(trials, -1)
        return rejections(
            hypotheses.two_sample_tests(x, y, 0.95, rng)[0] for x, y in zip(real, simulated, strict=False)
        )

    valid, wrong = rejected(MM1K, TRIALS), rejected(SLOW, 40)
    assert len(valid) == len(wrong) == 8 and min(wrong.values()) >= 38
    for count in valid.values():
        assert_nominal(count)


def traced(days, seed, service):
    """M/M/1 at load 0.5 on recorded arrivals, 100 a day; service times are drawn."""
    times = np.random.default_rng(seed).exponential(1, (days, 100)).cumsum(axis=1)
    trace = {"arrivals": times.ravel(), "days": np.repeat(np.arange(days), 100)}
    return one(200, trace=trace, service=exp(service))


def test_paired_tests_keep_their_level_but_the_naive_regression_does_not():
    rng, days, trials = np.random.default_rng(0), 20, 300
    model = traced(days * trials, 1, 0.5)
    replays = days_of(model, 39 * days * trials, 1).reshape(39, trials, days)

    def rejected(system):
        real = days_of(system, days * trials, 2).reshape(trials, days)
        pairs = [(real[i], replays[:, i]) for i in range(trials)]
        return rejections(
            [*hypotheses.paired_tests(x, y, 0.95, rng)[0], hypotheses.andronov(x, y, 0.95)[0]] for x, y in pairs
        )

    valid, wrong = rejected(model), rejected(traced(days * trials, 1, 0.75))
    assert valid.pop("naive regression") > 0.5 * trials
    assert len(valid) == 5 and min(wrong.values()) > 0.9 * trials
    for count in valid.values():
        assert_nominal(count, trials)


def test_responses_are_each_days_own_figures():
    model = one(20, interarrival=1, service=2, waiting_room=3, wait_target=1)
    # Arrivals 1 to 7 wait 0 to 6, 8 is lost, and from then on every other one waits 6.
    waits = [0, 1, 2, 3, 4, 5, 6, 6, 6, 6, 6, 6, 6]
    expected = {
        "mean_wait": np.mean(waits),
        "wait_q25": 3,
        "mean_sojourn": np.mean(waits) + 2,
        "p_loss": 7 / 20,
        "arrivals": 20,
    }
    for name, truth in (expected | {"service_level": 2 / 20, "p_wait": 12 / 13}).items():
        assert days_of(model, 1, 1, name)[0] == pytest.approx(truth)


def test_one_verdict_with_the_size_of_the_difference():
    real, slow = days_of(MM1K, 2000, 9), days_of(MM1K.with_values({"stations.desk.service.mean": 104}), 8000, 9)

    def verdict(data, **options):
        return gpusim.validate(MM1K, data, replications=8000, seed=1, **options).answer["verdict"]

    assert [verdict(real), verdict(real, tolerance="10%"), verdict(real[:10], tolerance="10%")] == [
        "consistent",
        "valid",
        "inconclusive",
    ]
    assert [verdict(slow), verdict(slow, tolerance="20%"), verdict(slow, tolerance=5)] == [
        "differs",
        "valid",
        "invalid",
    ]
    assert "autocorrelated" in gpusim.validate(MM1K, np.sort(real[:50]), seed=1).warnings[0]


def test_customer_records_are_paired_with_the_trace_by_day(tmp_path):
    log = gpusim.replay(simulate(one(60, arrival_rate=1, service=exp(0.7)), 12), range(12))
    stamps = np.datetime64("2024-03-01T08:00") + (
        log["replication"] * 86400e3 + log["arrived"] * 60e3
    ).to_numpy().astype("timedelta64[ms]")
    log.assign(when=stamps, talk=log["left"] - log["started"]).sample(frac=1, random_state=1).to_csv(
        path := tmp_path / "log.csv"
    )
    top, trace = {"time_unit": "minutes"}, {"file": str(path), "arrival": "when"}
    for response in ("mean_wait", "wait_q90"):
        study = gpusim.validate(
            one(60, top, trace=trace | {"service": "talk"}),
            path,
            column="wait",
            day="when",
            response=response,
            tolerance="1%",
            seed=1,
        )
        assert study.answer["verdict"] == "valid" and np.allclose(
            study.table("days")["real"], study.table("days")["simulated"], atol=1e-4
        )
    wrong = gpusim.validate(one(60, top, trace=trace, service=exp(1.2)), path, column="wait", day="when", seed=1)
    assert wrong.answer["verdict"] == "differs" and {"Kleijnen", "Andronov", "naive regression"} <= set(
        wrong.table()["test"]
    )


def test_without_data():
    assert gpusim.validate(MM1K, seed=1).answer["verdict"] == "plausible"
    in_seconds = gpusim.validate(MM1K.with_values({"stations.desk.service.mean": 6000}), seed=1)
    assert in_seconds.answer["verdict"] == "implausible" and "check the units" in in_seconds.findings[0]


def test_the_forecast_test(tmp_path):
    change = {"stations.desk.service.mean": 70}
    gpusim.forecast(MM1K, change, seed=1).save(tmp_path / "f.h5")
    assert (
        gpusim.validate(tmp_path / "f.h5", days_of(MM1K.with_values(change), 60, 5), seed=1).answer["verdict"]
        == "consistent"
    )
    assert gpusim.validate(tmp_path / "f.h5", days_of(MM1K, 60, 5), seed=1).answer["verdict"] == "differs"


def test_the_turing_sheet_and_its_score(tmp_path):
    import pandas as pd

    real, sheet, key = days_of(SLOW, 40, 3).round(), tmp_path / "sheet.csv", tmp_path / "key.csv"
    gpusim.turing_sheet(MM1K, real, sheet=sheet, key=key, items=30, seed=1)
    rows, truth = pd.read_csv(sheet), pd.read_csv(key)["source"]
    assert (
        rows["mean_wait"].dtype == int
        and set(rows["mean_wait"][truth == "real"]) <= set(real)
        and "real" not in sheet.read_text()
    )
    with pytest.raises(gpusim.InputError, match="row 2, column 'answer': is empty"):
        gpusim.turing_score(sheet, key)
    rows.assign(answer=np.where(rows["mean_wait"] > 400, "Real", "sim")).to_csv(sheet, index=False)
    answer = gpusim.turing_score(sheet, key).answer
    right = int(((rows["mean_wait"] > 400) == (truth == "real")).sum())
    assert (
        answer["distinguishable"]
        and answer["right"] == right
        and answer["p_value"] == pytest.approx(2 * stats.binom.sf(right - 1, 30, 0.5))
    )
