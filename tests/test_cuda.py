"""The CUDA path without a GPU: real NVRTC for the source, and the device double for the backend."""

import ctypes.util
import re
import subprocess
import sys

import pytest
from nvrtc_tools import ARCHITECTURES, compile_cuda
from support import MM1K, exp, need_cupy, one, simulate, tally_of

import gpusim
from gpusim.analysis.checks import doctor
from gpusim.backends.compiled.cuda import backend as cuda
from gpusim.backends.compiled.cuda import self_test
from gpusim.backends.compiled.native import NativeBackend
from gpusim.backends.compiled.recursion_build import POOL_SLOTS, STORED, RecursionBuild, build_for
from gpusim.backends.scale_run import plan_for
from gpusim.examples import example_names
from gpusim.planning.features import RECURSION_FEATURES
from gpusim.tally.slots import Cut

POOLS = list(zip((0, *POOL_SLOTS["fifo"]), (STORED, 0, *POOL_SLOTS["fifo"][1:]), strict=True))


def on_device(model):
    return build_for([plan_for(model, 1)], on_host=False)


def check_ptx(variant, architecture):
    need_cupy()
    compiled = compile_cuda(variant.source, architecture)
    operations = set(re.findall(r"^\s+(?:@!?%p\d+ )?([a-z]\w*(?:\.\w+)+)", compiled.ptx, re.MULTILINE))
    floats = {op for op in operations if re.search(r"\.f(16|32|64)", op)}
    assert any(op.startswith("mul.rn") for op in floats)
    assert compiled.cubin.startswith(b"\x7fELF") or architecture.startswith("compute")
    assert not [op for op in floats if re.search(r"^(fma|mad|ex2|lg2)|approx|\.f16", op)]
    assert "FORMULAS" in variant.features or not [op for op in floats if re.search(r"^(div|rcp|sqrt)|\.f64", op)]
    # Without a rounding mode, ptxas would be free to fuse them.
    assert all(".rn." in op for op in floats if op.startswith(("add", "sub", "mul")))
    assert set(re.findall(r"warning #(\d+)", compiled.log)) <= {
        "128",
        "177",
    }  # a variant leaves some loops and names unused
    return compiled


@pytest.mark.own_kernel
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_kernel_compiles_for_every_architecture(architecture):
    used = check_ptx(RecursionBuild("fifo", False, RECURSION_FEATURES, STORED, 8, STORED), architecture).resources()
    assert used["spills"] == 0
    check_ptx(on_device(MM1K.with_values({"stations.desk.discipline": "lifo"})), architecture)


@pytest.mark.parametrize(("servers", "places"), POOLS)
def test_every_pool_compiles(servers, places):
    check_ptx(RecursionBuild("fifo", False, frozenset(), servers, places), "sm_86")


def test_the_event_kernel_compiles_with_every_plain_feature():
    check_ptx(on_device(gpusim.example("emergency")), "compute_86")


@pytest.mark.own_kernel
@pytest.mark.parametrize("name", example_names())
def test_the_examples_compile_without_spills(name):
    used = check_ptx(on_device(gpusim.example(name)), "sm_86").resources()
    assert used["spills"] == 0 and used["registers"] <= {"mm1k": 72, "callcenter": 128}.get(name, 255)


def test_the_double_offers_only_what_real_cupy_does(double):
    import cupy

    fake = double()
    for part in ("memory", "driver", "runtime"):
        assert all(hasattr(getattr(cupy.cuda, part), name) for name in vars(getattr(fake.cuda, part)))
    assert hasattr(cupy.RawKernel, "compile") and hasattr(cupy.cuda.MemoryPool, "free_bytes")
    assert cupy.RawKernel("", "run", options=cuda.OPTIONS).options == cuda.OPTIONS


def test_the_double_notices_a_wrong_argument(double):
    import numpy as np

    fake = double()
    kernel, words = cuda.CudaBackend().load(RecursionBuild("fifo", False), "known_answers"), fake.zeros(6, np.uint32)
    for arguments in ((words, words), (words, words, np.int64(1)), (words, words, 1)):
        with pytest.raises(AssertionError):
            kernel((1,), (1,), arguments)


def test_several_blocks_and_a_ragged_last_one(double):
    fake = double()
    result = gpusim.run(MM1K, 300, seed=4)
    assert result.backend == "cuda" and tally_of(result) == tally_of(simulate(MM1K, 300, 4, "numpy"))
    assert (fake.launches[-1].grid, fake.launches[-1].block, fake.launches[-1].shared) == (
        (3, 1),
        128,
        31 * 9 * 4 + 3 * 32 * 128,
    )


def test_a_large_histogram_takes_the_global_path(double):
    fake, model = double(), MM1K.with_values({"observe_every": 5})
    assert tally_of(simulate(model, 200, backend="cuda")) == tally_of(simulate(model, 200, backend="numpy"))
    assert {launch.shared for launch in fake.launches} == {0}


@pytest.mark.parametrize("taken", [0, 1_000_000])
def test_batches_shrink_to_the_free_memory(double, taken):
    fake, model = double(memory=2_000_000), gpusim.example("network").with_values({"horizon": 30, "observe_every": 1})
    fake.memory += 2 * 8 * 1024 * plan_for(model, 1).header["row"]
    fake.taken_by_others = taken
    assert tally_of(simulate(model, 500, backend="cuda")) == tally_of(simulate(model, 500))
    assert max(launch.grid[0] * launch.block for launch in fake.launches) < 384


def test_too_little_memory_is_a_clear_error(double):
    double(memory=100_000)
    with pytest.raises(gpusim.InputError, match="out of memory"):
        simulate(MM1K, 10, backend="cuda")
    assert simulate(MM1K, 10, backend="auto").backend == "native"


def test_one_long_replication_is_many_short_launches(double, monkeypatch):
    fake = double()
    monkeypatch.setattr(cuda, "MAX_BUDGET", 5000)
    plan = plan_for(one(50_000, arrival_rate=1, service=exp(0.5)), 1, cut=Cut.BATCHES)
    assert cuda.CudaBackend().run(plan, range(1)) == NativeBackend().run(plan, range(1))
    assert len(fake.launches) >= 20  # about 100,000 events


def test_a_backlog_loses_no_count_when_its_lists_and_its_table_are_full(double, monkeypatch):
    """Each step adds nearly two cells to a list, and the three replications of a group reach over 6,144 cells."""
    fake, names = double(), "abcde"
    monkeypatch.setattr(cuda, "LAUNCH_SECONDS", 1e9)
    service = {"dist": "lognormal", "mean": 0.5, "sd": 3}
    stations = {
        name: {"service": service, "discipline": "lifo"} | ({"routing": after} if after else {})
        for name, after in zip(names, [*names[1:], None], strict=True)
    }
    stations["a"]["arrival_rate"] = 1
    quantiles = {"wait_quantiles": [0.5], "sojourn_quantiles": [0.5]}
    plan = plan_for(gpusim.Model(horizon=1500, stations=stations, **quantiles), 1)
    expected = NativeBackend().run(plan, range(192))
    assert sum((counts[-1] > 0).sum() for counts in expected.histograms[6:]) > 6144
    assert cuda.CudaBackend().run(plan, range(192)) == expected
    assert len(fake.backlog_launches) >= 3


def test_launches_shrink_when_they_run_long(double, monkeypatch):
    fake = double()
    simulate(MM1K, 1, backend="cuda")
    plan, before = plan_for(MM1K, 1), len(fake.launches)
    monkeypatch.setattr(cuda, "LAUNCH_SECONDS", 1e-9)
    cuda.CudaBackend().run(plan, range(384 * 36))
    assert (
        len(fake.launches) - before >= 8
    )  # each thread takes one turn of three replications a launch, after the first


def test_a_sweep_compiles_once_and_fills_one_grid(double):
    fake, factors = double(), {"stations.desk.servers": [1, 2, 3], "stations.desk.service.mean": [90, 100]}
    study = gpusim.sweep(MM1K, factors, replications=100, seed=1, backend="cuda")
    assert len(fake.kernels) == 1 and fake.launches[-1].grid == (1, 6)
    assert study.tables == gpusim.sweep(MM1K, factors, replications=100, seed=1, backend="numpy").tables


def test_several_gpus_share_a_run(double):
    fake = double(devices=3)
    expected = tally_of(simulate(MM1K, 20_000))
    assert tally_of(simulate(MM1K, 20_000, backend="cuda")) == expected
    assert {launch.device for launch in fake.launches} == {0, 1, 2}
    fake.launches.clear()
    assert tally_of(simulate(MM1K, 20_000, backend="auto", devices=[2])) == expected
    assert {launch.device for launch in fake.launches} == {2}
    with pytest.raises(gpusim.BackendError, match="no GPU 3; use 0 to 2"):
        simulate(MM1K, 10, backend="cuda", devices=[3])


def test_doctor_proves_a_gpu_and_catches_a_wrong_one(double, monkeypatch):
    double()
    assert gpusim.doctor().answer == {"healthy": True, "working": ["cuda", "native", "numpy"]}
    monkeypatch.setattr(doctor, "_cases", dict)  # they have just passed
    monkeypatch.setattr(cuda.CudaBackend, "philox", lambda self, rows: rows[:, :4])
    assert gpusim.doctor().answer == {"healthy": False, "working": ["native", "numpy"]}


def visitors_per_order(chance):
    """In the first 150 visits, a replication has no order with probability (1 - chance) ** 150."""
    top = {
        "variables": {"orders": 0, "visitors": 0},
        "attributes": {"coin": {"dist": "uniform", "low": 0, "high": 1}},
        "measures": {"ratio": {"value": "visitors / orders", "per": "replication"}},
    }
    counting = {"visitors": "visitors + 1", "orders": f"orders + (coin < {chance})"}
    return one(2000, top, arrival_rate=5, service=exp(0.1), on_arrival=counting)


@pytest.fixture
def proofs(tmp_path, monkeypatch):
    """An empty cache for proofs alone, so that no kernel is built again."""
    monkeypatch.setattr(self_test, "cache_folders", lambda: [tmp_path])
    return tmp_path


@pytest.mark.parametrize(("chance", "proved"), [(0.01, 1), (0.001, 0)])
def test_a_fault_in_the_shortened_run_is_not_the_models(double, proofs, chance, proved):
    double()
    model = visitors_per_order(chance)
    assert tally_of(simulate(model, 2, backend="cuda")) == tally_of(simulate(model, 2, backend="numpy"))
    assert len(list(proofs.iterdir())) == proved


def test_a_true_fault_is_reported_from_the_whole_run(double, proofs):
    double()
    with pytest.raises(gpusim.RunError, match=r"(?s)divides by zero.*time 2,?000"):
        simulate(visitors_per_order(1e-9), 2, backend="cuda")


def test_a_gpu_with_other_bits_gives_no_result(double, proofs, monkeypatch):
    double()
    simulate(MM1K, 2, backend="cuda")
    (remembered,) = proofs.iterdir()
    run_alone = cuda.CudaBackend._alone

    def miscount(*arguments):
        tally = run_alone(*arguments)
        tally.sums[0, 0, 0] += 1
        return tally

    monkeypatch.setattr(cuda.CudaBackend, "_alone", miscount)
    remembered.chmod(0o666)  # anyone could have made it, so the proof is made again
    with pytest.raises(gpusim.BackendError, match="other bits than the CPU"):
        simulate(MM1K, 2, backend="cuda")


def test_real_cupy_imports_without_a_home(tmp_path):
    need_cupy()
    script = "from gpusim.backends.compiled.cuda import backend; print(backend._import_cupy().__name__)"
    done = subprocess.run([sys.executable, "-c", script], env={"HOME": "/proc/none"}, capture_output=True, text=True)
    assert done.stdout == "cupy\n", done.stderr


def test_auto_does_not_import_cupy_without_a_driver():
    if sys.platform != "linux" or ctypes.util.find_library("cuda"):
        pytest.skip("needs Linux with no NVIDIA driver")
    script = (
        "import sys, gpusim; r = gpusim.run(gpusim.example('mm1k'), 9); print(r.summary()['passed_over'], *sys.modules)"
    )
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "no GPU driver" in said and "cupy" not in said.split()
