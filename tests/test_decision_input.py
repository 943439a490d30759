"""Constraints, objectives and tables of shifts: any text gives a value or an InputError."""

import contextlib
import math
from datetime import timedelta

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import exp, one, simulate

from gpusim import InputError
from gpusim.analysis.decisions.constraints import Constraint
from gpusim.analysis.decisions.objective import Objective
from gpusim.analysis.decisions.roster import Post
from gpusim.analysis.decisions.shifts import read_shifts
from gpusim.results.result import record_of

MEASURES = {
    "stay": {"value": "max(age - 1, 0)", "quantiles": [0.9]},
    "late": {"value": "age > 1"},
    "crowd": {"value": "present('s')", "per": "time"},
    "score": {"value": "age * age"},
}
TOP = {"time_unit": "minutes", "starts_at": "08:00", "measures": MEASURES, "wait_quantiles": [0.995]}
MODEL = one(480, TOP, arrival_rate=0.05, service=exp(1), wait_target=1)
SERVERS = "stations.s.servers"
against_hangs = settings(max_examples=100, deadline=timedelta(seconds=20))


@pytest.fixture(scope="module")
def record():
    return record_of(simulate(MODEL, 4, backend="numpy", spread=True))


def shifts(*rows, model=MODEL):
    return read_shifts(rows, model, [Post("s", False)])


def texts(*words):
    """Any text, or pieces of the right kind in any order, some repeated at great length."""
    piece = st.sampled_from(words) | st.text(max_size=2)
    repeated = st.builds(lambda unit, count: "".join(unit) * count, st.lists(piece, max_size=3), st.just(3000))
    return st.text() | st.lists(piece | repeated, max_size=8).map("".join)


@pytest.mark.parametrize(
    ("metric", "right"),
    [
        ("service_level", "%"),
        ("late", "%"),
        ("day_utilization_q95", "%"),
        ("mean_wait", " s"),
        ("wait_q99.5", " s"),
        ("day_mean_wait_q95", " s"),
        ("stay_q90", " s"),
        ("throughput", " per hour"),
        ("system.throughput", " per hour"),
        ("mean_queue", ""),
        ("arrivals", ""),
        ("crowd", ""),
        ("replication_wait_variance", ""),
    ],
)
def test_a_constraint_takes_only_a_unit_of_its_kind(record, metric, right):
    for unit, bound in {"%": 0.3, " s": 0.5, " per hour": 0.5}.items():
        text = f"{metric} <= 30{unit}"
        if unit == right:
            assert Constraint.parse(text, record).bound == pytest.approx(bound)
        else:
            with pytest.raises(InputError, match=f"so it cannot be 30{unit}"):
                Constraint.parse(text, record)
    assert Constraint.parse(f"{metric} <= 0.3", record).bound == 0.3


def test_a_measure_of_unknown_kind_takes_any_unit(record):
    assert Constraint.parse("score < 2 h", record).bound == 120


@against_hangs
@given(texts("mean_wait", "late", "<=", ">", "≥", " ", "1", "11s", "e999", ".", "%", "s", "per ", "hour", "-", ":30"))
@example("mean_wait <= 1e999 s")
@example("throughput <= 1e999 per 1e999 hour")
@example("mean_wait <= " + "11s" * 19 + "!")
def test_any_constraint(record, text):
    with contextlib.suppress(InputError):
        assert math.isfinite(Constraint.parse(text, record).bound)


@against_hangs
@given(texts("servers", SERVERS, "mean_wait", "a.", "p_loss", "/", "**", "-", "(", ")", "1e299", "0", "'", "`", "log("))
@example("servers ** 1e299 * 9 ** 999")
@example("(-servers) ** 0.5")
def test_any_objective(record, text):
    with contextlib.suppress(InputError):
        cost = Objective(text, False, [SERVERS], record).cost({SERVERS: 2}, record)
        assert math.isfinite(cost.value) != bool(cost.problem)


CELLS = texts("8", "12", ":00", "pm", "-", " ", ";", " to ", "e999", "h", ",", "inf", "\x0b", "99999")


@against_hangs
@given(st.dictionaries(st.sampled_from(["name", "start", "end", "breaks", "cost", "most"]), CELLS, max_size=2))
def test_any_shift(cells):
    for usual in ({"start": "08:00", "end": "16:00"}, {"start": "0", "end": "480"}):
        with contextlib.suppress(InputError):
            for shift in shifts(usual | cells):
                assert shift.name.isprintable() and math.isfinite(shift.cost)
                assert all(-math.inf < start <= end < math.inf for start, end in shift.spells)


def test_a_break_by_the_clock():
    (shift,) = shifts({"name": "early\x0bdesk", "start": "8am", "end": "4pm", "breaks": "12pm to 1pm"})
    assert (shift.name, shift.spells, shift.cost) == ("early desk", [(0, 240), (300, 480)], 420)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"breaks": "12-1pm"}, "'12' would count from the model's time 0"),
        ({"breaks": "12.00-12.30"}, "'12.00' would count"),
        ({"start": "9"}, "'9' would count"),
        ({"end": "8 h"}, "'8 h' would count"),
        ({"start": "9", "end": "17"}, "'9' would count"),
        ({"start": "1e999"}, "start: '1e999' is too large"),
        ({"end": "9" * 400 + ":00"}, "too long"),
        ({"cost": "1e999"}, "cost: '1e999' is too large"),
        ({"most": "1e999"}, "most: '1e999' is too large"),
        ({"most": "2.5"}, "not a whole number"),
        ({"from": "9am"}, "a second time"),
    ],
)
def test_a_shift_that_could_be_misread_is_refused(cells, message):
    day = {"start": "8am", "end": "4pm"}
    with pytest.raises(InputError, match=f"shift 2: .*{message}"):
        shifts(day, day | cells)


def test_costs_follow_the_decimal_mark_of_their_file(tmp_path):
    (tmp_path / "shifts.csv").write_text("start;end;cost\n0;240;120,5\n240;480;1.700\n")
    assert [shift.cost for shift in read_shifts(tmp_path / "shifts.csv", MODEL, [Post("s", False)])] == [120.5, 1700]


def test_shifts_by_the_clock_are_not_laid_out_over_endless_days():
    with pytest.raises(InputError, match="shorten the horizon"):
        shifts({"start": "8am", "end": "4pm"}, model=MODEL.with_values({"horizon": 1e12}))
