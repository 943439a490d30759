"""Copies at a join, and the units that their family keeps. Times are worked out by hand."""

import pytest
from support import drained, simulate, times, value

FORK = {"initial": 1, "routing": {"all": ["fast", "slow"]}}


def branches(fast, slow, **join):
    stations = {"fast": {"service": fast, "routing": "join"}, "slow": {"service": slow, "routing": "join"}}
    return drained({"split": FORK, **stations, "join": {"service": 10, "waiting_room": 0, **join}})


def test_a_straggler_is_not_blocked_by_a_full_join(backend):
    made = branches(1, 2, join=1)
    assert times(made, backend, "slow", "left") == [2]
    assert value(simulate(made, backend=backend), "stations.slow.blocked_share") == 0


def test_an_early_copy_is_not_blocked_by_a_full_join(backend):
    made = branches(1, 12, join=True, initial=1)
    assert times(made, backend, "fast", "left") == [1]
    assert times(made, backend, "join") == [12, 0]


@pytest.mark.parametrize(("slow", "join", "left"), [(2, True, (1, 10)), (1, True, (1, 10)), (2, 1, (10, 2))])
def test_the_copy_that_completes_the_join_alone_waits_for_a_place(backend, slow, join, left):
    made = branches(1, slow, join=join, initial=1)
    assert (*times(made, backend, "fast", "left"), *times(made, backend, "slow", "left")) == left
    assert times(made, backend, "join") == [10, 0]


def harbor(**lift):
    dock = {"initial": 1, "service": 0, "needs": {"crane": 1, "berth": 1}, "keep": ["crane", "berth"]}
    stations = {
        "dock": dock | {"routing": {"all": ["lift", "refuel"]}},
        "lift": {"service": 10, "release": ["crane"], "routing": "done"} | lift,
        "refuel": {"service": 80, "routing": "done"},
        "hold": {"service": 5, "servers": 2, "release": ["crane"]},
        "done": {"join": True},
    }
    return drained(stations, pools={"crane": {"size": 2}, "berth": {"size": 1}})


@pytest.mark.parametrize(
    ("lift", "crane_time"),
    [
        ({}, 10),
        ({"release": [], "routing": {"all": {"hold": 2}}}, 15),  # by a copy of a copy, and only once
        ({"needs": {"crane": 1}, "keep": ["crane"]}, 80 + 10),  # a copy that keeps its own gives back that one
    ],
)
def test_a_copy_releases_what_its_family_kept(backend, lift, crane_time):
    result = simulate(harbor(**lift), backend=backend)
    assert value(result, "pools.crane.mean_busy") == pytest.approx(crane_time / 100)
    assert value(result, "pools.berth.utilization") == pytest.approx(0.8)


def test_the_system_counts_a_family_as_one_in_line_as_it_does_in_number(backend):
    # Three copies wait 0, 2 and 4 at one server, and the journey goes on with the last.
    stations = {"door": {"initial": 1, "routing": {"all": {"work": 3}}}, "work": {"service": 2, "routing": "done"}}
    result = simulate(drained(stations | {"done": {"join": True}}, horizon=10), backend=backend)
    assert value(result, "stations.work.mean_queue") == pytest.approx(0.6)
    assert value(result, "system.mean_queue") == pytest.approx(0.4) == value(result, "system.mean_wait") / 10


def test_a_family_whose_copies_wait_for_ever_is_in_line(backend):
    stations = {"door": {"initial": 1, "routing": {"all": {"work": 3}}}, "work": {"service": 2, "servers": 0}}
    result = simulate(drained(stations), backend=backend)
    assert value(result, "system.mean_queue") == value(result, "system.mean_number") == 1
