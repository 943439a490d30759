"""The event kernel's parts that only a large model, or a long replication, reaches."""

from same_bits import assert_same_as_numpy
from support import exp, one

import gpusim
from gpusim.backends.compiled.recursion_build import build_for
from gpusim.backends.scale_run import plan_for


def test_many_pools_classes_and_events(compiled):
    # More than 64 lines, with events that tie and that are cancelled, and more than 1,024 observations.
    pools = {f"p{i}": {"size": 1 + i % 2} for i in range(40)}
    stations = {
        f"s{i}": {
            "arrival_rate": 1,
            "service": exp(1) if i % 3 else 1,
            "patience": exp(4),
            "needs": [{f"p{i}": 1}, {f"p{(7 * i + 3) % 40}": 1, f"p{(7 * i + 4) % 40}": 1}],
        }
        for i in range(40)
    }
    classes = {f"c{i}": {"priority": i} for i in range(50)}
    flows = {name: {"arrival_rate": 0.2} for name in classes}
    stations["desk"] = {"service": exp(0.5), "servers": 4, "discipline": "preemptive", "classes": flows}
    for station in list(stations.values())[:40]:
        station["classes"] = {"c0": {"arrival_rate": station.pop("arrival_rate")}}
    plan = plan_for(
        gpusim.load_model({"horizon": 8, "drain": True, "pools": pools, "classes": classes, "stations": stations}), 1
    )
    assert plan.header["lines"] > 64
    assert build_for([plan], on_host=True).slots[0] == "tree"
    assert_same_as_numpy(compiled, [plan], range(3))


def test_a_long_line_of_the_impatient(compiled):
    model = one(30, arrival_rate=20, service=exp(1), patience=exp(5), discipline="lifo")
    assert_same_as_numpy(compiled, [plan_for(model, 1)], range(3))


def test_times_far_beyond_a_slots_reach(compiled):
    # A slot holds 2^36 ticks. Here a tick is 1e-7, and services and gaps lie on both sides of that.
    service = {"dist": "mixture", "components": [exp(1), exp(7000)], "probabilities": [0.5, 0.5]}
    model = one(3e5, {"observe_every": 1e5}, interarrival=exp(3000), service=service, servers=2, discipline="lifo")
    plan = plan_for(model, 1)
    assert plan.legend.clock.per_unit == 1e7
    assert_same_as_numpy(compiled, [plan], range(4))
