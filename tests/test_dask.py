"""A real scheduler and real worker processes, on loopback."""

import json
import socket
import subprocess
import sys
import threading

import pytest
from distributed import Client
from support import MM1K, assert_refused, cli, simulate, tally_of, wait_until

import gpusim
from gpusim.runs.progress import Progress

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.processes, file = [], folder / "scheduler.json"
        self.scheduler = self.spawn("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)

    def spawn(self, *arguments):
        self.processes.append(subprocess.Popen([*DASK, *map(str, arguments), *LOOPBACK], stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def worker(self, *more):
        return self.spawn("worker", self.address, "--nthreads", 1, "--no-nanny", *more)


@pytest.fixture
def cluster(here):
    started = Cluster(here)
    yield started
    started.client.close(timeout=5)
    for process in started.processes:
        process.kill()
        process.wait()


def test_a_worker_dies_and_another_joins(cluster, monkeypatch):
    doomed, late = cluster.worker(), []

    def meddle(self, done, total, note):
        if done > 10**5 and not late:
            doomed.kill()  # with tasks in hand; nothing more can finish until the new one joins
            late.append(cluster.worker())

    monkeypatch.setattr(Progress, "update", meddle)
    result = simulate(MM1K, 3e6, scheduler=cluster.client, output="r.h5", checkpoint_every=0.1)
    assert late and tally_of(result) == tally_of(gpusim.load_result("r.h5")) == tally_of(simulate(MM1K, 3e6))
    wait_until(lambda: not any(cluster.client.has_what().values()))  # nothing is left on the workers


def test_precision_sweeps_and_designs_give_the_local_answer(cluster):
    cluster.worker(), cluster.worker()
    done = cli(
        "run",
        "mm1k.toml",
        "--seed",
        1,
        "--precision",
        "0.5%",
        "--target",
        "mean_wait",
        "--scheduler",
        cluster.address,
        "--json",
    )
    local = simulate(MM1K, None, precision="0.5%", targets="mean_wait").summary()
    assert all(json.loads(done.stdout)[key] == local[key] for key in ("replications", "stations")), done.stderr
    factors = {"stations.desk.servers": [1, 2], "stations.desk.waiting_room": [3, 7]}
    for study in (gpusim.sweep, gpusim.design):
        assert study(MM1K, factors, seed=1, scheduler=cluster.address).tables == study(MM1K, factors, seed=1).tables


def test_a_worker_with_another_stream_version_is_refused(cluster):
    cluster.worker("--preload", "import gpusim.version; gpusim.version.STREAM_VERSION = 0")
    assert_refused(cli("run", "mm1k.toml", "--scheduler", cluster.address), "has stream version 0", "same gpusim")


def test_a_lost_scheduler_leaves_a_checkpoint(cluster, monkeypatch):
    cluster.worker()
    monkeypatch.setattr(
        Progress,
        "update",
        lambda self, done, total, note: done and threading.Thread(target=cluster.scheduler.kill).start(),
    )
    with pytest.raises(gpusim.BackendError, match="--resume"):
        simulate(MM1K, 10**12, scheduler=cluster.address, output="r.h5")
    assert gpusim.load_result("r.h5").replications > 0


def test_an_unreachable_scheduler(here, monkeypatch):
    monkeypatch.setattr("gpusim.runs.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # bound but not listening, so nothing else can be there
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert_refused(cli("run", "mm1k.toml", "--scheduler", address), "cannot reach", address)
