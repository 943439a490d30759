"""Users' files, as they really save them."""

import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import exp, simulate, tally_of, value

import gpusim
from gpusim import InputError

ROWS = [("0.5", "2.25"), ("1.5", "1"), ("1234.5", "0.125")]
CLEAN = "arrival,service\n" + "".join(f"{a},{s}\n" for a, s in ROWS)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def model(content, key="trace", top=None, station=None, **spec):
        (tmp_path / "f").write_bytes(content if isinstance(content, bytes) else content.encode())
        if key == "trace":
            spec = {"arrival": "arrival", "service": "service"} | spec
        keys = {"service": 1} | ({} if key in ("trace", "arrival_rate") else {"arrival_rate": 1}) | (station or {})
        keys[key] = {"file": str(tmp_path / "f")} | {k: v for k, v in spec.items() if v is not None}
        return gpusim.load_model({"horizon": 1440, "time_unit": "minutes", "stations": {"s": keys}} | (top or {}))

    return model


def workbook(rows):
    import io

    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("log")
    for row in rows:
        sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SAME = {
    "clean": CLEAN,
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": ("Café Müller\n" + EUROPEAN).encode("cp1252"),
    "Cyrillic code page": ("Журнал звонков за неделю\n" + CLEAN).encode("cp1251"),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "sep line": "sep=;\n" + EUROPEAN,
    "titles": "Calls, week 3\nExported,2024-05-01\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "case and spaces": CLEAN.replace("arrival,service", " ARRIVAL , Service\xa0"),
    "unsorted": "arrival,service\n1234.5,0.125\n0.5,2.25\n1.5,1\n",
    "padded": "  arrival    service\n" + "".join(f"{a:>9}  {s:>9}\n" for a, s in ROWS),
    "other columns": "id,arrival,note,service\n" + "".join(f'7,{a},"a, b",{s}\n' for a, s in ROWS),
    "clock times": "arrival,service\n00:00:30,0:02:15\n12:01:30 AM,00:01:00\n8:34:30 pm,0:00:07.5\n",
    "durations": "arrival,service\n30 s,2m 15s\n1.5 min,PT1M\n20h 34.5m,7500 ms\n",
    "xlsx": workbook([["Log"], [], ["arrival", "service"], *[[float(a), float(s)] for a, s in ROWS]]),
    "xlsx times": workbook(
        [["arrival", "service"]]
        + [
            [datetime.datetime(2024, 5, 1) + datetime.timedelta(minutes=float(a)), datetime.timedelta(minutes=float(s))]
            for a, s in ROWS
        ]
    ),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_the_same_log_however_it_was_saved(load, content):
    trace = load(content).stations["s"].trace
    assert (trace.arrivals, trace.services) == ((0.5, 1.5, 1234.5), (2.25, 1, 0.125))


@pytest.mark.parametrize("content", [CLEAN, EUROPEAN, CLEAN.replace(",", "   ")])
@pytest.mark.parametrize("header", [True, False])
def test_columns_by_number(load, content, header):
    assert load(content.split("\n", 1)[0 if header else 1] if not header else content, arrival=1, service=2).stations[
        "s"
    ].trace.arrivals == (0.5, 1.5, 1234.5)


@pytest.mark.parametrize(
    ("content", "message", "option", "first"),
    [
        (
            "arrival,service\n01/02/2024 08:00,1\n03/02/2024 08:30,1\n",
            "day or the month first.*date_order",
            {"date_order": "dmy"},
            0,
        ),
        (
            'arrival,service\n"1,234",1\n"1,300",2\n',
            "decimal mark or a thousands mark.*decimal",
            {"decimal": "."},
            1234,
        ),
        ("arrival;service\n1.234;1\n1.300;2\n", "decimal mark or a thousands mark", {"decimal": ","}, 1234),
        ("arrival,service\n5,3:20\n", "hours:minutes or minutes:seconds.*service_unit", {"service_unit": "minutes"}, 5),
        ("arrival (s),service\n60,1\n", "suggests seconds.*unit", {"unit": "seconds"}, 1),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(load, content, message, option, first):
    with pytest.raises(InputError, match=message):
        load(content, arrival=1)
    assert load(content, arrival=1, **option).stations["s"].trace.arrivals[0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "\n7,abc\n", "row 6, column 'service': 'abc' is not a number"),
        (CLEAN + "7,\n", "row 5, column 'service': is empty"),
        (CLEAN + "7,NaN\n", "row 5, column 'service'"),
        (CLEAN + "-7,1\n", "row 5, column 'arrival': '-7' is negative"),
        (CLEAN + "7,1e200\n", "row 5, column 'service': '1e200' is above the limit"),
        ("arrival,service\n2024-05-13 08:00,1\n1234567890123456,1\n", "row 3, .* is not a clock time or a date"),
        (CLEAN + "7,1,5\n", "row 5: has 3 cells"),
        (CLEAN + '7,"1\n8,1\n9,1\n10,1\n', "quote opened in row 5"),
        ("id,arrival,service\n1,1,1\n2,2,2\nTotal,3,3\n", "row 4: 'Total' looks like a summary"),
        (CLEAN.replace("service", "servce"), "no column 'service'; did you mean 'servce'"),
        ("arrival,service\n", "no rows"),
        ("arrival,service\n45425.33,1\n45425.34,1\n", "looks like a date"),
        ("arrival,service\n23:50,1\n00:10,1\n", "past midnight.*starts_at"),
        (b"\x00\x01\x02\x03\x00\x00\xff", "not a text file"),
    ],
)
def test_no_row_is_dropped_or_guessed_at(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


@given(st.text('0123456789,;.:\t\n "-/aeAMP#', max_size=60))
def test_any_text_is_read_or_refused_cleanly(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "fuzz.csv").write_text(text)
    try:
        model = gpusim.Model(
            horizon=9, time_unit="h", stations={"s": {"trace": {"file": str(path), "arrival": 1}, "service": 1}}
        )
    except InputError as error:
        assert str(error)
    else:
        assert 0 < len(model.traces[0].arrivals) <= len(text.splitlines())


@pytest.mark.parametrize(
    "content",
    [
        "call,talk,menu\n1,120,1;1\n2,95,2;3\n",
        "call,talk,menu\n1,120,1|1|4\n2,95,2|3\n",
        "Calls; north\ncall,talk,menu\n1,120,1;1\n2,95,2;3\n",
        "1,120,1;1\n2,95,2;3;4\n",
        '1,120,"Mozilla/5.0 (X11; Linux)"\n2,95,"Mozilla/5.0 (X11; Linux)"\n',
        "call,talk,note\n1,120,a\tb\n2,95,c\td\n",
        "call;talk;menu\n1;120;1|1\n2;95;2|3\n",
        "call|talk|menu\n1|120|1;1\n2|95|2;3\n",
        "call;talk;menu\n1;120,0;1,2,3\n2;95,0;4,5,6\n",
        "name, first;talk\nSmith, J;120\nDoe, A;95\n",
        "Calls, north\n0,5;120\n1,5;95\n",
        "Smith, J;120\nDoe, A;95\n",
    ],
)
def test_marks_inside_cells_are_no_delimiters(load, content):
    assert load(content, "service", dist="empirical", column=2).stations["s"].service.values == (95, 120)


CALLS = "talk,spare,hold,wait\n3,9,0 s,4\n0,8,2 min,gave up\n7,,,5\n12,5,1 min,6\n"


@pytest.mark.parametrize(
    ("column", "where", "values"),
    [
        ("talk or spare", None, [3, 8, 7, 12]),
        ("(talk > 5) and talk", None, [0, 0, 7, 12]),
        ("spare or talk", None, [9, 8, 7, 5]),
        ("hold or talk * minutes", None, [3, 2, 7, 1]),
        ("spare > 8 or talk > 8", None, [1, 0, 0, 1]),
        ("talk % 5", None, [3, 0, 2, 2]),
        ("talk", "spare != 'N/A'", [3, 0, 12]),
        ("talk", "spare == ''", [7]),
        ("talk", "hold != 'none' and not talk == 3", [0, 12]),
        ("wait", "wait != 'gave up'", [4, 5, 6]),
        ("talk", "talk * minutes > '5 min'", [7, 12]),
    ],
)
def test_column_formulas_mean_what_python_means(load, column, where, values):
    service = load(CALLS, "service", dist="empirical", column=column, where=where).stations["s"].service
    assert service.values == tuple(sorted(values))


@pytest.mark.parametrize(
    ("column", "where", "message"),
    [
        ("minutes", None, "has no column 'minutes'; choose from talk, spare"),
        ("2 * hours", None, "has no column 'hours'"),
        ("3-1", None, "has no column '3-1'.*\n.*reads no column"),
        ("Date and time", None, "has no column 'Date and time'"),
        ("talk", "seconds > 5", "has no column 'seconds'"),
        ("talk", "spare != 'abandoned'", "compares a number with text"),
        ("talk", "hold == 'long'", "compares a duration with text"),
        ("1 if talk > 'many' else 2", None, "compares a number with text"),
    ],
)
def test_a_column_formula_that_makes_no_sense_is_refused(load, column, where, message):
    with pytest.raises(InputError, match=message):
        load(CALLS, "service", dist="empirical", column=column, where=where)


def test_a_schedule_of_period_labels_per_hour(load):
    content = "period,rate\n11AM-12PM,30\n12PM-1PM,6\n10-11 am,12\n"
    with pytest.raises(InputError, match='per = "hour"'):
        load(content, "arrival_rate", at="period", values="rate")
    for top, at in (({}, (0, 60, 120, 180)), ({"starts_at": "00:00"}, (0, 600, 660, 720, 780))):
        rates = load(content, "arrival_rate", top, at="period", values="rate", per="hour").stations["s"].arrival_rate
        assert rates.at == at and rates.values[-4:] == (0.2, 0.5, 0.1, 0) and rates.total(1440) == pytest.approx(48)


def test_schedules_of_gaps_counts_and_night_shifts(load):
    gaps = (
        load("t,mean_iat\r\n0,10\r\n60,4".encode("utf-8-sig"), "arrival_rate", at="t", mean_gap="mean_iat")
        .stations["s"]
        .arrival_rate
    )
    assert (gaps.at, gaps.values) == ((0, 60), (0.1, 0.25))
    counts = (
        load("08:00,15\n08:15,30\n08:30,0\n", "arrival_rate", at=1, values=2, per="period").stations["s"].arrival_rate
    )
    assert (counts.at, counts.values) == ((0, 15, 30), (1, 2, 0))
    night = load("shift;staff\n02:00-06:00;1\n22:00-02:00;3\n", "servers", at="shift", values="staff", repeat="1 day")
    assert (night.starts_at, night.stations["s"].servers.at, night.stations["s"].servers.values) == (
        "22:00",
        (0, 240, 480),
        (3, 1, 0),
    )


def test_empirical_from_a_file_with_its_unit(load):
    assert load("talk\n90\n30,0\n", "service", dist="empirical", unit="s").stations["s"].service.values == (0.5, 1.5)


@pytest.mark.parametrize("cell", ["NaN", "n/a", "#DIV/0!", "about 1.5"])
def test_a_bad_first_value_is_not_taken_for_the_header(load, cell):
    with pytest.raises(InputError, match="row 2"):
        load(f"talk\n{cell}\n2\n3\n", "service", dist="empirical")


def test_a_trace_follows_lindleys_recursion_and_the_result_keeps_it(load, tmp_path, compiled):
    rng = np.random.default_rng(1)
    arrivals, services = rng.exponential(2, 300).cumsum().round(3), rng.exponential(1.7, 300).round(3)
    waits = [0.0]
    for gap, service in zip(np.diff(arrivals), services, strict=False):
        waits.append(max(waits[-1] + service - gap, 0))
    model = load(
        "".join(f"{a:10.3f}{s:10.3f}\n" for a, s in zip(arrivals, services, strict=True)), arrival=1, service=2
    )
    gpusim.run(model, backend=compiled).save(tmp_path / "r.h5")
    (tmp_path / "f").unlink()
    stored = gpusim.load_result(tmp_path / "r.h5")
    assert stored.replications == 1 and stored.estimate("mean_wait") == pytest.approx([np.mean(waits)] * 3)
    assert np.allclose(gpusim.replay(stored, 0, backend="numpy")["wait"], waits)
    assert "come after the horizon" in simulate(model.with_values({"horizon": 100})).warnings[0]


def test_a_log_of_many_days_splits_into_runs(load, backend):
    content = "arrival,service\n14.05.2024 09:10,5\n13.05.2024 08:20,30\n13.05.2024 08:30,1\n"
    result = gpusim.run(model := load(content), backend=backend)
    assert (model.starts_at, model.traces[0].dates, result.replications) == ("08:00", ("2024-05-13", "2024-05-14"), 2)
    assert gpusim.replay(result, range(2))[["replication", "arrived", "wait"]].to_numpy().tolist() == [
        [0, 20, 0],
        [0, 30, 20],
        [1, 70, 0],
    ]
    assert load(content, split=False).traces[0].arrivals == (20, 30, 1510)
    drawn = load(content, service=None, station={"service": exp(10)})
    assert tally_of(simulate(drawn, 200, backend=backend)) == tally_of(simulate(drawn, 200))
    assert value(simulate(drawn, 20_000), "mean_wait") == pytest.approx(10 / np.e / 3, rel=0.07)


def test_offsets_from_utc_are_honored(load):
    content = "arrival,service\n2024-03-31T01:30:00+01:00,1\n2024-03-31T03:10:00+02:00,1\n"
    assert load(content).traces[0].arrivals == (30, 70)
