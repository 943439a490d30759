"""What happens at the instant when a customer moves from one station to the next. Times are worked out by hand."""

import pytest
from support import assert_metrics, exp, simulate, value

import gpusim


def model(stations, **top):
    return gpusim.load_model({"horizon": 100, "drain": True} | top | {"stations": stations})


def times(made, backend, station, column="started"):
    """Of the visits to one station, in the order of the customers' numbers."""
    log = gpusim.replay(made, 0, seed=1, backend=backend)
    return log[log["station"] == station].sort_values(["customer", "arrived"])[column].tolist()


@pytest.mark.parametrize("gate", [{"start_when": "present('oven') < 1"}, {"servers": "present('oven') == 0"}])
def test_a_gate_sees_the_job_that_it_has_just_let_through(backend, gate):
    oven = {"service": 5, "on_arrival": {"baked": "baked + 1"}}
    stations = {"press": {"initial": 2, "service": 1, "routing": "oven", **gate}, "oven": oven}
    assert times(model(stations, variables={"baked": 0}), backend, "press") == [0, 6]


def test_a_press_and_an_oven_that_take_turns_make_one_in_two():
    press = {"initial": 400, "service": exp(1), "start_when": "present('oven') < 1", "routing": "oven"}
    top = {"horizon": 500, "warmup": 50, "measures": {"two": {"per": "time", "value": "present('oven') > 1"}}}
    result = simulate(model({"press": press, "oven": {"service": exp(1)}}, **top), 400)
    assert_metrics(result, {"stations.oven.throughput": 0.5})
    assert value(result, "measures.two") == 0


def test_of_two_who_finish_together_the_second_sees_the_first(backend):
    first = {"initial": 2, "servers": 2, "service": 1, "routing": [{"when": "present('b') < 1", "to": "b"}, "c"]}
    result = simulate(model({"a": first, "b": {"service": 1}, "c": {"service": 1}}), backend=backend)
    assert value(result, "stations.b.arrivals") == value(result, "stations.c.arrivals") == 1


def test_a_customer_is_not_in_its_own_count(backend):
    stations = {"a": {"initial": 1, "service": 1, "routing": "b"}, "b": {"service": 1}}
    made = model(stations, measures={"found": {"at": "b", "value": "present('b')"}})
    assert value(simulate(made, backend=backend), "measures.found") == 0


def test_one_who_can_start_at_once_is_not_seen_waiting(backend):
    # The alarm would go off as soon as anyone waited at the desk. The first to wait comes at 6.
    desk = {"trace": {"arrivals": [1, 5, 6]}, "service": 2, "start_when": "1"}
    alarm = {"initial": 1, "service": 1, "start_when": "waiting('desk') > 0"}
    made = model({"alarm": alarm, "desk": desk})
    assert times(made, backend, "alarm") == [6]
    assert times(made, backend, "desk") == [1, 5, 7]


def test_a_gate_that_asks_for_an_empty_line_lets_a_lone_customer_through(backend):
    desk = {"trace": {"arrivals": [1, 5]}, "service": 2, "patience": 0, "start_when": "waiting('desk') == 0"}
    assert times(model({"desk": desk}), backend, "desk") == [1, 5]


def test_one_whose_own_arrival_shuts_the_gate_does_not_wait_where_there_is_no_room(backend):
    desk = {"trace": {"arrivals": [1, 2, 3]}, "service": 5, "servers": 9, "waiting_room": 0}
    made = model({"desk": desk | {"start_when": "present('desk') <= 2"}})
    assert times(made, backend, "desk", "outcome") == ["served", "served", "lost"]
