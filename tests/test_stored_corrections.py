"""Runs and studies of format 2, which were stored before the corrections to the engine."""

import json
import shutil

import pytest
from stored_models import MODELS
from support import ROOT, assert_refused, cli, simulate, value

import gpusim
from gpusim.model.corrections import possible_corrections
from gpusim.runs import earlier


def copy_of(name, folder):
    return shutil.copy(ROOT / f"tests/fixtures/format2_{name}.h5", folder / "old.h5")


def test_they_open_with_their_figures_and_a_warning(here):
    gate = gpusim.load_result(copy_of("gate", here))
    assert value(gate, "stations.oven.mean_wait") == 2 and "present()" in " ".join(gate.warnings)
    rounded = gpusim.load_result(copy_of("rounded", here))
    assert rounded.model.stations["agents"].servers == 62 and "whole number" in " ".join(rounded.warnings)
    assert value(rounded, "utilization") == pytest.approx(63 * 5 / (62 * 20))


@pytest.mark.parametrize(("name", "reason"), [("gate", "present()"), ("rounded", "whole number")])
@pytest.mark.parametrize("is_saved_again", [False, True])
def test_resuming_merging_and_replaying_are_refused_with_the_reason(here, name, reason, is_saved_again):
    path = copy_of(name, here)
    if is_saved_again:
        gpusim.load_result(path).save(path := here / "again.h5")
    before = path.read_bytes()
    with pytest.raises(gpusim.InputError, match="before a correction"):
        gpusim.run(MODELS[name], 16, seed=1, output=path, resume=True)
    assert_refused(cli("merge", path, "-o", "merged.h5"), "before a correction", reason)
    assert_refused(cli("replay", path, "--replication", 0), "before a correction", reason)
    assert path.read_bytes() == before


def test_a_run_that_no_correction_changes_goes_on(here):
    path = copy_of("forks", here)
    assert len(gpusim.replay(path, 0)) > 0
    assert gpusim.merge([path]).replications == 8
    resumed = gpusim.run(MODELS["forks"], 16, seed=1, output=path, resume=True)
    unbroken = simulate(MODELS["forks"], 16)
    assert resumed.summary()["stations"] == unbroken.summary()["stations"]
    outdated = [warning for warning in gpusim.load_result(path).warnings if "correction" in warning]
    assert len(outdated) == 1 and "mean_queue" in outdated[0]
    assert value(resumed, "system.mean_queue") == value(resumed, "stations.work.mean_queue")


def summary_in_the_release(name):
    return json.loads((ROOT / f"tests/fixtures/format2_{name}.json").read_text())


def test_a_run_with_formulas_and_pools_opens_whole_and_goes_on(here):
    path = copy_of("pools", here)
    summary = gpusim.load_result(path).summary()
    for part, released in summary_in_the_release("pools").items():
        assert summary[part] == released
    resumed = gpusim.run(MODELS["pools"], 16, seed=1, backend="numpy", output=path, resume=True)
    assert resumed.metrics().equals(simulate(MODELS["pools"], 16, backend="numpy").metrics())


def test_a_staffing_study_opens_whole(here):
    study = gpusim.load_result(copy_of("staff", here))
    assert study.summary() == summary_in_the_release("staff")
    assert study.table()["staff"].tolist() == [3, 5]
    assert value(study.results[0], "service_level") == pytest.approx(0.893, abs=5e-4)
    assert cli("report", "old.h5", "-o", "plan.html").returncode == 0
    assert "80 units of staff time" in (here / "plan.html").read_text()


def test_a_run_too_large_to_repeat_is_judged_by_its_model(here, monkeypatch):
    monkeypatch.setattr(earlier, "RERUN_VISITS", 10)
    assert_refused(cli("merge", copy_of("forks", here), "-o", "merged.h5"), "before a correction", "freed units")


@pytest.mark.parametrize("name", ["hospital", "multiskill", "web_service", "emergency", "production_line"])
def test_no_correction_touches_an_example(name):
    assert possible_corrections(gpusim.example(name)) == []


@pytest.mark.parametrize(
    ("servers", "is_touched"),
    [("1 + (busy('s') > 1)", False), ("ceil(busy('s') / 3) + 1", False), ("ceil(busy('s') * 0.1) + 1", True)],
)
def test_rounding_touches_only_what_can_have_rounding_error(servers, is_touched):
    model = gpusim.load_model({"horizon": 5, "stations": {"s": {"arrival_rate": 1, "service": 1, "servers": servers}}})
    assert bool(possible_corrections(model)) == is_touched
