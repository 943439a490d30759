"""Random models that combine every key of the language."""

import pytest
import same_bits
from conservation import assert_conserves_customers, assert_conserves_units
from random_language import language_model

from gpusim.backends.choice import open_backends
from gpusim.backends.reference.backend import NumpyBackend
from gpusim.backends.reference.events.loop import Replication

REPLICATIONS = range(2**32 - 2, 2**32 + 2)


def plans_for(seeds):
    return same_bits.plans_for(language_model, seeds, logs=True)


def assert_agree(backend, plans):
    for plan, tally in zip(plans, open_backends(backend)[0].run_many(plans, REPLICATIONS), strict=True):
        assert tally == NumpyBackend().run(plan, REPLICATIONS), f"seed {plan.legend.seed}"
        assert_conserves_customers(plan, tally)


def test_many_in_one_kernel_agree_and_conserve_customers(compiled):
    assert_agree(compiled, plans_for(range(40) if compiled == "native" else range(40, 46)))


@pytest.mark.parametrize("seed", range(50, 54))
def test_each_in_its_own_kernel(seed):
    assert_agree("native", plans_for([seed]))


def test_every_unit_of_a_pool_is_held_by_someone(monkeypatch):
    move_clock, looks = Replication._move_clock, []

    def checking(self, time):
        looks.append(assert_conserves_units(self.world))
        move_clock(self, time)

    monkeypatch.setattr(Replication, "_move_clock", checking)
    for plan in plans_for(range(20)):
        if "POOLS" in plan.features:
            NumpyBackend().run(plan, range(2))
    assert sum(map(bool, looks)) > 200
