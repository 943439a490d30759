"""Long work says that it goes on, even if it never comes back."""

import subprocess
import threading

import pytest
from support import COMMAND, MM1K, simulate, wait_until

import gpusim
from gpusim.runs import watch, workers


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(watch, "FIRST_NOTICE", 0.01)


def test_work_that_does_not_come_back_is_reported_with_each_of_its_parts(caplog):
    with watch.watching(lambda: "Whole."), watch.watching(lambda: "Part.", silent=True):
        wait_until(lambda: "Whole. Part." in caplog.text)
    assert "still working after" in caplog.text


def test_a_search_says_how_far_it_has_come(monkeypatch, caplog):
    run_task = workers.run_task

    def held_up(*arguments):
        wait_until(lambda: "The search has finished 0 evaluation(s), of 0 replications in all. 0 of" in caplog.text)
        return run_task(*arguments)

    monkeypatch.setattr(workers, "run_task", held_up)
    assert gpusim.staff(MM1K, constraints="mean_wait <= 99", replications=32, seed=1).answer["confirmed"]


def test_progress_false_starts_no_watch(monkeypatch, caplog):
    monkeypatch.setattr(watch._Watch, "start", lambda self: pytest.fail("watched"))
    simulate(MM1K, 1000, progress=False)
    gpusim.staff(MM1K, constraints="mean_wait <= 99", replications=32, seed=1, progress=False)
    assert not caplog.text


def test_the_watch_ends_with_its_work():
    simulate(MM1K, 10)
    wait_until(lambda: not any(thread.name == "gpusim-watch" for thread in threading.enumerate()))


@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_endless_following_brings_the_advice_to_drain(here, backend):
    (here / "m.toml").write_text("horizon = 5\nstations.a = { arrival_rate = 1, service = \"1.5 ** present('a')\" }")
    command = [*COMMAND, "run", "m.toml", "-n", "2", "--seed", "1", "--threads", "1", "--json", "--backend", backend]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as job:
        deadline = threading.Timer(120, job.kill)
        deadline.start()
        advice = next((line for line in job.stderr if "drain = true" in line), None)
        deadline.cancel()
        job.kill()
        assert advice and not job.stdout.read()
    assert backend != "numpy" or "The NumPy backend is slow" in advice
