"""From logs as users have them to rates, distributions and whole models."""

import datetime
import gzip
import json
import zipfile

import ciw
import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import assert_refused, cli, exp, simulate, value

import gpusim
from gpusim import Format, InputError

RNG = np.random.default_rng


def stamps(start, end, step):
    return pd.date_range(start, end, freq=step, inclusive="left")


def rates(frame, **options):
    study = gpusim.fit_arrivals(frame, arrival="t", time_unit="minutes", **options)
    return study.answer["arrival_rate"]["values"][:-1], study


def test_partial_days_and_periods_count_as_the_time_that_they_cover():
    found, study = rates(pd.DataFrame({"t": stamps("2024-03-05 17:20", "2024-03-08 06:40", "2min")}))
    assert found == pytest.approx([0.5] * 24, rel=0.02) and "arrival_factor" not in study.answer


@pytest.mark.parametrize(("empty_days", "daily"), [("count", 24 * 3 / 5), ("closed", 24)])
def test_days_with_no_arrivals(empty_days, daily):
    every = stamps("2024-03-04 00:30", "2024-03-09", "1h")
    found, study = rates(pd.DataFrame({"t": every[every.day % 2 == 0]}), every=1440, empty_days=empty_days)
    assert found[0] * 1440 == pytest.approx(daily, rel=0.03) and "2 of the 5 days" in " ".join(study.warnings)


def test_elapsed_seconds_span_several_days():
    found, study = rates(pd.DataFrame({"t": np.arange(300, 4 * 86400, 600)}), unit="seconds")
    assert "144 a day" in study.findings[0] and np.mean(found) == pytest.approx(0.1, rel=0.01)


def mornings():
    return pd.DatetimeIndex(
        np.concatenate([stamps(f"2024-03-{day} 08:01", f"2024-03-{day} 10:00", "2min") for day in (29, 30, 31)])
    )


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (lambda t: {"t": t.strftime("%H:%M:%S"), "date": t.strftime("%Y-%m-%d")}, {}),
        (lambda t: {"t": t.strftime("%H:%M:%S"), "d": t.strftime("%y%m%d")}, {"day": "d"}),
        (lambda t: {"t": t.tz_localize("Europe/Paris").map(pd.Timestamp.isoformat)}, {}),
        (lambda t: {"t": (t - pd.Timestamp("1970")).total_seconds()}, {"format": Format(dates="unix")}),
        (lambda t: {"t": (t - pd.Timestamp("1899-12-30")).total_seconds() / 86400}, {"format": Format(dates="serial")}),
    ],
    ids=["date column not named", "compact dates", "change of offset", "Unix time", "serials"],
)
def test_one_definition_of_a_day(here, columns, options):
    pd.DataFrame(columns(mornings())).to_csv("log.csv", index=False)
    found, study = rates("log.csv", **options)
    assert found == pytest.approx([0.5, 0.5], rel=0.02) and study.answer["starts_at"] == "08:00"


def test_numbers_that_look_like_dates_are_not_guessed_at():
    with pytest.raises(InputError, match=r"looks like a date.*dates"):
        rates(pd.DataFrame({"t": 45400.4 + np.arange(50) / 1000}))


def test_validate_cuts_night_shifts_as_the_trace_does(here):
    nights = [
        pd.Timestamp("2024-03-04 23:00") + pd.Timedelta(days=day, minutes=m)
        for day in range(6)
        for m in (50, 65, 66 + day)
    ]
    pd.DataFrame({"t": nights, "wait": [w for day in range(6) for w in (0, 0, 9 - day)]}).to_csv("log.csv", index=False)
    desk = {"trace": {"file": "log.csv", "arrival": "t"}, "service": 10}
    model = {"horizon": 180, "time_unit": "minutes", "starts_at": "23:00", "stations": {"s": desk}}
    study = gpusim.validate(model, "log.csv", column="wait", day="t", seed=1)
    assert study.table("days")["real"].tolist() == pytest.approx([(9 - day) / 3 for day in range(6)])
    assert study.answer["verdict"] == "consistent"


def test_closed_hours_between_dated_rows_are_closed(here):
    rows = [f"2024-03-0{day} {hour:02}:00,30" for day in (4, 5) for hour in (9, 10, 11)]
    (here / "plan.csv").write_text("\n".join(["from,calls", *rows]))
    rate = {"file": "plan.csv", "at": "from", "values": "calls", "per": "hour"}
    model = {"horizon": "27 h", "time_unit": "minutes", "stations": {"s": {"arrival_rate": rate, "service": 1}}}
    assert gpusim.check(model).answer["visits"] == pytest.approx(180)


def test_an_interval_report_gives_counts_and_percentages(here):
    rows = [
        f"2024-03-0{day},{at},{calls * day},{share}"
        for day in (1, 2, 3)
        for at, calls, share in (("09:00", 10, "10%"), ("09:30", 30, "2%"))
    ]
    (here / "report.csv").write_text("\n".join(["date,t,offered,gave up", *rows]))
    assert rates("report.csv", day="date", count="offered")[0] == pytest.approx([20 / 30, 60 / 30])
    with pytest.raises(InputError, match="count"):
        rates("report.csv", day="date")
    model = {"horizon": 60, "stations": {"s": {"arrival_rate": 1, "service": exp(0.5), "patience": exp(9)}}}
    study = gpusim.validate(
        model, "report.csv", response="p_abandon", column="gave up", day="date", weight="offered", seed=1
    )
    assert study.table("days")["real"].tolist() == pytest.approx([0.04] * 3)


def test_bursts_and_weekdays_are_found():
    bursts = np.sort((RNG(1).uniform(0, 480, (60, 1)) + RNG(2).uniform(0, 0.2, (60, 6))).ravel())
    assert "burstier" in " ".join(rates(pd.DataFrame({"t": bursts}))[1].warnings)
    assert not rates(pd.DataFrame({"t": np.sort(RNG(1).uniform(0, 480, 900))}))[1].warnings
    days = [(day, 200 if day.weekday() == 2 else 50) for day in pd.date_range("2024-03-04 09:00", periods=28)]
    times = np.concatenate(
        [day + pd.to_timedelta(RNG(day.day_of_year).uniform(0, 60, count), "min") for day, count in days]
    )
    found, study = rates(pd.DataFrame({"t": np.sort(times)}), weekday="wednesday")
    assert found[0] == pytest.approx(200 / 60, rel=0.01) and "arrival_factor" not in study.answer


TALK = RNG(3).gamma(3, 2, 200).round(3)
CALLS = pd.DataFrame({"talk time": TALK, "kind": ["a", "b"] * 100})


def write_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("calls.csv", CALLS.to_csv(index=False))


WRITERS = {
    "calls.csv.gz": lambda path: CALLS.to_csv(path, index=False),
    "calls.zip": write_zip,
    "calls.jsonl": lambda path: CALLS.to_json(path, orient="records", lines=True),
    "calls.parquet": CALLS.to_parquet,
}


def mean_of(data, column, **options):
    """Of the values that were read, as the first finding gives it."""
    return float(gpusim.fit(data, column=column, **options).findings[0].split("(mean ")[1].split(",")[0])


@pytest.mark.parametrize("name", WRITERS)
def test_each_kind_of_file_with_a_formula_and_a_filter(here, name):
    WRITERS[name](name)
    found = mean_of(name, "`talk time` * 0.5", format=Format(where="kind == 'b'"))
    assert found == pytest.approx(TALK[1::2].mean() / 2, rel=1e-3)


def test_a_workload_log_with_missing_fields(here):
    jobs = [f"{i} {10 * i} -1 {run} 1" + " -1" * 13 for i, run in enumerate(range(10, 50), 1)]
    (here / "jobs.swf").write_text("\n".join(["; Computer: none", *jobs]))
    assert mean_of("jobs.swf", "run") == mean_of("jobs.swf", 4) == 29.5


def test_a_header_that_looks_like_a_formula_wins():
    frame = pd.DataFrame({"a": TALK + 9, "b": 9, "a - b": 2 * TALK})
    assert mean_of(frame, "a - b") == pytest.approx(2 * TALK.mean(), rel=1e-3)


def test_packed_input_has_a_limit(here, monkeypatch):
    monkeypatch.setattr("gpusim.data.opening.MAX_UNPACKED", 1 << 20)
    (here / "big.csv.gz").write_bytes(gzip.compress(b"1\n" * 2**20))
    assert_refused(cli("fit", "big.csv.gz", "--column", 1), "unpack")


def test_workbooks_with_a_sheet_a_day_notes_and_typed_minutes(here):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("next")):
        sheet.append(["t", "talk"])
        for i in range(30):
            sheet.append([datetime.time(9, 2 * i + 1), datetime.time(2 + i % 3, i)])
            sheet.cell(i + 2, 2).number_format = "h:mm"
        sheet["E3"] = "a note"
    book.save("week.xlsx")
    assert rates("week.xlsx", format=Format(sheet="all"))[0] == pytest.approx([0.5])
    assert mean_of("week.xlsx", "talk", unit="minutes", format=Format(sheet="next")) == pytest.approx(
        3 + 14.5 / 60, rel=1e-3
    )


def test_empty_cells_are_counted_aloud_and_times_of_day_are_no_durations(here):
    CALLS.assign(at=stamps("2024-03-04 09:00", "2024-03-04 12:20", "1min").strftime("%I:%M %p")).mask(
        CALLS.index.to_series() < 7, axis=0
    ).assign(kind="a").to_csv("calls.csv", index=False)
    assert_refused(cli("fit", "calls.csv", "--column", "talk time"), "skip_empty")
    assert "7 of 200" in cli("fit", "calls.csv", "--column", "talk time", "--skip-empty").stderr
    assert_refused(
        cli("fit", "calls.csv", "--column", "at", "--skip-empty", "--time-unit", "minutes"), "not a duration"
    )


@pytest.mark.parametrize(
    "values", [RNG(4).exponential(2, 800).round(), 4 * (1 + RNG(5).pareto(0.8, 900)).clip(max=200)]
)
def test_no_fit_is_offered_that_changes_the_load(values):
    best = gpusim.fit(values).answer["best"]
    model = gpusim.load_model({"horizon": 1, "stations": {"s": {"arrival_rate": 1, "service": best}}})
    assert model.stations["s"].service.law.mean == pytest.approx(values.mean(), rel=0.1)


def test_patience_is_fitted_from_censored_waits():
    patience, offered = RNG(6).exponential(5, 4000), RNG(7).exponential(1, 4000)
    frame = pd.DataFrame(
        {"wait": np.minimum(patience, offered), "how": np.where(patience < offered, "abandoned", "answered")}
    )
    assert gpusim.fit(frame, column="wait", outcome="how").answer["mean"] == pytest.approx(5, rel=0.15)


def test_a_trace_with_classes_attributes_and_a_formula(here):
    (here / "log.csv").write_text(
        "t,kind,size,start,end\nNoon,x,2,12:00,12:03\n12:10,y,4,12:10,12:15\n12:20,y,9,12:20,12:27\n"
    )
    trace = {
        "file": "log.csv",
        "arrival": "t",
        "class": "kind",
        "service": "end - start",
        "attributes": {"size": "size"},
    }
    top = {"horizon": 60, "time_unit": "minutes", "measures": {"size": {"value": "size"}}}
    result = simulate(top | {"stations": {"s": {"trace": trace}}}, backend="numpy")
    assert value(result, "stations.s.classes.y.mean_sojourn") == 6 and value(result, "measures.size") == 5


def ciw_days(count):
    """Five agents; sales calls come at 0.4 a minute and take 6, others at 0.8 and take 3. Patience averages 8."""
    each = {"sales": (0.4, 6), "other": (0.8, 3)}
    network = {
        "arrival_distributions": {kind: [ciw.dists.Exponential(rate)] for kind, (rate, _) in each.items()},
        "service_distributions": {kind: [ciw.dists.Gamma(3, mean / 3)] for kind, (_, mean) in each.items()},
        "reneging_time_distributions": {kind: [ciw.dists.Exponential(1 / 8)] for kind in each},
    }
    ciw.seed(1)
    for day in pd.date_range("2024-03-04 09:00", periods=count):
        simulation = ciw.Simulation(ciw.create_network(number_of_servers=[5], **network))
        simulation.simulate_until_max_time(300)
        for record in (record for record in simulation.get_all_records() if record.arrival_date < 240):
            times = [record.arrival_date, record.service_start_date, record.exit_date]
            outcome = "answered" if record.record_type == "service" else "abandoned"
            yield [*(day + pd.to_timedelta(times, "min")).round("ms"), outcome, record.customer_class, record.server_id]


def test_one_command_recovers_the_model_behind_a_ciw_log(here):
    log = pd.DataFrame(ciw_days(30), columns=["arrived", "started", "ended", "outcome", "kind", "agent"])
    log.sort_values("arrived").to_csv("log.csv", index=False)
    proposed = cli("fit", "log.csv").stdout
    assert all(words in proposed for words in ("--arrival arrived", "--start started", "--end ended", "--class kind"))
    columns = "--arrival arrived --start started --end ended --outcome outcome --class kind --server agent"
    done = cli("fit", "log.csv", *columns.split(), "--time-unit", "minutes", "--write", "m.toml", "--seed", 1, "--json")
    assert json.loads(done.stdout)["answer"]["agrees"], done.stderr
    model = gpusim.load_model("m.toml")
    (station,) = model.stations.values()
    assert set(getattr(station.servers, "values", [station.servers])) == {5} and not station.arrival_factor
    for node in model.nodes:
        rate, mean = {"sales": (0.4, 6), "other": (0.8, 3)}[node.key[1]]
        assert node.flow.service.law.mean == pytest.approx(mean, rel=0.04)
        assert node.flow.patience.law.mean == pytest.approx(8, rel=0.25)
        assert model.traffic.rates[node.key] == pytest.approx(rate, rel=0.06)
    risk = gpusim.risk("m.toml", resample=True, metrics="mean_wait", scenarios=20, replications=256, seed=1)
    assert "from the data" in " ".join(risk.findings)
