"""The table of features, and what becomes of a feature that an analysis does not list."""

import pytest
from support import exp, one

import gpusim
from gpusim.model import features
from gpusim.model.features import BASIC_KEYS, FEATURE_OF, Feature, choices_of, keys_in_use
from gpusim.model.parts.stations import Station
from gpusim.model.parts.top_level import Keys
from gpusim.model.theory import scope
from gpusim.model.theory.stability import proven_overloads, stations_that_may_grow
from gpusim.model.theory.waits import waits_of


def test_every_key_and_every_choice_is_basic_or_has_one_feature():
    keys = set()
    for part in (Keys, Station):
        for key, field in part.model_fields.items():
            choices = [f'{key} = "{choice}"' for choice in choices_of(part, key) if choice != field.default]
            keys.update(choices or [key])
    assert 'discipline = "lifo"' in keys
    assert sorted(keys) == sorted([*BASIC_KEYS, *(key for feature in Feature for key in feature.value)])


def test_a_key_is_in_use_unless_it_is_empty_or_at_its_default():
    model = one(9, arrival_rate=1, service=1, waiting_room=0, discipline="lifo", copies=1, routing={}, timeout=0)
    assert set(keys_in_use(model)) == {"waiting_room", 'discipline = "lifo"', "timeout"}


@pytest.mark.parametrize(
    "station",
    [
        {"timeout": exp(1)},
        {"copies": 2},
        {"retrial": {"delay": exp(1)}},
        {"breakdowns": {"uptime": exp(9), "repair": exp(1)}},
        {"arrival_factor": exp(1)},
    ],
    ids=lambda station: next(iter(station)),
)
def test_exact_names_the_key_that_it_refuses(station):
    with pytest.raises(gpusim.InputError, match=f"it has {next(iter(station))};"):
        gpusim.exact(one(9, arrival_rate=1, service=exp(1), capacity=3, **station))


def test_exact_refuses_a_key_that_no_feature_lists(monkeypatch):
    model = one(9, arrival_rate=1, service=exp(1), patience=exp(1))
    assert gpusim.exact(model).answer["long_run"]["mean_number"] == pytest.approx(1)  # it is M/M/inf
    monkeypatch.setattr(features, "FEATURE_OF", {key: own for key, own in FEATURE_OF.items() if key != "patience"})
    with pytest.raises(gpusim.InputError, match="it has patience"):
        gpusim.exact(model)


@pytest.mark.parametrize("is_accepted", [True, False])
def test_theory_proves_nothing_of_a_feature_that_it_does_not_accept(monkeypatch, is_accepted):
    if not is_accepted:
        monkeypatch.setattr(scope, "ACCEPTED", scope.ACCEPTED - {Feature.QUEUE_ORDERS})
    overloaded = one(99, arrival_rate=2, service=1, discipline="lifo")
    idle = one(99, interarrival=2, service=1, discipline="lifo")
    assert bool(proven_overloads(overloaded)) == is_accepted
    assert bool(stations_that_may_grow(idle)) != is_accepted
    assert waits_of(idle).never_waits("s") == is_accepted
