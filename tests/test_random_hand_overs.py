"""Random models in which much happens at one instant."""

import same_bits
from conservation import assert_conserves_customers, assert_conserves_units
from random_hand_overs import hand_over_model

from gpusim.backends.reference.backend import NumpyBackend
from gpusim.backends.reference.events.loop import Replication
from gpusim.backends.reference.events.world import Stage


def plans_for(seeds):
    return same_bits.plans_for(hand_over_model, seeds, logs=True)


def test_the_kernel_agrees_with_numpy(compiled):
    plans = plans_for(range(40) if compiled == "native" else range(40, 44))
    for plan, tally in zip(plans, same_bits.assert_same_as_numpy(compiled, plans, range(3)), strict=True):
        assert_conserves_customers(plan, tally)


def assert_settled(replication):
    """Between two instants nobody is left who could start or move, and nobody waits where there is no room."""
    world, starts = replication.world, replication.visits.starts
    assert world.hand_over == Stage.NONE and not world.postponed
    assert starts._best() is None
    assert_conserves_units(world)
    for station in world.stations:
        assert station.provisional == station.incoming == station.reserved == 0
        if station.spec.has_needs and station.spec.start_when < 0 and station.spec.servers_formula < 0:
            assert (station.present if station.spec.places_in_all else station.queued) <= station.spec.places
        if station.spec.gated and station.blocked:
            assert starts.must_wait_for_room(station.blocked[0])


def test_every_instant_ends_settled(monkeypatch):
    move_clock, instants = Replication._move_clock, []

    def checking(self, time):
        if self.world.now < time < self.spec.horizon:
            assert_settled(self)
            instants.append(time)
        move_clock(self, time)

    monkeypatch.setattr(Replication, "_move_clock", checking)
    for plan in plans_for(range(100)):
        NumpyBackend().run(plan, range(2))
    assert len(instants) > 5000
