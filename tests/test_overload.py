"""Warnings of overload, and the offered loads that go with them. Capacities are from theory or worked by hand."""

import alarm_models as families
import pytest
from overload_alarms import judge, random_case
from support import exp, one, simulate

import gpusim


def model_of(stations, horizon=200, **top):
    return gpusim.load_model({"horizon": horizon, "follow_limit": 100, "stations": stations, **top})


def overloaded(diagnostics):
    """The paths of what is called overloaded. Only that code may use the word."""
    for diagnostic in diagnostics:
        assert ("overload" in diagnostic["cause"] + diagnostic["remedy"]) == (diagnostic["code"] == "overload")
    return [diagnostic["path"] for diagnostic in diagnostics if diagnostic["code"] == "overload"]


def answers(model, replications=40):
    return simulate(model, replications).summary(), gpusim.check(model).answer


def rush(rates, at=(0, 40, 80), **keys):
    return {"s": {"arrival_rate": {"at": list(at), "values": rates, **keys}, "service": exp(1)}}


NURSE = {"nurse": {"size": 1}}
TWO_CLASSES = {"high": {"priority": 1}, "low": {"priority": 2}}
MOVES_UP = {"arrival_rate": 1.5, "patience": 2, "if_abandoned": {"set": {"class": "high"}, "to": "s"}}
GATE = {"open": {"at": [0, 4], "values": [1, 0], "repeat": 10}}


def behind_a_gate(service):
    """M/M/1/1 at rate 2 passes on 2/3."""
    gate = {"arrival_rate": 2, "service": exp(1), "waiting_room": 0, "routing": "s"}
    return model_of({"gate": gate, "s": {"service": exp(service)}})


def line_without_a_buffer(rate):
    """It carries 2/3."""
    first = {"arrival_rate": rate, "service": exp(1), "routing": "next"}
    return model_of({"s": first, "next": {"service": exp(1), "waiting_room": 0}}, horizon=600)


# Each with what is overloaded, and the offered load at s.
OVERLOADED = {
    "plain": (one(200, arrival_rate=1.5, service=exp(1)), "stations.s", 1.5),
    "a load of 1": (one(200, arrival_rate=1, service=exp(1)), "stations.s", 1),
    "drained": (one(200, {"drain": True}, arrival_rate=1.5, service=exp(1)), "stations.s", 1.5),
    "few balk": (one(200, arrival_rate=2, service=exp(1), balking=[0.1]), "stations.s", 2),
    "behind losses": (behind_a_gate(2.25), "stations.s", 1.5),
    "blocking": (line_without_a_buffer(0.9), "stations.s", 0.9 * 3 / 2),
    "every day": (model_of(rush([1, 3, 0.5], repeat=100)), "stations.s", 1.7),
    "from then on": (model_of(rush([0.5, 2], at=(0, 120))), "stations.s", 1.1),
    "all day": (model_of(rush([1.4, 1.5, 1.3], at=(0, 100, 190))), "stations.s", 1.44),
    "a pool": (
        model_of({"s": {"servers": 5, "needs": {"nurse": 1}, "arrival_rate": 2, "service": exp(1)}}, pools=NURSE),
        "pools.nurse",
        2,
    ),
    "a service by formula": (
        model_of({"s": {"arrival_rate": 0.8, "service": "size"}}, attributes={"size": exp(2)}),
        "stations.s",
        1.6,
    ),
    "timeouts that come back": (
        model_of({"s": {"arrival_rate": 1.5, "service": exp(1), "timeout": 5, "if_timed_out": "s"}}, horizon=100),
        "stations.s",
        1.5,
    ),
    "moving up a class": (
        model_of(
            {"s": {"service": exp(1), "discipline": "priority", "classes": {"low": MOVES_UP}}}, classes=TWO_CLASSES
        ),
        "stations.s",
        1.5,
    ),
    "open 40% of the time": (
        model_of({"s": {"arrival_rate": 0.8, "service": 1, "start_when": "open"}}, parameters=GATE),
        "stations.s",
        2,
    ),
    "observed only at the horizon": (behind_a_gate(2.25).with_values({"observe_every": 200}), "stations.s", 1.5),
}
STABLE = {
    "behind losses": (behind_a_gate(0.75), 0.5),
    "still filling": (behind_a_gate(1.45), 0.967),
    "a steady beat": (one(200, interarrival=1, service=1), 1),
    "blocking": (line_without_a_buffer(0.55), 0.55),
    "a rush hour": (model_of(rush([0.3, 2.5, 0.3])), 0.74),
    "a rush hour that clears after the horizon": (model_of(rush([0.3, 4, 0.5]), drain=True), 1.16),
    "a rush every day": (model_of(rush([0.3, 0.3, 2.5], repeat=100)), 0.74),
    # A service of 9 that begins in the one minute on duty ends in overtime, so 1 in 10 minutes can be served.
    "overtime": (one(400, arrival_rate=0.05, service=9, servers={"at": [0, 1], "values": [1, 0], "repeat": 10}), 4.5),
    "a crowd": (one(200, arrival_rate=0.5, service=exp(1), initial=1000), 0.5),
    "five customers": (one(200, {"stop_after": 5}, arrival_rate=2, service=exp(1)), 2),
    "a large room": (one(200, arrival_rate=2, service=exp(1), waiting_room=1000), 2),
    "servers on demand": (one(200, arrival_rate=5, service=exp(1), servers="min(present('s'), 20)"), 0.25),
    "the short stays give up": (
        model_of({"s": {"arrival_rate": 8, "service": "stay", "patience": "stay"}}, attributes={"stay": exp(1)}),
        8,
    ),
}


@pytest.mark.parametrize(("model", "path", "load"), OVERLOADED.values(), ids=OVERLOADED)
def test_run_and_check_name_what_is_overloaded(model, path, load):
    for answer in answers(model):
        assert overloaded(answer["diagnostics"]) == [path]
        assert answer["offered_load"]["s"] == pytest.approx(load, rel=0.06)


@pytest.mark.parametrize(("model", "load"), STABLE.values(), ids=STABLE)
def test_a_stable_model_is_not_called_overloaded(model, load):
    for answer in answers(model):
        assert not overloaded(answer["diagnostics"])
        assert answer["offered_load"]["s"] == pytest.approx(load, rel=0.06)


@pytest.mark.parametrize("replications", [1, 2, 10_000])
def test_the_verdict_does_not_rest_on_the_number_of_replications(replications):
    """At a load of 0.99 the queue grows all through this horizon, but ever more slowly."""
    assert not overloaded(simulate(behind_a_gate(1.485), replications).summary()["diagnostics"])
    assert overloaded(simulate(behind_a_gate(3), replications).summary()["diagnostics"]) == ["stations.s"]


def test_only_the_station_that_cannot_keep_up_is_named():
    """The second gets 1 a unit of time, and not 2."""
    model = model_of({"s": {"arrival_rate": 2, "service": exp(1), "routing": "t"}, "t": {"service": exp(0.7)}})
    for answer in answers(model):
        assert overloaded(answer["diagnostics"]) == ["stations.s"]


def test_the_row_of_check_agrees_with_itself():
    (row,) = gpusim.check(STABLE["the short stays give up"][0]).tables["stations"]
    assert (row["arrival rate"], row["mean service"], row["offered load"]) == (8, 1, 8)


def test_steady_shares_the_theory():
    answer = gpusim.steady(OVERLOADED["a pool"][0], seed=1).answer
    assert answer["stable"] is False and "pool nurse is overloaded" in answer["reason"]
    study = gpusim.steady(behind_a_gate(0.75), customers=1e5, seed=1)
    assert study.answer["stable"] and not any("overload" in warning for warning in study.warnings)


def test_a_sample_of_the_random_models():
    """Of the families that share the tests' kernels."""
    sample = [families.behind_impatience, families.blocking, families.shortest_queue, families.overflow]
    sample += [families.priorities, families.shifts, families.impatient, families.closed_network]
    verdicts = [judge(random_case(seed, sample)) for seed in range(5000, 5016)]
    assert 4 <= sum(verdict.case.is_overloaded for verdict in verdicts) <= 12
    assert [v.case.seed for v in verdicts if not v.by_run == v.by_check == v.case.is_overloaded] == []
