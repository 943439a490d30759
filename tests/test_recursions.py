"""The FIFO, network and series kernels give the event kernel's bits, and hand over to it where they must."""

import pytest
from random_models import (
    fifo_model,
    fifo_network_model,
    fifo_options_model,
    network_options_model,
    series_model,
    varied_fifo_model,
    varied_network_model,
)
from same_bits import ACROSS_2_32, assert_same_as_numpy, plans_for
from support import exp, one, simulate

import gpusim
from gpusim.backends.choice import open_backends
from gpusim.backends.compiled import native
from gpusim.backends.compiled.packing import Packed
from gpusim.backends.compiled.recursion_build import FIFO_DRAWS, build_for
from gpusim.backends.reference.backend import NumpyBackend
from gpusim.backends.scale_run import plan_for
from gpusim.planning.features import RECURSION_FEATURES, SERIES_FEATURES

OPTIONS = {"SOJOURN_QUANTILES", "TRACE", "FORMULAS", "MEASURES", "END_MEASURES"}


def through_recursions(backend, plans, replications):
    """Each plan's tally, by seed, from a kernel that serves them all. Leaves out those on which it gives up."""
    variant, found = build_for(plans, on_host=backend.on_host), {}
    for plan in plans:
        while plan.legend.seed not in found and build_for([plan], on_host=True).kernel != "event":
            job = Packed(plan, variant, replications)
            if not job.make_room(out := backend.execute(variant, [job], replications)[0]):
                found[plan.legend.seed] = job.tally(out)
    return found


@pytest.mark.parametrize("patience", [False, True])
@pytest.mark.parametrize("maker", [fifo_model, varied_fifo_model, fifo_network_model, varied_network_model])
def test_the_event_kernel_equals_the_recursions(maker, patience):
    plans, backend = plans_for(maker, range(200, 350)), native.NativeBackend()
    plans = [plan for plan in plans if plan.kernel != "event" and ("PATIENCE" in plan.features) == patience]
    fast = through_recursions(backend, plans, range(3, 154))
    plans = [plan for plan in plans if plan.legend.seed in fast]
    assert len(plans) > 30
    if maker in (varied_fifo_model, varied_network_model):
        missing = RECURSION_FEATURES - set().union(*(plan.features for plan in plans)) - {"PATIENCE"} - OPTIONS
        assert missing == ({"SYSTEM", "ROUTING", "CHANCES", "CLASSES"} if maker is varied_fifo_model else set())
        assert not all(plan.legend.system for plan in plans) or patience
    for plan in plans:
        plan.room.recursion_fits = False
    assert backend.run_many(plans, range(3, 154)) == list(fast.values())


@pytest.mark.parametrize("maker", [varied_fifo_model, fifo_network_model, varied_network_model])
def test_random_recursions(compiled, maker):
    if compiled == "cuda" and maker is not varied_fifo_model:  # a GPU has no network kernel
        plans = [plan for plan in plans_for(maker, range(24)) if plan.visits < 1000]
        found = open_backends(compiled)[0].run_many(plans, ACROSS_2_32)
        assert found == [native.NativeBackend().run(plan, ACROSS_2_32) for plan in plans]
        return
    plans = [plan for plan in plans_for(maker, range(24)) if plan.kernel != "event"]
    plans = [plan for plan in plans if plan.kernel == "network" or "PATIENCE" in plan.features]
    found = through_recursions(open_backends(compiled)[0], plans, ACROSS_2_32)
    assert len(found) >= 8
    for plan in plans:
        assert plan.legend.seed not in found or found[plan.legend.seed] == NumpyBackend().run(plan, ACROSS_2_32), (
            f"seed {plan.legend.seed}"
        )


@pytest.mark.own_kernel(quick=True)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("maker", [varied_fifo_model, varied_network_model])
def test_random_recursions_each_in_its_own_kernel(maker, seed):
    assert_same_as_numpy("native", plans_for(maker, [seed]), ACROSS_2_32[7:12])


def test_the_series_kernel_equals_the_event_kernel_and_numpy():
    plans, backend = plans_for(series_model, range(120)), native.NativeBackend()
    fast = through_recursions(backend, [plan for plan in plans if plan.kernel == "series"], ACROSS_2_32)
    plans = [plan for plan in plans if plan.legend.seed in fast]
    assert len(plans) > 80 and set().union(*(plan.features for plan in plans)) == SERIES_FEATURES
    for plan in plans:
        plan.room.recursion_fits = False
    assert backend.run_many(plans, ACROSS_2_32) == list(fast.values())
    short = [plan for plan in plans if plan.visits < 100][:10]
    assert NumpyBackend().run_many(short, ACROSS_2_32) == [fast[plan.legend.seed] for plan in short]


def test_a_line_in_which_customers_can_overtake_is_no_series():
    line = tandem(10, waiting_room=1)
    changes = [{"b.servers": 2}, {"b.arrival_rate": 1}, {"a.discipline": "lifo"}, {"b.routing": {"a": 0.1}}]
    others = [line.with_values({f"stations.{key}": value for key, value in change.items()}) for change in changes]
    assert [plan_for(model, 1).kernel for model in (line, *others)] == ["series", *["event"] * 4]


def test_a_line_that_does_not_block_shares_the_network_kernel_with_others():
    line = tandem(20, waiting_room=1, when_full="lose")
    plans = [plan_for(model, 1) for model in (line, line.with_values({"stations.b.servers": 2}))]
    assert [build_for(some, on_host=True).kernel for some in (plans[:1], plans)] == ["series", "network"]
    assert_same_as_numpy("native", plans[:1])
    assert_same_as_numpy("native", plans)


def tandem(horizon, top=None, **second):
    stations = {
        "a": {"arrival_rate": 1, "service": exp(0.5), "routing": {"b": 1}},
        "b": {"service": exp(0.5), **second},
    }
    return gpusim.load_model({"horizon": horizon, "stations": stations, **(top or {})})


def assert_same_as_the_event_kernel(name, model, kernel, replications):
    """Returns whether the recursion did the work."""
    plan, slow = plan_for(model, 1), plan_for(model, 1)
    slow.room.recursion_fits = False
    assert plan.kernel == kernel
    assert open_backends(name)[0].run(plan, replications) == native.NativeBackend().run(slow, replications)
    return build_for([plan], on_host=True).kernel == kernel


def test_hundreds_of_servers_change_shifts(compiled):
    servers = {"at": [0, 3, 5, 8], "values": [300, 140, 0, 220], "repeat": 10}
    model = one(25, arrival_rate=90, service=exp(2), servers=servers, queue_level=200)
    assert assert_same_as_the_event_kernel(compiled, model, "fifo", range(6))


@pytest.mark.parametrize(
    "arrivals", [{"arrival_rate": 0.3}, {"interarrival": exp(1000)}, {"trace": {"arrivals": [0, 0.5, 0.5, 9.9, 10]}}]
)
def test_arrivals_that_skip_intervals_or_come_at_the_horizon(compiled, arrivals):
    model = one(10, {"report_every": 0.25}, **arrivals, service=exp(1))
    assert assert_same_as_the_event_kernel(compiled, model, "fifo", range(70))


def test_a_late_tie_keeps_the_reports_right(compiled):
    # Whole-number stays at b tie only once two customers wait for the same shift, which is many pages in.
    servers = {"at": [0, 250, 260], "values": [4, 0, 4]}
    model = tandem(
        300,
        {"report_every": 50, "wait_quantiles": [0.5], "sojourn_quantiles": [0.5]},
        service=1,
        servers=servers,
        routing={"a": 0.2},
    )
    assert assert_same_as_the_event_kernel(compiled, model, "network", range(5))


def test_a_first_tie_after_the_horizon_reports_each_journey_in_its_right_order():
    # Both reach c at 3, and the one from a goes first, so the journeys take 3.5 and 5.
    stations = {
        "a": {"trace": {"arrivals": [0.5]}, "service": 2.5, "routing": "c"},
        "b": {"initial": 1, "service": 3, "routing": "c"},
        "c": {"service": 1},
    }
    model = gpusim.load_model({"horizon": 1, "sojourn_quantiles": [0.25], "stations": stations})
    assert assert_same_as_the_event_kernel("native", model, "network", range(1))
    assert simulate(model).estimate("system.sojourn_q25").estimate == pytest.approx(3.5, rel=0.01)


SHIFTS = {"at": [0, 4, 9], "values": [1, 0, 2]}


@pytest.mark.own_kernel(quick=True)
@pytest.mark.parametrize("servers", [2, SHIFTS])
@pytest.mark.parametrize("rooms", [[2], [0, 1, 2], [0, 14, 40]])  # shifted, sorted, and a ring
def test_places_that_fall_free_in_turn(servers, rooms):
    times = [{"arrival_rate": 4, "service": exp(1)}, {"interarrival": 0.25, "service": 1}]  # the second has ties
    plans = [plan_for(one(20, **keys, servers=servers, waiting_room=room), 1) for room in rooms for keys in times]
    assert build_for(plans, on_host=True).kernel == "fifo"
    assert_same_as_numpy("native", plans, range(9))


@pytest.mark.own_kernel(quick=True)
def test_places_that_fall_free_in_turn_in_a_network():
    second = {"when_full": "lose", "service": 1, "routing": {"a": 0.3}}
    models = [tandem(20, **second, servers=c, waiting_room=room) for c in (1, SHIFTS) for room in (0, 1, 5)]
    plans = [plan_for(model, 1) for model in models]
    assert build_for(plans, on_host=True).kernel == "network"
    assert_same_as_numpy("native", plans, range(9))


@pytest.mark.parametrize("crowd", [33, 34, 35, 100, 700])
def test_ties_among_more_arrivals_than_the_agenda_keeps_sorted(crowd):
    # Pairs leave a together, and their order at b decides who waits, and who goes round again.
    first = {"initial": crowd, "servers": 2, "service": 1}
    model = tandem(crowd, {"drain": True, "sojourn_quantiles": [0.5]}, routing={"a": 0.3})
    model = model.with_values({f"stations.a.{key}": value for key, value in first.items()})
    assert assert_same_as_the_event_kernel("native", model, "network", range(3))


def test_sums_too_large_for_doubles_are_set_aside(compiled):
    model = one(100, initial=4000, interarrival=exp(1), service=exp(1000))  # the waits sum to 8e16 ticks
    assert assert_same_as_the_event_kernel(compiled, model, "fifo", range(5))


def test_a_crowded_network_hands_over():
    crowded = tandem(5000, {"drain": True}, service=exp(6), servers=2)
    assert assert_same_as_the_event_kernel("native", crowded, "network", range(2))
    assert not assert_same_as_the_event_kernel(
        "native", tandem(12000, service=exp(100), servers=2), "network", range(2)
    )


def test_a_series_has_room_for_any_crowd():
    model = tandem(20000, {"drain": True, "follow_limit": 10**6}, service=exp(2))
    assert assert_same_as_the_event_kernel("native", model, "series", range(2))


@pytest.mark.parametrize(("kernel", "servers"), [("series", 1), ("network", 2)])
def test_a_long_line_is_followed_past_the_horizon_without_handing_over(kernel, servers):
    each = {"service": exp(0.7 * servers), "servers": servers}
    stations = {f"s{i}": each | {"routing": f"s{i + 1}"} for i in range(49)} | {"s49": each}
    stations["s0"] |= {"arrival_rate": 1}
    model = gpusim.load_model({"horizon": 400, "stations": stations})
    plan = plan_for(model, 1)
    native.NativeBackend().run(plan, range(200))
    assert build_for([plan], on_host=True).kernel == kernel


def test_very_many_changes_of_rate_hand_over():
    model = one(1e5, arrival_rate={"at": [0, 0.5], "values": [0, 0.01], "repeat": 1}, service=exp(1))
    assert not assert_same_as_the_event_kernel("native", model, "fifo", range(2))


def test_a_recursion_that_runs_out_of_range_hands_over(compiled):
    plan = plan_for(one(100, initial=4000, interarrival=exp(1), service=exp(10000)), 1)
    assert plan.kernel == "fifo"
    assert_same_as_numpy(compiled, [plan], range(3))
    assert not plan.room.recursion_fits


@pytest.mark.own_kernel(quick=True)
@pytest.mark.parametrize("draws", [set(), {"TRACE"}, FIFO_DRAWS])
def test_options_keep_the_fifo_kernel(compiled, draws):
    plans = [plan for plan in plans_for(fifo_options_model, range(70)) if plan.kernel == "fifo" and plan.visits < 300]
    plans = [plan for plan in plans if plan.features & FIFO_DRAWS == draws][:8]
    found = through_recursions(open_backends(compiled)[0], plans, range(3, 9))
    assert list(found.values()) == NumpyBackend().run_many(plans, range(3, 9))
    assert set().union(*(plan.features for plan in plans)) >= OPTIONS - {"TRACE"}
    assert any(plan.stations["holds_line"].any() for plan in plans)


@pytest.mark.own_kernel(quick=True)
def test_options_keep_the_network_kernel():
    plans = [plan for plan in plans_for(network_options_model, range(30)) if plan.kernel == "network"]
    found = through_recursions(native.NativeBackend(), plans, range(3, 9))
    plans = [plan for plan in plans if plan.legend.seed in found]
    assert list(found.values()) == NumpyBackend().run_many(plans, range(3, 9))
    assert set().union(*(plan.features for plan in plans)) >= OPTIONS
    assert sum(plan.stations["holds_line"].any() for plan in plans) > 5


@pytest.mark.own_kernel(quick=True)
def test_a_measure_with_no_value_names_its_replication():
    measure = {"per": "replication", "value": "1 / (metric('arrivals') - 3)"}
    model = one(3, {"measures": {"odd": measure}}, arrival_rate=1, service=exp(1))
    assert plan_for(model, 1).kernel == "fifo"
    with pytest.raises(gpusim.RunError, match=r"measures\.odd.*replication \d+"):
        simulate(model, 100)
