"""A seed gives what it gave in the first release. `scripts/compare_with_release.py` ran that for these."""

import json

from compare_with_release import IN_FIXTURE, by_the_event_kernel, models
from support import ROOT


def test_seeds_keep_their_results():
    released = json.loads((ROOT / "tests/fixtures/released_results.json").read_text())
    assert by_the_event_kernel(models(IN_FIXTURE)) == released
