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
