"""On hard models a figure is right, or says that it may not be."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hard_cases import HARD, NEW, QUIET, WEAR, station
from interval_coverage import SLOW, shares
from scipy import stats
from support import MM1K, exhaustive, exp, one, simulate

import gpusim
from gpusim.analysis.experiments.factorial import Fraction

LONGEST = ("Slow cycle", "Heavy traffic")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[exhaustive] * name.startswith(LONGEST)) for name in HARD | NEW]
)
def test_few_intervals_miss_in_silence(name):
    seeds = 3 if name.startswith(SLOW) else 50
    _, silent, warns = shares((HARD | NEW)[name], range(seeds))
    assert round(silent * seeds) <= stats.binom.ppf(0.95, seeds, 0.07)
    assert name in HARD or warns <= 0.05


@pytest.mark.own_kernel
def test_steady_waits_for_servers_to_wear_out():
    worn = WEAR.with_values({"stations.s.breakdowns": {"uptime": 900, "repair": 90}})
    found = gpusim.steady(worn, customers=2e6, seed=1).answer["metrics"]["stations.s.down_share"]
    assert found["estimate"] == pytest.approx(0.4 * 90 / 900, rel=0.05)


def test_a_wait_that_theory_makes_infinite_is_given_as_that():
    model = station(1, arrival_rate=0.1, service={"dist": "pareto", "shape": 1.7, "scale": 1})
    assert "infinite" in gpusim.steady(model, customers=1e5, seed=1).findings[0]


def test_a_mean_of_zeros_has_no_upper_bound():
    result = simulate(QUIET.with_values({"stations.s.servers": 16}), 100)
    assert result.estimate("mean_wait") == (0, 0, math.inf) and "was 0 in every replication" in result.warnings[0]


def test_seeing_a_loss_never_makes_a_system_look_safer():
    model = one(20, arrival_rate=4, service=exp(1), servers=16, waiting_room=0)
    found = [simulate(model, 2000, seed).estimate("p_loss") for seed in range(12)]
    none, some = ([high for share, _, high in found if (share > 0) == any_seen] for any_seen in (False, True))
    assert none and some and min(some) > 0.8 * max(none)


def test_a_trace_interval_shrinks_with_an_even_number_of_days():
    model = one(10, trace={"arrivals": [1] * 5, "days": [0, 1, 1, 1, 1]}, service=exp(1))
    few, many = (simulate(model, count).estimate("mean_wait") for count in (4096, 409_600))
    assert few.half_width / many.half_width == pytest.approx(10, rel=0.15) and many.low < 6 / 5 < many.high


def test_sensitivity_keeps_a_strong_factor_whose_center_is_rare():
    model = one(20, arrival_rate=4, service=exp(1), waiting_room=0)
    study = gpusim.sensitivity(model, {"stations.s.servers": [2, 30]}, metrics="p_loss", replications=2000, seed=1)
    assert "lowers" in study.findings[0] and "dropped" not in " ".join(study.findings)


def test_a_judge_who_is_always_wrong_has_told_them_apart(here):
    gpusim.turing_sheet(MM1K, list(range(100, 130)), sheet="sheet.csv", key="key.csv", items=14, seed=1)
    sheet, key = pd.read_csv("sheet.csv"), pd.read_csv("key.csv")
    sheet["answer"] = np.where(key["source"] == "real", "simulated", "real")
    sheet.to_csv("answers.csv", index=False)
    assert gpusim.turing_score("answers.csv", "key.csv").answer["p_value"] == pytest.approx(2 / 2**14)


# From the catalog of Chen, Sun and Wu (1993).
@pytest.mark.parametrize(
    ("factors", "fraction", "words"), [(7, 2, 1), (8, 3, 3), (9, 3, 1), (9, 4, 6), (10, 4, 2), (11, 5, 4)]
)
def test_fractions_have_the_fewest_words_of_four_letters(factors, fraction, words):
    signs = np.where(Fraction.of(factors, fraction).runs > 0, 1, -1)
    counts = [
        sum(abs(signs[:, word].prod(axis=1).mean()) == 1 for word in combinations(range(factors), size))
        for size in (3, 4)
    ]
    assert counts == [0, words]


def test_steady_resumes_from_its_checkpoint(here):
    whole = gpusim.steady(MM1K, customers=1e5, seed=3, output="s.h5")
    assert gpusim.steady(MM1K, customers=1e5, output="s.h5", resume=True).answer["metrics"] == whole.answer["metrics"]
