"""A scenario of release 1 gives release 1's solution.

`tests/data/release-1` has a scenario as that release resolved it, and the relative position that
each of its filters then found at every 120th cycle. Never regenerate them.
"""

import json

import numpy as np

from ground_sim.analysis.results.solutions import Solutions
from tests.flights import fly_scenario
from tests.reference import DATA

FOLDER = DATA / "release-1"


def test_each_filter_is_within_a_centimetre_of_it():
    expected = json.loads((FOLDER / "relative_positions_m.json").read_text())
    for scenario, heard, _ in fly_scenario(str(FOLDER / "scenario.toml"), {}, list(expected))[1]:
        found_m = Solutions.from_frames(heard.solutions).states["relative"][::120, :3]
        assert np.linalg.norm(found_m - expected[scenario.filter.name], axis=1).max() < 0.01
