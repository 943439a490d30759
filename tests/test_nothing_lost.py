"""Slips of the hand and faults of the machine destroy no work."""

import os
import subprocess

import h5py
import pytest
from support import COMMAND, MM1K, ROOT, assert_refused, cli, exp, one, simulate, tally_of, wait_until

import gpusim
from gpusim.backends import machine
from gpusim.planning import planner
from gpusim.results import disk
from gpusim.runs.progress import Progress

MODEL = """horizon = 20
[stations.s]
arrival_rate = 1
service = { dist = "empirical", file = "data.csv" }
"""


@pytest.mark.parametrize(
    "command",
    [
        "run m.toml -n 10 -o data.csv",
        "run m.toml -n 10 -o m.toml",
        "run m.toml -n 10 -o link.h5",
        "fit data.csv --column 1 -o data.csv",
        "validate mm1k.toml --data data.csv -o data.csv",
        "staff m.toml --station s --constraint mean_wait<=1 --write m.toml",
        "export r.h5 -o r.h5",
        "replay r.h5 --replication 0 -o r.h5",
    ],
)
def test_no_output_replaces_an_input(here, command):
    (here / "m.toml").write_text(MODEL)
    (here / "data.csv").write_text("".join(f"0.{i}\n" for i in range(11, 60)))
    os.link("data.csv", "link.h5")
    simulate(MM1K, 10, output="r.h5")
    before = {path: path.read_bytes() for path in here.iterdir()}
    assert_refused(cli(*command.split()), "would be lost")
    assert {path: path.read_bytes() for path in here.iterdir()} == before


def stop_with(monkeypatch, error):
    def update(self, done, *rest):
        if done:
            raise error

    monkeypatch.setattr(Progress, "update", update)


@pytest.mark.parametrize("error", [KeyboardInterrupt, gpusim.BackendError("the GPU fell off the bus")])
def test_a_stopped_run_leaves_a_checkpoint_that_a_new_run_moves_aside(here, error):
    with pytest.MonkeyPatch.context() as patch, pytest.raises((KeyboardInterrupt, gpusim.BackendError)):
        stop_with(patch, error)
        simulate(MM1K, 10**12, output="r.h5")
    checkpoint = (here / "r.h5").read_bytes()
    assert "r.unfinished-1.h5" in cli("run", "mm1k.toml", "-n", 10, "-o", "r.h5").stderr
    assert (here / "r.unfinished-1.h5").read_bytes() == checkpoint and gpusim.load_result("r.h5").replications == 10


@pytest.mark.parametrize(("failures", "name"), [(3, "r.h5"), (10**9, "r.new-1.h5")])
def test_a_reader_that_holds_the_file_as_on_windows(here, monkeypatch, failures, name):
    replace, left = os.replace, [failures]

    def held(source, target):
        left[0] -= 1
        if left[0] >= 0 and str(target).endswith("r.h5"):
            raise PermissionError(13, "in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(disk, "RETRY_SECONDS", (0,) * 5)
    done = cli("run", "mm1k.toml", "-n", 300_000, "-o", "r.h5", "--checkpoint-every", 0.001)
    assert done.returncode == 0 and gpusim.load_result(name).replications == 300_000
    assert name == "r.h5" or name in done.stderr


def test_a_file_that_is_open_in_h5py_still_loads(here):
    result = simulate(MM1K, 10, output="r.h5")
    with h5py.File("r.h5"):
        assert tally_of(gpusim.load_result("r.h5")) == tally_of(result)


def test_a_slurm_task_asks_to_be_requeued_at_its_time_limit(here):
    (here / "scontrol").write_text('#!/bin/sh\necho "$@" > asked\n')
    (here / "scontrol").chmod(0o755)
    slurm = {
        "SLURM_ARRAY_TASK_COUNT": "2",
        "SLURM_ARRAY_TASK_ID": "0",
        "SLURM_JOB_ID": "71",
        "SLURM_ARRAY_JOB_ID": "71",
        "CHECKPOINT_EVERY": "0.01",
    }
    env = os.environ | slurm | {"PATH": f"{here}:{os.path.dirname(COMMAND[0])}:{os.environ['PATH']}"}
    task = subprocess.Popen(["bash", ROOT / "scripts/slurm_array.sh", "mm1k.toml", "1e13", "1", "parts"], env=env)
    wait_until((here / "parts/part-0.h5").exists)
    subprocess.run(["kill", "-USR1", str(task.pid)], check=True)
    assert task.wait(60) == 0 and (here / "asked").read_text() == "requeue 71_0\n"


def test_threads_follow_slurm(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert machine.usable_cpus() == 1


def test_an_overloaded_model_warns_first_and_says_how_long_it_will_take(here):
    (here / "m.toml").write_text("horizon = 400\n[stations.s]\narrival_rate = 90\nservers = 8\nservice = 5\n")
    with subprocess.Popen([*COMMAND, "run", "m.toml", "-n", "1e9"], stderr=subprocess.PIPE, text=True) as job:
        lines = [job.stderr.readline(), next(line for line in job.stderr if "should take" in line)]
        job.kill()
    assert "times what it can serve" in lines[0] and "--precision" in lines[1]


@pytest.mark.own_kernel
def test_a_replication_that_explodes_is_stopped_with_the_cause(monkeypatch):
    monkeypatch.setattr(planner, "EXPLOSION", 100)
    monkeypatch.setattr(planner, "LEAST_EXPLOSION", 10**6)
    model = one(8000, arrival_rate=1.9, service=exp(1), waiting_room=0, retrial={"delay": exp(1)})
    with pytest.raises(gpusim.GpusimError, match="retr"):
        simulate(model)
