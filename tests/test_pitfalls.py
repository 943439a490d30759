"""Where queue simulators go wrong. Each right value is worked out by hand."""

import math

import pytest
from support import MM1K, assert_near, exp, one, simulate, tally_of, value

import gpusim


def ends(model, backend):
    return gpusim.replay(simulate(model, backend=backend), 0, backend=backend)["left"].tolist()


def test_events_at_the_same_instant(backend):
    assert ends(one(30, initial=3, service=5, servers={"at": [0, 5, 10, 15], "values": [0, 1, 0, 1]}), backend) == [
        10,
        20,
        25,
    ]


@pytest.mark.parametrize("discipline", ["fifo", "lifo"])
def test_a_start_comes_before_an_abandonment_and_no_patience_takes_a_free_server(backend, discipline):
    assert (
        value(
            simulate(one(1, initial=2, interarrival=9, service=3, patience=3, discipline=discipline), backend=backend),
            "p_abandon",
        )
        == 0
    )
    assert (
        value(
            simulate(one(10, interarrival=1, service=2, patience=0, discipline=discipline), backend=backend),
            "p_abandon",
        )
        == 0.5
    )


@pytest.mark.own_kernel(quick=True)
@pytest.mark.parametrize(("gap", "service"), [(0.3, 0.3), (0.1 + 0.2, 0.3), (0.3, 0.1 + 0.2)])
def test_decimal_ties(backend, gap, service):
    horizon = 3e6 if backend == "native" else 3e3
    result = simulate(one(horizon, interarrival=gap, service=service, waiting_room=0), backend=backend)
    assert value(result, "p_loss") == 0 and value(result, "arrivals") == round(horizon / 0.3)


@pytest.mark.parametrize("discipline", ["fifo", "preemptive", "processor_sharing"])
def test_nobody_on_duty(backend, discipline):
    def run(servers):
        return simulate(one(10, interarrival=2, service=1, servers=servers, discipline=discipline), backend=backend)

    never = run(0)
    assert value(never, "unfinished") == 5 and "never finished" in never.warnings[0]
    assert never.summary()["stations"]["s"]["utilization"]["estimate"] is None
    assert value(never, "mean_number") == (8 + 6 + 4 + 2) / 10
    assert value(run({"at": [0, 5], "values": [1, 0]}), "unfinished") == 3
    assert value(run({"at": [0, 3, 6], "values": [1, 0, 5]}), "mean_sojourn") == (1 + 3 + 1 + 1 + 1) / 5


def test_overtime_counts_as_time_on_duty(backend):
    # Two services of 4 go on after staffing falls to 1 at time 1; the third starts at 4 and ends at 8.
    result = simulate(one(10, initial=3, service=4, servers={"at": [0, 1], "values": [2, 1]}), backend=backend)
    assert value(result, "utilization") == pytest.approx(12 / 14) and value(result, "mean_wait") == pytest.approx(4 / 3)


@pytest.mark.parametrize("staffing", [lambda n: n, lambda n: {"at": [0, 10, 20], "values": [1, n, 2]}])
def test_infinity_is_a_very_large_number(backend, staffing):
    a, b = (
        simulate(one(30, arrival_rate=3, service=exp(1), servers=staffing(n)), 50, backend=backend)
        for n in (math.inf, 10**9)
    )
    assert (a.counts() == b.counts()).all() and a.estimate("mean_sojourn") == b.estimate("mean_sojourn")
    assert value(a, "utilization") == pytest.approx(value(b, "utilization"), abs=1e-7)


def test_customers_are_followed_past_the_horizon(backend):
    result = simulate(one(10, interarrival=1, service=2), backend=backend)
    assert result.estimate("mean_wait") == (4.5, 4.5, 4.5) and value(result, "arrivals") == 10


def test_warm_up(backend):
    # Arrivals at 1, 2, ... leave at 3, 5, ...; those at 6 to 10 wait 5 to 9. From 5.5: 3, 4, 4, 5 and 5 are present.
    result = simulate(one(10, {"warmup": 5.5}, interarrival=1, service=2), backend=backend)
    assert value(result, "mean_wait") == 7 and value(result, "mean_number") == pytest.approx(
        (1.5 + 4 + 4 + 5 + 5) / 4.5
    )


def test_time_varying_arrivals_do_not_skip_a_peak():
    rates = {"at": [0, 100, 200], "values": [0.001, 10, 0]}
    table = simulate(one(700, arrival_rate=rates, service=0), 20_000).by_interval("s")
    quiet, peak, closed = table[table["metric"] == "arrivals"][["estimate", "low", "high"]].to_numpy()
    assert_near(quiet, 0.1, 0.1)
    assert_near(peak, 1000, 0.002)
    assert closed[0] == 0


def test_zero_gaps_and_loops_are_refused():
    with pytest.raises(gpusim.InputError, match="interarrival is always 0"):
        one(1, interarrival=0, service=1)
    loop = {"a": {"initial": 1, "service": 0, "routing": {"b": 1}}, "b": {"service": 0, "routing": {"a": 1}}}
    with pytest.raises(gpusim.InputError, match=r"the loop . -> . -> . takes no time"):
        gpusim.Model(horizon=1, stations=loop)


def test_the_offered_load_is_shown():
    assert "offered load 0.833" in str(simulate(MM1K, 100))
    assert list(gpusim.example("network").offered_loads().values()) == pytest.approx([0.75] * 3)


@pytest.mark.parametrize("chances", [[0.1, 0.2, 0.7], [0.333333] * 3])
def test_probabilities_from_floats(chances):
    service = {"dist": "discrete", "values": [1, 2, 3], "probabilities": chances}
    stations = {
        name: {"service": service, "initial": 1, "routing": dict(zip("abc", chances, strict=True))} for name in "abc"
    }
    result = simulate(gpusim.Model(horizon=10**4, stations=stations), 500)
    assert result.counts()[-1].tolist() == [0, 0, 0, 500]  # nobody leaks out


def test_a_displaced_customer_neither_overfills_nor_vanishes(backend):
    classes = {"low": {"initial": 1, "service": 5}, "high": {"trace": {"arrivals": [1, 2, 9]}, "service": 2}}
    model = one(
        20,
        {"classes": {"low": {"priority": 2}, "high": {"priority": 1}}},
        discipline="preemptive",
        capacity=2,
        classes=classes,
    )
    log = gpusim.replay(simulate(model), 0, backend=backend)
    assert log["left"].tolist() == [7, 3, 2, 11] and log["outcome"].tolist() == ["served", "served", "lost", "served"]
    assert log["wait"][0] == 2


def test_seeds():
    assert simulate(MM1K, 50, seed=0).seed == 0 and tally_of(simulate(MM1K, 50, seed=0)) == tally_of(
        simulate(MM1K, 50, seed=0)
    )
    first, second = (simulate(MM1K, 50, seed=None) for _ in range(2))
    assert first.seed != second.seed and f"seed {first.seed}" in str(first)
    assert tally_of(simulate(MM1K, 50, seed=first.seed)) == tally_of(first) != tally_of(second)


def test_starved_customers_are_counted_and_do_not_hang(backend):
    classes = {"high": {"interarrival": 1, "initial": 2}, "low": {"initial": 1}}
    top = {"classes": {"high": {"priority": 1}, "low": {"priority": 2}}, "follow_limit": 100}
    model = one(10, top, service=1, discipline="priority", classes=classes)
    assert value(simulate(model, backend=backend), "stations.s.classes.low.unfinished") == 1
    assert (
        value(simulate(model.with_values({"drain": True}), backend=backend), "stations.s.classes.low.mean_wait") == 12
    )


def test_drain_and_stop_after(backend):
    model = one(10, {"drain": True}, interarrival=1, service=2)
    assert value(simulate(model, backend=backend), "system.mean_finish") == 21
    # Three customers, present over [1, 3], [2, 5] and [3, 7].
    result = simulate(model.with_values({"stop_after": 3}), backend=backend)
    assert [
        value(result, m) for m in ("arrivals", "mean_wait", "system.mean_finish", "mean_number", "utilization")
    ] == pytest.approx([3, 1, 7, 9 / 7, 6 / 7])
    assert "before customer 30" in simulate(model.with_values({"stop_after": 30}), backend=backend).warnings[0]


def test_the_observation_grid_ends_at_the_horizon():
    assert simulate(one(1, {"observe_every": 0.3}, initial=1, service=1)).times.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert len(simulate(one(1, {"observe_every": 1 / 3}, initial=1, service=1)).times) == 4
    assert len(simulate(one(1 / 3, initial=1, service=1)).times) == 101


def test_a_tiny_continuous_time_is_not_zero(backend):
    # A fifth of these draws are below one tick, yet at time 0 nobody has come or gone.
    tiny = {"dist": "gamma", "shape": 0.1, "scale": 10}
    assert simulate(one(1, initial=1, interarrival=tiny, service=tiny), 500, backend=backend).counts()[0, 1] == 500
