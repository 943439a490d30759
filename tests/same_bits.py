"""Holding one backend to another."""

from functools import cache

from gpusim.backends.choice import open_backends
from gpusim.backends.reference.backend import NumpyBackend
from gpusim.backends.scale_run import plan_for
from gpusim.tally.legend import SAMPLINGS

ACROSS_2_32 = range(2**32 - 9, 2**32 + 12)


@cache
def _model(maker, seed):
    return maker(seed)


def plans_for(maker, seeds, **options):
    return [plan_for(_model(maker, seed), seed, sampling=SAMPLINGS[seed % 3], **options) for seed in seeds]


def assert_same_as_numpy(name, plans, replications=ACROSS_2_32):
    found = open_backends(name)[0].run_many(plans, replications)
    for plan, tally in zip(plans, found, strict=True):
        assert tally == NumpyBackend().run(plan, replications), f"seed {plan.legend.seed}"
    return found
