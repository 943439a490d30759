"""Every backend and every kernel gives the same bits."""

import numpy as np
import pytest
from random_models import fifo_model, fifo_network_model, network_model, varied_fifo_model, varied_network_model
from support import MM1K, exp, need_program, one, simulate

import gpusim
from gpusim.analysis.checks.doctor import KNOWN_ANSWERS
from gpusim.backends.choice import open_backends
from gpusim.backends.compiled import native
from gpusim.backends.compiled.packing import Packed
from gpusim.backends.compiled.source import Variant
from gpusim.backends.twin.backend import NumpyBackend
from gpusim.planning.plan import SAMPLINGS, SHORTCUT_FEATURES
from gpusim.planning.planner import build_plan
from gpusim.tally.headers import K

ACROSS_2_32 = range(2**32 - 9, 2**32 + 12)


def plans_for(maker, seeds, **options):
    return [build_plan(maker(seed), seed, sampling=SAMPLINGS[seed % 3], **options) for seed in seeds]


def assert_same_as_numpy(name, plans, replications=ACROSS_2_32):
    found = open_backends(name)[0].run_many(plans, replications)
    for plan, tally in zip(plans, found, strict=True):
        assert tally == NumpyBackend().run(plan, replications), f"seed {plan.seed}"
    return found


def test_philox_known_answers(compiled):
    for backend in (open_backends(compiled)[0], NumpyBackend()):
        assert np.array_equal(backend.philox(KNOWN_ANSWERS[:, :6]), KNOWN_ANSWERS[:, 6:])


@pytest.mark.parametrize("name", ["mm1k", "callcenter", "network"])
def test_benchmark_models(compiled, name):
    model = gpusim.example(name).with_values({} if name == "mm1k" else {"horizon": 40})
    assert_same_as_numpy(compiled, [build_plan(model, 2**64 - 1)], range(5, 1006))


@pytest.mark.parametrize("seed", range(14))
def test_random_stations(seed):
    assert_same_as_numpy("native", plans_for(fifo_model, [seed]))


@pytest.mark.parametrize("patience", [False, True])
def test_many_random_stations_in_one_kernel(compiled, patience):
    plans = [p for p in plans_for(fifo_model, range(100, 160)) if ("PATIENCE" in p.features) == patience]
    assert Variant.serving(plans, 1e4).kernel == "fifo"
    assert_same_as_numpy(compiled, plans)


def through_shortcuts(backend, plans, replications):
    """Each plan's tally, by seed, from a kernel that serves them all. Leaves out those on which it gives up."""
    variant, found = Variant.serving(plans, 1e4), {}
    for plan in plans:
        while plan.seed not in found and Variant.serving([plan], 1e4).kernel != "event":
            job = Packed(plan, variant, replications, buffered=backend.buffered)
            if not job.make_room(out := backend.execute(variant, [job], replications)[0]):
                found[plan.seed] = job.tally(out)
    return found


@pytest.mark.parametrize("patience", [False, True])
@pytest.mark.parametrize("maker", [fifo_model, varied_fifo_model, fifo_network_model, varied_network_model])
def test_the_event_kernel_equals_the_shortcuts(maker, patience):
    plans, backend = plans_for(maker, range(200, 350)), native.NativeBackend()
    plans = [plan for plan in plans if plan.kernel != "event" and ("PATIENCE" in plan.features) == patience]
    fast = through_shortcuts(backend, plans, range(3, 154))
    plans = [plan for plan in plans if plan.seed in fast]
    assert len(plans) > 30
    if maker in (varied_fifo_model, varied_network_model):
        missing = SHORTCUT_FEATURES - set().union(*(plan.features for plan in plans)) - {"PATIENCE"}
        assert missing == ({"SYSTEM", "ROUTING", "CLASSES"} if maker is varied_fifo_model else set())
        assert not all(plan.system for plan in plans) or patience
    for plan in plans:
        plan.room.shortcut_fits = False
    assert backend.run_many(plans, range(3, 154)) == list(fast.values())


@pytest.mark.parametrize("maker", [varied_fifo_model, fifo_network_model, varied_network_model])
def test_random_shortcuts(compiled, maker):
    plans = [plan for plan in plans_for(maker, range(24)) if plan.kernel != "event"]
    plans = [plan for plan in plans if plan.kernel == "network" or "PATIENCE" in plan.features]
    found = through_shortcuts(open_backends(compiled)[0], plans, ACROSS_2_32)
    assert len(found) >= 8
    for plan in plans:
        assert plan.seed not in found or found[plan.seed] == NumpyBackend().run(plan, ACROSS_2_32), f"seed {plan.seed}"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("maker", [varied_fifo_model, varied_network_model])
def test_random_shortcuts_each_in_its_own_kernel(maker, seed):
    assert_same_as_numpy("native", plans_for(maker, [seed]))


def tandem(horizon, top=None, **second):
    stations = {
        "a": {"arrival_rate": 1, "service": exp(0.5), "routing": {"b": 1}},
        "b": {"service": exp(0.5), **second},
    }
    return gpusim.load_model({"horizon": horizon, "stations": stations, **(top or {})})


def assert_same_as_the_event_kernel(name, model, kernel, replications):
    """Returns whether the shortcut did the work."""
    plan, slow = build_plan(model, 1), build_plan(model, 1)
    slow.room.shortcut_fits = False
    assert plan.kernel == kernel
    assert open_backends(name)[0].run(plan, replications) == native.NativeBackend().run(slow, replications)
    return Variant.serving([plan], 1e9).kernel == kernel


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


@pytest.mark.parametrize("seed", range(12))
def test_random_combinations_each_in_its_own_kernel(seed):
    assert_same_as_numpy("native", plans_for(network_model, [seed]))


@pytest.mark.parametrize("first", [100, 120])
def test_random_combinations_agree_and_conserve_customers(compiled, first):
    first += 100 * (compiled == "cuda")
    plans = plans_for(network_model, range(first, first + 20), logs=True)
    for plan, tally in zip(plans, assert_same_as_numpy(compiled, plans), strict=True):
        sums = tally.sums[0].sum(axis=0).astype(np.int64)[: plan.station_sums].reshape(-1, K.TOTALS)
        visits, log = sums[: len(plan.nodes)], tally.log
        assert (visits[:, K.ARRIVALS] == visits[:, [K.LOST, K.BALKED, K.UNFINISHED, K.ENDED]].sum(axis=1)).all()
        assert visits[:, K.ARRIVALS].sum() == (log[:, K.LOG_ARRIVED] >= plan.warmup).sum()
        if plan.system:  # everyone in the system is at a station or in orbit
            assert sums[len(plan.nodes) :, K.NUMBER_AREA].sum() == visits[:, [K.NUMBER_AREA, K.ORBIT_AREA]].sum()
        left = np.where(log[:, K.LOG_OUTCOME] == K.NEVER_FINISHED, plan.horizon + 1, log[:, K.LOG_LEFT])
        for s, station in enumerate(plan.stations):
            own, counts = plan.nodes["station"][log[:, K.LOG_NODE]] == s, tally.histograms[s].sum(axis=0)
            present = [((log[own, K.LOG_ARRIVED] <= t) & (left[own] > t)).sum() for t in plan.times]
            assert (counts @ np.arange(counts.shape[1])).tolist() == present
            assert counts.shape[1] - 1 <= station["places"] + station["most_servers"] * (not station["places_in_all"])


def test_the_random_combinations_reach_every_feature():
    from gpusim.planning.plan import FEATURES

    for first in (100, 200):
        used = set().union(*(plan.features for plan in plans_for(network_model, range(first, first + 40), logs=True)))
        assert set(FEATURES) - used == {"CUTS"}


@pytest.mark.parametrize("cut", [K.BATCHES, K.CYCLES])
def test_batches_and_cycles(compiled, cut):
    assert_same_as_numpy(compiled, [build_plan(MM1K.with_values({"horizon": 1e5}), 3, cut=cut)], range(1))


def test_sums_past_64_bits_carry(compiled):
    # 300 customers at one server of 1e9 time units: the waits sum to 4.5e13 units, at 1e6 or more ticks each.
    model = one(1, {"observe_every": 1}, initial=300, service=1e9, discipline="lifo")
    (tally,) = assert_same_as_numpy(compiled, [build_plan(model, 1)], range(2))
    assert tally.sums[1].any()
    result = simulate(model, 2, backend=compiled)
    for metric in ("mean_wait", "replication_mean_wait"):
        assert result.estimate(metric).estimate == pytest.approx(299 / 2 * 1e9, rel=1e-12)


def test_a_shortcut_that_runs_out_of_range_hands_over(compiled):
    plan = build_plan(one(100, initial=4000, interarrival=exp(1), service=exp(10000)), 1)
    assert plan.kernel == "fifo"
    assert_same_as_numpy(compiled, [plan], range(3))
    assert not plan.room.shortcut_fits


@pytest.mark.parametrize("name", ["mm1k", "network", "shifts"])
def test_threads_and_ranges_change_nothing(name, monkeypatch):
    model = gpusim.example(name)
    whole = simulate(model, 1500, threads=1)._tally
    monkeypatch.setattr(native, "BUDGET", 997)  # pauses in the middle of replications
    assert simulate(model, 1500, threads=5)._tally == whole
    parts = [simulate(model, b - a, first_replication=a)._tally for a, b in ((701, 1500), (0, 3), (3, 701))]
    assert parts[0] + parts[1] + parts[2] == whole


@pytest.mark.parametrize("compiler", ["clang++", "g++ -DPORTABLE", "clang++ -DPORTABLE", "g++ -march=x86-64"])
def test_other_compilers_and_the_portable_path(compiler, monkeypatch):
    import platform

    need_program(compiler.split()[0])
    if "x86" in compiler and platform.machine() != "x86_64":
        pytest.skip("needs an x86-64 machine")
    monkeypatch.setenv("CXX", compiler)
    stations = plans_for(varied_fifo_model, range(12))
    assert_same_as_numpy("native", [p for p in stations if "PATIENCE" in p.features and p.kernel == "fifo"])
    assert_same_as_numpy("native", [build_plan(MM1K, 1)])
    assert_same_as_numpy("native", [build_plan(gpusim.example("network").with_values({"horizon": 20}), 1)])
    assert_same_as_numpy("native", plans_for(network_model, range(3)))


def test_no_text_of_the_user_enters_the_source():
    name = '*/ evil"; #include <x>'
    model = gpusim.load_model({"horizon": 1, "stations": {name: {"arrival_rate": 1, "service": 1}}})
    source = Variant.serving([build_plan(model, 1)], 1e4).source("entry.cpp")
    assert source == Variant.serving([build_plan(one(7, arrival_rate=3, service=2), 2)], 1e4).source("entry.cpp")
