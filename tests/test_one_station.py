"""One station against theory."""

import math

import numpy as np
import pytest
import theory
from scipy import integrate, stats
from support import MM1K, assert_metrics, assert_near, exp, one, simulate, value

import gpusim

# p0(t) at t = 0, 200, ..., 6000, and the deviation allowed at z = 3 at t = 200, 2000 and 6000, from table 1 of
# N. Nikolić, "Accuracy control in Monte Carlo simulations" (2009).
PUBLISHED = [1, 0.457, 0.3567, 0.3111, 0.284, 0.2658, 0.2525, 0.2426, 0.2349, 0.2289, 0.2242, 0.2206, 0.2177, 0.2154]
PUBLISHED += [0.2136, 0.2121, 0.211, 0.2101, 0.2094, 0.2088, 0.2084, 0.208, 0.2078, 0.2076, 0.2074, 0.2072, 0.2071]
PUBLISHED += [0.2071, 0.207, 0.2069, 0.2069]
ALLOWED = {30: [59.7, 101.9, 107.2], 1076: [10.0, 17.0, 17.9], 10000: [3.3, 5.6, 5.9]}
LONG = {"warmup": 500}


@pytest.fixture(scope="module")
def mm1k():
    return simulate(MM1K, 4 * 10**6)


def assert_states(result, truth):
    p, n = result.probabilities(), result.replications
    truth = truth[:, : p.shape[1]]
    assert (np.abs(p - truth) <= 4.5 * np.sqrt(np.abs(truth * (1 - truth)) / n) + 4 / n).all()


def test_the_published_table(mm1k):
    assert np.abs(mm1k.probabilities()[:, 0] - PUBLISHED).max() < 4 * 0.00025 + 0.00005
    assert np.abs(np.array(gpusim.exact(MM1K).answer["probabilities"])[:, 0] - PUBLISHED).max() <= 0.00005
    for n, allowed in ALLOWED.items():
        assert gpusim.verify(simulate(MM1K, n)).table()["allowed %"][[1, 10, 30]].round(1).tolist() == allowed


def test_all_nine_states_and_every_metric(mm1k):
    q = theory.mm1k_generator()
    assert_states(mm1k, theory.over_time(q, mm1k.times))
    assert_metrics(mm1k, theory.mm1k_metrics(theory.time_average(q, 0, 6000)) | {"arrivals": 50}, 0.004)


def test_numpy_gets_the_same_theory():
    result = simulate(MM1K, 100_000, seed=2, backend="numpy")
    assert_states(result, theory.over_time(theory.mm1k_generator(), result.times))


@pytest.mark.parametrize("service", [exp(1), 1, {"dist": "lognormal", "mean": 1, "sd": 2}])
def test_erlang_b_whatever_the_service(service):
    result = simulate(one(1500, LONG, arrival_rate=4, service=service, servers=5, waiting_room=0), 2000)
    assert_metrics(result, {"p_loss": theory.erlang_b(5, 4), "utilization": 0.8 * (1 - theory.erlang_b(5, 4))}, 0.01)


@pytest.mark.own_kernel
@pytest.mark.parametrize(("servers", "rate", "count"), [(3, 2.4, 8000), (100, 92, 4000)])
def test_erlang_c(servers, rate, count):
    horizon = 2000 if servers == 3 else 300
    result = simulate(
        one(horizon, {"warmup": horizon / 5}, arrival_rate=rate, service=exp(1), servers=servers, wait_target=0.1),
        count,
    )
    truths = {
        "p_wait": theory.erlang_c(servers, rate),
        "service_level": theory.mmc_service_level(servers, rate, 1, 0.1),
    }
    assert_metrics(result, truths | {"mean_wait": theory.mmc_wait(servers, rate, 1)}, 0.05)


@pytest.mark.parametrize(("service", "second"), [(1, 1), ({"dist": "gamma", "mean": 1, "sd": 1.5}, 3.25)])
@pytest.mark.parametrize("discipline", ["fifo", "lifo", "random"])
def test_pollaczek_khinchine_under_any_order(service, second, discipline):
    result = simulate(one(5000, LONG, arrival_rate=0.6, service=service, discipline=discipline), 3000)
    wait = theory.pollaczek_khinchine(0.6, 1, second)
    assert_metrics(result, {"mean_wait": wait, "mean_queue": 0.6 * wait, "p_wait": 0.6})


def test_the_order_of_service_shows_in_the_waits():
    # Four at one server of length 1. The first starts at once, and the rest in an order that the discipline sets.
    for discipline, starts in (("fifo", [0, 1, 2, 3]), ("lifo", [0, 3, 2, 1])):
        assert (
            gpusim.replay(simulate(one(1, initial=4, service=1, discipline=discipline)), 0)["started"].tolist()
            == starts
        )
    log = gpusim.replay(simulate(one(1, initial=4, service=1, discipline="random"), 6000), range(6000))
    orders = log.groupby("replication")["started"].agg(tuple).value_counts()
    assert len(orders) == 6 and stats.chisquare(orders).pvalue > 0.001


def test_mg_infinity_over_time():
    service = stats.lognorm(1, scale=2)
    result = simulate(one(10, {"observe_every": 1}, arrival_rate=3, service=service, servers=math.inf), 300_000)
    means = np.array([3 * integrate.quad(service.sf, 0, t)[0] for t in result.times])
    assert_states(result, stats.poisson.pmf(np.arange(60), means[:, None]))


def test_mt_g_infinity():
    rates = {"at": [0, 2, 5], "values": [1, 6, 0], "repeat": 7}
    service = {"dist": "uniform", "low": 0, "high": 4}
    result = simulate(one(14, {"observe_every": 1}, arrival_rate=rates, service=service, servers="inf"), 200_000)
    s = (np.arange(14_000) + 0.5) / 1000
    rate = np.select([s % 7 < 2, s % 7 < 5], [1, 6])
    means = np.array([(rate * (s < t) * np.clip(1 - (t - s) / 4, 0, 1)).sum() / 1000 for t in result.times])
    assert_states(result, stats.poisson.pmf(np.arange(60), means[:, None]))


def test_an_overloaded_unbounded_queue():
    result = simulate(one(100, {"observe_every": 20}, arrival_rate=3, service=exp(1)), 100_000)
    q = theory.birth_death([3] * 400, [1] * 400)
    assert_states(result, theory.over_time(q, result.times))
    assert_near(result.estimate("mean_wait"), theory.time_average(q, 0, 100) @ np.arange(401), 0.005)
    assert result.counts().shape[1] > 270 and "no steady state" in result.warnings[0]


def test_erlang_a():
    result = simulate(one(600, {"warmup": 50}, arrival_rate=5, service=exp(2), patience=exp(2), servers=10), 10_000)
    assert_metrics(result, {"p_wait": 0.542070, "p_abandon": 0.125110, "mean_wait": 0.250220}, 0.007)


def test_balking():
    result = simulate(one(1100, {"warmup": 100}, arrival_rate=2, service=exp(1), balking=[0.2, 0.5, 1]), 2000)
    p = theory.stationary(theory.birth_death([2, 1.6, 1], [1, 1, 1]))
    assert_metrics(result, {"p_balk": p @ [0, 0.2, 0.5, 1], "mean_number": p @ np.arange(4)}, 0.005)


def test_batches():
    batch = {"dist": "discrete", "values": [1, 3], "probabilities": [0.5, 0.5]}
    result = simulate(one(5000, LONG, arrival_rate=0.3, batch=batch, service=exp(1)), 2000)
    assert_metrics(result, {"mean_number": 0.6 / 0.4 * (5 / 2 + 1) / 2, "arrivals": 0.6 * 4500})


@pytest.mark.parametrize("service", [1, exp(1), {"dist": "hyperexponential", "mean": 1, "sd": 2}])
@pytest.mark.parametrize("servers", [1, 2])
def test_processor_sharing_is_insensitive(service, servers):
    model = one(
        3000, LONG, arrival_rate=0.6 * servers, service=service, servers=servers, discipline="processor_sharing"
    )
    assert_metrics(
        simulate(model, 1500),
        {"mean_sojourn": 1 + theory.mmc_wait(servers, 0.6 * servers, 1), "utilization": 0.6},
        0.03,
    )


def test_breakdowns_lengthen_service_as_theory_says():
    # In a service of 1 there are Poisson(0.5) repairs, each exponential of mean 0.6.
    result = simulate(
        one(5000, LONG, arrival_rate=0.5, service=1, breakdowns={"uptime": exp(2), "repair": exp(0.6)}), 2000
    )
    wait = theory.pollaczek_khinchine(0.5, 1.3, 1.3**2 + 0.5 * 2 * 0.36)
    assert_metrics(result, {"mean_wait": wait, "mean_sojourn": wait + 1.3, "utilization": 0.5, "down_share": 0.15})


def test_wear_carries_from_one_customer_to_the_next(backend):
    model = one(1, initial=3, service=2, breakdowns={"uptime": 3, "repair": 10})
    assert gpusim.replay(simulate(model), 0, backend=backend)["left"].tolist() == [2, 14, 16]


def test_the_retrial_queue():
    # M/M/1/1 with everyone retrying at rate 2: the orbit holds rho (lambda + 2 rho) / (2 (1 - rho)).
    result = simulate(one(3000, LONG, arrival_rate=0.5, service=exp(1), capacity=1, retrial={"delay": exp(0.5)}), 2000)
    assert_metrics(
        result, {"mean_orbit": 0.75, "utilization": 0.5, "system.mean_sojourn": 2.5, "system.mean_number": 1.25}, 0.025
    )
    assert value(result, "system.p_loss") == 0


def test_arrival_factor_makes_counts_negative_binomial():
    rates, factor = {"at": [0, 1], "values": [2, 4]}, {"dist": "gamma", "shape": 4, "scale": 0.25}
    result = simulate(
        one(3, {"observe_every": 1}, arrival_rate=rates, arrival_factor=factor, service=9, servers="inf"), 300_000
    )
    assert_states(result, stats.nbinom.pmf(np.arange(200), 4, 4 / (4 + np.array([0, 2, 6, 10])[:, None])))


def test_wait_quantiles():
    result = simulate(one(3000, LONG | {"wait_quantiles": [0.3, 0.9, 0.99]}, arrival_rate=0.5, service=exp(1)), 4000)
    assert result.estimate("wait_q30") == (0, 0, 0)
    for level in (0.9, 0.99):
        found = result.estimate(f"wait_q{level * 100:g}")
        assert found.low <= 2 * math.log(0.5 / (1 - level)) <= found.high < 1.03 * found.low


def test_the_chance_of_passing_a_level():
    absorbing = theory.birth_death([0.8] * 7, [1] * 6 + [0])  # 7 present is 6 waiting
    result = simulate(one(50, arrival_rate=0.8, service=exp(1), queue_level=5), 200_000)
    assert_near(result.estimate("p_queue_passed"), theory.over_time(absorbing, [50])[0, -1])


def test_metrics_by_arrival_interval():
    table = (
        simulate(MM1K.with_values({"report_every": 2000}), 200_000).by_interval("desk").set_index(["start", "metric"])
    )
    for start in (0, 2000, 4000):
        truths = theory.mm1k_metrics(theory.time_average(theory.mm1k_generator(), start, start + 2000))
        for metric in ("mean_wait", "p_loss", "p_wait"):
            assert_near(table.loc[(start, metric), ["estimate", "low", "high"]], truths[metric], 0.04)


def test_the_mean_of_means_is_another_quantity():
    # Half the replications have one customer who does not wait; half have three who wait 0, 1 and 2.
    batch = {"dist": "discrete", "values": [1, 3], "probabilities": [0.5, 0.5]}
    result = simulate(one(1, interarrival=1, batch=batch, service=1), 200_000)
    assert_metrics(result, {"mean_wait": 0.75, "replication_mean_wait": 0.5, "replication_wait_variance": 0.25})
