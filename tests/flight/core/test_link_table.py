"""What each filter makes of the paths that `configure` lists."""

import numpy as np
import pytest

from flight import messages
from flight.commands import CommandError
from flight.interface import BY_NAME, TaggedRange
from flight.messages import LEO, Ranges
from flight.node.host.selftest import CHIEF, DEPUTY, light_time_ranges_m
from tests.flight.core.test_ranges import kepler_task, last_cycle, nav_state
from tests.flights import FILTERS, cycle
from tests.reference import STEP_NS


def from_leo(index, **ranges_m):
    """One range on each of these paths, at the cycle's epoch."""
    rows = [(index * STEP_NS, value_m, BY_NAME[name].code) for name, value_m in ranges_m.items()]
    tagged = np.array(rows, TaggedRange.dtype)
    return messages.encode(Ranges(LEO, index, index * STEP_NS, tagged.tobytes(), more=False))


def range_m(orbit, index):
    return light_time_ranges_m(orbit, np.array([60.0 * index]))[0]


def nav_state_with_range(index):
    sent = messages.decode(nav_state(index))
    with_range = sent._replace(range_m=range_m(CHIEF, index), range_epoch_ns=index * STEP_NS)
    return messages.encode(with_range)


@pytest.mark.parametrize("name", FILTERS)
def test_every_filter_applies_a_given_antenna_offset(name):
    """The antenna is 2 m towards the Earth, so the range that is computed is 2 m shorter."""
    task = kepler_task(name, dro_b_antenna_m=[0.0, 0.0, 2.0])
    assert last_cycle(task, [0], [0]).innovations[-1]["value_m"] == pytest.approx(2.0, abs=0.01)


def test_a_difference_is_not_formed_from_unlike_ranges_when_like_ones_are_listed():
    task = kepler_task("differential", paths=["range_a", "range_b", "two_way_a", "two_way_b"])
    cycle(task, None, nav_state(0))
    solution = cycle(task, from_leo(1, two_way_b=range_m(DEPUTY, 1)), nav_state_with_range(1))
    assert len(solution.innovations) == 0
    assert task.housekeeping()["ranges"]["unpaired"] == 2


@pytest.mark.parametrize(("kind", "share"), [("range", 1.0), ("two_way", 0.0)])
def test_a_step_in_a_formed_difference_is_a_clocks_only_if_its_ranges_hold_one(kind, share):
    task = kepler_task("differential", paths=[f"{kind}_a", f"{kind}_b"])
    plan = task.navigator.core.context.plan
    assert plan.paths[plan.path_of[BY_NAME["difference"].code]].clock_share == share


@pytest.mark.parametrize("name", FILTERS)
def test_a_nav_state_is_taken_even_if_its_range_is_on_no_listed_path(name):
    task = kepler_task(name, paths=["difference"])
    assert cycle(task, None, nav_state_with_range(0)).states is not None
    assert task.housekeeping()["ranges"]["surplus"] == 1


@pytest.mark.parametrize(
    ("name", "paths"),
    [("differential", ["range_b"]), ("joint", ["range_a"]), ("subtraction", ["difference"])],
)
def test_paths_that_cannot_show_the_orbit_are_refused(name, paths):
    with pytest.raises(CommandError, match=f"{name} filter cannot .* {paths[0]}"):
        kepler_task(name, paths=paths)
