"""No verdict rests on the survivors: for a decision, one who never finishes is slower than any target."""

import math

import pytest
from support import assert_near, cli, exp, one, simulate

import gpusim
from gpusim.analysis.decisions.constraints import Constraint
from gpusim.results.result import record_of

FEW = {"replications": 64, "seed": 1}
SHUTS = "stations.s.servers.at.1"


def shutting(time, top=None, **more):
    """Customers come at 1, 2, ..., 100 and take 0.5. Those who come from `time` on are never served."""
    top = {"drain": True, "report_every": 50, "sojourn_quantiles": [0.9, 0.99]} | (top or {})
    return one(100, top, interarrival=1, service=0.5, servers={"at": [0, time], "values": [1, 0]}, **more)


def meets(model, constraint, times=(95.75, 200)):
    """With 5 of 100 unfinished, and with none."""
    return gpusim.sweep(model, {SHUTS: times}, constraints=constraint, **FEW).table()["meets"].tolist()


def judged(result, text, **options):
    record = record_of(result)
    return Constraint.parse(text, record, **options).statistic(record)


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        ("sojourn_q90 <= 1", True),
        ("sojourn_q99 <= 1", False),
        ("wait_q94 <= 1", True),
        ("wait_q96 <= 1e9", False),
        ("system.sojourn_q99 <= 1", False),
        ("mean_wait <= 1e9", False),
        ("system.mean_sojourn <= 1e9", False),
        ("replication_mean_wait <= 1e9", False),
        ("system.mean_finish <= 1e9", False),
        ("day_mean_wait <= 1e9", False),
        ("day_mean_sojourn_q50 <= 1e9", False),
        ("service_level >= 94%", True),
        ("service_level >= 96%", False),
        ("day_service_level >= 94%", True),
        ("late <= 6%", True),
        ("late <= 4%", False),
        ("prompt >= 94%", True),
        ("prompt >= 96%", False),
        ("stay <= 1e9", False),
        ("stay_q90 <= 1", True),
        ("stay_q99 <= 1", False),
        ("fee >= 1.89", True),
        ("fee >= 1.91", False),
        ("utilization <= 90%", True),
    ],
)
def test_five_in_a_hundred_never_finish(constraint, holds):
    measures = {
        "late": {"value": "age > 1"},
        "prompt": {"value": "age <= 1"},
        "stay": {"value": "age", "quantiles": [0.9, 0.99]},
        "fee": {"value": "4 * age"},
    }
    model = shutting(95.75, {"measures": measures}, wait_target=1)
    assert meets(model, constraint) == ["yes" if holds else "no", "yes"]


def test_the_design_that_serves_few_does_not_win_and_the_answer_says_why():
    asked = {"constraints": "sojourn_q99 <= 3", "minimize": SHUTS, **FEW}
    for decide in (gpusim.sweep, gpusim.optimize):
        study = decide(shutting(9.75), {SHUTS: [9.75, 150, 200]}, **asked)
        assert study.answer["best"] == {SHUTS: 150}
        assert "91% of customers never finish; with them counted as slower than any target" in str(study)


def test_a_quantile_moves_up_by_the_share_that_never_finishes():
    """Infinite servers until 90, and none after: a tenth never finish, so the 80% point is the others' 8/9 point."""
    servers = {"at": [0, 90], "values": ["inf", 0]}
    model = one(100, {"sojourn_quantiles": [0.8, 0.9], "drain": True}, arrival_rate=2, service=exp(1), servers=servers)
    result = simulate(model, 2000)
    assert_near(judged(result, "sojourn_q80 <= 9").estimate(0.95), math.log(9), 0.04)
    on_the_edge = judged(result, "sojourn_q90 <= 9").estimate(0.9999)
    assert on_the_edge.low < math.inf and on_the_edge.high == math.inf


def test_an_interval_fails_only_for_its_own_unfinished():
    waits = judged(simulate(shutting(95.75)), "mean_wait <= 1", each_interval=True)
    assert waits.value.tolist() == [0, math.inf]


def test_a_class_fails_only_for_its_own_unfinished():
    classes = {"small": {"interarrival": 1, "needs": {"p": 1}}, "large": {"interarrival": 10, "needs": {"p": 2}}}
    measures = {f"{kind}_stay": {"value": "age", "when": f"is_class('{kind}') and age > 0"} for kind in classes}
    top = {"pools": {"p": {"size": 1}}, "classes": {"small": {}, "large": {"priority": 1}}, "measures": measures}
    result = simulate(one(100, top | {"drain": True}, service=0.5, classes=classes))
    for pattern in ("stations.s.classes.{}.mean_sojourn", "system.classes.{}.mean_sojourn", "{}_stay"):
        assert [judged(result, pattern.format(kind) + " <= 1").value for kind in classes] == [0.5, math.inf]


def test_those_stuck_on_their_way_count_by_their_chance_of_coming():
    desk = {"service": 0.1, "wait_target": 1}
    model = shutting(50.75).with_values(
        {"stations.a": desk, "stations.apart": desk | {"interarrival": 1}, "stations.s.routing": {"a": 0.4}}
        | {"measures": {"reached": {"value": "age <= 1", "at": "a"}}}
    )
    result = simulate(model, 2000)
    assert_near(judged(result, "a.service_level >= 80%").estimate(0.95), 0.5)
    assert_near(judged(result, "reached >= 80%").estimate(0.95), 0.5)
    assert judged(result, "a.mean_wait <= 1").value == math.inf
    assert judged(result, "apart.mean_wait <= 1").value == 0


def test_starting_in_time_does_not_count_without_finishing():
    model = shutting(95.75, discipline="processor_sharing", wait_target=1)
    assert meets(model, "service_level >= 96%") == ["no", "yes"]


def test_a_rare_bad_day_spoils_the_mean_of_days_but_not_their_median():
    """The last customer is stranded if the service before ends after 10, on one day in e^4."""
    model = one(1, {"drain": True}, initial=2, service=exp(2.5), servers={"at": [0, 10], "values": [1, 0]})
    result = simulate(model, 4096, spread=True)
    assert judged(result, "day_mean_wait <= 9").value == math.inf
    median = judged(result, "day_mean_wait_q50 <= 9").estimate(0.95)
    assert median.low < 1.25 * math.log(2) < median.high < 1


def test_dropping_the_unfinished_from_the_count_wins_nothing():
    model = shutting(95.75, {"counting": "finished"})
    assert meets(model, "mean_wait <= 1") == ["no", "yes"]
    slower = model.with_values({SHUTS: 200, "stations.s.service": 0.75})
    assert gpusim.compare([model, slower], metrics="mean_sojourn", **FEW).answer["best"] is None


@pytest.mark.parametrize("goal", [{"minimize": f"mean_sojourn + {SHUTS}"}, {"maximize": "mean_sojourn"}])
@pytest.mark.parametrize("decide", [gpusim.sweep, gpusim.optimize])
def test_an_objective_is_not_won_by_leaving_customers_unserved(decide, goal):
    assert decide(shutting(50), {SHUTS: [50, 200]}, **goal, **FEW).answer["best"] == {SHUTS: 200}
    assert decide(shutting(50), {SHUTS: [50, 60]}, **goal, **FEW).answer["best"] is None


def test_compare_passes_over_a_variant_that_leaves_customers_unserved():
    variants = {"shut": shutting(50), "slow": shutting(200).with_values({"stations.s.service": 0.75})}
    assert gpusim.compare(variants, metrics="mean_sojourn", **FEW).answer["best"] == "slow"
    assert gpusim.compare(variants | {"shut": shutting(99)}, metrics="sojourn_q90", **FEW).answer["best"] == "shut"
    assert gpusim.compare([shutting(0.5), shutting(60)], metrics="mean_wait", **FEW).answer["best"] is None


def test_a_winner_that_fresh_replications_refute_gives_way():
    """One is stranded on one day in e^6 if the server leaves at 6: the first 64 days do not show it."""
    model = one(1, {"drain": True}, initial=2, service=exp(1), servers={"at": [0, 6], "values": [1, 0]})
    asked = {"minimize": SHUTS, "constraints": "mean_wait <= 5", "replications": 1024, "seed": 1}
    study = gpusim.optimize(model, {SHUTS: [6, 60]}, **asked)
    assert study.answer["best"] == {SHUTS: 60} and "failed on fresh replications" in str(study)


@pytest.mark.parametrize("decide", [gpusim.sweep, gpusim.optimize])
def test_an_objective_without_a_value(decide):
    model = one(20, arrival_rate=0.5, service=exp(1))
    factors = {"stations.s.servers": [1, 2, 3]}
    with pytest.raises(gpusim.InputError, match="divides by zero at every variant"):
        decide(model, factors, minimize="servers / p_abandon", **FEW)
    assert decide(model, factors, maximize="1 / (servers - 1)", **FEW).answer["best"] == {"stations.s.servers": 2}


def test_a_variant_that_is_too_close_to_call_is_not_named():
    model = one(1, arrival_rate=1, service=5, waiting_room=0)  # with c servers, a day loses one if over c come
    edge = f"day_any_loss <= {1 - 2 / math.e}"
    for seed in range(1, 5):
        asked = {"constraints": edge, "replications": 256, "seed": seed, "confidence": 0.999}
        assert gpusim.sweep(model, {"stations.s.servers": [1]}, **asked).answer["best"] is None


@pytest.mark.parametrize("command", ["sweep", "optimize", "compare", "staff"])
def test_a_study_without_a_winner_is_plotted_and_reported(here, command):
    asked = {"constraints": "mean_wait <= 1", **FEW}
    if command == "compare":
        study = gpusim.compare([shutting(50), shutting(60)], **FEW)
    elif command == "staff":
        study = gpusim.staff(shutting(50), shifts=[{"start": 0, "end": 60}], **asked)
    else:
        study = getattr(gpusim, command)(shutting(50), {SHUTS: [50, 60]}, minimize="mean_wait", **asked)
    assert not study.answer.get("best") and not study.answer.get("confirmed")
    assert "never finish" in " ".join(study.findings)
    study.save("study.h5")
    assert cli("report", "study.h5", "-o", "page.html").returncode == 0
    assert "<img" in (here / "page.html").read_text()
