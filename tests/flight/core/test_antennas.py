"""The flight's model of the antennas' offsets, against the truth's and finite differences."""

import numpy as np
import pytest

from flight.core.dynamics.arc import join
from flight.core.observations.one_way import one_way_range_m
from flight.core.observations.participant import Conventions, Participant, clear_partials
from tests.flights import Published, fly_scenario
from tests.reference import DRO_STATE, LEO_STATE, motion, vector

OFFSETS_M = {"dro_a": [3.0, -2.0, 9.0], "dro_b": [-4.0, 6.0, 5.0], "leo": [8.0, -5.0, 3.0]}


def innovations_m(true_m, told_m):
    """Those of ranges with no noise, by a filter that starts at the truth and does not learn."""
    overrides = {"days": 0.1, "warmup_days": 0, "link.dual": True, "link.range_sigma_m": 0}
    for name in ("filter", "dro_a_filter"):
        overrides |= {f"{name}.position_sigma_m": 1e-3, f"{name}.velocity_sigma_m_s": 1e-6}
        overrides |= {f"{name}.range_sigma_m": 1e3}
    overrides |= {"dro_a_filter.leo_position_sigma_m": 1e-3}
    overrides |= {"dro_a_filter.leo_velocity_sigma_m_s": 1e-6}
    overrides |= {f"antennas.{craft}_m": offset for craft, offset in true_m.items()}
    overrides |= {f"filter.{craft}_antenna_m": offset for craft, offset in told_m.items()}
    _, [(_, telemetry, _)] = fly_scenario("near", overrides, ["joint"])
    frames = [Published(telemetry.solutions[cycle]) for cycle in range(140)]
    return np.concatenate([each.innovations["value_m"] for each in frames])


@pytest.mark.parametrize("craft", OFFSETS_M)
def test_an_offset_that_is_told_cancels_the_truths(craft):
    offset_m, without_m = {craft: OFFSETS_M[craft]}, innovations_m({}, {})
    assert np.abs(innovations_m(offset_m, {}) - without_m).max() > 3.0
    assert innovations_m(offset_m, offset_m) == pytest.approx(without_m, abs=2e-3)


def participant(state, offset_m, faces_earth):
    each, state = Participant.allocate({}), np.array(state)
    earlier = np.concatenate([state[:3] - 2.0 * state[3:], state[3:]])
    each.arc.motion = motion(state)
    join(each.arc.curve, 0.0, 2.0, motion(earlier), each.arc.motion)
    each.has_antenna, each.antenna_m, each.faces_earth = True, vector(offset_m), faces_earth
    each.sun_m = vector([2.6e10, -1.3e11, -5.8e10])
    clear_partials(each)
    return each


def test_the_partials_by_an_offset_are_its_finite_differences():
    def range_from(offset_m):
        leo = participant(LEO_STATE, offset_m, False)
        dro = participant(DRO_STATE, OFFSETS_M["dro_b"], True)
        return one_way_range_m(Conventions.allocate({}), leo, dro, 0.0, False, 1.0), leo

    offset_m = np.array(OFFSETS_M["leo"])
    range_m, leo = range_from(offset_m)
    differences = [range_from(offset_m + step_m)[0] - range_m for step_m in np.eye(3)]
    assert list(leo.partials.by_antenna) == pytest.approx(differences, abs=1e-6)
