"""Results, and their files."""

import json
import math
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray
from support import MM1K, ROOT, assert_metrics, assert_refused, cli, exp, one, simulate, tally_of

import gpusim
from gpusim.results.digits import interval_text
from gpusim.results.estimates import Groups, Statistic
from gpusim.results.result import record_of

FIXTURES = ROOT / "tests" / "fixtures"


def test_the_layout_that_outside_programs_read(tmp_path):
    simulate(MM1K, 3, seed=2**64 - 1).save(tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5") as file:
        counts = file["stations/desk/counts"]
        assert (file.attrs["format_version"], file.attrs["replications"], file.attrs["seed"]) == (3, 3, 2**64 - 1)
        assert file["time"].dtype == np.float64 and file["time"][:].tolist() == list(range(0, 6001, 200))
        assert counts.dtype == np.uint64 and counts.shape == (31, 9) and (counts[:].sum(axis=1) == 3).all()
    with xarray.open_datatree(tmp_path / "r.h5", engine="h5netcdf") as tree:
        assert tree["stations/desk"]["counts"].sel(time=0, number=0) == 3


@pytest.mark.parametrize(
    ("name", "sampling"), [("mm1k", "independent"), ("emergency", "stratified"), ("shifts", "antithetic")]
)
def test_a_saved_result_is_whole_and_runs_again(tmp_path, name, sampling):
    result = simulate(gpusim.example(name), 64, sampling=sampling, confidence=0.9)
    result.save(tmp_path / "r.h5")
    loaded = gpusim.load_result(tmp_path / "r.h5")
    assert (
        loaded.summary() == result.summary() and tally_of(loaded) == tally_of(result) and loaded.model == result.model
    )
    assert tally_of(simulate(loaded.model, 64, loaded.seed, sampling=loaded.sampling)) == tally_of(result)


def test_names_stay_text(tmp_path):
    names = ["a/b", "a%2Fb", ".", "=1+1", "窓口 <b>"]
    result = simulate(
        gpusim.Model(horizon=5, stations={name: {"initial": i + 1, "service": 9} for i, name in enumerate(names)})
    )
    result.save(tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5") as file:
        assert [group.attrs["name"] for group in file["stations"].values()] == names
    loaded = gpusim.load_result(tmp_path / "r.h5")
    assert [loaded.estimate(f"stations.{name}.mean_number").estimate for name in names] == [1, 2, 3, 4, 5]


def test_format_1_still_opens_resumes_and_replays(tmp_path):
    """Files that the first release wrote. They must never be written again."""
    stored = gpusim.load_result(FIXTURES / "format1_result.h5")
    expected = json.loads((FIXTURES / "format1_result.json").read_text())
    assert {path: stored.estimate(path).estimate for path in expected} == pytest.approx(expected, rel=1e-12)
    shutil.copy(FIXTURES / "format1_result.h5", tmp_path / "r.h5")
    assert simulate(stored.model, 48, stored.seed, output=tmp_path / "r.h5", resume=True).replications == 48
    log = gpusim.replay(stored, range(stored.replications))
    assert log[log["counted"] & (log["station"] == "desk")]["wait"].mean() == pytest.approx(
        expected["stations.desk.mean_wait"]
    )
    study = gpusim.load_result(FIXTURES / "format1_study.h5")
    assert (
        study.kind == "sweep" and len(study.results) == 2 and study.table()["stations.desk.servers"].tolist() == [1, 2]
    )


def test_format_1_merges_with_today(here):
    stored = gpusim.load_result(FIXTURES / "format1_result.h5")
    count, options = stored.replications, {"seed": stored.seed, "sampling": stored.sampling}
    merged = gpusim.merge([stored, simulate(stored.model, 16, first_replication=count, **options)])
    assert merged.metrics().equals(simulate(stored.model, count + 16, **options).metrics())


@pytest.mark.parametrize(("version", "mark"), [(1, 1), (2, 2), (3, None)])
def test_a_run_remembers_the_oldest_format_that_it_was_counted_in(here, version, mark):
    def marks(*results):
        return {record_of(result).job.get("format") for result in results}

    stored = gpusim.load_result(FIXTURES / f"format{version}_result.h5")
    count = stored.replications
    options = {"seed": stored.seed, "sampling": stored.sampling, "backend": "numpy"}
    stored.save("r.h5")
    assert marks(stored, gpusim.load_result("r.h5")) == {mark}

    later = simulate(stored.model, 16, first_replication=count, **options)
    gpusim.merge([later, "r.h5"]).save("merged.h5")
    resumed = simulate(stored.model, count + 16, output="r.h5", resume=True, **options)
    assert marks(resumed, gpusim.merge([stored, later]), *map(gpusim.load_result, ["r.h5", "merged.h5"])) == {mark}
    assert tally_of(resumed) == tally_of(gpusim.load_result("merged.h5"))


def test_a_file_from_before_a_correction_opens_but_does_not_resume(here):
    shutil.copy(FIXTURES / "format1_corrected.h5", "r.h5")
    stored = gpusim.load_result("r.h5")
    assert stored.estimate("stations.b.unfinished").estimate > 0
    with pytest.raises(gpusim.InputError, match=r"before a correction.*shortest"):
        simulate(stored.model, 64, stored.seed, output="r.h5", resume=True)


@pytest.mark.parametrize("name", ["format2_result.h5", "format3_result.h5"])
def test_formats_2_and_3_open_with_no_planner(name):
    """Three customers at one server with a service of 2. These files must never be written again."""
    script = """import sys, gpusim
result = gpusim.load_result(sys.argv[1])
print(*(result.estimate(path).estimate for path in ("mean_wait", "measures.late", "pools.crew.mean_busy")))
print([name for name in sys.modules if name.startswith(("gpusim.planning", "gpusim.backends"))])"""
    said = subprocess.check_output([sys.executable, "-c", script, FIXTURES / name], text=True)
    assert said.split() == ["2.0", str(1 / 3), "0.6", "[]"]


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_a_measure_of_either_sign_has_its_quantiles_in_a_file(backend):
    """The one stay is uniform from 0 to 4, so the measure is uniform from -3 to 1."""
    early = {"per": "replication", "value": "metric('stations.s.mean_sojourn') - 3", "quantiles": [0.25, 0.9]}
    model = one(5, {"measures": {"early": early}}, initial=1, service={"dist": "uniform", "low": 0, "high": 4})
    result = simulate(model, 4000, backend=backend, output="r.h5")
    stored = gpusim.load_result("r.h5")
    assert tally_of(stored) == tally_of(result)
    assert_metrics(stored, {"measures.early_q25": -2, "measures.early_q90": 0.6}, 0.2)
    with h5py.File("r.h5") as file:
        above, below = file["tally/histogram_1/counts"][()].sum(axis=(0, 2)).tolist()
    assert above + below == 4000 and below == pytest.approx(3000, abs=4 * math.sqrt(750))


def test_files_that_will_not_do(here):
    simulate(MM1K, 100).save("good.h5")
    good = (here / "good.h5").read_bytes()
    (here / "cut.h5").write_bytes(good[: len(good) // 2])
    with h5py.File("other.h5", "w") as file:
        file["time"] = [1]
    for name, change in (
        ("newer.h5", {"format_version": 99}),
        ("streams.h5", {"stream_version": 99}),
        ("edited.h5", {"replications": 7}),
    ):
        (here / name).write_bytes(good)
        with h5py.File(name, "a") as file:
            file.attrs.update(change)
    causes = {
        "mm1k.toml": "not an HDF5",
        "other.h5": "not a gpusim result",
        "cut.h5": "truncated",
        "newer.h5": "newer gpusim",
    }
    for name, cause in (
        causes | {"streams.h5": "stream_version 99", "edited.h5": "damaged", "none.h5": "cannot read"}
    ).items():
        assert_refused(cli("show", name), name, cause)


def test_a_failed_run_leaves_the_old_result_alone(here):
    simulate(MM1K, 100).save("r.h5")
    before = (here / "r.h5").read_bytes()
    huge = [
        "--set",
        "observe_every=0.1",
        "--set",
        "stations.desk.waiting_room=1e7",
        "--set",
        "stations.desk.initial=1e6",
    ]
    assert_refused(cli("run", "mm1k.toml", "-o", "r.h5", *huge), "histogram", "memory")
    assert_refused(cli("run", "mm1k.toml", "-o", "r.h5", "--set", "horizon=-1"), "horizon", "-1")
    assert_refused(cli("run", "mm1k.toml", "-o", "mm1k.toml"), "also an input")
    assert_refused(
        cli("run", "mm1k.toml", "-n", "1e14", "-o", "no/such/folder.h5"), "cannot write"
    )  # or it would run for years
    assert (here / "r.h5").read_bytes() == before and sorted(p.name for p in here.iterdir()) == ["mm1k.toml", "r.h5"]


def test_frames_and_arrays_agree():
    result = simulate(MM1K, 500)
    states, (low, high) = result.states("desk"), result.probability_intervals("desk")
    assert states["estimate"].to_numpy().reshape(31, 9).tolist() == result.probabilities("desk").tolist()
    assert (low <= result.probabilities()).all() and (high[0, 1:] > 0).all()
    assert np.allclose(
        result.mean_number()["estimate"], (states["estimate"] * states["number"]).groupby(states["time"]).sum()
    )
    assert tuple(result.metrics().loc["stations.desk.mean_wait"]) == result.estimate("mean_wait")
    median = result.number_quantile(0.5)
    assert median["estimate"].tolist() == [
        np.quantile(np.repeat(np.arange(9), row), 0.5, method="inverted_cdf") for row in result.counts().astype(int)
    ]


def test_intervals_are_the_textbook_ones():
    from scipy import stats

    result = simulate(model := one(10, arrival_rate=1, service=exp(1)), 250)
    log = gpusim.replay(result, range(250)).groupby("replication")["wait"]
    arrivals, means = log.size().reindex(range(250), fill_value=0), log.mean()
    assert result.estimate("arrivals")[1:] == pytest.approx(
        stats.t.interval(0.95, 249, arrivals.mean(), stats.sem(arrivals))
    )
    assert result.estimate("replication_wait_variance").estimate == pytest.approx(means.var(), rel=1e-6)
    for method, name in (("wilson", "wilson"), ("clopper-pearson", "exact")):
        expected = stats.binomtest(int(result.counts()[50, 1]), 250).proportion_ci(0.95, name)
        assert [x[50, 1] for x in result.probability_intervals(method=method)] == pytest.approx(list(expected))
    assert simulate(model, 1).summary()["stations"]["s"]["mean_wait"]["low"] is None


def test_what_was_never_seen_is_not_called_impossible():
    summary = simulate(MM1K.with_values({"stations.desk.waiting_room": 200}), 1000).summary()["stations"]["desk"]
    assert summary["p_loss"]["estimate"] == 0 and summary["p_loss"]["high"] == pytest.approx(3.84 / 1004, rel=0.01)
    assert summary["p_abandon"] == {"estimate": 0, "low": 0, "high": 0}


def test_variances_survive_1e12_replications():
    rng, each = np.random.default_rng(1), 1e9
    totals = each * 5e10 + math.sqrt(each) * 1e9 * rng.standard_normal(1024)  # sd 1e9 ticks about a mean of 5e10
    error = Statistic.ratio(totals, np.full(1024, each), Groups(np.full(1024, each))).spread()[0]
    assert error == pytest.approx(1e9 / math.sqrt(1024 * each), rel=0.1)
    full = tally_of(simulate(MM1K))
    full.sums[0] = 2**64 - 1
    assert ((replace(full, ranges=((0, 1),)) + replace(full, ranges=((1, 2),))).sums[:, 0, 0] == [2**64 - 2, 1]).all()


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        ((229.1034, 228.871, 229.336), "229.10 ± 0.23"),
        ((15129.4, 13900, 16350), "15,100 ± 1,200"),
        ((0.0012, 0.0005, 0.003), "0.0012 [0.0005, 0.0030]"),
        ((4.5, 4.5, 4.5), "4.5"),
        ((1.0, None, None), "1"),
        ((None, None, None), "n/a"),
    ],
)
def test_numbers_get_the_digits_their_interval_supports(estimate, text):
    assert interval_text(estimate) == text


@pytest.mark.parametrize("name", ["mm1k", "shifts", "network"])
@pytest.mark.parametrize("count", [1, 40, 300, 1500])
def test_all_metrics_at_once_equal_each_by_itself(name, count):
    model = gpusim.example(name)
    table, result = simulate(model, count).metrics(), simulate(model, count)
    np.testing.assert_array_equal(table.to_numpy(float), [result.estimate(path) for path in table.index])


def test_an_empty_interval_does_not_spoil_the_allowance_for_skew_in_others():
    top, groups = np.array([[100.0, *[1] * 39], [0] * 40]), Groups(np.ones(40))
    both = Statistic.ratio(top, np.array([[1.0] * 40, [0] * 40]), groups)
    error = top[0].std(ddof=1) / np.sqrt(40)
    assert both.bounds(0.95)[1][0] > top[0].mean() + 3 * error  # Student's would add 2.02 errors


def test_a_model_and_its_result_can_go_to_another_process_after_a_summary():
    model = gpusim.example("hospital")
    result = gpusim.run(model, 4, seed=1, backend="numpy")
    summary = repr(result.summary())
    sent_model, sent_result = pickle.loads(pickle.dumps((model, result)))
    assert repr(sent_result.summary()) == summary and model.kept and not sent_model.kept
    assert repr(gpusim.run(sent_model, 4, seed=1, backend="numpy").summary()) == summary


def test_a_missing_quantile_is_refused_with_a_true_reason():
    stations = {"a": {"arrival_rate": 1, "service": 0.5, "routing": "b"}, "b": {"service": 0.7}}
    result = simulate({"horizon": 10, "wait_quantiles": [0.9], "stations": stations}, 2, backend="numpy")
    with pytest.raises(gpusim.InputError, match=r"only a station has it, as in stations\.a\.wait_q90"):
        result.estimate("system.wait_q90")
    with pytest.raises(gpusim.InputError, match="that level among the model's wait_quantiles"):
        result.estimate("stations.a.wait_q95")
