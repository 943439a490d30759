"""`staff` and `optimize` resume to the answer of an unbroken search."""

import json
import os
import signal
import subprocess
from itertools import count

import pytest
from support import COMMAND, assert_refused, cli, exp, one, simulate, wait_until

import gpusim
from gpusim.runs.progress import Progress

DAY = one(60, {"report_every": 20}, arrival_rate=2, service=exp(1), servers=3, wait_target=1)
MODEL = "horizon = 200\nstations.d = { arrival_rate = 2, service = { dist = 'exponential', mean = 1 } }"


def staff(model=DAY, constraints="service_level >= 80%", **options):
    return gpusim.staff(model, constraints=constraints, each_interval=True, replications=256, **options)


def optimize(model=DAY, constraints="p_wait <= 40%", **options):
    factors = {"stations.s.servers": range(1, 15), "stations.s.waiting_room": range(12)}
    objective = "servers + 30 * p_loss + mean_wait"
    return gpusim.optimize(model, factors, minimize=objective, constraints=constraints, replications=256, **options)


def interrupted(decide, after, **options):
    """None if the search was stopped, which it is once so many tasks have come back."""
    calls = count(1)

    def update(self, done, total, note):
        if done and next(calls) == after:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Progress, "update", update)
        try:
            return decide(output="d.h5", resume=True, threads=1, **options)
        except KeyboardInterrupt as stop:
            assert stop.saved.name == "d.h5"
            return None


@pytest.mark.parametrize(("decide", "tasks"), [(staff, 3), (optimize, 9)])
def test_a_search_that_is_stopped_again_and_again_gives_the_unbroken_answer(here, decide, tasks):
    assert interrupted(decide, 1, seed=1) is None
    stops = 1
    while (study := interrupted(decide, tasks)) is None:  # the seed comes from the file
        stops += 1
        assert stops < 50
    assert stops > 2 and sorted(os.listdir()) == ["d.h5", "mm1k.toml"]
    assert study.summary() == decide(seed=1).summary() == gpusim.load_result("d.h5").summary()
    assert interrupted(decide, 1).summary() == study.summary()  # a finished one runs nothing


def test_another_model_seed_or_question_is_refused(here):
    interrupted(staff, 1, seed=1)
    before = (here / "d.h5").read_bytes()
    for options, message in (
        ({"model": DAY.with_values({"horizon": 80})}, "horizon"),
        ({"seed": 2}, r"seed \(1 against 2\)"),
        ({"constraints": "service_level >= 81%"}, "the constraints"),
        ({"sampling": "antithetic"}, "the sampling"),
        ({"confidence": 0.9}, "the confidence"),
    ):
        with pytest.raises(gpusim.InputError, match=message):
            staff(output="d.h5", resume=True, **options)
    with pytest.raises(gpusim.InputError, match="not written by"):
        optimize(output="d.h5", resume=True)
    with pytest.raises(gpusim.InputError, match="cannot resume"):
        simulate(DAY, 10**6, output="d.h5", resume=True)
    assert (here / "d.h5").read_bytes() == before
    assert "unfinished" in cli("show", "d.h5").stdout


@pytest.mark.parametrize(
    ("command", "number"),
    [
        ("staff m.toml --constraint mean_wait<=1 -n 16384", signal.SIGKILL),
        ("optimize m.toml --factor stations.d.servers=3,4 --minimize servers+mean_wait -n 2e5", signal.SIGTERM),
    ],
)
def test_a_job_without_a_seed_survives_a_signal(here, command, number):
    (here / "m.toml").write_text(MODEL)
    words = [*command.split(), "--json", "--threads", "1"]
    saving = ["-o", "d.h5", "--resume", "--checkpoint-every", "0.01"]
    job = subprocess.Popen([*COMMAND, *words, *saving], stderr=subprocess.PIPE, text=True)
    wait_until((here / "d.h5").exists)
    job.send_signal(number)
    errors = job.communicate(timeout=60)[1]
    assert number == signal.SIGKILL or (job.returncode == 128 + number and "is saved in d.h5" in errors)
    checkpoint = gpusim.load_result("d.h5")
    assert checkpoint.kind == "checkpoint"
    resumed = json.loads(cli(*words, *saving[:3]).stdout)
    assert resumed == json.loads(cli(*words, "--seed", checkpoint.settings["seed"]).stdout)


def test_a_saved_run_is_not_replaced(here):
    simulate(DAY, 32, output="d.h5")
    before = (here / "d.h5").read_bytes()
    with pytest.raises(gpusim.InputError, match="not written by staff"):
        staff(output="d.h5", resume=True)
    staff(output="d.h5", seed=1)
    assert (here / "d.run-1.h5").read_bytes() == before


def test_the_plan_and_the_study_cannot_be_one_file(here):
    os.symlink(".", "link")
    done = cli("staff", "mm1k.toml", "--constraint", "mean_wait <= 99", "--write", "p.toml", "-o", "link/p.toml")
    assert_refused(done, "write and output are both")
