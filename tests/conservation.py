"""Every customer and every unit of a pool is accounted for: a run's sums against its own log of visits."""

from collections import Counter

import numpy as np

from gpusim.backends.reference.events.world import Activity, amount_of
from gpusim.tally.slots import LogField, Outcome, Total

HOLDING = (Activity.IN_SERVICE, Activity.BLOCKED, Activity.DOWN, Activity.AWAITING_CREW)


def totals(plan, tally, *owner):
    first = plan.legend.first_slot(*owner)
    return tally.sums[0].sum(axis=0).astype(np.int64)[first:]


def assert_conserves_customers(plan, tally):
    legend, log = plan.legend, tally.log
    visits = np.array([totals(plan, tally, "node", *node)[: Total.count()] for node in legend.nodes])
    assert (
        visits[:, Total.ARRIVALS] == visits[:, [Total.LOST, Total.BALKED, Total.UNFINISHED, Total.ENDED]].sum(axis=1)
    ).all()
    assert visits[:, Total.ARRIVALS].sum() == log[:, LogField.LOG_COUNTED].sum()
    for kind in legend.classes * legend.system:
        journeys = totals(plan, tally, "journey", kind)
        never_admitted = journeys[Total.ARRIVALS] - journeys[[Total.UNFINISHED, Total.ENDED]].sum()
        assert 0 <= never_admitted <= journeys[[Total.LOST, Total.BALKED]].sum()  # the others were refused further on
    if legend.system and not plan.features & {"FORKS", "JUNCTIONS"}:  # everyone is at a station or in orbit
        in_system = sum(totals(plan, tally, "journey", kind)[Total.NUMBER_AREA] for kind in legend.classes)
        assert in_system == visits[:, [Total.NUMBER_AREA, Total.ORBIT_AREA]].sum()
    if "FORKS" not in plan.features:
        _assert_present_as_logged(plan, tally)


def _assert_present_as_logged(plan, tally):
    legend, log = plan.legend, tally.log
    left = np.where(
        log[:, LogField.LOG_OUTCOME] == Outcome.NEVER_FINISHED, legend.horizon + 1, log[:, LogField.LOG_LEFT]
    )
    names = np.array([station for station, _ in legend.nodes])[plan.nodes["row"][log[:, LogField.LOG_NODE]]]
    for s, name in enumerate(legend.stations):
        own, counts = names == name, tally.histograms[s].sum(axis=0)
        present = [((log[own, LogField.LOG_ARRIVED] <= t) & (left[own] > t)).sum() for t in legend.times]
        assert (counts @ np.arange(counts.shape[1])).tolist() == present
        assert counts.shape[1] - 1 <= plan.most_present[s]


def assert_conserves_units(world):
    """In the NumPy event loop, between two instants. Returns how many units are in use."""
    held = Counter()
    for customer in world.customers:
        held.update(customer.kept)
        held.update(customer.family.passed if customer.family else {})
        needs = customer.needs * (customer.activity in HOLDING) + customer.crew * (customer.activity == Activity.DOWN)
        for need in needs:
            held[need.pool] += amount_of(customer, need)
    assert [pool.busy for pool in world.pools] == [held[pool.number] for pool in world.pools]
    return held.total()
