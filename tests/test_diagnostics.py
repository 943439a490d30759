"""The list of warnings: its codes, keys that have no effect, customers who never finish, and waits that must be 0."""

import math
import re

import pytest
from support import ROOT, cli, exp, one, simulate

import gpusim
from gpusim.examples import example_text
from gpusim.model.theory.diagnostics.collect import diagnose_model
from gpusim.model.theory.diagnostics.diagnostic import Code

RANKED = {"high": {"priority": 1}, "low": {"priority": 2}}
EQUAL = {"high": {}, "low": {}}
BOTH = {"high": {"arrival_rate": 0.2}, "low": {"arrival_rate": 0.2}}
POOL = {"p": {"size": 1}}
EXAMPLES = sorted(path.stem for path in (ROOT / "gpusim" / "examples").glob("*.toml"))


def model_of(stations, horizon=20, **top):
    return gpusim.load_model({"horizon": horizon, "follow_limit": 50, "stations": stations, **top})


def desk(top=None, **keys):
    return model_of({"s": {"arrival_rate": 0.5, "service": 1} | keys}, **(top or {}))


def forked(branches, **others):
    return model_of({"door": {"arrival_rate": 0.5, "routing": {"all": branches}}, **others}, horizon=100)


def step(to=None, **keys):
    return {"service": 1, **({"routing": to} if to else {}), **keys}


def found_in(diagnostics):
    return [(d["code"], d["path"]) for d in diagnostics if d["code"] != "few_replications"]


def found_before_a_run(model):
    return found_in(diagnostic.as_dict() for diagnostic in diagnose_model(model))


def summary_of(model, replications=2):
    """On NumPy, where a model with formulas costs no compilation."""
    return simulate(model, replications, backend="numpy").summary()


def test_the_manual_lists_every_code():
    listed = re.findall(r"^\| `(\w+)` \| .+ \| .+ \|$", (ROOT / "docs" / "warnings.md").read_text(), re.MULTILINE)
    assert [code for code in listed if code not in ("check", "run")] == list(Code)


def test_run_and_check_give_the_same_diagnostic_and_its_text():
    model = desk(if_full="s")
    summary = simulate(model, 100).summary()
    study = gpusim.check(model)
    assert summary["diagnostics"] == study.answer["diagnostics"]
    (diagnostic,) = summary["diagnostics"]
    assert (diagnostic["code"], diagnostic["path"]) == ("no_effect", "stations.s.if_full")
    assert summary["warnings"] == study.warnings == [f"{diagnostic['cause']} {diagnostic['remedy']}"]


STOCK = {"variables": {"stock": 1}}
TAKES_STOCK = {"start_when": "stock > 0", "on_start": {"stock": "stock - 1"}}
SIZE = {"attributes": {"size": {"dist": "discrete", "values": [0.5, 1], "probabilities": [0.5, 0.5]}}}
RESUMING = {"service": 1, "discipline": "preemptive", "classes": BOTH}
MISTAKES = {
    "waited in order_by": (desk(order_by="-waited"), "always_zero", "stations.s.order_by"),
    "waited in patience": (desk(patience="5 - waited"), "always_zero", "stations.s.patience"),
    "waited in timeout": (desk(timeout="5 - waited"), "always_zero", "stations.s.timeout"),
    "waited in balking": (desk(balking="waited > 3"), "always_zero", "stations.s.balking"),
    "age at the entrance": (desk(order_by="-age"), "always_zero", "stations.s.order_by"),
    "waited in on_arrival": (desk(STOCK, on_arrival={"stock": "waited"}), "always_zero", "stations.s.on_arrival.stock"),
    "waited in needs": (desk({"pools": POOL}, needs={"p": "waited > 1"}), "always_zero", "stations.s.needs.p"),
    "waited in a measure on arrival": (
        desk({"measures": {"m": {"at": "s", "value": "waited"}}}),
        "always_zero",
        "measures.m.value",
    ),
    "balking with no room": (desk(waiting_room=0, balking="busy('s') > 0"), "no_effect", "stations.s.balking"),
    "balking by the busy": (desk(servers=9, balking="busy('s') > 7"), "no_effect", "stations.s.balking"),
    "patience with no line": (desk(servers="inf", patience=1), "no_effect", "stations.s.patience"),
    "patience past the timeout": (desk(patience=9, timeout=5), "no_effect", "stations.s.patience"),
    "retrial with no refusal": (desk(patience=1, retrial={"delay": 1}), "no_effect", "stations.s.retrial"),
    "a rule that is never reached": (desk(routing=[{"set": {}}, "s"]), "no_effect", "stations.s.routing.1"),
    "one priority": (desk(discipline="priority"), "no_effect", "stations.s.discipline"),
    "preempting by order_by": (
        desk(SIZE, order_by="size", discipline="preemptive"),
        "no_effect",
        "stations.s.discipline",
    ),
    "priorities under fifo": (desk({"classes": RANKED}, classes=BOTH), "no_effect", "stations.s.discipline"),
    "lifo with needs": (
        desk({"classes": EQUAL, "pools": POOL}, classes=BOTH, needs={"p": 1}, discipline="lifo"),
        "order_within_class",
        "stations.s.discipline",
    ),
    "half a unit": (desk(SIZE | {"pools": POOL}, needs={"p": "size"}), "fraction_cut", "stations.s.needs.p"),
    "half a server": (desk({"parameters": {"n": 27}}, servers="n / 2"), "fraction_cut", "stations.s.servers"),
    "more units than there are": (desk({"pools": POOL}, needs={"p": 2}), "impossible_needs", "stations.s.needs"),
    "sometimes more units": (
        desk(SIZE | {"pools": POOL}, needs={"p": "2 * size"}),
        "impossible_needs",
        "stations.s.needs",
    ),
    "a normal about 0": (
        desk({"attributes": {"late": {"dist": "normal", "mean": 0, "sd": 5}}}),
        "truncated_normal",
        "attributes.late",
    ),
    "a speed of 0": (
        desk({"parameters": {"on": {"at": [0, 5], "values": [0, 1]}}}, speed="on"),
        "misleading_metric",
        "stations.s.speed",
    ),
    "a class drawn on arrival": (
        desk({"classes": EQUAL}, on_arrival={"class": {"high": 0.5, "low": 0.5}}),
        "misleading_metric",
        "stations.s.on_arrival.class",
    ),
    "resuming needs stock": (
        model_of({"s": RESUMING | TAKES_STOCK}, classes=RANKED, **STOCK),
        "held_resumption",
        "stations.s.start_when",
    ),
    "matching by start_when": (
        model_of({a: {"arrival_rate": 1, "service": 0, "start_when": f"waiting('{b}') > 0"} for a, b in ("st", "ts")}),
        "one_sided_match",
        "stations.s.start_when",
    ),
    "a copy that never joins": (
        forked(["a", "b"], a=step("end"), b=step(), end={"join": True}),
        "join_not_met",
        "stations.end.join",
    ),
    "too few copies": (
        forked(["a", "b"], a=step("end"), b=step("end"), end={"join": 3}),
        "join_not_met",
        "stations.end.join",
    ),
    "different joins": (
        forked(["a", "b"], a=step("x"), b=step("y"), x={"join": True}, y={"join": True}),
        "join_not_met",
        "stations.x.join",
    ),
}
SOUND = {
    "waited in on_start": desk(STOCK, on_start={"stock": "waited"}),
    "age further on": model_of({"s": {"arrival_rate": 0.5} | step("t"), "t": step(order_by="-age")}),
    "balking by the queue": desk(balking="waiting('s') > 3"),
    "retrial beside patience": desk(patience=1, waiting_room=2, retrial={"delay": 1}),
    "a count within rounding error": desk({"parameters": {"n": 90}}, servers="n * (1 - 0.3)"),
    "a count that is rounded": desk(SIZE | {"pools": POOL}, needs={"p": "ceil(size)"}),
    "another alternative fits": desk({"pools": POOL | {"q": {"size": 2}}}, needs=[{"p": 2}, {"q": 2}]),
    "a normal far from 0": desk({"attributes": {"work": {"dist": "normal", "mean": 50, "sd": 12}}}),
    "a speed that only falls": desk(speed="1 / (1 + busy('s'))"),
    "priorities used further on": model_of(
        {"s": step("t", classes=BOTH), "t": step(discipline="priority")}, classes=RANKED
    ),
    "the started may resume": model_of(
        {"s": RESUMING | {"start_when": "started or stock > 0", "on_start": {"stock": "stock - 1", "started": 1}}},
        classes=RANKED,
        attributes={"started": 0},
        **STOCK,
    ),
    "taking turns": model_of(
        {a: step(arrival_rate=0.2, start_when=f"busy('{b}') == 0") for a, b in ("st", "ts")},
    ),
    "a quorum": forked(["a", "b", "c"], a=step("end"), b=step("end"), c=step(), end={"join": 2}),
    "nested forks": forked(
        ["a", "b"],
        a=step({"all": ["c", "d"]}),
        b=step("end"),
        c=step("inner"),
        d=step("inner"),
        inner={"join": True, "routing": "end"},
        end={"join": True},
    ),
}


@pytest.mark.parametrize(("model", "code", "path"), MISTAKES.values(), ids=MISTAKES)
def test_a_key_that_does_not_do_what_it_seems_to_is_pointed_out(model, code, path):
    assert found_before_a_run(model) == [(code, path)]


@pytest.mark.parametrize("model", SOUND.values(), ids=SOUND)
def test_the_same_keys_bring_no_warning_where_they_work(model):
    assert found_before_a_run(model) == []


def test_a_long_chain_of_attributes_is_worked_through_once():
    """Each reads the two before it, so following them by recursion would never end."""
    chain = {"a0": exp(1), "a1": exp(1)} | {f"a{i}": f"(a{i - 1} + a{i - 2}) / 2" for i in range(2, 90)}
    model = desk({"attributes": chain, "pools": POOL}, arrival_rate=2, service="a89", needs={"p": "a89 >= 0"})
    assert found_before_a_run(model.with_values({"stations.s.servers": 1})) == [("overload", "stations.s")]


SHOWN_BY_A_RUN = {
    "a rule keeps a copy from its join": (
        forked(["a", "b"], a=step("end"), b=step({"when": "time < 0", "to": "end"}), end={"join": True}),
        ("join_not_met", "stations.end.join"),
    ),
    "half the copies leave": (
        forked(["a", "b"], a=step("end"), b=step({"end": 0.5}), end={"join": True}),
        ("join_not_met", "stations.end.join"),
    ),
    "a side job hides the wait": (
        forked(["a", "b"], a=step(), b={"servers": "inf", "service": 100}),
        ("misleading_metric", "stations.door.routing"),
    ),
    "blocked, with unlimited servers": (
        model_of({"s": step("t", initial=3, needs={"p": 1}), "t": {"service": 3, "waiting_room": 0}}, pools=POOL),
        ("misleading_metric", "stations.s.blocked_share"),
    ),
}


@pytest.mark.parametrize(("model", "expected"), SHOWN_BY_A_RUN.values(), ids=SHOWN_BY_A_RUN)
def test_what_only_a_run_shows(model, expected):
    assert found_in(summary_of(model)["diagnostics"]) == [expected]


def test_a_join_that_only_failed_copies_miss_brings_no_warning():
    model = forked(["a", "b"], a=step("end"), b=step("end", waiting_room=0), end={"join": True})
    assert found_in(summary_of(model)["diagnostics"]) == []


TIMER = {"timer": {"initial": 1, "service": 10, "routing": "timer"}}
ENDS_AT_5 = {"at": [0, 5], "values": [1, 0]}
# Each with words of the true cause at s.
STRANDED = {
    "no stock, drained": (desk(STOCK | {"drain": True}, **TAKES_STOCK), "start_when"),
    "no stock, beside a timer": (model_of({"s": step(arrival_rate=1, **TAKES_STOCK)} | TIMER, **STOCK), "start_when"),
    "the first in line": (desk(SIZE, servers="inf", start_when="size < 1"), "start_when"),
    "a formula for servers": (desk(STOCK, servers="stock", on_start={"stock": 0}), "formula for servers"),
    "a formula for a pool": (
        desk(STOCK | {"pools": {"p": {"size": "stock"}}}, needs={"p": 1}, on_start={"stock": 0}),
        "size of pool p",
    ),
    "a speed of 0": (desk({"parameters": {"on": ENDS_AT_5}}, speed="on"), "speed"),
    "too many units": (desk({"pools": POOL}, needs={"p": 2}), "more units than pool p ever has"),
    "the last shift": (desk(servers=ENDS_AT_5), "nobody ever on duty"),
    "a pool's last shift": (desk({"pools": {"p": {"size": ENDS_AT_5}}}, needs={"p": 1}), "pool p ever on duty"),
    "blocked": (
        model_of({"s": step("t", arrival_rate=0.5), "t": step(waiting_room=0, **TAKES_STOCK)}, **STOCK),
        "behind t",
    ),
}


@pytest.mark.parametrize(("model", "words"), STRANDED.values(), ids=STRANDED)
def test_the_stranded_are_told_the_true_cause(model, words):
    summary = summary_of(model)
    (stranded,) = [d for d in summary["diagnostics"] if d["path"] == "stations.s"]
    assert stranded["code"] == "stranded" and words in stranded["cause"]
    assert not re.search("starved|drain|overload", " ".join(summary["warnings"]))


def test_check_tells_of_the_stranded_from_its_pilot():
    assert found_in(gpusim.check(desk(servers=ENDS_AT_5)).answer["diagnostics"]) == [("stranded", "stations.s")]


def test_drain_is_advised_only_where_it_is_allowed():
    flows = {"high": {"initial": 2, "routing": "s"}, "low": {"initial": 1}}
    closed = model_of({"s": step(discipline="priority", classes=flows)}, classes=RANKED)
    (starved,) = summary_of(closed, 1)["diagnostics"]
    assert starved["code"] == "starved" and "drain" not in starved["remedy"]


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


# Nobody can wait at s.
NO_WAIT = {
    "one customer": model_of({"s": {"initial": 1, "service": exp(5), "routing": "t"}, "t": step("s")}),
    "a server each": model_of({"s": {"initial": 4, "servers": 4, "service": exp(5), "routing": "t"}, "t": step("s")}),
    "gaps longer than services": model_of({"s": {"interarrival": uniform(2, 3), "service": uniform(1, 2)}}),
    "two servers in turn": model_of({"s": {"interarrival": 1, "servers": 2, "service": uniform(1, 2)}}),
    "after a slower step": model_of({"t": step("s", arrival_rate=0.5), "s": {"service": uniform(0, 1)}}),
    "no time at all": model_of({"s": {"arrival_rate": 1, "service": 0}}),
    "no room": model_of({"s": {"arrival_rate": 1, "service": exp(1), "servers": 2, "capacity": 2}}),
    "no patience": model_of({"s": {"arrival_rate": 1, "service": exp(1), "patience": 0}}),
    "few customers": model_of({"s": {"arrival_rate": 9, "service": exp(1), "servers": 3}}, stop_after=3),
    "a unit each": model_of({"s": {"initial": 1, "service": exp(1), "needs": {"p": 1}, "routing": "s"}}, pools=POOL),
}


@pytest.mark.parametrize("model", NO_WAIT.values(), ids=NO_WAIT)
def test_a_wait_that_must_be_zero_is_exact(model):
    result = simulate(model, 30, backend="numpy")
    assert result.estimate("stations.s.mean_wait") == (0, 0, 0)
    assert not any("stations.s.mean_wait" in warning for warning in result.warnings)


def test_a_wait_that_is_only_rare_keeps_its_open_interval():
    result = simulate(one(20, interarrival=uniform(2, 9), service=uniform(0, 2.001)), 30)
    assert result.estimate("mean_wait") == (0, 0, math.inf) and "use more replications" in result.warnings[0]


def test_a_step_that_takes_over_the_unit_brings_no_advice():
    stations = {
        "t": {"arrival_rate": 0.25, "service": exp(1), "needs": {"p": 1}, "routing": "s"},
        "s": {"service": exp(1), "needs": {"p": 1}},
    }
    result = simulate(model_of(stations, pools={"p": {"size": 1, "serves": ["s", "t"]}}), 30, backend="numpy")
    assert result.estimate("stations.s.mean_wait")[0] == 0
    assert not any("stations.s.mean_wait" in warning for warning in result.warnings)


def test_the_replay_of_a_model_warns_beside_its_log(here):
    station = 'stations.s = { interarrival = 2, service = 3, order_by = "waited" }'
    (here / "m.toml").write_text(f"horizon = 9\n{station}")
    done = cli("replay", "m.toml", "--seed", 1, "--replication", 0, "--backend", "numpy")
    assert "gpusim: warning: stations.s.order_by reads `waited`" in done.stderr
    assert done.stdout.startswith("replication,")


def test_servers_that_are_as_good_as_unlimited_bring_no_advice():
    assert not simulate(one(20, arrival_rate=1, service=exp(1), servers=100), 100).warnings


@pytest.mark.parametrize("name", EXAMPLES)
def test_no_example_has_a_mistake(name):
    assert found_before_a_run(gpusim.example(name)) == []


def test_a_network_shows_the_wait_quantiles_that_it_was_asked_for(here):
    (here / "network.toml").write_text("wait_quantiles = [0.9]\n" + example_text("network"))
    assert "wait_q90" in cli("run", "network.toml", "-n", 50, "--seed", 1).stdout
