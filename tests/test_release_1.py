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


def test_each_filter_gives_its_solution_again_unless_that_was_wrong():
    """To a hundredth of its sigma, where the promise is a tenth."""
    expected = json.loads((FOLDER / "relative_positions_m.json").read_text())
    world, flights = fly_scenario(str(FOLDER / "scenario.toml"), {}, list(expected))
    for scenario, heard, errors in flights:
        found_m = Solutions.from_frames(heard.solutions).states["relative"][::120, :3]
        then_m, sigmas_m = np.array(expected[scenario.filter.name]), errors.sigma_m[::120]
        moved_m = np.linalg.norm(found_m - then_m, axis=1)
        if scenario.filter.name == "differential":  # It has no state for these free clocks.
            true_m = world.relative_states()[scenario.warmup_cycles :: 120, :3]
            wrong_by_m = np.linalg.norm(then_m - true_m, axis=1)
            assert np.median(wrong_by_m / sigmas_m) > 5
            assert (moved_m < 0.25 * wrong_by_m).all()
        else:
            assert (moved_m < 0.01 * sigmas_m).all()
