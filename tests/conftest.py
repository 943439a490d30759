import compileall
import gc
import os
import threading

import pytest
from hypothesis import HealthCheck, settings
from shared_kernels import build_general_kernel, build_sparingly, shared_event_build, shared_recursion_build
from support import ROOT, need_cupy

from gpusim.backends.compiled import event_build, recursion_build
from gpusim.backends.compiled.cuda import backend as cuda
from gpusim.errors import BackendError

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each core has a worker, and more threads would only spin
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Does once what each worker, or each process that a test starts, would else do for itself."""
    if not hasattr(session.config, "workerinput"):
        if session.config.getoption("numprocesses", None):
            threading.Thread(target=build_general_kernel).start()
        compileall.compile_dir(ROOT / "gpusim", quiet=2)


def pytest_collection_finish():
    """The libraries that are loaded by now would be most of every collection of garbage."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _share_kernels(request, monkeypatch):
    own = request.node.get_closest_marker("own_kernel")
    if not own or own.kwargs.get("quick"):
        build_sparingly(monkeypatch, is_quick=bool(own))
    if not own:
        monkeypatch.setattr(event_build, "event_build_for", shared_event_build)
        monkeypatch.setattr(recursion_build, "_recursion_build", shared_recursion_build)


@pytest.fixture
def double(monkeypatch):
    """Makes the cuda backend see stand-in GPUs: `double(devices=2)`."""
    need_cupy()
    from device_double import FakeCupy

    def install(**hardware):
        fake = FakeCupy(**hardware)
        monkeypatch.setattr(cuda, "_import_cupy", lambda: fake)
        return fake

    return install


@pytest.fixture(params=["native", "cuda on the double", "cuda on a real GPU"])
def compiled(request):
    """The name of each backend that runs the kernel source."""
    if request.param == "cuda on the double":
        request.getfixturevalue("double")()
    elif request.param != "native":
        try:
            cuda.device_count()
        except BackendError as error:
            pytest.skip(f"needs a real GPU: {str(error).split(';')[0]}")
    return request.param.split()[0]


@pytest.fixture(params=["native", "numpy"])
def backend(request):
    return request.param


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder, with mm1k.toml in it."""
    from gpusim.examples import example_text

    monkeypatch.chdir(tmp_path)
    (tmp_path / "mm1k.toml").write_text(example_text("mm1k"))
    return tmp_path
