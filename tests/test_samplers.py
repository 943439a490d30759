"""Each sampler against SciPy."""

import math

import numpy as np
import pytest
from scipy import special, stats
from support import exp, one, simulate

import gpusim
from gpusim.backends.reference.draws import draw_run, variates
from gpusim.backends.scale_run import plan_for


class Mixed:
    def __init__(self, *parts):
        self.parts = parts

    def cdf(self, x):
        return sum(p * part.cdf(x) for p, part in self.parts)

    def moment(self, k):
        return sum(p * part.moment(k) for p, part in self.parts)


def atoms(values, chances):
    return Mixed(*[(p, stats.uniform(value - 1e-12, 1e-12)) for value, p in zip(values, chances, strict=True)])


FIRST = (1 + math.sqrt(3 / 5)) / 2
CASES = {
    "exponential": ({"dist": "exponential", "rate": 4}, stats.expon(scale=0.25)),
    "uniform": ({"dist": "uniform", "low": 2, "high": 5}, stats.uniform(2, 3)),
    "triangular": ({"dist": "triangular", "low": 1, "mode": 2, "high": 6}, stats.triang(0.2, 1, 5)),
    "right triangle": ({"dist": "triangular", "low": 0, "mode": 0, "high": 1}, stats.triang(0)),
    "erlang": ({"dist": "erlang", "k": 3, "mean": 6}, stats.erlang(3, scale=2)),
    "gamma by moments": ({"dist": "gamma", "mean": 2, "sd": 4}, stats.gamma(0.25, scale=8)),
    "gamma": ({"dist": "gamma", "shape": 7, "scale": 3}, stats.gamma(7, scale=3)),
    "lognormal": ({"dist": "lognormal", "mean": 4, "sd": 3}, stats.lognorm(math.sqrt(math.log(25 / 16)), scale=3.2)),
    "weibull": ({"dist": "weibull", "shape": 0.7, "scale": 2}, stats.weibull_min(0.7, scale=2)),
    "weibull by moments": (
        {"dist": "weibull", "mean": special.gamma(1.5), "sd": math.sqrt(1 - math.pi / 4)},
        stats.weibull_min(2),
    ),
    "normal": ({"dist": "normal", "mean": 1, "sd": 2}, stats.truncnorm(-0.5, np.inf, 1, 2)),
    "pareto": ({"dist": "pareto", "shape": 6, "scale": 2}, stats.pareto(6, scale=2)),
    "hyperexponential": (
        {"dist": "hyperexponential", "mean": 1, "sd": 2},
        Mixed(*[(p, stats.expon(scale=0.5 / p)) for p in (FIRST, 1 - FIRST)]),
    ),
    "discrete": (
        {"dist": "discrete", "values": [3, 0.1, 7], "probabilities": [0.1, 0.2, 0.7]},
        atoms([3, 0.1, 7], [0.1, 0.2, 0.7]),
    ),
    "empirical": ({"dist": "empirical", "values": [1, 4, 4, 2.5]}, atoms([1, 2.5, 4], [0.25, 0.25, 0.5])),
    "mixture": (
        {
            "dist": "mixture",
            "components": [2, {"dist": "uniform", "low": 5, "high": 6}, exp(1)],
            "probabilities": [0.2, 0.3, 0.5],
        },
        Mixed((0.2, atoms([2], [1])), (0.3, stats.uniform(5, 1)), (0.5, stats.expon())),
    ),
    "scipy": ({"dist": "scipy", "name": "beta", "a": 2, "b": 5, "scale": 10}, stats.beta(2, 5, scale=10)),
    "frozen": (stats.invgauss(0.5, 1, scale=2), stats.invgauss(0.5, 1, scale=2)),
    "frozen discrete": (stats.poisson(3), stats.poisson(3)),
}


@pytest.mark.parametrize(("spec", "truth"), CASES.values(), ids=CASES)
def test_cdf_and_moments(spec, truth):
    plan = plan_for(model := one(10, arrival_rate=1, service=spec), 7)
    stream, size = int(plan.nodes["service"][0]), 2**20
    even = np.sort(plan.legend.clock.time(variates(plan, stream, (np.arange(size) * 4096 + 2048).astype(np.uint32))))
    points = even[::1009] + 1e-5 * even.mean()
    assert np.abs(np.searchsorted(even, points, side="right") / size - truth.cdf(points)).max() < 2e-5
    assert model.stations["s"].service.law.mean == pytest.approx(truth.moment(1), rel=1e-9)

    drawn = plan.legend.clock.time(draw_run(plan, stream, np.arange(1000), 0, 1000)).ravel()
    for k in (1, 2):
        assert abs((drawn**k).mean() - truth.moment(k)) < 4 * math.sqrt(
            (truth.moment(2 * k) - truth.moment(k) ** 2) / 1e6
        )


def test_a_heavy_tail_is_measured_and_reported():
    # Pareto 1.5 holds (2^-33)^(1/3) = 4.9e-4 of its mean beyond the last uniform, and a third of that is still drawn.
    model = one(10, interarrival=1, servers="inf", service={"dist": "pareto", "shape": 1.5, "scale": 1})
    assert plan_for(model, 1).legend.heavy_tails["stations.s.service"] == pytest.approx(2 / 3 * 2**-11, rel=0.02)
    assert "heavy-tailed" in simulate(model, 10**6).warnings[0]
    assert not simulate(model.with_values({"stations.s.service.shape": 3}), 10**4).warnings
    assert "no finite mean" in simulate(model.with_values({"stations.s.service.shape": 0.95}), 100).warnings[0]


@pytest.mark.parametrize(
    ("frozen", "words"), [(stats.norm(5, 1), "negative"), (stats.rv_histogram(([1, 2], [0, 1, 2]))(), "empirical")]
)
def test_scipy_distributions_that_will_not_do(frozen, words):
    with pytest.raises(gpusim.InputError, match=words):
        gpusim.Station(service=frozen)
