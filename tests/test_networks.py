"""Networks and classes against theory, and against Ciw."""

import math

import ciw
import numpy as np
import pytest
import theory
from support import assert_metrics, assert_near, exp, one, simulate, tally_of, value

import gpusim
from gpusim import Model

TWO_CLASSES = {"warmup": 500, "classes": {"a": {"priority": 1}, "b": {"priority": 2}}}


@pytest.mark.parametrize("discipline", ["fifo", "lifo"])  # the network kernel, and the event kernel
def test_jackson_and_little(discipline):
    model = gpusim.example("network").with_values(
        {"horizon": 3000, "warmup": 400, "stations.test.discipline": discipline}
    )
    result = simulate(model, 2000)
    stays = {
        name: mean + theory.mmc_wait(c, 1.25, mean)
        for name, mean, c in (("intake", 0.6, 1), ("repair", 1.2, 2), ("test", 1.8, 3))
    }
    for name, stay in stays.items():
        assert_metrics(
            result, {f"{name}.mean_sojourn": stay, f"{name}.mean_number": 1.25 * stay, f"{name}.throughput": 1.25}
        )
    whole = 1.25 * sum(stays.values())
    assert_metrics(result, {"system.mean_sojourn": whole, "system.mean_number": whole, "system.throughput": 1})
    assert_near(result.mean_number().iloc[-1][["estimate", "low", "high"]], whole, 0.06)


def test_gordon_newell_by_mean_value_analysis():
    means, visits = np.array([1, 2, 1.5]), np.array([1, 0.4, 0.6])
    number = np.zeros(3)
    for population in range(1, 6):
        stays = visits * means * (1 + number)
        number = population / stays.sum() * stays
    stations = {name: {"service": exp(mean), "routing": {"a": 1}} for name, mean in zip("abc", means, strict=True)}
    stations["a"] |= {"initial": 5, "routing": {"b": 0.4, "c": 0.6}}
    result = simulate(Model(horizon=3000, warmup=200, stations=stations), 1000)
    assert_metrics(
        result,
        {f"{n}.mean_number": x for n, x in zip("abc", number, strict=True)} | {"a.throughput": 5 / stays.sum()},
        0.01,
    )
    assert not result.warnings


@pytest.mark.parametrize("discipline", ["priority", "preemptive"])
def test_cobham_and_preemptive_resume(discipline):
    classes = {"a": {"arrival_rate": 0.3, "service": 1}, "b": {"arrival_rate": 0.2, "service": exp(2)}}
    result = simulate(one(8000, TWO_CLASSES, discipline=discipline, classes=classes), 2500)
    first, both = 0.3 * 1 / 2, 0.3 * 1 / 2 + 0.2 * 8 / 2  # mean residual work
    if discipline == "priority":
        waits = both / 0.7, both / (0.7 * 0.3)
    else:
        waits = first / 0.7, 2 / 0.7 + both / (0.7 * 0.3) - 2
    truths = {"s.classes.a.mean_wait": waits[0], "s.classes.b.mean_wait": waits[1], "s.classes.b.utilization": 0.4}
    assert_metrics(
        result, truths | {"system.classes.b.mean_sojourn": waits[1] + 2, "s.mean_wait": 0.6 * waits[0] + 0.4 * waits[1]}
    )


@pytest.mark.parametrize(("length", "throughput"), [(2, 2 / 3), (3, 22 / 39)])
def test_saturated_lines_without_buffers(length, throughput):
    stations = {str(i): {"service": exp(1), "waiting_room": 0, "routing": {str(i + 1): 1}} for i in range(length)}
    stations["0"] |= {"arrival_rate": 3, "waiting_room": 30}
    stations[str(length - 1)].pop("routing")
    result = simulate(Model(horizon=1100, warmup=100, stations=stations), 1000)
    assert_metrics(result, {"system.throughput": throughput, "stations.0.blocked_share": 1 - throughput}, 0.01)


def test_loss_at_a_full_station_downstream():
    # By Burke's theorem the second station sees Poisson arrivals.
    second = {"service": 2, "servers": 2, "waiting_room": 0, "when_full": "lose"}
    stations = {"a": {"arrival_rate": 1, "service": exp(0.5), "routing": {"b": 1}}, "b": second}
    assert_metrics(
        simulate(Model(horizon=1100, warmup=100, stations=stations), 1000),
        dict.fromkeys(("b.p_loss", "system.p_loss"), 0.4),
    )


def test_shortest_queue_against_its_markov_chain():
    size, rate = 25, 1.4
    q = np.zeros((size, size, size, size))
    for i, j in np.ndindex(size, size):
        q[i, j, min(i + 1, size - 1), j] += rate * ((i < j) + (i == j) / 2)
        q[i, j, i, min(j + 1, size - 1)] += rate * ((j < i) + (i == j) / 2)
        q[i, j, max(i - 1, 0), j] += 1
        q[i, j, i, max(j - 1, 0)] += 1
    q = q.reshape(size**2, -1)
    each = theory.stationary(q - np.diag(q.sum(axis=1))).reshape(size, size).sum(axis=1) @ np.arange(size)
    stations = {
        "door": {"arrival_rate": rate, "service": 0, "routing": {"shortest": ["a", "b"]}},
        "a": {"service": exp(1)},
        "b": {"service": exp(1)},
    }
    assert_metrics(
        simulate(Model(horizon=3000, warmup=300, stations=stations), 1000),
        {"a.mean_number": each, "b.mean_number": each},
    )


def test_a_place_freed_at_an_instant_is_taken_at_that_instant(backend):
    second = {"service": 1, "capacity": 1}
    for when_full in ("lose", "block"):
        stations = {"a": {"interarrival": 1, "service": 1, "routing": {"b": 1}}, "b": second | {"when_full": when_full}}
        result = simulate(Model(horizon=20, stations=stations), backend=backend)
        assert value(result, "system.mean_sojourn") == 2 and value(result, "system.p_loss") == 0


def test_deadlock_is_found_and_reported(backend):
    stations = {a: {"initial": 1, "capacity": 1, "service": exp(1), "routing": {b: 0.5}} for a, b in ("ab", "ba")}
    result = simulate(Model(horizon=50, stations=stations), 4000, backend=backend)
    assert_near(result.estimate("system.p_deadlock"), 0.25, 0.12)  # both must choose the other
    assert any("Deadlock in" in text for text in result.warnings)


def test_blocked_for_want_of_staff_is_no_deadlock(backend):
    stations = {
        "a": {"initial": 2, "service": 1, "routing": {"b": 1}},
        "b": {"service": 1, "servers": 0, "capacity": 1},
    }
    result = simulate(Model(horizon=10, stations=stations), backend=backend)
    assert value(result, "system.p_deadlock") == 0 and value(result, "system.unfinished") == 2


def test_fifty_stations_and_ten_classes():
    own = {str(k): {"arrival_rate": 0.05} for k in range(10)}
    stations = {
        f"s{i}": {"service": exp(1), "discipline": "priority", "routing": {f"s{i + 1}": 1} if i < 49 else {}}
        for i in range(50)
    }
    stations["s0"]["classes"] = own
    model = Model(horizon=1400, warmup=400, stations=stations, classes={k: {"priority": int(k)} for k in own})
    assert_metrics(simulate(model, 200), {"system.mean_number": 50, "system.mean_sojourn": 100}, 0.04)
    short = model.with_values({"horizon": 4, "warmup": 0, "drain": True})
    assert tally_of(simulate(short, 4)) == tally_of(simulate(short, 4, backend="numpy"))


@pytest.mark.parametrize("discipline", ["fifo", "lifo", "random", "preemptive", "processor_sharing"])
def test_a_thousand_servers_and_a_hundred_thousand_waiting(discipline):
    result = simulate(one(1, initial=101_000, servers=1000, service=1, discipline=discipline), 2)
    assert value(result, "mean_sojourn") == pytest.approx(101 if discipline == "processor_sharing" else 51)
    assert result.counts()[0, 101_000] == 2


def test_a_queue_that_outgrows_memory_is_a_clear_error(monkeypatch):
    from gpusim.backends import backend

    monkeypatch.setattr(backend, "MAX_CUSTOMERS", 1000)
    with pytest.raises(gpusim.InputError, match=r"out of memory.*capacity"):
        simulate(one(5000, arrival_rate=2, service=1, discipline="lifo"))


def records_from_ciw(network, horizon, count=400):
    ciw.seed(5)
    runs = []
    for _ in range(count):
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(2 * horizon)
        runs.append([record for record in simulation.get_all_records() if record.arrival_date <= horizon])
    return runs


def assert_agrees_with_ciw(ours, runs, measure):
    top, bottom = np.array([measure(records) for records in runs]).T
    ratio = top.sum() / bottom.sum()
    error = (top - ratio * bottom).std() / bottom.mean() / math.sqrt(len(runs))
    assert abs(ours.estimate - ratio) < 4 * math.hypot(error, ours.half_width / 2) < 0.15 * ratio


def waits(keep):
    def measure(records):
        found = [r.waiting_time for r in records if r.record_type in ("service", "renege") and keep(r)]
        return sum(found), len(found)

    return measure


def test_against_ciw_with_impatience_and_limits():
    service, patience = {"dist": "triangular", "low": 1, "mode": 2, "high": 6}, {"dist": "uniform", "low": 1, "high": 8}
    result = simulate(one(100, arrival_rate=1.2, service=service, servers=3, waiting_room=4, patience=patience), 20_000)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.2)],
        service_distributions=[ciw.dists.Triangular(1, 2, 6)],
        reneging_time_distributions=[ciw.dists.Uniform(1, 8)],
        number_of_servers=[3],
        queue_capacities=[4],
    )
    runs = records_from_ciw(network, 100)
    assert_agrees_with_ciw(result.estimate("mean_wait"), runs, waits(lambda r: True))
    assert_agrees_with_ciw(
        result.estimate("p_abandon"), runs, lambda rs: (sum(r.record_type == "renege" for r in rs), len(rs))
    )


def test_against_ciw_with_classes_batches_and_blocking():
    own = {"a": {"arrival_rate": 0.3, "service": exp(1)}, "b": {"arrival_rate": 0.25, "batch": 2, "service": 1.5}}
    stations = {
        "x": {"servers": 2, "discipline": "priority", "routing": {"y": 0.7}, "classes": own},
        "y": {"service": {"dist": "uniform", "low": 0.5, "high": 2}, "waiting_room": 1, "discipline": "priority"},
    }
    result = simulate(Model(horizon=100, stations=stations, classes=TWO_CLASSES["classes"]), 20_000)
    d = ciw.dists
    network = ciw.create_network(
        arrival_distributions={"a": [d.Exponential(0.3), None], "b": [d.Exponential(0.25), None]},
        service_distributions={
            "a": [d.Exponential(1), d.Uniform(0.5, 2)],
            "b": [d.Deterministic(1.5), d.Uniform(0.5, 2)],
        },
        batching_distributions={"a": [d.Deterministic(1)] * 2, "b": [d.Deterministic(2)] * 2},
        routing={k: [[0.0, 0.7], [0.0, 0.0]] for k in "ab"},
        priority_classes={"a": 0, "b": 1},
        number_of_servers=[2, 1],
        queue_capacities=[math.inf, 1],
    )
    runs = records_from_ciw(network, 100)
    assert_agrees_with_ciw(
        result.estimate("x.classes.a.mean_wait"), runs, waits(lambda r: (r.node, r.customer_class) == (1, "a"))
    )
    assert_agrees_with_ciw(result.estimate("y.mean_wait"), runs, waits(lambda r: r.node == 2))


def test_a_deadlocked_replication_stops_at_once_though_arrivals_go_on(backend):
    stations = {
        a: {"arrival_rate": 1, "waiting_room": 1, "service": exp(1), "routing": {b: 0.9}} for a, b in ("ab", "ba")
    }
    result = simulate(Model(horizon=200, follow_limit=10**15, stations=stations), 20, backend=backend)
    assert value(result, "system.p_deadlock") == 1 and value(result, "system.unfinished") == 4


def test_a_station_that_only_blocks_cannot_lose_anyone():
    summary = simulate(gpusim.example("production_line"), 50).summary()["stations"]
    assert summary["welding"]["p_loss"]["high"] == 0 < summary["cutting"]["p_loss"]["high"]
