"""Every backend and every kernel gives the same bits."""

import platform

import numpy as np
import pytest
from conservation import assert_conserves_customers
from random_language import language_model
from random_models import (
    blocking_model,
    fifo_model,
    network_model,
    open_network_model,
    sparse_model,
    varied_fifo_model,
)
from same_bits import assert_same_as_numpy, plans_for
from support import IS_FULL, MM1K, need_program, need_zig, one, simulate, tally_of

import gpusim
from gpusim.analysis.checks.doctor import KNOWN_ANSWERS
from gpusim.backends.choice import open_backends
from gpusim.backends.compiled import native
from gpusim.backends.compiled.recursion_build import build_for
from gpusim.backends.reference.backend import NumpyBackend
from gpusim.backends.reference.recursions import network
from gpusim.backends.scale_run import plan_for
from gpusim.tally.slots import Cut


def test_philox_known_answers(compiled):
    for backend in (open_backends(compiled)[0], NumpyBackend()):
        assert np.array_equal(backend.philox(KNOWN_ANSWERS[:, :6]), KNOWN_ANSWERS[:, 6:])


@pytest.mark.own_kernel
@pytest.mark.parametrize("name", ["mm1k", "callcenter", "network"])
def test_benchmark_models(compiled, name):
    model = gpusim.example(name).with_values({} if name == "mm1k" else {"horizon": 40})
    assert_same_as_numpy(compiled, [plan_for(model, 2**64 - 1)], range(5, 106 if name == "network" else 1006))


@pytest.mark.own_kernel(quick=True)
@pytest.mark.parametrize("seed", range(14))
def test_random_stations(seed):
    assert_same_as_numpy("native", plans_for(fifo_model, [seed]))


@pytest.mark.parametrize("patience", [False, True])
def test_many_random_stations_in_one_kernel(compiled, patience):
    plans = [p for p in plans_for(fifo_model, range(100, 160)) if ("PATIENCE" in p.features) == patience]
    assert build_for(plans, on_host=True).kernel == "fifo"
    assert_same_as_numpy(compiled, plans)


def test_lines_that_feed_forward_unblock_without_the_calendar():
    plans = plans_for(blocking_model, range(60))
    assert sum("FEED_FORWARD" in plan.features for plan in plans) > 40
    assert_same_as_numpy("native", plans, range(6))


def test_numpys_network_recursion_equals_its_event_loop(monkeypatch):
    plans = plans_for(open_network_model, range(25))
    assert all(map(network.applies, plans))
    quick = NumpyBackend().run_many(plans, range(4))
    monkeypatch.setattr(network, "applies", lambda plan: False)
    assert quick == NumpyBackend().run_many(plans, range(4))


@pytest.mark.own_kernel(quick=True)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("maker", [network_model, sparse_model])
def test_random_combinations_each_in_its_own_kernel(maker, seed):
    assert_same_as_numpy("native", plans_for(maker, [seed]))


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


@pytest.mark.parametrize("cut", [Cut.BATCHES, Cut.CYCLES])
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


@pytest.mark.parametrize("name", ["mm1k", "network", "shifts"])
def test_threads_and_ranges_change_nothing(name, monkeypatch):
    model = gpusim.example(name)
    whole = tally_of(simulate(model, 1500, threads=1))
    monkeypatch.setattr(native, "BUDGET", 997)  # pauses in the middle of replications
    assert tally_of(simulate(model, 1500, threads=5)) == whole
    parts = [tally_of(simulate(model, b - a, first_replication=a)) for a, b in ((701, 1500), (0, 3), (3, 701))]
    assert parts[0] + parts[1] + parts[2] == whole


@pytest.mark.own_kernel
@pytest.mark.parametrize("compiler", ["clang++", f"clang++ -DPORTABLE -O{2 * IS_FULL}", "g++ -DPORTABLE", "zig"])
def test_other_compilers_and_the_portable_path(compiler, monkeypatch):
    compiler = need_zig() if compiler == "zig" else need_program(compiler.split()[0]) and compiler
    if compiler.startswith("g++") and platform.machine() == "x86_64":
        compiler = "g++ -march=x86-64"  # which takes the portable path by itself
    monkeypatch.setenv("CXX", compiler)
    stations = plans_for(varied_fifo_model, range(12))
    assert_same_as_numpy("native", [p for p in stations if "PATIENCE" in p.features and p.kernel == "fifo"])
    assert_same_as_numpy("native", [plan_for(MM1K, 1)])
    assert_same_as_numpy("native", [plan_for(gpusim.example("network").with_values({"horizon": 20}), 1)])
    assert_same_as_numpy("native", [plan_for(gpusim.example("web_service").with_values({"horizon": 2000}), 1)])


@pytest.mark.own_kernel
def test_no_text_of_the_user_enters_the_source():
    name = '*/ evil"; #include <x>'
    model = gpusim.load_model({"horizon": 1, "stations": {name: {"arrival_rate": 1, "service": 1}}})
    source = build_for([plan_for(model, 1)], on_host=True).source
    assert source == build_for([plan_for(one(7, arrival_rate=3, service=2), 2)], on_host=True).source
