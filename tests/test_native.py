"""The native backend's cache, and the choice of a backend."""

import json
import os
import subprocess

import pytest
from support import COMMAND, MM1K, assert_refused, cli, cli_process, simulate

import gpusim
from gpusim.backends.compiled import compiler
from gpusim.backends.compiled.cuda import backend as cuda

RUN = ("run", "mm1k.toml", "-n", 100, "--seed", 1, "--json")
SOURCE = 'extern "C" int answer() { return 42; }'


def test_concurrent_first_builds_share_a_cache(here):
    env = os.environ | {"GPUSIM_CACHE_DIR": str(here / "cache")}
    jobs = [
        subprocess.Popen([*COMMAND, *map(str, RUN), "--backend", "native"], env=env, stdout=subprocess.PIPE)
        for _ in range(3)
    ]
    assert len({job.communicate()[0] for job in jobs}) == 1 and not any(job.returncode for job in jobs)
    assert {path.suffix for path in (here / "cache").iterdir()} == {".so"}


def test_the_cache_tells_cpus_apart_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUSIM_CACHE_DIR", str(tmp_path / "a"))
    for cpu in ("one CPU", "another CPU", "another CPU"):
        monkeypatch.setattr(compiler, "cpu_identity", lambda cpu=cpu: cpu)
        assert compiler.load_library(compiler.find_compilers()[0], SOURCE).answer() == 42
    built = list((tmp_path / "a").iterdir())
    assert len(built) == 2
    (tmp_path / "b").mkdir()
    for path in built:
        (tmp_path / "b" / path.name).write_bytes(path.read_bytes()[:3000])
    monkeypatch.setenv("GPUSIM_CACHE_DIR", str(tmp_path / "b"))
    assert compiler.load_library(compiler.find_compilers()[0], SOURCE).answer() == 42


def test_a_home_that_cannot_be_written(here):
    done = cli_process(*RUN, "--backend", "native", env={"PATH": os.environ["PATH"], "HOME": "/proc/none"})
    assert json.loads(done.stdout)["backend"] == "native", done.stderr


def test_a_user_with_no_name_and_no_home(here):
    script = "import os, gpusim.cli; os.getuid = lambda: 54321; gpusim.cli.main()"
    command = [COMMAND[0], "-c", script, *map(str, RUN)]
    done = subprocess.run(command, env={"PATH": os.environ["PATH"]}, capture_output=True, text=True)
    assert json.loads(done.stdout)["backend"] != "numpy" and os.listdir() == ["mm1k.toml"], done.stderr


@pytest.mark.parametrize(("cxx", "why"), [("no-such-compiler", "no C++ compiler"), ("false", "could not build")])
def test_auto_says_why_it_passed_a_backend_over(here, monkeypatch, cxx, why):
    def no_gpu():
        raise gpusim.BackendError("no GPU")

    monkeypatch.setattr(cuda, "device_count", no_gpu)
    monkeypatch.setenv("CXX", cxx)
    result = simulate(MM1K, 10, backend="auto")
    assert result.backend == "numpy" and why in result.summary()["passed_over"]["native"]
    assert why in str(result)
    assert_refused(cli(*RUN, "--backend", "native"), why, "install g++")


def test_cuda_by_name_never_falls_back(here):
    assert_refused(
        cli_process(*RUN, "--backend", "cuda", env=os.environ | {"CUDA_VISIBLE_DEVICES": ""}), "cuda backend cannot run"
    )
