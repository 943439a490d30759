"""What many tests share."""

import contextlib
import importlib.util
import io
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import gpusim
from gpusim.backends.compiled.compiler import zig_program
from gpusim.cli import invoke
from gpusim.results.result import record_of

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "gpusim"]
IS_FULL = bool(os.environ.get("GPUSIM_FULL_TESTS"))  # as in CI
exhaustive = pytest.mark.skipif(not IS_FULL, reason="takes long; set GPUSIM_FULL_TESTS=1")
MM1K = gpusim.example("mm1k")
SLOW_PASSES = ["inline-functions-called-once", "ipa-modref", "dse", "move-loop-invariants", "if-conversion"]
SLOW_PASSES += ["tree-pta", "tree-dse", "tree-fre", "tree-ccp", "tree-dominator-opts", "tree-loop-optimize"]


def exp(mean):
    return {"dist": "exponential", "mean": mean}


def one(horizon, top=None, **station):
    """A model of one station, named s."""
    return gpusim.load_model({"horizon": horizon, "stations": {"s": station}, **(top or {})})


def drained(stations, **top):
    """A model that runs until everyone has left."""
    return gpusim.load_model({"horizon": 100, "drain": True, "stations": stations} | top)


def times(model, backend, station, column="started"):
    """Of the visits to one station in one replication, in the order of the customers' numbers."""
    log = gpusim.replay(model, 0, seed=1, backend=backend)
    return log[log["station"] == station].sort_values(["customer", "arrived"])[column].tolist()


def simulate(model, replications=1, seed=1, backend="native", **options):
    return gpusim.run(model, replications, seed=seed, backend=backend, **options)


def tally_of(result):
    return record_of(result).tally


def value(result, metric):
    return result.estimate(metric).estimate


def assert_near(found, truth, within=0.02):
    """`found` (a 95% interval) is within 4 standard errors of the truth, and would catch an error of `within`."""
    estimate, low, high = found.values() if isinstance(found, dict) else found
    error = (high - low) / 2 / 1.96
    assert abs(estimate - truth) <= 4 * error + 1e-7 * abs(truth), f"{estimate} ± {error} against {truth}"
    assert 4 * error <= within * abs(truth), f"too blunt: {estimate} ± {error}"


def assert_metrics(result, truths, within=0.02):
    for metric, truth in truths.items():
        assert_near(result.estimate(metric), truth, within)


def cli(*arguments):
    """Runs a command in this process."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = invoke(list(map(str, arguments)))
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())


def cli_process(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def assert_refused(done, *words):
    assert done.returncode == 2 and "Traceback" not in done.stderr and not done.stdout, done.stderr
    assert all(word in done.stderr for word in words), done.stderr


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def sparing(compiler, *more):
    """Builds in a quarter of the time, for about half the speed. GCC alone knows the passes that are left out."""
    options = ["-O1", "-D__NO_INLINE__", "-fno-exceptions", "-fno-asynchronous-unwind-tables"]
    if compiler.name == "g++" and sys.platform == "linux":
        options += [f"-fno-{name}" for name in SLOW_PASSES]
    return compiler._replace(options=(*compiler.options, *options, *more))


def _missing(what):
    """CI installs everything, so there a skip would hide a fault."""
    (pytest.fail if IS_FULL else pytest.skip)(f"needs {what}")


def need_program(*names):
    return next(filter(None, map(shutil.which, names)), None) or _missing(names[0])


def need_cupy():
    if not importlib.util.find_spec("cupy"):
        _missing("CuPy, for NVRTC: install the cuda12 or cuda13 extra")


def need_zig():
    return zig_program() or _missing("the ziglang package")
