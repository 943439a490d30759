"""`staff`, `optimize`, `sweep` and bad days, against Erlang's formulas."""

import json
import subprocess
import sys

import pytest
import theory
from scipy import stats
from support import assert_metrics, assert_refused, cli, exp, one, simulate, value

import gpusim
from gpusim.analysis.decisions import search

# Periods so long that each is a steady state.
RATES = {"at": [0, 400, 800], "values": [2, 8, 4]}
DAY = one(1200, arrival_rate=RATES, service=exp(1), wait_target=0.25)
NEEDED = [next(c for c in range(r + 1, 30) if theory.mmc_service_level(c, r, 1, 0.25) >= 0.7) for r in RATES["values"]]
GOAL = {"constraints": "service_level >= 70%", "replications": 128, "seed": 1}
LOSS = one(220, {"warmup": 20}, arrival_rate=6, service=exp(1), waiting_room=0)


def test_staff_finds_erlang_c_where_that_holds_and_writes_a_model(here):
    study = gpusim.staff(DAY, station="s", each_interval=True, write="plan.toml", output="plan.h5", **GOAL)
    assert study.answer["staff"]["s"] == NEEDED and study.answer["cost"] == 400 * sum(NEEDED)
    assert study.answer["confirmed"] and "optimum" not in str(study)
    rows = simulate("plan.toml", 500, seed=9).summary()["by_interval"]["s"]
    assert min(row["service_level"]["low"] for row in rows) > 0.7
    assert gpusim.load_result("plan.h5").summary() == study.summary()


def test_shifts_are_covered_at_least_cost(here):
    (here / "shifts.csv").write_text("name,start,end,cost,most\nall,0,1200,10,\nmiddle,400,800,6,\nlate,400,1200,7,3\n")
    study = gpusim.staff(DAY, station="s", each_interval=True, shifts="shifts.csv", **GOAL)
    costs = [
        10 * whole + 7 * late + 6 * max(NEEDED[1] - whole - late, 0)
        for whole in range(NEEDED[0], 15)
        for late in range(4)
        if whole + late >= NEEDED[2]
    ]
    assert study.answer["cost"] == min(costs)


def test_a_night_shift_is_bought_only_for_a_constraint_that_is_stated():
    rates = {"at": [0, 400], "values": [2, 0]}
    model = one(800, {"drain": True}, arrival_rate=rates, service=exp(1), wait_target=0.25)
    shifts = [{"start": 0, "end": 400}, {"start": 400, "end": 800}]
    for offered in (shifts[:1], shifts):
        study = gpusim.staff(model, each_interval=True, shifts=offered, **GOAL)
        assert study.answer["cost"] == 400 * NEEDED[0] and '"system.unfinished <= 0" forbids it' in str(study)
    everyone = GOAL | {"constraints": [GOAL["constraints"], "system.unfinished <= 0"]}
    assert gpusim.staff(model, each_interval=True, shifts=shifts, **everyone).answer["staff"]["s"] == [NEEDED[0], 1]
    study = gpusim.staff(model, shifts=shifts, **GOAL | {"constraints": "mean_wait <= 0.6"})
    assert study.answer["staff"]["s"] == [3, 1]  # M/M/3 at a load of 2 waits 4/9
    assert any("only if everyone finishes" in rule for rule in study.answer["rules"])


@pytest.mark.parametrize("shifts", [None, [{"start": 0, "end": 7}, {"start": 7, "end": 14}]])
def test_a_plan_that_strands_too_rarely_for_the_search_to_see_is_repaired(shifts):
    """One server until 7 strands the second customer on one day in e^7."""
    model = one(14, {"report_every": 7, "drain": True}, initial=2, service=exp(1))
    study = gpusim.staff(model, constraints="mean_wait <= 1", shifts=shifts, replications=256, seed=3)
    assert study.answer["confirmed"] and study.answer["staff"]["s"] in ([1, 1], [2, 0])


def test_staff_states_the_rules_that_bear_on_its_question():
    model = one(30, {"warmup": 10, "report_every": 10}, arrival_rate=2, service=exp(1), capacity=9)
    study = gpusim.staff(model, constraints="p_loss <= 5%", replications=64, seed=1)
    for words in ("reporting interval", "warm-up", "at the horizon", "capacity of 9"):
        assert any(words in rule and rule in study.findings[-1] for rule in study.answer["rules"])


@pytest.mark.parametrize("seed", [1, 2])
def test_erlang_c_comes_from_the_rates_of_the_model(seed):
    """At 1.5 erlangs, 3 agents answer 79.95% in time. Half of the calls reach them, and at first none comes."""
    door = {"arrival_rate": {"at": [0, 60], "values": [0, 1]}, "service": 0.1, "servers": "inf", "routing": {"s": 0.5}}
    stations = {"door": door, "s": {"service": exp(3), "wait_target": 1 / 3}}
    model = {"horizon": 300, "report_every": 60, "stations": stations}
    study = gpusim.staff(model, station="s", constraints="s.service_level >= 80%", replications=32, seed=seed)
    assert theory.mmc_service_level(3, 0.5, 3, 1 / 3) < 0.8 < theory.mmc_service_level(4, 0.5, 3, 1 / 3)
    assert study.table()["Erlang C"].tolist() == [0, 4, 4, 4, 4]


def test_the_solver_keeps_its_node_limit(monkeypatch):
    limits, milp = [], search.milp

    def noting(*arguments, options, **more):
        limits.append(options.get("node_limit"))
        return milp(*arguments, options=options, **more)

    monkeypatch.setattr(search, "milp", noting)
    gpusim.staff(LOSS, constraints="p_loss <= 3%", replications=32, seed=1)
    assert len(limits) > 1 and set(limits) == {300}


def test_what_the_solver_prints_does_not_spoil_json(here):
    script = """
import ctypes
from gpusim.analysis.decisions import search
from gpusim.cli import main
milp = search.milp
search.milp = lambda *given, **more: ctypes.CDLL(None).puts(b"stray") and milp(*given, **more)
main()
"""
    arguments = ["staff", "mm1k.toml", "--constraint", "mean_wait <= 99", "-n", "32", "--seed", "1", "--json"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert json.loads(done.stdout)["answer"]["confirmed"] and "stray" in done.stderr


def test_a_pool_is_staffed_by_erlang_b():
    model = LOSS.with_values({"pools.beds": {"size": 3}, "stations.s.needs": {"beds": 1}})
    study = gpusim.staff(model, pool="beds", constraints="p_loss <= 3%", replications=128, seed=1)
    assert study.answer["staff"]["beds"] == [next(c for c in range(30) if theory.erlang_b(c, 6) <= 0.03)]


def test_a_goal_that_no_staffing_meets_exits_1_and_writes_nothing(here):
    arguments = [
        "staff",
        "mm1k.toml",
        "--station",
        "desk",
        "-n",
        "128",
        "--seed",
        "1",
        "--write",
        "plan.toml",
        "--json",
    ]
    done = cli(*arguments, "--constraint", "mean_sojourn <= 50")
    assert done.returncode == 1 and not json.loads(done.stdout)["answer"]["confirmed"]
    assert not (here / "plan.toml").exists()
    assert_refused(cli(*arguments, "--constraint", "mean_wiat <= 50"), "mean_wait")


def test_optimize_searches_a_space_too_large_for_a_grid():
    stations = {
        name: {"arrival_rate": load, "service": exp(1), "waiting_room": 0}
        for name, load in (("a", 3), ("b", 9), ("c", 5))
    }
    factors = {f"stations.{name}.servers": range(1, 25) for name in stations}
    cost = " + ".join(f"stations.{name}.servers + 40 * stations.{name}.p_loss" for name in stations)
    model = {"horizon": 60, "warmup": 10, "stations": stations}
    best = gpusim.optimize(model, factors, minimize=cost, replications=512, seed=1).answer["best"]
    each = [[c + 40 * theory.erlang_b(c, load) for c in range(25)] for load in (3, 9, 5)]
    assert sum(own[servers] for own, servers in zip(each, best.values(), strict=True)) <= 1.01 * sum(map(min, each))


def test_sweep_finds_the_most_load_under_a_limit_with_a_unit():
    top = {"time_unit": "seconds", "warmup": 20}
    model = one(220, top, arrival_rate=1, service=exp(0.1))
    levels = {"stations.s.arrival_rate": [2, 4, 6, 8]}
    study = gpusim.sweep(model, levels, constraints="sojourn_q99 <= 900 ms", replications=512, seed=1)
    assert study.answer["best"] == {"stations.s.arrival_rate": 4}  # the quantile is log(100) / (10 - rate)
    assert "nothing less" not in str(study)


def test_sweep_weighs_staff_by_the_length_of_their_periods():
    model = one(400, arrival_rate=6, service=exp(1), waiting_room=0, servers={"at": [0, 40], "values": [8, 8]})
    factors = {"stations.s.servers.values.0": [2, 10], "stations.s.servers.values.1": [8, 9]}
    study = gpusim.sweep(model, factors, constraints="p_loss <= 15%", replications=256, seed=1)
    assert list(study.answer["best"].values()) == [10, 8]  # 3,280 of server time, where 2 and 9 take 3,320


def test_the_spread_between_days():
    model = one(1, arrival_rate=3, service=5, servers=4, waiting_room=0)  # nobody leaves, so the fifth is lost
    result = simulate(model, 40_000, spread=True)
    assert_metrics(result, {"measures.day_any_loss": stats.poisson.sf(4, 3)}, 0.05)
    assert stats.poisson.ppf(0.95, 3) == 6 and value(result, "measures.day_p_loss_q95") == pytest.approx(
        2 / 6, rel=0.01
    )


def test_the_spread_shows_no_figure_that_the_model_rules_out():
    shown = str(simulate(one(9, arrival_rate=3, service=exp(1), servers="inf"), 64, backend="numpy", spread=True))
    assert "day_mean_sojourn" in shown and "day_utilization" not in shown


def test_beds_for_a_share_of_bad_days():
    model = one(1, arrival_rate=10, service=5, waiting_room=0)
    study = gpusim.staff(model, station="s", constraints="day_any_loss <= 4%", replications=4096, seed=1)
    assert study.answer["staff"]["s"] == [stats.poisson.ppf(0.96, 10)]


def test_compare_does_not_call_the_idlest_best():
    variants = [LOSS.with_values({"stations.s.servers": servers}) for servers in (6, 12)]
    assert gpusim.compare(variants, metrics="utilization", replications=64, seed=1).answer["best"] is None


def test_a_hundred_stations_fit_one_screen():
    stations = {f"s{i}": {"arrival_rate": 0.9 if i == 57 else 0.2, "service": exp(1)} for i in range(100)}
    lines = str(simulate({"horizon": 20, "stations": stations}, 64, backend="numpy")).splitlines()
    assert len(lines) <= 60 and "s57" in lines[2]
