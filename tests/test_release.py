"""A seed keeps giving the same run."""

import json

from compare_with_release import IN_FIXTURE, by_the_event_kernel, format_1_cases
from pin_results import PINNED, pin_of, pinned_cases
from support import ROOT


def test_seeds_give_what_the_first_release_gave():
    released = json.loads((ROOT / "tests/fixtures/released_results.json").read_text())
    assert by_the_event_kernel(format_1_cases(IN_FIXTURE)) == released


def test_the_tick_the_kernel_and_every_slot_are_as_pinned():
    pinned = json.loads(PINNED.read_text())
    cases = pinned_cases()
    assert list(cases) == list(pinned)
    for name, case in cases.items():
        assert pin_of(case) == pinned[name], name
