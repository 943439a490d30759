"""What happens at the instant when a customer moves from one station to the next. Times are worked out by hand."""

import pytest
from support import assert_metrics, drained, exp, simulate, times, value


@pytest.mark.parametrize("gate", [{"start_when": "present('oven') < 1"}, {"servers": "present('oven') == 0"}])
def test_a_gate_sees_the_job_that_it_has_just_let_through(backend, gate):
    oven = {"service": 5, "on_arrival": {"baked": "baked + 1"}}
    stations = {"press": {"initial": 2, "service": 1, "routing": "oven", **gate}, "oven": oven}
    assert times(drained(stations, variables={"baked": 0}), backend, "press") == [0, 6]


@pytest.mark.parametrize("gate", [{"start_when": "present('oven') < 1"}, {"servers": "present('oven') == 0"}])
@pytest.mark.parametrize("way", ["belt", {"all": ["belt"]}])
def test_a_gate_also_sees_a_job_that_goes_through_junctions(backend, gate, way):
    stations = {
        "press": {"initial": 2, "service": 1, "routing": way, **gate},
        "belt": {"routing": "door"},
        "door": {"routing": "oven"},
        "oven": {"service": 5},
    }
    assert times(drained(stations), backend, "press") == [0, 6]


def test_a_press_and_an_oven_that_take_turns_make_one_in_two():
    press = {"initial": 400, "service": exp(1), "start_when": "present('oven') < 1", "routing": "oven"}
    top = {"horizon": 500, "warmup": 50, "measures": {"two": {"per": "time", "value": "present('oven') > 1"}}}
    result = simulate(drained({"press": press, "oven": {"service": exp(1)}}, **top), 400)
    assert_metrics(result, {"stations.oven.throughput": 0.5})
    assert value(result, "measures.two") == 0


def test_of_two_who_finish_together_the_second_sees_the_first(backend):
    first = {"initial": 2, "servers": 2, "service": 1, "routing": [{"when": "present('b') < 1", "to": "b"}, "c"]}
    result = simulate(drained({"a": first, "b": {"service": 1}, "c": {"service": 1}}), backend=backend)
    assert value(result, "stations.b.arrivals") == value(result, "stations.c.arrivals") == 1


def test_a_customer_is_not_in_its_own_count(backend):
    stations = {"a": {"initial": 1, "service": 1, "routing": "b"}, "b": {"service": 1}}
    made = drained(stations, measures={"found": {"at": "b", "value": "present('b')"}})
    assert value(simulate(made, backend=backend), "measures.found") == 0


def test_one_who_can_start_at_once_is_not_seen_waiting(backend):
    # The alarm would go off as soon as anyone waited at the desk. The first to wait comes at 6.
    desk = {"trace": {"arrivals": [1, 5, 6]}, "service": 2, "start_when": "1"}
    alarm = {"initial": 1, "service": 1, "start_when": "waiting('desk') > 0"}
    made = drained({"alarm": alarm, "desk": desk})
    assert times(made, backend, "alarm") == [6]
    assert times(made, backend, "desk") == [1, 5, 7]


def test_a_gate_that_asks_for_an_empty_line_lets_a_lone_customer_through(backend):
    desk = {"trace": {"arrivals": [1, 5]}, "service": 2, "patience": 0, "start_when": "waiting('desk') == 0"}
    assert times(drained({"desk": desk}), backend, "desk") == [1, 5]


def test_one_whose_own_arrival_shuts_the_gate_does_not_wait_where_there_is_no_room(backend):
    desk = {"trace": {"arrivals": [1, 2, 3]}, "service": 5, "servers": 9, "waiting_room": 0}
    made = drained({"desk": desk | {"start_when": "present('desk') <= 2"}})
    assert times(made, backend, "desk", "outcome") == ["served", "served", "lost"]


def clinic(treat=None, **routine):
    """One doctor. The urgent patient has two steps of 5, and each of two routine ones takes 30."""
    doctor = {"needs": {"doctor": 1}}
    stations = {
        "assess": doctor | {"service": 5, "routing": "treat", "classes": {"urgent": {"initial": 1}}},
        "treat": doctor | {"service": 5} | (treat or {}),
        "clinic": doctor | {"service": 30, "classes": {"routine": {"initial": 2}}} | routine,
    }
    return {"stations": stations, "classes": {"urgent": {"priority": 1}, "routine": {"priority": 2}}}


ONE_DOCTOR = {"doctor": {"size": 1}}


@pytest.mark.parametrize("treat", [{}, {"patience": 0}, {"waiting_room": 0, "when_full": "lose"}, {"balking": [1]}])
def test_an_urgent_patient_keeps_the_doctor_between_two_steps(backend, treat):
    made = drained(**clinic(treat), pools=ONE_DOCTOR)
    assert times(made, backend, "treat") == [5]
    assert times(made, backend, "clinic") == [10, 40]


@pytest.mark.parametrize("between", [{}, {"service": 0}])
def test_the_doctor_also_waits_for_one_who_passes_a_junction(backend, between):
    keys = clinic()
    keys["stations"]["assess"]["routing"] = "corridor"
    keys["stations"]["corridor"] = {"routing": "treat"} | between
    assert times(drained(**keys, pools=ONE_DOCTOR), backend, "treat") == [5]


def test_a_mover_who_is_outranked_waits_or_finds_no_room(backend):
    pools = {"doctor": {"size": 1, "serves": ["clinic"]}}
    assert times(drained(**clinic(), pools=pools), backend, "treat") == [65]
    no_room = clinic({"waiting_room": 0, "when_full": "lose"})
    assert times(drained(**no_room, pools=pools), backend, "treat", "outcome") == ["lost"]


def test_one_whose_patience_ends_at_a_hand_over_is_served_only_if_its_turn_has_come(backend):
    outranked = drained(**clinic(patience=5), pools=ONE_DOCTOR)
    assert times(outranked, backend, "clinic", "outcome") == ["abandoned", "abandoned"]
    first = drained(**clinic(patience=5), pools={"doctor": {"size": 1, "serves": ["clinic"]}})
    assert times(first, backend, "clinic", "outcome") == ["served", "abandoned"]


def test_two_steps_with_one_nurse_are_one_erlang_service():
    step = {"service": exp(1), "needs": {"nurse": 1}}
    stations = {"first": step | {"arrival_rate": 0.25, "routing": "second"}, "second": step}
    pools = {"nurse": {"size": 1, "serves": ["second", "first"]}}
    result = simulate(drained(stations, pools=pools, horizon=5000, warmup=500), 400)
    assert_metrics(result, {"system.mean_sojourn": 2 + 0.25 * 6 / (2 * 0.5)})  # Pollaczek and Khinchine
    assert value(result, "stations.second.mean_wait") == 0


@pytest.mark.parametrize("needs", [{}, {"needs": {"tools": 1}}])
def test_a_station_gives_its_own_server_to_the_line_before_anyone_comes_back(backend, needs):
    again = {"initial": 2, "routing": {"set": {"class": "back"}, "to": "desk"}}
    desk = {"servers": 1, "service": 2, "discipline": "priority", "classes": {"new": again}} | needs
    top = {"classes": {"new": {"priority": 2}, "back": {"priority": 1}}, "pools": {"tools": {"size": 5}}}
    assert times(drained({"desk": desk}, **top), backend, "desk") == [0, 4, 2, 6]


def test_a_mover_takes_its_first_choice_of_units_when_they_have_just_fallen_free(backend):
    either = {"service": 1, "needs": [{"own": 1}, {"hired": 1}]}
    stations = {"a": either | {"initial": 1, "routing": "b"}, "b": either}
    result = simulate(drained(stations, pools={"own": {"size": 1}, "hired": {"size": 1}}), backend=backend)
    assert value(result, "pools.hired.mean_busy") == 0


def test_a_repair_does_not_take_the_unit_before_the_mover_is_in_line(backend):
    # The machine fails at 1, while the fitter is at the first of two steps, which come first in `serves`.
    step = {"service": 5, "needs": {"fitter": 1}}
    machine = {"initial": 1, "service": 1.5, "breakdowns": {"uptime": 1, "repair": 20, "needs": {"fitter": 1}}}
    stations = {"first": step | {"initial": 1, "routing": "second"}, "second": step, "machine": machine}
    made = drained(stations, pools={"fitter": {"size": 1, "serves": ["second"]}})
    assert times(made, backend, "second") == [5]
    assert times(made, backend, "machine", "left") == [30.5]


LIFTS = {
    "an amount set on arrival": {"on_arrival": {"hands": 2}, "needs": {"staff": "hands"}},
    "an amount by formula": {"needs": {"staff": "hands + 1"}},
    "a class set on arrival": {"on_arrival": {"class": "heavy"}, "classes": {"heavy": {"needs": {"staff": 2}}}},
}


@pytest.mark.parametrize("lift", LIFTS.values(), ids=LIFTS)
def test_one_who_will_need_more_than_is_free_is_blocked_where_there_is_no_room(backend, lift):
    stations = {
        "other": {"initial": 1, "service": 5, "needs": {"staff": 2}},
        "prep": {"initial": 1, "service": 1, "routing": "lift"},
        "lift": {"waiting_room": 0, "service": 1} | lift,
    }
    made = drained(stations, pools={"staff": {"size": 3}}, attributes={"hands": 1}, classes={"heavy": {}})
    assert times(made, backend, "prep", "left") == [5]
    assert times(made, backend, "lift", "wait") == [0]


def test_looking_ahead_to_an_arrival_leaves_the_variables_alone(backend):
    lift = {"waiting_room": 0, "service": 5, "needs": {"staff": 1}, "on_arrival": {"lifted": "lifted + 1"}}
    stations = {"prep": {"initial": 3, "service": 1, "routing": "lift"}, "lift": lift}
    top = {"variables": {"lifted": 0}, "measures": {"all": {"per": "replication", "value": "lifted"}}}
    result = simulate(drained(stations, pools={"staff": {"size": 1}}, **top), backend=backend)
    assert value(result, "measures.all") == 3
