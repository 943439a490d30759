"""A count within rounding error of a whole number is that number."""

import pytest
from support import one, simulate, value

import gpusim
from gpusim.formulas.arithmetic import nearly_whole

# Each is worked out by hand, and float64 misses it. `x` stands for the number beside it.
COUNTS = [
    ("x * (1 - 0.3)", 90, 63),
    ("x * (1 - 0.34)", 50, 33),
    ("x ** 1.5", 4, 8),
    ("floor(x ** (1 / 3))", 27, 3),
    ("ceil(x * 1.1)", 100, 110),
    ("0.3 - x * 0.1", 3, 0),
    ("x / 2", 27, 13),
]


@pytest.mark.parametrize(("formula", "x", "count"), COUNTS)
def test_a_count_worked_out_from_parameters(formula, x, count):
    model = one(1, {"parameters": {"x": x}}, initial=200, service=5, servers=formula)
    assert model.stations["s"].servers == count


@pytest.mark.parametrize("count", [90 * (1 - 0.3), "90 * (1 - 0.3)"])
def test_every_key_that_counts_takes_it(count):
    keys = dict.fromkeys(("initial", "waiting_room", "queue_level", "copies", "batch", "join"), count)
    keys |= {"servers": {"at": [0, 1], "values": [1, count]}, "needs": {"crew": count}}
    model = one(1, {"pools": {"crew": {"size": count}}, "stop_after": count}, arrival_rate=1, service=1, **keys)
    station = model.stations["s"]
    found = [station.initial, station.waiting_room, station.queue_level, station.copies, station.batch.value]
    found += [station.join, station.servers.values[1], station.needs["crew"], model.pools["crew"].size]
    assert [*found, model.stop_after] == [63] * 10


def test_counts_worked_out_during_the_run(backend):
    variables = {f"x{i}": x for i, (_, x, _) in enumerate(COUNTS)}
    stations = {
        f"s{i}": {"initial": 120, "service": 5, "servers": formula.replace("x", f"x{i}")}
        for i, (formula, _, _) in enumerate(COUNTS)
    }
    stations["pooled"] = {"initial": 10, "service": 5, "needs": {"crew": "x2 ** 1.5"}}
    stations["door"] = {"initial": 1, "routing": {"all": {"copied": "x2 ** 1.5"}}}
    stations["copied"] = {"service": 5, "servers": "inf"}
    pools = {"crew": {"size": "x0 * (1 - 0.3)"}}
    result = simulate({"horizon": 1, "variables": variables, "pools": pools, "stations": stations}, backend=backend)
    serving = [120 - value(result, f"stations.s{i}.mean_queue") for i in range(len(COUNTS))]
    assert serving == [count for _, _, count in COUNTS]
    assert value(result, "pools.crew.utilization") == pytest.approx(56 / 63)
    assert value(result, "stations.copied.arrivals") == 8


def test_a_draw_just_below_the_top_of_its_range_still_rounds_down():
    # In float32 this range is one number, so every draw is the greatest one below 1.
    top = {"attributes": {"coin": {"dist": "uniform", "low": 1 - 1e-10, "high": 1}, "scaled": "3 * coin"}}
    top["measures"] = {"side": {"value": "floor(scaled)"}}
    log = gpusim.replay(one(1, top, initial=20, service=0), 0, seed=1, backend="numpy")
    assert log["attributes.scaled"].max() > 3 - 1e-14
    assert value(simulate(one(1, top, initial=20, service=0), backend="numpy"), "measures.side") == 2


def test_a_real_fraction_is_not_taken_for_rounding_error():
    assert [nearly_whole(x) for x in (62.999999, 1e-9, 1e13 + 0.5)] == [62.999999, 1e-9, 1e13 + 0.5]
