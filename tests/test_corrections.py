"""Who is followed, who is counted, and where `shortest` sends customers."""

import pytest
from support import assert_metrics, exp, one, simulate, value

import gpusim

STEPS = {
    "first": {"arrival_rate": 2, "servers": "inf", "service": 3, "routing": {"second": 1}},
    "second": {"servers": "inf", "service": 1},
}


def test_nobody_who_is_being_served_is_given_up_on():
    flows = {"long": {"initial": 2, "service": exp(400)}, "brief": {"arrival_rate": 5, "service": exp(0.01)}}
    top = {"classes": {"long": {"priority": 1}, "brief": {"priority": 2}}, "follow_limit": 200}
    result = simulate(one(10, top, servers=10, discipline="priority", classes=flows), 4000)
    assert value(result, "stations.s.unfinished") == 0
    assert_metrics(result, {"stations.s.classes.long.mean_sojourn": 400}, 0.05)


def test_a_class_that_never_gets_a_turn_is_called_starved(backend):
    flows = {"high": {"interarrival": 1, "initial": 1}, "low": {"initial": 1}}
    top = {"classes": {"high": {"priority": 1}, "low": {"priority": 2}}, "follow_limit": 200}
    result = simulate(one(10, top, service=1.5, discipline="priority", classes=flows), backend=backend)
    assert value(result, "stations.s.classes.low.unfinished") == 1 and "starved" in " ".join(result.warnings).lower()


def counters(rate, a, b):
    door = {"arrival_rate": rate, "servers": "inf", "service": 0, "routing": {"shortest": ["a", "b"]}}
    return gpusim.load_model({"horizon": 100, "stations": {"door": door, "a": a, "b": b}})


def test_shortest_passes_over_a_closed_counter(backend):
    late = {"service": exp(1), "servers": {"at": [0, 500], "values": [0, 1]}}
    result = simulate(counters(0.5, {"service": exp(1)}, late), 32, backend=backend)
    assert value(result, "stations.b.arrivals") == 0 < value(result, "stations.a.arrivals")


@pytest.mark.parametrize(("rate", "is_overloaded"), [(3, False), (4.5, True)])
def test_stations_behind_shortest_are_judged_together(rate, is_overloaded):
    warnings = gpusim.check(counters(rate, {"service": exp(1 / 3.6)}, {"service": exp(1 / 0.4)})).warnings
    assert any("no steady state" in warning for warning in warnings) == is_overloaded


@pytest.mark.parametrize(("counting", "first", "second"), [(None, 20, 14), ("journeys", 20, 20), ("finished", 14, 12)])
def test_who_is_counted_at_the_end_of_the_day(counting, first, second):
    model = {"horizon": 10, "drain": True, "stations": STEPS} | ({"counting": counting} if counting else {})
    result = simulate(model, 20_000)
    assert_metrics(result, {"stations.first.arrivals": first, "stations.second.arrivals": second})
    assert ('counting = "journeys"' in " ".join(result.warnings)) == (counting is None)


def test_check_explains_a_waiting_room_where_nobody_waits():
    said = str(gpusim.check(one(5, arrival_rate=1, service=exp(0.5), discipline="processor_sharing", waiting_room=3)))
    assert "waiting_room" in said and "4" in said
