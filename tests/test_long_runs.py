"""Checkpoints and shards, with real processes: every road leads to the bits of one unbroken run."""

import json
import multiprocessing
import os
import random
import resource
import signal
import subprocess
import sys
import time

import pytest
from support import COMMAND, MM1K, ROOT, assert_refused, cli, cli_process, simulate, tally_of, wait_until

import gpusim
from gpusim import InputError
from gpusim.cli import invoke

RUN = ["run", "mm1k.toml", "--seed", "1", "--backend", "native", "--threads", "2", "-o", "r.h5", "--resume"]
OFTEN = ["--checkpoint-every", "0.01"]


def start(*more):
    return subprocess.Popen([*COMMAND, *RUN, *OFTEN, *more], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def saved():
    return gpusim.load_result("r.h5").replications if os.path.exists("r.h5") else 0


def last_written():
    return os.stat("r.h5").st_mtime_ns if os.path.exists("r.h5") else None


@pytest.mark.parametrize("size", [["-n", "4000000"], ["--precision", "0.06%", "--target", "mean_wait"]])
def test_kill_9_at_random_moments(here, size):
    rng, counts, processes = random.Random(1), [0], multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["gpusim.cli.app", "gpusim.runs.run", "gpusim.results.loading", "h5py"])
    while len(counts) <= 12:
        before, job = last_written(), processes.Process(target=invoke, args=[[*RUN, *OFTEN, *size]])
        job.start()
        wait_until(lambda job=job, before=before: last_written() != before or not job.is_alive())
        time.sleep(rng.uniform(0, 0.03))
        job.kill()
        job.join()
        counts.append(saved())  # which must load
    assert counts == sorted(counts) and len(set(counts)) > 5
    assert cli(*RUN, *size).returncode == 0 and sorted(os.listdir()) == ["mm1k.toml", "r.h5"]
    unbroken = (
        simulate(MM1K, 4_000_000) if size[0] == "-n" else simulate(MM1K, None, precision="0.06%", targets="mean_wait")
    )
    assert tally_of(gpusim.load_result("r.h5")) == tally_of(unbroken)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_a_second_job_is_turned_away(here, number):
    job = start("-n", "1e13")
    wait_until(saved)
    assert_refused(cli(*RUN), "another job is writing r.h5")
    job.send_signal(number)
    _, errors = job.communicate(timeout=60)
    assert (
        job.returncode == 128 + number and f"{saved():,} replications are saved" in errors and "Traceback" not in errors
    )
    assert "unfinished" in json.loads(cli("show", "r.h5", "--json").stdout)["warnings"][0]
    total = tally_of(gpusim.load_result("r.h5")).ranges[-1][1] + 1000
    assert tally_of(simulate(MM1K, total, output="r.h5", resume=True)) == tally_of(simulate(MM1K, total))


def run_with_a_doomed_finalizer(app):
    """Runs the source of `app` as the command line. In it, dropping a `Doomed` sends SIGTERM inside a finalizer."""
    script = f"""
import signal, sys, time, gpusim.cli
class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
        time.sleep(0)
{app}
gpusim.cli.invoke = app
gpusim.cli.main()
"""
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)


def test_a_signal_that_lands_in_a_finalizer_is_not_lost():
    done = run_with_a_doomed_finalizer("""
def app():
    try:
        Doomed()
        for _ in range(300):
            time.sleep(0.1)
    except KeyboardInterrupt:
        sys.exit(1)
""")
    assert (done.returncode, done.stderr) == (128 + signal.SIGTERM, "")


def test_a_lost_signal_that_is_sent_again_does_not_spoil_the_saving():
    done = run_with_a_doomed_finalizer("""
from gpusim.runs.interrupts import remembering_interrupts
def app():
    try:
        with remembering_interrupts():
            Doomed()
    except KeyboardInterrupt:
        time.sleep(0.3)
        print("saved")
""")
    assert (done.returncode, done.stdout, done.stderr) == (128 + signal.SIGTERM, "saved\n", "")


def test_an_interrupt_saves_between_checkpoints(here, monkeypatch):
    from gpusim.runs.progress import Progress

    def interrupt(self, done, total, note):
        if done:
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        simulate(MM1K, 10**12, output="r.h5", checkpoint_every=3600)
    assert saved() > 0


def test_a_full_disk_leaves_the_last_good_result(here):
    assert cli(*RUN, "-n", 1000).returncode == 0
    before = (here / "r.h5").read_bytes()

    def limit():  # past this size a write fails, as it does on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, len(before) // 2))

    assert_refused(cli_process(*RUN, "-n", 10**5, preexec_fn=limit), "cannot write r.h5")
    assert (here / "r.h5").read_bytes() == before and sorted(os.listdir()) == ["mm1k.toml", "r.h5"]


def test_resume_refuses_and_says_what_differs(here):
    simulate(MM1K, 1000, output="r.h5")
    before = (here / "r.h5").read_bytes()
    assert_refused(cli(*RUN, "--set", "stations.desk.servers=2"), "stations.desk.servers")
    for options, message in (
        ({"seed": 2}, r"seed \(1 against 2\)"),
        ({"sampling": "antithetic"}, "sampling"),
        ({"replications": 10}, "at least as many"),
    ):
        with pytest.raises(InputError, match=message):
            simulate(MM1K, **{"replications": 2000} | options, output="r.h5", resume=True)
    assert (here / "r.h5").read_bytes() == before
    (here / "r.h5").write_bytes(before[:-100])
    assert_refused(cli(*RUN), "truncated")
    assert (here / "r.h5").read_bytes() == before[:-100]


def test_resume_extends_on_any_backend_and_keeps_the_seed(here, compiled):
    seed = simulate(MM1K, 300, seed=None, backend="numpy", output="r.h5").seed
    assert tally_of(simulate(MM1K, 1000, None, compiled, output="r.h5", resume=True)) == tally_of(
        simulate(MM1K, 1000, seed)
    )


def test_a_tighter_precision_goes_on_to_where_a_fresh_run_stops(here):
    for precision in ("2%", "0.5%"):
        result = simulate(MM1K, None, precision=precision, targets="mean_wait", output="r.h5", resume=True)
    assert tally_of(result) == tally_of(simulate(MM1K, None, precision="0.5%", targets="mean_wait"))


def test_a_resumed_run_uses_the_tables_in_its_file(here, monkeypatch):
    from gpusim.planning import laws as planner
    from gpusim.planning.quantile_tables import Table, build_table

    expected = tally_of(simulate(MM1K, 200))
    first = simulate(MM1K, 100, output="r.h5")
    monkeypatch.setattr(
        planner, "build_table", lambda shape: Table(build_table(shape).coefficients * 1.0000002)
    )  # another machine's
    assert tally_of(simulate(MM1K, 200, output="r.h5", resume=True)) == expected
    assert (
        "last digits differ"
        in gpusim.merge([first, simulate(gpusim.example("mm1k"), 100, first_replication=100)]).warnings[0]
    )


@pytest.mark.parametrize("sampling", ["independent", "stratified"])
def test_shards_merge_in_any_order_past_2_32(sampling):
    options = {"first_replication": 2**32 - 512, "sampling": sampling}
    model, whole = gpusim.example("shifts"), simulate(gpusim.example("shifts"), 1008, **options)
    merged = gpusim.merge(simulate(model, 1008, shard=(i, 5), **options) for i in (3, 0, 4, 1, 2))
    assert (
        tally_of(merged) == tally_of(whole)
        and merged.summary()["stations"] == whole.summary()["stations"]
        and merged.warnings == whole.warnings
    )
    assert (simulate(MM1K, 512, first_replication=2**32).counts() != simulate(MM1K, 512).counts()).any()


def test_merge_refuses_what_does_not_fit(here):
    for i in range(4):
        simulate(MM1K, 1000, shard=f"{i}/4", output=f"{i}.h5")
    simulate(MM1K, 1000, 2, shard="1/4", output="seed.h5")
    assert_refused(cli("merge", "0.h5", "2.h5", "-o", "all.h5"), "missing: shards 1/4, 3/4")
    assert_refused(cli("merge", "0.h5", "1.h5", "1.h5", "-o", "all.h5"), "overlaps", "250 to 499")
    assert_refused(cli("merge", "0.h5", "seed.h5", "-o", "all.h5"), "seed (1 against 2)")
    assert_refused(cli("run", "mm1k.toml", "--shard", "0/4"), "needs a seed")
    assert_refused(cli("run", "mm1k.toml", "--shard", "4/4", "--seed", 1), "from 0 to N - 1")
    assert cli("merge", "0.h5", "2.h5", "-o", "r.h5", "--allow-missing").returncode == 0 and not os.path.exists(
        "all.h5"
    )
    assert tally_of(simulate(MM1K, None, output="r.h5", resume=True)) == tally_of(simulate(MM1K, 1000))


def test_the_slurm_script_survives_requeueing(here):
    env = os.environ | {
        "PATH": f"{os.path.dirname(COMMAND[0])}:{os.environ['PATH']}",
        "SLURM_ARRAY_TASK_COUNT": "2",
        "CHECKPOINT_EVERY": "0.01",
    }
    script = ["bash", ROOT / "scripts/slurm_array.sh", "mm1k.toml", "4e6", "1", "parts"]
    first = subprocess.Popen(script, env=env | {"SLURM_ARRAY_TASK_ID": "0"}, stdout=subprocess.DEVNULL)
    wait_until((here / "parts/part-0.h5").exists)
    first.terminate()
    assert first.wait() == 143
    for task in "010":
        subprocess.run(script, env=env | {"SLURM_ARRAY_TASK_ID": task}, check=True, stdout=subprocess.DEVNULL)
    assert tally_of(gpusim.merge(sorted(here.glob("parts/*.h5")))) == tally_of(simulate(MM1K, 4e6))
