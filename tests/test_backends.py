"""Every backend and every kernel gives the same bits."""

import numpy as np
import pytest
from conservation import assert_conserves_customers
from random_language import language_model
from random_models import (
    blocking_model,
    fifo_model,
    fifo_network_model,
    network_model,
    open_network_model,
    varied_fifo_model,
    varied_network_model,
)
from support import MM1K, exp, need_program, need_zig, one, simulate, tally_of

import gpusim
from gpusim.analysis.checks.doctor import KNOWN_ANSWERS
from gpusim.backends.choice import open_backends
from gpusim.backends.compiled import native
from gpusim.backends.compiled.packing import Packed
from gpusim.backends.compiled.variants import variant_for
from gpusim.backends.pilot import plan_for
from gpusim.backends.twin import network
from gpusim.backends.twin.backend import NumpyBackend
from gpusim.planning.features import SHORTCUT_FEATURES
from gpusim.tally.headers import K
from gpusim.tally.legend import SAMPLINGS

ACROSS_2_32 = range(2**32 - 9, 2**32 + 12)


def plans_for(maker, seeds, **options):
    return [plan_for(maker(seed), seed, sampling=SAMPLINGS[seed % 3], **options) for seed in seeds]


def assert_same_as_numpy(name, plans, replications=ACROSS_2_32):
    found = open_backends(name)[0].run_many(plans, replications)
    for plan, tally in zip(plans, found, strict=True):
        assert tally == NumpyBackend().run(plan, replications), f"seed {plan.legend.seed}"
    return found


def test_philox_known_answers(compiled):
    for backend in (open_backends(compiled)[0], NumpyBackend()):
        assert np.array_equal(backend.philox(KNOWN_ANSWERS[:, :6]), KNOWN_ANSWERS[:, 6:])


@pytest.mark.own_kernel
@pytest.mark.parametrize("name", ["mm1k", "callcenter", "network"])
def test_benchmark_models(compiled, name):
    model = gpusim.example(name).with_values({} if name == "mm1k" else {"horizon": 40})
    assert_same_as_numpy(compiled, [plan_for(model, 2**64 - 1)], range(5, 106 if name == "network" else 1006))


@pytest.mark.own_kernel
@pytest.mark.parametrize("seed", range(14))
def test_random_stations(seed):
    assert_same_as_numpy("native", plans_for(fifo_model, [seed]))


@pytest.mark.parametrize("patience", [False, True])
def test_many_random_stations_in_one_kernel(compiled, patience):
    plans = [p for p in plans_for(fifo_model, range(100, 160)) if ("PATIENCE" in p.features) == patience]
    assert variant_for(plans, on_host=True).kernel == "fifo"
    assert_same_as_numpy(compiled, plans)


def through_shortcuts(backend, plans, replications):
    """Each plan's tally, by seed, from a kernel that serves them all. Leaves out those on which it gives up."""
    variant, found = variant_for(plans, on_host=backend.on_host), {}
    for plan in plans:
        while plan.legend.seed not in found and variant_for([plan], on_host=True).kernel != "event":
            job = Packed(plan, variant, replications)
            if not job.make_room(out := backend.execute(variant, [job], replications)[0]):
                found[plan.legend.seed] = job.tally(out)
    return found


@pytest.mark.parametrize("patience", [False, True])
@pytest.mark.parametrize("maker", [fifo_model, varied_fifo_model, fifo_network_model, varied_network_model])
def test_the_event_kernel_equals_the_shortcuts(maker, patience):
    plans, backend = plans_for(maker, range(200, 350)), native.NativeBackend()
    plans = [plan for plan in plans if plan.kernel != "event" and ("PATIENCE" in plan.features) == patience]
    fast = through_shortcuts(backend, plans, range(3, 154))
    plans = [plan for plan in plans if plan.legend.seed in fast]
    assert len(plans) > 30
    if maker in (varied_fifo_model, varied_network_model):
        missing = (
            SHORTCUT_FEATURES - set().union(*(plan.features for plan in plans)) - {"PATIENCE", "SOJOURN_QUANTILES"}
        )
        assert missing == ({"SYSTEM", "ROUTING", "CLASSES"} if maker is varied_fifo_model else set())
        assert not all(plan.legend.system for plan in plans) or patience
    for plan in plans:
        plan.room.shortcut_fits = False
    assert backend.run_many(plans, range(3, 154)) == list(fast.values())


@pytest.mark.parametrize("maker", [varied_fifo_model, fifo_network_model, varied_network_model])
def test_random_shortcuts(compiled, maker):
    if compiled == "cuda" and maker is not varied_fifo_model:  # a GPU has no network kernel
        plans = [plan for plan in plans_for(maker, range(24)) if plan.visits < 1000]
        found = open_backends(compiled)[0].run_many(plans, ACROSS_2_32)
        assert found == [native.NativeBackend().run(plan, ACROSS_2_32) for plan in plans]
        return
    plans = [plan for plan in plans_for(maker, range(24)) if plan.kernel != "event"]
    plans = [plan for plan in plans if plan.kernel == "network" or "PATIENCE" in plan.features]
    found = through_shortcuts(open_backends(compiled)[0], plans, ACROSS_2_32)
    assert len(found) >= 8
    for plan in plans:
        assert plan.legend.seed not in found or found[plan.legend.seed] == NumpyBackend().run(plan, ACROSS_2_32), (
            f"seed {plan.legend.seed}"
        )


@pytest.mark.own_kernel
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("maker", [varied_fifo_model, varied_network_model])
def test_random_shortcuts_each_in_its_own_kernel(maker, seed):
    assert_same_as_numpy("native", plans_for(maker, [seed]), ACROSS_2_32[7:12])


def tandem(horizon, top=None, **second):
    stations = {
        "a": {"arrival_rate": 1, "service": exp(0.5), "routing": {"b": 1}},
        "b": {"service": exp(0.5), **second},
    }
    return gpusim.load_model({"horizon": horizon, "stations": stations, **(top or {})})


def assert_same_as_the_event_kernel(name, model, kernel, replications):
    """Returns whether the shortcut did the work."""
    plan, slow = plan_for(model, 1), plan_for(model, 1)
    slow.room.shortcut_fits = False
    assert plan.kernel == kernel
    assert open_backends(name)[0].run(plan, replications) == native.NativeBackend().run(slow, replications)
    return variant_for([plan], on_host=True).kernel == kernel


@pytest.mark.own_kernel
def test_sojourn_quantiles_keep_the_fifo_kernel(compiled):
    model = gpusim.example("callcenter").with_values({"horizon": 40, "warmup": 5, "sojourn_quantiles": [0.9]})
    assert assert_same_as_the_event_kernel(
        compiled, model.with_values({"stations.agents.waiting_room": 3}), "fifo", range(37)
    )


def test_lines_that_feed_forward_unblock_without_timers():
    plans = plans_for(blocking_model, range(60))
    assert sum("FEED_FORWARD" in plan.features for plan in plans) > 40
    assert_same_as_numpy("native", plans, range(6))


def test_numpys_network_shortcut_equals_its_event_loop(monkeypatch):
    plans = plans_for(open_network_model, range(25))
    assert all(map(network.applies, plans))
    quick = NumpyBackend().run_many(plans, range(4))
    monkeypatch.setattr(network, "applies", lambda plan: False)
    assert quick == NumpyBackend().run_many(plans, range(4))


def test_hundreds_of_servers_change_shifts(compiled):
    servers = {"at": [0, 3, 5, 8], "values": [300, 140, 0, 220], "repeat": 10}
    model = one(25, arrival_rate=90, service=exp(2), servers=servers, queue_level=200)
    assert assert_same_as_the_event_kernel(compiled, model, "fifo", range(6))


def test_a_late_tie_does_not_report_earlier_visits_twice(compiled):
    # Whole-number stays at b tie only once two customers wait for the same shift, which is many pages in.
    servers = {"at": [0, 250, 260], "values": [4, 0, 4]}
    model = tandem(300, {"report_every": 50, "wait_quantiles": [0.5]}, service=1, servers=servers, routing={"a": 0.2})
    assert assert_same_as_the_event_kernel(compiled, model, "network", range(5))


def test_sums_too_large_for_doubles_are_set_aside(compiled):
    model = one(100, initial=4000, interarrival=exp(1), service=exp(1000))  # the waits sum to 8e16 ticks
    assert assert_same_as_the_event_kernel(compiled, model, "fifo", range(5))


def test_a_crowded_network_hands_over():
    assert assert_same_as_the_event_kernel("native", tandem(5000, {"drain": True}, service=exp(3)), "network", range(2))
    assert not assert_same_as_the_event_kernel("native", tandem(12000, service=exp(50)), "network", range(2))


def test_very_many_changes_of_rate_hand_over():
    model = one(1e5, arrival_rate={"at": [0, 0.5], "values": [0, 0.01], "repeat": 1}, service=exp(1))
    assert not assert_same_as_the_event_kernel("native", model, "fifo", range(2))


@pytest.mark.own_kernel
@pytest.mark.parametrize("seed", range(8))
def test_random_combinations_each_in_its_own_kernel(seed):
    assert_same_as_numpy("native", plans_for(network_model, [seed]))


@pytest.mark.parametrize("first", [100, 120])
def test_random_combinations_agree_and_conserve_customers(compiled, first):
    first += 100 * (compiled == "cuda")
    plans = plans_for(network_model, range(first, first + 20), logs=True)
    for plan, tally in zip(plans, assert_same_as_numpy(compiled, plans), strict=True):
        assert_conserves_customers(plan, tally)


def test_the_random_combinations_reach_every_feature():
    plans = plans_for(network_model, range(100, 140), logs=True) + plans_for(language_model, range(40))
    plans += plans_for(blocking_model, range(3))
    assert set(plans[0].flags) - set().union(*(plan.features for plan in plans)) == {"CUTS"}


@pytest.mark.parametrize("cut", [K.BATCHES, K.CYCLES])
def test_batches_and_cycles(compiled, cut):
    assert_same_as_numpy(compiled, [plan_for(MM1K.with_values({"horizon": 1e5}), 3, cut=cut)], range(1))


def test_sums_past_64_bits_carry(compiled):
    # 300 customers at one server of 1e9 time units: the waits sum to 4.5e13 units, at 1e6 or more ticks each.
    model = one(1, {"observe_every": 1}, initial=300, service=1e9, discipline="lifo")
    (tally,) = assert_same_as_numpy(compiled, [plan_for(model, 1)], range(2))
    assert tally.sums[1].any()
    result = simulate(model, 2, backend=compiled)
    for metric in ("mean_wait", "replication_mean_wait"):
        assert result.estimate(metric).estimate == pytest.approx(299 / 2 * 1e9, rel=1e-12)


def test_a_shortcut_that_runs_out_of_range_hands_over(compiled):
    plan = plan_for(one(100, initial=4000, interarrival=exp(1), service=exp(10000)), 1)
    assert plan.kernel == "fifo"
    assert_same_as_numpy(compiled, [plan], range(3))
    assert not plan.room.shortcut_fits


@pytest.mark.parametrize("name", ["mm1k", "network", "shifts"])
def test_threads_and_ranges_change_nothing(name, monkeypatch):
    model = gpusim.example(name)
    whole = tally_of(simulate(model, 1500, threads=1))
    monkeypatch.setattr(native, "BUDGET", 997)  # pauses in the middle of replications
    assert tally_of(simulate(model, 1500, threads=5)) == whole
    parts = [tally_of(simulate(model, b - a, first_replication=a)) for a, b in ((701, 1500), (0, 3), (3, 701))]
    assert parts[0] + parts[1] + parts[2] == whole


@pytest.mark.own_kernel
@pytest.mark.parametrize("compiler", ["clang++", "g++ -DPORTABLE", "clang++ -DPORTABLE", "g++ -march=x86-64", "zig"])
def test_other_compilers_and_the_portable_path(compiler, monkeypatch):
    import platform

    compiler = need_zig() if compiler == "zig" else need_program(compiler.split()[0]) and compiler
    if "x86" in compiler and platform.machine() != "x86_64":
        pytest.skip("needs an x86-64 machine")
    monkeypatch.setenv("CXX", compiler)
    stations = plans_for(varied_fifo_model, range(12))
    assert_same_as_numpy("native", [p for p in stations if "PATIENCE" in p.features and p.kernel == "fifo"])
    assert_same_as_numpy("native", [plan_for(MM1K, 1)])
    assert_same_as_numpy("native", [plan_for(gpusim.example("network").with_values({"horizon": 20}), 1)])
    assert_same_as_numpy("native", plans_for(language_model, [3]))


@pytest.mark.own_kernel
def test_no_text_of_the_user_enters_the_source():
    name = '*/ evil"; #include <x>'
    model = gpusim.load_model({"horizon": 1, "stations": {name: {"arrival_rate": 1, "service": 1}}})
    source = variant_for([plan_for(model, 1)], on_host=True).source
    assert source == variant_for([plan_for(one(7, arrival_rate=3, service=2), 2)], on_host=True).source
