"""Formulas, state, rules, pools and forks, each against theory."""

import math

import numpy as np
import pytest
import theory
from scipy import stats
from support import assert_metrics, assert_refused, cli, exp, one, simulate, tally_of, value

import gpusim

LONG = {"horizon": 2200, "warmup": 200}


def model(stations, **top):
    return gpusim.load_model(LONG | top | {"stations": stations})


def test_two_stations_that_share_a_pool_are_one_erlang_loss_system():
    each = {"arrival_rate": 1.5, "needs": {"crew": 1}, "waiting_room": 0}
    stations = {"a": each | {"service": exp(1)}, "b": each | {"service": {"dist": "uniform", "low": 0, "high": 2}}}
    lost = theory.erlang_b(4, 3)
    truths = {"stations.a.p_loss": lost, "stations.b.p_loss": lost, "pools.crew.mean_busy": 3 * (1 - lost)}
    assert_metrics(simulate(model(stations, pools={"crew": {"size": 4}}), 400), truths)


def test_a_bed_kept_over_two_steps_is_held_for_both():
    first = {"arrival_rate": 2, "service": exp(1), "needs": {"beds": 1}, "keep": ["beds"], "waiting_room": 0}
    stations = {"first": first | {"routing": "second"}, "second": {"service": 0.5, "servers": "inf"}}
    result = simulate(model(stations, pools={"beds": {"size": 4}}), 400)
    assert_metrics(result, {"stations.first.p_loss": theory.erlang_b(4, 3)})


def test_a_fork_of_two_branches_follows_flatto_and_hahn():
    branch = {"service": exp(1), "routing": "joined"}
    stations = {"door": {"arrival_rate": 0.5, "routing": {"all": ["a", "b"]}}, "a": branch, "b": branch}
    result = simulate(model(stations | {"joined": {"join": True}}), 2000)
    assert_metrics(result, {"system.mean_sojourn": (12 - 0.5) / 8 / (1 - 0.5)})


def test_a_quorum_of_two_in_three_takes_the_second_quickest():
    door = {"arrival_rate": 1, "routing": {"all": {"work": 3}}}
    work = {"service": exp(1), "servers": "inf", "routing": "joined"}
    result = simulate(model({"door": door, "work": work, "joined": {"join": 2}}), 200)
    assert_metrics(result, {"system.mean_sojourn": 1 / 3 + 1 / 2})


def test_a_copy_that_a_join_absorbs_gives_up_the_place_kept_for_it(backend):
    # Three copies finish at 1. Two places are kept, so the third is blocked until the second is absorbed, at once.
    door = {"initial": 1, "routing": {"all": {"work": 3}}}
    work = {"service": 1, "servers": 3, "routing": "meet"}
    stations = {"door": door, "work": work, "meet": {"join": 1, "service": 5, "capacity": 2}}
    result = simulate(model(stations, horizon=10, warmup=0), backend=backend)
    assert value(result, "stations.work.mean_sojourn") == 1


def test_one_who_started_at_once_is_displaced_to_its_place_by_order_by(backend):
    # The first is displaced at 3. When the server is free again at 4, the second has the lesser value.
    classes = {"low": {"trace": {"arrivals": [1, 2]}, "service": 4}, "high": {"trace": {"arrivals": [3]}, "service": 1}}
    desk = {"discipline": "preemptive", "order_by": "10 - time", "classes": classes}
    priorities = {"low": {"priority": 1}, "high": {"priority": 0}}
    result = simulate(model({"desk": desk}, horizon=20, warmup=0, classes=priorities), backend=backend)
    assert gpusim.replay(result, 0, backend=backend).sort_values("arrived")["left"].tolist() == [10, 8, 4]


def test_two_choices_among_many_near_the_supermarket_limit():
    door = {"arrival_rate": 0.7 * 200, "routing": {"shortest": ["desk"], "sample": 2}}
    result = simulate(model({"door": door, "desk": {"copies": 200, "service": exp(1)}}, horizon=140, warmup=40), 64)
    assert value(result, "system.mean_sojourn") == pytest.approx(sum(0.7 ** (2**i - 2) for i in range(1, 9)), rel=0.015)


def test_round_robin_gives_erlang_gaps():
    door = {"arrival_rate": 1, "routing": {"round_robin": ["desk"]}}
    result = simulate(model({"door": door, "desk": {"copies": 2, "service": exp(1)}}), 1000)
    root = (3 - math.sqrt(5)) / 2  # of s = (1 / (2 - s)) ** 2
    assert_metrics(result, {"stations.desk.mean_sojourn": 1 / (1 - root)})


def test_an_s_s_stock_is_uniform_between_its_levels():
    taken = {"stock": "stock - 1"}
    reorder = {"when": "stock <= low", "set": {"stock": "high"}}
    top = {"parameters": {"low": 2, "high": 8}, "variables": {"stock": "high"}}
    top["measures"] = {"on_hand": {"per": "time", "value": "stock"}, "orders": {"value": "stock == high"}}
    result = simulate(model({"shop": {"arrival_rate": 1, "on_arrival": taken, "routing": reorder}}, **top), 200)
    assert_metrics(result, {"measures.on_hand": (3 + 8) / 2, "measures.orders": 1 / 6})


def test_exhaustive_polling_follows_its_conservation_law():
    """Two queues, with a walk of 1 between them: W = (λE[S²] + r (1 - ρ/2)) / (2 (1 - ρ)), with r = 2."""
    queues = {
        name: {"arrival_rate": 0.25, "service": exp(1), "start_when": f"place == {i}"} for i, name in enumerate("ab")
    }
    stays = {
        f"at_{name}": {
            "on_arrival": {"place": i},
            "start_when": f"present('{name}') == 0",
            "on_start": {"place": -1},
            "service": 1,
            "routing": f"at_{other}",
            "initial": 1 - i,
        }
        for i, (name, other) in enumerate(("ab", "ba"))
    }
    result = simulate(model(queues | stays, variables={"place": -1}), 1000)
    assert_metrics(result, {"stations.a.mean_wait": (0.5 * 2 + 2 * 0.75) / (2 * 0.5)})


def test_speed_by_occupancy_is_a_birth_and_death_chain():
    desk = {"arrival_rate": 2, "service": exp(1), "servers": 4, "capacity": 6, "speed": "1 / sqrt(busy('s'))"}
    limit = theory.stationary(theory.birth_death([2] * 6, [math.sqrt(min(n, 4)) for n in range(1, 7)]))
    assert_metrics(simulate(model({"s": desk}), 400), {"mean_number": limit @ np.arange(7), "p_loss": limit[-1]})


def test_shortest_job_first_equals_priorities_by_size():
    size = {"dist": "discrete", "values": [0.5, 2], "probabilities": [0.5, 0.5]}
    desk = {"arrival_rate": 0.56, "service": "size", "order_by": "size"}
    residual, short = 0.56 * (0.25 + 4) / 4, 0.28 * 0.5
    wait = (residual / (1 - short) + residual / (1 - short) / (1 - 0.7)) / 2
    assert_metrics(simulate(model({"s": desk}, attributes={"size": size}), 2000), {"mean_wait": wait})


def test_timeouts_with_capped_retries():
    again = {"when": "tries < 2", "set": {"tries": "tries + 1"}, "to": "s"}
    desk = {"arrival_rate": 1, "service": exp(1), "servers": "inf", "timeout": 1, "if_timed_out": again}
    result = simulate(model({"s": desk}, attributes={"tries": 0}, sojourn_quantiles=[0.5, 0.99]), 400)
    fails = math.exp(-1)
    assert_metrics(result, {"stations.s.p_timeout": fails, "system.p_timeout": fails**3}, 0.03)
    assert value(result, "system.sojourn_q50") == pytest.approx(math.log(2), rel=0.015)
    assert result.estimate("stations.s.sojourn_q99").high == 1  # and not the edge of a bin


def test_a_change_of_class_takes_the_new_class_service():
    first = {"arrival_rate": 1, "routing": {"set": {"class": {"quick": 0.25, "slow": 0.75}}, "to": "s"}}
    desk = {"servers": "inf", "classes": {"quick": {"service": 1}, "slow": {"service": 3}}}
    result = simulate(model({"door": first, "s": desk}, classes={"quick": {}, "slow": {}}), 200)
    assert_metrics(result, {"system.mean_sojourn": 2.5, "stations.s.classes.quick.arrivals": 500})


def test_the_system_queue_of_a_class_is_that_of_the_journeys_begun_in_it(backend):
    # Two come as new and go round again as back. They wait 0 + 2 and 2 + 2, which Little's law makes 0.6 over 10.
    desk = {"service": 2, "classes": {"new": {"initial": 2, "routing": {"set": {"class": "back"}, "to": "desk"}}}}
    result = simulate(model({"desk": desk}, horizon=10, warmup=0, classes={"new": {}, "back": {}}), backend=backend)
    assert value(result, "system.classes.new.mean_queue") == value(result, "system.mean_queue") == pytest.approx(0.6)
    assert value(result, "system.classes.back.mean_queue") == 0


def test_customers_who_hold_what_each_other_need_are_a_deadlock():
    def step(pool, **keys):
        return {"service": 1, "needs": {pool: 1}, **keys}

    stations = {
        "a1": step("a", keep=["a"], initial=1, routing="a2"),
        "b1": step("b", keep=["b"], initial=1, routing="b2"),
        "a2": step("b"),
        "b2": step("a"),
    }
    result = simulate(
        model(stations, pools={"a": {"size": 1}, "b": {"size": 1}}, horizon=5, warmup=0), 1, backend="numpy"
    )
    assert value(result, "system.p_deadlock") == 1 and "Deadlock" in " ".join(result.warnings)


def test_our_own_functions_agree_with_pythons(compiled):
    formulas = {"a": "exp(x)", "b": "log(x)", "c": "x ** 2.5", "d": "-x // 0.3 + x % -0.7", "e": "sqrt(x) + floor(x)"}
    measures = {name: {"per": "replication", "value": text} for name, text in formulas.items()}
    for x in (0.01, 1.7, 23.0):
        made = one(1, {"parameters": {"x": x}, "measures": measures}, initial=1, service=1)
        result = simulate(made, 2, backend=compiled)
        assert tally_of(result) == tally_of(simulate(made, 2, backend="numpy"))
        truths = [math.exp(x), math.log(x), x**2.5, -x // 0.3 + x % -0.7, math.sqrt(x) + math.floor(x)]
        assert [value(result, f"measures.{name}") for name in formulas] == pytest.approx(truths, rel=1e-12, abs=1e-9)


def test_a_fault_names_its_key_replication_and_values(backend):
    made = one(5, {"attributes": {"size": exp(1)}}, arrival_rate=1, service="size - 0.001")
    with pytest.raises(gpusim.RunError, match=r"(?s)stations\.s\.service.*replication \d+.*size"):
        simulate(made, 5000, backend=backend)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("sise + 1", ["stations.s.service", "^", "'size'"]),
        ("__import__('os')", ["stations.s.service", "^"]),
        ("present('t')", ["^", "no station 't'"]),
        ("1 +" * 2000 + "1", ["4,000"]),
    ],
    ids=["name", "call", "station", "length"],
)
def test_check_points_at_a_mistake(here, formula, words):
    text = f'horizon = 5\nattributes.size = 1\n[stations.s]\narrival_rate = 1\nservice = "{formula}"\n'
    (here / "m.toml").write_text(text)
    assert_refused(cli("check", "m.toml"), *words)


def test_patience_with_retrial_leads_to_if_abandoned():
    made = one(5, arrival_rate=1, service=exp(1), patience=1, retrial={"delay": 1})
    assert "if_abandoned" in str(gpusim.check(made))


def test_a_wait_quantile_never_passes_the_patience():
    result = simulate(one(500, {"wait_quantiles": [0.99]}, arrival_rate=3, service=exp(1), patience=2.503), 200)
    assert result.estimate("wait_q99") == (2.503, pytest.approx(2.5, rel=0.01), 2.503)


def test_a_sweep_over_parameters_and_typed_parts():
    desk = gpusim.Station(arrival_rate=1, servers=math.inf, service="pace * size")
    parts = {"parameters": {"pace": 1}, "attributes": {"size": gpusim.Exponential(mean=2, shift=1)}}
    made = gpusim.Model(horizon=500, stations={"s": desk}, measures={"late": gpusim.Measure(value="age > 6")}, **parts)
    study = gpusim.sweep(made, {"parameters.pace": [1, 2]}, metrics="measures.late", replications=2000, seed=1)
    for result, longest in zip(study.results, (5, 2), strict=True):
        assert_metrics(result, {"measures.late": stats.expon.sf(longest, scale=2)})
