"""Any text gives a value or an InputError, from every parser of ours."""

import contextlib
import datetime
import hashlib
import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import gpusim
from gpusim import InputError
from gpusim.analysis.factors import levels_of, numeric_levels, variants_at
from gpusim.backends.scale_run import plan_for
from gpusim.cli import parsing
from gpusim.data import cells, units
from gpusim.data.format import Format
from gpusim.data.table import Table
from gpusim.formulas.parse import Formula
from gpusim.model.files.storing import stored_model, stored_writing
from gpusim.model.parts.places import dotted
from gpusim.model.resolving.constants import fold
from gpusim.model.resolving.overrides import parse_value
from gpusim.runs.precision import parse_targets
from gpusim.runs.run import _parse_shard

HANG = datetime.timedelta(seconds=20)  # far beyond any honest time


def examples(count):
    return settings(max_examples=count, deadline=HANG)


def texts(*pieces, most=8):
    """Mostly made of these pieces, so that many come close to being valid."""
    return st.lists(st.sampled_from(pieces), max_size=most).map("".join) | st.text(max_size=12)


@contextlib.contextmanager
def may_be_refused():
    try:
        yield
    except InputError as error:
        assert str(error)


NUMBERS = ("0", "1", "7", "12", "30", "59", "2024", "1.5", "1,5", ".", "e", "1e999", "1e-320", "9" * 400, "²", "٣", "-")
TIMES = (*NUMBERS, " ", ":", ":00", "s", " min", "h", " days", "PT", " per ", "/", "hour", "pm", "noon", "%", ",")
DATES = (*TIMES, "2024-05-13", "13.05.2024", "01/02/", "May", "T", "08:30", "Z", "+02:00", " to ", "240506", "th")
SIGNS = (" + ", " - ", " * ", " / ", " // ", " % ", " ** ", " < ", " == ", " != ", " and ", " or ")
SINGLE_VALUE_READERS = (
    *(units.duration_seconds, units.rate_parts, units.clock_seconds, units.unit_after_number, cells.is_value),
    *(cells.numeric, cells.split_stamp, cells.clock_period, cells.number_period, cells.date_readings),
)


@examples(400)
@given(texts(*DATES))
@example("9" * 400 + ":00")
@example("9" * 5000 + " days 0:00:00")
@example("1 per 1e-320 us")
def test_a_cell_is_a_finite_value_or_none(text):
    for read in SINGLE_VALUE_READERS:
        found = read(text)
        parts = found if isinstance(found, tuple) else [found]
        assert all(math.isfinite(part) for part in parts if isinstance(part, float))


@examples(50)
@given(
    st.integers(0, 10**6), st.integers(0, 59), st.sampled_from(["{}h {}m", "PT{}H{}M", "{}:{:02d}:00", "{} hr, {} min"])
)
def test_a_duration_is_the_sum_of_its_parts(hours, minutes, form):
    assert units.duration_seconds(form.format(hours, minutes)) == 3600 * hours + 60 * minutes


@pytest.mark.parametrize("unit", ["1e", "1", " ", "1 ", "1.", "1:", "-", "1,", "a", '"', "1h"])
def test_no_text_makes_a_pattern_explode(unit):
    """Exponential or quadratic time would make this hang."""
    for text in (unit * 49 + "1", unit * 200_000 + "!", "1" + unit * 200_000 + "x1"):
        for read in SINGLE_VALUE_READERS:
            read(text)
        with may_be_refused():
            parsing.factors([f"a={text}"[:20_000]])


def test_hexadecimal_ids_are_no_durations():
    ids = [hashlib.sha256(bytes([i])).hexdigest() for i in range(200)]
    assert not any(map(units.duration_seconds, ids))


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers")


def read_in_every_way(column):
    readers = (column.texts, column.numbers, column.instants, column.dated, column.outcomes, column.clock_periods)
    for read in (*readers, lambda: column.durations("minutes"), lambda: column.elapsed("seconds", "minutes")):
        with may_be_refused():
            read()


@examples(200)
@given(st.lists(texts(*DATES, most=4), min_size=1, max_size=3), st.sampled_from([None, "unix", "serial"]))
def test_any_column_is_read_or_refused(scratch, column, dates):
    (scratch / "column.tsv").write_text("id\tx\n" + "".join(f"1\t{cell}\n" for cell in column), "utf-8")
    with may_be_refused():
        read_in_every_way(Table(scratch / "column.tsv", ["x"], Format(delimiter="tab", dates=dates)).column("x"))


@examples(300)
@given(
    texts(*',;|\t "#\n\n\n', "a", "b", "1", "2.5", "08:00", "sep=", "Total", '{"a":', "}", "[", most=24),
    st.sampled_from(["a", 1, 2, None]),
    st.sampled_from([None, None, None, "space", '"', "\n", ""]),
)
def test_any_delimited_file_is_read_or_refused(scratch, content, key, delimiter):
    (scratch / "file.csv").write_text(content, "utf-8")
    with may_be_refused():
        column = Table(scratch / "file.csv", [key], Format(delimiter=delimiter)).column(key)
        assert len(column.cells) == len(column.rows) > 0


def formulas(*leaves):
    def longer(inner):
        forms = ("-{}", "not {}", "abs({})", "floor({})", "log({})", "min({}, {})", "{} if {} else {}")
        forms += tuple(f"{{}}{sign}{{}}" for sign in SIGNS)
        return st.builds(lambda form, *parts: f"({form.format(*parts)})", st.sampled_from(forms), inner, inner, inner)

    return st.recursive(st.sampled_from(leaves), longer, max_leaves=7) | texts(*leaves, *SIGNS, *"()`'\",.^[\\é")


LOG = "n,gap,clock,date,word,none\n3,5 min,08:00:00,2024-05-13 08:00,a,\n,1 h,,2024-05-14 09:00,,\n0,,9:30:00,,b,\n"
COLUMN_FORMULAS = formulas(
    *("n", "gap", "clock", "date", "word", "none", "minutes", "`1`", "0", "2", "1e299"),
    *("'a'", "''", "'N/A'", "'5 min'", "'3'", "'08:30'", "'2024-05-14'", "'01/02/2024'"),
)


@examples(300)
@given(COLUMN_FORMULAS)
@example("n != 'a'")
def test_any_column_formula_is_worked_out_or_refused(scratch, text):
    (scratch / "log.csv").write_text(LOG)
    with may_be_refused():
        assert 0 < len(Table(scratch / "log.csv", [], Format(where=text)).numbers) <= 3
    with may_be_refused():
        read_in_every_way(Table(scratch / "log.csv", [text], Format(skip_empty=True)).column(text))


@examples(300)
@given(formulas("p", "q", "0", "2", "0.5", "1e299", "1e999", "9" * 400, "1j", "True", "'s'", "present('s')", "None"))
@example("9" * 3999)
@example("(" * 2000)
@example("-" * 3000 + "1")
def test_any_model_formula_is_worked_out_or_refused(text):
    with may_be_refused():
        assert Formula(text).tree
    for is_count, rounds_down in ((False, False), (True, False), (True, True)):
        with may_be_refused():
            folded = fold(text, {"p": 3.0, "q": -1e30}, is_count=is_count, rounds_down=rounds_down)
            assert folded is text or math.isfinite(folded)


EVERY_KEY = {
    "time_unit": "minutes",
    "horizon": "2 h",
    "warmup": 5,
    "parameters": {"p": 2, "load": {"at": ["08:00", "09:00"], "values": [6, 9], "per": "hour"}},
    "variables": {"v": {"dist": "uniform", "low": 0, "high": "1 min"}},
    "attributes": {"a": {"dist": "scipy", "name": "poisson", "mu": 2}},
    "classes": {"c": {"priority": 1}},
    "pools": {"crew": {"size": {"file": "plan.csv", "at": "period", "values": "staff"}, "serves": ["t"]}},
    "measures": {"m": {"value": "age", "quantiles": [0.5]}},
    "stations": {
        "s": {
            "arrival_rate": {"at": ["08:00", "09:00"], "values": [6, "p"], "per": "hour", "repeat": "1 day"},
            "service": {
                "dist": "mixture",
                "components": [1, {"dist": "gamma", "mean": 1, "sd": 1}],
                "probabilities": [0.5, 0.5],
            },
            "batch": {"dist": "discrete", "values": [1, 2], "probabilities": [0.5, 0.5]},
            "balking": [0, 0.5],
            "retrial": {"delay": {"dist": "weibull", "shape": 2, "scale": 1}, "probability": 0.5},
            "routing": [{"when": "a > 1", "set": {"a": 0}, "to": {"t": 0.5}}, {"shortest": ["t"], "sample": 1}],
            "classes": {
                "c": {"arrival_rate": {"file": "plan.csv", "at": "period", "values": "calls", "per": "period"}}
            },
        },
        "t": {
            "trace": {"file": "calls.csv", "arrival": "at", "service": "talk", "attributes": {"a": "talk"}},
            "service": {"dist": "empirical", "file": "calls.csv", "column": "talk"},
            "needs": {"crew": 1},
            "breakdowns": {"uptime": {"dist": "exponential", "rate": "1 per hour"}, "repair": 1},
        },
    },
}
OTHER_KEYS = [
    *gpusim.Model.model_fields,
    *(f"stations.s.{key}" for key in gpusim.Station.model_fields),
    *(f"stations.t.trace.{key}" for key in ("day", "class", "outcome", "unit", "split", "empty_days", "arrivals.0")),
    *(f"pools.crew.size.{key}" for key in (*Format.__dataclass_fields__, "repeat", "day", "unit", "values.0")),
    *(f"stations.s.classes.c.arrival_rate.{key}" for key in ("mean_gap", "values.0", "at.1")),
]


def paths_in(tree, place=()):
    items = tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ()
    for key, item in items:
        yield dotted((*place, key))
        yield from paths_in(item, (*place, key))


PATHS = sorted({*paths_in(EVERY_KEY), *OTHER_KEYS})
HOSTILE = [
    *(None, True, 0, -1, 2, 0.5, 5e-324, 1e-30, 1e30, 1e308, 10**30, 10**400, math.inf, math.nan, [], {}),
    *("", "inf", "p", "v", "a", "load", "t", "08:30", "99999:00", "3 h", "2 per hour", "1e300 w", "1e-99 per 1e99 w"),
    *("1 / 0", "\0", "\udc80", "~nobody", "x" * 5000, datetime.time(8), datetime.date(2024, 5, 13)),
]
HOSTILE_VALUES = st.recursive(
    st.sampled_from(HOSTILE),
    lambda inner: (
        st.lists(inner, min_size=1, max_size=2)
        | st.dictionaries(st.sampled_from(["dist", "at", "values", "file", "per", "all", "to", "t"]), inner, max_size=3)
    ),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def every_key(scratch):
    (scratch / "plan.csv").write_text("period,calls,staff\n08:00-09:00,3,1\n09:00-10:00,4,2\n")
    (scratch / "calls.csv").write_text("at,talk\n08:10,3\n08:40,2\n")
    return gpusim.Model.from_dict(EVERY_KEY, folder=scratch)


@examples(200)
@given(st.sampled_from(PATHS), HOSTILE_VALUES)
def test_any_value_at_any_key_is_planned_or_refused(every_key, path, value):
    with may_be_refused():
        model = gpusim.load_model(every_key, values={path: value})
        assert plan_for(model, 1).legend.points > 1
        assert stored_model(model.to_dict(), stored_writing(model)) == model


SET_VALUES = texts(*TIMES, *"[]{}=\"'\n#", "dist", "true", "inf", "0x", "1979-05-27")
SET_PATHS = texts("stations", "s", "t", "arrival_rate", "values", "parameters", "0", "-1", "²", "9" * 5000, *"....")


@examples(200)
@given(SET_PATHS | st.sampled_from(PATHS), SET_VALUES)
@example("horizon", "9" * 5000)
@example("horizon", "[" * 2000)
@example("fitted" + ".a" * 2000, "1")
def test_any_setting_is_taken_or_refused(every_key, path, value):
    with may_be_refused():
        gpusim.load_model(every_key, values=parsing.assignments([f"{path}={value}"]))


def test_a_setting_holds_one_value():
    assert parse_value("1\nother = 2") == "1\nother = 2"


@examples(200)
@given(texts(*NUMBERS, "..", "..", ":", ",", ",", " s", " per hour", "[", "]", '"', "inf", "nan"), st.booleans())
@example("1..1e9999999", True)
@example("1..1e9999999", False)
@example("1e-9999999..1e99999999999999999999:1", True)
def test_any_factor_has_levels_or_is_refused(every_key, text, ranges):
    with may_be_refused():
        ((path, levels),) = levels_of(parsing.factors([f"parameters.p={text}"], ranges=ranges), 1).items()
        (variant,) = variants_at(every_key, [{path: levels[-1]}])
        numeric_levels({path: levels[-1]}, variant)


@examples(200)
@given(texts(*NUMBERS, "/", "%", "=", " ", "p", "nan", "inf", "sNaN", "_"))
def test_any_count_share_target_or_shard_is_read_or_refused(text):
    for read in (parsing.count, parsing.share, parsing.column, _parse_shard):
        with may_be_refused():
            read(text)
    with may_be_refused():
        tolerances = parse_targets(text, [text]).values()
        assert all(0 < tolerance.amount < math.inf for tolerance in tolerances)
