"""Pools as routing and the order of a line see them. Times are worked out by hand."""

import pytest
from support import drained, times

UNSTAFFED = {
    "a pool off duty": ({"needs": {"late": 1}}, {}),
    "every alternative too small": ({"needs": [{"late": 1}, {"day": 2}]}, {}),
    "an amount by formula": ({"needs": {"day": "hands"}, "on_arrival": {"hands": 2}}, {}),
    "in a sample of one": ({"needs": {"late": 1}}, {"sample": 1}),
}


@pytest.mark.parametrize(("b", "options"), UNSTAFFED.values(), ids=UNSTAFFED)
def test_shortest_passes_over_a_station_whose_needs_nobody_on_duty_can_meet(backend, b, options):
    stations = {
        "door": {"interarrival": 1, "routing": {"shortest": ["a", "b"]} | options},
        "a": {"service": 10, "needs": {"day": 1}},
        "b": {"service": 10} | b,
    }
    pools = {"day": {"size": 1}, "late": {"size": {"at": [0, 100], "values": [0, 1]}}}
    made = drained(stations, horizon=4.5, pools=pools, attributes={"hands": 1})
    assert times(made, backend, "a", "wait") == [0, 9, 18, 27]


@pytest.mark.parametrize(("priority_of_y", "starts"), [(0, [10, 9]), (1, [9, 10])])
def test_order_by_ranks_the_heads_of_classes_of_equal_priority(backend, priority_of_y, starts):
    # x comes at 0 and is due at 2; y comes at 8 and is due at 1.
    classes = {"x": {"initial": 1}, "y": {"interarrival": 8}}
    desk = {"needs": {"clerk": 1}, "service": 1, "order_by": "1 if is_class('y') else 2", "classes": classes}
    pools = {"clerk": {"size": {"at": [0, 9], "values": [0, 1]}}}
    made = drained({"desk": desk}, horizon=10, pools=pools, classes={"x": {}, "y": {"priority": priority_of_y}})
    assert times(made, backend, "desk") == starts


def test_between_stations_the_longest_wait_still_goes_first(backend):
    # The desk puts y forward, who came at 8. So the one who came to the counter at 4 goes first.
    clerk = {"needs": {"clerk": 1}, "service": 1}
    classes = {"x": {"initial": 1}, "y": {"interarrival": 8}}
    stations = {
        "desk": clerk | {"order_by": "1 if is_class('y') else 2", "classes": classes},
        "counter": clerk | {"trace": {"arrivals": [4]}, "order_by": "5"},
    }
    pools = {"clerk": {"size": {"at": [0, 9], "values": [0, 1]}}}
    made = drained(stations, horizon=10, pools=pools, classes={"x": {}, "y": {}})
    assert times(made, backend, "counter") == [9]
    assert times(made, backend, "desk") == [11, 10]
