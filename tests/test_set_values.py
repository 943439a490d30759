"""A value means the same from `--set`, from a factor and from an uncertain value, whatever holds the model."""

import json
import pickle
import tomllib
import warnings

import pytest
from support import assert_near, assert_refused, cli, simulate

import gpusim
from gpusim import InputError, load_model
from gpusim.analysis.factors import numeric_levels, variants_at
from gpusim.cli import parsing
from gpusim.model.files.storing import stored_model, stored_writing
from gpusim.model.theory.diagnostics.collect import diagnose_model

RATE = "stations.s.arrival_rate"
PEAK = f"{RATE}.values.1"
PEAK_MODEL = """
time_unit = "minutes"
horizon = "2 h"

[stations.s]
arrival_rate = { at = [0, 60], values = [60, 90], per = "hour" }
service = { dist = "exponential", mean = 4 }
servers = 8
"""
# The rows of the arrival rate are out of order and begin after the roster, so their places change as they are read.
BY_CLOCK = """
time_unit = "minutes"
horizon = "4 h"
parameters = { talk = "90 s", peak = 30, load = { at = [0, 60], values = [6, 12], per = "hour" } }

[stations.s]
arrival_rate = { at = ["09:00", "08:00", "10:00"], values = [90, 60, "peak"], per = "hour" }
servers = { at = ["07:00", "09:30"], values = [2, 3] }
service = { dist = "constant", value = "talk" }
patience = { dist = "exponential", rate = "6 per hour" }
"""
FROM_FILES = """
time_unit = "minutes"
horizon = "4 h"

[stations.s]
arrival_rate = { file = "plan.csv", at = "period", values = "calls", per = "period" }
servers = { file = "plan.csv", at = "period", values = "staff" }
service = { dist = "empirical", file = "log.csv", column = "talk" }

[stations.t]
trace = { file = "log.csv", arrival = "came", service = "talk", class = "kind" }
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Its files must be found from another working folder."""
    files = {
        "peak.toml": PEAK_MODEL,
        "clock.toml": BY_CLOCK,
        "files.toml": FROM_FILES,
        "plan.csv": "period,calls,busy,staff\n08:00-08:30,15,30,2\n08:30-09:00,30,45,3\n",
        "log.csv": "came,talk,kind\n08:10,3,a\n08:20,5,b\n",
        "other.csv": "came,talk,kind\n07:10,30,c\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    return tmp_path


def stored(model):
    return stored_model(model.to_dict(), json.loads(json.dumps(stored_writing(model), allow_nan=False)))


def rates_of(model):
    return model.stations["s"].arrival_rate.values


def readings_of(model):
    return [found.text for found in diagnose_model(model) if found.code == "doubtful_reading"]


SAVED_TOO = [
    ("peak.toml", {PEAK: 120}, (1, 2)),
    ("peak.toml", {PEAK: "120 per hour"}, (1, 2)),
    ("peak.toml", {PEAK: "2 * 60"}, (1, 2)),
    ("peak.toml", {f"{RATE}.values": [30, "3 per min"]}, (0.5, 3)),
    ("peak.toml", {f"{RATE}.per": "30 min"}, (2, 3)),
    ("peak.toml", {RATE: {"at": [0, 9], "values": [1, 2]}}, (1, 2)),
    ("peak.toml", {"time_unit": "hours"}, (60, 90)),
    ("clock.toml", {PEAK: 120}, (0, 2, 1.5, 0.5)),
    ("clock.toml", {f"{RATE}.at.1": "06:00"}, (1, 1.5, 0.5)),
    ("clock.toml", {"starts_at": "09:00"}, (1.5, 0.5, 1)),
    ("clock.toml", {"stations.s.servers": 2}, (1, 1.5, 0.5)),
    ("clock.toml", {"parameters.peak": 120}, (0, 1, 1.5, 2)),
    ("clock.toml", {"parameters.peak": "120 per hour"}, (0, 1, 1.5, 2)),
    ("clock.toml", {"parameters.load.values.1": 30, "stations.s.service.value": 2}, (0, 1, 1.5, 0.5)),
    ("files.toml", {PEAK: 60}, (0.5, 2, 0)),
    ("files.toml", {PEAK: "60 per hour"}, (0.5, 1, 0)),
    ("files.toml", {f"{RATE}.values": [30, 60, 0], "stations.s.servers.values.1": 5}, (1, 2, 0)),
]
NEED_THE_FILES = [
    ("files.toml", {f"{RATE}.values": "busy"}, (1, 1.5, 0)),
    ("files.toml", {f"{RATE}.per": "hour", f"{RATE}.values.0": 120}, (2, 0.5, 0)),
    ("files.toml", {"starts_at": "07:00"}, (0, 0.5, 1, 0)),
    ("files.toml", {"stations.t.trace.file": "other.csv"}, (0, 0.5, 1, 0)),
    ("files.toml", {"stations.s.service.unit": "s"}, (0.5, 1, 0)),
]


@pytest.mark.parametrize(("name", "values", "rates"), SAVED_TOO + NEED_THE_FILES)
def test_a_factor_means_what_set_means(folder, name, values, rates):
    expected = load_model(folder / name, values=values)
    assert rates_of(expected) == rates
    model = load_model(folder / name)
    holders = [model, pickle.loads(pickle.dumps(model)), model.with_values({"warmup": 0})]
    holders.append(load_model(model, values={"warmup": 0}))
    if (name, values, rates) in SAVED_TOO:
        holders.append(stored(model))
    for holder in holders:
        assert load_model(holder, values=values) == variants_at(holder, [values])[0] == expected


def test_a_dict_is_read_as_its_file_is():
    assert rates_of(load_model(tomllib.loads(PEAK_MODEL), values={PEAK: 120})) == (1, 2)


def test_a_parameter_keeps_its_per(folder):
    (variant,) = variants_at(load_model(folder / "clock.toml"), [{"parameters.load.values.1": 30}])
    assert variant.parameters["load"].values == (0.1, 0.5)


def test_files_are_read_again_only_for_values_that_bear_on_them(folder):
    model = load_model(folder / "files.toml")
    (folder / "plan.csv").unlink()
    assert rates_of(load_model(model, values={PEAK: 60, "stations.s.patience": 5})) == (0.5, 2, 0)


def test_every_study_reads_a_rate_per_hour(folder):
    """The first hour brings 60, so with 90 or 120 in the second there are 150 or 180."""
    path = folder / "peak.toml"
    options = {"metrics": "arrivals", "replications": 2000, "seed": 1}
    for levels in ([90, 120], ["90 per hour", "2 per minute"]):
        for study in (gpusim.sweep, gpusim.design, gpusim.sensitivity):
            low, high = study(path, {PEAK: levels}, **options).results[-2:]
            assert_near(low.estimate("arrivals"), 150)
            assert_near(high.estimate("arrivals"), 180)
    best = gpusim.optimize(
        path, {PEAK: [60, 90, 120]}, maximize=PEAK, constraints="arrivals <= 165", replications=64, seed=1
    )
    assert best.answer["best"] == {PEAK: 90}


@pytest.mark.parametrize(("low", "high"), [(80, 100), ("80 per hour", "25 per 15 min")])
def test_an_uncertain_rate_is_per_hour(folder, low, high):
    uncertain = {PEAK: {"dist": "uniform", "low": low, "high": high}}
    study = gpusim.risk(folder / "peak.toml", uncertain=uncertain, scenarios=10, replications=16, seed=1)
    assert all(80 <= 60 * rates_of(result.model)[1] <= 100 for result in study.results)


def test_an_uncertain_rate_is_per_hour_beside_resampled_data(folder):
    options = {"resample": True, "scenarios": 10, "replications": 16, "seed": 1}
    model = load_model(folder / "peak.toml", values={"stations.s.service": {"dist": "empirical", "values": [1, 2]}})
    assert {rates_of(result.model) for result in gpusim.risk(model, uncertain={PEAK: 120}, **options).results} == {
        (1, 2)
    }


def test_levels_with_units_have_a_center(folder):
    options = {"metrics": "arrivals", "replications": 16, "seed": 1}
    factors = {"stations.s.service.mean": ["30 s", "2.5 min"]}
    assert gpusim.sensitivity(folder / "peak.toml", factors, **options).answer["center"] == {
        "stations.s.service.mean": "90 s"
    }
    middle = gpusim.design(folder / "peak.toml", factors, center=True, **options).results[-1]
    assert middle.model.stations["s"].service.mean == 1.5


def test_a_level_with_a_unit_counts_as_the_bare_number_that_means_the_same(folder):
    point = {PEAK: "2 per minute", "parameters.talk": "30 s"}
    (variant,) = variants_at(load_model(folder / "clock.toml"), [point])
    assert numeric_levels(point, variant) == {PEAK: 120, "parameters.talk": 0.5}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({PEAK: "5 min"}, "values.1: '5 min' is a time, and a rate is wanted"),
        ({RATE: "5 min"}, "is a time, and a rate is wanted"),
        ({"stations.s.patience.rate": "5 min"}, "is a time, and a rate is wanted"),
        ({"parameters.load.values.0": "5 min"}, "is a time, and a rate is wanted"),
        ({"parameters.peak": "5 min"}, "the parameter peak is a time, and a rate is wanted"),
        ({"stations.s.servers": "5 min"}, "is a time, and a count is wanted"),
        ({"stations.s.waiting_room": "5 per hour"}, "is a rate, and a count is wanted"),
        ({"stations.s.batch": "talk"}, "the parameter talk is a time, and a number of customers is wanted"),
        ({"stations.s.service": "30/h"}, "is a rate, and a time is wanted"),
        ({"horizon": "3 per hour"}, "is a rate, and a time is wanted"),
        ({"parameters.talk": "3 per hour"}, "is a rate, and a time is wanted"),
    ],
)
def test_a_unit_of_the_wrong_kind_is_refused(folder, values, message):
    model = load_model(folder / "clock.toml")
    for source in (folder / "clock.toml", model, stored(model)):
        with pytest.raises(InputError, match=message):
            load_model(source, values=values)


def test_a_rate_that_may_be_converted_twice_is_pointed_out(folder):
    model = load_model(folder / "clock.toml", values={"parameters.peak": "30 per hour", PEAK: "2 * peak"})
    assert "peak is already a rate" in readings_of(model)[0]


def test_with_values_keeps_the_models_units_and_warns(folder):
    model = load_model(folder / "peak.toml")
    assert model.to_dict()["stations"]["s"]["arrival_rate"] == {"at": [0, 60], "values": [1, 1.5]}
    for values in ({PEAK: 2}, {f"{RATE}.values": [1, 2]}):
        with pytest.warns(UserWarning, match="as per minute, though this schedule was written per hour") as caught:
            changed = model.with_values(values)
        assert rates_of(changed) == (1, 2) and caught[0].filename == __file__
        assert rates_of(load_model(changed, values={f"{RATE}.values.0": 30})) == (0.5, 2)


def test_with_values_takes_a_rate_with_its_unit_silently(folder):
    with warnings.catch_warnings(action="error"):
        assert rates_of(load_model(folder / "peak.toml").with_values({PEAK: "120 per hour"})) == (1, 2)
        assert rates_of(load_model(folder / "clock.toml").with_values({"parameters.peak": "2 per min"}))[-1] == 2
        assert rates_of(load_model(folder / "clock.toml").with_values({"starts_at": "09:00"})) == (0, 1, 1.5, 0.5)
        replaced = load_model(folder / "peak.toml").with_values({RATE: {"at": [0, 9], "values": [1, 2]}})
        assert rates_of(replaced.with_values({PEAK: 3})) == rates_of(load_model(replaced, values={PEAK: 3})) == (1, 3)


def test_a_saved_result_stands_in_for_its_model(folder):
    simulate(load_model(folder / "peak.toml"), 16, output=folder / "run.h5")
    done = cli("sweep", folder / "run.h5", "--factor", f"{PEAK}=90,120", "-n", 16, "-o", folder / "study.h5")
    study = gpusim.load_result(folder / "study.h5")
    assert done.returncode == 0 and [rates_of(result.model) for result in study.results] == [(1, 1.5), (1, 2)]
    for model in (study.model, study.results[1].model):
        assert rates_of(load_model(model, values={PEAK: 30})) == (1, 0.5)


def test_an_older_stored_model_names_the_unit_that_it_uses(folder):
    older = stored_model(load_model(folder / "peak.toml").to_dict(), None)
    changed = load_model(older, values={PEAK: 2})
    assert rates_of(changed) == (1, 2)
    assert "a rate is per minute" in readings_of(changed)[0]
    assert (
        readings_of(stored(changed)) == readings_of(load_model(stored(older), values={PEAK: 2})) == readings_of(changed)
    )
    assert readings_of(load_model(older, values={PEAK: "120 per hour"})) == []


def test_a_stored_model_says_what_it_cannot_read_again(folder):
    model = stored(load_model(folder / "files.toml"))
    assert "stay as they are" in readings_of(load_model(model, values={"starts_at": "07:00"}))[0]
    with pytest.raises(InputError, match="already converted"):
        load_model(model, values={f"{RATE}.per": "hour"})


def test_what_is_stored_never_leads_to_a_file(folder):
    model = load_model(folder / "files.toml")
    writing = stored_writing(model)
    assert ".csv" not in json.dumps(writing)
    writing["texts"].append([RATE.split("."), {"file": str(folder / "plan.csv"), "at": 1, "values": 2}])
    with pytest.raises(ValueError, match="refers to another file"):
        stored_model(model.to_dict(), writing)


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("30,45,60 s", ["30 s", "45 s", "60 s"]),
        ("30..60:15 s", ["30 s", "45 s", "60 s"]),
        ("1,2.5 per 15 min", ["1 per 15 min", "2.5 per 15 min"]),
        ("1..2 per 15 min", ["1 per 15 min", "2 per 15 min"]),
        ("30 s,2 min", ["30 s", "2 min"]),
        ("0,30 s,2 min,inf", [0, "30 s", "2 min", float("inf")]),
        ("[1,2],min(a, b),fifo", [[1, 2], "min(a, b)", "fifo"]),
    ],
)
def test_a_unit_after_levels_is_for_them_all(text, levels):
    assert parsing.factors([f"x={text}"]) == {"x": levels}


@pytest.mark.parametrize("text", ["30 s,45,60", "30,45 s,2 min", "30,1h 30m"])
def test_levels_of_which_only_some_have_a_unit_are_refused(folder, text):
    assert_refused(cli("sweep", folder / "peak.toml", "--factor", f"horizon={text}"), "only some", "30,45,60 s")
